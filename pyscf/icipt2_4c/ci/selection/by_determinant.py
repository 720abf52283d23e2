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

# Determinants that tell the number of new candidates. Where it matters, at a twentieth of the
# space, they select hundreds.
_SAMPLE = 4000
_LARGE_SPACE = 30_000  # determinants from which that sample saves time
_TERMS_BACK = 100  # about so many of a determinant's terms lead to those that have been tried


def grow(hamiltonian: CIHamiltonian, states: BlockStates, cmin: float, job: Job) -> np.ndarray:
    """The space with all its candidates."""
    workers = job.workers
    found = own_candidates(hamiltonian, states, cmin, workers)
    close, share = hamiltonian.full.adaptation(states.block).close, RankRange(workers, states.space)
    return share.whole_space(close(workers.team, share.of(states.space), *share.received(found)))


def count_untried(
    hamiltonian: CIHamiltonian, states: BlockStates, tried: np.ndarray, workers: Workers
) -> int | None:
    """About how many candidates lie outside ``tried``, from a sample of a large space.

    One that several determinants select is counted for each, so this errs upwards.
    """
    if len(states.space) <= _LARGE_SPACE:
        return None
    step = len(states.space) // _SAMPLE | 1  # odd, since Kramers partners are often neighbours
    sample = np.s_[step // 2 :: step]  # the first are the heaviest, and stand for no others
    known = tried if len(tried) < _TERMS_BACK * _SAMPLE else None  # else its table costs more
    found = own_candidates(hamiltonian, states, states.cmin, workers, sample, known)
    close, share = hamiltonian.full.adaptation(states.block).close, RankRange(workers, tried)
    found = close(workers.team, *share.received(found))
    untried = len(found) - kernel.locate(workers.team, found, share.of(tried))[1]
    return step * int(share.sum(np.array([untried]))[0])


def prune(
    full: FullSpace, states: BlockStates, cmin: float, kept: np.ndarray, workers: Workers
) -> BlockStates:
    """The roots cut to ``kept`` and the determinants above cmin, and enough to keep them apart."""
    team, share = workers.team, RankRange(workers, states.space)
    mine = share.of_states(states)
    weights = magnitudes(full, mine, team, largest=True)
    if len(kept):
        weights[kernel.locate(team, mine.space, share.of(kept))[0]] = np.inf
    while True:
        heavy = kernel.at_least(team, mine.space, weights, cmin)
        space = full.adaptation(states.block).close(team, heavy)
        vectors = transfer(team, mine.vectors, mine.space, space)
        if (
            np.linalg.eigvalsh(share.sum(overlaps(team, vectors, vectors)))[0]
            > thresholds.DISTINCT_ROOTS
        ):
            space, vectors = share.whole_space(space), share.whole_vectors(vectors)
            return replace(states, space=space, vectors=vectors)
        cmin = 0.999 * max(workers.gather(weights[weights < cmin].max(initial=0)))
