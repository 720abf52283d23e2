"""Kramers pairs where no label tells the partners apart: in C1 and Ci.

Coefficients are over a paired basis, whose functions 2p and 2p+1 are v and K v.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg


def reverse_paired(coefficients: np.ndarray) -> np.ndarray:
    """K applied to coefficients over a paired basis."""
    result = np.empty_like(coefficients)
    result[0::2], result[1::2] = -coefficients[1::2].conj(), coefficients[0::2].conj()
    return result


def interleave(unbarred: np.ndarray, barred: np.ndarray) -> np.ndarray:
    """Columns 2p from the first matrix and 2p+1 from the second."""
    return np.stack([unbarred, barred], axis=2).reshape(len(unbarred), 2 * unbarred.shape[1])


def choose_unbarred(energies: np.ndarray, reversal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One member of each Kramers pair, with its energy, in ascending order.

    The orthonormal eigenvectors of a time-even operator are given by their ``energies`` and by
    ``reversal`` = <i|K j>; the result is expressed in them. This is Gram-Schmidt with pivoting,
    each vector bringing its partner along, so it mixes only what K mixes and needs no threshold
    for degeneracy.
    """
    n = len(energies)
    if n % 2:
        raise ValueError(f'{n} spinors of one label cannot be Kramers pairs; take whole shells')
    chosen = np.zeros((n, n), complex)  # rows
    remaining = np.ones(n)
    for k in range(0, n, 2):
        pivot = np.argmax(remaining.round(6))
        near = np.flatnonzero(abs(chosen[:k, pivot]) > 1e-15)
        vector = -chosen[near, pivot].conj() @ chosen[near]
        vector[pivot] += 1
        vector /= np.linalg.norm(vector)
        support = np.flatnonzero(abs(vector) > 1e-15)
        chosen[k], chosen[k + 1] = vector, reversal[:, support] @ vector[support].conj()
        remaining -= abs(chosen[k]) ** 2 + abs(chosen[k + 1]) ** 2
    means = abs(chosen[0::2]) ** 2 @ energies
    order = np.argsort(means, kind='stable')
    return means[order], chosen[0::2][order].T


def kramers_eigh(
    matrix: np.ndarray, overlap: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues of a matrix's time-even part, and eigenvectors in Kramers pairs."""
    even = (matrix + reverse_paired(reverse_paired(matrix).T).T.conj()) / 2
    energies, vectors = scipy.linalg.eigh(even, overlap)
    duals = vectors if overlap is None else overlap @ vectors
    energies, mixing = choose_unbarred(energies, duals.conj().T @ reverse_paired(vectors))
    unbarred = vectors @ mixing
    return np.repeat(energies, 2), interleave(unbarred, reverse_paired(unbarred))
