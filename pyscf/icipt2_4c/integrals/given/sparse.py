"""A spinor Hamiltonian of unknown symmetry, as a sorted list of its non-zero elements."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from .checks import NOISE, one_electron_noise

_BATCH = 1 << 18  # elements per vectorised step
_STRONG = 8  # times nspinor squared: the elements that count as strong


@dataclass(frozen=True, eq=False)
class SpinorBasis:
    """Our spinor k is ``phases[k]`` times the given spinor ``order[k]``."""

    order: np.ndarray
    phases: np.ndarray

    @classmethod
    def identity(cls, nspinor: int) -> SpinorBasis:
        return cls(np.arange(nspinor), np.ones(nspinor, complex))

    @property
    def matrix(self) -> np.ndarray:
        """Our spinors as columns over the given ones."""
        return np.eye(len(self.order))[:, self.order] * self.phases

    def given_density(self, density: np.ndarray) -> np.ndarray:
        """dm1[p, q] = <p+ q> or dm2[p, q, r, s] = <p+ r+ s q>, from our spinors to the given."""
        factor = np.outer(self.phases.conj(), self.phases)
        if density.ndim == 4:
            factor = np.multiply.outer(factor, factor)
        return (density * factor)[np.ix_(*[np.argsort(self.order)] * density.ndim)]


@dataclass(frozen=True, eq=False)
class SparseOperator:
    """h1e and the <pq||rs> with p > q, r > s and (p, q) >= (r, s).

    Elements are named by index arrays of two rows (p, q) for h1e, or of four (p, q, r, s).
    """

    h1e: np.ndarray
    keys: np.ndarray  # ascending; p, q, r, s are the digits in base nspinor
    values: np.ndarray

    @property
    def nspinor(self) -> int:
        return len(self.h1e)

    def elements(self, basis: SpinorBasis, *indices: np.ndarray) -> np.ndarray:
        """h1e[p, q] or <pq||rs> over the spinors of ``basis``, for broadcast index arrays."""
        n, phases = self.nspinor, basis.phases
        if len(indices) == 2:
            p, q = indices
            return phases[p].conj() * phases[q] * self.h1e[basis.order[p], basis.order[q]]

        def geminal(p: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            factor, p, q = phases[p] * phases[q], basis.order[p], basis.order[q]
            return np.maximum(p, q) * n + np.minimum(p, q), factor * np.sign(p - q)

        (bra, bra_factor), (ket, ket_factor) = geminal(*indices[:2]), geminal(*indices[2:])
        wanted = np.maximum(bra, ket) * n**2 + np.minimum(bra, ket)
        if not len(self.keys):
            return np.zeros(wanted.shape, complex)
        place = np.minimum(self.keys.searchsorted(wanted), len(self.keys) - 1)
        values = self.values[place] * (self.keys[place] == wanted)
        return np.where(bra < ket, values.conj(), values) * bra_factor.conj() * ket_factor

    def listed(self, basis: SpinorBasis) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The indices and values over ``basis`` of every listed <pq||rs>, in batches."""
        place = np.argsort(basis.order)
        for start in range(0, len(self.keys), _BATCH):
            batch = slice(start, start + _BATCH)
            indices = place[self._digits(self.keys[batch])]
            p, q, r, s = basis.phases[indices]
            yield indices, self.values[batch] * (p * q).conj() * r * s

    def links(self) -> list[np.ndarray]:
        """The indices of a few large elements whose selection rules imply those of all others.

        They are h1e and a maximum spanning forest of the geminals.
        """
        n = self.nspinor
        one_electron = np.array(
            np.nonzero(np.tril(abs(self.h1e) > one_electron_noise(self.h1e), -1))
        )
        keep = abs(self.values) > NOISE
        if not keep.any():
            return [one_electron, np.zeros((4, 0), int)]
        lengths, (bra, ket) = 1 / abs(self.values[keep]), np.divmod(self.keys[keep], n**2)

        def graph(edges: np.ndarray) -> scipy.sparse.csr_matrix:
            return scipy.sparse.csr_matrix((lengths[edges], (bra[edges], ket[edges])), (n**2, n**2))

        # Saves sorting them all: a weak element is no use between geminals that strong ones join.
        edges = np.ones(len(lengths), bool)
        if len(lengths) > _STRONG * n**2:
            edges = lengths <= np.partition(lengths, _STRONG * n**2)[_STRONG * n**2]
            _, component = connected_components(graph(edges), directed=False)
            edges |= component[bra] != component[ket]
        forest = minimum_spanning_tree(graph(edges), overwrite=True).tocoo()
        return [one_electron, self._digits(forest.row.astype(np.int64) * n**2 + forest.col)]

    def _digits(self, keys: np.ndarray) -> np.ndarray:
        return np.array(np.unravel_index(keys, (self.nspinor,) * 4))
