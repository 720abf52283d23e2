"""What steers the solver, read from a user's object and checked."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

_EXACT_TOLERANCE = 2e-7  # of the residuals at cmin = 0


def checked_count(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f'{name}={value!r} is not an integer')
    if int(value) < least:
        raise ValueError(f'{name}={value} is too small; use {least} or more')
    return int(value)


def checked_number(name: str, value: Any, positive: bool = False) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f'{name}={value!r} is not a real number')
    number = float(value)
    if not np.isfinite(number) or number < 0 or (positive and number == 0):
        wanted = 'above zero' if positive else 'that is zero or positive'
        raise ValueError(f'{name}={value} is out of range; use a finite number {wanted}')
    return number


def checked_flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_):
        raise TypeError(f'{name}={value!r} is neither True nor False')
    return bool(value)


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
class Settings:
    """The solver's settings; docs/api.md describes each."""

    cmin: tuple[float, ...] = (1e-4,)
    with_pt2: bool = True
    natorb: bool = True
    conv_tol: float = 1e-10
    max_cycle: int = 200
    pt2_threshold: float | None = None
    pt2_error: float = 0.0
    seed: int = 0

    def tolerance(self, cmin: float) -> float:
        """The norm of a residual below which a root at this ``cmin`` has converged."""
        return self.conv_tol**0.5 if cmin else min(self.conv_tol**0.5, _EXACT_TOLERANCE)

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
