"""Which roots are degenerate by symmetry, and what their level is called.

Both come from quantum numbers and symmetry operations, since levels can lie closer than the error
of the selection.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse.csgraph

from ..ci import density
from ..ci.density import Expansion
from ..ci.space import occupations, transfer, union
from ..ci.states import BlockStates, Root
from ..ci.workers import Workers
from ..model import TERM_LETTERS
from .wavefunction import leading, solved

Member = tuple[BlockStates, int]  # a block and the index of a root in it

_SAME_ENERGY = 1e-8  # Hartree; all that there is to go by without a geometry
_DOMINANT = 0.6  # the weight from which an LS term names a level


def root_of(member: Member) -> Root:
    return member[0].roots[member[1]]


def _components(members: Sequence[Member], linked: np.ndarray) -> list[list[Member]]:
    count, numbers = scipy.sparse.csgraph.connected_components(linked, directed=False)
    return [
        [m for m, number in zip(members, numbers, strict=True) if number == k] for k in range(count)
    ]


def by_energy(members: Sequence[Member]) -> list[list[Member]]:
    energies = np.array([root_of(member).e_tot for member in members])
    return _components(members, np.abs(energies[:, None] - energies) < _SAME_ENERGY)


def by_j(members: Sequence[Member]) -> list[list[Member]]:
    """The k-th root of a J and parity is the same level in every Omega block."""
    levels: dict[tuple[int, int, int], list[Member]] = {}
    for states, k in members:
        root = states.roots[k]
        below = sum(r.two_j == root.two_j and r.sector == root.sector for r in states.roots[:k])
        levels.setdefault((root.two_j, states.block.bits, below), []).append((states, k))
    return list(levels.values())


def _element(operation: np.ndarray, bra: Expansion, ket: Expansion) -> complex:
    """<bra|R|ket>: between two determinants, a minor of R's matrix over the spinors."""
    rows, columns = (
        np.nonzero(occupations(side.space, len(operation)))[1].reshape(len(side.space), -1)
        for side in (bra, ket)
    )
    minors = np.array([np.linalg.det(operation[row[:, None], columns[:, None, :]]) for row in rows])
    return bra.vectors[0].conj() @ minors @ ket.vectors[0]


def by_operations(
    workers: Workers, members: Sequence[Member], operations: Sequence[np.ndarray]
) -> list[list[Member]]:
    """Roots that some symmetry operation outside the group in use turns into each other."""
    roots = [root_of(member) for member in members]
    energies = np.array([root.e_tot for root in roots])
    # Without PT2 the error of a selected space is not known, so all roots are compared.
    reach = 1e-6 + 0.3 * max(
        abs(root.e_pt2) or 0.03 * bool(s.cmin) for root, (s, _) in zip(roots, members, strict=True)
    )
    close = np.abs(energies[:, None] - energies) < reach
    linked = np.zeros_like(close)
    if not operations or close.sum() == len(roots):
        return _components(members, linked)
    parts = [[leading(solved(*member), 0.995, 120)] for member in members]
    for part, root in zip(parts, roots, strict=True):
        if root.degeneracy == 2:
            part.append(density.time_reverse(workers, part[0]))
    for operation in operations:
        weights = np.zeros(close.shape)
        for i, j in np.argwhere(close & (close.sum(axis=0) > 1)):
            weights[i, j] = sum(abs(_element(operation, bra, parts[j][0])) ** 2 for bra in parts[i])
        linked |= weights > np.maximum(0.1 * weights.max(axis=0), 0.02)
    return _components(members, linked)


def _distribution(
    workers: Workers, vector: np.ndarray, state: Expansion, allowed: np.ndarray
) -> tuple[float, float]:
    """The allowed value of L or S nearest to the state's, and a lower bound on its weight."""

    def total(parts: list[Expansion]) -> Expansion:
        space = union(workers.team, *(part.space for part in parts))
        return Expansion(
            space,
            np.sum([transfer(workers.team, p.vectors, p.space, space) for p in parts], axis=0),
        )

    images = [density.apply_one_body(workers, component, state) for component in vector]
    parts = [
        density.apply_one_body(workers, c, image)
        for c, image in zip(vector, images, strict=True)
        if len(image.space)
    ]
    mean = sum(np.linalg.norm(image.vectors) ** 2 for image in images)
    variance = (np.linalg.norm(total(parts).vectors) ** 2 if parts else 0) - mean**2
    squares = allowed * (allowed + 1)
    # (X - below)(above - X) is positive at one allowed value alone, which bounds its weight.
    bounds = []
    for k, square in enumerate(squares[:-1]):
        above = squares[k + 1]
        if k == 0:
            bounds.append((above - mean) / (above - square))
            continue
        below = squares[k - 1]
        bounds.append(
            ((mean - below) * (above - mean) - variance) / ((square - below) * (above - square))
        )
    return float(allowed[np.argmax(bounds)]), max(bounds)


def term(workers: Workers, member: Member, orbital: np.ndarray, spin: np.ndarray) -> str:
    """'2P3/2', or 'J=3/2' if no LS term dominates; ``orbital`` and ``spin`` are L and S."""
    two_j = root_of(member).two_j
    j = f'{two_j}/2' if two_j % 2 else f'{two_j // 2}'
    state = leading(solved(*member), 0.97, 200)
    l, l_weight = _distribution(workers, orbital, state, np.arange(len(TERM_LETTERS) + 1))
    s, s_weight = _distribution(workers, spin, state, np.arange(12) + two_j % 2 / 2)
    if min(l_weight, s_weight) < _DOMINANT or not abs(l - s) <= two_j / 2 <= l + s:
        return f'J={j}'
    return f'{int(2 * s + 1)}{TERM_LETTERS[int(l)]}{j}'
