"""Unbiased estimates of PT2 from a part of the outside determinants.

Some bits of a determinant's hash key assign it to one of several random classes, and the kernel can
generate the terms of one class alone. Outside a large space no determinant adds much, so one class,
scaled up, gives the whole sum. Outside a small one a few add most. Their large terms are then
summed over all classes, and only the many small ones are sampled.
"""

from __future__ import annotations

import numpy as np

from .. import thresholds
from ..settings import PT2Settings, Screening
from .pt2_sum import PartSums, Tables
from .sources import Sources

Estimate = tuple[np.ndarray, np.ndarray]  # the corrections, and their standard errors

_CLASS_TERMS, _FEWEST_CLASSES, _MOST_CLASSES = 2e6, 16, 64
_FEWEST_TO_GAIN = 4  # classes: a pass over one costs more than its share of the terms
# Outside a space of N determinants, PT2 scatters like a sum of so many times N equal terms. Atoms
# and molecules give 0.4 to 3.5. It only chooses the classes; the error comes from the sample.
_EQUAL_TERMS = 0.5
_MARGIN = 0.85  # for what the small terms add to the scatter of the large ones


def _goal(settings: PT2Settings, corrections: np.ndarray) -> np.ndarray:
    """The standard error asked for, or else one that no result shows."""
    unseen = np.minimum(thresholds.UNSEEN_SHARE * np.abs(corrections), thresholds.UNSEEN_ERROR)
    return np.full(len(corrections), settings.error) if settings.error else unseen


def _classes(goal: np.ndarray, scatter: np.ndarray) -> int:
    """The most classes of which one meets the goal. With k, the error is sqrt(k - 1) scatters."""
    allowed = 1 + np.min((goal / np.maximum(scatter, 1e-100)) ** 2)
    return 1 << int(np.log2(min(allowed, _MOST_CLASSES)))


def _large_terms(sources: Sources, screening: Screening) -> Screening:
    threshold, by_energy = screening if screening.threshold else sources.default_screening()
    return Screening(thresholds.LARGE_TERMS * threshold, by_energy)


def _one_class(
    sources: Sources, screening: Screening, classes: int, seed: int, tables: Tables
) -> tuple[np.ndarray, np.ndarray]:
    """The corrections scaled up, and their ``scatter``."""
    sums = PartSums(sources, screening, sources.split(screening, classes, alone=True), squares=True)
    parts = tables.summed(sums, int(np.random.default_rng(seed).integers(classes)))
    squares = tables.done[-1][:, -sums.nroot :]
    return classes * parts.sum(axis=0), np.sqrt(classes * squares.sum(axis=0))


def from_one_class(
    sources: Sources, screening: Screening, settings: PT2Settings, tables: Tables
) -> Estimate | None:
    """None if the error would be too large."""
    least = np.full(len(sources.energies), sources.least_correction())
    classes = _classes(_goal(settings, least), least / np.sqrt(_EQUAL_TERMS * len(sources.weights)))
    if _FEWEST_TO_GAIN <= classes < _MOST_CLASSES:  # the large terms of a small class tell more
        pilot = _MOST_CLASSES, settings.seed + 1, tables
        corrections, scatter = _one_class(sources, _large_terms(sources, screening), *pilot)
        classes = _classes(_MARGIN * _goal(settings, corrections), scatter)
    while classes >= _FEWEST_TO_GAIN:
        corrections, scatter = _one_class(sources, screening, classes, settings.seed, tables)
        errors, goal = np.sqrt(classes - 1) * scatter, _goal(settings, corrections)
        if np.all(errors <= goal):
            sources.job.log.info('PT2 from 1 of %d classes, to %.1e', classes, errors.max())
            return corrections, errors
        classes = min(_classes(goal, scatter), classes // 2)
    return None


def from_small_terms(
    sources: Sources, screening: Screening, settings: PT2Settings, tables: Tables
) -> Estimate:
    """Classes are drawn without replacement until the standard errors meet the target."""
    loose = _large_terms(sources, screening)
    large = tables.summed(PartSums(sources, loose, sources.split(loose))).sum(axis=0)
    wanted = np.clip(sources.terms(screening) / _CLASS_TERMS, _FEWEST_CLASSES, _MOST_CLASSES)
    classes = 1 << round(np.log2(wanted))
    split = sources.split(screening, classes)
    control, whole = (PartSums(sources, t, split, 0.5) for t in (loose, screening))
    samples = []
    for own in np.random.default_rng(settings.seed).permutation(classes).tolist():
        samples.append(tables.summed(whole, own) - tables.summed(control, own))
        drawn = len(samples)
        if drawn > 2:
            estimate = large + classes * np.mean(samples, axis=0).sum(axis=0)
            scatter = np.var(samples, axis=0, ddof=1).sum(axis=0)  # the parts vary independently
            errors = np.sqrt(classes * (classes / drawn - 1) * scatter)
            if errors.max() <= settings.error:
                break
    sources.job.log.info('PT2 from %d of %d classes, to %.1e', drawn, classes, errors.max())
    return estimate, errors
