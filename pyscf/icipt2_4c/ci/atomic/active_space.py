"""The active space of an atom whose Hamiltonian comes from radial functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyscf.lib import logger

from ...integrals.atomic.spinors import Uncoupled, system_of
from ...integrals.hamiltonian import Hamiltonian
from ...lib.mean_field import MeanField
from ...outer.atomic.dressing import RadialEffective
from ...outer.atomic.valence import ValenceHamiltonian, ValenceOperator
from ...scf.atomic.dirac_fock import gathered
from ...scf.atomic.ensemble import Configuration, subshell_of
from ...symmetry.spinors import Spinors
from ..active_space import ActiveSpace, SpinorActiveSpace, sketch
from ..spaces.space import from_occupations
from .space import AtomicSpace

_EXPECTED_WEIGHT = 0.02  # of a configuration in the reference: about half a level among ten


@dataclass(frozen=True, eq=False, kw_only=True)
class RadialActiveSpace(SpinorActiveSpace):
    valence: ValenceHamiltonian
    uncoupled: Uncoupled

    # Single determinants would move the levels of a light atom's term by several cm^-1.
    by_configurations = True

    @classmethod
    def of(cls, valence: ValenceHamiltonian, nelec: int) -> RadialActiveSpace:
        reference, active = valence.reference, valence.active
        atom, fock = reference.atom, reference.field.operator
        core = gathered(atom, reference.core)[1]
        depths, energies = (own.matrix(fock).diagonal() for own in (core, active))
        names, filling = valence.names, reference.ensemble.occupations(valence.names)[0]
        inner = Uncoupled(atom, core, np.argsort(depths))
        uncoupled = Uncoupled(atom, active, np.lexsort((energies, -filling.round(6))))
        columns, own = np.hstack([inner.over_aos(), uncoupled.over_aos()]), uncoupled.subshell
        mean_field = MeanField(
            system_of(atom),
            columns,
            np.append(depths[inner.subshell], energies[own]),
            np.append(np.ones(len(inner.kappa)), filling[own]),
            reference.converged,
        )
        spinors = Spinors(
            columns[:, : len(inner.kappa)],
            columns[:, len(inner.kappa) :],
            uncoupled.labels,
            'SO3',
            np.zeros(3),
            np.eye(3),
            tuple(names[k].name for k in own),
            uncoupled.shells,
            energies=energies[own],
        )
        natural = sum(name.size for name in names if name not in reference.valence)
        return cls(
            mean_field,
            spinors,
            nelec,
            with_mmf=False,
            threshold=0.0,
            natural=natural,
            valence=valence,
            uncoupled=uncoupled,
        )

    @property
    def effective(self) -> RadialEffective:
        problem = super().effective.problem
        return RadialEffective(problem, False, False, 0.0, self.valence, self.uncoupled)

    @property
    def expected_configurations(self) -> list[Configuration]:
        """Those of the reference that are likely to hold a level, in descending weight."""
        own = self.valence.reference.ensemble
        order = np.argsort(-own.weights, kind='stable')
        return [own.configurations[k] for k in order if own.weights[k] > _EXPECTED_WEIGHT]

    def full_space(self, wanted: Callable[[Configuration], bool] = bool) -> AtomicSpace:
        """It knows the expected configurations, as far as they are ``wanted``."""
        names, rows = self.valence.names, []
        shells = [subshell_of(names[k]) for k in self.uncoupled.subshell]
        for own in filter(wanted, self.expected_configurations):
            row = [shells[:p].count(shell) < own.get(shell, 0) for p, shell in enumerate(shells)]
            if sum(row) == self.nelec:
                rows.append(row)
        expected = from_occupations(np.array(rows)) if rows else None
        return AtomicSpace(self.spinors, self.nelec, True, expected)

    def over_spinors(self, operator: ValenceOperator, max_memory: float) -> Hamiltonian:
        own = self.uncoupled
        return Hamiltonian(
            operator.constant, own.spherical(operator.one), own.packed(operator.two, max_memory)
        )

    def hamiltonian(
        self, max_memory: float, log: logger.Logger | None = None
    ) -> tuple[Hamiltonian, None]:
        return self.over_spinors(self.valence.total, max_memory), None

    def fingerprint(self) -> dict[str, np.ndarray]:
        total = self.valence.total
        own = np.concatenate([[total.constant], sketch(total.one), sketch(total.two.data)])
        return {'effective Hamiltonian': own} | super().fingerprint()

    def same_integrals(self, other: ActiveSpace) -> bool:
        return isinstance(other, RadialActiveSpace) and other.valence is self.valence
