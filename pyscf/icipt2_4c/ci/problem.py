"""A Hamiltonian with its electron count, handed to the kernel, and the settings to solve it."""

from __future__ import annotations

import contextlib
import copy
import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from pyscf.lib import logger

from ..integrals.hamiltonian import Hamiltonian
from ..native import kernel
from ..symmetry.blocks import Block, SpinorLabels
from . import functions
from .settings import Settings
from .space import Census
from .states import Channel
from .workers import Workers


@dataclass
class Tally:
    """Wall seconds by stage, and counts of the work done."""

    seconds: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(
            ('integrals', 'selection', 'diagonalization', 'pt2'), 0.0
        )
    )
    counts: Counter[str] = field(default_factory=Counter)

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] += time.perf_counter() - start


@dataclass(frozen=True, eq=False)
class Atom:
    """What spherical symmetry adds to the labels."""

    raising: np.ndarray  # the real matrix of J+
    families: tuple[np.ndarray, ...]  # for each kappa, the spinors by m_j and shell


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


class Problem:
    """Everything that the stages of the CI share.

    A spin-free Hamiltonian comes with ``projection``, the 2 M_S to solve for.
    """

    hamiltonian: Hamiltonian
    native: kernel.HamiltonianReal | kernel.HamiltonianComplex

    def __init__(
        self,
        labels: SpinorLabels,
        nelec: int,
        settings: Settings,
        workers: Workers,
        log: logger.Logger,
        projection: int | None = None,
        atom: Atom | None = None,
    ) -> None:
        self.labels, self.nspinor = labels, len(labels)
        self.nelec, self.settings, self.projection, self.atom = nelec, settings, projection, atom
        self.workers, self.team, self.log = workers, workers.team, log
        self.tally = Tally()
        check_counts(nelec, self.nspinor)
        self.census = Census(self.labels, nelec)

    def with_hamiltonian(self, hamiltonian: Hamiltonian) -> Problem:
        """The problem with integrals, which counting its states and channels does not need."""
        classes = np.zeros(self.nspinor, int)
        for number, members in enumerate(self.labels.classes().values()):
            classes[members] = number
        native = kernel.HamiltonianReal if self.labels.real else kernel.HamiltonianComplex
        problem = copy.copy(self)
        problem.hamiltonian = hamiltonian
        problem.native = native(self.team, hamiltonian.h1e, hamiltonian.eri, classes)
        return problem

    def with_settings(self, settings: Settings) -> Problem:
        problem = copy.copy(self)
        problem.settings = settings
        return problem

    def adaptation(self, block: Block) -> type[functions.Determinants]:
        if self.projection is not None:
            return functions.SpinEigenfunctions
        if not self.labels.time_reversal or self.labels.conjugate(block) != block:
            return functions.Determinants
        return functions.KramersDoublets if self.nelec % 2 else functions.TimeEven

    def functions(self, channel: Channel, space: np.ndarray) -> functions.Determinants:
        return self.adaptation(channel.block)(self.team, space, self.labels.dtype, channel.sector)

    def mirrored(self, block: Block) -> bool:
        """Whether time reversal keeps the block."""
        return self.labels.time_reversal and self.labels.conjugate(block) == block

    def degeneracy(self, block: Block) -> int:
        """How many states a root stands for by time reversal."""
        if self.projection is not None or not self.labels.time_reversal:
            return 1
        return 1 if self.mirrored(block) and self.nelec % 2 == 0 else 2

    def _sectors(self, block: Block) -> tuple[int, ...]:
        if self.projection is not None:
            highest = min(self.nelec, self.nspinor - self.nelec)
            spins = tuple(range(abs(self.projection), highest + 1, 2))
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
        if self.projection is not None:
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
        """Those that hold every state or its partner; in an atom, the lowest Omega has every J."""
        blocks = [b for b in self.census.sizes if not self.atom or b.additive == self.nelec % 2]
        channels = (Channel(block, sector) for block in blocks for sector in self._sectors(block))
        return tuple(channel for channel in channels if self.dimension(channel) > 0)
