"""The state-averaged energy as a function of the spinors, and its gradient.

The CI is solved anew for each set of spinors, so the gradient has no term from its response.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..ci import density
from ..ci.density import Expansion
from ..ci.problem import Problem
from ..ci.roots import lowest
from ..ci.states import BlockStates, Request
from ..integrals.hamiltonian import Hamiltonian
from ..integrals.repulsion import Repulsion
from ..integrals.transform import active_matrix
from ..symmetry.spinors import Spinors
from ..system import System
from .orbital_rotations import Rotations
from .solver_tracking import Tracked


@dataclass(frozen=True, eq=False)
class Point:
    """A set of spinors with its CI solution. Matrices are over these spinors."""

    coefficients: np.ndarray
    problem: Problem
    tracked: Tracked
    energy: float
    density: np.ndarray  # [t, u] = <u+ t> over the active spinors, averaged and symmetric
    fock: np.ndarray  # of the core and that density
    lagrangian: np.ndarray  # [p, q] = dE / d conj(angles[p, q]) without orthonormality
    gradient: np.ndarray

    @property
    def truncated(self) -> bool:
        sizes = self.problem.census.sizes
        return any(len(states.space) < sizes[states.block] for states in self.tracked.blocks)


def active_hamiltonian(
    system: System, repulsion: Repulsion, spinors: Spinors
) -> tuple[Hamiltonian, np.ndarray]:
    """The Hamiltonian of the active spinors, and the Fock matrix of the core over the AOs."""
    core = spinors.core @ spinors.core.conj().T
    fock = system.hcore + repulsion.mean_field(core) if core.any() else system.hcore
    e_core = system.e_nuc + np.vdot(core, system.hcore + fock).real / 2
    return Hamiltonian(float(e_core), active_matrix(fock, spinors), repulsion.packed(spinors)), fock


@dataclass(frozen=True, eq=False)
class AveragedEnergy:
    """``weights`` belong to the states of all ``requests`` together, in ascending energy."""

    system: System
    repulsion: Repulsion
    rotations: Rotations
    problem: Problem
    requests: Sequence[Request]
    weights: np.ndarray

    def at(self, coefficients: np.ndarray, solve: Callable[[Problem], Tracked]) -> Point:
        """The energy and its gradient, with the roots that ``solve`` finds."""
        workers, spinors = self.problem.workers, self.rotations.spinors(coefficients)
        with self.problem.tally.stage('integrals'):
            hamiltonian, core_fock = workers.from_first(
                lambda: active_hamiltonian(self.system, self.repulsion, spinors)
            )
            problem = self.problem.with_hamiltonian(hamiltonian)
        tracked = solve(problem)
        shares = self._shares(tracked.blocks)
        energy = hamiltonian.e_core + sum(share @ states.e_var for states, share in shares.items())
        dm1, dm2 = self._densities(shares)
        with self.problem.tally.stage('integrals'):
            matrices = workers.from_first(lambda: self._fields(coefficients, core_fock, dm1, dm2))
        return Point(coefficients, problem, tracked, float(energy), *matrices)

    def _shares(self, blocks: Sequence[BlockStates]) -> dict[BlockStates, np.ndarray]:
        """The weight of each solved root, with those of the partners that it stands for.

        With symmetric spinors all members of a level have one energy, whichever is weighted.
        """
        slots = []
        for request in self.requests:
            found = [
                (states, k)
                for states, k in lowest(blocks, request)
                for _ in range(states.roots[k].degeneracy if request.partners else 1)
            ]
            slots += found[: request.count]
        if len(slots) < len(self.weights):
            raise RuntimeError(
                f'only {len(slots)} of the {len(self.weights)} averaged states are left after a '
                'step, as others have crossed them; average over more states or lower cmin'
            )
        slots.sort(key=lambda slot: slot[0].roots[slot[1]].e_var)
        shares = {states: np.zeros(len(states.roots)) for states, _ in slots}
        for (states, k), weight in zip(slots, self.weights, strict=True):
            shares[states][k] += weight
        return shares

    def _densities(self, shares: dict[BlockStates, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        workers, n = self.problem.workers, self.problem.nspinor
        weighted = [
            Expansion(states.space, np.sqrt(share[share > 0, None]) * states.vectors[share > 0])
            for states, share in shares.items()
            if share.any()
        ]
        dm1 = np.sum([density.rdm1(workers, part, part, n) for part in weighted], axis=0)
        pairs = np.sum([density.pair_density(workers, part, part, n) for part in weighted], axis=0)
        return dm1, density.unfold(pairs, np.arange(n), np.arange(n))

    def _fields(
        self, coefficients: np.ndarray, core_fock: np.ndarray, dm1: np.ndarray, dm2: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The last four members of a ``Point``.

        The densities are those of the solved members. The symmetric part of what is linear in
        them is what the average over whole levels would give.
        """
        rotations, spinors = self.rotations, self.rotations.spinors(coefficients)
        core, active, occupied = rotations.core, rotations.active, rotations.occupied
        lagrangian = np.zeros((coefficients.shape[1], occupied.stop), complex)
        lagrangian[active, active] = dm1.T
        averaged = rotations.symmetric(lagrangian)[active, active]
        averaged = (averaged + averaged.conj().T) / 2
        field = self.repulsion.mean_field(spinors.active @ averaged @ spinors.active.conj().T)
        fock = coefficients.conj().T @ (core_fock + field) @ coefficients

        forces = core_fock @ spinors.active @ averaged + self.repulsion.contract_rdm2(spinors, dm2)
        lagrangian[:, core] = fock[:, core]
        lagrangian[:, active] = coefficients.conj().T @ forces
        gradient = 2 * lagrangian
        gradient[occupied] -= 2 * lagrangian[occupied].conj().T
        gradient[core] = 0
        gradient[active, active] /= 2
        return averaged, fock, rotations.symmetric(lagrangian), rotations.symmetric(gradient)
