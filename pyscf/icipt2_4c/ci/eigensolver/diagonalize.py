"""The roots of a block within a given space."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pyscf.lib import logger

from ...lib.job import Job
from ...lib.native import kernel
from ..hamiltonian import CIHamiltonian
from ..spaces.full import FullSpace
from ..spaces.space import as_rows, transfer
from ..states import BlockStates, Channel, Root
from . import ici
from .rank_ranges import Halo, RankRange

DENSE_SIZE = 160  # determinants up to which LAPACK is the faster
# For each root, beside the iCI basis and H times it: the roots before and after, the guess over
# determinants and over functions, the corrections, and two stages of a product.
_WORK_VECTORS = 8
# Its diagonal element, its places and the next selection's share; beside the pruned space's copy.
_BYTES_PER_DETERMINANT = 56
_DENSE_COPIES = 5  # of a matrix: as given, shifted, over symmetry functions, and LAPACK's two
_LARGE_MATRIX = 2e8  # bytes, from which what its search has freed is worth handing back
_ALWAYS_FREE = 1e7  # bytes; smaller steps go on whatever max_memory says


def roots_of(full: FullSpace, channel: Channel, energies: np.ndarray) -> list[Root]:
    degeneracy = full.degeneracy(channel.block)
    return [Root(channel.sector, float(energy), degeneracy) for energy in energies]


def dense_matrix(hamiltonian: CIHamiltonian, space: np.ndarray, job: Job) -> np.ndarray:
    """H over a small space, if the memory also holds the copies that its eigenvectors take."""
    itemsize, free = np.dtype(hamiltonian.full.labels.dtype).itemsize, job.workers.free_bytes()
    needed = _DENSE_COPIES * len(space) ** 2 * itemsize
    if needed > max(free, _ALWAYS_FREE):
        raise MemoryError(
            f'a dense matrix over {len(space)} determinants needs {needed / 1e6:.0f} MB, but '
            f'max_memory leaves {free / 1e6:.0f} MB; raise max_memory or lower nroots'
        )
    job.counts['dense elements'] += len(space) ** 2
    return hamiltonian.native.dense(job.team, space)


def _is_small(size: int, nroot: int) -> bool:
    return size <= max(DENSE_SIZE, 12 * nroot)


def _plan_memory(
    free: float, itemsize: int, size: int, nroot: int, words: int
) -> tuple[int, float]:
    """The iCI basis vectors to allow for each root, and the bytes then left for the matrix."""
    lanes = 2 * min(128, 2 * nroot * itemsize)  # the kernel's own copies during a product

    def needed(width: int) -> float:
        vectors = (2 * width + _WORK_VECTORS) * nroot * itemsize
        return size * (vectors + lanes + _BYTES_PER_DETERMINANT + 8 * words)

    if needed(ici.NARROW_BASIS) > max(free, _ALWAYS_FREE):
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
        self.dense = _is_small(len(space), nroot) or full.nelec < 2
        if self.dense:
            with job.stage('diagonalization'):
                self._elements = dense_matrix(hamiltonian, space, job)
            return
        mirrored = full.mirrored(states.block)
        doubled = 2 if full.has_doublets(states.block) else 1
        itemsize = np.dtype(full.labels.dtype).itemsize
        # A rank has its range of the vectors, and the roots whole.
        size = len(space) // min(job.workers.ranks, _WORK_VECTORS)
        free = job.workers.free_bytes()
        width, memory = _plan_memory(free, itemsize, size, doubled * nroot, space.shape[1])
        self.width = min(job.workers.gather(width))
        with job.stage('diagonalization'):
            native = kernel.MatrixReal if full.labels.real else kernel.MatrixComplex
            self._native = native(job.team, hamiltonian.native, space, mirrored, memory)
            if self._native.bytes > _LARGE_MATRIX:
                kernel.release_memory()
            job.log.debug('The matrix keeps %.0f MB', self._native.bytes / 1e6)

    def _apply(self, places: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
        """This rank's share of the products with vectors over some places of the space."""
        before, products = self._native.applied, self._native.apply(self.job.team, rows, places)
        self.job.counts['elements applied'] += self._native.applied - before
        return products

    def _product(self, share: RankRange, space: np.ndarray) -> ici.Product:
        """H times vectors over this rank's ``share`` of a part of the space."""
        team, workers, wide = self.job.team, self.job.workers, share.span(self.space)
        places = None
        if space is not self.space:
            places = kernel.locate(team, self.space[wide], share.of(space))[0] + wide.start
        if workers.ranks == 1:
            return lambda rows: self._apply(places, rows)
        own = np.arange(wide.start, wide.stop) if places is None else places
        if (starts := share.starts(self.space)) is None:
            return lambda rows: workers.sum(self._apply(own, rows))
        halo = Halo(workers, self._native.held(team), starts, own)
        return lambda rows: halo.add_up(self._apply(None, halo.fetch(as_rows(rows))))

    def _solve_dense(
        self, channels: dict[Channel, np.ndarray], space: np.ndarray
    ) -> list[tuple[np.ndarray, ici.Eigenpairs]]:
        team = self.job.team
        if self.dense:
            places = kernel.locate(team, self.space, space)[0]
            elements = self._elements[np.ix_(places, places)]
        else:
            elements = dense_matrix(self.hamiltonian, space, self.job)
        solved = []
        for channel, own in channels.items():
            functions = self.hamiltonian.full.functions(team, channel, space)
            found = ici.dense_eigenpairs(elements, functions, int(own.sum()))
            solved.append((functions.expand(found.vectors), found))
        return solved

    def _iterate(
        self,
        channels: dict[Channel, np.ndarray],
        states: BlockStates,
        space: np.ndarray,
        tolerance: float,
        max_cycle: int,
    ) -> list[tuple[np.ndarray, ici.Eigenpairs]]:
        team, share = self.job.team, RankRange(self.job.workers, space)
        mine = share.of(space)
        diagonal = self.hamiltonian.native.diagonal(team, mine)
        guesses = states.vectors[:, share.span(states.space)]
        if states.space is not space:
            guesses = transfer(team, guesses, share.of(states.space), mine)
        sectors = []
        for channel, own in channels.items():
            functions = self.hamiltonian.full.functions(team, channel, mine)
            guess = functions.contract(as_rows(guesses if own.all() else guesses[own]))
            arguments = functions.average(diagonal), guess, tolerance, max_cycle, self.width
            sectors.append((functions, ici.iterate(functions, share, *arguments)))
        del diagonal, guesses, guess, arguments
        found = ici.run_together(self._product(share, space), sectors)
        return [
            (share.whole_vectors(functions.expand(each.vectors)), each)
            for (functions, _), each in zip(sectors, found, strict=True)
        ]

    def solve(
        self, states: BlockStates, space: np.ndarray, tolerance: float, max_cycle: int
    ) -> BlockStates:
        """As many roots in each sector as ``states`` has, which also serve as the guess."""
        channels = {Channel(states.block, s): states.sectors == s for s in states.sectors.tolist()}
        with self.job.stage('diagonalization'):
            if self.dense or _is_small(len(space), max(map(np.sum, channels.values()))):
                solved = self._solve_dense(channels, space)
            else:
                solved = self._iterate(channels, states, space, tolerance, max_cycle)
        vectors, roots = [rows for rows, _ in solved], []
        for channel, (_, found) in zip(channels, solved, strict=True):
            self.job.counts['products'] += found.products
            roots += roots_of(self.hamiltonian.full, channel, found.energies)
        return replace(
            states,
            space=space,
            vectors=np.vstack(vectors) if len(vectors) > 1 else vectors[0],
            roots=tuple(roots),
            converged=all(found.converged for _, found in solved),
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


def log_roots(
    log: logger.Logger, e_core: float, states: BlockStates, cmin: float, size: int, seconds: float
) -> None:
    """One line on a step that has solved ``states`` and kept ``size`` of their determinants."""
    energies = ' '.join(f'{e:.8f}' for e in states.e_var[:4] + e_core)
    more = ' ...' if len(states.roots) > 4 else ''
    log.info(
        'block %s  cmin %.2e  ndet %8d of %8d  E_var %s%s  %.2f s',
        tuple(states.block), cmin, size, len(states.space), energies, more, seconds,
    )  # fmt: skip
