"""Where the axes of an atom or a linear molecule may lie, when the nuclei do not say.

A field or a space of spinors can single out any direction. These are candidates; the search
tests each.
"""

from __future__ import annotations

import numpy as np

from .geometry import NEAR, Geometry, frame
from .operations import Multiplets, Operation, half_turn


def principal_axes(multiplets: Multiplets, matrices: list[np.ndarray]) -> np.ndarray:
    """Eigenvectors, as rows, of the tensor <[J_a, X], [J_b, X]> summed over an atom's matrices X.

    The tensor has every symmetry of the matrices, and an axis of free rotation comes first.
    """
    generators = [multiplets.generator(direction) for direction in range(3)]
    tensor = np.zeros((3, 3))
    for matrix in matrices:
        products = [generator @ matrix for generator in generators]
        commutators = np.array([(product - product.conj().T).ravel() for product in products])
        tensor += (commutators.conj() @ commutators.T).real
    return np.linalg.eigh(tensor)[1].T


def perpendicular_axes(
    multiplets: Multiplets, geometry: Geometry, matrices: list[np.ndarray], axis: np.ndarray
) -> list[np.ndarray]:
    """The directions normal to ``axis`` that can be twofold axes or normals of mirrors.

    As such an operation is turned about the axis by phi, the overlap of a matrix with its image
    is sum_q c_q exp(-2 i q phi), with q = m - m'. A symmetry makes every term positive.
    """
    x, y, _ = axes = frame(axis)
    to_frame = multiplets.represent(Operation.from_matrix(axes))
    local = [to_frame @ (to_frame @ matrix).conj().T for matrix in matrices]
    q = (multiplets.two_m[:, None] - multiplets.two_m) // 2
    directions = []
    for improper in (False, True):
        images, displacement = geometry.match(half_turn(x, improper))
        if displacement > NEAR:
            continue
        turn = multiplets.represent(half_turn(np.eye(3)[0], improper), images)
        products = sum(matrix.conj() * (turn @ (turn @ matrix).conj().T) for matrix in local)
        terms = np.array([products[q == order].sum() for order in range(1, q.max() + 1)])
        order = int(np.argmax(abs(terms))) + 1
        for angle in (np.angle(terms[order - 1]) + 2 * np.pi * np.arange(order)) / (2 * order):
            directions.append(np.cos(angle) * x + np.sin(angle) * y)
    return directions
