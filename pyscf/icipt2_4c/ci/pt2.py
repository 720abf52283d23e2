"""Epstein-Nesbet PT2 for the roots of a block: the plan, the progress and the sampling.

The outside space is split by the occupations of a few spinors, and the kernel sums part by part.
The parts are disjoint, so a random subset of them gives an unbiased estimate of the whole.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.special

from ..lib.job import Job
from ..lib.native import kernel
from ..lib.progress import Progress
from .channels import FullSpace
from .expansion import Expansion, time_reverse
from .hamiltonian import CIHamiltonian
from .selection import magnitudes
from .settings import PT2Settings
from .space import occupations
from .states import BlockStates

SCREENING = 0.02  # the default threshold on |H_IJ C_J|, in units of cmin
_LOOSEST = 1e-5  # and its upper limit
_FEW_TERMS = 3e6  # below which nothing is screened by default
_PART_TERMS = 1.2e5  # the size aimed at for a part, so that its table stays in the cache
_MOST_INNER = 16
_BATCH_TERMS = 3e8  # per thread, between two looks at the clock
_GREEDY = 32  # parts for each rank that are placed one by one
_SAMPLED_INNER = 12  # at least, so that there are parts to leave out
_CONTROL = 0.3  # the loose threshold of a sampled PT2, in units of cmin
_STRATA = 6
_FIRST_DRAW = 8  # parts from each stratum

Saver = Callable[[np.ndarray], None]


def _inner_spinors(
    full: FullSpace, space: np.ndarray, terms: float, paired: bool, sampled: bool
) -> np.ndarray:
    """The spinors whose occupation varies most, as many as give parts of the size aimed at."""
    n, nelec = full.nspinor, full.nelec
    inside = occupations(space[:: len(space) // 5000 + 1], n).mean(axis=0)
    if paired:
        inside = np.repeat((inside[0::2] + inside[1::2]) / 2, 2)
    moved = min(2, nelec, n - nelec)
    outside = inside * (1 - moved / max(nelec, 1)) + (1 - inside) * moved / max(n - nelec, 1)
    entropy = (scipy.special.entr(outside) + scipy.special.entr(1 - outside)) / np.log(2)
    order = np.argsort(-entropy.round(9), kind='stable')
    wanted = np.log2(max(terms / _PART_TERMS, 1))
    count = np.searchsorted(np.cumsum(entropy[order]), wanted) + (wanted > 0)
    # Each pair of holes is visited once per subset of the empty inner spinors that it can fill.
    empty = np.cumsum(1 - inside[order])
    per_pair = terms / len(space) / max(nelec * (nelec - 1) / 2, 1)
    affordable = np.searchsorted(empty * (1 + empty) / 2, max(per_pair, 10))
    count = max(min(count, max(affordable, 6)), _SAMPLED_INNER * sampled)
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


class _Sum:
    """The corrections, part by part, at one threshold or (for sampling) at a loose one too.

    ``table`` is by threshold and part: whether it is done, the corrections, the largest amplitudes.
    """

    def __init__(
        self,
        hamiltonian: CIHamiltonian,
        states: BlockStates,
        job: Job,
        threshold: float | None,
        sampled: bool,
        table: np.ndarray | None,
        save: Saver,
    ) -> None:
        self.hamiltonian, self.states, self.job, self.save = hamiltonian, states, job, save
        full, self.nroot = hamiltonian.full, len(states.roots)
        self._estimates: dict[float, float] = {}
        self.weights = magnitudes(full, states, job.team, largest=True)
        self.mirrored = full.mirrored(states.block)
        self.vectors = states.vectors[None]
        if full.has_doublets(states.block):
            # Time reversal maps each part onto its mirror image, so we visit one of each pair and
            # sum over both Kramers partners.
            partners = time_reverse(job.workers, Expansion(states.space, states.vectors))
            self.vectors = np.stack([states.vectors, partners.vectors])
        if threshold is None:
            few = self._terms(0.0) < _FEW_TERMS
            threshold = 0.0 if few else min(SCREENING * states.cmin, _LOOSEST)
        self.thresholds = [max(_CONTROL * states.cmin, threshold)] * sampled + [threshold]
        self.inner = _inner_spinors(
            full, states.space, self._terms(threshold), self.mirrored, sampled
        )
        self._prepare(0)
        shape = (len(self.thresholds), len(self.work), 1 + 2 * self.nroot)
        self.table = table.copy() if table is not None and table.shape == shape else np.zeros(shape)

    def _terms(self, threshold: float) -> float:
        if threshold not in self._estimates:
            self._estimates[threshold] = self.hamiltonian.native.estimate_terms(
                self.job.team, self.states.space, self.weights, threshold
            )
        return self._estimates[threshold]

    def _prepare(self, stage: int) -> None:
        hamiltonian, job, states = self.hamiltonian, self.job, self.states
        real, threshold = hamiltonian.full.labels.real, self.thresholds[stage]
        native = kernel.PerturbationReal if real else kernel.PerturbationComplex
        self.stage, terms = stage, self._terms(threshold)
        self.__dict__.pop('native', None)  # its memory is needed for the next
        self.native = native(
            job.team, hamiltonian.native, states.space, np.concatenate(self.vectors).T,
            self.weights, np.tile(states.e_var, len(self.vectors)), threshold, terms, self.inner,
            self.mirrored, 0.9 * job.workers.free_bytes(),
        )  # fmt: skip
        self.work = self.native.work()
        self.threads = sum(job.workers.gather(job.team.threads))
        self.batch = self.work.sum() * _BATCH_TERMS * self.threads / max(terms, 1)
        job.log.debug(
            'PT2: about %.2g terms above %.1e, in %d parts', terms, threshold, len(self.work)
        )

    def _corrections(self, stage: int) -> np.ndarray:
        return self.table[stage, :, 1 : 1 + self.nroot]

    def run(self, parts: np.ndarray) -> None:
        job = self.job
        parts = np.sort(parts[self.table[self.stage, parts, 0] == 0])
        total = self.work[parts].sum()
        # Batches take every k-th part, so that each holds heavy and light ones and they are alike.
        fewest = 8 * self.threads
        batches = int(np.clip(total / max(self.batch, 1e-300), 1, max(1, len(parts) // fewest)))
        progress, done = Progress(job.log, 'PT2'), 0.0
        for number in range(batches):
            batch = parts[number::batches]
            mine = batch[owners(self.work[batch], job.workers.ranks) == job.workers.rank]
            corrections, amplitudes, terms = self.native.run(job.team, mine)
            by_partner = (len(mine), len(self.vectors), self.nroot)
            rows = np.zeros_like(self.table[self.stage])
            rows[mine, 0] = 1
            rows[mine, 1 : 1 + self.nroot] = corrections.reshape(by_partner).mean(axis=1)
            rows[mine, 1 + self.nroot :] = amplitudes.reshape(by_partner).max(axis=1)
            self.table[self.stage] += job.workers.sum(rows)
            job.counts['pt2 terms'] += int(terms.sum())
            done += self.work[batch].sum()
            if number + 1 < batches and progress(done / total):
                self.save(self.table)

    def exactly(self) -> tuple[np.ndarray, np.ndarray]:
        self.run(np.arange(len(self.work)))
        return self._corrections(0).sum(axis=0), np.zeros(self.nroot)

    def sampled(self, target: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """All parts at the loose threshold, and what the tight one adds from a sample of them.

        Parts are drawn without replacement until the standard errors meet the target: the more
        a part gave at the loose threshold and the less it costs, the likelier.
        """
        loose = self.exactly()[0]
        self._prepare(1)
        size = np.abs(self._corrections(0)).max(axis=1)
        merit = (size / max(size.sum(), 1e-300) + 0.3 * self.work / self.work.sum()) / np.sqrt(
            self.work
        )
        order = np.argsort(-merit.astype(np.float32), kind='stable')
        edges = np.searchsorted(
            np.cumsum(merit[order]), np.arange(1, _STRATA) / _STRATA * merit.sum()
        )
        random = np.random.default_rng(seed)
        strata = [random.permutation(stratum) for stratum in np.split(order, edges)]
        drawn = _FIRST_DRAW
        while True:
            self.run(np.concatenate([stratum[:drawn] for stratum in strata]))
            estimate, variance = loose.copy(), np.zeros(self.nroot)
            added = self._corrections(1) - self._corrections(0)
            for stratum in strata:
                sample = added[stratum[:drawn]]
                if len(sample) == len(stratum):
                    estimate += sample.sum(axis=0)
                    continue
                estimate += len(stratum) * sample.mean(axis=0)
                variance += len(stratum) * (len(stratum) / drawn - 1) * sample.var(axis=0, ddof=1)
            if variance.max() <= target**2:
                return estimate, np.sqrt(variance)
            drawn += max(1, drawn // 2)


def correct(
    hamiltonian: CIHamiltonian,
    states: BlockStates,
    settings: PT2Settings,
    job: Job,
    table: np.ndarray | None = None,
    save: Saver = lambda table: None,
) -> BlockStates:
    """The roots with their PT2. To go on after an interruption, pass the last ``table`` saved."""
    if len(states.space) == hamiltonian.full.census.sizes[states.block]:
        return states
    start = time.perf_counter()
    with job.stage('pt2'):
        total = _Sum(hamiltonian, states, job, settings.threshold, settings.error > 0, table, save)
        corrections, errors = (
            total.sampled(settings.error, settings.seed) if settings.error else total.exactly()
        )
    amplitudes = total.table[:, :, 1 + total.nroot :].max(axis=(0, 1), initial=0)
    roots = tuple(
        replace(root, e_pt2=float(e_pt2), pt2_error=float(sigma), amplitude=float(amplitude))
        for root, e_pt2, sigma, amplitude in zip(
            states.roots, corrections, errors, amplitudes, strict=True
        )
    )
    shown = ' '.join(f'{e_pt2:.8f}' for e_pt2 in corrections[:4])
    job.log.info(
        'block %s  PT2 %s  %.2f s', tuple(states.block), shown, time.perf_counter() - start
    )
    return replace(states, roots=roots)
