"""Kramers pairs and time-even matrices as real arrays.

The 2 x 2 spin block of a time-even matrix is q0 + i sigma.q with real q, and so is the block of
coefficients that a spatial function has in the Kramers pair (phi, K phi). The last axis of a
quaternion array holds q0, qx, qy, qz; a complex array has an axis of spin after each spatial one.
"""

from __future__ import annotations

import numpy as np

UNITS = np.array([[[1, 0], [0, 1]], [[0, 1j], [1j, 0]], [[0, 1], [-1, 0]], [[1j, 0], [0, -1j]]])
CONJUGATE = np.array([1, -1, -1, -1])
# UNITS[a] @ UNITS[b] = sum_c PRODUCT[a, b, c] UNITS[c]
PRODUCT = np.einsum('ast,btu,csu->abc', UNITS, UNITS, UNITS.conj()).real / 2


def from_complex(matrix: np.ndarray) -> np.ndarray:
    """The time-even part of ``matrix[m, spin, n, spin]``."""
    return np.tensordot(matrix, UNITS.conj(), ((1, 3), (1, 2))).real / 2


def to_complex(matrix: np.ndarray) -> np.ndarray:
    return np.tensordot(matrix, UNITS, 1).transpose(0, 2, 1, 3)


def factorise(matrix: np.ndarray, noise: float) -> np.ndarray:
    """F with F F^H = ``matrix`` to within ``noise``, if that is positive semidefinite.

    This is a pivoted Cholesky decomposition, so each column has the symmetry of its pivot.
    """
    n = len(matrix)
    factor = np.zeros((n, 2, n, 2), complex)  # by column first
    residual = matrix[:, :, 0].diagonal().copy()
    for k in range(n + 1):
        pivot = int(residual.argmax())
        if k == n or residual[pivot] <= noise:
            break
        known = factor[:k].reshape(2 * k, 2 * n)
        column = to_complex(matrix[:, pivot, None]).reshape(2 * n, 2).T
        column = column - known[:, 2 * pivot : 2 * pivot + 2].conj().T @ known
        factor[k] = column.reshape(2, n, 2) / np.sqrt(residual[pivot])
        residual -= (abs(factor[k, 0]) ** 2).sum(axis=1)
    return from_complex(factor[:k].transpose(2, 3, 0, 1))


def square(factor: np.ndarray) -> np.ndarray:
    """F F^H."""
    columns = to_complex(factor).reshape(2 * len(factor), -1)
    return from_complex((columns @ columns.conj().T).reshape(len(factor), 2, -1, 2))
