"""PySCF's one-electron X2C, decoupled in a basis that keeps kinetic balance."""

from __future__ import annotations

import numpy as np
from pyscf.x2c import x2c

from pyscf import gto, lib

from .orthonormal import balanced_bases

# Far below the mean field's threshold: these functions serve one-electron integrals only.
_LINDEP = 1e-12


class BalancedX2C(x2c.SpinorX2CHelper):
    """Stock's helper prunes the unnormalised metric when it is singular, and loses the balance."""

    def get_hcore(self, mol: gto.Mole | None = None) -> np.ndarray:
        mol = self.mol if mol is None else mol
        if self.approx.lower() != '1e' or 'get_xmat' in vars(self) or mol.has_ecp():
            return super().get_hcore(mol)
        xmol = self.get_xmol(mol)[0]
        energies, (large_basis, large), _ = _solve_dirac(xmol)
        # The two-component eigenvectors are the large components, orthonormalised by Loewdin.
        values, vectors = np.linalg.eigh(large.conj().T @ large)
        states = large_basis @ (large @ (vectors / np.sqrt(values)) @ vectors.conj().T)
        projections = gto.intor_cross('int1e_ovlp_spinor', mol, xmol) @ states
        return (projections * energies) @ projections.conj().T

    def get_xmat(self, mol: gto.Mole | None = None) -> np.ndarray:
        if self.approx.lower() != '1e':
            return super().get_xmat(mol)
        xmol = self.get_xmol()[0] if mol is None else mol
        _, (large_basis, large), (small_basis, small) = _solve_dirac(xmol)
        duals = large_basis.conj().T @ xmol.intor_symmetric('int1e_ovlp_spinor')
        return small_basis @ small @ np.linalg.solve(large, duals)


Component = tuple[np.ndarray, np.ndarray]  # an orthonormal basis, and coefficients over it


def _solve_dirac(mol: gto.Mole) -> tuple[np.ndarray, Component, Component]:
    """The positive energies of one electron, with their large and small components."""
    names = 'ovlp', 'spsp', 'nuc', 'spnucsp'
    overlap, momentum, potential, small_potential = (
        mol.intor_symmetric(f'int1e_{name}_spinor') for name in names
    )
    scale = 0.25 / lib.param.LIGHT_SPEED**2
    large, small = balanced_bases(overlap, scale * momentum, _LINDEP)
    coupling = small.conj().T @ (momentum / 2) @ large
    dirac = np.block(
        [
            [large.conj().T @ potential @ large, coupling.conj().T],
            [coupling, small.conj().T @ (scale * small_potential - momentum / 2) @ small],
        ]
    )
    energies, states = np.linalg.eigh(dirac)
    n = large.shape[1]
    return energies[n:], (large, states[:n, n:]), (small, states[n:, n:])
