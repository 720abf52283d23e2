"""Cholesky vectors of the two-electron operator, and their transformation to Kramers pairs.

Each vector is a quaternion matrix A over the basis functions, and (pq|rs) = sum_P A^P_pq A^P_rs.
That holds for the Gaunt and Breit terms too: their sign is the square of the i in their currents.

Vectors of different irreps fill different entries once they are transformed to adapted spinors.
So the k-th vectors of all irreps are added up and transformed as one, a *stack*, which divides
the work by the order of the group. If the spinors are adapted to a subgroup only, the irreps that
subduce to one *subirrep* of it fill the same entries, so their vectors follow one another instead.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ...lib.threads import num_threads, slices
from . import quaternions
from .cholesky import VectorStore, decompose
from .pairs import PairSpace, Part

_TASK_OPERATIONS = 2e10  # about half a second, after which Ctrl-C is heard


class KramersPairs:
    """Coefficients [component and function, pair, unit] as factors of real matrix products."""

    def __init__(self, coefficients: np.ndarray, nfunction: int) -> None:
        self.count, self.nfunction = coefficients.shape[1], nfunction
        self._components = np.split(coefficients, len(coefficients) // nfunction)
        self.right = [quaternions.right_multiplier(part) for part in self._components]

    @functools.cached_property
    def left(self) -> list[np.ndarray]:
        return [quaternions.adjoint_multiplier(part) for part in self._components]


def decompose_space(space: PairSpace, keep_memory: float, work_memory: float) -> list[VectorStore]:
    """The vectors of each irrep."""
    stores = []
    for irrep, (diagonal, tolerance) in enumerate(
        zip(space.diagonals, space.tolerances, strict=True)
    ):
        columns = functools.partial(space.columns, irrep)
        stores.append(decompose(diagonal, tolerance, columns, keep_memory, work_memory))
        keep_memory -= stores[-1].megabytes
    return stores


@dataclass(frozen=True, eq=False)
class Term:
    """``sign`` times the sum over the vectors of a space, each cut down to ``parts``."""

    space: PairSpace
    stores: list[VectorStore]
    parts: tuple[Part, ...]
    sign: int = 1

    def lengths(self, subirreps: np.ndarray) -> np.ndarray:
        """The number of vectors in each subirrep, given the subirrep of each irrep."""
        return np.bincount(subirreps, [store.count for store in self.stores]).astype(int)

    def chunks(self, count: int, pairs: KramersPairs, megabytes: float) -> list[slice]:
        """Ranges of ``count`` stacks, each of which one of the threads can transform at once."""
        n, m = pairs.nfunction, pairs.count
        size = 8e-6 * (2 * self.space.edges[-1] + 4 * n * n + 16 * n * m + 4 * m * m)
        operations = 64 * n * m * (2 * n + m) + 1
        wanted = max(32, 8 / size)  # wide products, or for a small basis few calls
        step = min(wanted, _TASK_OPERATIONS / operations, megabytes / (size * num_threads()))
        return slices(count, max(1, int(min(step, -(-count // num_threads())))))

    def stacks(self, subirreps: np.ndarray, span: slice) -> np.ndarray:
        """A range of stacks, as columns over the rows of all irreps."""
        edges = self.space.edges
        out = np.zeros((edges[-1], span.stop - span.start))
        ahead = np.zeros(len(subirreps), int)
        for irrep, (subirrep, store) in enumerate(zip(subirreps, self.stores, strict=True)):
            shift = int(ahead[subirrep])
            start, stop = max(span.start, shift), min(span.stop, shift + store.count)
            if start < stop:
                vectors = store.read(slice(start - shift, stop - shift))
                columns = slice(start - span.start, stop - span.start)
                out[edges[irrep] : edges[irrep + 1], columns] = vectors.T
            ahead[subirrep] += store.count
        return out

    def half_transform(self, stacks: np.ndarray, pairs: KramersPairs) -> dict[int, np.ndarray]:
        """A C, as [pair, (unit, function), stack] for each component of the bra."""
        n, halves = pairs.nfunction, {}
        for part in self.parts:
            matrix = (self.space.expansions[part] @ stacks).reshape(part.units * n, -1)
            product = pairs.right[part.ket][:, : part.units * n] @ matrix
            halves[part.bra] = product.reshape(pairs.count, 4 * n, -1)
        return halves


def pair_densities(halves: dict[int, np.ndarray], pairs: KramersPairs) -> np.ndarray:
    """C^H A C from A C. Unit f of the Kramers pairs J <= I is row 2 I (I + 1) + 4 J + f."""
    m = pairs.count
    out = np.zeros((2 * m * (m + 1), next(iter(halves.values())).shape[2]))
    for bra, half in halves.items():
        for i in range(m):
            out[2 * i * (i + 1) :][: 4 * (i + 1)] += pairs.left[bra][: 4 * (i + 1)] @ half[i]
    return out


def subduce(characters: np.ndarray, kept: list[int]) -> np.ndarray:
    """For each irrep, the number of its irrep in the subgroup of the operations ``kept``."""
    return np.unique(characters[:, kept], axis=0, return_inverse=True)[1].ravel()
