"""Epstein-Nesbet PT2 for the roots of a block: screened, and sampled where that pays."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...lib.job import Job
from .. import thresholds
from ..hamiltonian import CIHamiltonian
from ..settings import PT2Settings, Screening
from ..states import BlockStates
from . import sampling
from .pt2_sum import EXACT, ONE_CLASS, SMALL_TERMS, PartSums, Saver, Tables
from .sources import Sources

# Terms from which sampling repays its passes over the integrals and the space: one, or several.
_TERMS_FOR_ONE_CLASS, _TERMS_FOR_SEVERAL = 5e6, 1e9


def _summed(
    sources: Sources,
    screening: Screening,
    settings: PT2Settings,
    new_tables: Callable[[int], Tables],
) -> tuple[sampling.Estimate, Tables]:
    """In the quickest way that is accurate enough.

    Whole configurations are sampled only on demand: noise would spoil the splittings of a term.
    """
    demanded, terms = bool(settings.error and settings.always), sources.terms(screening)
    allowed = not sources.averaged and bool(settings.error or settings.screening is None)
    if allowed and terms > _TERMS_FOR_ONE_CLASS:
        tables = new_tables(ONE_CLASS)
        if estimate := sampling.from_one_class(sources, screening, settings, tables):
            return estimate, tables
    if demanded or (allowed and settings.error and terms > _TERMS_FOR_SEVERAL):
        tables = new_tables(SMALL_TERMS)
        return sampling.from_small_terms(sources, screening, settings, tables), tables
    tables = new_tables(EXACT)
    parts = tables.summed(PartSums(sources, screening, sources.split(screening)))
    return (parts.sum(axis=0), np.zeros(parts.shape[1])), tables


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
        sources, screening = Sources(hamiltonian, states, job), settings.screening
        if screening is None:
            few = sources.terms(Screening(0.0)) < thresholds.FEW_TERMS
            screening = Screening(0.0) if few else sources.default_screening()
        (corrections, errors), tables = _summed(
            sources, screening, settings, lambda mark: Tables(table, mark, save)
        )
    amplitudes = np.vstack(tables.done)[:, 1 + nroot : 1 + 2 * nroot].max(axis=0, initial=0)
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
