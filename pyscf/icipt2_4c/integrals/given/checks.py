"""Checks on integrals that come from outside, and the size below which they count as noise."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

# A symmetry is used only if no element of h1e or <pq||rs> has to change by more than this.
NOISE = 7e-10
# Numbers that must be equal may differ by this, times their size if above 1; the mean is taken.
MISMATCH = 1e-7


def one_electron_noise(h1e: np.ndarray) -> np.ndarray:
    """``NOISE``, plus the rounding that the huge energies of tight spinors bring."""
    energies = abs(h1e.diagonal())
    return NOISE + 1e-13 * np.maximum.outer(energies, energies)


def differ(first: np.ndarray, second: np.ndarray, mismatch: float = MISMATCH) -> np.ndarray:
    """Where two sets of numbers that must be equal are not."""
    return abs(first - second) > mismatch * np.maximum(1, abs(first))


def finite_array(name: str, values: ArrayLike) -> np.ndarray:
    """``values`` in double precision, real or complex."""
    array = np.asarray(values)
    if array.dtype.kind not in 'iufc':
        raise TypeError(f'{name} must be an array of numbers, not of {array.dtype}')
    array = array.astype(complex if array.dtype.kind == 'c' else float, copy=False)
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f'{name} holds NaN or infinity, first at {where}')
    return array


def core_energy(ecore: complex) -> float:
    """``ecore`` as a real number."""
    value = finite_array('ecore', ecore)
    if value.size != 1 or differ(value, value.real).any():
        raise ValueError(f'ecore must be one real number, not {ecore}')
    return float(value.real.item())


def hermitian_h1e(h1e: ArrayLike) -> np.ndarray:
    """``h1e`` made exactly Hermitian, which it must be up to rounding."""
    matrix = finite_array('h1e', h1e)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f'h1e must be a square matrix, not of shape {matrix.shape}')
    adjoint = matrix.conj().T
    wrong = differ(matrix, adjoint) & (abs(matrix - adjoint) > one_electron_noise(matrix))
    if wrong.any():
        p, q = np.argwhere(wrong)[0]
        raise ValueError(
            f'h1e is not Hermitian: h1e[{p}, {q}] = {matrix[p, q]:.9g} '
            f'but h1e[{q}, {p}] = {matrix[q, p]:.9g}'
        )
    return np.ascontiguousarray((matrix + adjoint) / 2)
