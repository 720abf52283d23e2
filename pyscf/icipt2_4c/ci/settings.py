"""What steers the solver, read from a user's object and checked."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from pyscf.data.nist import HARTREE2WAVENUMBER

from ..lib.checks import checked_count, checked_flag, checked_number
from . import thresholds

SMALL_SPACE, TIGHT_CONV_TOL = 10_000, 1e-10  # up to that size, more digits cost next to nothing
# With a target: the first line to extrapolate along. target.py chooses the further rungs.
FIRST_RUNGS = 4e-3, 2e-3, 1e-3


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

    conv_tol: float | None  # on the squared norm of a root's residual; None follows cmin
    max_cycle: int

    def tolerance(self, cmin: float, size: int = 0) -> float:
        """The norm of a residual below which a root over ``size`` determinants has converged."""
        norm = (self.conv_tol or TIGHT_CONV_TOL) ** 0.5
        if self.conv_tol is None and size > SMALL_SPACE:
            scale = max(thresholds.RESIDUAL, thresholds.SPREAD_RESIDUAL * size**0.5)
            norm = min(scale * cmin, thresholds.LOOSEST_RESIDUAL)
        return norm if cmin else min(norm or 1, thresholds.EXACT_TOLERANCE)


class Screening(NamedTuple):
    """PT2 leaves out a term if |H_IJ C_J| is below the threshold."""

    threshold: float
    # Whether a double excitation is first divided by the square root of its energy in Hartree, if
    # that is above 1. What is then left out is what adds least to e_pt2.
    by_energy: bool = False


@dataclass(frozen=True)
class PT2Settings:
    """Which terms of PT2 are summed."""

    screening: Screening | None = None  # None follows cmin
    error: float = 0.0  # above zero, the standard error to which the sum is sampled
    seed: int = 0
    always: bool = True  # if not, only a sum that is long enough to gain is sampled


@dataclass(frozen=True)
class Settings:
    """The settings of a whole ladder; ``ICIPT2_4C`` describes each."""

    cmin: tuple[float, ...] = (1e-4,)
    with_pt2: bool = True
    natorb: bool = True
    conv_tol: float | None = None
    max_cycle: int = 200
    pt2_threshold: float | None = None
    pt2_error: float = 0.0
    seed: int = 0
    target_error: float | None = None

    @property
    def convergence(self) -> Convergence:
        return Convergence(self.conv_tol, self.max_cycle)

    @property
    def pt2(self) -> PT2Settings:
        screening = None if self.pt2_threshold is None else Screening(self.pt2_threshold)
        if self.target_error and not self.pt2_error:
            error = thresholds.SAMPLING_SHARE * self.target_error / HARTREE2WAVENUMBER
            return PT2Settings(screening, error, self.seed, always=False)
        return PT2Settings(screening, self.pt2_error, self.seed)

    @classmethod
    def read(cls, owner: Any) -> Settings:
        """The attributes of these names that ``owner`` has."""
        given = {field.name: getattr(owner, field.name, field.default) for field in fields(cls)}

        def optional(name: str, positive: bool = False) -> float | None:
            return None if given[name] is None else checked_number(name, given[name], positive)

        target = optional('target_error', positive=True)
        if target and not given['with_pt2']:
            raise ValueError('target_error needs the error bars that PT2 gives; set with_pt2=True')
        return cls(
            FIRST_RUNGS if target else _ladder(given['cmin']),
            checked_flag('with_pt2', given['with_pt2']),
            checked_flag('natorb', given['natorb']),
            optional('conv_tol', positive=True),
            checked_count('max_cycle', given['max_cycle'], 1),
            optional('pt2_threshold'),
            checked_number('pt2_error', given['pt2_error']),
            checked_count('seed', given['seed'], 0),
            target,
        )
