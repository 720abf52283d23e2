"""Which roots are degenerate by symmetry, and what their level is called.

Both come from quantum numbers and symmetry operations, since levels can lie closer than the error
of the selection. atomic.py and molecular.py each implement ``Grouping``.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ..ci.atomic.terms import Composition
from ..ci.states import BlockStates, Root
from .wavefunction import Wavefunction

Member = tuple[BlockStates, int]  # a block and the index of a root in it


def root_of(member: Member) -> Root:
    return member[0].roots[member[1]]


class Grouping(Protocol):
    def groups(self, members: Sequence[Member]) -> list[list[Member]]:
        """The roots of each level."""

    def label(self, group: Sequence[Member]) -> str: ...

    def states(self, group: Sequence[Member]) -> list[Wavefunction]:
        """All states of a level: each root, followed by the partners that derive from it."""

    def composition(self, group: Sequence[Member]) -> Composition | None:
        """The level's configuration and LS terms, where there are such."""

    def shared(self, group: Sequence[Member], origin: Sequence[Member]) -> str:
        """The most that two levels are known to have in common: a key of extrapolation.UNSHARED."""

    def subshell_names(self) -> tuple[str, ...]:
        """In the order of a composition's electrons."""
