"""Hyperfine structure, field gradients, contact densities, and the fields of the electron's EDM."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyscf.data import nist

from pyscf import gto

from ...integrals.atomic import multipoles
from ...integrals.atomic.multipoles import RadialForm
from ...integrals.atomic.nucleus import FERMI
from ...lib.checks import checked_count
from ...lib.system import System, charge_exponent
from ...lib.tables import quantities
from ...scf.x2c.local import LocalX2C
from ...states.solution import Manifold, Solution
from ...states.wavefunction import Wavefunction
from ...symmetry.point_groups.operations import Multiplets
from .. import elements, operators, thresholds
from ..between_states import Properties, Source
from ..tensors import Elements, Evaluate
from . import nuclear_operators
from .free_ion import AtNucleus, has_open_ion, missing_polarisation
from .isotopes import Isotope

Kind = Callable[[int], operators.Operator]  # the operator of each nucleus

MEGAHERTZ = nist.HARTREE2J / nist.PLANCK / 1e6
_BARN = 100 * FERMI**2
_GV_PER_CM = nist.HARTREE2EV / nist.BOHR / 10
_WEAK_COUPLING = 2.22249e-14  # Fermi's constant in atomic units


@dataclass(frozen=True, repr=False)
class Hyperfine:
    """In MHz. For an atom's level, the constants A and B. For a doublet, the tensors of S.a.I over
    its pseudospin 1/2 and of e Q V. ``b`` is None if the quadrupole moment is not known."""

    a: Any
    b: Any
    a_error: float
    b_error: float | None
    symbol: str
    isotope: Isotope

    def __repr__(self) -> str:
        nucleus = self.isotope
        return quantities(
            f'Hyperfine structure of {nucleus.mass_number or ""}{self.symbol}: '
            f'spin {nucleus.spin:g}, moment {nucleus.moment:g}, '
            f'quadrupole moment {nucleus.quadrupole} barn',
            ('a', self.a, self.a_error, 'MHz'),
            ('b', self.b, self.b_error, 'MHz'),
        )


@dataclass(frozen=True, repr=False)
class FieldGradient:
    """In atomic units, of all other charges: for an atom in M_J = J, else the level's mean."""

    tensor: np.ndarray
    vzz: float  # the principal value of the largest size
    asymmetry: float
    error: float

    def __repr__(self) -> str:
        return quantities(
            'Electric field gradient',
            ('tensor', self.tensor, self.error, 'a.u.'),
            ('vzz', self.vzz, self.error, 'a.u.'),
            ('asymmetry', self.asymmetry, None, ''),
        )


@dataclass(frozen=True, repr=False)
class ContactDensity:
    """The electron density averaged over a nucleus, in Bohr^-3, and the field shift: the change of
    the level's energy with the mean square radius, in MHz/fm^2. ``error`` is the density's."""

    density: float
    field_shift: float
    error: float

    def __repr__(self) -> str:
        return quantities(
            'Contact density',
            ('density', self.density, self.error, 'Bohr^-3'),
            (
                'field_shift',
                self.field_shift,
                self.error * self.field_shift / (self.density or 1),
                'MHz/fm^2',
            ),
        )


@dataclass(frozen=True, repr=False)
class EffectiveField:
    """For the state with a positive ``omega`` along the axis from the nucleus to the others.

    ``e_eff`` is in GV/cm, ``w_d`` = e_eff / omega in 1e24 Hz/(e cm), and ``w_s`` in kHz.
    """

    e_eff: float
    w_d: float
    w_s: float
    omega: float
    e_eff_error: float
    w_s_error: float

    def __repr__(self) -> str:
        return quantities(
            f'P,T-odd interactions for Omega = {self.omega:.3g}',
            ('e_eff', self.e_eff, self.e_eff_error, 'GV/cm'),
            (
                'w_d',
                self.w_d,
                self.e_eff_error * abs(self.w_d / (self.e_eff or 1)),
                '1e24 Hz/(e cm)',
            ),
            ('w_s', self.w_s, self.w_s_error, 'kHz'),
        )


def _over_aos(kind: Kind) -> AtNucleus:
    def represented(system: System, nucleus: int) -> np.ndarray:
        if isinstance(system.with_x2c, LocalX2C):
            system = replace(system, with_x2c=system.with_x2c.at_nucleus(nucleus))
        return operators.represent(kind(nucleus), system, system.mol.atom_coord(nucleus))

    return represented


def heaviest_nucleus(solution: Solution) -> int:
    return int(Properties(solution).system.mol.atom_charges().argmax())


class NuclearProperties(Properties):
    def __init__(self, source: Source, nucleus: Any) -> None:
        super().__init__(source.solution)
        self._hamiltonian, self.mol = source.hamiltonian, self.system.mol
        self.nucleus, mol = checked_count('nucleus', nucleus, 0), self.mol
        if self.nucleus >= mol.natm:
            raise IndexError(f'nucleus={nucleus} is not in the molecule; use 0 to {mol.natm - 1}')
        self.symbol = mol.atom_pure_symbol(self.nucleus)
        if not mol.atom_charge(self.nucleus) or (
            mol.has_ecp() and mol.atom_nelec_core(self.nucleus)
        ):
            raise ValueError(
                f'{mol.atom_symbol(self.nucleus)} is a ghost or has an ECP, so the density at its '
                'nucleus is missing; use an all-electron basis there'
            )
        contracted = any(
            mol.bas_nprim(k) > mol.bas_nctr(k) for k in mol.atom_shell_ids(self.nucleus)
        )
        self._from_ion = (
            contracted and self.effective.with_outer and has_open_ion(self.system, self.nucleus)
        )
        if contracted and not self._from_ion:
            source.log.warn(
                "The basis of %s is contracted, and too stiff at the nucleus; the prefix 'unc-' "
                'uncontracts it', self.symbol,
            )  # fmt: skip

    @property
    def _odd_scale(self) -> float:
        """For an operator that joins large and small components, whose elements fall as 1 / c.

        It is 1 unless ``lib.light_speed`` is at work, which is to change the electrons' motion and
        not the strength of their coupling to a nucleus.
        """
        return self.system.light_speed * nist.ALPHA

    def _dressed(
        self, operator: AtNucleus, radial: RadialForm | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """With the core and the outer polarisation."""
        constants, matrices = self.dressed(partial(operator, self.system, self.nucleus), radial)
        if self._from_ion:
            free = self.solution.workers.free_megabytes()
            shift, missing = missing_polarisation(self.system, self.nucleus, operator, free)
            core = self.spinors.core
            constants = constants + shift + np.tensordot(missing @ core, core.conj()).real
            matrices = matrices + self.over_active(missing)
        return constants, matrices

    def _elements(
        self,
        operator: AtNucleus,
        states: Sequence[Wavefunction],
        radial: RadialForm | None = None,
    ) -> Elements:
        """Dressed, and with the response of the selected CI."""
        solution, (constants, matrices) = self.solution, self._dressed(operator, radial)
        closed, errors = constants[:, None, None] * np.eye(len(states)), np.zeros(len(matrices))
        if not solution.cmin[-1] or solution.complete:
            return Elements(closed + self.between(matrices, states, states), errors)
        looser = (
            solution.cmin[-2]
            if len(solution.cmin) > 1
            else thresholds.LOOSER_CMIN * solution.cmin[-1]
        )
        expansions = [state._expansion for state in states]
        variational, response = elements.with_response(
            solution.workers, self._hamiltonian(), matrices, expansions, [looser, 0.0]
        )
        total = variational + response
        parts = total[1] - total[0], thresholds.RESPONSE_SHARE * response[1]
        return Elements(
            closed + total[1], np.hypot(*(np.abs(part).max(axis=(1, 2)) for part in parts))
        )

    def _evaluator(self, kind: Kind, radial: RadialForm, scale: float = 1.0) -> Evaluate:
        """The operator's integrals are computed only if it is called."""

        def evaluate(chosen: slice, states: Sequence[Wavefunction]) -> Elements:
            found = self._elements(lambda *place: _over_aos(kind)(*place)[chosen], states, radial)
            return Elements(scale * found.values, abs(scale) * found.errors)

        return evaluate

    def _dipole(self, manifold: Manifold, exponent: float) -> tuple[Any, float]:
        """In atomic units, for a nuclear g-factor of 1."""
        scale = self._odd_scale * nist.ALPHA / 2 * nist.E_MASS / nist.PROTON_MASS
        field = self._evaluator(
            partial(nuclear_operators.magnetic_dipole, exponent=exponent),
            partial(multipoles.magnetic_dipole, exponent=exponent),
            scale,
        )
        return self.tensors.magnetic_dipole(
            manifold, field, lambda states: self.over_states(operators.zeeman, states)
        )

    def hyperfine(self, manifold: Manifold, isotope: Isotope, finite: bool) -> Hyperfine:
        mass = {'mass': isotope.mass_number} if isotope.mass_number else {}
        exponent = charge_exponent(self.mol, self.nucleus)
        exponent = finite * (exponent or gto.dyall_nuc_mod(gto.charge(self.symbol), mass))
        (a, error), g = self._dipole(manifold, exponent), isotope.moment / isotope.spin * MEGAHERTZ
        coupling = self.tensors.quadrupole_coupling
        b = None if isotope.quadrupole is None else coupling(np.zeros((3, 3)), 0.0)
        b_error = None if b is None else 0.0
        if isotope.quadrupole:
            gradient, scale = self.field_gradient(manifold), isotope.quadrupole * _BARN * MEGAHERTZ
            b = scale * coupling(gradient.tensor, gradient.vzz)
            b_error = abs(scale) * gradient.error
        return Hyperfine(g * a, b, abs(g) * error, b_error, self.symbol, isotope)

    def _gradient_of_charges(self) -> np.ndarray:
        """Of the other nuclei and of the point charges."""
        positions, charges = self.mol.atom_coords(), self.mol.atom_charges()
        others = (np.arange(len(charges)) != self.nucleus) & (charges != 0)
        around = self.system.point_charges or (np.zeros((0, 3)), np.zeros(0))
        r = np.vstack([positions[others], around[0]]) - positions[self.nucleus]
        weights = np.concatenate([charges[others], around[1]]) / np.linalg.norm(r, axis=1) ** 5
        second = r.T * weights @ r
        return 3 * second - np.trace(second) * np.eye(3)

    def field_gradient(self, manifold: Manifold) -> FieldGradient:
        operator = self._evaluator(nuclear_operators.field_gradient, multipoles.field_gradient)
        electrons, error = self.tensors.field_gradient(manifold, operator)
        tensor = electrons + self._gradient_of_charges()
        x, y, z = sorted(np.linalg.eigvalsh(tensor), key=abs)
        return FieldGradient(tensor, float(z), float((x - y) / z) if abs(z) > 1e-8 else 0.0, error)

    def contact_density(self, manifold: Manifold) -> ContactDensity:
        """A Gaussian charge's potential changes with <r^2> by 2 pi Z / 3 times its density."""
        operator = _over_aos(nuclear_operators.contact)
        values, errors = self._elements(
            operator, self.tensors.representatives(manifold), multipoles.contact
        )
        density = float(values[0].diagonal().real.mean())
        shift = 2 * np.pi / 3 * self.mol.atom_charge(self.nucleus) * FERMI**2 * MEGAHERTZ
        return ContactDensity(density, shift * density, errors.item())

    def effective_field(self, manifold: Manifold) -> EffectiveField:
        mol, states, system = self.mol, manifold.wavefunctions, self.system
        axis = operators.charge_centre(mol) - mol.atom_coord(self.nucleus)
        if np.linalg.norm(axis) < 1e-6 or len(states) != 2:
            raise ValueError(
                f'an effective field needs a doublet of a polar molecule, but this level has '
                f'{len(states)} states, and the nucleus lies {np.linalg.norm(axis):.1g} Bohr from '
                'the centre of charge'
            )
        if not system.four_component and system.with_x2c is None:
            raise ValueError('an effective field is relativistic; use KRDHF, KRX2CAMF or KRX2C')
        axis, multiplets = axis / np.linalg.norm(axis), Multiplets(system)
        along = system.overlap @ sum(axis[k] * multiplets.generator(k) for k in range(3))
        omegas, vectors = np.linalg.eigh(
            self.between(self.over_active(along[None]), states, states)[0]
        )
        if omegas[1] < 0.1:
            raise ValueError(f'the level {manifold.level.label} has no Omega along the axis')
        values, errors = self._elements(_over_aos(nuclear_operators.parity_and_time_odd), states)
        field, scalar = (vectors[:, 1].conj() @ values @ vectors[:, 1]).real
        omega, e_eff = float(omegas[1]), float(field * _GV_PER_CM)
        coupling = self._odd_scale * _WEAK_COUPLING / np.sqrt(2) * mol.atom_charge(self.nucleus)
        weak = coupling * 1e3 * MEGAHERTZ / omega
        w_d = e_eff / omega * nist.E_CHARGE / nist.PLANCK * 1e-15
        return EffectiveField(
            e_eff, w_d, float(weak * scalar), omega, errors[0] * _GV_PER_CM, weak * errors[1]
        )
