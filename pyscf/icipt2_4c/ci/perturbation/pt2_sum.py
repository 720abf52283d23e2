"""One sum of Epstein-Nesbet PT2 at one threshold: its parts, their ranks, and its progress.

The outside space is split by the occupations of a few spinors, and the kernel sums part by part.
Ranks take whole parts, or else divide the sources and send each other the terms of every part.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...lib.native import kernel
from ...lib.progress import ProgressLog
from ..settings import Screening
from .sources import Sources, Split

_BATCH_TERMS = 3e8  # per thread, between two looks at the clock
# So many of the heaviest parts per rank go, one by one, to the rank with the least work.
_GREEDY = 32
# Bytes of terms that a thread lists before the ranks exchange them. They are held about four times.
_LISTED_BYTES, _LISTED_COPIES = 6e7, 4
# A finished part is marked in its table with a number that tells which kind of sum it belongs to
# and how that is split, so that a checkpoint of another is never continued: other threads or ranks
# can split it differently. Lower numbers were used by releases that had other tables.
EXACT, SMALL_TERMS, ONE_CLASS = 7, 8, 9

Saver = Callable[[np.ndarray], None]


def owners(work: np.ndarray, ranks: int) -> np.ndarray:
    """The rank of each part, from their work in descending order.

    A heavy part goes to the rank with the least so far, and the many light ones are dealt in turn.
    """
    chosen, heavy = np.arange(len(work)) % ranks, _GREEDY * ranks * (ranks > 1)
    loads = np.bincount(chosen[heavy:], work[heavy:], ranks).astype(float)
    for part, load in enumerate(work[:heavy]):
        chosen[part] = loads.argmin()
        loads[chosen[part]] += load
    return chosen


class PartSums:
    """A *table* has a row for each part: nonzero once done, the corrections, the top amplitudes.

    With ``squares``, the sums of the squared corrections of single determinants follow.
    """

    def __init__(
        self,
        sources: Sources,
        screening: Screening,
        split: Split,
        share: float = 1,
        squares: bool = False,
    ) -> None:
        """It may take that ``share`` of the free memory."""
        space, job, workers = sources.states.space, sources.job, sources.job.workers
        self.job, self.partners, self.nroot = job, *sources.vectors.shape[:2]
        real, terms = sources.hamiltonian.full.labels.real, sources.terms(screening)
        own, reference, self.split = slice(None), None, split
        if split.divided:
            own = slice(job.team.rank, None, job.team.ranks)
            reference = space[[sources.weights.argmax()]]
        memory = 0.9 * share * workers.free_bytes()
        self.native = (kernel.PerturbationReal if real else kernel.PerturbationComplex)(
            job.team, sources.native, space[own],
            sources.vectors.reshape(-1, len(space))[:, own].T, sources.weights[own],
            np.tile(sources.energies, self.partners), screening, terms, split.inner,
            sources.mirrored, memory, split.classes, reference,
        )  # fmt: skip
        loads = self.native.loads()
        self.work = self.native.plan(job.team, workers.sum(loads) if split.divided else loads)
        self.shape = len(self.work), 1 + (2 + squares) * self.nroot
        self.threads = sum(workers.gather(job.team.threads))
        self.terms = self.work * max(terms, 1) / split.classes / max(self.work.sum(), 1e-300)
        if split.divided:
            room = min(_LISTED_BYTES * job.team.threads, workers.free_bytes() / _LISTED_COPIES)
            self._most_listed = min(workers.gather(room)) * workers.ranks / sources.term_bytes
        job.log.debug(
            'PT2: about %.2g terms above %.1e, in %d parts',
            terms,
            screening.threshold,
            len(self.work),
        )

    def _rows(self, outcome: tuple[np.ndarray, ...]) -> np.ndarray:
        """The kernel's sums as rows of the table, without the mark."""
        corrections, amplitudes, terms, squares = outcome
        self.job.counts['pt2 terms'] += int(terms.sum())
        by_partner = len(terms), self.partners, self.nroot
        columns = [
            corrections.reshape(by_partner).mean(axis=1),
            amplitudes.reshape(by_partner).max(axis=1),
            squares.reshape(by_partner).mean(axis=1),  # that of a mean is no larger
        ]
        return np.hstack(columns)[:, : self.shape[1] - 1]

    def _by_parts(self, parts: np.ndarray, own_class: int) -> np.ndarray:
        workers, rows = self.job.workers, np.zeros((len(parts), self.shape[1] - 1))
        mine = owners(self.work[parts], workers.ranks) == workers.rank
        rows[mine] = self._rows(self.native.run(self.job.team, parts[mine], own_class))
        return workers.sum(rows)

    def _by_sources(self, parts: np.ndarray, own_class: int) -> np.ndarray:
        team, workers = self.job.team, self.job.workers

        def joined(shares: list[np.ndarray]) -> np.ndarray:
            total, amplitudes = np.sum(shares, axis=0), np.s_[:, self.nroot : 2 * self.nroot]
            total[amplitudes] = np.max(shares, axis=0)[amplitudes]
            return total

        def summed(part: int, own_slice: int, slices: int) -> np.ndarray:
            lists = self.native.list_terms(team, part, own_class, own_slice, slices)
            return self._rows(self.native.sum_terms(team, part, workers.exchange(lists)))

        rows = []
        for part in parts.tolist():
            slices = 1 << int(self.terms[part] / self._most_listed).bit_length()
            rows.append(joined([summed(part, k, slices) for k in range(slices)]))
        return joined(workers.gather(np.vstack(rows)))

    def fill(
        self, table: np.ndarray, mark: int, save: Callable[[], None], own_class: int = 0
    ) -> None:
        """Sum the parts that are not yet done, the heaviest first."""
        parts = np.argsort(-self.work, kind='stable')
        parts = parts[table[parts, 0] == 0]
        total, fewest = self.terms[parts].sum(), 1 if self.split.divided else 8 * self.threads
        # Batches take every k-th part, so that each holds heavy and light ones and they are alike.
        batches = int(np.clip(total / _BATCH_TERMS / self.threads, 1, max(1, len(parts) // fewest)))
        progress, done = ProgressLog(self.job.log, 'PT2'), 0.0
        for number in range(min(batches, len(parts))):
            batch = parts[number::batches]
            rows = (self._by_sources if self.split.divided else self._by_parts)(batch, own_class)
            table[batch, 0], table[batch, 1:] = mark, rows
            done += self.terms[batch].sum()
            if number + 1 < batches and progress(done / total):
                save()


class Tables:
    """The tables of one PT2, one after another, as a checkpoint holds them."""

    def __init__(self, stored: np.ndarray | None, kind: int, save: Saver) -> None:
        self._stored = stored[0] if stored is not None and len(stored) == 1 else np.zeros((0, 0))
        self._kind, self._save = kind, save
        self.done: list[np.ndarray] = []

    def _resumed(self, shape: tuple[int, int], mark: int) -> np.ndarray:
        """The next stored table if it is of this sum. Later ones count only if it is finished."""
        table, rest = np.split(self._stored, [shape[0]])
        fits = table.shape == shape and np.isin(table[:, 0], (0, mark)).all()
        self._stored = rest if fits and table[:, 0].all() else rest[:0]
        return table.copy() if fits else np.zeros(shape)

    def summed(self, sums: PartSums, own_class: int = 0) -> np.ndarray:
        """The corrections by part and root."""
        mark = self._kind + 100 * len(sums.split.inner) + 10_000 * (sums.split.classes - 1)
        self.done.append(table := self._resumed(sums.shape, mark))
        sums.fill(table, mark, lambda: self._save(np.vstack(self.done)[None]), own_class)
        return table[:, 1 : 1 + sums.nroot]
