"""The Hamiltonian of real spatial orbitals, over the spinors 2p = p alpha and 2p+1 = p beta."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pyscf import ao2mo, lib

from ...symmetry.blocks import SpinorLabels
from ..hamiltonian import Hamiltonian
from ..packed import PackedIntegrals
from .checks import NOISE, core_energy, differ, finite_array, hermitian_h1e, one_electron_noise

_BATCH = 1 << 18  # elements per vectorised step


def spin_free_hamiltonian(
    h1e: ArrayLike,
    eri: ArrayLike,
    ecore: float = 0.0,
    orbsym: ArrayLike | None = None,
    max_memory: float = np.inf,
) -> Hamiltonian:
    """Pack (pq|rs), given with 1-, 4- or 8-fold symmetry as in ``ao2mo.restore``.

    The additive label is 2 M_S. The bits are ``orbsym``, PySCF's irrep ids (those of a linear
    molecule go over to D2h or C2v), or all zero if the integrals do not conserve them.
    """
    h1e = _real('h1e', hermitian_h1e(h1e))
    norb = len(h1e)
    unique = _eightfold(_real('eri', finite_array('eri', eri)), norb)
    irreps = np.zeros(norb, int)
    if orbsym is not None:
        given = _irrep_ids(orbsym, norb)
        if conserves(h1e, unique, given):
            irreps = given
    labels = SpinorLabels(np.tile([1, -1], norb), 0, np.repeat(irreps, 2), real=True)

    npair = norb * (norb + 1) // 2
    pair = np.full((2 * norb, 2 * norb), npair)  # a density of mixed spin points past the end
    pair[::2, ::2] = pair[1::2, 1::2] = lib.square_mat_in_trilu_indices(norb)
    row_start = np.cumsum(np.arange(npair + 1))

    def repulsion(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        high = np.maximum(first, second)
        return unique.take(row_start[high] + np.minimum(first, second), mode='clip') * (
            high < npair
        )

    def antisymmetrised(p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
        return repulsion(pair[p, r], pair[q, s]) - repulsion(pair[p, s], pair[q, r])

    return Hamiltonian(
        core_energy(ecore),
        np.kron(h1e * (irreps[:, None] == irreps), np.eye(2)),
        PackedIntegrals.from_function(labels, antisymmetrised, max_memory),
    )


def conserves(h1e: np.ndarray, unique: np.ndarray, irreps: np.ndarray) -> bool:
    """Whether h1e and the 8-fold unique integrals vanish unless their irreps XOR to zero."""
    if not irreps.any():
        return True
    product = (irreps[:, None] ^ irreps).astype(np.uint8)
    if np.any((product != 0) & (abs(h1e) > one_electron_noise(h1e))):
        return False
    product = product[np.tril_indices(len(irreps))]
    step = max(1, _BATCH // len(product))
    for start in range(0, len(product), step):
        stop = min(start + step, len(product))
        forbidden = product[start:stop, None] != product[:stop]
        forbidden = forbidden[np.tri(stop - start, stop, start, dtype=bool)]
        values = unique[start * (start + 1) // 2 : stop * (stop + 1) // 2]
        if np.any(forbidden & (abs(values) > NOISE)):
            return False
    return True


def _real(name: str, array: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(array) and np.any(abs(array.imag) > NOISE):
        raise ValueError(
            f'{name} has imaginary parts up to {abs(array.imag).max():.1e}, but spin-free '
            'integrals must be real; use SpinorFCISolver for integrals over spinors'
        )
    return np.ascontiguousarray(array.real)


def _eightfold(eri: np.ndarray, norb: int) -> np.ndarray:
    npair = norb * (norb + 1) // 2
    sizes = {8: npair * (npair + 1) // 2, 4: npair**2, 1: norb**4}
    fold = next((fold for fold, size in sizes.items() if size == eri.size), None)
    if fold is None:
        raise ValueError(
            f'eri of shape {eri.shape} does not fit the {norb} orbitals of h1e: it needs '
            f'{sizes[1]}, {sizes[4]} or {sizes[8]} elements (1-, 4- or 8-fold symmetry)'
        )
    if fold == 8:
        return eri.ravel()
    unique = ao2mo.restore(8, eri, norb)
    symmetric = ao2mo.restore(fold, unique, norb).ravel()
    if differ(symmetric, eri.ravel()).any():
        raise ValueError(
            'eri lacks the symmetry (pq|rs) = (qp|rs) = (rs|pq) of real orbitals, by up to '
            f"{abs(symmetric - eri.ravel()).max():.1e}; give it in chemists' order"
        )
    return unique


def _irrep_ids(orbsym: ArrayLike, norb: int) -> np.ndarray:
    ids = np.asarray(orbsym)
    if ids.shape != (norb,) or (norb and (ids.dtype.kind not in 'iu' or ids.min() < 0)):
        raise ValueError(f'orbsym must be {norb} irrep ids (integers from 0), not {orbsym!r}')
    return ids.astype(int) % 10
