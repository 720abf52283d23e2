"""Total angular momentum of an atom's roots.

A selected space is not invariant under rotations, so close levels of different J mix in it, by
more than they are apart. The exact states have a sharp J: the roots are turned to have one too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..native import kernel
from .problem import Problem
from .states import BlockStates, Root

_SHARP = 0.25  # the largest error in 2J for which a state counts as pure


def _two_j(square: np.ndarray) -> np.ndarray:
    return np.sqrt(1 + 4 * np.maximum(square, 0)) - 1


def resolve_j(problem: Problem, states: BlockStates, turn: bool = True) -> tuple[BlockStates, bool]:
    """Roots with J and its degeneracy, and whether one is mixed with an unsolved root."""
    if problem.atom is None:
        return states, False
    two_m = states.block.additive
    with problem.tally.stage('diagonalization'):
        columns = np.ascontiguousarray(states.vectors.T)
        raised = kernel.apply_one_body(problem.team, states.space, columns, problem.atom.raising)[1]
        squares = raised.T @ raised + two_m * (two_m + 2) / 4 * np.eye(len(states.roots))
    vectors, roots, mixed = [], [], False
    for sector in dict.fromkeys(states.sectors.tolist()):
        members = np.flatnonzero(states.sectors == sector)
        square = squares[np.ix_(members, members)]
        values, basis = np.linalg.eigh(square) if turn else (square.diagonal(), np.eye(len(square)))
        two_j = two_m + 2 * np.rint((_two_j(values) - two_m) / 2).astype(int)
        mixed |= bool(np.abs(_two_j(values) - two_j).max() > _SHARP)
        energies = np.empty(len(members))
        for value in np.unique(two_j):
            group = basis[:, two_j == value]
            energies[two_j == value], turned = np.linalg.eigh(
                group.T * states.e_var[members] @ group
            )
            basis[:, two_j == value] = group @ turned
        order = np.argsort(energies, kind='stable')
        vectors.append(basis[:, order].T @ states.vectors[members])
        roots += [Root(sector, float(energies[k]), int(two_j[k]) + 1, int(two_j[k])) for k in order]
    return replace(states, vectors=np.vstack(vectors), roots=tuple(roots)), mixed
