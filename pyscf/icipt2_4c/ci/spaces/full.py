"""The full CI space of some electrons in labelled spinors, and its split by symmetry."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ...lib.job import Job
from ...lib.native import kernel
from ...symmetry.blocks import Block, SpinorLabels
from ..states import BlockStates, Channel, Request
from . import functions
from .space import Census


def check_counts(nelec: int, nspinor: int) -> None:
    if nspinor > kernel.MAX_SPINORS:
        raise ValueError(
            f'{nspinor} active spinors are past the limit of {kernel.MAX_SPINORS}; lower ncas'
        )
    if not 0 <= nelec <= nspinor:
        raise ValueError(
            f'{nelec} active electrons do not fit into {nspinor} active spinors; nelecas must lie '
            'between 0 and ncas'
        )


class FullSpace:
    """All determinants of ``nelec`` electrons, counted but not listed. It needs no integrals.

    A Hamiltonian over orbitals comes with ``projection``, the 2 M_S to solve for. If it is the same
    for both spins and real, which its labels state as time reversal, the states have a sharp S.
    This class knows the labels alone; ci/atomic/space.py adds J.
    """

    # Whether orbitals can be local, so that bonds break and spins couple weakly.
    has_bonds = True

    def __init__(self, labels: SpinorLabels, nelec: int, projection: int | None = None) -> None:
        self.labels, self.nspinor = labels, len(labels)
        self.nelec, self.projection = nelec, projection
        check_counts(nelec, self.nspinor)
        self.spin_adapted = projection is not None and labels.time_reversal
        self.census = Census(labels, nelec)

    @property
    def has_omega(self) -> bool:
        """Whether the blocks are those of a conserved Omega, as in a linear molecule."""
        labels = self.labels
        return self.projection is None and not labels.modulus and bool(labels.additive.any())

    def adaptation(self, block: Block) -> type[functions.Determinants]:
        """The kind of symmetry functions over which a block is diagonalised."""
        if self.spin_adapted:
            return functions.SpinEigenfunctions
        if not self.labels.time_reversal or self.labels.conjugate(block) != block:
            return functions.Determinants
        return functions.KramersDoublets if self.nelec % 2 else functions.TimeEven

    def functions(
        self, team: kernel.Team, channel: Channel, space: np.ndarray
    ) -> functions.Determinants:
        return self.adaptation(channel.block)(team, space, self.labels.dtype, channel.sector)

    def mirrored(self, block: Block) -> bool:
        """Whether time reversal keeps the block."""
        return self.labels.time_reversal and self.labels.conjugate(block) == block

    def has_doublets(self, block: Block) -> bool:
        """Whether both states of each Kramers doublet lie in this one block."""
        return self.nelec % 2 == 1 and self.mirrored(block)

    def degeneracy(self, block: Block) -> int:
        """How many states a root stands for by time reversal."""
        if self.projection is not None or not self.labels.time_reversal:
            return 1
        return 1 if self.mirrored(block) and self.nelec % 2 == 0 else 2

    def _sectors(self, block: Block) -> tuple[int, ...]:
        if self.projection is not None:
            highest = min(self.nelec, self.nspinor - self.nelec)
            spins = tuple(range(abs(self.projection), highest + 1, 2))
            spins = spins if self.spin_adapted else (0,)
            return spins if block.additive == self.projection else ()
        if self.labels.time_reversal and self.labels.conjugate(block) > block:
            return ()
        if self.adaptation(block) is functions.TimeEven:
            return (1, -1) if self.labels.real else (1,)
        return (0,)

    def dimension(self, channel: Channel) -> float:
        """The number of roots that a channel has."""
        block, sector = channel
        sizes = self.census.sizes
        if sector not in self._sectors(block):
            return 0
        if self.spin_adapted:
            return sizes.get(Block(sector, block.bits), 0) - sizes.get(
                Block(sector + 2, block.bits), 0
            )
        size = sizes.get(block, 0)
        if self.adaptation(block) is functions.KramersDoublets:
            return size / 2
        if self.adaptation(block) is functions.TimeEven and self.labels.real:
            closed = math.comb(self.nspinor // 2, self.nelec // 2) if block == (0, 0) else 0
            return (size + sector * closed) / 2
        return size

    def channels(self) -> tuple[Channel, ...]:
        """Enough channels to hold every state or a degenerate partner of it."""
        channels = (Channel(b, sector) for b in self.census.sizes for sector in self._sectors(b))
        return tuple(channel for channel in channels if self.dimension(channel) > 0)

    def count_states(self, request: Request) -> float:
        """How many states there are of the kind asked for."""
        return sum(
            self.dimension(c) * (self.degeneracy(c.block) if request.partners else 1)
            for c in request.channels
        )

    def states_of_a_root(self, channels: Iterable[Channel]) -> int:
        """How many states a low root of these channels stands for, at the least."""
        return min(self.degeneracy(channel.block) for channel in channels)

    def lowest_levels(self, count: int) -> Request | None:
        """The request for one state of each of the lowest levels, if levels are told by labels."""
        return None

    def named_levels(self, label: str, count: int) -> Request | None:
        """The request for levels such as '2P3/2', if the label is such a name."""
        return None

    def resolve_j(
        self, states: BlockStates, job: Job, rotate: bool = True
    ) -> tuple[BlockStates, bool]:
        """The roots with J, if that is conserved, and whether an unsolved root mixes with one."""
        return states, False
