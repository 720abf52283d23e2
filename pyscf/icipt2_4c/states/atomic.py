"""An atom's levels: told by J and parity, named by their LS term, and completed by J+ and J-."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

from ..ci.active_space import ActiveSpace, SpinorActiveSpace
from ..ci.atomic.space import AtomicSpace
from ..ci.atomic.terms import Composition, Terms
from ..lib.parallel.workers import Workers
from .manifolds import Member
from .wavefunction import Wavefunction, of_root, reversed_in_time, stepped


def rotated_names(names: Sequence[str], rotation: np.ndarray) -> tuple[str, ...]:
    """Each natural spinor is named after the one that it has most of."""
    sources = linear_sum_assignment(np.abs(rotation.T) ** 2, maximize=True)[1]
    return tuple(names[k] for k in sources)


class AtomicLevels:
    """The roots of one level lie in several blocks, and the first stands for all."""

    def __init__(
        self, active_space: ActiveSpace, full: AtomicSpace, rotation: np.ndarray, workers: Workers
    ) -> None:
        assert isinstance(active_space, SpinorActiveSpace)
        self._names, self._full, self._workers = active_space.names, full, workers
        if full.by_configurations:
            self._names = rotated_names(self._names, rotation)
        sparse = csr_array(rotation)  # the spinors mix only within one kappa and m_j
        momenta = [
            [sparse.conj().T @ component @ sparse for component in momentum]
            for momentum in active_space.momenta()
        ]
        self._terms = Terms(full, np.array(momenta))
        self._composition = functools.cache(self._terms.of)
        self._multiplet = functools.cache(self._every_projection)

    def groups(self, members: Sequence[Member]) -> list[list[Member]]:
        """The k-th root of a J and parity is the same level in every Omega block."""
        levels: dict[tuple[int, int, int], list[Member]] = {}
        for states, k in members:
            root = states.roots[k]
            below = sum(r.two_j == root.two_j and r.sector == root.sector for r in states.roots[:k])
            levels.setdefault((root.two_j, states.block.bits, below), []).append((states, k))
        return list(levels.values())

    def label(self, group: Sequence[Member]) -> str:
        return self.composition(group).label

    def composition(self, group: Sequence[Member]) -> Composition:
        return self._composition(*group[0])

    def shared(self, group: Sequence[Member], origin: Sequence[Member]) -> str:
        first, second = self.composition(group), self.composition(origin)
        if not np.array_equal(first.electrons, second.electrons):
            return 'nothing'
        names = [each.terms[0][0] for each in (first, second) if each.label[0] != 'J']
        return 'term' if len(names) == 2 and names[0] == names[1] else 'configuration'

    def subshell_names(self) -> tuple[str, ...]:
        return tuple(self._names[s[0]].rstrip('/0123456789') for s in self._terms.subshells)

    def states(self, group: Sequence[Member]) -> list[Wavefunction]:
        return self._multiplet(group[0])

    def _every_projection(self, member: Member) -> list[Wavefunction]:
        (states, root), workers, raising = member, self._workers, self._full.raising
        two_m, two_j = states.block.additive, states.roots[root].two_j
        found = {two_m: of_root(self._full.nspinor, states, root)}
        for higher in range(two_m + 2, two_j + 1, 2):
            found[higher] = stepped(workers, raising, found[higher - 2])
        for lower in range(two_m - 2, -1, -2):
            found[lower] = stepped(workers, raising.T, found[lower + 2])
        return [
            state
            for projection, upper in found.items()
            for state in ([upper, reversed_in_time(workers, upper)] if projection else [upper])
        ]
