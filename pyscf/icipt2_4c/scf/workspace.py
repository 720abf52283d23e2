"""What one run of a Kramers-restricted SCF needs. It ends with the run, so it is never stale."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.optimize
from pyscf.lib import logger

from pyscf import gto, scf

from ..integrals.atomic.basis import RadialBasis
from ..integrals.atomic.repulsion import AtomicRepulsion
from ..integrals.repulsion import make_repulsion
from ..lib.system import System
from ..symmetry.geometry import is_one_centre
from ..symmetry.groups import Group
from ..symmetry.search import find_group
from .fock_blocks import FockBlocks
from .guess import screening_potential
from .occupation import Occupation, is_ground_occupation

_ROUNDING = 1e-9  # relative; a density this close to a symmetric one is taken for it
_ARGON = 18  # beyond it, contracted functions give errors of an Eh and more in four components


class Workspace:
    """The symmetry blocks, the model Fock matrix of the guess and the two-electron operator."""

    def __init__(self, mf: Any, system: System, occupation: Occupation, max_memory: float) -> None:
        if not 0 <= mf.lindep < 1e-2:
            raise ValueError(f'lindep={mf.lindep!r} is not between 0 and 0.01; 1e-8 is usual')
        self.system, self.occupation = system, occupation
        self.group = find_group(system, mf.symmetry)
        self.model_fock = system.hcore + screening_potential(system, mf.sap_basis)
        self.blocks = FockBlocks(system, self.group, occupation, self.model_fock, mf.lindep)
        spherical = self.group.name == 'SO3'
        self.repulsion = make_repulsion(system, spherical, max_memory)
        self._anchors: np.ndarray | None = None
        if not spherical and is_ground_occupation(system.mol, occupation):
            self._anchor_to_free_atom(mf.lindep)

    def _anchor_to_free_atom(self, lindep: float) -> None:
        """An atom in a field keeps its configuration, which orbital energies would not."""
        if is_one_centre(self.system.mol):
            sphere = Group('SO3', self.system.mol.bas_coord(0), np.eye(3))
            free = FockBlocks(self.system, sphere, self.occupation, self.model_fock, lindep)
            spinors = free.diagonalise(self.model_fock)[1]
            self.anchor(spinors[:, -free.positive :][:, : len(self.occupation.numbers)])

    def anchor(self, occupied: np.ndarray) -> None:
        """From now on, fill each shell with the spinors most like these, closed ones first."""
        self._anchors = (self.system.overlap @ occupied).conj().T

    def diagonalise(self, fock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Energies and Kramers pairs: negative-energy, closed, open and virtual, each ascending."""
        energies, spinors = self.blocks.diagonalise(fock)
        if self._anchors is None:
            return energies, spinors
        first, roles = len(energies) - self.blocks.positive, self.occupation.roles
        overlaps = abs(self._anchors @ spinors[:, first::2]) ** 2
        likeness = (roles[::2, None] == roles) @ overlaps
        places, pairs = scipy.optimize.linear_sum_assignment(likeness, maximize=True)
        role = np.full(len(energies) // 2, np.inf)
        role[: first // 2], role[first // 2 + pairs] = -1, roles[2 * places]
        order = np.lexsort((energies, np.repeat(role, 2)))
        return energies[order], spinors[:, order]

    def symmetrise(self, density: Any) -> np.ndarray:
        """The symmetric part of an initial density: itself, with its tags, if that is all."""
        shape = self.model_fock.shape
        if np.shape(density) != shape or not np.isfinite(density).all():
            raise ValueError(
                f'the initial density (shape {np.shape(density)}) must be finite and of shape '
                f"{shape}; leave out dm0 and use init_guess = 'auto'"
            )
        symmetric = _time_even(self.system.mol, np.array(density, complex))
        if isinstance(self.repulsion, AtomicRepulsion):
            symmetric = self.repulsion.basis.expand(self.repulsion.basis.reduce(symmetric))
        return density if _close(density, symmetric) else symmetric

    def report(self, log: logger.Logger) -> None:
        mol = self.system.mol
        log.info('Double group of the mean field: %s', self.group.name)
        if removed := mol.nao_2c() - self.blocks.positive:
            log.note('%d linearly dependent spinors are removed; see lindep', removed)
        for k, shell in enumerate(self.occupation.open_shells, 1):
            if names := [
                j_subshell.name for j_subshell, role in self.blocks.j_subshells.items() if role == k
            ]:
                log.note('Open shell %d: (%s)^%d', k, ' '.join(names), shell.electrons)
        contracted = {
            mol.atom_pure_symbol(mol.bas_atom(shell))
            for shell in range(mol.nbas)
            if mol.bas_nprim(shell) > mol.bas_nctr(shell)
            and mol.atom_charge(mol.bas_atom(shell)) > _ARGON
        }
        if contracted and self.system.four_component:
            log.warn(
                'The basis of %s is contracted, so its small components cannot adapt and the total '
                "energy may be off by several Eh; the prefix 'unc-' uncontracts it",
                ', '.join(sorted(contracted)),
            )


def are_spherical(system: System, densities: np.ndarray) -> bool:
    """Whether these are the densities of an atom with evenly occupied shells."""
    if not is_one_centre(system.mol):
        return False
    return all(map(RadialBasis(system.mol, system.four_component).is_spherical, densities))


def is_time_even(mol: gto.Mole, density: np.ndarray) -> bool:
    """Whether this is one Hermitian matrix that time reversal keeps."""
    return density.ndim == 2 and _close(density, _time_even(mol, density))


def _time_even(mol: gto.Mole, density: np.ndarray) -> np.ndarray:
    even = density + scf.dhf.time_reversal_matrix(mol, density)
    return (even + even.conj().T) / 4


def _close(density: np.ndarray, symmetric: np.ndarray) -> bool:
    return bool(abs(density - symmetric).max() <= _ROUNDING * abs(density).max(initial=1.0))
