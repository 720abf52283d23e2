"""Selection at one cmin: grow the space, diagonalise, prune, until it stops changing."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pyscf.lib import logger

from ..lib.job import Job
from ..lib.native import kernel
from ..lib.workers import Workers
from .channels import FullSpace
from .diagonalize import Matrix, diagonalize
from .hamiltonian import CIHamiltonian
from .settings import Convergence
from .space import as_rows, transfer, union
from .states import BlockStates

SIMILARITY = 0.95  # the paper's: selection ends when the old and new spaces share this much
_ROUGHLY_SIMILAR = 0.7  # enough for a pass that only ranks roots or gives natural spinors
_MAX_STEPS = 30  # a converging selection takes under ten
_FIRST_CMIN = 4e-2  # the cmin that would select about as many determinants as a starting space has
_DESCENT = 4  # cmin falls by this factor per step, so that no step multiplies the space by more
_DEGENERATE = 1e-9  # Hartree; rounding mixes roots that are closer
_NOISE = 0.03  # the norm of the random part of a guess: far above any tolerance of the residual
_DISTINCT = 0.3  # the least eigenvalue of the pruned roots' overlap, so that none of them is lost


def magnitudes(
    full: FullSpace, states: BlockStates, team: kernel.Team, largest: bool = False
) -> np.ndarray:
    """|C| by determinant and root, or the largest by determinant.

    Degenerate roots share theirs, since it is arbitrary how they mix.
    """
    together = np.abs(states.e_var[:, None] - states.e_var) < _DEGENERATE
    doublets = full.has_doublets(states.block)
    vectors = as_rows(states.vectors)
    return kernel.magnitudes(team, states.space, vectors, together, doublets, largest)


def _grow(
    hamiltonian: CIHamiltonian, states: BlockStates, cmin: float, workers: Workers
) -> np.ndarray:
    full, team = hamiltonian.full, workers.team
    found = hamiltonian.native.select(
        team, states.space, magnitudes(full, states, team), states.e_var, cmin,
        full.mirrored(states.block), workers.free_bytes(),
    )  # fmt: skip
    shares = workers.gather(union(team, found) if workers.ranks > 1 else found)
    return full.adaptation(states.block).close(team, states.space, *shares)


def _prune(full: FullSpace, states: BlockStates, cmin: float, team: kernel.Team) -> BlockStates:
    """The roots cut to the determinants above cmin, and as many more as keep them apart."""
    weights = magnitudes(full, states, team, largest=True)
    while True:
        heavy = kernel.at_least(team, states.space, weights, cmin)
        space = full.adaptation(states.block).close(team, heavy)
        vectors = transfer(team, states.vectors, states.space, space)
        if np.linalg.eigvalsh(kernel.overlaps(team, vectors, vectors))[0] > _DISTINCT:
            return replace(states, space=space, vectors=vectors)
        cmin = 0.999 * weights[weights < cmin].max()


def solve_whole(
    hamiltonian: CIHamiltonian, states: BlockStates, convergence: Convergence, job: Job
) -> BlockStates:
    """The exact roots."""
    start = time.perf_counter()
    with job.stage('selection'):
        space = union(job.team, hamiltonian.full.census.whole(states.block))
    if len(space) > len(states.space):
        # A symmetry that the labels do not know, such as spin, would keep the iterations away from
        # a lower root that the guess lacks. So the guess gets a little of every low determinant.
        diagonal = hamiltonian.native.diagonal(job.team, space)
        noise = np.random.default_rng(0).normal(size=(len(states.roots), len(space)))
        noise /= 1 + ((diagonal - diagonal.min()) / (np.std(diagonal) + _DEGENERATE)) ** 2
        noise *= _NOISE / np.linalg.norm(noise, axis=1)[:, None]
        vectors = transfer(job.team, states.vectors, states.space, space) + noise
        states = replace(states, space=space, vectors=vectors)
    states = diagonalize(
        hamiltonian, states, space, convergence.tolerance(0), convergence.max_cycle, job
    )
    _log_step(
        job.log, hamiltonian.integrals.e_core, states, 0, len(space), time.perf_counter() - start
    )
    return replace(states, cmin=0.0, settled=True)


def _log_step(
    log: logger.Logger, e_core: float, states: BlockStates, cmin: float, size: int, seconds: float
) -> None:
    energies = ' '.join(f'{e:.8f}' for e in states.e_var[:4] + e_core)
    more = ' ...' if len(states.roots) > 4 else ''
    log.info(
        'block %s  cmin %.2e  ndet %8d of %8d  E_var %s%s  %.2f s',
        tuple(states.block), cmin, size, len(states.space), energies, more, seconds,
    )  # fmt: skip


def _next_threshold(last: float, cmin: float) -> float:
    """The threshold after ``last``: cmin times a power of ``_DESCENT``, falling to cmin itself."""
    if last <= cmin:
        return cmin
    steps = math.ceil(math.log(min(last, _FIRST_CMIN) / cmin, _DESCENT) - 0.25)
    return cmin * _DESCENT ** max(steps - 1, 0)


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
    matrix, seen, stable = None, set(), False
    for _ in range(_MAX_STEPS):
        start = time.perf_counter()
        threshold = _next_threshold(states.cmin, cmin)
        similar = _ROUGHLY_SIMILAR if rough else SIMILARITY
        with job.stage('selection'):
            grown = _grow(hamiltonian, states, threshold, job.workers)
            # Candidates that the last step pruned would be pruned again. If few others have
            # come, the space cannot change much, and the diagonalisation is skipped.
            if matrix and states.cmin == cmin:
                untried = len(grown) - kernel.locate(job.team, matrix.space, grown)[1]
                if stable := len(states.space) >= similar * (len(states.space) + untried):
                    break
        if matrix:
            after_step(states)
        del matrix  # its memory is needed for the next
        matrix = Matrix(hamiltonian, states, grown, job)
        wide = matrix.solve(states, grown, min(10 * threshold, 3e-3), convergence.max_cycle)
        with job.stage('selection'):
            pruned = _prune(hamiltonian.full, wide, threshold, job.team)
            space = pruned.space
            shared = kernel.locate(job.team, states.space, space)[1]
            similarity = shared / (len(space) + len(states.space) - shared)
        _log_step(
            job.log,
            hamiltonian.integrals.e_core,
            wide,
            threshold,
            len(space),
            time.perf_counter() - start,
        )
        states = replace(pruned, cmin=threshold, settled=False)
        if threshold == cmin:
            # A small space can swing between a few sets of determinants for ever.
            fingerprint = (len(space), int(np.bitwise_xor.reduce(space, axis=None)))
            if stable := bool(similarity >= similar or fingerprint in seen):
                break
            seen.add(fingerprint)
    assert matrix
    tolerance = min(3 * cmin, 1e-3) if rough else convergence.tolerance(cmin)
    states = matrix.solve(states, states.space, tolerance, convergence.max_cycle)
    return replace(states, settled=True, converged=states.converged and stable)
