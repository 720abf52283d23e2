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


def right_multiplier(matrix: np.ndarray) -> np.ndarray:
    """R with (x matrix)[i, d] = sum R[(i, d), (c, n)] x[n, c]."""
    n, m, _ = matrix.shape
    return np.einsum('nie,ced->idcn', matrix, PRODUCT, optimize=True).reshape(4 * m, 4 * n)


def adjoint_multiplier(matrix: np.ndarray) -> np.ndarray:
    """L with (matrix^H x)[j, f] = sum L[(j, f), (d, n)] x[n, d]."""
    n, m, _ = matrix.shape
    product = np.einsum('nje,edf->jfdn', matrix * CONJUGATE, PRODUCT, optimize=True)
    return product.reshape(4 * m, 4 * n)


def factorise(matrix: np.ndarray, rank: int) -> np.ndarray:
    """F of at most ``rank`` columns with F F^H = ``matrix``, which is positive semidefinite."""
    n = len(matrix)
    columns = to_complex(matrix)
    factor = np.zeros((n, 2, rank, 2), complex)
    flat = factor.reshape(2 * n, 2 * rank)
    residual = matrix[:, :, 0].diagonal().copy()
    noise = 1e-15 * residual.max()
    for k in range(rank):
        pivot = int(residual.argmax())
        if residual[pivot] <= noise:
            return from_complex(factor[:, :, :k])
        known = (flat @ factor[pivot].reshape(2, -1).conj().T).reshape(n, 2, 2)
        factor[:, :, k] = (columns[:, :, pivot] - known) / np.sqrt(residual[pivot])
        residual -= (abs(factor[:, :, k, 0]) ** 2).sum(axis=1)
    return from_complex(factor)
