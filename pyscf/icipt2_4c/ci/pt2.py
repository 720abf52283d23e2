"""Epstein-Nesbet PT2 for the roots of a block: screened, and sampled where that pays.

Bits of their keys deal the outside determinants at random into classes, and the kernel generates
the terms of one class alone. The large terms are summed for all determinants. What the many small
ones add is taken from a few classes, which is an unbiased estimate of it.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..lib.job import Job
from .hamiltonian import CIHamiltonian
from .pt2_sum import PartSums, Sources
from .settings import PT2Settings
from .states import BlockStates

# The default threshold on |H_IJ C_J| in units of cmin, and its upper limit. What is left out falls
# with cmin, so the extrapolation takes it away. Means over configurations are smaller than the
# elements that they stand for.
SCREENING, _CONFIGURATION_SCREENING, _LOOSEST = 0.05, 0.02, 5e-5
_FEW_TERMS = 3e6  # below which nothing is screened by default
_LARGE_TERMS = 5  # times the threshold: they are an eighth of all, and give nine tenths or more
_CLASS_TERMS, _FEWEST_CLASSES, _MOST_CLASSES = 2e6, 16, 64
_EXACT, _SAMPLED = 2, 3  # the marks of finished parts, so that no sum takes up another's table

Saver = Callable[[np.ndarray], None]


class _Tables:
    """The tables of one PT2, one after another, as a checkpoint holds them."""

    def __init__(self, stored: np.ndarray | None, mark: int, save: Saver, job: Job) -> None:
        fits = stored is not None and len(stored) == 1 and np.isin(stored[0, :, 0], (0, mark)).all()
        self._stored = stored[0] if fits and stored is not None else np.zeros((0, 0))
        self._mark, self._save, self._job = mark, save, job
        self.done: list[np.ndarray] = []

    def summed(self, sums: PartSums, own_class: int = 0) -> tuple[np.ndarray, int]:
        """The corrections by part and root, and the terms met."""
        start = sum(map(len, self.done))
        table = self._stored[start : start + sums.shape[0]].copy()
        if table.shape != sums.shape or (self._mark == _EXACT and len(self._stored) != len(table)):
            table = np.zeros(sums.shape)
        self.done.append(table)
        terms = sums.fill(
            table, self._mark, lambda: self._save(np.vstack(self.done)[None]), own_class
        )
        self._job.counts['pt2 terms'] += terms
        return table[:, 1 : 1 + sums.nroot], terms


def _screening(sources: Sources) -> float:
    share = _CONFIGURATION_SCREENING if sources.averaged else SCREENING
    return min(share * sources.states.cmin, _LOOSEST)


def _sampled(
    sources: Sources, threshold: float, settings: PT2Settings, tables: _Tables
) -> tuple[np.ndarray, np.ndarray]:
    """Classes are drawn without replacement until the standard errors meet the target."""
    loose = _LARGE_TERMS * (threshold or _screening(sources))
    large = tables.summed(PartSums(sources, loose, sources.inner(loose)))[0].sum(axis=0)
    wanted = np.clip(sources.terms(threshold) / _CLASS_TERMS, _FEWEST_CLASSES, _MOST_CLASSES)
    classes = 1 << round(np.log2(wanted))
    inner = sources.inner(threshold, classes)
    control, whole = (PartSums(sources, t, inner, classes, 0.5) for t in (loose, threshold))
    samples, terms = [], 0
    for own in np.random.default_rng(settings.seed).permutation(classes).tolist():
        corrections, met = tables.summed(whole, own)
        samples.append(corrections - tables.summed(control, own)[0])
        drawn, terms = len(samples), terms + met
        if drawn > 2:
            estimate = large + classes * np.mean(samples, axis=0).sum(axis=0)
            scatter = np.var(samples, axis=0, ddof=1).sum(axis=0)  # the parts vary independently
            errors = np.sqrt(classes * (classes / drawn - 1) * scatter)
            if errors.max() <= settings.error:
                break
    sources.job.log.info('PT2 from %d of %d classes, to %.1e', drawn, classes, errors.max())
    sources.job.counts['pt2 terms screened'] += terms * classes // drawn
    return estimate, errors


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
    start, nroot = time.perf_counter(), len(states.roots)
    with job.stage('pt2'):
        sources, threshold = Sources(hamiltonian, states, job), settings.threshold
        if threshold is None:
            few = sources.terms(0.0) < _FEW_TERMS
            threshold = 0.0 if few else _screening(sources)
        if settings.error and (settings.always or sources.is_worth_sampling(threshold)):
            tables = _Tables(table, _SAMPLED, save, job)
            corrections, errors = _sampled(sources, threshold, settings, tables)
        else:
            tables = _Tables(table, _EXACT, save, job)
            parts, terms = tables.summed(PartSums(sources, threshold, sources.inner(threshold)))
            corrections, errors = parts.sum(axis=0), np.zeros(nroot)
            job.counts['pt2 terms screened'] += terms
    amplitudes = np.vstack(tables.done)[:, 1 + nroot :].max(axis=0, initial=0)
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
