"""Point charges around a molecule, as for a crystal or a frozen solvent."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyscf import gto, lib

from ..integrals.given.checks import finite_array
from ..lib.threads import slices

_NEAREST = 1e-3  # Bohr from a nucleus; any nearer and the charge is taken for a slip
_ELEMENTS = 2e7  # of the integrals that are held at a time


@dataclass(frozen=True, eq=False)
class PointCharges:
    mol: gto.Mole
    positions: np.ndarray  # Bohr
    charges: np.ndarray

    @classmethod
    def read(cls, given: Any, mol: gto.Mole) -> PointCharges:
        """From (coordinates in ``mol.unit``, charges), the arguments of PySCF's ``mm_charge``."""
        try:
            positions, charges = (finite_array('point_charges', part) for part in given)
            fits = np.isrealobj(positions) and np.isrealobj(charges) and charges.ndim == 1
        except (TypeError, ValueError):
            fits = False
        if not fits or positions.shape != (len(charges), 3):
            raise ValueError(
                'point_charges must be (coordinates, charges): finite real arrays of the shapes '
                '(n, 3) and (n,)'
            )
        scale = gto.format_atom([('H', (1, 0, 0))], unit=mol.unit)[0][1][0]
        return cls(mol, scale * positions, charges)

    def nuclear_energy(self) -> float:
        """That of the nuclei among the charges, whose own interaction is left out."""
        nuclei = np.flatnonzero(self.mol.atom_charges())
        distances = np.linalg.norm(self.mol.atom_coords()[nuclei, None] - self.positions, axis=2)
        if distances.min(initial=1) < _NEAREST:
            raise ValueError(
                'a point charge lies on a nucleus; leave that site out of point_charges'
            )
        return float(self.mol.atom_charges()[nuclei] @ (1 / distances) @ self.charges)

    def potential(self, size: int) -> np.ndarray:
        """An electron's energy over ``size`` spinor AOs, with small ones if there are as many."""
        mol, n = self.mol, self.mol.nao_2c()
        potential, scalar = np.zeros((size, size), complex), np.zeros((mol.nao_nr(cart=False),) * 2)
        for span in slices(len(self.charges), max(1, int(_ELEMENTS / n**2))):
            scalar -= np.tensordot(
                self.charges[span], mol.intor('int1e_grids_sph', grids=self.positions[span]), 1
            )
        potential[:n, :n] = sum(spin.conj().T @ scalar @ spin for spin in mol.sph2spinor_coeff())
        for position, charge in zip(self.positions, self.charges, strict=True) if size > n else ():
            with mol.with_rinv_origin(position):
                small = mol.intor('int1e_sprinvsp_spinor')
            potential[n:, n:] -= charge * small / (2 * lib.param.LIGHT_SPEED) ** 2
        return potential
