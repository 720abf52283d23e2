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
from .space import kramers_partners, transfer, union
from .states import BlockStates

SIMILARITY = 0.95  # of the old and new spaces, at which selection ends
_ROUGHLY_SIMILAR = 0.7
_MAX_STEPS = 30
_FIRST_CMIN = 4e-2  # what a starting space counts as
_DESCENT = 4  # the factor by which cmin falls from step to step on its way down
_DEGENERATE = 1e-9  # Hartree
_EXACT_TOLERANCE = 2e-7  # of the residuals at cmin = 0


def magnitudes(problem: Problem, states: BlockStates) -> np.ndarray:
    """|C| by determinant and root, shared by degenerate roots: how these mix is arbitrary."""
    squares = np.abs(states.vectors) ** 2
    if problem.nelec % 2 and problem.mirrored(states.block):
        squares += squares[
            :, kernel.locate(problem.team, states.space, kramers_partners(states.space))
        ]
    together = np.abs(states.e_var[:, None] - states.e_var) < _DEGENERATE
    if together.sum() > len(together):
        squares = together @ squares
    return np.sqrt(squares.T, order='C')


def _grow(problem: Problem, states: BlockStates, cmin: float) -> np.ndarray:
    workers, space = problem.workers, states.space
    weights = magnitudes(problem, states)
    if problem.mirrored(states.block):
        # The partners of these determinants select the partners of what these select.
        weights[
            kernel.locate(problem.team, space, kramers_partners(space)) < np.arange(len(space))
        ] = 0
    found = problem.native.select(
        problem.team, space, weights, states.e_var, cmin, workers.free_bytes()
    )
    return problem.adaptation(states.block).close(
        problem.team, np.concatenate([space, *workers.gather(found)])
    )


def _prune(problem: Problem, states: BlockStates, cmin: float) -> np.ndarray:
    """The determinants above cmin, and as many more as it takes to keep the roots apart."""
    weights = magnitudes(problem, states).max(axis=1)
    while True:
        kept = weights >= cmin
        part = states.vectors[:, kept]
        if np.linalg.eigvalsh(part.conj() @ part.T)[0] > 0.3:
            return problem.adaptation(states.block).close(problem.team, states.space[kept])
        cmin = 0.999 * weights[~kept].max()


def solve_whole(problem: Problem, states: BlockStates) -> BlockStates:
    """The exact roots."""
    start = time.perf_counter()
    with problem.tally.stage('selection'):
        space = union(problem.team, problem.census.whole(states.block))
    if len(space) > len(states.space):
        # A symmetry that the labels do not know could hide a root from a symmetric guess.
        noise = np.random.default_rng(0).normal(size=states.vectors.shape)
        states = replace(states, vectors=states.vectors + 1e-2 * noise / len(states.space) ** 0.5)
    tolerance = min(problem.settings.conv_tol**0.5, _EXACT_TOLERANCE)
    states = diagonalize(problem, states, space, tolerance)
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
                untried = int(np.sum(kernel.locate(problem.team, matrix.space, grown) < 0))
                if stable := len(states.space) >= similar * (len(states.space) + untried):
                    break
        if matrix:
            after_step(states)
        del matrix  # its memory is needed for the next
        matrix = Matrix(problem, states, grown)
        wide = matrix.solve(states, grown, min(10 * threshold, 3e-3))
        with problem.tally.stage('selection'):
            space = _prune(problem, wide, threshold)
            shared = np.count_nonzero(kernel.locate(problem.team, states.space, space) >= 0)
            similarity = shared / (len(space) + len(states.space) - shared)
            vectors = transfer(problem.team, wide.vectors, grown, space)
        _log_step(problem, wide, threshold, len(space), time.perf_counter() - start)
        states = replace(wide, space=space, vectors=vectors, cmin=threshold, settled=False)
        if threshold == cmin:
            # A small space can swing between a few sets of determinants for ever.
            fingerprint = (len(space), int(np.bitwise_xor.reduce(space, axis=None)))
            if stable := bool(similarity >= similar or fingerprint in seen):
                break
            seen.add(fingerprint)
    assert matrix
    tolerance = min(3 * cmin, 1e-3) if rough else problem.settings.conv_tol**0.5
    states = matrix.solve(states, states.space, tolerance)
    return replace(states, settled=True, converged=states.converged and stable)
