"""Selection at one cmin: grow the space, diagonalise, prune, until it stops changing.

The loop is the same whether its units are determinants or whole configurations.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...lib.job import Job
from ...lib.parallel.workers import Workers
from .. import thresholds
from ..eigensolver.diagonalize import Matrix, diagonalize, log_roots
from ..eigensolver.rank_ranges import RankRange
from ..hamiltonian import CIHamiltonian
from ..settings import SMALL_SPACE, Convergence
from ..spaces.full import FullSpace
from ..spaces.space import union
from ..states import BlockStates
from . import by_configuration, by_determinant
from .whole import is_nearly_whole, solve_whole


class Units(Protocol):
    """What joins or leaves the space as one; by_determinant.py and by_configuration.py are such."""

    def grow(
        self, hamiltonian: CIHamiltonian, states: BlockStates, cmin: float, job: Job
    ) -> np.ndarray:
        """The space in which the roots are solved next."""

    def count_untried(
        self, hamiltonian: CIHamiltonian, states: BlockStates, tried: np.ndarray, workers: Workers
    ) -> int | None:
        """About how many determinants ``grow`` would add to ``tried``, if a sample can tell."""

    def prune(
        self, full: FullSpace, states: BlockStates, cmin: float, kept: np.ndarray, workers: Workers
    ) -> BlockStates:
        """The roots without the units that have turned out small; those in ``kept`` stay."""


def _selection_tolerance(cmin: float, size: int) -> float:
    """A residual that, spread over a large space, moves each coefficient by a tenth of cmin."""
    return max(min(10 * cmin, 3e-3), min(0.1 * cmin * size**0.5, 1e-2) * (size > SMALL_SPACE))


def _next_threshold(last: float, cmin: float) -> float:
    """The threshold after ``last``: cmin times a power of ``DESCENT``, falling to cmin itself."""
    if last <= cmin:
        return cmin
    steps = math.ceil(math.log(min(last, thresholds.FIRST_CMIN) / cmin, thresholds.DESCENT) - 0.25)
    return cmin * thresholds.DESCENT ** max(steps - 1, 0)


def _steps(
    units: Units,
    hamiltonian: CIHamiltonian,
    states: BlockStates,
    cmin: float,
    similar: float,
    max_cycle: int,
    job: Job,
    after_step: Callable[[BlockStates], None],
) -> tuple[BlockStates, Matrix]:
    """After the first step at ``cmin`` the space only grows, so that this ends."""
    matrix, workers = None, job.workers
    while True:
        start, threshold = time.perf_counter(), _next_threshold(states.cmin, cmin)
        again = states.cmin == cmin
        with job.stage('selection'):
            # Candidates that the last step pruned would be pruned again. If few others have
            # come, the space cannot change much, and the diagonalisation is skipped.
            few = len(states.space) * (1 / similar - 1)
            if matrix and again:
                untried = units.count_untried(hamiltonian, states, matrix.space, workers)
                if untried is not None and untried <= few:
                    return states, matrix
            grown = units.grow(hamiltonian, states, threshold, job)
            if matrix and again:
                tried = RankRange(workers, grown).count_common(matrix.space, grown)
                if len(grown) - tried <= few:
                    return states, matrix
        if matrix:
            after_step(states)
        if matrix and np.array_equal(grown, matrix.space):
            grown = matrix.space
        else:
            del matrix  # its memory is needed for the next
            matrix = Matrix(hamiltonian, states, grown, job)
        wide = matrix.solve(states, grown, _selection_tolerance(threshold, len(grown)), max_cycle)
        with job.stage('selection'):
            kept = states.space if again else states.space[:0]
            pruned = units.prune(hamiltonian.full, wide, threshold, kept, workers)
            shared = RankRange(workers, grown).count_common(states.space, pruned.space)
            similarity = shared / (len(pruned.space) + len(states.space) - shared)
        seconds = time.perf_counter() - start
        log_roots(
            job.log, hamiltonian.integrals.e_core, wide, threshold, len(pruned.space), seconds
        )
        states = replace(pruned, cmin=threshold, settled=False)
        del wide, kept
        if threshold == cmin and similarity >= similar:
            return states, matrix


def select(
    hamiltonian: CIHamiltonian,
    states: BlockStates,
    cmin: float,
    convergence: Convergence,
    job: Job,
    rough: bool = False,
    after_step: Callable[[BlockStates], None] = lambda states: None,
) -> BlockStates:
    """The roots in a space that is stable at ``cmin``; if ``rough``, only nearly so."""
    if cmin == 0:
        return solve_whole(hamiltonian, states, convergence, job)
    full, cycles = hamiltonian.full, convergence.max_cycle
    if not is_nearly_whole(full, states, cmin):
        together = hamiltonian.by_configurations(states, job.workers)
        units: Units = by_configuration if together else by_determinant
        similar = thresholds.ROUGHLY_SIMILAR if rough else thresholds.SIMILARITY
        states, matrix = _steps(units, hamiltonian, states, cmin, similar, cycles, job, after_step)
        if not is_nearly_whole(full, states, cmin, together and hamiltonian.has_fine_multiplets):
            size = len(states.space)
            tolerance = min(3 * cmin, 1e-3) if rough else convergence.tolerance(cmin, size)
            return replace(matrix.solve(states, states.space, tolerance, cycles), settled=True)
        del matrix
    job.log.info('block %s is solved whole', tuple(states.block))
    space = union(job.team, full.census.whole(states.block))
    states = diagonalize(hamiltonian, states, space, convergence.tolerance(cmin), cycles, job)
    return replace(states, cmin=cmin, settled=True)
