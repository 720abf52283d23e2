"""The distance between configurations with different numbers of f electrons.

One more electron changes an f shell so much that two-electron terms about one reference miss its
energy by 10,000 cm^-1 and more. The survey solves each configuration in its own field, and is good
to 2000, or 7000 in a nearly full shell. So a polynomial in the f count puts the lowest level of
each count where the survey has it.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from pyscf.lib import logger

from ...ci.atomic.active_space import RadialActiveSpace
from ...ci.atomic.counts import (
    ByDeterminants,
    count_polynomial,
    lowest_level,
    parabola,
    searched_apart,
)
from ...ci.atomic.hamiltonian import AtomicHamiltonian
from ...ci.hamiltonian import CIHamiltonian
from ...ci.ladder import Progress
from ...ci.settings import Settings
from ...ci.states import Request
from ...lib.job import Job
from ...outer.atomic.valence import ValenceOperator
from ...scf.atomic.ensemble import subshell_of
from ...scf.atomic.subshells import Subshell
from . import thresholds


def _polynomial(
    space: RadialActiveSpace, shell: Subshell, coefficients: np.ndarray
) -> ValenceOperator:
    members = np.array([subshell_of(name) == shell for name in space.valence.names])
    return count_polynomial(space.valence.active.axis, members, coefficients)


def _is_expected(space: RadialActiveSpace, shell: Subshell, count: int) -> bool:
    return any(own.get(shell, 0) == count for own in space.expected_configurations)


def _held_to(
    space: RadialActiveSpace,
    shell: Subshell,
    count: int,
    height: float,
    job: Job,
    kind: type[AtomicHamiltonian] = AtomicHamiltonian,
) -> AtomicHamiltonian:
    """With a penalty of this ``height`` on the counts beside ``count``."""
    penalty = _polynomial(space, shell, parabola(count, height))
    integrals = space.over_spinors(space.valence.total.plus(penalty), job.workers.free_megabytes())
    full = space.full_space(lambda own: own.get(shell, 0) == count)
    return kind(full, integrals, job.team)


def _moved(
    space: RadialActiveSpace, shell: Subshell, counts: list[int], shifts: np.ndarray
) -> RadialActiveSpace:
    # With two counts alone, a line would pull down the one beyond them.
    if len(counts) == 2:
        counts, shifts = [*counts, 2 * counts[0] - counts[1]], np.append(shifts, abs(shifts[1]))
    shift = _polynomial(space, shell, np.polynomial.polynomial.polyfit(counts, shifts, 2))
    return replace(
        space, valence=replace(space.valence, correction=space.valence.correction.plus(shift))
    )


def placed(
    space: RadialActiveSpace, shell: Subshell, surveyed: Mapping[int, float], job: Job
) -> RadialActiveSpace:
    """``surveyed`` has the lowest level of up to three counts, with the ground level's first.

    A penalty on all other counts makes each the lowest in turn. That also weakens its correlation
    with them, so a second pass takes no more of a penalty than the first has shown to be needed.
    """
    reach = max(min(surveyed.values()) + thresholds.PLACING_REACH, sorted(surveyed.values())[1])
    counts = [count for count, energy in surveyed.items() if energy <= reach]
    targets = np.array([surveyed[count] for count in counts])
    moved, shifts, starts = space, np.zeros(len(counts)), dict[int, Progress]()
    needed = targets - targets.min() + thresholds.PENALTY_MARGIN
    passes = np.full(len(counts), thresholds.PENALTY), needed
    kinds, quiet = (AtomicHamiltonian, ByDeterminants), Job(job.workers, logger.Logger(verbose=0))
    for heights, cmin, kind in zip(passes, thresholds.PLACING_CMIN, kinds, strict=True):
        settings = Settings(cmin=(cmin,), natorb=False, pt2_threshold=thresholds.PT2_THRESHOLD)
        errors = np.full(len(counts), np.nan)
        for k, count in enumerate(counts):
            if k and count in starts and not _is_expected(space, shell, count):
                continue  # the first pass is enough to keep it above the levels
            held = _held_to(moved, shell, count, heights[k], job, kind)
            among = thresholds.PLACING_LEVELS if _is_expected(space, shell, count) else 1
            energy, starts[k] = lowest_level(held, settings, quiet, among, starts.get(k))
            errors[k] = energy - targets[k]
        shifts -= np.nan_to_num(errors - errors[0])
        moved = _moved(space, shell, counts, shifts)
    job.log.info(
        'Levels with %s electrons in %s move by %s Eh', counts, shell.name, shifts.round(4)
    )
    return moved


def started(
    space: RadialActiveSpace,
    shell: Subshell,
    surveyed: Mapping[int, float],
    hamiltonian: CIHamiltonian,
    requests: Sequence[Request],
    settings: Settings,
    job: Job,
) -> Progress | None:
    """The roots of each count that is expected among the levels, from a search of its own.

    The other electrons relax by 0.1 Hartree and more as the count changes. One search would judge
    by unrelaxed energies, and pass over the 4f3 5d 6s2 of neodymium.
    """
    counts = [
        n for n in sorted(surveyed, key=surveyed.__getitem__) if _is_expected(space, shell, n)
    ]
    if len(counts) < 2 or settings.natorb:
        return None
    parts = (
        (
            surveyed[count] - surveyed[counts[0]],
            functools.partial(_held_to, space, shell, count, thresholds.PENALTY, job),
        )
        for count in counts
    )
    return searched_apart(hamiltonian, parts, requests, settings, job)
