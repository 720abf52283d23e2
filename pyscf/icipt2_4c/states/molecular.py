"""A molecule's levels: told by symmetry operations, and named by their irreps."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import scipy.sparse.csgraph

from ..ci import thresholds
from ..ci.active_space import ActiveSpace, SpinorActiveSpace
from ..ci.expansion import (
    Expansion,
    apply_one_body,
    leading,
    rotated_overlaps,
    solved,
    time_reverse,
)
from ..ci.spaces.space import transfer
from ..ci.states import Channel
from ..lib.parallel.workers import Workers
from ..symmetry.angular import spin_over
from .manifolds import Member, root_of
from .wavefunction import Wavefunction, of_root, reversed_in_time

_SAME_ENERGY = 1e-8  # Hartree; all that there is to go by without a geometry
_LINEAR = 'Coov', 'Dooh'
# The summed |<a|S|b>|^2 of neighbours in a spin multiplet is 1/2 or more, and zero between terms.
_SPIN_STEP = 0.4


def _leading_part(member: Member) -> Expansion:
    return leading(solved(*member), 0.95, thresholds.SPIN_DETERMINANTS)


class MolecularLevels:
    def __init__(self, active_space: ActiveSpace, rotation: np.ndarray, workers: Workers) -> None:
        self._space, self._rotation, self._workers = active_space, rotation, workers
        self._kramers_partners = functools.cache(self._with_partner)
        self._spin_images = functools.cache(self._turn_spin)

    def groups(self, members: Sequence[Member]) -> list[list[Member]]:
        if not isinstance(self._space, SpinorActiveSpace):
            return _by_energy(members)
        rotation, hidden = self._rotation, self._space.spinors.hidden_operations
        operations = [rotation.conj().T @ operation @ rotation for operation in hidden]
        return _by_operations(self._workers, members, operations)

    def label(self, group: Sequence[Member]) -> str:
        separator = ',' if self._space.groupname in (*_LINEAR, 'unknown') else '+'
        channels = (Channel(member[0].block, root_of(member).sector) for member in group)
        return separator.join(sorted(set(map(self._space.label, channels))))

    def composition(self, group: Sequence[Member]) -> None:
        return None

    def shared(self, group: Sequence[Member], origin: Sequence[Member]) -> str:
        """Two levels of a linear molecule are one term if the spin leads from one to the other."""
        if not isinstance(self._space, SpinorActiveSpace) or self._space.groupname not in _LINEAR:
            return 'unknown'
        part, weight = _leading_part(group[0]), 0.0
        for image in self._spin_images(origin[0]):
            within = transfer(self._workers.team, image.vectors, image.space, part.space)
            weight += abs(np.vdot(part.vectors, within)) ** 2
        return 'molecular term' if weight > _SPIN_STEP else 'unknown'

    def _turn_spin(self, member: Member) -> list[Expansion]:
        """S_x, S_y and S_z on a root, and on its partner under time reversal if it has one."""
        assert isinstance(self._space, SpinorActiveSpace)
        spin = spin_over(self._space.mean_field.system, self._space.spinors.active @ self._rotation)
        part = _leading_part(member)
        parts = [part, time_reverse(self._workers, part)][: root_of(member).degeneracy]
        return [apply_one_body(self._workers, matrix, each) for matrix in spin for each in parts]

    def subshell_names(self) -> tuple[str, ...]:
        return ()

    def states(self, group: Sequence[Member]) -> list[Wavefunction]:
        return [state for member in group for state in self._kramers_partners(member)]

    def _with_partner(self, member: Member) -> list[Wavefunction]:
        first = of_root(len(self._rotation), *member)
        return [first, reversed_in_time(self._workers, first)][: root_of(member).degeneracy]


def _components(members: Sequence[Member], linked: np.ndarray) -> list[list[Member]]:
    count, numbers = scipy.sparse.csgraph.connected_components(linked, directed=False)
    return [
        [m for m, number in zip(members, numbers, strict=True) if number == k] for k in range(count)
    ]


def _by_energy(members: Sequence[Member]) -> list[list[Member]]:
    energies = np.array([root_of(member).e_tot for member in members])
    return _components(members, np.abs(energies[:, None] - energies) < _SAME_ENERGY)


def _by_operations(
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
            part.append(time_reverse(workers, part[0]))
    for operation in operations:
        weights = np.zeros(close.shape)
        for i, j in np.argwhere(close & (close.sum(axis=0) > 1)):
            elements = (rotated_overlaps(operation, bra, parts[j][0]).item() for bra in parts[i])
            weights[i, j] = sum(abs(element) ** 2 for element in elements)
        linked |= weights > np.maximum(0.1 * weights.max(axis=0), 0.02)
    return _components(members, linked)
