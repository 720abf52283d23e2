"""What ICIPT2_4C and CASSCF share as PySCF methods on a relativistic mean field."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import Any

from pyscf.lib import logger

from pyscf import lib

from .analysis.levels import Levels
from .analysis.observables import Observables
from .analysis.report import report
from .ci.active_space import SpinorActiveSpace, difference
from .ci.channels import check_counts
from .integrals.molecular.repulsion import DEFAULT_THRESHOLD
from .lib.checks import checked_count, checked_number
from .lib.workers import Workers
from .scf.adapters import interaction_of, read_mean_field
from .symmetry.adapt import adapt_spinors

_OWN_TO_EACH_RANK = ('max_memory', 'chkfile')


class SpinorMethod(Observables, lib.StreamObject):
    symmetry: bool | str = True
    comm: Any = None

    _settings: tuple[str, ...]  # the names that the log lists
    levels: Levels
    _scf: Any

    @property
    def integral_threshold(self) -> Any:
        """As given, or that of the mean field, whose Cholesky vectors then serve again."""
        inherited = getattr(self._scf, 'integral_threshold', DEFAULT_THRESHOLD)
        return vars(self).get('integral_threshold', inherited)

    @integral_threshold.setter
    def integral_threshold(self, value: Any) -> None:
        self.__dict__['integral_threshold'] = value

    def _workers(self) -> Workers:
        return Workers(checked_number('max_memory', self.max_memory, positive=True), comm=self.comm)

    def _logger(self, verbose: int | None = None) -> logger.Logger:
        """The first MPI rank writes the log."""
        if self._workers().rank:
            return logger.Logger(io.StringIO(), 0)
        return logger.new_logger(self, verbose)

    def _spinor_active_space(
        self, mo_coeff: Any, ncas: Any, with_mmf: bool = False
    ) -> SpinorActiveSpace:
        """The problem that the settings pose; without ``ncas``, in all spinors above the core."""
        mean_field = read_mean_field(self._scf, mo_coeff, interaction_of(self))
        nelec, ncore = (
            checked_count(name, getattr(self, name), 0) for name in ('nelecas', 'ncore')
        )
        if ncas is None:
            ncas = max(len(mean_field.energies) - ncore, 0)
        check_counts(0, checked_count('ncas', ncas, 0))
        threshold = checked_number('integral_threshold', self.integral_threshold)
        spinors = adapt_spinors(mean_field, ncore, ncas, self.symmetry, self._logger())
        own, workers = (
            SpinorActiveSpace(mean_field, spinors, nelec, with_mmf, threshold),
            self._workers(),
        )
        if workers.ranks == 1:
            return own
        # Degenerate spinors mix by rounding, so all ranks go on in those of the first.
        fingerprint, spinors = workers.from_first(lambda: (own.fingerprint(), own.spinors))
        workers.require_same(difference(own, fingerprint, spinors))
        return replace(own, spinors=spinors)

    def _check_settings_agree(self) -> None:
        workers = self._workers()
        names = [name for name in self._settings if name not in _OWN_TO_EACH_RANK]
        own = {name: repr(getattr(self, name)) for name in names}
        first = workers.from_first(lambda: own)
        workers.require_same(next((f'setting {n}' for n in names if own[n] != first[n]), None))

    def __getstate__(self) -> dict[str, Any]:
        """For pickles and deep copies: all but the stream, the communicator and the integrals."""
        state = {
            name: value for name, value in vars(self).items() if name not in ('stdout', 'comm')
        }
        return state | {'_built': None} if '_built' in state else state

    def dump_flags(self, verbose: int | None = None) -> Any:
        log = self._logger(verbose)
        log.info('\n******** %s ********', type(self).__name__)
        for name in self._settings:
            log.info('%s = %s', name, getattr(self, name))
        return self

    def analyze(self, verbose: int | None = None) -> Levels:
        """Log the table of levels with their leading configurations, and return the levels."""
        self._logger(verbose).note('%s', report(self._solved()))
        return self.levels
