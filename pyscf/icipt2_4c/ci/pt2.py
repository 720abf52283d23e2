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

from ..native import kernel
from .problem import Problem
from .space import occupations
from .states import BlockStates

SCREENING = 0.02  # the default threshold on |H_IJ C_J|, in units of cmin
_LOOSEST = 1e-5  # and its upper limit
_FEW_TERMS = 3e6  # below which nothing is screened by default
_PART_TERMS = 5e4  # the size aimed at for a part, so that its table stays in the cache
_MOST_INNER = 16
_BATCH_TERMS = 2e8  # per rank, between two looks at the clock
_REPORT_SECONDS = 10.0
_STRATA = 16
_FIRST_DRAW = 4  # parts from each stratum

Saver = Callable[[np.ndarray], None]


def _inner_spinors(problem: Problem, space: np.ndarray, terms: float, paired: bool) -> np.ndarray:
    """The spinors whose occupation varies most, as many as give parts of the size aimed at."""
    n, nelec = problem.nspinor, problem.nelec
    inside = occupations(space[:: len(space) // 5000 + 1], n).mean(axis=0)
    if paired:
        inside = np.repeat((inside[0::2] + inside[1::2]) / 2, 2)
    moved = min(2, nelec, n - nelec)
    outside = inside * (1 - moved / max(nelec, 1)) + (1 - inside) * moved / max(n - nelec, 1)
    entropy = (scipy.special.entr(outside) + scipy.special.entr(1 - outside)) / np.log(2)
    order = np.argsort(-entropy.round(9), kind='stable')
    wanted = np.log2(max(terms / _PART_TERMS, 1))
    if problem.settings.pt2_error:
        wanted = max(wanted, 9)
    count = np.searchsorted(np.cumsum(entropy[order]), wanted) + (wanted > 0)
    # Each pair of holes is visited once per subset of the empty inner spinors that it can fill.
    empty = np.cumsum(1 - inside[order])
    per_pair = terms / len(space) / max(nelec * (nelec - 1) / 2, 1)
    affordable = np.searchsorted(empty * (1 + empty) / 2, max(per_pair, 10))
    count = min(count, max(affordable, 6), _MOST_INNER, n)
    return order[: count + (count % 2 if paired else 0)]


class _Sum:
    """A table with one row per part: done or not, its corrections, its largest amplitudes."""

    def __init__(
        self,
        problem: Problem,
        states: BlockStates,
        threshold: float | None,
        table: np.ndarray | None,
        save: Saver,
    ) -> None:
        self.problem, self.save, self.nroot = problem, save, len(states.roots)
        weights = np.abs(states.vectors).max(axis=0)
        if threshold is None:
            few = problem.native.estimate_terms(states.space, weights, 0.0) < _FEW_TERMS
            threshold = 0.0 if few else min(SCREENING * states.cmin, _LOOSEST)
        terms = problem.native.estimate_terms(states.space, weights, threshold)
        mirrored = problem.mirrored(states.block) and problem.nelec % 2 == 0
        inner = _inner_spinors(problem, states.space, terms, mirrored)
        native = kernel.PerturbationReal if problem.labels.real else kernel.PerturbationComplex
        self.native = native(
            problem.team, problem.native, states.space, states.vectors.T, weights, states.e_var,
            threshold, inner, mirrored, 0.9 * problem.workers.free_bytes(),
        )  # fmt: skip
        self.work = self.native.work()
        shape = (len(self.work), 1 + 2 * self.nroot)
        self.table = table.copy() if table is not None and table.shape == shape else np.zeros(shape)
        self.batch = self.work.sum() * _BATCH_TERMS * problem.workers.ranks / max(terms, 1)
        problem.log.debug(
            'PT2: about %.2g terms above %.1e, %d inner spinors, %d parts',
            terms,
            threshold,
            len(inner),
            len(self.work),
        )

    @property
    def corrections(self) -> np.ndarray:
        return self.table[:, 1 : 1 + self.nroot]

    def _share(self, parts: np.ndarray) -> np.ndarray:
        """This rank's parts: the heaviest left goes to the rank with the least so far."""
        workers = self.problem.workers
        if workers.ranks == 1:
            return parts
        loads, owners = np.zeros(workers.ranks), np.empty(len(parts), int)
        for k, part in enumerate(parts):
            owners[k] = loads.argmin()
            loads[owners[k]] += self.work[part]
        return parts[owners == workers.rank]

    def run(self, parts: np.ndarray) -> None:
        problem = self.problem
        parts = np.sort(parts[self.table[parts, 0] == 0])
        total = self.work[parts].sum()
        # Batches take every k-th part, so that each holds heavy and light ones and they are alike.
        fewest = 8 * max(problem.workers.gather(problem.team.threads)) * problem.workers.ranks
        batches = int(np.clip(total / max(self.batch, 1e-300), 1, max(1, len(parts) // fewest)))
        start = reported = time.perf_counter()
        done = 0.0
        for number in range(batches):
            mine = self._share(parts[number::batches])
            corrections, amplitudes, terms = self.native.run(problem.team, mine)
            rows = np.zeros_like(self.table)
            rows[mine] = np.column_stack([np.ones(len(mine)), corrections, amplitudes])
            self.table += problem.workers.sum(rows)
            problem.tally.counts['pt2 terms'] += int(terms.sum())
            done += self.work[parts[number::batches]].sum()
            now = time.perf_counter()
            if now - reported > _REPORT_SECONDS and number + 1 < batches:
                reported = now
                left = (now - start) * (total - done) / done
                problem.log.info('PT2 %3.0f%% done, about %.0f s left', 100 * done / total, left)
                self.save(self.table)

    def exactly(self) -> tuple[np.ndarray, np.ndarray]:
        self.run(np.arange(len(self.work)))
        return self.corrections.sum(axis=0), np.zeros(self.nroot)

    def sampled(self, target: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Stratified by work, without replacement, until the standard errors meet the target."""
        random = np.random.default_rng(seed)
        strata = [random.permutation(s) for s in np.array_split(np.arange(len(self.work)), _STRATA)]
        drawn = _FIRST_DRAW
        while True:
            self.run(np.concatenate([stratum[:drawn] for stratum in strata]))
            estimate, variance = np.zeros((2, self.nroot))
            for stratum in strata:
                sample = self.corrections[stratum[:drawn]]
                if len(sample) == len(stratum):
                    estimate += sample.sum(axis=0)
                    continue
                estimate += len(stratum) * sample.mean(axis=0)
                variance += len(stratum) * (len(stratum) / drawn - 1) * sample.var(axis=0, ddof=1)
            if variance.max() <= target**2:
                return estimate, np.sqrt(variance)
            drawn += max(1, drawn // 2)


def correct(
    problem: Problem,
    states: BlockStates,
    threshold: float | None,
    error: float = 0.0,
    table: np.ndarray | None = None,
    save: Saver = lambda table: None,
) -> BlockStates:
    """The roots with their PT2, to a standard ``error``; ``table`` is what ``save`` last got."""
    if len(states.space) == problem.census.sizes[states.block]:
        return states
    start = time.perf_counter()
    with problem.tally.stage('pt2'):
        total = _Sum(problem, states, threshold, table, save)
        corrections, errors = (
            total.sampled(error, problem.settings.seed) if error else total.exactly()
        )
    amplitudes = total.table[:, 1 + total.nroot :].max(axis=0, initial=0)
    roots = tuple(
        replace(root, e_pt2=float(e_pt2), pt2_error=float(sigma), amplitude=float(amplitude))
        for root, e_pt2, sigma, amplitude in zip(
            states.roots, corrections, errors, amplitudes, strict=True
        )
    )
    shown = ' '.join(f'{e_pt2:.8f}' for e_pt2 in corrections[:4])
    problem.log.info(
        'block %s  PT2 %s  %.2f s', tuple(states.block), shown, time.perf_counter() - start
    )
    return replace(states, roots=roots)
