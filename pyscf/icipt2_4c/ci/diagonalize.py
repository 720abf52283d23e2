"""The roots of a block within a given space."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..native import kernel
from . import ici
from .problem import Problem
from .space import transfer
from .states import BlockStates, Channel, Root

DENSE_SIZE = 160  # determinants up to which LAPACK is the faster


def roots_of(problem: Problem, channel: Channel, energies: np.ndarray) -> list[Root]:
    degeneracy = problem.degeneracy(channel.block)
    return [Root(channel.sector, float(energy), degeneracy) for energy in energies]


def _check_memory(problem: Problem, space: np.ndarray, nroot: int, dense: bool) -> float:
    """The bytes left for the matrix once the vectors have their share."""
    itemsize = np.dtype(problem.labels.dtype).itemsize
    lanes = min(64, 4 * nroot * itemsize) * (1 + problem.team.threads)
    each = 5 * len(space) * itemsize if dense else 14 * nroot * itemsize + lanes + 64
    needed, free = len(space) * each, problem.workers.free_bytes()
    if needed > max(free, 1e7):
        raise MemoryError(
            f'{nroot} roots over {len(space)} determinants need {needed / 1e6:.0f} MB, but '
            f'max_memory leaves {free / 1e6:.0f} MB; raise max_memory or cmin'
        )
    return max(free - needed, 0)


def diagonalize(
    problem: Problem, states: BlockStates, space: np.ndarray, tolerance: float
) -> BlockStates:
    """As many roots in each sector as ``states`` has, which also serve as the guess."""
    team, nroot = problem.team, len(states.roots)
    dense = len(space) <= max(DENSE_SIZE, 12 * nroot) or problem.nelec < 2
    mirrored = problem.mirrored(states.block)
    doubled = 2 if mirrored and problem.nelec % 2 else 1
    memory = _check_memory(problem, space, doubled * nroot, dense)
    vectors, roots, converged = [], [], True
    with problem.tally.stage('diagonalization'):
        if dense:
            elements = problem.native.dense(team, space)
        else:
            native = kernel.MatrixReal if problem.labels.real else kernel.MatrixComplex
            matrix = native(team, problem.native, space, mirrored, memory)
            problem.tally.counts['elements formed'] += matrix.stored
            diagonal = matrix.diagonal()
            guesses = transfer(team, states.vectors, states.space, space)

        def apply(rows: np.ndarray) -> np.ndarray:
            problem.tally.counts['elements applied'] += matrix.couplings
            return problem.workers.sum(matrix.apply(team, rows))

        for sector in dict.fromkeys(states.sectors.tolist()):
            channel, members = Channel(states.block, sector), states.sectors == sector
            functions = problem.functions(channel, space)
            if dense:
                found = ici.dense_eigenpairs(elements, functions, members.sum())
            else:
                found = ici.iterate(
                    functions,
                    lambda rows, functions=functions: functions.product(apply, rows),  # type: ignore[misc]
                    functions.average(diagonal),
                    functions.contract(guesses[members]),
                    tolerance,
                    problem.settings.max_cycle,
                )
            problem.tally.counts['products'] += found.products
            vectors.append(functions.expand(found.vectors))
            roots += roots_of(problem, channel, found.energies)
            converged &= found.converged
    return replace(
        states, space=space, vectors=np.vstack(vectors), roots=tuple(roots), converged=converged
    )
