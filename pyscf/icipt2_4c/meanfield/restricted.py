"""KRDHF and KRX2C: Kramers-restricted, symmetry-adapted mean fields run by PySCF's SCF driver."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from pyscf import gto, lib, scf
from pyscf.lib import logger
from pyscf.x2c import x2c

from ..integrals.atomic import AtomicRepulsion
from ..integrals.atomic_basis import is_one_centre
from ..integrals.molecular import MolecularRepulsion
from ..integrals.repulsion import Repulsion
from ..symmetry.search import find_group
from ..system import System
from .adapters import _read_system, _spinor_basis
from .averaging import AveragedShells
from .decoupling import BalancedX2C
from .occupation import Occupation, find_occupation
from .orthonormal import DEFAULT_LINDEP
from .screening import screening_potential
from .sectors import Sectors

_ROUNDING = 1e-9  # relative; a density this close to a symmetric one is taken for it


class SectorDIIS(scf.diis.CDIIS):
    """Pulay's DIIS on the residual by symmetry blocks, with no floor on the size of the errors."""

    def update(self, s: Any, d: np.ndarray, f: np.ndarray, mf: Any, *_: Any, **kwargs: Any) -> Any:
        residual, previous = mf._residual(f, d), kwargs.get('f_prev')
        if self.damp and previous is not None:
            f = (1 - self.damp) * f + self.damp * previous
        return lib.diis.DIIS.update(self, f, xerr=residual)

    def extrapolate(self, nd: int | None = None) -> np.ndarray:
        stored = range(nd or self.get_num_vec())
        errors = np.array([self.get_err_vec(k) for k in stored])
        scale = 1 / np.maximum(np.linalg.norm(errors, axis=1), 1e-14)
        metric = errors @ errors.T * np.outer(scale, scale)
        weights = scale * np.linalg.solve(metric + 1e-12 * np.eye(len(scale)), scale)
        return sum(w * np.asarray(self.get_vec(k)) for k, w in enumerate(weights / weights.sum()))


@dataclass(frozen=True, eq=False)
class _Workspace:
    """What one run of the SCF needs. It is dropped afterwards, so it never outlives a setting."""

    sectors: Sectors
    repulsion: Repulsion
    model_fock: np.ndarray


class KramersRestricted(scf.hf.SCF):
    """What KRDHF and KRX2C change in PySCF's classes."""

    conv_tol = 1e-9
    conv_tol_grad = 1e-7  # correlated energies change in first order with the spinors
    max_cycle = 100
    init_guess = 'sap'
    DIIS = SectorDIIS
    symmetry: bool | str = True
    lindep = DEFAULT_LINDEP
    _keys = {'open_shells', 'symmetry', 'lindep'}
    _running: _Workspace | None = None

    def __init__(self, mol: gto.Mole, open_shells: Iterable[tuple[int, int]] = ()) -> None:
        super().__init__(mol)
        self.open_shells = open_shells

    def dump_flags(self, verbose: int | None = None) -> KramersRestricted:
        super().dump_flags(verbose)
        log = logger.new_logger(self, verbose)
        log.info('open_shells = %s', self.open_shells)
        log.info('symmetry = %s, lindep = %g', self.symmetry, self.lindep)
        return self

    def build(self, mol: gto.Mole | None = None) -> KramersRestricted:
        return scf.hf.SCF.build(self, mol)

    def scf(self, dm0: np.ndarray | None = None, **kwargs: Any) -> float:
        self._running = self._workspace()
        try:
            self._report(self._running.sectors)
            return scf.hf.SCF.scf(self, self._starting_density(dm0, self._running), **kwargs)
        finally:
            del self._running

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
        return self._workspace().sectors.diagonalise(h)

    def get_occ(self, mo_energy: np.ndarray | None = None, mo_coeff: Any = None) -> np.ndarray:
        """The occupations of spinors in the order of ``eig``."""
        mo_occ = np.zeros(len(self.mo_energy if mo_energy is None else mo_energy))
        first, numbers = (
            len(mo_occ) // 2 * isinstance(self, scf.dhf.DHF),
            self._occupation().numbers,
        )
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
        """The Fock matrix; with open shells, the effective one whose eigenvectors are the spinors."""
        dm = self.make_rdm1() if dm is None else dm
        h1e = self.get_hcore() if h1e is None else h1e
        vhf = self.get_veff(self.mol, dm) if vhf is None else vhf
        if shells := self._shells(dm):
            s1e = self.get_ovlp() if s1e is None else s1e
            h1e = h1e + shells.coupling(h1e + vhf, s1e, self._screening(dm, vhf))
        return super().get_fock(h1e, s1e, vhf, dm, *args, **kwargs)

    def get_grad(self, mo_coeff: np.ndarray, mo_occ: np.ndarray, fock: Any = None) -> np.ndarray:
        """The residual that ``conv_tol_grad`` bounds; see ``Sectors.residual``."""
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
        return self._workspace().sectors.residual(fock, shells.graded_density() if shells else dm)

    def _system(self) -> System:
        if self.mol.has_ecp():
            raise NotImplementedError(
                f'{type(self).__name__} is an all-electron method, but the molecule has an ECP; '
                'use an all-electron basis, or GHF with with_soc = True'
            )
        return _read_system(self, *_spinor_basis(self), None)

    def _free_memory(self) -> float:
        return max(self.max_memory - lib.current_memory()[0], self.max_memory / 10)

    def _workspace(self) -> _Workspace:
        if self._running is not None:
            return self._running
        if not 0 <= self.lindep < 1e-2:
            raise ValueError(f'lindep={self.lindep!r} is not between 0 and 0.01; 1e-8 is usual')
        occupation, system = self._occupation(), self._system()
        group = find_group(system, self.symmetry)
        model = system.hcore + screening_potential(system, self.sap_basis)
        sectors = Sectors(system, group, occupation, model, self.lindep)
        kind = AtomicRepulsion if group.name == 'SO3' else MolecularRepulsion
        return _Workspace(sectors, kind(system, self._free_memory()), model)

    def _repulsion_for(self, mol: gto.Mole, densities: np.ndarray) -> Repulsion | None:
        """The fastest operator for some densities; None if they need stock's general one."""
        even = densities.ndim == 3 and all(
            _close(each, _time_even(mol, each)) for each in densities
        )
        if self._running is not None:
            if not even:
                raise ValueError(
                    'the density is not even under time reversal; get_occ must occupy both '
                    'partners of a Kramers pair alike'
                )
            return self._running.repulsion
        if not even or mol is not self.mol:
            return None
        system = self._system()
        if is_one_centre(mol):
            atomic = AtomicRepulsion(system, self._free_memory())
            if all(map(atomic.basis.is_spherical, densities)):
                return atomic
        return MolecularRepulsion(system, self._free_memory())

    def _starting_density(self, dm0: Any, workspace: _Workspace) -> np.ndarray:
        """The symmetric part of the user's density, of the last run's or of the initial guess."""
        shape = workspace.model_fock.shape
        if dm0 is None and self.mo_occ is not None and np.shape(self.mo_coeff)[:1] == shape[:1]:
            dm0 = self.make_rdm1()
        if dm0 is None:
            dm0 = self.get_init_guess(self.mol, self.init_guess)
        if np.shape(dm0) != shape or not np.isfinite(dm0).all():
            raise ValueError(
                f'the initial density (shape {np.shape(dm0)}) must be finite and of shape {shape}; '
                "leave out dm0 and use init_guess = 'sap'"
            )
        symmetric = _time_even(self.mol, np.array(dm0, complex))
        if isinstance(workspace.repulsion, AtomicRepulsion):
            symmetric = workspace.repulsion.basis.expand(
                workspace.repulsion.basis.reduce(symmetric)
            )
        return dm0 if _close(dm0, symmetric) else symmetric

    def _report(self, sectors: Sectors) -> None:
        log = logger.new_logger(self)
        log.info('Double group of the mean field: %s', sectors.group.name)
        if removed := self.mol.nao_2c() - sectors.positive:
            log.note(
                '%d linearly dependent spinors are removed (lindep = %g)', removed, self.lindep
            )
        shells = [tuple(shell) for shell in self._occupation().open_shells]
        if shells and not np.size(self.open_shells or ()):
            log.warn('This system is not closed-shell; taking open_shells=%s', shells)
        for k, (electrons, _) in enumerate(shells, 1):
            if names := [level.name for level, role in sectors.levels.items() if role == k]:
                log.info('Open shell %d: %d electrons in %s', k, electrons, ' '.join(names))


class KRDHF(KramersRestricted, scf.dhf.DHF):
    """Kramers-restricted Dirac-Hartree-Fock, with the settings of PySCF's DHF and three more.

    Attributes:
        open_shells: (electrons, spinors) of each open shell, whose configurations are averaged.
        symmetry: True for the highest group, a subgroup's name, or False for time reversal alone.
        lindep: overlap eigenvalues of the normalised basis below this are removed.
    """

    def x2c1e(self) -> KRX2C:
        """The two-component mean field of the same molecule and occupation, not yet run."""
        names = 'symmetry', 'lindep', 'verbose', 'stdout', 'max_memory'
        return KRX2C(self.mol, self.open_shells).set(
            **{name: getattr(self, name) for name in names}
        )

    x2c = x2c1e

    def nuc_grad_method(self) -> Any:
        if self._occupation().open_shells:
            raise NotImplementedError(
                'nuclear gradients need closed shells; take finite differences with as_scanner()'
            )
        return super().nuc_grad_method()

    Gradients = nuc_grad_method


class KRX2C(KramersRestricted, x2c.UHF):
    """Kramers-restricted Hartree-Fock for one-electron X2C; the settings are those of ``KRDHF``."""

    def __init__(self, mol: gto.Mole, open_shells: Iterable[tuple[int, int]] = ()) -> None:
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


def _time_even(mol: gto.Mole, density: np.ndarray) -> np.ndarray:
    even = density + scf.dhf.time_reversal_matrix(mol, density)
    return (even + even.conj().T) / 4


def _close(density: np.ndarray, symmetric: np.ndarray) -> bool:
    return bool(abs(density - symmetric).max() <= _ROUNDING * abs(density).max(initial=1.0))
