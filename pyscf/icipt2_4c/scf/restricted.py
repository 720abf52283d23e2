"""KRDHF and KRX2C: Kramers-restricted, symmetry-adapted mean fields run by PySCF's SCF driver."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NoReturn

import numpy as np
from pyscf.lib import logger
from pyscf.x2c import x2c

from pyscf import gto, lib, scf

from ..integrals.repulsion import Repulsion, make_repulsion
from ..lib.system import System
from ..lib.threads import serial_blas
from ..symmetry.geometry import is_one_centre
from .adapters import detached, read_system
from .averaging import AveragedShells
from .decoupling import BalancedX2C
from .diis import BlockDIIS
from .occupation import Occupation, find_occupation
from .orthonormal import DEFAULT_LINDEP
from .workspace import Workspace, are_spherical, is_time_even


class KramersRestricted(scf.hf.SCF):
    """What KRDHF and KRX2C change in PySCF's classes."""

    conv_tol = 1e-9
    conv_tol_grad = 1e-7  # correlated energies change in first order with the spinors
    max_cycle = 100
    init_guess = 'auto'
    DIIS = BlockDIIS
    symmetry: bool | str = True
    lindep = DEFAULT_LINDEP
    aufbau = True
    _keys = {'open_shells', 'symmetry', 'lindep', 'aufbau'}
    _running: Workspace | None = None

    def __init__(self, mol: gto.Mole, open_shells: Sequence[tuple[int, int]] = ()) -> None:
        super().__init__(mol)
        self.open_shells = open_shells

    def dump_flags(self, verbose: int | None = None) -> KramersRestricted:
        super().dump_flags(verbose)
        log = logger.new_logger(self, verbose)
        log.info('open_shells = %s', self.open_shells)
        log.info('symmetry = %s, lindep = %g, aufbau = %s', self.symmetry, self.lindep, self.aufbau)
        return self

    def build(self, mol: gto.Mole | None = None) -> KramersRestricted:
        return scf.hf.SCF.build(self, mol)

    def scf(self, dm0: np.ndarray | None = None, **kwargs: Any) -> float:
        log = logger.new_logger(self)
        # An atom's matrices are too small to gain from threads.
        with serial_blas() if is_one_centre(self.mol) else nullcontext():
            self._running = workspace = self._workspace()
            try:
                shells = [tuple(shell) for shell in workspace.occupation.open_shells]
                if shells and (self.open_shells is None or not len(self.open_shells)):
                    log.warn('This system is not closed-shell; taking open_shells=%s', shells)
                workspace.report(log)
                return scf.hf.SCF.scf(self, self._starting_density(dm0, workspace), **kwargs)
            finally:
                del self._running

    def get_init_guess(self, mol: gto.Mole | None = None, key: Any = 'auto', **kwargs: Any) -> Any:
        """'auto' is the cheap 'sap' for an atom, whose shells are fixed, and else stock's 'minao'.

        In a stretched molecule the two can lead to different states, and stock's is expected.
        """
        if isinstance(key, str) and key.lower() == 'auto':
            key = 'sap' if is_one_centre(self.mol) or not self.aufbau else 'minao'
        return super().get_init_guess(mol, key, **kwargs)

    def init_guess_by_sap(self, mol: gto.Mole | None = None, **_: Any) -> np.ndarray:
        """The density in the potential of the free atoms."""
        energies, spinors = self.eig(self._workspace().model_fock)
        return self.make_rdm1(spinors, self.get_occ(energies, spinors))

    def check_linear_dependency(self, s: np.ndarray, verbose: Any = None) -> None:
        """Nothing for the driver to remove: ``eig`` has its own basis."""

    def eig(
        self, h: np.ndarray, s: Any = None, *_: Any, **__: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and Kramers pairs of the totally symmetric, time-even matrix ``h``."""
        return self._workspace().diagonalise(h)

    def get_occ(self, mo_energy: np.ndarray | None = None, mo_coeff: Any = None) -> np.ndarray:
        """The occupations of spinors in the order of ``eig``."""
        mo_occ = np.zeros(len(self.mo_energy if mo_energy is None else mo_energy))
        first = len(mo_occ) // 2 if isinstance(self, scf.dhf.DHF) else 0
        numbers = self._occupation().numbers
        mo_occ[first : first + len(numbers)] = numbers
        return mo_occ

    def get_veff(
        self,
        mol: gto.Mole | None = None,
        dm: np.ndarray | None = None,
        dm_last: Any = None,
        vhf_last: Any = None,
        hermi: int = 1,
    ) -> np.ndarray:
        """J - K, tagged with the open shells' own fields if ``dm`` comes from ``make_rdm1``."""
        dm = self.make_rdm1() if dm is None else dm
        shells = self._shells(dm)
        densities = np.array([dm, *(shells.projectors() if shells else ())], complex)
        repulsion = self._repulsion_for(mol or self.mol, densities)
        if repulsion is None:
            fields = np.array([np.subtract(*self.get_jk(mol, each, hermi)) for each in densities])
        else:
            fields = repulsion.mean_field(densities)
        return (
            lib.tag_array(fields[0], screening=shells.screening(fields[1:]))
            if shells
            else fields[0]
        )

    def get_fock(
        self,
        h1e: Any = None,
        s1e: Any = None,
        vhf: Any = None,
        dm: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> np.ndarray:
        """The Fock matrix; with open shells, the effective one that the spinors diagonalise."""
        dm = self.make_rdm1() if dm is None else dm
        h1e = self.get_hcore() if h1e is None else h1e
        vhf = self.get_veff(self.mol, dm) if vhf is None else vhf
        if shells := self._shells(dm):
            s1e = self.get_ovlp() if s1e is None else s1e
            h1e = h1e + shells.coupling(h1e + vhf, s1e, self._screening(dm, vhf))
        return super().get_fock(h1e, s1e, vhf, dm, *args, **kwargs)

    def get_grad(self, mo_coeff: np.ndarray, mo_occ: np.ndarray, fock: Any = None) -> np.ndarray:
        """The residual that ``conv_tol_grad`` bounds; see ``FockBlocks.residual``."""
        dm = self.make_rdm1(mo_coeff, mo_occ)
        return self._residual(self.get_fock(dm=dm) if fock is None else fock, dm)

    def energy_elec(self, dm: Any = None, h1e: Any = None, vhf: Any = None) -> tuple[float, float]:
        """The electronic energy and its two-electron part, averaged over the configurations."""
        dm = self.make_rdm1() if dm is None else dm
        vhf = self.get_veff(self.mol, dm) if vhf is None else vhf
        total, repulsion = super().energy_elec(dm, h1e, vhf)
        if shells := self._shells(dm):
            change = shells.fractions @ shells.energy_shifts(self._screening(dm, vhf)) / 2
            total, repulsion = total + change, repulsion + change
            self.scf_summary['e2'] = repulsion
        return total, repulsion

    def post_kernel(self, envs: dict[str, Any]) -> None:
        """Give each open spinor the energy of its own Fock operator: minus the mean ionisation."""
        if shells := self._shells(envs['dm']):
            shifts = shells.energy_shifts(self._screening(envs['dm'], envs['vhf']))
            envs['mo_energy'][envs['mo_occ'] > 0] += shifts
            if envs['dump_chk'] and self.chkfile:
                self.dump_chk(envs)
        super().post_kernel(envs)

    def as_scanner(self) -> Any:
        if isinstance(self, lib.SinglePointScanner):
            return self
        return scf.hf.as_scanner(detached(self))

    def density_fit(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError(
            f'{type(self).__name__} has its own integrals; drop density_fit()'
        )

    def newton(self) -> NoReturn:
        raise NotImplementedError(
            "PySCF's second-order solver does not keep Kramers pairs; use level_shift instead"
        )

    def _occupation(self) -> Occupation:
        return find_occupation(self.mol, self.open_shells)

    def _shells(self, dm: np.ndarray) -> AveragedShells | None:
        if getattr(dm, 'mo_coeff', None) is None:
            return None
        return AveragedShells.of(self._occupation(), dm.mo_coeff, dm.mo_occ)  # type: ignore[attr-defined]

    def _screening(self, dm: np.ndarray, vhf: Any) -> np.ndarray:
        if not hasattr(vhf, 'screening'):  # arithmetic, as in a wrapped get_veff, drops the tag
            vhf = KramersRestricted.get_veff(self, self.mol, dm)
        return vhf.screening

    def _residual(self, fock: np.ndarray, dm: np.ndarray) -> np.ndarray:
        shells = self._shells(dm)
        return self._workspace().blocks.residual(fock, shells.graded_density() if shells else dm)

    def _system(self) -> System:
        if self.mol.has_ecp():
            raise NotImplementedError(
                f'{type(self).__name__} is an all-electron method, but the molecule has an ECP; '
                'use an all-electron basis, or GHF with with_soc = True'
            )
        return read_system(self)

    def _free_memory(self) -> float:
        return max(self.max_memory - lib.current_memory()[0], self.max_memory / 10)

    def _workspace(self) -> Workspace:
        if self._running is not None:
            return self._running
        occupation = self._occupation()
        return Workspace(self, self._system(), occupation, self._free_memory())

    def _repulsion_for(self, mol: gto.Mole, densities: np.ndarray) -> Repulsion | None:
        """The fastest operator for some densities; None if they need stock's general one."""
        if self._running is not None:
            return self._running.repulsion
        if mol is self.mol and all(is_time_even(mol, density) for density in densities):
            system = self._system()
            return make_repulsion(system, are_spherical(system, densities), self._free_memory())
        return None

    def _starting_density(self, dm0: Any, workspace: Workspace) -> np.ndarray:
        """The symmetric part of the user's density, of the last run's or of the initial guess."""
        fits = np.shape(self.mo_coeff)[:1] == (len(workspace.model_fock),)
        if dm0 is None and fits and self.mo_occ is not None:
            dm0 = self.make_rdm1()
        if dm0 is None:
            dm0 = self.get_init_guess(self.mol, self.init_guess)
        density = workspace.symmetrise(dm0)
        if not self.aufbau:
            mo_occ = np.asarray(getattr(dm0, 'mo_occ', ()))
            if not np.array_equal(mo_occ[mo_occ > 0], workspace.occupation.numbers):
                raise ValueError(
                    'aufbau=False follows the starting spinors, but this initial density has none '
                    'that fit open_shells; pass dm0=mf.make_rdm1(mo_coeff, mf.get_occ())'
                )
            workspace.anchor(dm0.mo_coeff[:, mo_occ > 0])
        return density


class KRDHF(KramersRestricted, scf.dhf.DHF):
    """Kramers-restricted, symmetry-adapted Dirac-Hartree-Fock.

    Settings, with their defaults; PySCF's other SCF settings work too:
        open_shells (()): (electrons, spinors) of each open shell; its configurations are averaged.
        symmetry (True): the highest double group, a subgroup's name, or False.
        lindep (1e-8): overlap eigenvalues of the normalised basis below this are removed.
        aufbau (True): if False, each shell keeps the spinors most like those that it starts with.
        init_guess ('auto'): 'sap' for an atom and 'minao' for a molecule; or any of PySCF's.
        conv_tol (1e-9): Hartree; on the change of the energy.
        conv_tol_grad (1e-7): on the commutator of the Fock matrix and the density.
        max_cycle (100): iterations.
        with_gaunt, with_breit (False): the two-electron operator; Breit overrides Gaunt.

    Results:
        e_tot: Hartree; with open shells, the mean over all their determinants.
        mo_coeff: Kramers pairs in the order negative-energy, closed, open, virtual.
        mo_energy, mo_occ: their energies in Hartree, and their occupations from 0 to 1.
        converged: whether both tolerances were met.
    """

    def x2c1e(self) -> KRX2C:
        """The two-component mean field of the same molecule and occupation, not yet run."""
        names = 'symmetry', 'lindep', 'aufbau', 'verbose', 'stdout', 'max_memory'
        return KRX2C(self.mol, self.open_shells).set(
            **{name: getattr(self, name) for name in names}
        )

    x2c = x2c1e

    def nuc_grad_method(self) -> Any:
        if self._occupation().open_shells:
            raise NotImplementedError(
                'nuclear gradients need closed shells; take finite differences with as_scanner()'
            )
        left_out = [name for name in ('with_gaunt', 'with_breit') if getattr(self, name)]
        left_out += ['with_ssss=False'] * (not self.with_ssss)
        left_out += sorted({'get_hcore', 'get_ovlp', 'energy_nuc'} & vars(self).keys())
        if left_out:
            raise NotImplementedError(
                f"PySCF's nuclear gradients are those of plain Dirac-Coulomb, and would leave out "
                f'{left_out[0]}; take finite differences with as_scanner()'
            )
        return super().nuc_grad_method()

    Gradients = nuc_grad_method


class KRX2C(KramersRestricted, x2c.UHF):
    """Kramers-restricted, symmetry-adapted Hartree-Fock for one-electron X2C.

    Settings, with their defaults; PySCF's other SCF settings work too:
        open_shells (()): (electrons, spinors) of each open shell; its configurations are averaged.
        symmetry (True): the highest double group, a subgroup's name, or False.
        lindep (1e-8): overlap eigenvalues of the normalised basis below this are removed.
        aufbau (True): if False, each shell keeps the spinors most like those that it starts with.
        init_guess ('auto'): 'sap' for an atom and 'minao' for a molecule; or any of PySCF's.
        conv_tol (1e-9): Hartree; on the change of the energy.
        conv_tol_grad (1e-7): on the commutator of the Fock matrix and the density.
        max_cycle (100): iterations.

    Results:
        e_tot: Hartree; with open shells, the mean over all their determinants.
        mo_coeff: Kramers pairs in the order closed, open, virtual.
        mo_energy, mo_occ: their energies in Hartree, and their occupations from 0 to 1.
        converged: whether both tolerances were met.
    """

    def __init__(self, mol: gto.Mole, open_shells: Sequence[tuple[int, int]] = ()) -> None:
        super().__init__(mol, open_shells)
        self.with_x2c = BalancedX2C(mol)

    def reset(self, mol: gto.Mole | None = None) -> KRX2C:
        self.with_x2c.reset(mol)
        return super().reset(mol)

    def init_guess_by_chkfile(self, chkfile: str | None = None, project: bool | None = None) -> Any:
        """The density of stored spinors. Stock's method takes them for four-component ones."""
        stored, record = scf.chkfile.load_scf(chkfile or self.chkfile)
        if not np.iscomplexobj(record['mo_coeff']):
            return super().init_guess_by_chkfile(chkfile, project)
        spinors = record['mo_coeff'][: stored.nao_2c()]
        if project or (project is None and not gto.same_basis_set(stored, self.mol)):
            overlaps = gto.intor_cross('int1e_ovlp_spinor', self.mol, stored) @ spinors
            spinors = np.linalg.lstsq(self.get_ovlp(), overlaps, rcond=DEFAULT_LINDEP)[0]
        return self.make_rdm1(spinors, record['mo_occ'])
