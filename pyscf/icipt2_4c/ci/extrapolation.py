"""The limit of the ladder: a straight line through e_tot against abs(e_pt2), with an error bar.

The scatter about the line misses its curvature, which is most of the error. So each bar also holds
a share of the distance extrapolated and a share of the last PT2; benchmarks/error_bars.py checks
these shares against exact energies.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_DISTANCE_SHARE = 0.4
_PT2_SHARE = 0.03
_UNSHARED = 0.05  # of the PT2 error of two levels, what never cancels
_NO_CHANGE = 1e-12  # Hartree


@dataclass(frozen=True, eq=False)
class Ladder:
    """One level's energies, rung by rung; ``sigma`` is the standard error of a sampled PT2."""

    e_tot: np.ndarray
    e_pt2: np.ndarray
    sigma: np.ndarray

    def _weights(self) -> np.ndarray:
        """The intercept as a combination of the rungs' energies."""
        x = np.abs(self.e_pt2)
        if (
            x[-1] < _NO_CHANGE or np.ptp(x) < 0.05 * x[-1]
        ):  # exact, or nothing to draw a line through
            return np.eye(len(x))[-1]
        centred = x - x.mean()
        return 1 / len(x) - x.mean() * centred / (centred @ centred)

    @property
    def limit(self) -> float:
        return float(self.e_tot[-1] + self._weights() @ (self.e_tot - self.e_tot[-1]))

    def error(self, origin: Ladder | None = None) -> float:
        """The uncertainty of the limit, or of its distance from the limit of ``origin``."""
        if origin is self:
            return 0.0
        x, y, weights = np.abs(self.e_pt2), self.e_tot - self.e_tot[-1], self._weights()
        distance, remainder = self.limit - self.e_tot[-1], x[-1]
        sampling = np.linalg.norm(weights * self.sigma)
        if origin is not None:
            # What two levels share cancels in their difference.
            y = y - (origin.e_tot - origin.e_tot[-1])
            distance -= origin.limit - origin.e_tot[-1]
            remainder = abs(x[-1] - abs(origin.e_pt2[-1])) + _UNSHARED * x[-1]
            sampling = np.hypot(sampling, np.linalg.norm(origin._weights() * origin.sigma))
        scatter, share = 0.0, _PT2_SHARE
        if np.count_nonzero(weights) == 1:
            share = _DISTANCE_SHARE
        elif len(x) > 2:
            residuals = y - np.polynomial.Polynomial.fit(x, y, 1)(x)
            scatter = np.linalg.norm(residuals) * np.linalg.norm(weights) / np.sqrt(len(x) - 2)
        elif origin is not None:  # two points show no scatter, but a difference should not move
            movement = np.hypot(y[-2] - y[-1], 2 * _UNSHARED * share * x[-1])
            scatter = movement * np.linalg.norm(weights)
        return float(
            np.linalg.norm([scatter, _DISTANCE_SHARE * distance, share * remainder, sampling])
        )
