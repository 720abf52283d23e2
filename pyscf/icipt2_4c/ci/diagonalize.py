"""The roots of a block within a given space."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..lib.job import Job
from ..lib.native import kernel
from . import ici
from .channels import FullSpace
from .functions import Determinants
from .hamiltonian import CIHamiltonian
from .space import as_rows, transfer
from .states import BlockStates, Channel, Root

DENSE_SIZE = 160  # determinants up to which LAPACK is the faster
# For each root, beside the iCI basis and H times it: the roots before and after, the guess over
# determinants and over functions, the corrections, and two stages of a product.
_WORK_VECTORS = 8
_BYTES_PER_DETERMINANT = 64  # its diagonal element, its places and the next selection's share


def roots_of(full: FullSpace, channel: Channel, energies: np.ndarray) -> list[Root]:
    degeneracy = full.degeneracy(channel.block)
    return [Root(channel.sector, float(energy), degeneracy) for energy in energies]


def _plan_memory(
    free: float, itemsize: int, size: int, nroot: int, dense: bool
) -> tuple[int, float]:
    """The iCI basis vectors to allow for each root, and the bytes then left for the matrix."""
    lanes = 2 * min(128, 2 * nroot * itemsize)  # the kernel's own copies during a product

    def needed(width: int) -> float:
        vectors = (2 * width + _WORK_VECTORS) * nroot * itemsize
        return size * (5 * size * itemsize if dense else vectors + lanes + _BYTES_PER_DETERMINANT)

    if needed(ici.NARROW_BASIS) > max(free, 1e7):
        raise MemoryError(
            f'{nroot} roots over {size} determinants need {needed(ici.NARROW_BASIS) / 1e6:.0f} MB, '
            f'but max_memory leaves {free / 1e6:.0f} MB; raise max_memory or cmin'
        )
    # A wider basis is used only for slow roots, so it may take no more than half.
    widths = range(ici.NARROW_BASIS, ici.WIDE_BASIS + 1)
    width = max((w for w in widths if needed(w) < free / 2), default=ici.NARROW_BASIS)
    return width, 0.8 * max(free - needed(width), 0)


class Matrix:
    """H over a space of one block; it serves any part of that space too."""

    def __init__(
        self, hamiltonian: CIHamiltonian, states: BlockStates, space: np.ndarray, job: Job
    ) -> None:
        self.hamiltonian, self.space, self.job = hamiltonian, space, job
        full, nroot = hamiltonian.full, len(states.roots)
        self.dense = len(space) <= max(DENSE_SIZE, 12 * nroot) or full.nelec < 2
        mirrored = full.mirrored(states.block)
        doubled = 2 if full.has_doublets(states.block) else 1
        itemsize = np.dtype(full.labels.dtype).itemsize
        width, memory = _plan_memory(
            job.workers.free_bytes(), itemsize, len(space), doubled * nroot, self.dense
        )
        self.width = min(job.workers.gather(width))
        with job.stage('diagonalization'):
            if self.dense:
                self._elements = hamiltonian.native.dense(job.team, space)
                return
            native = kernel.MatrixReal if full.labels.real else kernel.MatrixComplex
            self._native = native(job.team, hamiltonian.native, space, mirrored, memory)
            job.log.debug('The matrix keeps %.0f MB', self._native.bytes / 1e6)

    def _apply(self, places: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
        job, before = self.job, self._native.applied
        products = self._native.apply(job.team, rows, places)
        job.counts['elements applied'] += self._native.applied - before
        return job.workers.sum(products)

    def _solve(
        self,
        functions: Determinants,
        places: np.ndarray | None,
        guess: np.ndarray,
        tolerance: float,
        max_cycle: int,
    ) -> ici.Eigenpairs:
        job, part = self.job, slice(None) if places is None else places
        if self.dense:
            return ici.dense_eigenpairs(self._elements[part][:, part], functions, len(guess))
        if guess.shape[1] <= max(DENSE_SIZE, 12 * len(guess)):
            elements = self.hamiltonian.native.dense(job.team, self.space[part])
            return ici.dense_eigenpairs(elements, functions, len(guess))
        diagonal = self._native.diagonal()
        if places is not None:
            diagonal = kernel.take(job.team, diagonal[None], places)[0]
        product = partial(functions.product, partial(self._apply, places))
        diagonal, guess = functions.average(diagonal), functions.contract(guess)
        return ici.iterate(functions, product, diagonal, guess, tolerance, max_cycle, self.width)

    def solve(
        self, states: BlockStates, space: np.ndarray, tolerance: float, max_cycle: int
    ) -> BlockStates:
        """As many roots in each sector as ``states`` has, which also serve as the guess."""
        full, job, team = self.hamiltonian.full, self.job, self.job.team
        vectors, roots, converged = [], [], True
        with job.stage('diagonalization'):
            places = None if space is self.space else kernel.locate(team, self.space, space)[0]
            guesses = as_rows(transfer(team, states.vectors, states.space, space))
            sectors = dict.fromkeys(states.sectors.tolist())
            for sector in sectors:
                channel = Channel(states.block, sector)
                functions = full.functions(job.team, channel, space)
                guess = guesses[states.sectors == sector] if len(sectors) > 1 else guesses
                found = self._solve(functions, places, guess, tolerance, max_cycle)
                job.counts['products'] += found.products
                vectors.append(functions.expand(found.vectors))
                roots += roots_of(full, channel, found.energies)
                converged &= found.converged
        stacked = np.vstack(vectors) if len(vectors) > 1 else vectors[0]
        return replace(
            states, space=space, vectors=stacked, roots=tuple(roots), converged=converged
        )


def diagonalize(
    hamiltonian: CIHamiltonian,
    states: BlockStates,
    space: np.ndarray,
    tolerance: float,
    max_cycle: int,
    job: Job,
) -> BlockStates:
    """The roots in ``space``, to a residual of ``tolerance``."""
    return Matrix(hamiltonian, states, space, job).solve(states, space, tolerance, max_cycle)
