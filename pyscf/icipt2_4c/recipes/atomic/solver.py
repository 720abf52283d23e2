"""The solver that atomic_levels returns: ICIPT2_4C on an atom's Hamiltonian in radial form."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pyscf.lib import logger

from pyscf import gto

from ...calculation import Start
from ...ci.active_space import ActiveSpace
from ...ci.atomic.active_space import RadialActiveSpace
from ...ci.spaces.full import FullSpace
from ...ci.states import Request
from ...integrals.atomic.grid import RadialAtom
from ...lib.checks import checked_count, checked_flag
from ...lib.job import Job
from ...lib.system import charge_exponent
from ...method import ICIPT2_4C
from ...outer.atomic.valence import ValenceHamiltonian, valence_hamiltonian
from ...properties.radial.polarisability import Polarisability
from ...scf.atomic.ensemble import Configuration
from ...scf.atomic.reference import solve_reference
from ...scf.stock.adapters import interaction_of
from ...states.solution import Solution
from .description import described, selected
from .f_counts import placed, started
from .further_runs import FurtherRuns, IsotopeShift, Probe
from .plan import Plan, chosen_by
from .species import Species

# Settings that count or change the spinors of a KRDHF, and so need that mean field.
NEED_MEAN_FIELD = 'ncas', 'ncore', 'nelecas', 'active', 'mo_coeff', 'frozen', 'with_mmf'


def needs_mean_field(settings: Mapping[str, Any]) -> bool:
    if any(
        settings.get(name) is not None and settings[name] is not False for name in NEED_MEAN_FIELD
    ):
        return True
    return settings.get('symmetry', True) is not True or not settings.get('with_outer_pt2', True)


class AtomicSolver(ICIPT2_4C):
    with_outer_pt2 = True

    mol: gto.Mole
    _species: Species
    _own_basis: bool  # whether the user has given it
    _plan: Plan | None = None
    _further: dict[str, Any]  # the results of further runs
    _counts_by_parity: tuple[int, int] | None = None  # the levels to solve, if not just the lowest
    _kept: tuple[int | None, list[Configuration] | None, int | None] = None, None, None
    _unselected: Solution  # with the levels that were solved only to reach others
    _probe = Probe()
    _radial: tuple[tuple, RadialActiveSpace] | None = None  # with the settings that it was made for

    def _is_radial(self) -> bool:
        return self._plan is not None and not needs_mean_field(vars(self))

    def _valence(self, atom: RadialAtom, plan: Plan, spinors: int) -> ValenceHamiltonian:
        log = self._logger()

        def made() -> ValenceHamiltonian:
            reference = solve_reference(atom, plan.ensemble, plan.valence)
            return valence_hamiltonian(
                reference, lambda gains: chosen_by(gains, spinors), log, self._probe.field
            )

        return self._workers().from_first(made)

    def _solve(self) -> None:
        if not self._is_radial() and self._scf.mo_coeff is None:
            self._scf.run()
        super()._solve()

    def _active_space(self) -> ActiveSpace:
        if not self._is_radial():
            return super()._active_space()
        assert self._plan
        spinors = checked_count('ncas_natural', self.ncas_natural, 0)
        key = (
            self._plan,
            spinors,
            interaction_of(self),
            checked_flag('with_qed', self._scf.with_qed),
        )
        if self._radial is None or self._radial[0] != key:
            self._radial, self._further = None, {}
            valence = self._valence(
                RadialAtom(self.mol, *key[2:], recoil=self._probe.recoil), self._plan, spinors
            )
            space = RadialActiveSpace.of(valence, self._plan.electrons)
            if self._plan.f_counts:
                space = placed(space, *self._plan.f_counts, Job(self._workers(), self._logger()))
            self._radial = key, space
        return self._radial[1]

    def _full_space(self, active_space: ActiveSpace) -> FullSpace:
        if isinstance(active_space, RadialActiveSpace):
            return active_space.full_space()
        return super()._full_space(active_space)

    def _start(self) -> Start:
        if self._is_radial() and self._radial and self._plan and self._plan.f_counts:
            return functools.partial(started, self._radial[1], *self._plan.f_counts)
        return super()._start()

    def _derive(self, name: str) -> Any:
        if not self._is_radial() or name not in ('ncore', 'ncas', 'nelecas'):
            return super()._derive(name)
        space = self._active_space()
        counts = {'ncas': len(space.labels), 'nelecas': space.nelec}
        return counts.get(name, self.mol.nelectron - space.nelec)

    def _as_solved(self, name: str) -> Any:
        space = self._solution and self._solution.active_space
        if name == 'mo_coeff' and isinstance(space, RadialActiveSpace) and self._is_radial():
            return space.mean_field.coefficients
        return super()._as_solved(name)

    def _space_settings(self) -> tuple[str, Any]:
        settings, spinors = super()._space_settings()
        return settings, None if self._is_radial() else spinors

    def _warn_of_cuts(self, space: ActiveSpace) -> None:
        if not isinstance(space, RadialActiveSpace):
            super()._warn_of_cuts(space)

    def _dipole_slopes(self) -> None:
        """An atom has no dipole."""

    def _requests(self, active_space: ActiveSpace, full: FullSpace) -> dict[str, Request]:
        if self._counts_by_parity is None:
            return super()._requests(active_space, full)
        found = {}
        for bits, (name, count) in enumerate(
            zip(('even', 'odd'), self._counts_by_parity, strict=True)
        ):
            request = Request(
                tuple(c for c in full.channels() if c.block.bits == bits), count, False
            )
            if count := int(min(count, full.count_states(request))):
                found[name] = replace(request, count=count)
        return found

    def _finish(self, found: Solution, log: logger.Logger) -> None:
        assert self._plan
        found = described(found, self._plan)
        self._unselected = found
        super()._finish(selected(found, *self._kept) if self._counts_by_parity else found, log)

    def _report(self, found: Solution, log: logger.Logger) -> None:
        if not isinstance(found.active_space, RadialActiveSpace):
            super()._report(found, log)

    def _fit_basis(self, plan: Plan) -> None:
        """Give the molecule that of a new plan, unless the user gave one."""
        if not self._own_basis:
            exponent = charge_exponent(self.mol, 0)
            self.mol.build(False, False, basis=plan.basis(self._species))
            self.mol.set_nuc_mod(0, exponent)

    def _again(self, plan: Plan, probe: Probe, **settings: Any) -> AtomicSolver:
        """A quiet copy that has run."""
        twin = copy.copy(self).set(
            stdout=self.stdout, comm=self.comm, verbose=min(self.verbose, logger.WARN), chkfile=None
        )
        twin._plan, twin._probe, twin._radial = plan, probe, None
        if plan is not self._plan:
            twin.mol = self.mol.copy()
            twin._fit_basis(plan)
        if 'nlevels' in settings:
            twin._counts_by_parity = None
        return twin.run(**settings)

    def _further_runs(self, name: str) -> FurtherRuns:
        if not isinstance(self._solved().active_space, RadialActiveSpace):
            raise ValueError(
                f'{name} needs the active space that atomic_levels chooses; leave out open_shells, '
                'with_outer_pt2, symmetry and the settings that count or name the active spinors'
            )
        assert self._plan
        count = len(self._unselected.manifolds)
        return FurtherRuns(self, self._species, self._plan, count, self._again, self._further)

    def ionisation_energy(self) -> float:
        """From the ground level to that of the next ion, in cm^-1.

        With several valence electrons both are solved anew, with one Hamiltonian made for the two.
        """
        return self._further_runs('ionisation_energy').ionisation_energy()

    def polarisability(self, level: int = 0) -> Polarisability:
        """The static ``scalar`` and ``tensor`` dipole polarisability of a level, in atomic units.

        The levels are solved anew, with the subshells that a field mixes into them.
        """
        return self._further_runs('polarisability').polarisability(level)

    def isotope_shift(self, lower: int, upper: int, isotopes: Sequence[float]) -> IsotopeShift:
        """How far the line between two levels lies higher in the second of two isotopes, in MHz.

        ``isotopes`` are mass numbers. The specific mass shift takes two more runs.
        """
        return self._further_runs('isotope_shift').isotope_shift(lower, upper, isotopes)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {'_further': {}}

    def reset(self, mol: gto.Mole | None = None) -> AtomicSolver:
        if mol is not None:
            charges, own = mol.atom_charges().tolist(), self._species
            if (charges, mol.nelectron) != ([own.number], own.electrons):
                raise ValueError('this solver is made for one atom or ion; call atomic_levels anew')
        self._radial = None
        super().reset(mol)
        return self
