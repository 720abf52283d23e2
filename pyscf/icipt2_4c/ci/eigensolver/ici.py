"""iCI: the lowest eigenvectors, from a 3 Np x 3 Np matrix at each step.

Its basis is the present states, their first-order corrections and the previous states, which
makes it a block LOBPCG. Where memory is no concern, or convergence is slow, the corrections of
several steps are kept, as in Davidson's method. The kernel does all that is as long as the space.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.linalg

from ...lib.native import kernel
from ...symmetry.kramers import reverse_paired
from ..spaces.functions import Determinants
from ..spaces.space import copy_rows
from .rank_ranges import RankRange
from .vectors import combine, overlaps

Result = TypeVar('Result')
Chosen = np.ndarray | slice
Product = Callable[[np.ndarray], np.ndarray]
Steps = Generator[np.ndarray, np.ndarray, Result]  # it yields vectors, and is sent H times them

_PATIENCE = 15  # steps; slower convergence means close roots above, which need a wider basis
NARROW_BASIS = 3  # vectors per root: the state, its correction and the previous state
# Vectors per root once convergence is slow, if the memory allows.
WIDE_BASIS = 12
_MOST_ABOVE = 100  # vectors that a wide basis keeps for those close roots, however many it solves
_SMALL_BASIS = 8e6  # bytes, up to which a wide basis is used from the start
_FEW = 0.25  # the share of its eigenpairs below which LAPACK finds them sooner than all
_PANEL = 32  # columns that are projected at once
# Beyond the roots asked for, so many are found to see that no degenerate set is cut: a cut one
# need not hold the Kramers partners of its members. Energies this far apart, in Hartree, end a set.
_DEGENERATE_ROOTS, _DISTINCT_ENERGY = 12, 1e-7


class Eigenpairs(NamedTuple):
    energies: np.ndarray
    vectors: np.ndarray
    converged: bool = True
    products: int = 0


def _without(basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The rows, made orthogonal to the orthonormal rows of a basis."""
    for _ in range(2 if len(basis) else 0):
        rows = rows - (rows.conj() @ basis.T).conj() @ basis
    return rows


def _independent(
    columns: np.ndarray, count: int, floor: float, partner: Product | None
) -> np.ndarray:
    """Gram-Schmidt on the first columns that keep a norm above ``floor``, each with its partner."""
    basis = np.empty((count * (2 if partner else 1), len(columns)), columns.dtype)
    size = 0
    for number in range(columns.shape[1]):
        if size == len(basis):
            break
        if number % _PANEL == 0:
            done, panel = size, _without(basis[:size], columns[:, number : number + _PANEL].T)
        column = _without(basis[done:size], panel[number % _PANEL])
        norm = np.linalg.norm(column)
        if norm > floor:
            if norm < 0.01:  # what rounding has left of the earlier panels would grow
                column = _without(basis[:size], column)
            basis[size] = column / norm
            if partner:
                basis[size + 1] = partner(basis[size])
            size += 2 if partner else 1
    return basis[:size].T


def _lowest_eigenpairs(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At least ``count``, if there are as many, and with all that are degenerate with those."""
    most = count + _DEGENERATE_ROOTS
    if most < _FEW * len(matrix):
        energies, columns = scipy.linalg.eigh(matrix, subset_by_index=(0, most), check_finite=False)
        if energies[-1] - energies[count - 1] > _DISTINCT_ENERGY:
            return energies, columns
    return np.linalg.eigh(matrix)


def dense_eigenpairs(matrix: np.ndarray, functions: Determinants, count: int) -> Eigenpairs:
    """The lowest roots, at most ``count``, of a matrix over determinants."""
    shift = matrix[0, 0].real
    adapted = functions.adapt(matrix - shift * np.eye(len(matrix)))
    energies, columns = _lowest_eigenpairs(adapted, count * (1 + functions.paired))
    if functions.paired:

        def partner(column: np.ndarray) -> np.ndarray:
            return functions.partners(column[None].copy(), np.empty_like(column[None]))[0]

        count = min(count, len(energies) // 2)
        columns = _independent(columns, count, 0.05, partner)[:, ::2]
        energies = energies[::2]
    return Eigenpairs(energies[:count] + shift, np.ascontiguousarray(columns[:, :count].T))


class _Subspace:
    """Orthonormal vectors, H times them, and H over them; each next to its Kramers partner."""

    def __init__(self, functions: Determinants, share: RankRange, size: int) -> None:
        self.team, self.functions, self.share = functions.team, functions, share
        self.stride = 2 if functions.paired else 1
        shape = (self.stride * size, functions.size)
        self.vectors: np.ndarray = np.empty(shape, functions.dtype)
        self.products = np.empty_like(self.vectors)
        self.matrix: np.ndarray = np.zeros((0, 0), functions.dtype)
        self.applied = 0
        self._last = self.matrix  # the roots of the last step, as columns

    def __len__(self) -> int:
        return len(self.matrix)

    def _store(self, target: np.ndarray, rows: np.ndarray, chosen: Chosen = slice(None)) -> None:
        combine(self.team, np.eye(len(rows))[chosen], rows, target[:: self.stride])
        if self.functions.paired:
            self.functions.partners(target[0::2], target[1::2])

    def _overlaps(self, rows: np.ndarray, count: int) -> np.ndarray:
        return self.share.sum(overlaps(self.team, self.vectors[:count], rows))

    def extend(self, rows: np.ndarray, chosen: Chosen = slice(None)) -> Steps[int]:
        """Add what is new in these vectors, and say how many that was."""
        old, new = len(self), self.stride * len(rows[:, :0][chosen])
        self._store(self.vectors[old : old + new], rows, chosen)
        for _ in range(2):
            products = self._overlaps(self.vectors[old : old + new], old + new)
            known, own = products[:old], products[old:]
            scale = 1 / np.sqrt(np.maximum(own.diagonal().real, 1e-300))
            remainder = (own - known.conj().T @ known) * np.outer(scale, scale)
            weights, directions = np.linalg.eigh(remainder)
            kept = int(np.count_nonzero(weights[:: self.stride] > 1e-11)) * self.stride
            weights, directions = weights[new - kept :], directions[:, new - kept :]
            basis = directions
            if self.functions.paired:
                basis = _independent(directions, kept // 2, 0.05, reverse_paired)
            # The inverse square root keeps Kramers partners together.
            mixing = (
                scale[:, None] * (directions / np.sqrt(weights)) @ (directions.conj().T @ basis)
            )
            combination = np.vstack([-known @ mixing, mixing]).T
            combine(
                self.team,
                combination,
                self.vectors[: old + new],
                self.vectors[old : old + len(combination)],
            )
            new = len(combination)
            if not new or weights[0] > 1e-3:
                break
        if new:
            rows = self.vectors[old : old + new : self.stride]
            self._store(self.products[old : old + new], (yield rows))
            border = self._overlaps(self.products[old : old + new], old + new)
            matrix = np.empty((old + new, old + new), border.dtype)
            matrix[:old, :old], matrix[:, old:], matrix[old:, :] = (
                self.matrix,
                border,
                border.conj().T,
            )
            self.matrix = matrix
            self.applied += len(rows)
        return new // self.stride

    def rotate(self, count: int, keep: int) -> None:
        """Shrink the subspace to at most ``keep`` vectors.

        These are, in this order, the lowest ``count`` Ritz vectors, what the roots of the last step
        add to them, and higher Ritz vectors.
        """
        partner = reverse_paired if self.functions.paired else None
        ritz = np.linalg.eigh(self.matrix)[1]
        lowest = _independent(ritz, count, 0.05, partner) if partner else ritz[:, :count]
        last = np.pad(self._last, ((0, len(self) - len(self._last)), (0, 0)))
        columns = np.hstack([lowest, last, ritz])
        basis = _independent(columns, min(keep, len(self) // self.stride), 1e-9, partner)
        for rows in (self.vectors, self.products):
            combine(self.team, basis.T, rows[: len(self)], rows[: basis.shape[1]])
        self.matrix = basis.conj().T @ self.matrix @ basis
        self._last = np.eye(len(self), self.stride * count)

    def ritz_pairs(self, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Some roots, H times them, and their energies."""
        energies, ritz = np.linalg.eigh(self.matrix)
        self._last = ritz[:, self.stride * roots]
        weights = np.ascontiguousarray(self._last.T)
        states, products = (np.empty_like(self.vectors[: len(roots)]) for _ in range(2))
        combine(self.team, weights, self.vectors[: len(self)], states)
        combine(self.team, weights, self.products[: len(self)], products)
        return states, products, energies[self.stride * roots]


def iterate(
    functions: Determinants,
    share: RankRange,
    diagonal: np.ndarray,
    guess: np.ndarray,
    tolerance: float,
    max_cycle: int,
    width: int,
) -> Steps[Eigenpairs]:
    """Improve the rows of ``guess`` until each residual's norm is below ``tolerance``.

    The basis holds at most ``width`` vectors for each root. All are over this rank's ``share``.
    """
    count = len(guess)
    subspace = _Subspace(functions, share, width * count)
    stride = subspace.stride
    yield from subspace.extend(guess)
    random = np.random.default_rng(0)
    while len(subspace) < stride * count:  # the guess has lost a root
        noise = random.normal(size=(count - len(subspace) // stride, functions.size))
        noise /= (0.1 + diagonal - diagonal.min(initial=np.inf)) ** 2
        yield from subspace.extend(noise.astype(functions.dtype))
    corrections = np.empty_like(guess)
    del guess

    def correct(states: np.ndarray, products: np.ndarray, energies: np.ndarray) -> np.ndarray:
        """Write the first-order corrections, and say which of the roots need theirs."""
        own = corrections[: len(states)]
        norms = kernel.first_order(functions.team, states, products, energies, diagonal, own)
        return share.sum(norms) > tolerance**2

    cycle, small = 0, share.sum(np.array([subspace.vectors.nbytes]))[0] < _SMALL_BASIS
    while True:
        spare = min(count * (width - NARROW_BASIS), 2 * _MOST_ABOVE + count)
        spare *= small or cycle >= _PATIENCE
        above = min(spare // 2, _MOST_ABOVE) * (cycle >= _PATIENCE)
        subspace.rotate(count, 2 * count + above)
        energies = subspace.matrix.diagonal().real[: stride * count : stride].copy()
        states, products = (
            rows[: stride * count : stride] for rows in (subspace.vectors, subspace.products)
        )
        unconverged = correct(states, products, energies)
        if not unconverged.any() or cycle == max_cycle:
            break
        if not (yield from subspace.extend(corrections, unconverged)):
            residuals = (products - energies[:, None] * states)[unconverged]
            if not (yield from subspace.extend(residuals)):
                break
        # Rotating the basis costs far more than a step, so the slow roots go on while it has room.
        slow, room, cycle = np.flatnonzero(unconverged), NARROW_BASIS * count + spare, cycle + 1
        while 0 < len(slow) <= room - len(subspace) // stride and cycle < max_cycle:
            still = correct(*subspace.ritz_pairs(slow))
            added = still.any() and (yield from subspace.extend(corrections[: len(slow)], still))
            slow, cycle = slow[still & bool(added)], cycle + bool(added)
    copy_rows(functions.team, states, corrections)  # frees the subspace
    return Eigenpairs(energies, corrections, not unconverged.any(), subspace.applied)


def run_together(
    apply: Product, sectors: Sequence[tuple[Determinants, Steps[Eigenpairs]]]
) -> list[Eigenpairs]:
    """The iterations of a block's sectors, in step, so that a pass over the matrix serves all."""
    found: dict[int, Eigenpairs] = {}
    factors: dict[int, np.ndarray] = {}

    def advance(number: int, images: np.ndarray | None) -> None:
        functions, steps = sectors[number]
        try:
            rows = next(steps) if images is None else steps.send(functions.product(images))
            factors[number] = functions.factors(rows)
        except StopIteration as end:
            found[number] = end.value

    for number in range(len(sectors)):
        advance(number, None)
    while numbers := list(factors):
        ends = np.cumsum([len(rows) for rows in factors.values()])[:-1]
        stacked = [factors.pop(number) for number in numbers]
        images = apply(np.vstack(stacked) if len(ends) else stacked[0])
        del stacked
        for number, rows in zip(numbers, np.split(images, ends), strict=True):
            advance(number, rows)
    return [found[number] for number in range(len(sectors))]
