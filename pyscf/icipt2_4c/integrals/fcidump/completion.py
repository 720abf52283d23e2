"""Completes lists of spinor integrals that rely on more than Hermiticity and electron exchange."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..given.checks import differ
from .text import Entries


def with_real_orbital_images(entries: Entries, nspinor: int) -> Entries:
    """Add (ij|lk) = (ij|kl) to a list that keeps to i >= j and k >= l, as real spin orbitals allow.

    No other spinors can be listed so: their exchange integrals (ij|ji) would be missing.
    """
    i, j, k, l = entries.indices.T
    if not ((np.all(i >= j) and np.all(k >= l)) or (np.all(i <= j) and np.all(k <= l))):
        return entries
    places = np.flatnonzero((i != j) & (k != l))
    # A real pair density that repels another one repels itself: (ij|kl)^2 <= (ij|ij) (kl|kl).
    repels_itself = np.zeros((nspinor, nspinor), bool)
    diagonal = (i == k) & (j == l)
    repels_itself[i[diagonal], j[diagonal]] = True
    values = entries.values[places]
    real = (repels_itself[i, j] & repels_itself[k, l])[places] | (abs(values) < 1e-4)
    wrong = places[~real | (abs(values.imag) > 1e-12)]
    if len(wrong):
        raise ValueError(
            f'{entries.describe(wrong[0])}: only one triangle of each index pair is listed, '
            'which determines the integrals of real spin orbitals alone, and these are none; '
            'export all integrals (in DIRAC: generate_full_list, not generate_lower_triangular)'
        )
    return _joined(entries, places, entries.indices[places][:, [0, 1, 3, 2]], values)


def with_conjugated_kramers_copies(entries: Entries, nspinor: int) -> Entries:
    """Repair DIRAC's full list, where each integral's Kramers image follows with the same value.

    That is right for real integrals only. Of two partners, the later one is taken as barred.
    """
    first, second = entries.indices[::2], entries.indices[1::2]
    values = entries.values
    if not values.imag.any() or not np.array_equal(values[::2], values[1::2]):
        return entries
    spinors = np.arange(nspinor, dtype=first.dtype)
    partner = spinors.copy()
    partner[first], partner[second] = second, first
    if np.any(partner == spinors) or not np.array_equal(partner[first], second):
        return entries
    values = values.copy()
    values[1::2] = values[::2].conj() * (-1.0) ** (partner < spinors)[first].sum(axis=1)
    return entries._replace(values=values)


def with_barred_integrals(entries: Entries, nspinor: int) -> Entries:
    """Add the integrals over four barred spinors to a list of those that start with an unbarred.

    The other images follow from Hermiticity and electron exchange. Barred and unbarred spinors
    are paired in order, and the caller must confirm time reversal. A list is taken for such a
    one if half of the spinors lack (pp|pp), and with it every integral among themselves.
    """
    i, j, k, l = entries.indices.T
    unbarred = np.zeros(nspinor, bool)
    unbarred[i[(i == j) & (i == k) & (i == l)]] = True
    if 2 * unbarred.sum() != nspinor:
        return entries
    count = unbarred[entries.indices].sum(axis=1)
    if np.any(count == 0) or np.all(count == 4):
        return entries
    partner = np.zeros(nspinor, i.dtype)
    partner[unbarred] = np.flatnonzero(~unbarred)
    places = np.flatnonzero(count == 4)
    return _joined(entries, places, partner[entries.indices[places]], entries.values[places].conj())


def uncoupled_spins(entries: Entries, nspinor: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Two halves of the spinors that no line joins, the first with integrals; or None."""
    first, others = entries.indices[:, :1], entries.indices[:, 1:]
    links = np.unique(first.astype(np.int64) * nspinor + others)
    graph = scipy.sparse.coo_array((np.ones(len(links)), np.divmod(links, nspinor)), (nspinor,) * 2)
    group = connected_components(graph, directed=False)[1]
    if not len(links) or 2 * np.count_nonzero(half := group == group[first[0, 0]]) != nspinor:
        return None
    return np.flatnonzero(half), np.flatnonzero(~half)


def with_opposite_spins(
    entries: Entries, unbarred: np.ndarray, barred: np.ndarray, mismatch: float
) -> Entries:
    """Complete DIRAC's list without spin-orbit coupling, in which no line joins the two spins.

    The k-th ``barred`` spinor is the complex conjugate of the k-th ``unbarred`` one, so a barred
    pair has the density of the unbarred pair in reverse order.
    """
    n = 2 * len(unbarred)
    partner = np.zeros(n, entries.indices.dtype)
    partner[unbarred], partner[barred] = barred, unbarred
    is_unbarred = np.isin(entries.indices[:, 0], unbarred)
    own, other = entries.take(is_unbarred), entries.take(~is_unbarred)
    # The Coulomb integrals, which no phase changes, show whether the partners are in order.
    tables = np.zeros((2, n, n))
    for table, part in zip(
        tables, (own, other._replace(indices=partner[other.indices])), strict=True
    ):
        i, j, k, l = part.indices.T
        coulomb = (i == j) & (k == l)
        table[i[coulomb], k[coulomb]] = table[k[coulomb], i[coulomb]] = part.values[coulomb].real
    if len(other.values) and differ(tables[0], tables[1], mismatch).any():
        raise ValueError(
            'no line joins the two halves of the spinors, as in an export without spin-orbit '
            'coupling, but the halves are not Kramers partners in order; export all integrals'
        )
    left, right = own.indices[:, :2], own.indices[:, 2:]
    barred_left, barred_right = partner[left[:, ::-1]], partner[right[:, ::-1]]
    images = (left, barred_right), (barred_left, right), (barred_left, barred_right)
    return Entries.join(own, *(own._replace(indices=np.hstack(pairs)) for pairs in images))


def _joined(
    entries: Entries, places: np.ndarray, indices: np.ndarray, values: np.ndarray
) -> Entries:
    """``entries`` with images of those at ``places``."""
    return Entries.join(entries, Entries(indices, values, entries.lines[places]))
