"""The full space of an atom with whole shells, where J is conserved as well as the labels."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy.optimize

from ...lib.job import Job
from ...lib.native import kernel
from ...symmetry.angular import total_momentum
from ...symmetry.blocks import Block
from ...symmetry.names import TERM_LETTERS
from ...symmetry.spinors import Spinors, by_kappa
from .. import thresholds
from ..roots.quantum_numbers import unmix
from ..spaces.full import FullSpace
from ..states import BlockStates, Channel, Request, Root

_LEVEL_NAME = re.compile(rf'(?:J=|\d+[{TERM_LETTERS}])(\d+)(/2)?')


def _two_j(square: np.ndarray) -> np.ndarray:
    return np.sqrt(1 + 4 * np.maximum(square, 0)) - 1


def _lowering_times_raising(raising: np.ndarray, states: BlockStates, job: Job) -> np.ndarray:
    """J- J+ over the roots."""
    columns, workers = np.ascontiguousarray(states.vectors.T), job.workers
    own = kernel.image_overlaps(job.team, states.space, columns, raising, workers.free_bytes() / 2)
    return workers.sum(np.ascontiguousarray(own.real))


class AtomicSpace(FullSpace):
    """``raising`` is the real matrix of J+. Each of the ``mixing_sets`` lists the spinors of one
    kappa, by m_j and shell. ``expected`` has a determinant of each configuration that is known to
    hold low levels, the likeliest first."""

    has_bonds = False
    expected: np.ndarray | None = None

    def __init__(
        self,
        spinors: Spinors,
        nelec: int,
        by_configurations: bool = False,
        expected: np.ndarray | None = None,
    ) -> None:
        super().__init__(spinors.labels, nelec)
        self.by_configurations, self.expected = by_configurations, expected
        shells, (jx, jy, _) = spinors.shells, total_momentum(spinors)
        assert shells
        self.raising = (jx + 1j * jy).real
        self.mixing_sets = by_kappa(shells.kappa, shells.shell, self.labels.additive)

    def mixing_sets_by_l(self) -> dict[int, list[np.ndarray]]:
        """For each l, those of j = l - 1/2 and j = l + 1/2, as far as there are any."""
        by_l: dict[int, list[np.ndarray]] = {}
        for table in sorted(self.mixing_sets, key=len):
            l = len(table) // 2
            by_l.setdefault(l - (l % 2 != self.labels.bits[table[0, 0]]), []).append(table)
        return by_l

    def subshells(self, energies: np.ndarray) -> list[np.ndarray]:
        """The spinors of each nl: shells of j = l - 1/2 and l + 1/2, paired by their energies."""
        found = []
        for tables in self.mixing_sets_by_l().values():
            groups = [[shell] for table in tables for shell in table.T]
            if len(tables) == 2:
                distances = np.abs(np.subtract.outer(*(energies[table[0]] for table in tables)))
                for a, b in zip(*scipy.optimize.linear_sum_assignment(distances**2), strict=True):
                    groups[a].append(groups[tables[0].shape[1] + b].pop())
            found += [np.concatenate(group) for group in groups if group]
        return found

    def channels(self) -> tuple[Channel, ...]:
        """The channels of the lowest Omega, which hold one state of every level."""
        return tuple(c for c in super().channels() if c.block.additive == self.nelec % 2)

    def count_states(self, request: Request) -> float:
        sizes = self.census.sizes
        if request.partners:
            return sum(sizes.values())
        if request.two_j is None:
            return super().count_states(request)
        blocks = {channel.block for channel in request.channels}
        return sum(sizes[b] - sizes.get(Block(b.additive + 2, b.bits), 0) for b in blocks)

    def states_of_a_root(self, channels: Iterable[Channel]) -> int:
        return thresholds.STATES_OF_A_LEVEL

    def lowest_levels(self, count: int) -> Request:
        return Request(self.channels(), count, partners=False)

    def named_levels(self, label: str, count: int) -> Request | None:
        if not (isinstance(label, str) and (match := _LEVEL_NAME.fullmatch(label))):
            return None
        two_j = int(match[1]) * (1 if match[2] else 2)
        if (two_j - self.nelec) % 2:
            raise ValueError(f'{self.nelec} electrons have no level {label!r}')
        sectors = (1, -1) if two_j == 0 else (0,)
        channels = (Channel(Block(two_j, bits), s) for bits in (0, 1) for s in sectors)
        return Request(tuple(c for c in channels if self.dimension(c)), count, False, two_j)

    def resolve_j(
        self, states: BlockStates, job: Job, rotate: bool = True
    ) -> tuple[BlockStates, bool]:
        """Without ``rotate`` the roots stay as they are, and each gets the nearest J."""
        two_m = states.block.additive

        def nearest(values: np.ndarray) -> np.ndarray:
            return two_m + 2 * np.rint((_two_j(values) - two_m) / 2).astype(int)

        with job.stage('diagonalization'):
            squares = _lowering_times_raising(self.raising, states, job)
            squares += two_m * (two_m + 2) / 4 * np.eye(len(states.roots))
        vectors, roots, mixed = [], [], False
        for sector in dict.fromkeys(states.sectors.tolist()):
            members = np.flatnonzero(states.sectors == sector)
            square, energies = squares[np.ix_(members, members)], states.e_var[members]
            basis, values = np.eye(len(members)), square.diagonal()
            if rotate:
                basis, energies, values = unmix(energies, square, nearest)
            two_j = nearest(values)
            mixed |= bool(np.abs(_two_j(values) - two_j).max() > thresholds.SHARP_J)
            order = np.argsort(energies, kind='stable')
            vectors.append(basis[:, order].T @ states.vectors[members])
            roots += [
                Root(sector, float(energies[k]), int(two_j[k]) + 1, int(two_j[k])) for k in order
            ]
        return replace(states, vectors=np.vstack(vectors), roots=tuple(roots)), mixed
