"""How MPI ranks divide the steps as long as a space: sorting, pruning and iCI's vectors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lib.native import kernel
from ...lib.parallel.workers import Workers
from ..states import BlockStates

_SHORTEST = 2000  # determinants for each rank; with fewer, the messages cost more than the work


class RankRange:
    """This rank's range of Kramers-pair configurations, which holds its part of a sorted ``space``.

    No symmetry function reaches beyond a configuration, so a rank can treat its range of any
    sorted space as a space of its own. If that does not pay, each rank takes all.
    """

    def __init__(self, workers: Workers, space: np.ndarray) -> None:
        self.team, self._workers = workers.team, workers
        self._limits: np.ndarray | None = None
        if workers.ranks > 1 and len(space) >= _SHORTEST * workers.ranks:
            limits = space[len(space) * np.arange(1, workers.ranks) // workers.ranks]
            if np.diff(kernel.configuration_starts(space, limits), prepend=0).all():
                self._limits = limits

    def span(self, space: np.ndarray) -> slice:
        """Where the range lies in a sorted space."""
        if (starts := self.starts(space)) is None:
            return slice(0, len(space))
        ends = [0, *starts, len(space)]
        return slice(*ends[self._workers.rank : self._workers.rank + 2])

    def of(self, space: np.ndarray) -> np.ndarray:
        return space if self._limits is None else space[self.span(space)]

    def of_states(self, states: BlockStates) -> BlockStates:
        span = self.span(states.space)
        return replace(states, space=states.space[span], vectors=states.vectors[:, span])

    def starts(self, space: np.ndarray) -> np.ndarray | None:
        """Where the ranges after the first begin in a sorted space; None if each rank takes all."""
        return None if self._limits is None else kernel.configuration_starts(space, self._limits)

    def received(self, own: np.ndarray) -> list[np.ndarray]:
        """The determinants in this range, out of those that each rank has found."""
        if self._workers.ranks == 1:
            return [own]
        own = kernel.unite(self.team, [own], False)
        if (starts := self.starts(own)) is None:
            return self._workers.gather(own)
        return self._workers.exchange(np.split(own, starts))

    def sum(self, array: np.ndarray) -> np.ndarray:
        """Over all ranges."""
        return array if self._limits is None else self._workers.sum(np.ascontiguousarray(array))

    def count_common(self, first: np.ndarray, second: np.ndarray) -> int:
        """The determinants that two sorted spaces have in common."""
        return int(
            self.sum(np.array([kernel.locate(self.team, *map(self.of, (first, second)))[1]]))[0]
        )

    def whole_vectors(self, rows: np.ndarray) -> np.ndarray:
        """The rows over all ranges, from each rank's over its own."""
        return rows if self._limits is None else self._workers.concatenate(rows)

    def whole_space(self, space: np.ndarray) -> np.ndarray:
        return self.whole_vectors(space.reshape(1, -1)).reshape(-1, space.shape[1])


class Halo:
    """The coefficients that a rank's share of a matrix acts on, most of which lie in other ranges.

    ``held`` are their places in the matrix's space, and ``starts`` where the ranks' ranges begin in
    it. ``own`` are the places that this rank's vectors have; all others in its range count as zero.
    """

    def __init__(
        self, workers: Workers, held: np.ndarray, starts: np.ndarray, own: np.ndarray
    ) -> None:
        self._workers, self._size = workers, len(own)
        asking = np.split(held, np.searchsorted(held, starts))
        asked = workers.exchange(asking)
        self._asking, self._asked = ([len(places) for places in side] for side in (asking, asked))
        # For each place from the one before the first to the one after the last, its column or -1.
        before = own[0] - 1
        columns = np.full(own[-1] - before + 2, -1)
        columns[own - before] = np.arange(len(own))
        self._columns = columns.take(np.concatenate(asked) - before, mode='clip')

    def fetch(self, rows: np.ndarray) -> np.ndarray:
        """Vectors over ``held``, from each rank's over its own."""
        asked = kernel.take(self._workers.team, rows, self._columns)
        return self._workers.deal(asked, self._asked, self._asking)

    def add_up(self, rows: np.ndarray) -> np.ndarray:
        """Over this rank's own places, the sum of all ranks' vectors over what they hold."""
        images = self._workers.deal(rows, self._asking, self._asked)
        total, cuts = np.zeros((len(rows), self._size), rows.dtype), np.cumsum(self._asked)[:-1]
        pieces = np.split(images, cuts, axis=1), np.split(self._columns, cuts)
        for piece, columns in zip(*pieces, strict=True):
            kernel.add_at(self._workers.team, piece, columns, total)
        return total
