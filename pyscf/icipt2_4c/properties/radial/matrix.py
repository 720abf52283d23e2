"""A real two-electron operator as a matrix over some determinants."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...ci.expansion import Expansion
from ...ci.hamiltonian import CIHamiltonian
from ...ci.spaces.space import as_rows
from ...lib.native import kernel
from ...lib.parallel.workers import Workers


def matrix_over(
    workers: Workers, operator: CIHamiltonian, space: np.ndarray, stored: float = 0.0
) -> LinearOperator:
    """Without the constant. Its elements are kept if they fit into ``stored`` bytes."""
    matrix = kernel.MatrixReal(workers.team, operator.native, space, False, stored)

    def times(columns: np.ndarray) -> np.ndarray:
        return matrix.apply(workers.team, as_rows(columns.reshape(len(space), -1).T), None).T

    return LinearOperator((len(space),) * 2, times, matmat=times, dtype=float)


def expectation_values(workers: Workers, operator: CIHamiltonian, states: Expansion) -> np.ndarray:
    columns = states.vectors.T
    return np.sum(columns * matrix_over(workers, operator, states.space).matmat(columns), axis=0)
