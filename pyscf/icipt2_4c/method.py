"""ICIPT2_4C: the settings and results of a calculation, and the order of its stages."""

from __future__ import annotations

import io
import os
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.lib import logger

from pyscf import gto, lib

from . import checkpoint, restart
from .analysis import solution
from .analysis.levels import Levels
from .analysis.observables import Observables
from .analysis.report import report
from .ci import ladder
from .ci.problem import Problem, check_counts
from .ci.settings import Settings, checked_count, checked_flag, checked_number
from .ci.states import Request
from .ci.workers import Workers
from .integrals.fcidump import Fcidump, read_fcidump
from .integrals.fcidump_writer import write_fcidump
from .integrals.hamiltonian import Hamiltonian
from .integrals.molecular import DEFAULT_THRESHOLD
from .meanfield.adapters import read_mean_field
from .meanfield.checks import check_kind
from .model import FileModel, Model, SpinorModel, requests
from .symmetry.adapt import adapt_spinors
from .system import Interaction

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
)
_TERM_SEARCHES = 4  # doublings of the roots of one J in search of an LS term


class _Derived:
    """A setting that follows from the mean field until the user gives it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, solver: Any, owner: type | None = None) -> Any:
        if solver is None:
            return self
        given = solver.__dict__.get(self.name)
        return solver._derive(self.name) if given is None else given

    def __set__(self, solver: Any, value: Any) -> None:
        solver.__dict__[self.name] = value


class ICIPT2_4C(Observables, lib.StreamObject):
    """Selected CI with Epstein-Nesbet PT2 on the spinors of a relativistic mean field.

    Counts are in positive-energy spinors, in order of energy, and the system solved has
    ``ncore + nelecas`` electrons. docs/api.md lists the settings and results.

    >>> mf = gto.M(atom='F', charge=-1, basis='unc-cc-pvtz').DHF().run(with_breit=True)
    >>> ci = mf.ICIPT2_4C(ncore=0, nelecas=9).run(nroots=6, cmin=[2e-4, 1e-4, 5e-5])
    >>> ci.levels[1].excitation
    """

    nroots: int = 1
    cmin: Any = Settings.cmin[0]
    with_pt2: bool = Settings.with_pt2
    symmetry: bool | str = True
    wfnsym: Any = None
    natorb: bool = Settings.natorb
    with_mmf: bool = False
    integral_threshold: float = DEFAULT_THRESHOLD
    conv_tol: float = Settings.conv_tol
    max_cycle: int = Settings.max_cycle
    pt2_threshold: float | None = Settings.pt2_threshold
    pt2_error: float = Settings.pt2_error
    seed: int = Settings.seed
    chkfile: Any = None

    ncas, nelecas, ncore = _Derived(), _Derived(), _Derived()
    with_gaunt, with_breit, mo_coeff = _Derived(), _Derived(), _Derived()

    _keys = {
        'mol', 'max_memory', 'nroots', 'cmin', 'with_pt2', 'symmetry', 'wfnsym', 'natorb',
        'with_mmf', 'integral_threshold', 'conv_tol', 'max_cycle', 'pt2_threshold', 'pt2_error',
        'seed', 'chkfile', 'ncas', 'nelecas', 'ncore', 'with_gaunt', 'with_breit', 'mo_coeff',
        'groupname', 'converged', 'timings', *_RESULTS,
    }  # fmt: skip

    e_tot: Any
    ci: Any
    levels: Levels

    def __init__(
        self, mf: Any, ncas: int | None = None, nelecas: int | None = None, ncore: int | None = None
    ) -> None:
        self._file = mf if isinstance(mf, Fcidump) else None
        self._scf: Any = None if self._file else mf
        if not self._file:
            check_kind(mf)
        self.mol = getattr(self._scf, 'mol', None)
        self.verbose = getattr(self._scf, 'verbose', logger.NOTE)
        self.stdout = getattr(self._scf, 'stdout', lib.StreamObject.stdout)
        self.max_memory = getattr(self._scf, 'max_memory', lib.param.MAX_MEMORY)
        self.ncas, self.nelecas, self.ncore = ncas, nelecas, ncore
        self._built: tuple[Model, Hamiltonian] | None = None
        self._clear()

    def _clear(self) -> None:
        for name in _RESULTS:
            setattr(self, name, None)
        self._solution: solution.Solution | None = None
        self.groupname: str | None = None
        self.converged = False
        self.timings: dict[str, float] = {}

    def _derive(self, name: str) -> Any:
        mf, file = self._scf, self._file
        if name in ('with_gaunt', 'with_breit', 'mo_coeff'):
            return getattr(mf, name, None if name == 'mo_coeff' else False)
        if file:
            return {'ncas': file.hamiltonian.nspinor, 'nelecas': file.nelec, 'ncore': 0}[name]
        if name == 'ncas':
            return len(read_mean_field(mf, self.__dict__.get('mo_coeff')).energies) - self.ncore
        other = 'nelecas' if name == 'ncore' else 'ncore'
        if self.__dict__[other] is None:
            return 0 if name == 'ncore' else mf.mol.nelectron
        given = checked_count(other, self.__dict__[other], 0)
        if given > mf.mol.nelectron:
            raise ValueError(
                f'{other}={given} is more than the {mf.mol.nelectron} electrons of the molecule; '
                f'give {name} too if another charge is meant'
            )
        return mf.mol.nelectron - given

    def _logger(self, workers: Workers, verbose: int | None = None) -> logger.Logger:
        return logger.Logger(io.StringIO(), 0) if workers.rank else logger.new_logger(self, verbose)

    def _model(self, workers: Workers, log: logger.Logger) -> Model:
        nelec = checked_count('nelecas', self.nelecas, 0)
        if self._file:
            fixed = ('ncas', 'ncore', 'with_gaunt', 'with_breit', 'mo_coeff')
            changed = [name for name in fixed if np.any(getattr(self, name) != self._derive(name))]
            changed += ['with_mmf'] * self.with_mmf + ['symmetry'] * isinstance(self.symmetry, str)
            if changed:
                raise ValueError(
                    f'{changed[0]} needs a mean field; an FCIDUMP file fixes the Hamiltonian'
                )
            return FileModel(self._file, nelec)
        interaction: Interaction = (
            'gaunt' if checked_flag('with_gaunt', self.with_gaunt) else 'coulomb'
        )
        if checked_flag('with_breit', self.with_breit):
            interaction = 'breit'
        mean_field = read_mean_field(self._scf, self.__dict__.get('mo_coeff'), interaction)
        ncore, ncas = checked_count('ncore', self.ncore, 0), self.__dict__['ncas']
        ncas = (
            max(len(mean_field.energies) - ncore, 0)
            if ncas is None
            else checked_count('ncas', ncas, 0)
        )
        check_counts(0, ncas)
        spinors = workers.from_first(
            lambda: adapt_spinors(mean_field, ncore, ncas, self.symmetry, log)
        )
        threshold = checked_number('integral_threshold', self.integral_threshold)
        return SpinorModel(
            mean_field, spinors, nelec, checked_flag('with_mmf', self.with_mmf), threshold
        )

    def _hamiltonian(self, model: Model, workers: Workers) -> Hamiltonian:
        """The integrals of the last call are used again if nothing that fixes them has changed."""
        self._built = self._built if self._built and model.same_integrals(self._built[0]) else None
        if not all(workers.gather(self._built is not None)):
            self._built = (
                model,
                workers.from_first(lambda: model.hamiltonian(workers.free_megabytes())),
            )
        assert self._built
        return self._built[1]

    def _workers(self) -> Workers:
        return Workers(checked_number('max_memory', self.max_memory, positive=True))

    def dump_flags(self, verbose: int | None = None) -> ICIPT2_4C:
        log = self._logger(self._workers(), verbose)
        log.info('\n******** %s ********', type(self).__name__)
        for name in sorted(
            self._keys - {*_RESULTS, 'mol', 'mo_coeff', 'ncas', 'groupname', 'converged', 'timings'}
        ):
            log.info('%s = %s', name, getattr(self, name))
        return self

    def _restore(
        self,
        model: Model,
        task: dict[str, Any],
        settings: Settings,
        workers: Workers,
        log: logger.Logger,
    ) -> tuple[Model, ladder.Progress | None, float]:
        """The model, progress and core energy to go on from, if ``chkfile`` holds any."""
        path = os.fspath(self.chkfile)
        stored = workers.from_first(lambda: checkpoint.load(path))
        if stored is None:
            return model, None, 0.0
        if what := workers.from_first(lambda: restart.difference(model, stored)):
            if isinstance(self, lib.SinglePointScanner):
                return model, None, 0.0
            raise ValueError(
                f'{path} holds a checkpoint of another Hamiltonian: the {what} differs; choose '
                'another chkfile or delete this one'
            )
        resumed = restart.resume(model, stored, settings.cmin) if stored.task == task else None
        if resumed is None:
            log.warn(
                'The checkpoint in %s was made under other settings and will be replaced', path
            )
            return model, None, 0.0
        log.note('Going on from %s, with the rungs %s finished', path, list(resumed[1].rungs))
        return *resumed, stored.e_core

    def kernel(self, mo_coeff: np.ndarray | None = None) -> tuple[Any, Any]:
        """Solve, or go on from ``chkfile``. Returns ``(e_tot, ci)``."""
        if mo_coeff is not None:
            self.mo_coeff = mo_coeff
        workers, settings = self._workers(), Settings.read(self)
        log = self._logger(workers)
        if log.verbose >= logger.WARN:
            self.check_sanity()
        self.dump_flags()
        model = self._model(workers, log)

        def pose(model: Model) -> Problem:
            return Problem(
                model.labels, model.nelec, settings, workers, log, model.projection, model.atom()
            )

        problem = pose(model)
        wanted = requests(model, problem, self.wfnsym, self.nroots)
        ladder.check_requests(problem, list(wanted.values()))
        log.info(model.summary())
        task = restart.task(model, settings, {label: r.count for label, r in wanted.items()})
        progress, e_core = None, 0.0
        if self.chkfile:
            model, progress, e_core = self._restore(model, task, settings, workers, log)
            problem = pose(model)
        self._clear()
        self.timings = problem.tally.seconds
        fingerprint = model.fingerprint() if self.chkfile else {}

        def save(reached: ladder.Progress) -> None:
            nonlocal progress
            progress = reached
            if self.chkfile and workers.rank == 0:
                spinors = model.spinors if isinstance(model, SpinorModel) else None
                state = checkpoint.Checkpoint(fingerprint, task, spinors, e_core, reached)
                try:
                    checkpoint.save(os.fspath(self.chkfile), state)
                except OSError as error:
                    log.warn(
                        '%s keeps its last state, as it cannot be written: %s', self.chkfile, error
                    )

        try:
            if not progress or not set(settings.cmin) <= set(progress.rungs):
                with problem.tally.stage('integrals'):
                    problem = problem.with_hamiltonian(self._hamiltonian(model, workers))
                e_core = problem.hamiltonian.e_core
                ladder.climb(problem, _enough_for_terms(model, problem, wanted), progress, save)
        finally:  # after Ctrl-C too, the finished rungs are the result
            if progress and progress.rungs and progress.rungs[-1] in settings.cmin:
                self._finish(solution.analyse(model, problem, progress, wanted, e_core), log)
        self._counts = problem.tally.counts
        return self.e_tot, self.ci

    def _finish(self, found: solution.Solution, log: logger.Logger) -> None:
        def per_root(values: list[Any]) -> Any:
            return values[0] if len(values) == 1 else np.array(values)

        states, ladders = found.states, [manifold.ladder for manifold in found.manifolds]
        self._solution, self.levels, self.ndet = found, found.levels, found.ndet
        self.groupname, self.converged = found.model.groupname, found.converged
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

    def active_spinors(self) -> np.ndarray:
        """The spinors of ``ci``'s determinants: columns over PySCF's spinor AOs, or a file's."""
        found = self._solved()
        model = found.model
        own = model.spinors.active if isinstance(model, SpinorModel) else model.to_user()
        return own @ found.rotation

    def analyze(self, verbose: int | None = None) -> Levels:
        """Log the table of levels with their leading configurations, and return the levels."""
        self._logger(self._workers(), verbose).note('%s', report(self._solved()))
        return self.levels

    def to_fcidump(self, path: str | os.PathLike[str], dialect: str = 'plain') -> None:
        """Write the active Hamiltonian, over the symmetry-adapted Kramers pairs."""
        workers = self._workers()
        model = self._model(workers, self._logger(workers))
        check_counts(model.nelec, len(model.labels))
        hamiltonian = self._hamiltonian(model, workers)
        workers.from_first(lambda: write_fcidump(path, hamiltonian, model.nelec, dialect))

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
        self._scf = solver._scf.as_scanner()

    def __call__(self, mol_or_geom: Any) -> Any:
        mol = mol_or_geom
        if not isinstance(mol, gto.MoleBase):
            mol = self.mol.set_geom_(mol_or_geom, inplace=False)
        self.reset(mol)
        self._scf(mol)
        return self.kernel()[0]


def _enough_for_terms(model: Model, problem: Problem, wanted: dict[str, Request]) -> list[Request]:
    """The requests, with as many more roots of one J as it takes to reach an LS term."""
    terms = {k: r for k, r in wanted.items() if r.two_j is not None and not k.startswith('J=')}
    solved = dict(terms)
    rough = problem.with_settings(Settings(cmin=(2e-3,), natorb=False))
    for _ in range(_TERM_SEARCHES if terms else 0):
        lacking = solution.missing(model, rough, ladder.climb(rough, list(solved.values())), terms)
        if not any(lacking.values()):
            break
        for label, request in solved.items():
            most = int(ladder.count_states(problem, request))
            solved[label] = replace(
                request, count=min(request.count * (2 if lacking[label] else 1), most)
            )
    else:
        if terms:
            label = max(lacking, key=lacking.__getitem__)
            raise ValueError(
                f'the lowest levels of its J hold fewer than {terms[label].count} named {label!r}; '
                'ask for J alone, as in wfnsym="J=3/2", or raise nroots'
            )
    return list((wanted | solved).values())


def from_fcidump(
    path: str | os.PathLike[str], kind: str | None = None, max_memory: float | None = None
) -> ICIPT2_4C:
    """An ``ICIPT2_4C`` on the integrals of a file.

    ``kind`` is 'orbitals' or 'spinors', and needed only where the file leaves that open.
    """
    workers = Workers(
        checked_number(
            'max_memory', lib.param.MAX_MEMORY if max_memory is None else max_memory, positive=True
        )
    )
    file = workers.from_first(lambda: read_fcidump(path, kind, workers.free_megabytes()))
    return ICIPT2_4C(file).set(max_memory=workers.max_memory)
