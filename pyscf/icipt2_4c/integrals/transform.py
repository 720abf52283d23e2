"""From the problem over atomic orbitals to the Hamiltonian of the active spinors."""

from __future__ import annotations

import numpy as np

from ..symmetry.spinors import Spinors
from ..system import System
from .atomic import AtomicRepulsion
from .hamiltonian import Hamiltonian
from .molecular import DEFAULT_THRESHOLD, MolecularRepulsion, check_threshold
from .packed import PackedIntegrals
from .repulsion import Repulsion
from .rotation import symmetric_part


def repulsion(
    system: System, spinors: Spinors, max_memory: float, threshold: float = DEFAULT_THRESHOLD
) -> Repulsion:
    """The fastest form of the two-electron operator that serves ``spinors``."""
    check_threshold(threshold)
    if spinors.groupname == 'SO3':
        return AtomicRepulsion(system, max_memory)
    return MolecularRepulsion(system, max_memory, threshold)


def build_hamiltonian(
    system: System, spinors: Spinors, max_memory: float, threshold: float = DEFAULT_THRESHOLD
) -> Hamiltonian:
    """The active spinors' Hamiltonian in the field of the frozen core, within ``max_memory`` MB."""
    PackedIntegrals.zeros(spinors.labels, max_memory)  # refuses at once what cannot fit
    operator = repulsion(system, spinors, max_memory, threshold)
    eri = operator.packed(spinors)
    fock, e_core = system.hcore, system.e_nuc
    if spinors.core.shape[1]:
        density = spinors.core @ spinors.core.conj().T
        fock = system.hcore + operator.mean_field(density)
        e_core += np.vdot(density, system.hcore + fock).real / 2
    return Hamiltonian(float(e_core), active_matrix(fock, spinors), eri)


def active_matrix(operator: np.ndarray, spinors: Spinors) -> np.ndarray:
    """A Hermitian AO operator over the active spinors, with exactly the labels' symmetry."""
    matrix = spinors.active.conj().T @ operator @ spinors.active
    return symmetric_part((matrix + matrix.conj().T) / 2, spinors.labels)
