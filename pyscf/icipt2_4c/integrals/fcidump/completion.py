"""Completes lists of spinor integrals that rely on more than Hermiticity and electron exchange."""

from __future__ import annotations

import numpy as np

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


def _joined(
    entries: Entries, places: np.ndarray, indices: np.ndarray, values: np.ndarray
) -> Entries:
    """``entries`` with images of those at ``places``."""
    images = indices, values, entries.lines[places]
    return Entries(*map(np.concatenate, zip(entries, images, strict=True)))
