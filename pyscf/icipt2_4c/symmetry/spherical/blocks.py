"""Spherical tensors by blocks, and their contraction as if they were over spinors.

The subshells fall into two sets: H, those that can hold an electron, and V, the virtual ones. A
*pattern* such as 'VVHH' names a block. Blocks that are absent count as zero, and those of a
``Product`` are computed when they are first asked for.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .tensors import TOTALS, Axis, Tensor, kappas_of

STORED = 'HHHH', 'VHHH', 'VVHH', 'VHVH', 'VVVH', 'VVVV'  # the others follow by symmetry
_SAME = 0, 1, 2, 3
_MONOPOLE = 0, 0
# The reorderings of an antisymmetric operator: with their sign, and whether they conjugate it.
_SYMMETRIES = [
    ((*right, *left) if adjoint else (*left, *right), (-1) ** (left[0] + right[0]), adjoint)
    for adjoint in (False, True)
    for left in ((0, 1), (1, 0))
    for right in ((2, 3), (3, 2))
]


@dataclass(frozen=True, eq=False)
class Partition:
    holes: Axis
    virtuals: Axis
    occupation: np.ndarray  # of a spinor in each subshell of H
    dtype: DTypeLike = float  # of its tensors

    def axis(self, name: str) -> Axis:
        return self.holes if name == 'H' else self.virtuals

    def span(self, name: str) -> slice:
        """In a matrix over H and then V."""
        count = len(self.occupation)
        return slice(0, count) if name == 'H' else slice(count, None)

    @property
    def kappas(self) -> np.ndarray:
        return np.concatenate([kappas_of(self.holes), kappas_of(self.virtuals)])

    def zeros(self, pattern: str, crossed: bool = False, totals: int = TOTALS) -> Tensor:
        return Tensor.zeros([self.axis(name) for name in pattern], crossed, totals, self.dtype)

    def weight(self, kind: str) -> np.ndarray | None:
        return {'occupied': self.occupation, 'empty': 1 - self.occupation}.get(kind)


class View(NamedTuple):
    """A block whose index i is ``order[i]`` of the tensor."""

    tensor: Tensor
    order: Sequence[int]
    sign: float


class Blocks:
    """``removes`` tells for each of four indices whether it removes an electron."""

    removes: tuple[bool, ...] = (False, False, True, True)
    antisymmetric: Sequence[tuple[int, int]] = ()

    def __init__(self, partition: Partition) -> None:
        self.partition = partition
        self._arranged: dict[tuple, tuple[Tensor, float]] = {}

    def has(self, pattern: str) -> bool:
        raise NotImplementedError

    def view(self, pattern: str) -> View:
        raise NotImplementedError

    def matrix(self, pattern: str) -> np.ndarray:
        """A block over two indices."""
        raise NotImplementedError

    def arranged(
        self,
        pattern: str,
        order: Sequence[int],
        kinds: Sequence[str] = '    ',
        totals: int = TOTALS,
    ) -> tuple[Tensor, float]:
        """A block with its indices in this order and weighted by ``kinds``, and its sign."""
        tensor, own, sign = self.view(pattern)
        source, weights = tuple(own[i] for i in order), list(map(self.partition.weight, kinds))
        if source == _SAME and all(w is None for w in weights):
            return tensor, sign
        if (key := (id(tensor), source, *kinds, totals)) not in self._arranged:
            crossed = self.removes[order[0]] != self.removes[order[1]]
            made = Tensor.zeros(
                [tensor.axes[i] for i in source], crossed, totals, tensor.data.dtype
            )
            self._arranged[key] = made.add(tensor, source, 1.0, weights), 1.0
        return self._arranged[key][0], sign


class OneBody(Blocks):
    def __init__(self, partition: Partition, whole: np.ndarray) -> None:
        super().__init__(partition)
        self.whole = whole

    def has(self, pattern: str) -> bool:
        return bool(self.matrix(pattern).any())

    def matrix(self, pattern: str) -> np.ndarray:
        return self.whole[tuple(map(self.partition.span, pattern))]


class TwoBody(Blocks):
    """<pq||rs>, from ``STORED`` blocks. ``adjoint`` is -1 if it is anti-Hermitian."""

    antisymmetric = (0, 1), (2, 3)

    def __init__(self, partition: Partition, stored: dict[str, Tensor], adjoint: int = 1) -> None:
        super().__init__(partition)
        self.stored, self.adjoint = stored, adjoint

    def has(self, pattern: str) -> bool:
        return _TO_STORED[pattern][0] in self.stored

    def view(self, pattern: str) -> View:
        name, order, sign, conjugated = _TO_STORED[pattern]
        inverse = [order.index(i) for i in range(4)]
        return View(self.stored[name], inverse, sign * (self.adjoint if conjugated else 1))


def _to_stored(pattern: str) -> tuple[str, tuple[int, ...], int, bool]:
    """The stored block, whose index i is ``order[i]`` of this one."""
    images = ((''.join(pattern[i] for i in each[0]), *each) for each in _SYMMETRIES)
    return next(image for image in images if image[0] in STORED)


PATTERNS = [''.join(names) for names in itertools.product('HV', repeat=4)]
_TO_STORED = {pattern: _to_stored(pattern) for pattern in PATTERNS}


class Product(Blocks):
    """Two factors, contracted as by ``numpy.einsum``.

    The summed letters in ``occupied`` are weighted by n, and those in ``empty`` by 1 - n.
    """

    def __init__(
        self, subscripts: str, x: Blocks, y: Blocks, occupied: str = '', empty: str = ''
    ) -> None:
        super().__init__(x.partition)
        self.x, self.y, self.occupied, self.empty = x, y, occupied, empty
        self.left, self.right, self.out = subscripts.replace('->', ',').split(',')
        self.summed = [a for a in self.left if a in self.right]
        removes = dict(zip(self.left, x.removes, strict=False))
        removes |= dict(zip(self.right, y.removes, strict=False))
        if len(self.left) == 2 and len(self.summed) == 1:
            removes[self.left.replace(self.summed[0], '')] = removes[self.summed[0]]
        self.removes = tuple(removes[a] for a in self.out)
        mine, theirs = (
            [{letters[i], letters[k]} for i, k in own.antisymmetric]
            for letters, own in ((self.left, x), (self.right, y))
        )
        self.antisymmetric = [
            (i, k)
            for i, k in itertools.combinations(range(len(self.out)), 2)
            if {self.out[i], self.out[k]} in mine + theirs
        ]
        # Summed letters whose exchange changes nothing.
        self._alike = [
            sorted(pair)
            for pair in mine
            if pair in theirs and len({(a in occupied, a in empty) for a in pair}) == 1
        ]
        self._views: dict[str, View] = {}
        self._matrices: dict[str, np.ndarray] = {}

    def _parts(self, pattern: str) -> Iterator[tuple[dict[str, str], str, str, int]]:
        """The set of each letter, the patterns of the factors, and how often the part counts."""
        for names in itertools.product(*('H' if a in self.occupied else 'HV' for a in self.summed)):
            sets = dict(zip([*self.out, *self.summed], [*pattern, *names], strict=True))
            if all(sets[a] >= sets[b] for a, b in self._alike):
                left, right = (''.join(sets[a] for a in own) for own in (self.left, self.right))
                if self.y.has(right) and self.x.has(left):
                    yield sets, left, right, 2 ** sum(sets[a] != sets[b] for a, b in self._alike)

    def has(self, pattern: str) -> bool:
        return any(self._parts(pattern))

    def _kinds(self, letters: Sequence[str], sets: dict[str, str]) -> list[str]:
        return [
            'occupied' if a in self.occupied else 'empty' * (a in self.empty and sets[a] == 'H')
            for a in letters
        ]

    def _first(self, pattern: str, letters: Sequence[str]) -> tuple[Tensor, float]:
        return self.x.arranged(pattern, [self.left.index(a) for a in letters])

    def _second(
        self, pattern: str, letters: Sequence[str], sets: dict[str, str], totals: int = TOTALS
    ) -> tuple[Tensor, float]:
        order = [self.right.index(a) for a in letters]
        return self.y.arranged(pattern, order, self._kinds(letters, sets), totals)

    def view(self, pattern: str) -> View:
        if pattern not in self._views:
            mine, theirs = ([a for a in own if a in self.out] for own in (self.left, self.right))
            if len(self.left) == 2:
                inner = _starting_with(self.summed[0], self.right)
                theirs = inner[1:]
            letters = mine + theirs
            crossed = len({self.removes[self.out.index(a)] for a in letters[:2]}) == 2
            names = ''.join(pattern[self.out.index(a)] for a in letters)
            total = self.partition.zeros(names, crossed)
            for sets, left, right, count in self._parts(pattern):
                if len(self.left) == 2:
                    matrix = self.x.matrix(left)
                    y, sign = self._second(right, inner, sets)
                    total.add_transformed(sign * (matrix if self.left[0] in mine else matrix.T), y)
                else:
                    x, first = self._first(left, mine + self.summed)
                    y, second = self._second(right, self.summed + theirs, sets)
                    total.add_product(x, y, count * first * second)
            self._views[pattern] = View(total, [letters.index(a) for a in self.out], 1.0)
        return self._views[pattern]

    def matrix(self, pattern: str) -> np.ndarray:
        if pattern not in self._matrices:
            total = np.zeros([len(kappas_of(self.partition.axis(name))) for name in pattern])
            for sets, left, right, count in self._parts(pattern):
                contract = self._with_matrix if len(self.left) == 2 else self._over_three
                matrix, first = contract(sets, left, right)
                total += count * (matrix if first == self.out[0] else matrix.T)
            self._matrices[pattern] = total
        return self._matrices[pattern]

    def _over_three(self, sets: dict[str, str], left: str, right: str) -> tuple[np.ndarray, str]:
        mine, theirs = (next(a for a in own if a in self.out) for own in (self.left, self.right))
        letters = _starting_with(mine, self.left)
        x, first = self._first(left, letters)
        y, second = self._second(right, [theirs, *letters[1:]], sets)
        return first * second * x.trace(y), mine

    def _with_matrix(self, sets: dict[str, str], left: str, right: str) -> tuple[np.ndarray, str]:
        """A spherical matrix meets the monopole of the other factor alone."""
        removes = dict(zip(self.right, self.y.removes, strict=True))
        letters = sorted(self.out, key=removes.__getitem__)
        letters += sorted(self.summed, key=removes.__getitem__, reverse=True)
        y, sign = self._second(right, letters, sets, totals=1)
        sizes = [np.sqrt(2 * np.abs(kappas_of(axis))) for axis in y.axes]
        result, matrix = np.zeros((len(sizes[0]), len(sizes[1]))), self.x.matrix(left)
        if _MONOPOLE in y.matrices:
            p, q, r, s = y.indices(_MONOPOLE)
            source = (matrix[r, s] if letters[2] == self.left[0] else matrix[s, r]) * sizes[2][r]
            result[p, q] = sign * (y.matrices[_MONOPOLE] @ source)[:, None] / sizes[0][p]
        return result, letters[0]


def _starting_with(letter: str, letters: str) -> list[str]:
    """The same two pairs, with this letter first."""
    place = letters.index(letter)
    return [letter, letters[place ^ 1], *(letters[2:] if place < 2 else letters[:2])]


Terms = Sequence[tuple[float, Blocks]]


def one_body_sum(terms: Terms, patterns: Sequence[str] = ('HH', 'VH', 'HV', 'VV')) -> np.ndarray:
    """The terms and their adjoints, over H and then V."""
    partition = terms[0][1].partition
    whole = np.zeros((len(partition.kappas),) * 2)
    for (factor, term), pattern in itertools.product(terms, patterns):
        if term.has(pattern):
            whole[tuple(map(partition.span, pattern))] += factor * term.matrix(pattern)
    return whole + whole.T


def two_body_sum(terms: Terms, patterns: Sequence[str]) -> dict[str, Tensor]:
    """Stored blocks of (1 - P12) (1 - P34) on the terms, and of the adjoint of that."""
    partition, sums = terms[0][1].partition, dict[str, Tensor]()
    for (factor, term), pattern in itertools.product(terms, PATTERNS):
        name, order, sign, _ = _TO_STORED[pattern]
        pairs = [(pattern[i], pattern[k]) for i, k in term.antisymmetric]
        if name in patterns and all(a >= b for a, b in pairs) and term.has(pattern):
            tensor, own, other = term.view(pattern)
            factors = factor * sign * other * 2 ** sum(a != b for a, b in pairs)
            if name not in sums:
                sums[name] = partition.zeros(name)
            sums[name].add(tensor, [own[i] for i in order], factors)
    for name, total in sums.items():
        for order, sign in ((1, 0, 2, 3), -1), ((0, 1, 3, 2), -1), ((2, 3, 0, 1), 1):
            if name == ''.join(name[i] for i in order):
                total.add(total.like(total.data.copy()), order, sign)
    return sums
