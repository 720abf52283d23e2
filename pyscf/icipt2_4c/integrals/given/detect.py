"""Finds the symmetry that given spinor integrals have, and packs them with it.

Spinors are only reordered and given phases, never mixed. Whatever is used has been checked on
every integral, so a search that fails costs time and changes no answer.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ...symmetry.blocks import SpinorLabels
from ..hamiltonian import Hamiltonian
from ..packed import PackedIntegrals
from .checks import NOISE, core_energy, differ, finite_array, hermitian_h1e, one_electron_noise
from .lattice import diagonalise, fit_angles
from .sparse import SparseOperator, SpinorBasis

_MAX_BITS = 3  # as many as D2h has; a model Hamiltonian can conserve one per spinor
_MAX_PAIRINGS = 8


def spinor_hamiltonian(
    h1e: ArrayLike,
    eri: ArrayLike,
    ecore: float = 0.0,
    max_memory: float = np.inf,
    use_symmetry: bool = True,
) -> tuple[Hamiltonian, SpinorBasis]:
    """Pack ``eri[p, q, r, s]`` = (pq|rs); the Hamiltonian is over the returned basis.

    Without ``use_symmetry`` it is complex, has no labels and no time reversal, and the basis is
    the given one.
    """
    operator = _from_dense(hermitian_h1e(h1e), finite_array('eri', eri))
    return pack_operator(operator, core_energy(ecore), max_memory, use_symmetry)


def pack_operator(
    operator: SparseOperator, e_core: float, max_memory: float = np.inf, use_symmetry: bool = True
) -> tuple[Hamiltonian, SpinorBasis]:
    """As ``spinor_hamiltonian``, for a list of elements."""
    n = operator.nspinor
    if use_symmetry and n:
        labels, basis = _find_symmetry(operator)
    else:
        labels, basis = SpinorLabels.trivial(n, time_reversal=False), SpinorBasis.identity(n)

    def symmetrised(*indices: np.ndarray) -> np.ndarray:
        values = operator.elements(basis, *indices)
        if labels.time_reversal:
            values = (values + _time_reversed(operator, basis, *indices)) / 2
        return values.real if labels.real else values

    h1e: np.ndarray = np.zeros((n, n), labels.dtype)
    for members in labels.classes().values():
        h1e[np.ix_(members, members)] = symmetrised(*np.ix_(members, members))
    eri = PackedIntegrals.from_function(labels, symmetrised, max_memory)
    return Hamiltonian(e_core, h1e, eri), basis


def _from_dense(h1e: np.ndarray, eri: np.ndarray) -> SparseOperator:
    n = len(h1e)
    if eri.shape not in [(n,) * 4, (n**2,) * 2, (n**4,)]:
        raise ValueError(
            f'eri must have shape {(n,) * 4} to fit the {n} spinors of h1e, not {eri.shape}'
        )
    eri = eri.reshape((n,) * 4)
    high, low = np.tril_indices(n, -1)
    geminals = high * n + low
    keys, values = [np.zeros(0, np.int64)], [np.zeros(0, eri.dtype)]
    for p in range(n):
        given = eri[p]
        exchanged = eri[:, :, p].transpose(2, 0, 1)
        adjoint = eri[:, p].transpose(0, 2, 1).conj()
        _require_equal(given, exchanged, p, 'changes when the electrons are exchanged', '(rs|pq)')
        _require_equal(given, adjoint, p, 'is not Hermitian', '(qp|sr)*')
        mean = (given + exchanged + adjoint + eri[:, :, :, p].transpose(2, 1, 0).conj()) / 4
        first, stop = p * (p - 1) // 2, p * (p + 1) // 2
        q, r, s = np.arange(p)[:, None], high[:stop], low[:stop]
        rows = mean[r, q, s] - mean[s, q, r]
        keep = (rows != 0) & np.tri(p, stop, first, dtype=bool)
        keys.append((geminals[first:stop, None] * n**2 + geminals[:stop])[keep])
        values.append(rows[keep])
    return SparseOperator(h1e, np.concatenate(keys), np.concatenate(values))


def _require_equal(given: np.ndarray, image: np.ndarray, p: int, fault: str, name: str) -> None:
    wrong = differ(given, image)
    if wrong.any():
        q, r, s = np.argwhere(wrong)[0]
        raise ValueError(
            f'eri {fault}: (pq|rs) = eri[{p}, {q}, {r}, {s}] = {given[q, r, s]:.9g} but '
            f"{name} = {image[q, r, s]:.9g}; give every integral, in chemists' order"
        )


def _find_symmetry(operator: SparseOperator) -> tuple[SpinorLabels, SpinorBasis]:
    n = operator.nspinor
    links = operator.links()
    pairings = islice(_pairings(operator), _MAX_PAIRINGS)
    kramers = next(filter(None, (_kramers_basis(operator, links, o) for o in pairings)), None)
    basis = kramers or SpinorBasis.identity(n)
    links = [np.argsort(basis.order)[indices] for indices in links]
    relations = _relations(links, n)

    # The unknowns are the labels and angles of the unbarred spinors, their partners taking the
    # opposite; without partners, of all but the first, as the electron count is known.
    spread = np.eye(n, dtype=int)[:, 1:]
    if kramers:
        spread = np.kron(np.eye(n // 2, dtype=int), [[1], [-1]])
    relations = relations[:, ::2] - relations[:, 1::2] if kramers else relations[:, 1:]

    values = np.concatenate([operator.elements(basis, *indices) for indices in links])
    doubled = fit_angles(relations, values.conj() ** 2 / abs(values))
    rotated = SpinorBasis(basis.order, basis.phases * np.exp(0.5j * (spread @ doubled)))
    real = _negligible(operator, rotated, lambda indices, values: values.imag)

    quotient = diagonalise(relations)
    additive, modulus, bits = _choose_labels(spread @ quotient.labels, quotient.moduli)
    return SpinorLabels(additive, modulus, bits, bool(kramers), real), rotated if real else basis


def _relations(links: list[np.ndarray], nspinor: int) -> np.ndarray:
    """A row per element: +1 for each spinor that it empties, -1 for each that it fills."""
    parts = []
    for indices in links:
        rows = np.zeros((indices.shape[1], nspinor), np.int8)
        for place, spinors in enumerate(indices):
            rows[np.arange(len(rows)), spinors] += 1 if 2 * place >= len(indices) else -1
        parts.append(rows)
    return np.vstack(parts)


def _choose_labels(labels: np.ndarray, moduli: np.ndarray) -> tuple[np.ndarray, int, np.ndarray]:
    """The most telling of the conserved labels as the additive one, others modulo 2 as bits."""
    n = len(labels)
    additive, modulus = np.zeros(n, int), 0
    candidates = [(column, int(m)) for column, m in zip(labels.T, moduli, strict=True) if m != 1]
    cyclic = [(column, m) for column, m in candidates if m != 2]
    if cyclic:
        additive, modulus = max(cyclic, key=lambda c: (c[1] or np.inf, np.count_nonzero(c[0])))
        additive = additive * np.sign(additive[np.flatnonzero(additive)[0]])
        if modulus:
            half = (modulus - 1) // 2
            additive = (additive + half) % modulus - half

    known = [np.zeros(n, int)]  # the parities that follow from the labels so far, up to a constant
    if modulus % 2 == 0:
        known.append((additive - additive[0]) % 2)
    bits, count = np.zeros(n, int), 0
    for column, m in candidates:
        bit = (column - column[0]) % 2
        if m % 2 == 0 and count < _MAX_BITS and not any((bit == old).all() for old in known):
            known += [bit ^ old for old in known]
            bits |= bit << count
            count += 1
    return additive, modulus, bits


def _pairings(operator: SparseOperator) -> Iterator[np.ndarray]:
    """Orders that put likely Kramers partners side by side, the likeliest first.

    Swapping all partners must keep |h1e| and <pq||pq>, which no phase changes. Among degenerate
    spinors, the true partner has the same density and so repels most.
    """
    n = operator.nspinor
    if n % 2:
        return
    rows, columns = np.ogrid[:n, :n]
    repulsion = operator.elements(SpinorBasis.identity(n), rows, columns, rows, columns).real
    tables = [abs(operator.h1e), repulsion]

    def alike(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return ~differ(first[:, None], second)

    allowed = rows != columns
    for mark in [operator.h1e.diagonal().real, *(table.mean(axis=1) for table in tables)]:
        allowed &= alike(mark, mark)
    stack: list[tuple[np.ndarray, tuple[int, int] | None]] = [(allowed & allowed.T, None)]
    for _ in range(10 * n):  # bounds the backtracking
        if not stack:
            return
        allowed, choice = stack.pop()
        if choice:
            p, q = choice
            match = (rows == p) == (columns == q)
            for table in tables:
                match &= alike(table[p], table[q])
            allowed = allowed & match & match.T
        counts = allowed.sum(axis=1)
        if np.all(counts == 1):
            yield np.argwhere(np.triu(allowed)).ravel()
        elif counts.all():
            p = int(np.argmax(counts > 1))
            partners = np.flatnonzero(allowed[p])[::-1]
            ranked = partners[np.argsort(repulsion[p, partners].round(6), kind='stable')]
            stack += [(allowed, (p, int(q))) for q in ranked]


def _kramers_basis(
    operator: SparseOperator, links: list[np.ndarray], order: np.ndarray
) -> SpinorBasis | None:
    """The phases of the barred spinors that make ``order`` a Kramers basis, if there are any."""
    n = operator.nspinor
    basis = SpinorBasis(order, np.ones(n, complex))
    links = [np.argsort(order)[indices] for indices in links]
    values = np.concatenate([operator.elements(basis, *indices) for indices in links])
    images = np.concatenate([_time_reversed(operator, basis, *indices) for indices in links])
    if differ(abs(values), abs(images)).any():
        return None
    relations = _relations(links, n)
    angles = fit_angles(
        relations[:, ::2] + relations[:, 1::2], images * values.conj() / abs(values)
    )
    basis = SpinorBasis(order, np.exp(1j * np.kron(angles, [0, 1])))

    def odd_part(indices: np.ndarray, values: np.ndarray) -> np.ndarray:
        return (values - _time_reversed(operator, basis, *indices)) / 2

    return basis if _negligible(operator, basis, odd_part) else None


def _time_reversed(
    operator: SparseOperator, basis: SpinorBasis, *indices: np.ndarray
) -> np.ndarray:
    """The elements of K H K^-1, were ``basis`` made of Kramers pairs."""
    sign = 1 - 2 * (sum(indices) % 2)
    return sign * operator.elements(basis, *(index ^ 1 for index in indices)).conj()


def _negligible(
    operator: SparseOperator,
    basis: SpinorBasis,
    part: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> bool:
    """Whether ``part(indices, values)`` is noise for every element."""
    indices = np.indices(operator.h1e.shape)
    h1e = operator.elements(basis, *indices)
    return bool(np.all(abs(part(indices, h1e)) <= one_electron_noise(h1e))) and all(
        abs(part(*batch)).max() <= NOISE for batch in operator.listed(basis)
    )
