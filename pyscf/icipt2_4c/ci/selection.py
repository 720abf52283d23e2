"""Selection at one cmin: grow the space, diagonalise, prune, until it stops changing."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..native import kernel
from .diagonalize import Matrix, diagonalize
from .problem import Problem
from .space import as_rows, transfer, union
from .states import BlockStates

SIMILARITY = 0.95  # of the old and new spaces, at which selection ends
_ROUGHLY_SIMILAR = 0.7
_MAX_STEPS = 30
_FIRST_CMIN = 4e-2  # what a starting space counts as
_DESCENT = 4  # the factor by which cmin falls from step to step on its way down
_DEGENERATE = 1e-9  # Hartree


def magnitudes(problem: Problem, states: BlockStates, largest: bool = False) -> np.ndarray:
    """|C| by determinant and root, or the largest by determinant.

    Degenerate roots share theirs, since it is arbitrary how they mix.
    """
    together = np.abs(states.e_var[:, None] - states.e_var) < _DEGENERATE
    doublets = problem.nelec % 2 == 1 and problem.mirrored(states.block)
    vectors = as_rows(states.vectors)
    return kernel.magnitudes(problem.team, states.space, vectors, together, doublets, largest)


def _grow(problem: Problem, states: BlockStates, cmin: float) -> np.ndarray:
    workers, team = problem.workers, problem.team
    found = problem.native.select(
        team, states.space, magnitudes(problem, states), states.e_var, cmin,
        problem.mirrored(states.block), workers.free_bytes(),
    )  # fmt: skip
    shares = workers.gather(union(team, found) if workers.ranks > 1 else found)
    return problem.adaptation(states.block).close(team, states.space, *shares)


def _prune(problem: Problem, states: BlockStates, cmin: float) -> BlockStates:
    """The roots cut to the determinants above cmin, and as many more as keep them apart."""
    team, weights = problem.team, magnitudes(problem, states, largest=True)
    while True:
        heavy = kernel.at_least(team, states.space, weights, cmin)
        space = problem.adaptation(states.block).close(team, heavy)
        vectors = transfer(team, states.vectors, states.space, space)
        if np.linalg.eigvalsh(kernel.overlaps(team, vectors, vectors))[0] > 0.3:
            return replace(states, space=space, vectors=vectors)
        cmin = 0.999 * weights[weights < cmin].max()


def solve_whole(problem: Problem, states: BlockStates) -> BlockStates:
    """The exact roots."""
    start = time.perf_counter()
    with problem.tally.stage('selection'):
        space = union(problem.team, problem.census.whole(states.block))
    if len(space) > len(states.space):
        # A symmetry that the labels do not know could hide a root from a symmetric guess.
        noise = np.random.default_rng(0).normal(size=states.vectors.shape)
        states = replace(states, vectors=states.vectors + 1e-2 * noise / len(states.space) ** 0.5)
    states = diagonalize(problem, states, space, problem.settings.tolerance(0))
    _log_step(problem, states, 0, len(space), time.perf_counter() - start)
    return replace(states, cmin=0.0, settled=True)


def _log_step(
    problem: Problem, states: BlockStates, cmin: float, size: int, seconds: float
) -> None:
    energies = ' '.join(f'{e:.8f}' for e in states.e_var[:4] + problem.hamiltonian.e_core)
    more = ' ...' if len(states.roots) > 4 else ''
    problem.log.info(
        'block %s  cmin %.2e  ndet %8d of %8d  E_var %s%s  %.2f s',
        tuple(states.block), cmin, size, len(states.space), energies, more, seconds,
    )  # fmt: skip


def _next_threshold(last: float, cmin: float) -> float:
    """On the way down to cmin, the steps are counted from it, so that the last is a whole one."""
    steps = math.ceil(math.log(min(last, _FIRST_CMIN) / cmin, _DESCENT) - 0.25)
    return cmin * _DESCENT ** max(steps - 1, 0)


def select(
    problem: Problem,
    states: BlockStates,
    cmin: float,
    rough: bool = False,
    after_step: Callable[[BlockStates], None] = lambda states: None,
) -> BlockStates:
    """The roots in a space that is stable at ``cmin``; if ``rough``, only nearly so."""
    if cmin == 0:
        return solve_whole(problem, states)
    matrix, seen, stable = None, set(), False
    for _ in range(_MAX_STEPS):
        start = time.perf_counter()
        threshold = _next_threshold(states.cmin, cmin)
        similar = _ROUGHLY_SIMILAR if rough else SIMILARITY
        with problem.tally.stage('selection'):
            grown = _grow(problem, states, threshold)
            # What the last step tried and pruned would be pruned again, so if little is new,
            # the spaces would be similar and the step can be saved.
            if matrix and states.cmin == cmin:
                untried = len(grown) - kernel.locate(problem.team, matrix.space, grown)[1]
                if stable := len(states.space) >= similar * (len(states.space) + untried):
                    break
        if matrix:
            after_step(states)
        del matrix  # its memory is needed for the next
        matrix = Matrix(problem, states, grown)
        wide = matrix.solve(states, grown, min(10 * threshold, 3e-3))
        with problem.tally.stage('selection'):
            pruned = _prune(problem, wide, threshold)
            space = pruned.space
            shared = kernel.locate(problem.team, states.space, space)[1]
            similarity = shared / (len(space) + len(states.space) - shared)
        _log_step(problem, wide, threshold, len(space), time.perf_counter() - start)
        states = replace(pruned, cmin=threshold, settled=False)
        if threshold == cmin:
            # A small space can swing between a few sets of determinants for ever.
            fingerprint = (len(space), int(np.bitwise_xor.reduce(space, axis=None)))
            if stable := bool(similarity >= similar or fingerprint in seen):
                break
            seen.add(fingerprint)
    assert matrix
    tolerance = min(3 * cmin, 1e-3) if rough else problem.settings.tolerance(cmin)
    states = matrix.solve(states, states.space, tolerance)
    return replace(states, settled=True, converged=states.converged and stable)
