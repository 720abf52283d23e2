"""A ladder that goes on until its error bars are below ``target_error``."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from pyscf.lib import logger

from .ci.ladder import Progress
from .ci.settings import FIRST_RUNGS
from .ci.thresholds import ERROR_POWER
from .states.levels import HARTREE2WAVENUMBER
from .states.solution import Solution

_TIGHTEST = 1e-9  # below this cmin, rounding decides what is selected
_NOTCH = 2**0.25  # cmin falls by whole powers of this, so that rounding does not choose a rung
# Notches of a step. Long steps waste little on rungs that only lead to the last, but beyond a
# factor of five the line through three rungs is no longer straight. The bar of an excitation falls
# less regularly than that of an energy, so a step of over three often goes further than needed.
_SHORTEST_STEP, _LONGEST_STEP, _LONGEST_FOR_EXCITATIONS = 4, 9, 6
# The bar of an energy does not rest on the last step's length, so this may mend a near miss.
_SHORTEST_LAST_FOR_ENERGY = 2
_AIM = 0.85  # of the target, since a near miss costs another rung


def largest_error(solution: Solution) -> float:
    """In cm^-1: of the excitations, or for one level of its energy."""
    if not solution.extrapolated:
        return math.inf
    if len(solution.manifolds) == 1:
        return solution.manifolds[0].ladder.error() * HARTREE2WAVENUMBER
    return max(level.error or 0.0 for level in solution.levels)


class Target:
    """Call it after each rung: it returns the next cmin, or None at the end."""

    def __init__(
        self, error: float, analyse: Callable[[Progress], Solution], log: logger.Logger
    ) -> None:
        self.error, self._analyse, self._log = error, analyse, log
        self._clock = time.perf_counter()

    def __call__(self, progress: Progress) -> float | None:
        solution = self._analyse(progress)
        cmin, error = progress.rungs[-1], largest_error(solution)
        if (error <= self.error and progress.converged) or cmin < _TIGHTEST:
            return None
        if len(progress.rungs) < len(FIRST_RUNGS):
            return cmin / 2
        ahead = _planned_falls(error / (_AIM * self.error), len(solution.manifolds) == 1)
        started, self._clock = self._clock, time.perf_counter()
        self._log.note(
            'At cmin = %g the largest error is %.2g cm^-1; %g should take %s, to cmin = %.2g',
            cmin, error, self.error, _spelt((self._clock - started) * sum(ahead)), cmin / ahead[-1],
        )  # fmt: skip
        return float(f'{cmin / ahead[0]:.3g}')


def _planned_falls(excess: float, of_energy: bool) -> list[float]:
    """By what factors the next rungs lie below this cmin, if the error must fall by ``excess``.

    A rung takes about that many times as long as this one. The short step comes first.
    """
    notches = math.ceil(math.log(min(max(excess, 1.1), 1e6), _NOTCH) / ERROR_POWER)
    longest = _LONGEST_STEP if of_energy else _LONGEST_FOR_EXCITATIONS
    long_steps = (notches - 1) // longest
    shortest = _SHORTEST_LAST_FOR_ENERGY if of_energy and not long_steps else _SHORTEST_STEP
    first = max(notches - long_steps * longest, shortest)
    return [_NOTCH ** (first + k * longest) for k in range(long_steps + 1)]


def _spelt(seconds: float) -> str:
    unit, size = next(
        u for u in (('h', 3600), ('min', 60), ('s', 1)) if seconds > 2 * u[1] or u[1] == 1
    )
    return f'about {math.ceil(seconds / size)} {unit}'
