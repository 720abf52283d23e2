"""Wave functions as expansions in determinants, and one-electron operators acting on them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..lib.native import kernel
from ..lib.parallel.workers import Workers
from .spaces.space import as_rows, kramers_partners, occupations, transfer, union
from .states import BlockStates


class Expansion(NamedTuple):
    """Wave functions over one space (spaces/space.py), a row of ``vectors`` each."""

    space: np.ndarray
    vectors: np.ndarray


def time_reverse(workers: Workers, states: Expansion) -> Expansion:
    signs = 1 - 2 * (kernel.count_shells(workers.team, states.space)[1] & 1)
    partners = kramers_partners(states.space)
    space = union(workers.team, partners)
    return Expansion(space, transfer(workers.team, signs * states.vectors.conj(), partners, space))


def apply_one_body(workers: Workers, operator: np.ndarray, states: Expansion) -> Expansion:
    """sum_pq operator[p, q] p+ q on each wave function, with nothing left out."""
    columns = as_rows(states.vectors.T, operator)
    space, columns = kernel.apply_one_body(workers.team, states.space, columns, operator)
    return Expansion(space, np.ascontiguousarray(columns.T))


def rotated_overlaps(rotation: np.ndarray, bra: Expansion, ket: Expansion) -> np.ndarray:
    """<bra|R|ket> of short expansions: between two determinants, a minor of R over the spinors."""
    rows, columns = (
        np.nonzero(occupations(side.space, len(rotation)))[1].reshape(len(side.space), -1)
        for side in (bra, ket)
    )
    minors = np.array([np.linalg.det(rotation[row[:, None], columns[:, None, :]]) for row in rows])
    return bra.vectors.conj() @ minors @ ket.vectors.T


def leading(states: Expansion, weight: float, most: int) -> Expansion:
    """One wave function cut to the largest determinants, up to ``weight`` of its norm."""
    squares = np.abs(states.vectors[0]) ** 2
    order = (
        np.argpartition(-squares, most)[:most] if len(squares) > most else np.arange(len(squares))
    )
    order = order[np.argsort(-squares[order], kind='stable')]
    kept = np.sort(order[: np.searchsorted(np.cumsum(squares[order]), weight) + 1])
    return Expansion(states.space[kept], states.vectors[:, kept] / np.sqrt(squares[kept].sum()))


def solved(states: BlockStates, root: int) -> Expansion:
    """One root of a block."""
    return Expansion(states.space, states.vectors[root : root + 1])


def shared_weights(
    workers: Workers, states: BlockStates, others: np.ndarray, doublets: bool
) -> np.ndarray:
    """|<root|other>|^2 for rows over the roots' space; with ``doublets``, plus the partner's."""
    weights = np.abs(states.vectors.conj() @ others.T) ** 2
    if doublets:
        partners = time_reverse(workers, Expansion(states.space, states.vectors))
        weights += np.abs(partners.vectors.conj() @ others.T) ** 2
    return weights
