"""The L-BFGS step, for the mean fields and for CASSCF."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

History = deque[tuple[np.ndarray, np.ndarray]]  # steps, and the changes of the gradient along them


def dot(left: np.ndarray, right: np.ndarray) -> float:
    return float(np.vdot(left, right).real)


def lbfgs_step(
    history: History,
    gradient: np.ndarray,
    solve: Callable[[np.ndarray], np.ndarray],
    shift: float = 0,
) -> np.ndarray:
    """Downhill from ``gradient``; ``solve`` applies the inverse of a model Hessian.

    ``shift`` is added to each measured curvature, and one that is still not positive is left out.
    """
    pairs = [(s, y + shift * s) for s, y in history if dot(s, y + shift / 2 * s) > 0]
    vector, shares = -gradient, []
    for step, change in reversed(pairs):
        shares.append(dot(step, vector) / dot(step, change))
        vector = vector - shares[-1] * change
    vector = solve(vector)
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        vector = vector + (share - dot(change, vector) / dot(step, change)) * step
    return vector
