"""One sum of Epstein-Nesbet PT2 at one threshold: its parts, their ranks, and its progress.

The outside space is split by the occupations of a few spinors, and the kernel sums part by part.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.special

from ...lib.job import Job
from ...lib.native import kernel
from ...lib.progress import ProgressLog
from .. import thresholds
from ..expansion import Expansion, time_reverse
from ..hamiltonian import CIHamiltonian
from ..selection.candidates import magnitudes
from ..settings import Screening
from ..spaces.full import FullSpace
from ..spaces.space import occupations
from ..states import BlockStates

# The size aimed at for a part, so that its table and its sums stay in the cache.
_PART_TERMS = 5e4
# A pass over one class has few terms for each look at a determinant, and each further part means
# more looks. So its parts are large, unless that would leave some of many threads without any.
_CLASS_PART_TERMS, _FEW_THREADS = 4e6, 8
_MOST_INNER = 16
# Enough parts to estimate a variance from, and few enough for the sorted lists.
_SAMPLED_INNER = 4, 10
_BATCH_TERMS = 3e8  # per thread, between two looks at the clock
# So many of the heaviest parts per rank go, one by one, to the rank with the least work.
_GREEDY = 32
# A finished part is marked in its table with a number that tells which kind of sum it belongs to,
# so that a checkpoint of another kind is never continued. Lower numbers were used by releases that
# split the outside space in other ways.
EXACT, SMALL_TERMS, ONE_CLASS = 4, 5, 6

Saver = Callable[[np.ndarray], None]


def _inner_spinors(
    full: FullSpace, space: np.ndarray, terms: float, parts: float, paired: bool, sampled: bool
) -> np.ndarray:
    """The spinors whose occupation varies most, as many as give about so many ``parts``."""
    n, nelec = full.nspinor, full.nelec
    inside = occupations(space[:: len(space) // 5000 + 1], n).mean(axis=0)
    if paired:
        inside = np.repeat((inside[0::2] + inside[1::2]) / 2, 2)
    moved = min(2, nelec, n - nelec)
    outside = inside * (1 - moved / max(nelec, 1)) + (1 - inside) * moved / max(n - nelec, 1)
    entropy = (scipy.special.entr(outside) + scipy.special.entr(1 - outside)) / np.log(2)
    order = np.argsort(-entropy.round(9), kind='stable')
    wanted = np.log2(max(parts, 1))
    count = np.searchsorted(np.cumsum(entropy[order]), wanted) + (wanted > 0)
    # Each pair of holes is visited once per subset of the empty inner spinors that it can fill.
    empty = np.cumsum(1 - inside[order])
    per_pair = terms / len(space) / max(nelec * (nelec - 1) / 2, 1)
    affordable = np.searchsorted(empty * (1 + empty) / 2, max(per_pair, 10))
    count = min(count, max(affordable, 6))
    if sampled:
        count = np.clip(count, *_SAMPLED_INNER)
    count = min(count, _MOST_INNER, n)
    return order[: count + (count % 2 if paired else 0)]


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


class Sources:
    """The roots of a block as the kernel takes them."""

    def __init__(self, hamiltonian: CIHamiltonian, states: BlockStates, job: Job) -> None:
        self.hamiltonian, self.states, self.job, full = hamiltonian, states, job, hamiltonian.full
        self.weights = magnitudes(full, states, job.team, largest=True)
        self.mirrored = full.mirrored(states.block)
        self.vectors = states.vectors[None]
        if full.has_doublets(states.block):
            # Time reversal maps each part onto its mirror image, so we visit one of each pair and
            # sum over both Kramers partners.
            partners = time_reverse(job.workers, Expansion(states.space, states.vectors))
            self.vectors = np.stack([states.vectors, partners.vectors])
        self.native, self.energies = hamiltonian.native, states.e_var
        self.averaged = hamiltonian.by_configurations(states, job.workers)
        if self.averaged:
            self._treat_configurations_alike()
        self._estimates: dict[Screening, float] = {}

    def _treat_configurations_alike(self) -> None:
        """Give all determinants of a configuration the same screening and the same denominator.

        H_II becomes the mean of its configuration. To match, a root's energy becomes the mean of
        its leading configurations less its correlation energy; docs/method.md has the formula.
        """
        states, table = self.states, self.hamiltonian.configurations
        keys = table.keys(states.space)
        _, first, number = np.unique(keys, return_index=True, return_inverse=True)
        shares = np.array([np.bincount(number, row) for row in np.abs(states.vectors) ** 2])
        samples = states.space[first]
        sizes = self.hamiltonian.configuration_sizes(samples, np.bincount(number))
        self.native = self.hamiltonian.averaged(self.job.team, samples[shares[0].argmax()])
        means = self.native.diagonal(self.job.team, samples)
        self.energies = 2 * (shares**2 @ means) / (shares**2).sum(axis=1) - shares @ means
        self.weights = np.sqrt(shares.max(axis=0) / sizes)[number]

    def terms(self, screening: Screening) -> float:
        """About how many pass a screening."""
        if screening not in self._estimates:
            self._estimates[screening] = self.native.estimate_terms(
                self.job.team, self.states.space, self.weights, screening
            )
        return self._estimates[screening]

    def default_screening(self) -> Screening:
        small = self.hamiltonian.has_many_small_terms()
        by_determinant = thresholds.TIGHT_SCREENING if small else thresholds.USUAL_SCREENING
        share, loosest = thresholds.CONFIGURATION_SCREENING if self.averaged else by_determinant
        if small and not self.averaged:
            loosest /= max(self.hamiltonian.full.nelec / thresholds.FEW_ELECTRONS, 1)
        return Screening(min(share * self.states.cmin, loosest), by_energy=True)

    def least_correction(self) -> float:
        """A low guess at the size of a root's PT2, from the determinants just inside the space.

        In atoms and molecules it is 0.3 to 1.2 of the energy that those below 8 cmin have brought.
        """
        states, step = self.states, len(self.weights) // 2000 + 1
        gaps = np.abs(self.native.diagonal(self.job.team, states.space[::step]) - self.energies[0])
        squares = np.mean(np.abs(states.vectors[:, ::step]) ** 2, axis=0)
        return float(0.4 * step * np.sum((squares * gaps)[self.weights[::step] < 8 * states.cmin]))

    def inner(self, screening: Screening, classes: int = 1, alone: bool = False) -> np.ndarray:
        """The spinors that split the outside space; ``alone``, for a single one of the classes."""
        terms = self.terms(screening) / classes
        full, space = self.hamiltonian.full, self.states.space
        parts = terms / _PART_TERMS
        if alone:
            threads = sum(self.job.workers.gather(self.job.team.threads))
            parts = min(parts, terms / _CLASS_PART_TERMS * max(threads / _FEW_THREADS, 1))
        return _inner_spinors(full, space, terms, parts, self.mirrored, classes > 1)


class PartSums:
    """A *table* has a row for each part: nonzero once done, the corrections, the top amplitudes.

    With ``squares``, the sums of the squared corrections of single determinants follow.
    """

    def __init__(
        self,
        sources: Sources,
        screening: Screening,
        inner: np.ndarray,
        classes: int = 1,
        share: float = 1,
        squares: bool = False,
    ) -> None:
        """It may take that ``share`` of the free memory."""
        hamiltonian, states, job = sources.hamiltonian, sources.states, sources.job
        self.job, self.partners, self.nroot = job, *sources.vectors.shape[:2]
        real, terms = hamiltonian.full.labels.real, sources.terms(screening)
        self.native = (kernel.PerturbationReal if real else kernel.PerturbationComplex)(
            job.team, sources.native, states.space, np.concatenate(sources.vectors).T,
            sources.weights, np.tile(sources.energies, self.partners), screening, terms, inner,
            sources.mirrored, 0.9 * share * job.workers.free_bytes(), classes,
        )  # fmt: skip
        self.work = self.native.work()
        self.shape = len(self.work), 1 + (2 + squares) * self.nroot
        self.threads = sum(job.workers.gather(job.team.threads))
        self.batch = self.work.sum() * _BATCH_TERMS * self.threads * classes / max(terms, 1)
        job.log.debug(
            'PT2: about %.2g terms above %.1e, in %d parts',
            terms,
            screening.threshold,
            len(self.work),
        )

    def fill(
        self, table: np.ndarray, mark: int, save: Callable[[], None], own_class: int = 0
    ) -> int:
        """Sum the parts that are not yet done, and return the terms that this rank has met."""
        job, parts, count = self.job, np.flatnonzero(table[:, 0] == 0), 0
        total = self.work[parts].sum()
        # Batches take every k-th part, so that each holds heavy and light ones and they are alike.
        fewest = 8 * self.threads
        batches = int(np.clip(total / max(self.batch, 1e-300), 1, max(1, len(parts) // fewest)))
        progress, done = ProgressLog(job.log, 'PT2'), 0.0
        for number in range(batches):
            batch = parts[number::batches]
            mine = batch[owners(self.work[batch], job.workers.ranks) == job.workers.rank]
            corrections, amplitudes, terms, squares = self.native.run(job.team, mine, own_class)
            by_partner, rows = (len(mine), self.partners, self.nroot), np.zeros(self.shape)
            columns = [
                np.full((len(mine), 1), mark),
                corrections.reshape(by_partner).mean(axis=1),
                amplitudes.reshape(by_partner).max(axis=1),
                squares.reshape(by_partner).mean(axis=1),  # that of a mean is no larger
            ]
            rows[mine] = np.hstack(columns)[:, : self.shape[1]]
            table += job.workers.sum(rows)
            count, done = count + int(terms.sum()), done + self.work[batch].sum()
            if number + 1 < batches and progress(done / total):
                save()
        return count


class Tables:
    """The tables of one PT2, one after another, as a checkpoint holds them."""

    def __init__(self, stored: np.ndarray | None, mark: int, save: Saver, job: Job) -> None:
        fits = stored is not None and len(stored) == 1 and np.isin(stored[0, :, 0], (0, mark)).all()
        self._stored = stored[0] if fits and stored is not None else np.zeros((0, 0))
        self._mark, self._save, self._job = mark, save, job
        self.done: list[np.ndarray] = []

    def summed(self, sums: PartSums, own_class: int = 0) -> np.ndarray:
        """The corrections by part and root."""
        start = sum(map(len, self.done))
        table = self._stored[start : start + sums.shape[0]].copy()
        if table.shape != sums.shape or (self._mark == EXACT and len(self._stored) != len(table)):
            table = np.zeros(sums.shape)
        self.done.append(table)
        terms = sums.fill(
            table, self._mark, lambda: self._save(np.vstack(self.done)[None]), own_class
        )
        self._job.counts['pt2 terms'] += terms
        return table[:, 1 : 1 + sums.nroot]
