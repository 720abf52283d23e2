"""iCI: the lowest eigenvectors, from a 3 Np x 3 Np matrix at each step.

Its basis is the present states, their first-order corrections and the previous states, which
makes it a block LOBPCG. The kernel does all that is as long as the space.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..lib.native import kernel
from ..symmetry.kramers import reverse_paired
from .functions import Determinants, Product
from .space import copy_rows
from .vectors import combine, overlaps

Chosen = np.ndarray | slice

_PATIENCE = 15  # steps; slower convergence means close roots above, which need a wider basis
NARROW_BASIS = 3  # vectors per root: the state, its correction and the previous state
WIDE_BASIS = 12  # and then, if the memory allows


class Eigenpairs(NamedTuple):
    energies: np.ndarray
    vectors: np.ndarray
    converged: bool = True
    products: int = 0


def _independent(
    columns: np.ndarray, count: int, floor: float, partner: Product | None
) -> np.ndarray:
    """Gram-Schmidt on the first columns that keep a norm above ``floor``, each with its partner."""
    basis = np.empty((len(columns), count * (2 if partner else 1)), columns.dtype)
    size = 0
    for column in columns.T:
        if size == basis.shape[1]:
            break
        for _ in range(2):
            column = column - basis[:, :size] @ (column.conj() @ basis[:, :size]).conj()
        norm = np.linalg.norm(column)
        if norm > floor:
            basis[:, size] = column / norm
            if partner:
                basis[:, size + 1] = partner(basis[:, size])
            size += 2 if partner else 1
    return basis[:, :size]


def dense_eigenpairs(matrix: np.ndarray, functions: Determinants, count: int) -> Eigenpairs:
    """The lowest roots, at most ``count``, of a matrix over determinants."""
    shift = matrix[0, 0].real
    adapted = functions.adapt(matrix - shift * np.eye(len(matrix)))
    energies, columns = np.linalg.eigh(adapted)
    if functions.paired:

        def partner(column: np.ndarray) -> np.ndarray:
            return functions.partners(column[None].copy(), np.empty_like(column[None]))[0]

        count = min(count, len(energies) // 2)
        columns = _independent(columns, count, 0.05, partner)[:, ::2]
        energies = energies[::2]
    return Eigenpairs(energies[:count] + shift, np.ascontiguousarray(columns[:, :count].T))


class _Subspace:
    """Orthonormal vectors, H times them, and H over them; each next to its Kramers partner."""

    def __init__(self, functions: Determinants, product: Product, size: int) -> None:
        self.team, self.functions, self.product = functions.team, functions, product
        self.stride = 2 if functions.paired else 1
        shape = (self.stride * size, functions.size)
        self.vectors: np.ndarray = np.empty(shape, functions.dtype)
        self.products = np.empty_like(self.vectors)
        self.matrix: np.ndarray = np.zeros((0, 0), functions.dtype)
        self.applied = 0

    def __len__(self) -> int:
        return len(self.matrix)

    def _store(self, target: np.ndarray, rows: np.ndarray, chosen: Chosen = slice(None)) -> None:
        combine(self.team, np.eye(len(rows))[chosen], rows, target[:: self.stride])
        if self.functions.paired:
            self.functions.partners(target[0::2], target[1::2])

    def extend(self, rows: np.ndarray, chosen: Chosen = slice(None)) -> int:
        """Add what is new in these vectors, and say how many that was."""
        old, new = len(self), self.stride * len(rows[:, :0][chosen])
        self._store(self.vectors[old : old + new], rows, chosen)
        for _ in range(2):
            products = overlaps(self.team, self.vectors[: old + new], self.vectors[old : old + new])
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
            self._store(self.products[old : old + new], self.product(rows))
            border = overlaps(self.team, self.vectors[: old + new], self.products[old : old + new])
            matrix = np.empty((old + new, old + new), border.dtype)
            matrix[:old, :old], matrix[:, old:], matrix[old:, :] = (
                self.matrix,
                border,
                border.conj().T,
            )
            self.matrix = matrix
            self.applied += len(rows)
        return new // self.stride

    def rotate(self, count: int, previous: int, keep: int) -> None:
        """Shrink the subspace to at most ``keep`` vectors.

        These are, in this order, the lowest ``count`` Ritz vectors, what the first ``previous``
        vectors add to them, and higher Ritz vectors.
        """
        partner = reverse_paired if self.functions.paired else None
        ritz = np.linalg.eigh(self.matrix)[1]
        lowest = _independent(ritz, count, 0.05, partner) if partner else ritz[:, :count]
        columns = np.hstack([lowest, np.eye(len(self), self.stride * previous), ritz])
        basis = _independent(columns, min(keep, len(self) // self.stride), 1e-9, partner)
        for rows in (self.vectors, self.products):
            combine(self.team, basis.T, rows[: len(self)], rows[: basis.shape[1]])
        self.matrix = basis.conj().T @ self.matrix @ basis


def iterate(
    functions: Determinants,
    product: Product,
    diagonal: np.ndarray,
    guess: np.ndarray,
    tolerance: float,
    max_cycle: int,
    width: int,
) -> Eigenpairs:
    """Improve the rows of ``guess`` until each residual's norm is below ``tolerance``.

    The basis holds at most ``width`` vectors for each root.
    """
    count = len(guess)
    subspace = _Subspace(functions, product, width * count)
    stride = subspace.stride
    subspace.extend(guess)
    random = np.random.default_rng(0)
    while len(subspace) < stride * count:  # the guess has lost a root
        noise = random.normal(size=(count - len(subspace) // stride, functions.size))
        subspace.extend((noise / (0.1 + diagonal - diagonal.min()) ** 2).astype(functions.dtype))
    corrections = np.empty_like(guess)
    for cycle in range(max_cycle + 1):
        subspace.rotate(count, count, count * (2 if cycle < _PATIENCE else width - 1))
        energies = subspace.matrix.diagonal().real[: stride * count : stride].copy()
        states, products = (
            rows[: stride * count : stride] for rows in (subspace.vectors, subspace.products)
        )
        unconverged = (
            kernel.first_order(functions.team, states, products, energies, diagonal, corrections)
            > tolerance**2
        )
        if not unconverged.any() or cycle == max_cycle:
            break
        if not subspace.extend(corrections, unconverged):
            residuals = (products - energies[:, None] * states)[unconverged]
            if not subspace.extend(residuals):
                break
    copy_rows(functions.team, states, corrections)  # frees the subspace
    return Eigenpairs(energies, corrections, not unconverged.any(), subspace.applied)
