"""The limit of the ladder: a straight line through e_tot against abs(e_pt2), with an error bar.

The lines of all levels share the slope of their mean. Slopes of their own would multiply the noise
of each rung, and make an excitation worse than it is with no extrapolation at all.

The scatter about the line misses its curvature, which is most of the error. So a bar also holds
shares of the distance extrapolated and of the last PT2. benchmarks/error_bars.py checks them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import thresholds

# The share of PT2 whose error does not cancel in an excitation, by what the two levels have in
# common.
UNSHARED = {
    'term': 0.0006,
    'molecular term': 0.0012,
    'configuration': 0.003,
    'unknown': 0.004,
    'nothing': 0.01,
}
_NO_CHANGE = 1e-12  # Hartree


@dataclass(frozen=True, eq=False)
class Ladder:
    """One level's energies, rung by rung; ``sigma`` is the standard error of a sampled PT2."""

    e_tot: np.ndarray
    e_pt2: np.ndarray
    sigma: np.ndarray
    mean: Ladder | None = None  # of all levels, if there are others
    nelec: int = 0
    cmin: tuple[float, ...] = ()  # of the rungs; older pickles lack them

    def _weights(self) -> np.ndarray:
        """The intercept of its own line as a combination of the rungs' energies."""
        x = np.abs(self.e_pt2)
        if x[-1] < _NO_CHANGE or x[0] < thresholds.LEAST_FALL * x[-1] or x[-1] > x.min():
            return np.eye(len(x))[-1]
        centred = x - x.mean()
        return 1 / len(x) - x.mean() * centred / (centred @ centred)

    def _own_distance(self) -> float:
        return float(self._weights() @ (self.e_tot - self.e_tot[-1]))

    @property
    def slope(self) -> float:
        if self.mean:
            return self.mean.slope
        if np.count_nonzero(self._weights()) == 1:
            return 0.0
        return float(np.polyfit(np.abs(self.e_pt2), self.e_tot - self.e_tot[-1], 1)[0])

    def _limits(self) -> np.ndarray:
        """For each rung, the limit of the mean level plus this level's distance from it."""
        mean = self.mean or self
        apart = (self.e_tot - mean.e_tot) - mean.slope * (np.abs(self.e_pt2) - np.abs(mean.e_pt2))
        return mean.e_tot[-1] + mean._own_distance() + apart

    @property
    def limit(self) -> float:
        exact = abs(self.e_pt2[-1]) < _NO_CHANGE
        return float(self.e_tot[-1] if exact else self._limits()[-1])

    def error(self) -> float:
        """The uncertainty of the limit."""
        x, y, weights = np.abs(self.e_pt2), self.e_tot - self.e_tot[-1], self._weights()
        distance, scatter = self._own_distance(), 0.0
        share = min(
            thresholds.PT2_SHARE * max(1, self.nelec / thresholds.FEW_ELECTRONS) ** 2,
            thresholds.DISTANCE_SHARE,
        )
        if np.count_nonzero(weights) == 1:
            share = thresholds.DISTANCE_SHARE
        elif len(x) > 2:
            residuals = y - np.polynomial.Polynomial.fit(x, y, 1)(x)
            scatter = np.linalg.norm(residuals) * np.linalg.norm(weights) / np.sqrt(len(x) - 2)
        sampling, apart = (
            np.linalg.norm(weights * self.sigma),
            self.limit - self.e_tot[-1] - distance,
        )
        parts = [scatter, thresholds.DISTANCE_SHARE * distance, share * x[-1], sampling, apart]
        return float(np.linalg.norm(parts))

    def _as_if_halved(self) -> np.ndarray:
        """What scales the movement since the first and the last but one rung to halvings of cmin.

        Over a longer step a level moves further, for the same error at its end.
        """
        if len(self.cmin) < thresholds.MOVING_RUNGS:
            return np.ones(2)
        counts, power = np.array([thresholds.MOVING_RUNGS - 1, 1]), thresholds.ERROR_POWER
        steps = np.array(self.cmin)[-1 - counts] / self.cmin[-1]
        steps = np.clip(steps, 2.0**counts, thresholds.LONGEST_SCALED_STEP**counts)
        return (2.0 ** (counts * power) - 1) / (steps**power - 1)

    def _has_stalled(self) -> bool:
        """Whether PT2 has hardly fallen over the last rungs, so that no movement was to be seen."""
        sizes, cmin = (last[-thresholds.MOVING_RUNGS :] for last in (self.e_pt2, self.cmin))
        step = min(cmin[0] / cmin[-1], 2 ** (thresholds.MOVING_RUNGS - 1)) if cmin else 0
        return abs(sizes[0]) < step**thresholds.TELLING_POWER * abs(sizes[-1])

    def error_from(self, origin: Ladder, shared: str = 'unknown') -> float:
        """The uncertainty of its distance from another level; ``shared`` is a key of UNSHARED."""
        x, other = abs(self.e_pt2[-1]), abs(origin.e_pt2[-1])
        if origin is self or max(x, other) < _NO_CHANGE:
            return 0.0
        excitations = (self._limits() - origin._limits())[-thresholds.MOVING_RUNGS :]
        movement = np.hypot(*(excitations[-1] - excitations[[0, -2]]) * self._as_if_halved())
        parts = [
            thresholds.MOVEMENT_SHARE * movement,
            thresholds.DIFFERENCE_SHARE * (x - other),
            UNSHARED[shared] * (x + other) / 2,
            self.sigma[-1],
            origin.sigma[-1],
        ]
        if shared in ('nothing', 'unknown'):
            stalled = [each for each in (self, origin) if each._has_stalled()]
            parts += [thresholds.DIFFERENCE_SHARE * each.e_pt2[-1] for each in stalled]
        return float(np.linalg.norm(parts))


def side_by_side(ladders: Sequence[Ladder]) -> list[Ladder]:
    """The ladders of one calculation, each with the mean of all."""
    columns = np.mean([(each.e_tot, each.e_pt2, each.sigma) for each in ladders], axis=0)
    mean = Ladder(*columns) if len(ladders) > 1 else None
    return [replace(each, mean=mean) for each in ladders]
