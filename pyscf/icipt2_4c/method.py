"""ICIPT2_4C: the settings and results of a calculation, and the order of its stages."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.lib import logger

from pyscf import gto, lib

from .calculation import Calculation, Integrals, Start, build_integrals
from .checkpoints.restart import Record
from .ci.active_space import ActiveSpace, FileActiveSpace, SpinorActiveSpace, requests
from .ci.problem import full_space
from .ci.requests import check_requests
from .ci.settings import TIGHT_CONV_TOL, Settings
from .ci.spaces.full import FullSpace, check_counts
from .ci.states import Request
from .ddci.correction import unpaired_electrons
from .finite_differences import electron_positions
from .integrals.fcidump.reader import Fcidump, read_fcidump
from .integrals.fcidump.text import checksum
from .integrals.fcidump.writer import write_fcidump
from .integrals.hamiltonian import Hamiltonian
from .lib.checks import checked_count, checked_flag, checked_number
from .lib.job import Job
from .lib.parallel.threads import serial_blas
from .lib.parallel.workers import Workers
from .lib.system import integral_key
from .outer.spinors import frozen_count
from .report.table import outer_doubt, outer_note
from .scf.stock.adapters import detached, inherited, molecule_at, read_mean_field
from .scf.stock.checks import check_kind
from .spinor_method import Derived, SpinorMethod
from .spinor_space import report_characters
from .states import solution

_RESULTS = (
    'e_tot',
    'e_var',
    'e_pt2',
    'e_pt2_err',
    'e_extrap',
    'e_extrap_err',
    'ci',
    'ndet',
    'levels',
    'groupname',
)
_FEW_DETERMINANTS = 20_000  # a CI of no more takes under 100 MB
_IDLE_SHARE = 0.1  # of max_memory: what the mean field's integrals may keep during the CI


class ICIPT2_4C(SpinorMethod):
    """Selected CI with Epstein-Nesbet PT2 on the spinors of a relativistic mean field.

    The method is Zhang and Liu's 4C-iCIPT2. Counts are in positive-energy spinors, in order of
    energy, and the system solved has ``ncore + nelecas`` electrons.

    Settings, with their defaults:
        ncore (0, or what nelecas leaves): spinors in the frozen core.
        nelecas (what ncore leaves): active electrons.
        ncas (all above the core): active spinors, at most 1024. After a run it counts the
            natural ones too.
        active (None): AO labels such as ['Co 3d', 'Cl 3p']. The open spinors and those with this
            character are active, and the three counts follow.
        mo_coeff (from mf): the spinors, taken in the order given. After a run with active or
            ncas_natural, it reads as the spinors that they chose: core, active, virtual.
        nroots (1): the lowest states, degenerate partners counted.
        nlevels (None): for an atom, the lowest levels instead, with one state of each.
        wfnsym (None): a label such as '2P3/2', 'J=1' or 'B1', or a dict of labels and counts.
        cmin (1e-4): the smallest coefficient kept; 0 is exact. A list is extrapolated.
        target_error (None): cm^-1; in place of cmin, go on until every error bar is below this.
        with_pt2 (True): add the Epstein-Nesbet correction.
        with_outer_pt2 (False): correlate the core and the virtuals beyond ncas, to second order.
        frozen (None): the deepest spinors that this leaves out; None is the shells below -18 Eh.
        with_ddci (True): with that, two magnetic centres get the J of difference-dedicated CI.
        ncas_natural (0): so many natural spinors of the virtuals beyond ncas are active too.
        symmetry (True): the highest usable double group, a subgroup's name, or False.
        natorb (True): go on in state-averaged natural spinors after a cheap pass.
        with_gaunt, with_breit (from mf): the two-electron operator; Breit overrides Gaunt.
        with_mmf (False): correlate with the two-component molecular mean-field Hamiltonian.
        integral_threshold (from mf): Hartree; where a molecule's Cholesky decomposition stops.
        conv_tol (1e-10): Hartree^2; the squared norm of a converged residual. Unless it is set,
            it follows cmin in spaces of over 10,000 determinants.
        max_cycle (200): iterations of one diagonalisation.
        pt2_threshold (None): Hartree; PT2 leaves out smaller |H_IJ C_J|. None follows cmin.
        pt2_error (0): Hartree; above zero, PT2 is sampled to this standard error.
        seed (0): of that sampling.
        chkfile (None): an HDF5 file to save to, and to go on from.
        comm (None): an mpi4py communicator whose ranks share the work; None is all ranks.
        max_memory (from mf): MB for the process.

    Results, a float for one root and else an array in ascending energy:
        e_tot, e_var, e_pt2: Hartree, at the tightest cmin; e_tot = e_var + e_pt2.
        e_pt2_err: Hartree; the standard error of a sampled PT2.
        e_extrap, e_extrap_err: Hartree; the limit of a ladder of cmin, and its uncertainty.
        levels: a table with a record per level: energy (Hartree), excitation, error and spread
            (cm^-1), degeneracy, label, and without_outer (cm^-1).
        ci: the wave function of each root, with ``coefficients`` and ``occupations``.
        ndet: determinants in all solved blocks.
        groupname: the double group in use; 'SO3' for an atom.
        converged: False, with a warning, if the result is not to be trusted.
        timings: wall seconds by stage.

    >>> mf = gto.M(atom='F', charge=-1, basis='unc-cc-pvtz').DHF().run(with_breit=True)
    >>> ci = mf.ICIPT2_4C(ncore=0, nelecas=9).run(nroots=6, cmin=[2e-4, 1e-4, 5e-5])
    >>> ci.levels[1].excitation
    """

    nroots: int = 1
    cmin: Any = Settings.cmin[0]
    with_pt2: bool = Settings.with_pt2
    wfnsym: Any = None
    natorb: bool = Settings.natorb
    with_mmf: bool = False
    with_outer_pt2: bool = False
    with_ddci: bool = True
    frozen: int | None = None
    ncas_natural: int = 0
    nlevels: int | None = None
    target_error: float | None = None
    conv_tol: float | None = TIGHT_CONV_TOL
    max_cycle: int = Settings.max_cycle
    pt2_threshold: float | None = Settings.pt2_threshold
    pt2_error: float = Settings.pt2_error
    seed: int = Settings.seed

    with_gaunt, with_breit, mo_coeff = Derived(), Derived(), Derived()

    _settings = (
        'active', 'nelecas', 'ncore', 'nroots', 'wfnsym', 'cmin', 'with_pt2', 'symmetry', 'natorb',
        'with_gaunt', 'with_breit', 'with_mmf', 'integral_threshold', 'conv_tol', 'max_cycle',
        'pt2_threshold', 'pt2_error', 'seed', 'with_outer_pt2', 'frozen', 'ncas_natural', 'nlevels',
        'target_error', 'with_ddci', 'chkfile', 'max_memory',
    )  # fmt: skip
    _keys = {'mol', 'comm', 'ncas', 'mo_coeff', 'converged', 'timings', *_settings, *_RESULTS}

    e_tot: Any
    ci: Any
    _posed: tuple[str, Any] | None = None  # what ``_space_settings`` gave for the last run

    def __init__(
        self,
        mf: Any,
        ncas: int | None = None,
        nelecas: int | None = None,
        ncore: int | None = None,
        active: Any = None,
    ) -> None:
        self._file = mf if isinstance(mf, Fcidump) else None
        self._scf: Any = None if self._file else mf
        if not self._file:
            check_kind(mf)
        self.mol = getattr(self._scf, 'mol', None)
        self.verbose = getattr(self._scf, 'verbose', logger.NOTE)
        self.stdout = getattr(self._scf, 'stdout', lib.StreamObject.stdout)
        self.max_memory = getattr(self._scf, 'max_memory', lib.param.MAX_MEMORY)
        self.ncas, self.nelecas, self.ncore, self.active = ncas, nelecas, ncore, active
        self._built: tuple[ActiveSpace, Integrals] | None = None
        self._clear()

    def _clear(self) -> None:
        for name in _RESULTS:
            setattr(self, name, None)
        self._solution: solution.Solution | None = None
        self.converged = False
        self.timings: dict[str, float] = {}

    def _derive(self, name: str) -> Any:
        mf, file = self._scf, self._file
        if name in ('with_gaunt', 'with_breit'):
            return inherited(mf, name)
        if name == 'mo_coeff':
            return getattr(mf, name, None)
        if file:
            return {'ncas': file.hamiltonian.nspinor, 'nelecas': file.nelec, 'ncore': 0}[name]
        if name == 'ncas' and self.active is None:
            return len(read_mean_field(mf, self.__dict__.get('mo_coeff')).energies) - self.ncore
        return super()._derive(name)

    def _space_settings(self) -> tuple[str, Any]:
        """The settings that choose the active space, and the spinors that they choose from."""
        given = vars(self)
        counts = [given.get(name) for name in ('ncore', 'ncas', 'nelecas')]
        spinors = given.get('mo_coeff')
        return (
            repr((counts, self.active, self.ncas_natural)),
            self._derive('mo_coeff') if spinors is None else spinors,
        )

    def _as_solved(self, name: str) -> Any:
        if name not in ('ncas', 'mo_coeff') or not (self._posed and self._solution):
            return None
        space, (settings, spinors) = self._solution.active_space, self._space_settings()
        unchanged = settings == self._posed[0] and spinors is self._posed[1]
        if not (unchanged and isinstance(space, SpinorActiveSpace)):
            return None
        if name == 'ncas':
            return len(space.labels)
        if self.active is None and not space.natural:
            return None
        mean_field = space.mean_field
        columns = mean_field.coefficients
        if mean_field.negative is not None and np.shape(spinors)[1] > columns.shape[1]:
            columns = np.hstack([mean_field.negative, columns])
        return mean_field.system.in_own_basis(columns)

    def _active_space(self) -> ActiveSpace:
        with_mmf, given = checked_flag('with_mmf', self.with_mmf), self.__dict__
        if not self._file:
            natural = checked_count('ncas_natural', self.ncas_natural, 0)
            active_space = self._spinor_active_space(given.get('mo_coeff'), with_mmf, natural)
            if not checked_flag('with_outer_pt2', self.with_outer_pt2):
                return active_space
            ncore = active_space.spinors.core.shape[1]
            frozen = frozen_count(active_space.mean_field, ncore, self.frozen)
            ddci = checked_flag('with_ddci', self.with_ddci) and unpaired_electrons(active_space)
            return replace(active_space, frozen=frozen, ddci=bool(ddci))
        fixed = ('ncas', 'ncore', 'with_gaunt', 'with_breit', 'mo_coeff')
        changed = [name for name in fixed if np.any(getattr(self, name) != self._derive(name))]
        changed += ['with_mmf'] * with_mmf + ['symmetry'] * isinstance(self.symmetry, str)
        changed += [
            name for name in ('active', 'with_outer_pt2', 'ncas_natural') if getattr(self, name)
        ]
        if changed:
            raise ValueError(
                f'{changed[0]} needs a mean field; an FCIDUMP file fixes the Hamiltonian'
            )
        return FileActiveSpace(self._file, checked_count('nelecas', self.nelecas, 0))

    def _requests(self, active_space: ActiveSpace, full: FullSpace) -> dict[str, Request]:
        return requests(active_space, full, self.wfnsym, self.nroots, self.nlevels)

    def _integrals(self, active_space: ActiveSpace, job: Job) -> Integrals:
        """Those of the last call are used again if nothing that fixes them has changed."""
        if not (self._built and active_space.same_integrals(self._built[0])):
            self._built = None
        if not all(job.workers.gather(self._built is not None)):
            self._built = active_space, build_integrals(active_space, job)
        # A large CI needs the memory of the mean field's vectors, so those wait in a file.
        large = math.comb(len(active_space.labels), active_space.nelec) > _FEW_DETERMINANTS
        if large and (repulsion := getattr(self._scf, '_repulsion', None)) is not None:
            repulsion.make_room(_IDLE_SHARE * job.workers.max_memory)
        assert self._built
        return self._built[1]

    def _solved_integrals(self, job: Job) -> Hamiltonian:
        if self._built and self._solved().active_space.same_integrals(self._built[0]):
            return self._built[1][0]
        return super()._solved_integrals(job)

    def _dipole_slopes(self) -> Callable[[], np.ndarray] | None:
        """The outer correction is not stationary in the spinors, so the mean field must relax."""
        space, mf = self._solved().active_space, self._scf
        if not isinstance(space, SpinorActiveSpace) or space.frozen is None:
            return None
        if vars(self).get('mo_coeff') is not None or hasattr(mf, '_in_order') or not mf.converged:
            return None  # the user's or CASSCF's spinors stay as they are
        moved = integral_key(mf.mol) != integral_key(space.mean_field.system.mol)
        if moved or not space.same_integrals(self._active_space()):
            self._logger().warn(
                'The mean field or the settings have changed since the run, so the dipole moment '
                'lacks the relaxation of the spinors; call run() again'
            )
            return None
        return lambda: electron_positions(self, self._logger())

    def kernel(self, mo_coeff: np.ndarray | None = None) -> tuple[Any, Any]:
        """Solve, or go on from ``chkfile``. Returns ``(e_tot, ci)``."""
        if mo_coeff is not None:
            self.mo_coeff = mo_coeff
        with serial_blas():  # what is large has threads of its own, which BLAS's would fight
            self._solve()
        return self.e_tot, self.ci

    def _full_space(self, active_space: ActiveSpace) -> FullSpace:
        return full_space(active_space)

    def _start(self) -> Start:
        return lambda *_: None

    def _solve(self) -> None:
        workers, settings = self._workers(), Settings.read(self)
        if 'conv_tol' not in vars(self) and self.conv_tol == TIGHT_CONV_TOL:
            settings = replace(settings, conv_tol=None)
        log = self._logger()
        if log.verbose >= logger.WARN:
            self.check_sanity()
        self.dump_flags()
        self._check_settings_agree()
        active_space = self._active_space()
        full, job = self._full_space(active_space), Job(workers, log)
        wanted = self._requests(active_space, full)
        check_requests(full, list(wanted.values()), settings.cmin[-1], workers)
        (log.note if self._file else log.info)('%s', active_space.summary())
        report_characters(active_space, self.active is not None, log)
        self._warn_of_cuts(active_space)
        for warning in self._file.warnings if self._file else ():
            log.warn('FCIDUMP file: %s', warning)
        record = Record(self.chkfile, active_space, wanted, settings, job)
        record.restore(overwrite=isinstance(self, lib.SinglePointScanner))
        if record.active_space is not active_space:  # the checkpoint's spinors may differ in phase
            full = self._full_space(record.active_space)
        self._clear()
        self.timings, self._counts, self._posed = job.seconds, job.counts, self._space_settings()
        calculation = Calculation(record, full, wanted, settings, job)
        try:
            calculation.run(lambda: self._integrals(record.active_space, job), self._start())
        finally:  # after Ctrl-C too, the finished rungs are the result
            if found := calculation.solution():
                self._finish(found, log)

    def _finish(self, found: solution.Solution, log: logger.Logger) -> None:
        def per_root(values: list[Any]) -> Any:
            return values[0] if len(values) == 1 else np.array(values)

        states, ladders = found.states, [manifold.ladder for manifold in found.manifolds]
        self._solution, self.levels, self.ndet = found, found.levels, found.ndet
        self.groupname, self.converged = found.active_space.groupname, found.converged
        self.e_var = per_root([found.e_core + state.root.e_var for state in states])
        self.e_pt2 = per_root([state.root.e_pt2 for state in states])
        self.e_pt2_err = per_root([state.root.pt2_error for state in states])
        self.e_tot = self.e_var + self.e_pt2
        if found.extrapolated:
            self.e_extrap = per_root([ladders[state.manifold].limit for state in states])
            self.e_extrap_err = per_root([ladders[state.manifold].error() for state in states])
        self.ci = states[0].wavefunction if len(states) == 1 else [s.wavefunction for s in states]
        if not self.converged:
            log.warn('%s has not converged', type(self).__name__)
        log.info('Seconds: %s', ', '.join(f'{name} {t:.2f}' for name, t in self.timings.items()))
        log.note(
            '4C-iCIPT2 at cmin = %g, %d determinants: E = %.10f',
            found.cmin[-1],
            self.ndet,
            np.min(self.e_tot),
        )
        self._report(found, log)

    def _report(self, found: solution.Solution, log: logger.Logger) -> None:
        if any(level.without_outer is not None for level in self.levels):
            log.note('%s\n%s', self.levels, outer_note(found))
            if doubt := outer_doubt(found):
                log.warn('%s', doubt)

    def to_fcidump(self, path: str | os.PathLike[str], dialect: str = 'plain') -> None:
        """Write the active Hamiltonian, any outer correction included, over Kramers pairs."""
        workers, active_space = self._workers(), self._active_space()
        check_counts(active_space.nelec, len(active_space.labels))
        with serial_blas():
            hamiltonian = self._integrals(active_space, Job(workers, self._logger()))[0]
        workers.from_first(lambda: write_fcidump(path, hamiltonian, active_space.nelec, dialect))

    def reset(self, mol: gto.Mole | None = None) -> ICIPT2_4C:
        """Forget the results and integrals, and with ``mol`` the spinors of the old molecule."""
        if mol is not None:
            if self._file:
                raise ValueError('the integrals of an FCIDUMP file have no molecule to change')
            self.mol, self.mo_coeff = mol, None
        if self._scf is not None:
            self._scf.reset(mol)
        self._built = None
        self._clear()
        return self

    def as_scanner(self) -> ICIPT2_4C:
        """A copy to call with a molecule or geometry: it runs the mean field and returns e_tot."""
        if self._file:
            raise ValueError('the integrals of an FCIDUMP file have no geometry to scan')
        if isinstance(self, lib.SinglePointScanner):
            return self
        return lib.set_class(
            _Scanner(self), (_Scanner, type(self)), f'{type(self).__name__}_Scanner'
        )


class _Scanner(lib.SinglePointScanner):
    def __init__(self, solver: ICIPT2_4C) -> None:
        self.__dict__.update(solver.__dict__)
        self._scf = detached(solver._scf).as_scanner()
        self._natural_symmetries: dict[tuple, list] = {}

    def __call__(self, mol_or_geom: Any) -> Any:
        mol = molecule_at(self.mol, mol_or_geom)
        self.reset(mol)
        self._scf(mol)
        return self.kernel()[0]


def from_fcidump(
    path: str | os.PathLike[str],
    kind: str | None = None,
    max_memory: float | None = None,
    comm: Any = None,
) -> ICIPT2_4C:
    """An ``ICIPT2_4C`` on the integrals of a file.

    ``kind`` is 'orbitals', 'complex-orbitals' or 'spinors'. It is needed only where the file leaves
    that open.
    """
    workers = Workers(
        checked_number(
            'max_memory', lib.param.MAX_MEMORY if max_memory is None else max_memory, positive=True
        ),
        comm=comm,
    )
    if workers.ranks > 1 and len(set(workers.gather(os.path.realpath(path)))) > 1:
        digests = workers.gather(checksum(path))
        workers.require_same('file' if digests[workers.rank] != digests[0] else None)
    file = workers.from_first(lambda: read_fcidump(path, kind, workers.free_megabytes()))
    return ICIPT2_4C(file).set(max_memory=workers.max_memory, comm=comm)
