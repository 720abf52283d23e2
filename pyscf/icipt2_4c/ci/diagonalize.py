"""The roots of a block within a given space."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..native import kernel
from . import ici
from .functions import Determinants
from .problem import Problem
from .space import as_rows, transfer
from .states import BlockStates, Channel, Root

DENSE_SIZE = 160  # determinants up to which LAPACK is the faster


def roots_of(problem: Problem, channel: Channel, energies: np.ndarray) -> list[Root]:
    degeneracy = problem.degeneracy(channel.block)
    return [Root(channel.sector, float(energy), degeneracy) for energy in energies]


def _spare_memory(problem: Problem, size: int, nroot: int, dense: bool) -> float:
    """The bytes left for the matrix, once the vectors and the next selection have their share."""
    itemsize = np.dtype(problem.labels.dtype).itemsize
    lanes = 2 * min(64, 2 * nroot * itemsize)
    each = 5 * size * itemsize if dense else 14 * nroot * itemsize + lanes + 64
    needed, free = size * each, problem.workers.free_bytes()
    if needed > max(free, 1e7):
        raise MemoryError(
            f'{nroot} roots over {size} determinants need {needed / 1e6:.0f} MB, but '
            f'max_memory leaves {free / 1e6:.0f} MB; raise max_memory or cmin'
        )
    return 0.8 * max(free - needed, 0)


class Matrix:
    """H over a space of one block; it serves any part of that space too."""

    def __init__(self, problem: Problem, states: BlockStates, space: np.ndarray) -> None:
        self.problem, self.space, nroot = problem, space, len(states.roots)
        self.dense = len(space) <= max(DENSE_SIZE, 12 * nroot) or problem.nelec < 2
        mirrored = problem.mirrored(states.block)
        doubled = 2 if mirrored and problem.nelec % 2 else 1
        memory = _spare_memory(problem, len(space), doubled * nroot, self.dense)
        with problem.tally.stage('diagonalization'):
            if self.dense:
                self._elements = problem.native.dense(problem.team, space)
                return
            native = kernel.MatrixReal if problem.labels.real else kernel.MatrixComplex
            self._native = native(problem.team, problem.native, space, mirrored, memory)
            problem.log.debug('The matrix keeps %.0f MB', self._native.bytes / 1e6)

    def _apply(self, places: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
        problem, before = self.problem, self._native.applied
        products = self._native.apply(problem.team, rows, places)
        problem.tally.counts['elements applied'] += self._native.applied - before
        return problem.workers.sum(products)

    def _solve(
        self,
        functions: Determinants,
        places: np.ndarray | None,
        guess: np.ndarray,
        tolerance: float,
    ) -> ici.Eigenpairs:
        problem, part = self.problem, slice(None) if places is None else places
        if self.dense:
            return ici.dense_eigenpairs(self._elements[part][:, part], functions, len(guess))
        if guess.shape[1] <= max(DENSE_SIZE, 12 * len(guess)):
            elements = problem.native.dense(problem.team, self.space[part])
            return ici.dense_eigenpairs(elements, functions, len(guess))
        diagonal = self._native.diagonal()
        if places is not None:
            diagonal = kernel.take(problem.team, diagonal[None], places)[0]
        product = partial(functions.product, partial(self._apply, places))
        diagonal, guess = functions.average(diagonal), functions.contract(guess)
        return ici.iterate(
            functions, product, diagonal, guess, tolerance, problem.settings.max_cycle
        )

    def solve(self, states: BlockStates, space: np.ndarray, tolerance: float) -> BlockStates:
        """As many roots in each sector as ``states`` has, which also serve as the guess."""
        problem, team = self.problem, self.problem.team
        vectors, roots, converged = [], [], True
        with problem.tally.stage('diagonalization'):
            places = None if space is self.space else kernel.locate(team, self.space, space)[0]
            guesses = as_rows(transfer(team, states.vectors, states.space, space))
            sectors = dict.fromkeys(states.sectors.tolist())
            for sector in sectors:
                channel = Channel(states.block, sector)
                functions = problem.functions(channel, space)
                guess = guesses[states.sectors == sector] if len(sectors) > 1 else guesses
                found = self._solve(functions, places, guess, tolerance)
                problem.tally.counts['products'] += found.products
                vectors.append(functions.expand(found.vectors))
                roots += roots_of(problem, channel, found.energies)
                converged &= found.converged
        stacked = np.vstack(vectors) if len(vectors) > 1 else vectors[0]
        return replace(
            states, space=space, vectors=stacked, roots=tuple(roots), converged=converged
        )


def diagonalize(
    problem: Problem, states: BlockStates, space: np.ndarray, tolerance: float
) -> BlockStates:
    return Matrix(problem, states, space).solve(states, space, tolerance)
