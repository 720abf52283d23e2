"""Contractions of the Cholesky vectors with density matrices, all as quaternion arrays."""

from __future__ import annotations

import numpy as np

from ...lib.threads import parallel_map
from .quaternions import CONJUGATE, PRODUCT, UNITS
from .vectors import KramersPairs, Term, pair_densities


def coulomb(term: Term, density: np.ndarray, n: int, megabytes: float) -> np.ndarray:
    """sum_P A^P tr(A^P D), over ``n`` functions. A time-even density carries no current."""
    field = np.zeros_like(density)
    if term.space.hermiticity < 0:
        return field
    expansions, edges = term.space.expansions, term.space.edges
    blocks = {
        part: np.s_[
            part.bra * n : (part.bra + 1) * n, part.ket * n : (part.ket + 1) * n, : part.units
        ]
        for part in term.parts
    }
    charges = sum(2 * density[block].T.ravel() @ expansions[part] for part, block in blocks.items())
    potential = np.zeros(edges[-1])
    for irrep, store in enumerate(term.stores):
        rows = slice(edges[irrep], edges[irrep + 1])
        for vectors in map(store.read, store.spans(megabytes / 2)):
            potential[rows] += (vectors @ charges[rows]) @ vectors
    for part, block in blocks.items():
        field[block] = (expansions[part] @ potential).reshape(part.units, n, n).T
    return term.sign * field


def exchange(
    term: Term, pairs: KramersPairs, subirreps: np.ndarray, megabytes: float
) -> np.ndarray:
    """sum_P A^P C C^H A^P, plus products of different subirreps, which symmetrising removes."""
    n, size = pairs.nfunction, pairs.nfunction * len(pairs.right)
    table = PRODUCT * CONJUGATE[:, None]

    def task(span: slice) -> np.ndarray:
        halves = term.half_transform(term.stacks(subirreps, span), pairs)
        halves = {bra: half.transpose(1, 0, 2).reshape(4 * n, -1) for bra, half in halves.items()}
        field = np.zeros((len(pairs.right), n, len(pairs.right), n, 4))
        for bra, left in halves.items():
            for ket in (ket for ket in halves if ket <= bra):
                product = (left @ halves[ket].T).reshape(4, n, 4, n)
                field[bra, :, ket] = np.tensordot(product, table, ((0, 2), (0, 1)))
                field[ket, :, bra] = field[bra, :, ket].transpose(1, 0, 2) * CONJUGATE
        return field.reshape(size, size, 4)

    chunks = term.chunks(term.lengths(subirreps).max(), pairs, megabytes)
    total = sum(parallel_map(task, chunks), np.zeros((size, size, 4)))
    return term.sign * term.space.hermiticity * total


def pair_weights(dm2: np.ndarray, hermiticity: int) -> np.ndarray:
    """The real matrix that takes ``pair_densities`` to Z[u, t] = sum_vw dm2[t, u, v, w] A[v, w].

    Its rows are (Kramers pair of t, unit, Kramers pair of u).
    """
    m = len(dm2) // 2
    high, low = np.tril_indices(m)
    weights = np.empty((m, 4, m, len(high), 4))
    for t, rows in enumerate(dm2.reshape((m, 2) * 4)):
        full = np.einsum('cba,aubvewf,def->cuvwd', UNITS.conj(), rows, UNITS, optimize=True).real
        mirrored = hermiticity * CONJUGATE * (high != low)[:, None] * full[:, :, high, low]
        weights[t] = (full[:, :, low, high] + mirrored) / 2
    return weights.reshape(4 * m * m, -1)


def two_particle_field(
    term: Term, pairs: KramersPairs, weights: np.ndarray, megabytes: float
) -> np.ndarray:
    """sum_P A^P C Z^P, with Z from ``pair_weights``."""
    n, m = pairs.nfunction, pairs.count
    subirreps = np.zeros(len(term.stores), int)

    def task(span: slice) -> np.ndarray:
        halves = term.half_transform(term.stacks(subirreps, span), pairs)
        z = (weights @ pair_densities(halves, pairs)).reshape(4 * m, -1)
        field = np.zeros((len(pairs.right), n, m, 4))
        for bra, half in halves.items():
            product = half.transpose(1, 0, 2).reshape(4 * n, -1) @ z.T
            field[bra] = np.tensordot(product.reshape(4, n, m, 4), PRODUCT, ((0, 3), (0, 1)))
        return field.reshape(-1, m, 4)

    chunks = term.chunks(term.lengths(subirreps).max(), pairs, megabytes)
    return term.sign * sum(parallel_map(task, chunks), np.zeros((n * len(pairs.right), m, 4)))
