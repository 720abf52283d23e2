"""From the lines of a file to matrices and antisymmetrised elements, with Hermiticity checked."""

from __future__ import annotations

import numpy as np

from ... import _fcidump
from ..given.checks import differ
from ..given.sparse import SparseOperator
from .text import Entries

_BATCH = 1 << 20  # lines per vectorised step


def not_hermitian(entries: Entries, first: int, second: int) -> ValueError:
    fault = 'must be real' if first == second else f'contradicts {entries.describe(first)}'
    return ValueError(
        f'{entries.describe(second)} {fault}: the Hamiltonian is not Hermitian, or not symmetric '
        'in the electrons'
    )


def one_electron(entries: Entries, norb: int, mismatch: float) -> np.ndarray:
    p, q = entries.indices.T.astype(int)
    places = np.zeros((norb, norb), int)
    places[np.maximum(p, q), np.minimum(p, q)] = np.arange(len(p))
    other = places[np.maximum(p, q), np.minimum(p, q)]
    values = np.where(p < q, entries.values.conj(), entries.values)
    for place in map(int, np.flatnonzero((p == q) & differ(values, values.conj(), mismatch))):
        raise not_hermitian(entries, place, place)
    for place in map(int, np.flatnonzero(differ(values, values[other], mismatch))):
        raise not_hermitian(entries, place, other[place])
    h1e = np.zeros((norb, norb), complex)
    h1e[np.maximum(p, q), np.minimum(p, q)] = values
    return np.tril(h1e, -1) + np.tril(h1e, -1).conj().T + np.diag(h1e.diagonal().real)


def spinor_operator(one: Entries, two: Entries, nspinor: int, mismatch: float) -> SparseOperator:
    keys, values, conflict = _fcidump.antisymmetrise(nspinor, two.indices, two.values, mismatch)
    if conflict:
        raise not_hermitian(two, *conflict)
    return SparseOperator(one_electron(one, nspinor, mismatch), keys, values)


def triangular(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    high = np.maximum(first, second).astype(np.int64)
    return high * (high + 1) // 2 + np.minimum(first, second)


def eightfold(entries: Entries, norb: int, mismatch: float) -> np.ndarray | None:
    """The unique (ij|kl) of real orbitals, in the order of ``ao2mo.restore(8, ...)``.

    None if two lines differ that real orbitals make equal.
    """

    def addresses(batch: slice) -> np.ndarray:
        i, j, k, l = entries.indices[batch].T
        return triangular(triangular(i, j), triangular(k, l))

    npair = norb * (norb + 1) // 2
    unique = np.zeros(npair * (npair + 1) // 2)
    values = entries.values.real
    batches = [slice(start, start + _BATCH) for start in range(0, len(values), _BATCH)]
    for batch in batches:
        unique[addresses(batch)] = values[batch]
    if any(differ(values[batch], unique[addresses(batch)], mismatch).any() for batch in batches):
        return None
    return unique
