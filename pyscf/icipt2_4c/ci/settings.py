"""What steers the solver, read from a user's object and checked."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..lib.checks import checked_count, checked_flag, checked_number

_EXACT_TOLERANCE = 2e-7  # of the residuals at cmin = 0, so that densities are exact to about that


def _ladder(cmin: Any) -> tuple[float, ...]:
    values = cmin.tolist() if isinstance(cmin, np.ndarray) else cmin
    values = values if isinstance(values, list | tuple) else [values]
    rungs = {checked_number('cmin', value) for value in values}
    if not rungs:
        raise ValueError('cmin is empty; give a threshold such as 1e-4, or a list of them')
    if max(rungs) > 1:
        raise ValueError(f'cmin={max(rungs)} is above any coefficient; use a value such as 1e-4')
    return tuple(sorted(rungs, reverse=True))


@dataclass(frozen=True)
class Convergence:
    """When a diagonalisation ends."""

    conv_tol: float  # on the squared norm of a root's residual
    max_cycle: int

    def tolerance(self, cmin: float) -> float:
        """The norm of a residual below which a root at this ``cmin`` has converged."""
        return self.conv_tol**0.5 if cmin else min(self.conv_tol**0.5, _EXACT_TOLERANCE)


@dataclass(frozen=True)
class PT2Settings:
    """Which terms of PT2 are summed."""

    threshold: float | None = None  # on |H_IJ C_J|; None follows cmin
    error: float = 0.0  # above zero, the standard error to which the sum is sampled
    seed: int = 0


@dataclass(frozen=True)
class Settings:
    """The settings of a whole ladder; ``ICIPT2_4C`` describes each."""

    cmin: tuple[float, ...] = (1e-4,)
    with_pt2: bool = True
    natorb: bool = True
    conv_tol: float = 1e-10
    max_cycle: int = 200
    pt2_threshold: float | None = None
    pt2_error: float = 0.0
    seed: int = 0

    @property
    def convergence(self) -> Convergence:
        return Convergence(self.conv_tol, self.max_cycle)

    @property
    def pt2(self) -> PT2Settings:
        return PT2Settings(self.pt2_threshold, self.pt2_error, self.seed)

    @classmethod
    def read(cls, owner: Any) -> Settings:
        """The attributes of these names that ``owner`` has."""
        given = {field.name: getattr(owner, field.name, field.default) for field in fields(cls)}
        threshold = given['pt2_threshold']
        return cls(
            _ladder(given['cmin']),
            checked_flag('with_pt2', given['with_pt2']),
            checked_flag('natorb', given['natorb']),
            checked_number('conv_tol', given['conv_tol'], positive=True),
            checked_count('max_cycle', given['max_cycle'], 1),
            None if threshold is None else checked_number('pt2_threshold', threshold),
            checked_number('pt2_error', given['pt2_error']),
            checked_count('seed', given['seed'], 0),
        )
