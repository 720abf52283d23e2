"""Symmetry functions: the combinations of determinants over which a block is diagonalised.

Elements are always formed over determinants. A ``sector`` picks the functions: the eigenvalue of
time reversal for even N, or 2S for a spin-free Hamiltonian.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from ..native import kernel
from .space import kramers_partners, union

Product = Callable[[np.ndarray], np.ndarray]

_LARGEST_TABLE = 1e8  # coupling coefficients


class Determinants:
    """No adaptation: time reversal is absent, or maps the block to another."""

    mirrored = False  # whether the kernel keeps half of the matrix, and time reversal the rest
    partner: Product | None = None  # the degenerate partners of vectors, if in the same block

    def __init__(self, team: kernel.Team, space: np.ndarray, dtype: type, sector: int) -> None:
        self.team, self.size, self.dtype = team, len(space), dtype

    @staticmethod
    def close(team: kernel.Team, space: np.ndarray) -> np.ndarray:
        """The smallest sorted space that holds these determinants and whole functions."""
        return union(team, space)

    def expand(self, vectors: np.ndarray) -> np.ndarray:
        return vectors

    def contract(self, vectors: np.ndarray) -> np.ndarray:
        return vectors

    def adapt(self, matrix: np.ndarray) -> np.ndarray:
        """A dense matrix over determinants, turned to the functions."""
        return matrix

    def average(self, diagonal: np.ndarray) -> np.ndarray:
        """The determinants' diagonal elements, averaged for each function."""
        return diagonal

    def product(self, apply: Product, vectors: np.ndarray) -> np.ndarray:
        """H times vectors over the functions, from the kernel's product over determinants."""
        return apply(vectors)


class _TimeReversed(Determinants):
    mirrored = True

    def __init__(self, team: kernel.Team, space: np.ndarray, dtype: type, sector: int) -> None:
        super().__init__(team, space, dtype, sector)
        # Exchanging barred and unbarred reverses the order within a configuration, and
        # K|M> = (-1)^(barred open shells) |M-bar>.
        starts, _, barred = kernel.describe_shells(team, space).T
        first = np.flatnonzero(starts)
        sizes = np.diff(first, append=len(space))
        self.mirror = np.repeat(2 * first + sizes - 1, sizes) - np.arange(len(space))
        self.sign = 1.0 - 2 * (barred & 1)

    @staticmethod
    def close(team: kernel.Team, space: np.ndarray) -> np.ndarray:
        return union(team, space, kramers_partners(space))


class KramersDoublets(_TimeReversed):
    """Odd N in a block that time reversal keeps: one partner is solved, the other derived."""

    def __init__(self, team: kernel.Team, space: np.ndarray, dtype: type, sector: int) -> None:
        super().__init__(team, space, dtype, sector)
        self._arriving = self.sign[self.mirror]
        self.partner = self._reverse

    def _reverse(self, vectors: np.ndarray) -> np.ndarray:
        return kernel.time_reverse(self.team, vectors, self.mirror, self._arriving)

    def product(self, apply: Product, vectors: np.ndarray) -> np.ndarray:
        halves = apply(np.concatenate([vectors, self._reverse(vectors)]))
        return halves[: len(vectors)] - self._reverse(halves[len(vectors) :])


class _Coupled(Determinants):
    """Real coefficients of functions, each a row of a table that many groups share."""

    def _couple(self, tables: list[np.ndarray], kinds: np.ndarray, members: np.ndarray) -> None:
        native = kernel.CouplingReal if self.dtype is np.float64 else kernel.CouplingComplex
        self._coupling = native(tables, kinds, members)
        self._members = members
        self._determinants, self._functions = np.array([t.shape for t in tables])[kinds].T
        self.size, self.dtype = int(self._functions.sum()), np.float64

    def expand(self, vectors: np.ndarray) -> np.ndarray:
        return self._coupling.expand(self.team, vectors)

    def contract(self, vectors: np.ndarray) -> np.ndarray:
        return self._coupling.contract(self.team, vectors)

    def adapt(self, matrix: np.ndarray) -> np.ndarray:
        return self.contract(self.expand(np.eye(self.size)) @ matrix.T)

    def average(self, diagonal: np.ndarray) -> np.ndarray:
        starts = np.cumsum(self._determinants) - self._determinants
        sums = np.add.reduceat(diagonal[self._members], starts)
        return np.repeat(sums / self._determinants, self._functions)

    def product(self, apply: Product, vectors: np.ndarray) -> np.ndarray:
        products = self.contract(apply(self.expand(vectors)))
        return 2 * products if self.mirrored else products


class TimeEven(_TimeReversed, _Coupled):
    """Even N in a block that time reversal keeps: |M> + s K|M>, over which H is real.

    Real integrals do not couple s = +1 and -1; with complex ones, i (|M> - K|M>) joins s = +1.
    """

    def __init__(self, team: kernel.Team, space: np.ndarray, dtype: type, sector: int) -> None:
        super().__init__(team, space, dtype, sector)
        if dtype is np.float64:
            tables = [np.ones((1, int(sector == 1)))]
            tables += [np.array([[1], [sign * sector]]) / np.sqrt(2) for sign in (1, -1)]
        else:
            tables = [np.ones((1, 1))]
            tables += [np.array([[1, 1j], [sign, -1j * sign]]) / np.sqrt(2) for sign in (1, -1)]
        leading = np.flatnonzero(self.mirror >= np.arange(len(space)))
        couples = np.stack([leading, self.mirror[leading]], axis=1)
        open_shell = couples[:, 0] != couples[:, 1]
        members = couples[np.stack([np.ones_like(open_shell), open_shell], axis=1)]
        self._couple(tables, open_shell * (1 + (self.sign[leading] < 0)), members)


@functools.lru_cache(maxsize=512)
def spin_table(shells: int, barred: int, spin: int) -> np.ndarray:
    """Genealogical functions of 2S = ``spin`` over the patterns of open shells, in space order."""
    projection = shells - 2 * barred
    patterns = math.comb(shells, barred) if barred >= 0 else 0
    if not 0 <= spin <= shells:
        return np.zeros((patterns, 0))
    lowered = (shells - spin) // 2
    paths = math.comb(shells, lowered) - (math.comb(shells, lowered - 1) if lowered else 0)
    if patterns * paths > _LARGEST_TABLE:
        raise MemoryError(
            f'a configuration with {shells} open shells has {paths} spin functions of {patterns} '
            'determinants each, too many to tabulate; raise cmin or use delocalised orbitals'
        )
    if abs(projection) > spin:
        return np.zeros((patterns, paths))
    if shells == 0:
        return np.ones((1, 1))
    # Clebsch-Gordan coefficients for the last shell, up or down, from the spin below or above.
    up, down = spin + projection, spin - projection
    columns = []
    for parent, squares, sign in ((spin - 1, (up, down), 1), (spin + 1, (down + 2, up + 2), -1)):
        if parent >= 0:
            alpha, beta = np.sqrt(np.array(squares) / (2 * parent + 2))
            rows = [sign * alpha * spin_table(shells - 1, barred, parent)]
            columns.append(np.vstack([*rows, beta * spin_table(shells - 1, barred - 1, parent)]))
    return np.hstack(columns)


class SpinEigenfunctions(_Coupled):
    """Whole spatial configurations, coupled to 2S = ``sector``."""

    def __init__(self, team: kernel.Team, space: np.ndarray, dtype: type, sector: int) -> None:
        super().__init__(team, space, dtype, sector)
        starts, shells, barred = kernel.describe_shells(team, space).T
        first = np.flatnonzero(starts)
        projection = int(shells[0] - 2 * barred[0])
        counts, kinds = np.unique(shells[first], return_inverse=True)
        tables = [spin_table(n, (n - projection) // 2, sector) for n in counts.tolist()]
        self.mirrored = projection == 0
        self._couple(tables, kinds, np.arange(len(space)))

    @staticmethod
    def close(team: kernel.Team, space: np.ndarray) -> np.ndarray:
        return kernel.complete_configurations(team, union(team, space))
