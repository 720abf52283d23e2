"""Whole configurations as the units of selection, for open d and f shells and for spin multiplets.

configurations.py and multiplets.py say why. No configuration is pruned, so no energy rises.
"""

from __future__ import annotations

import numpy as np

from ...lib.job import Job
from ...lib.parallel.workers import Workers
from .. import thresholds
from ..eigensolver.vectors import overlaps
from ..hamiltonian import CIHamiltonian
from ..spaces.full import FullSpace
from ..spaces.space import transfer, union
from ..states import BlockStates
from .candidates import candidates

_UNION_COPIES = 8  # of a space, while it is listed and sorted


def check_room(count: float, states: BlockStates, workers: Workers) -> None:
    """Refuse to list so many determinants if they do not fit."""
    needed = 8e-6 * _UNION_COPIES * states.space.shape[1] * count
    if needed > max(min(workers.gather(workers.free_megabytes())), 10):
        raise MemoryError(
            f'the {count:.0f} determinants of the next space need {needed:.0f} MB, but '
            f'max_memory leaves {workers.free_megabytes():.0f} MB; raise max_memory or cmin'
        )


def _chosen(
    hamiltonian: CIHamiltonian,
    states: BlockStates,
    cmin: float,
    workers: Workers,
    keep_all: bool = False,
) -> np.ndarray:
    """The configurations whose root mean square coefficient is large enough.

    One that is in the space already stays, unless cmin has risen. The coefficient of a candidate
    determinant is estimated as the highest selection threshold that it passes.
    """
    table, team, two_m = hamiltonian.configurations, workers.team, states.block.additive
    close = hamiltonian.full.adaptation(states.block).close
    spaces, squares = [states.space], [np.abs(states.vectors).max(axis=0) ** 2]
    for threshold in cmin, thresholds.COARSER * cmin:
        spaces.append(close(team, *candidates(hamiltonian, states, threshold, workers)))
        squares.append(np.full(len(spaces[-1]), threshold**2))
    every = np.vstack(spaces)
    _, places, number = np.unique(table.keys(every), return_index=True, return_inverse=True)
    weights, present = (
        np.bincount(number, np.concatenate(squares)),
        np.bincount(number[: len(states.space)], minlength=len(places)),
    )
    configurations = table.of(every[places])
    sizes = table.counts(configurations, two_m)
    chosen = (weights >= sizes * (thresholds.MEAN_COEFFICIENT * cmin) ** 2) | (present == sizes) & (
        states.cmin >= cmin
    )
    chosen |= (present > 0) & (keep_all | (weights > thresholds.LEADING_CONFIGURATION))
    check_room(sizes[chosen].sum(), states, workers)
    kept = states.space[(chosen & (present == sizes))[number[: len(states.space)]]]
    return union(team, kept, table.determinants(configurations[chosen & (present < sizes)], two_m))


def grow(hamiltonian: CIHamiltonian, states: BlockStates, cmin: float, job: Job) -> np.ndarray:
    """The configurations chosen at ``cmin``; or, if those lose a root, all that the roots have."""
    space = _chosen(hamiltonian, states, cmin, job.workers)
    vectors = transfer(job.team, states.vectors, states.space, space)
    if np.linalg.eigvalsh(overlaps(job.team, vectors, vectors))[0] > thresholds.DISTINCT_ROOTS:
        return space
    return _chosen(hamiltonian, states, 1.0, job.workers, keep_all=True)


def count_untried(
    hamiltonian: CIHamiltonian, states: BlockStates, tried: np.ndarray, workers: Workers
) -> None:
    """A configuration joins by the sum over its candidates, which no sample gives."""


def prune(
    full: FullSpace, states: BlockStates, cmin: float, kept: np.ndarray, workers: Workers
) -> BlockStates:
    return states
