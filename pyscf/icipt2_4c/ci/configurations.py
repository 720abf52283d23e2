"""Whole configurations of an atom, such as 4f7 5p5 5d 5g, as the units of selection.

A level of an open d or f shell is spread over many determinants. Cutting them singly treats each
level differently, by more than the levels of a term lie apart, and mixes their J. A space of whole
configurations is unchanged by rotations of space and of spin, so it does neither.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np
import scipy.optimize

from .channels import FullSpace
from .space import from_occupations, occupations, words

_ANGLES = 256  # more than the M_J that a configuration spans, so that its Fourier sum is exact


def subshells(full: FullSpace, energies: np.ndarray) -> list[np.ndarray]:
    """The spinors of each nl: shells of j = l - 1/2 and l + 1/2, paired by their ``energies``."""
    assert full.atom
    found = []
    for tables in full.atom.mixing_sets_by_l(full.labels.bits).values():
        groups = [[shell] for table in tables for shell in table.T]
        if len(tables) == 2:
            distances = np.abs(np.subtract.outer(*(energies[table[0]] for table in tables)))
            for a, b in zip(*scipy.optimize.linear_sum_assignment(distances**2), strict=True):
                groups[a].append(groups[tables[0].shape[1] + b].pop())
        found += [np.concatenate(group) for group in groups if group]
    return found


@functools.cache
def _characters(two_m: tuple[int, ...]) -> np.ndarray:
    """[electrons, angle]: the sum of exp(i angle 2 M_J) over the determinants of a subshell."""
    table = np.zeros((len(two_m) + 1, _ANGLES), complex)
    table[0] = 1
    for own in two_m:
        table[1:] = table[1:] + table[:-1] * np.exp(1j * np.pi * own * np.arange(_ANGLES) / _ANGLES)
    return table.real


class Configurations:
    """A configuration is a row of electron counts, one for each of the ``subshells``."""

    def __init__(self, full: FullSpace, subshells: list[np.ndarray]) -> None:
        self.full, self.subshells = full, subshells
        self.sizes = np.array([len(members) for members in subshells])
        self.membership = np.zeros((full.nspinor, len(subshells)))
        for k, members in enumerate(subshells):
            self.membership[members, k] = 1
        random = np.random.default_rng(0).integers(1 << 52, size=len(subshells))
        keys = np.pad(
            self.membership.astype(int) @ random, (0, 64 * words(full.nspinor) - full.nspinor)
        )
        bits = np.arange(256)[:, None] >> np.arange(8) & 1
        self._keys_by_byte = (keys.reshape(-1, 8) @ bits.T)[: -(-full.nspinor // 8)]
        self._fillings = functools.cache(self._list_fillings)

    def keys(self, space: np.ndarray) -> np.ndarray:
        """For each determinant, a number that tells its configuration."""
        octets, keys = np.ascontiguousarray(space, '<u8').view(np.uint8), np.zeros(len(space), int)
        for place, table in enumerate(self._keys_by_byte):
            keys += table[octets[:, place]]
        return keys

    def of(self, space: np.ndarray) -> np.ndarray:
        return (occupations(space, self.full.nspinor) @ self.membership).astype(int)

    def counts(self, configurations: np.ndarray, two_m: int) -> np.ndarray:
        """How many determinants of this 2 M_J each has."""
        products = np.tile(
            np.cos(two_m * np.pi * np.arange(_ANGLES) / _ANGLES), (len(configurations), 1)
        )
        for members, electrons in zip(self.subshells, configurations.T, strict=True):
            table = _characters(tuple(self.full.labels.additive[members].tolist()))
            opened = np.flatnonzero((electrons > 0) & (table[electrons, 0] > 1))
            products[opened] *= table[electrons[opened]]
        return np.rint(products.mean(axis=1))

    def _list_fillings(self, subshell: int, electrons: int) -> tuple[np.ndarray, np.ndarray]:
        members = self.subshells[subshell]
        chosen = np.array(list(itertools.combinations(members, electrons)), int)
        occupied = np.zeros((len(chosen), self.full.nspinor), np.uint8)
        occupied[np.arange(len(chosen))[:, None], chosen] = 1
        return from_occupations(occupied), self.full.labels.additive[chosen].sum(axis=1)

    def determinants(self, configuration: np.ndarray, two_m: int) -> np.ndarray:
        """All of this 2 M_J, unsorted."""
        fillings = [self._fillings(k, n) for k, n in enumerate(configuration.tolist()) if n]
        (bits, sums), *middle, (last, own) = [
            self._fillings(0, 0),
            *sorted(fillings, key=lambda f: len(f[1])),
        ]
        for more, steps in middle:
            bits, sums = (
                (bits[:, None] | more).reshape(-1, bits.shape[1]),
                np.add.outer(sums, steps).ravel(),
            )
        left, right = np.nonzero((two_m - sums).astype(np.int16)[:, None] == own.astype(np.int16))
        return bits[left] | last[right]

    def are_spread(self, space: np.ndarray, vectors: np.ndarray) -> bool:
        """Whether some root has two electrons and two holes in a d or f subshell."""
        leading = self.of(space[np.abs(vectors).argmax(axis=1)])
        return bool(np.any((self.sizes >= 10) & (leading >= 2) & (leading <= self.sizes - 2)))
