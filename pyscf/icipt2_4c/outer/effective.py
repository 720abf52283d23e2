"""The stage between the mean field and the CI: from the AO basis to the active spinors.

The Hamiltonian and the operators of properties take the same way here, so that whatever is done to
the one can be done to the others: the core is folded in, and the outer spinors to second order.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyscf.lib import logger

from ..integrals.active import active_hamiltonian
from ..integrals.atomic.multipoles import RadialForm
from ..integrals.hamiltonian import Hamiltonian
from ..integrals.mmf import build_mmf_hamiltonian
from ..integrals.packed import PackedIntegrals
from ..integrals.repulsion import Repulsion, make_repulsion
from ..lib.parallel.threads import serial_blas
from ..lib.parallel.workers import Workers
from .correction import OuterProblem, outer_correction
from .response import polarisation

# A stack of Hermitian matrices over the AOs, or a function that makes it if it is needed.
OverAOs = np.ndarray | Callable[[], np.ndarray]


class ActiveOperators(NamedTuple):
    """One-electron operators, each a constant plus a matrix over the active spinors."""

    constants: np.ndarray
    matrices: np.ndarray

    def rotated(self, rotation: np.ndarray) -> ActiveOperators:
        return ActiveOperators(self.constants, rotation.conj().T @ self.matrices @ rotation)


@dataclass(frozen=True, eq=False)
class EffectiveHamiltonian:
    """Memory is in MB."""

    problem: OuterProblem
    with_outer: bool
    with_mmf: bool
    threshold: float  # of a molecule's Cholesky decomposition

    def _repulsion(
        self, max_memory: float, log: logger.Logger | None = None, workers: Workers | None = None
    ) -> Repulsion:
        system, spherical = self.problem.mean_field.system, self.problem.spinors.spherical
        return make_repulsion(system, spherical, max_memory, self.threshold, log, workers=workers)

    def hamiltonian(
        self, max_memory: float, log: logger.Logger | None = None, workers: Workers | None = None
    ) -> tuple[Hamiltonian, Hamiltonian | None]:
        """The Hamiltonian to solve, and the outer correction that it includes.

        The ranks of ``workers`` hold a fitted molecule's vectors between them, and all call this.
        """
        mean_field, spinors = self.problem.mean_field, self.problem.spinors
        PackedIntegrals.zeros(spinors.labels, max_memory)  # refuses at once what cannot fit
        repulsion, fock = self._repulsion(max_memory, log, workers), None
        if self.with_mmf:
            bare = build_mmf_hamiltonian(mean_field, spinors, max_memory, self.threshold, log)
        else:
            bare, fock = active_hamiltonian(mean_field.system, repulsion, spinors)
        if not self.with_outer:
            return bare, None
        free = max_memory - bare.eri.layout.megabytes
        outer = outer_correction(self.problem, repulsion, bare.eri, fock, free, log)
        bare.eri.data[:] += outer.eri.data
        return Hamiltonian(bare.e_core + outer.e_core, bare.h1e + outer.h1e, bare.eri), outer

    def operators(
        self, over_aos: OverAOs, max_memory: float, radial: RadialForm | None = None
    ) -> ActiveOperators:
        """With the core, and with the outer spinors' polarisation if the Hamiltonian has it.

        A Hamiltonian in radial form takes the same operator's ``radial`` form instead.
        """
        over_aos = over_aos() if callable(over_aos) else over_aos
        core, active = self.problem.spinors.core, self.problem.spinors.active
        constants = np.tensordot(over_aos @ core, core.conj()).real
        bare = ActiveOperators(constants, active.conj().T @ over_aos @ active)
        if not self.with_outer:
            return bare
        with serial_blas():
            repulsion = self._repulsion(max_memory)
            constants, matrices = polarisation(self.problem, repulsion, over_aos, max_memory)
        return ActiveOperators(bare.constants + constants, bare.matrices + matrices)
