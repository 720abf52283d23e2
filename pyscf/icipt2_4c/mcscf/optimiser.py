"""Quasi-Newton search for the CASSCF spinors.

The energy is a minimum in the rotations among positive-energy spinors and a maximum in those to
negative-energy ones. The latter are stiff (a gap of 2 c^2) and all but uncoupled, so each step
takes their Newton step, and L-BFGS minimises the energy that is left once they are at their maximum.

A macro-iteration is a few steps with the CI solved over fixed spaces, then a new selection.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np
from pyscf.lib import logger

from .orbital_energy import AveragedEnergy, Point
from .orbital_hessian import ModelHessian
from .solver_tracking import follow

_MEMORY = 40  # steps that L-BFGS keeps
_LARGEST_ANGLE = 0.4
_BACKTRACKS = 4
_LEAST_CURVATURE = 0.2  # of what the model expected; Powell's damping


@dataclass(frozen=True)
class Criteria:
    """The settings of the same names on ``CASSCF``."""

    conv_tol: float
    conv_tol_grad: float
    max_cycle_macro: int
    max_cycle_micro: int
    internal_rotation: bool


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    return float(np.vdot(left, right).real)


class _Slope:
    """The gradient at a point, split into the part to descend and the step to the maximum."""

    def __init__(self, energy: AveragedEnergy, point: Point, internal: bool) -> None:
        rotations = energy.rotations
        self.point, self.hessian = point, ModelHessian(rotations, point)
        self.negative, self.active = rotations.negative, rotations.active
        self.internal = internal and point.truncated
        self.gradient = self._free(point.gradient)
        self.ascent = np.zeros_like(point.gradient)
        self.ascent[self.negative] = point.gradient[self.negative]
        self.ascent = -self.hessian.solve(self.ascent)
        self.ascent[rotations.positive] = 0
        self.rise = _dot(point.gradient, self.ascent) / 2
        self.summit = point.energy + self.rise
        self.norm = float(np.linalg.norm(self.gradient))

    def _free(self, angles: np.ndarray) -> np.ndarray:
        free = angles.copy()
        free[self.negative] = 0
        free[self.active, self.active] *= self.internal
        return free

    def direction(self, history: deque[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """The L-BFGS step, from earlier steps and the changes of the gradient along them."""
        vector, shares = -self.gradient, []
        for step, change in reversed(history):
            shares.append(_dot(step, vector) / _dot(step, change))
            vector = vector - shares[-1] * change
        vector = self.hessian.solve(vector)
        for (step, change), share in zip(history, reversed(shares), strict=True):
            vector = vector + (share - _dot(change, vector) / _dot(step, change)) * step
        return self._free(vector)


class Optimiser:
    """``point`` is the best so far, also after an interruption."""

    def __init__(self, energy: AveragedEnergy, criteria: Criteria, log: logger.Logger) -> None:
        self.energy, self.criteria, self.log = energy, criteria, log
        self.cycles, self.steps, self.converged = 0, 0, False
        self._history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
        start = energy.at(energy.rotations.start, lambda problem: follow(problem, energy.requests))
        self._here = self._slope(start)

    @property
    def point(self) -> Point:
        return self._here.point

    def _slope(self, point: Point) -> _Slope:
        return _Slope(self.energy, point, self.criteria.internal_rotation)

    def _noise(self) -> float:
        return 1e-11 + 1e-14 * abs(self.point.energy)

    def _stationary(self) -> bool:
        here = self._here
        fall = -_dot(here.gradient, here.direction(self._history)) / 2
        small = max(abs(fall), abs(here.rise)) < self.criteria.conv_tol
        return small and here.norm < self.criteria.conv_tol_grad

    def _step(self) -> None:
        here, rotations = self._here, self.energy.rotations
        direction = here.direction(self._history)
        slope = _dot(here.gradient, direction)
        length = _LARGEST_ANGLE / max(np.linalg.norm(direction, 2), _LARGEST_ANGLE)
        # The error of the CI vectors enters the gradient in first order.
        residual = float(np.clip(3e-3 * here.norm, 1e-8, 1e-4))
        for _ in range(_BACKTRACKS + 1):
            angles = length * direction
            turned = rotations.turn(here.point.coefficients, angles + here.ascent)
            point = self.energy.at(turned, lambda p: here.point.tracked.relaxed(p, residual))
            there = self._slope(point)
            self.steps += 1
            gain = there.summit - here.summit
            self.log.debug(
                'step %d: E = %.12f, |g| = %.2e, length %.2f',
                self.steps, point.energy, there.norm, length,
            )  # fmt: skip
            if gain <= 1e-4 * length * slope + 0.05 * abs(here.rise) + self._noise():
                self._remember(angles, there.gradient - here.gradient, -length * here.gradient)
                break
            length *= float(np.clip(length * slope / (2 * (length * slope - gain)), 0.1, 0.5))
        else:
            self._history.clear()
        self._here = there

    def _remember(self, step: np.ndarray, change: np.ndarray, expected: np.ndarray) -> None:
        found, modelled = _dot(step, change), _dot(step, expected)
        if modelled <= 0:
            return
        if found < _LEAST_CURVATURE * modelled:
            share = (1 - _LEAST_CURVATURE) * modelled / (modelled - found)
            change = share * change + (1 - share) * expected
        self._history.append((step, change))

    def _select(self) -> float:
        """Let the spaces and the roots follow the spinors; returns the change of the energy."""
        old, requests = self.point, self.energy.requests
        tracked = follow(old.problem, requests, old.tracked)
        self._here = self._slope(self.energy.at(old.coefficients, lambda _: tracked))
        return self.point.energy - old.energy

    def run(self) -> None:
        self._report(0.0)
        while not self.converged and self.cycles < self.criteria.max_cycle_macro:
            before = self.point.energy
            for _ in range(self.criteria.max_cycle_micro):
                if self._stationary():
                    break
                self._step()
            jump = self._select()
            self.cycles += 1
            self.converged = (
                abs(jump) < self.criteria.conv_tol + self._noise() and self._stationary()
            )
            self._report(self.point.energy - before)

    def _report(self, change: float) -> None:
        self.log.info(
            'macro iter %2d (%d steps)  E = %.12f  dE = %9.2e  |g| = %.2e  ndet = %d',
            self.cycles, self.steps, self.point.energy, change, self._here.norm,
            self.point.tracked.ndet,
        )  # fmt: skip
