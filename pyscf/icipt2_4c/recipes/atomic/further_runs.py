"""What takes further runs of an atom: ionisation energy, polarisability and isotope shift."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pyscf.data import elements, nist

from ...ci.atomic.active_space import RadialActiveSpace
from ...integrals.atomic.nucleus import charge_radius
from ...lib.checks import checked_count
from ...lib.tables import quantities
from ...method import ICIPT2_4C
from ...properties.nuclear.couplings import MEGAHERTZ
from ...properties.radial.polarisability import Polarisability, polarisability
from ...states.levels import HARTREE2WAVENUMBER
from . import thresholds
from .description import counterpart
from .plan import Plan, ionisation_plan, polarised_plan
from .species import Species


@dataclass(frozen=True, repr=False)
class IsotopeShift:
    """In MHz. ``field`` is proportional to the nucleus's ``mean_square_change``, in fm^2."""

    field: float
    normal_mass: float
    specific_mass: float
    mean_square_change: float

    @property
    def total(self) -> float:
        return self.field + self.normal_mass + self.specific_mass

    def __repr__(self) -> str:
        names = 'field', 'normal_mass', 'specific_mass', 'total'
        return quantities(
            f'Isotope shift, for a change of {self.mean_square_change:.3f} fm^2 in <r^2>',
            *((name, getattr(self, name), None, 'MHz') for name in names),
        )


@dataclass(frozen=True)
class Isotopes:
    """The changes from the first to the second."""

    inverse_mass: float  # in units of the electron's
    mean_square: float  # fm^2

    @classmethod
    def read(cls, species: Species, isotopes: Any) -> Isotopes:
        """Both have the mass excess of the most common isotope."""
        if (
            not isinstance(isotopes, Sequence | np.ndarray)
            or isinstance(isotopes, str)
            or len(isotopes) != 2
        ):
            raise ValueError(f'isotopes={isotopes!r} is no pair of mass numbers, such as (6, 7)')
        z, numbers = species.number, [checked_count('isotopes', own, 1) for own in isotopes]
        for number in numbers:
            replace(species, mass_number=number).check()
        excess = elements.COMMON_ISOTOPE_MASSES[z] - round(elements.COMMON_ISOTOPE_MASSES[z])
        masses = (np.array(numbers) + excess) * nist.AMU2AU - species.number
        squares = [charge_radius(z, number) ** 2 for number in numbers]
        return cls(np.diff(1 / masses).item(), squares[1] - squares[0])

    def shift(self, field: float, energy: float, recoil: float) -> IsotopeShift:
        """From a line's MHz/fm^2, its energy, and its change in the sum of p_i . p_j over pairs."""
        scale = self.inverse_mass * MEGAHERTZ
        return IsotopeShift(
            field * self.mean_square, -energy * scale, recoil * scale, self.mean_square
        )


class Probe(NamedTuple):
    """What a further run changes of the Hamiltonian."""

    field: float = 0.0  # of ``valence_hamiltonian``
    recoil: float = 0.0  # of ``RadialAtom``


@dataclass(frozen=True, eq=False)
class FurtherRuns:
    """Of a finished solver. ``again`` runs a copy of it with a plan, a probe and other settings."""

    solver: ICIPT2_4C
    species: Species
    plan: Plan
    nlevels: int  # with those that were solved only to reach others
    again: Callable[..., Any]
    kept: dict[str, Any]  # their results, for as long as the solver has its Hamiltonian

    def ionisation_energy(self) -> float:
        own = self.solver._solved().active_space
        if isinstance(own, RadialActiveSpace) and own.nelec == 1:  # the ion is the core
            return float(-np.linalg.eigvalsh(own.valence.total.one)[0] * HARTREE2WAVENUMBER)
        if 'ionisation' not in self.kept:
            plan = ionisation_plan(self.species, self.solver._logger(0))
            ground = {'nlevels': 1, 'nroots': 1, 'wfnsym': None}
            twin = self.again(plan, Probe(), ncas_natural=plan.natural_spinors(), **ground)
            key, space = twin._radial
            assert isinstance(space, RadialActiveSpace)
            atom, ion = twin.levels[0].energy, space.valence.total.constant
            if space.nelec > 1:
                twin._radial = key, replace(space, nelec=space.nelec - 1)
                ion = twin.run().levels[0].energy
            self.kept['ionisation'] = (ion - atom) * HARTREE2WAVENUMBER
        return self.kept['ionisation']

    def polarisability(self, level: int) -> Polarisability:
        solution = self.solver._solved()
        wanted = solution.manifold(level)
        if 'polarised' not in self.kept:
            plan = polarised_plan(self.species, self.nlevels, self.solver._logger(0))
            self.kept['polarised'] = self.again(
                self.plan.widened(plan),
                Probe(field=thresholds.PROBING_FIELD),
                ncas_natural=self.solver.ncas_natural + thresholds.POLARISING,
            )
        source = self.kept['polarised']._source()
        return polarisability(source, counterpart(wanted, solution, source.solution))

    def isotope_shift(self, lower: int, upper: int, isotopes: Any) -> IsotopeShift:
        solution, pair = self.solver._solved(), Isotopes.read(self.species, isotopes)
        if self.plan.f_counts:
            raise ValueError(
                'isotope shifts are not available where an f shell of over two electrons can '
                'exchange them with another subshell'
            )
        ends, step = [solution.manifold(k) for k in (lower, upper)], thresholds.PROBING_RECOIL
        if 'recoiled' not in self.kept:
            runs = (self.again(self.plan, Probe(recoil=sign * step)) for sign in (1, -1))
            self.kept['recoiled'] = [own._solved() for own in runs]
        plus, minus = (
            np.diff([counterpart(end, solution, own).level.energy for end in ends]).item()
            for own in self.kept['recoiled']
        )
        fields = [self.solver.contact_density(level).field_shift for level in (lower, upper)]
        frequency = ends[1].level.energy - ends[0].level.energy
        return pair.shift(fields[1] - fields[0], frequency, (plus - minus) / (2 * step))
