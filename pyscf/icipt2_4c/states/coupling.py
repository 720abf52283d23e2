"""The jj and jK names of an atom's levels, for where LS coupling does not hold.

In jK coupling, the J of the inner open subshells and the L of the outer ones add up to K, and the
outer spin S then gives the level's J. The term is written 2S+1[K].
"""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property

import numpy as np

from ..ci import thresholds
from ..ci.active_space import SpinorActiveSpace
from ..ci.expansion import Expansion, apply_one_body, leading
from ..ci.spaces.space import occupations
from .atomic import rotated_names
from .solution import Manifold, Solution

_MOST_DETERMINANTS = 600  # of a configuration whose jK terms are sought by dense matrices
_APART = 1000.0 ** np.arange(3)  # beyond any J (J + 1), so that a sum of three squares tells each


def _leading_configuration(state: Expansion, number: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its electrons in each subshell, given that of each spinor; and a mask of its determinants."""
    counts = occupations(state.space, len(number)) @ np.eye(number.max() + 1, dtype=int)[number]
    rows, which = np.unique(counts, axis=0, return_inverse=True)
    first = np.bincount(which.ravel(), np.abs(state.vectors[0]) ** 2).argmax()
    return rows[first], which.ravel() == first


def _spelt(name: str, count: int) -> str:
    return name + (str(count) if count > 1 else '')


class Couplings:
    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._names = rotated_names(solution.active_space.names, solution.rotation)

    def jj(self, manifold: Manifold) -> tuple[str, float]:
        """The leading relativistic configuration, without its full s subshells, and its weight."""
        state = leading(manifold.wavefunctions[0]._expansion, 0.99, 5000)
        names, number, sizes = np.unique(self._names, return_inverse=True, return_counts=True)
        electrons, own = _leading_configuration(state, number)
        parts = (
            _spelt(f'({name})', count)
            for name, count, size in zip(names, electrons, sizes, strict=True)
            if count and (count < size or 's' not in name)
        )
        return ' '.join(parts), float(np.sum(np.abs(state.vectors[0, own]) ** 2))

    @cached_property
    def _momenta(self) -> tuple[np.ndarray, np.ndarray]:
        """J and S over the spinors of the determinants."""
        space, rotation = self._solution.active_space, self._solution.rotation
        assert isinstance(space, SpinorActiveSpace)
        orbital, spin = rotation.conj().T @ space.momenta() @ rotation
        return orbital + spin, spin

    def _spin_within(self, members: np.ndarray) -> np.ndarray:
        """Of one subshell nl, as if its two j shared a radial function."""
        spin, names = self._momenta[1] * np.outer(members, members), np.array(self._names)
        across, l = names[:, None] != names, (members.sum() - 2) // 4
        if l:
            ideal = np.sqrt(4 * l * (l + 1) / (2 * l + 1))
            spin[:, across] *= ideal / np.linalg.norm(spin * across)
        return spin

    def _square(self, momentum: np.ndarray, space: np.ndarray) -> np.ndarray:
        (x, y, z), each = momentum, Expansion(space, np.eye(len(space)))
        parts = (x + 1j * y) / np.sqrt(2), (x - 1j * y) / np.sqrt(2), z
        workers, cleaned = self._solution.workers, (own.real * (abs(own) > 1e-6) for own in parts)
        images = (apply_one_body(workers, own, each).vectors for own in cleaned)
        return np.sum([own @ own.T for own in images], axis=0)

    def _leading_term(
        self, state: Expansion, inner: np.ndarray, outer: list[np.ndarray]
    ) -> tuple[float, list[Fraction]]:
        """Its weight; and K, the outer S and the inner J. Subshells are masks of the spinors."""
        total, spin = self._momenta[0], np.sum(list(map(self._spin_within, outer)), axis=0)
        opened = inner | np.any(outer, axis=0)
        momenta = total * np.outer(opened, opened) - spin, spin, total * np.outer(inner, inner)
        squares = np.array([self._square(own, state.space) for own in momenta])
        vectors = np.linalg.eigh(np.tensordot(_APART, squares, 1))[1]
        doubled = np.sqrt(1 + 4 * np.sum(vectors * (squares @ vectors), axis=1)).round() - 1
        terms, which = np.unique(doubled.T.astype(int), axis=0, return_inverse=True)
        weights = np.bincount(which.ravel(), np.abs(state.vectors[0] @ vectors) ** 2)
        halves = [Fraction(own, 2) for own in terms[weights.argmax()].tolist()]
        return float(weights.max() / weights.sum()), halves

    def jk(self, manifold: Manifold) -> tuple[str, float] | None:
        """The jK term that has most of the leading configuration, if one has, and its weight."""
        state = leading(manifold.wavefunctions[0]._expansion, 1.0, 20_000)
        subshells = [name.rstrip('/0123456789') for name in self._names]
        names, number, sizes = np.unique(subshells, return_inverse=True, return_counts=True)
        electrons, own = _leading_configuration(state, number)
        opened = sorted(
            np.flatnonzero((electrons > 0) & (electrons < sizes)),
            key=lambda k: (int(names[k][:-1]), sizes[k]),
        )
        assert manifold.composition
        if not manifold.composition.terms or own.sum() > _MOST_DETERMINANTS:
            return None
        state = Expansion(state.space[own], state.vectors[:, own].real)
        parts, found = [_spelt(names[k], electrons[k]) for k in opened], list[tuple[str, float]]()
        for cut in range(1, len(opened)):
            if cut > 1 and sizes[opened[cut:]].max() == 2:
                break  # an outer s electron alone has no L, and K would only repeat the inner J
            inner, outer = np.isin(number, opened[:cut]), [number == k for k in opened[cut:]]
            weight, (k, spin, j) = self._leading_term(state, inner, outer)
            name = f'{" ".join(parts[:cut])}({j}) {" ".join(parts[cut:])} {2 * spin + 1}[{k}]'
            found += [(name, weight)] * (weight >= thresholds.DOMINANT_TERM)
        # Where two cuts give the same weight, the first is the customary one.
        return max(found, key=lambda term: round(term[1], 3), default=None)
