"""Single determinants as the units of selection, as in the paper."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lib.job import Job
from ...lib.native import kernel
from ...lib.parallel.workers import Workers
from .. import thresholds
from ..eigensolver.rank_ranges import RankRange
from ..eigensolver.vectors import overlaps
from ..hamiltonian import CIHamiltonian
from ..spaces.full import FullSpace
from ..spaces.space import transfer
from ..states import BlockStates
from .candidates import magnitudes, own_candidates

_SAMPLE = 8  # one determinant in so many


def grow(hamiltonian: CIHamiltonian, states: BlockStates, cmin: float, job: Job) -> np.ndarray:
    """The space with all its candidates."""
    workers = job.workers
    found = own_candidates(hamiltonian, states, cmin, workers)
    close, share = hamiltonian.full.adaptation(states.block).close, RankRange(workers, states.space)
    return share.whole_space(close(workers.team, share.of(states.space), *share.received(found)))


def count_untried(
    hamiltonian: CIHamiltonian, states: BlockStates, tried: np.ndarray, workers: Workers
) -> int:
    """About how many candidates lie outside ``tried``, from a sample of a large space.

    One that several determinants select is counted for each, so this errs upwards.
    """
    found = own_candidates(hamiltonian, states, states.cmin, workers, _SAMPLE, tried)
    close = hamiltonian.full.adaptation(states.block).close
    return _SAMPLE * int(workers.sum(np.array([len(close(workers.team, found))]))[0])


def prune(
    full: FullSpace, states: BlockStates, cmin: float, kept: np.ndarray, workers: Workers
) -> BlockStates:
    """The roots cut to ``kept`` and the determinants above cmin, and enough to keep them apart."""
    team, share = workers.team, RankRange(workers, states.space)
    span = share.span(states.space)
    mine = replace(states, space=states.space[span], vectors=states.vectors[:, span])
    weights = magnitudes(full, mine, team, largest=True)
    while True:
        heavy = kernel.at_least(team, mine.space, weights, cmin)
        space = full.adaptation(states.block).close(team, heavy, share.of(kept))
        vectors = transfer(team, mine.vectors, mine.space, space)
        if (
            np.linalg.eigvalsh(share.sum(overlaps(team, vectors, vectors)))[0]
            > thresholds.DISTINCT_ROOTS
        ):
            space, vectors = share.whole_space(space), share.whole_vectors(vectors)
            return replace(states, space=space, vectors=vectors)
        cmin = 0.999 * max(workers.gather(weights[weights < cmin].max(initial=0)))
