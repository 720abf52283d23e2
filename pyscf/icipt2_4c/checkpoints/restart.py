"""A calculation's checkpoint file: whether it fits, and what of it can be used."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, replace

from ..ci.active_space import ActiveSpace, SpinorActiveSpace, difference
from ..ci.ladder import DOUBT, Progress
from ..ci.settings import Settings
from ..ci.states import Request
from ..lib import files
from ..lib.job import Job
from . import storage
from .storage import Checkpoint


def _usable(progress: Progress, ladder: tuple[float, ...]) -> Progress | None:
    """The progress to go on from, unless it has gone past the ladder or failed at its end."""
    todo = [cmin for cmin in ladder if cmin not in progress.rungs]
    if progress.rungs and progress.rungs[-1] < (todo[0] if todo else ladder[-1]):
        return None
    return progress if todo or progress.converged else None


class Record:
    """How far a calculation has come, kept in a file too if there is a ``path``.

    Going on from the file puts ``active_space`` into the spinors stored there.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        active_space: ActiveSpace,
        requests: Mapping[str, Request],
        settings: Settings,
        job: Job,
    ) -> None:
        self._path, self._workers, self._log = (
            path and os.fspath(path),
            job.workers,
            job.log,
        )
        self._ladder = settings.cmin
        # The settings that stored rungs must share with new ones.
        self._task = asdict(settings) | {
            'groupname': active_space.groupname,
            'roots': {label: request.count for label, request in requests.items()},
            'nlevels': '' in requests and not requests[''].partners,  # what that count counts
        }
        del self._task['cmin'], self._task['max_cycle'], self._task['target_error']
        self._open_ended = bool(settings.target_error)
        self._fingerprint = active_space.fingerprint() if path else {}
        self._replaceable = [
            self._fingerprint
        ]  # the Hamiltonians whose checkpoints may be replaced
        self.active_space, self.e_core = active_space, 0.0
        self.progress: Progress | None = None

    def _counted_levels(self, stored: Checkpoint) -> bool:
        """For a file that does not say: it serves ``nlevels`` if it holds that many."""
        held = sum(len(states.roots) for states in stored.progress.working)
        return self._task['nlevels'] and held >= self._task['roots']['']

    def restore(self, overwrite: bool) -> None:
        """Take up the file's state; another Hamiltonian's is refused, or to be overwritten."""
        path = self._path
        if not path or not (stored := self._workers.from_first(lambda: storage.load(path))):
            return
        if what := self._workers.from_first(
            lambda: difference(self.active_space, stored.fingerprint, stored.spinors)
        ):
            if overwrite:
                self._replaceable.append(stored.fingerprint)
                return
            raise ValueError(
                f'{path} holds a checkpoint of another Hamiltonian: the {what} differs; choose '
                'another chkfile or delete this one'
            )
        # A tolerance that follows cmin is met by any that earlier rungs were given.
        tolerance = self._task['conv_tol'] or stored.task.get('conv_tol')
        task = {'nlevels': self._counted_levels(stored)} | stored.task
        if task == self._task | {'conv_tol': tolerance}:
            rungs = stored.progress.rungs
            ladder = (*rungs, 0.0) if self._open_ended and rungs else self._ladder
            self.progress = _usable(stored.progress, ladder)
        if self.progress is None:
            self._log.warn(
                'The checkpoint in %s has other settings or is unconverged; it will be replaced',
                path,
            )
            return
        self._log.note(
            'Going on from %s, with the rungs %s finished', path, list(self.progress.rungs)
        )
        if not self.progress.sure:
            self._log.warn(DOUBT)
        self.e_core = stored.e_core
        if isinstance(self.active_space, SpinorActiveSpace) and stored.spinors:
            self.active_space = replace(self.active_space, spinors=stored.spinors)

    def save(self, progress: Progress) -> None:
        self.progress = progress
        if not self._path or self._workers.rank:
            return
        spinors = (
            self.active_space.spinors if isinstance(self.active_space, SpinorActiveSpace) else None
        )
        with files.warning_if_unwritten(self._path, self._log):
            storage.save(
                self._path,
                Checkpoint(self._fingerprint, self._task, spinors, self.e_core, progress),
                self._replaceable,
            )
