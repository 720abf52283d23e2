"""Integer relations among spinors: the labels that they conserve and the phases that they fix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_SCAN = 256  # rows searched at a time for the next pivot


class Quotient(NamedTuple):
    """Each column of ``labels`` is annulled by every relation, modulo its entry of ``moduli``.

    A modulus of 0 stands for none. ``angles`` solves relations @ angles = targets (mod 2 pi),
    if anything does.
    """

    labels: np.ndarray
    moduli: np.ndarray
    angles: np.ndarray


def diagonalise(relations: np.ndarray, targets: np.ndarray | None = None) -> Quotient:
    """Make an integer matrix diagonal by unimodular steps, taking pivots from the top down."""
    count, size = relations.shape
    # Column operations act on the unit matrix below the relations too, and turn it into the labels.
    work = np.asfortranarray(np.vstack([relations, np.eye(size, dtype=np.int64)]))
    matrix, labels = work[:count], work[count:]
    targets = np.zeros(count) if targets is None else targets.copy()
    moduli, solution = np.zeros(size, int), np.zeros(size)
    start = 0
    while start < count:
        pending = np.flatnonzero(matrix[start : start + _SCAN].any(axis=1))
        if not len(pending):
            start += _SCAN
            continue
        row = start = start + pending[0]
        while True:
            column = _clear_row(work, row)
            pivot = matrix[row, column]
            multiples = matrix[:, column] // pivot
            target = targets[row]
            matrix[:, column] -= multiples * pivot
            targets -= multiples * target
            remainders = np.flatnonzero(matrix[:, column])
            if not len(remainders):
                break
            matrix[row, column], targets[row] = pivot, target
            row = remainders[0]
        moduli[column], solution[column] = abs(pivot), target / pivot
    return Quotient(labels, moduli, labels @ solution)


def _clear_row(work: np.ndarray, row: int) -> int:
    """Euclid's algorithm on whole columns, until ``row`` has one entry; returns its column."""
    entries = work[row]
    while True:
        smallest, *others = sorted(np.flatnonzero(entries), key=lambda column: abs(entries[column]))
        if not others:
            return int(smallest)
        for column in others:
            work[:, column] -= entries[column] // entries[smallest] * work[:, smallest]


def fit_angles(relations: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Angles for which exp(i relations @ angles) has the phases of the complex ``targets``.

    A target counts in proportion to its modulus, so that noise on small ones does no harm.
    """
    weights, wanted = abs(targets), np.angle(targets)
    if np.all(weights * abs(wanted) < 1e-13):
        return np.zeros(relations.shape[1])
    order = np.argsort(-weights)
    angles = diagonalise(relations[order], wanted[order]).angles % (2 * np.pi)
    residual = np.angle(targets * np.exp(-1j * (relations @ angles)))
    return angles + np.linalg.lstsq(relations * weights[:, None], residual * weights, 1e-12)[0]
