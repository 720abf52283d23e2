"""A calculation's checkpoint file: whether it fits, and what of it can be used."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from . import checkpoint
from .checkpoint import Checkpoint
from .ci.ladder import Progress, warm_start
from .ci.problem import Problem
from .ci.states import Request
from .model import Model, SpinorModel
from .symmetry.invariance import leak

_SAME_SPACE = 1e-4  # what two runs of one mean field can differ by


def _difference(model: Model, stored: Checkpoint) -> str | None:
    """The first thing in which the checkpoint's Hamiltonian is another."""
    for name, values in model.fingerprint().items():
        other = stored.fingerprint.get(name)
        if other is None or not np.allclose(values, other, rtol=1e-11, atol=1e-8):
            return name
    if isinstance(model, SpinorModel) and stored.spinors:
        for name in ('core', 'active'):
            spaces = getattr(model.spinors, name), getattr(stored.spinors, name)
            if leak(model.mean_field.system, *spaces) > _SAME_SPACE:
                return f'{name} space'
    return None


def _usable(progress: Progress, ladder: tuple[float, ...]) -> Progress | None:
    """The progress to go on from, unless it has gone past the ladder or failed at its end."""
    todo = [cmin for cmin in ladder if cmin not in progress.rungs]
    if progress.rungs and progress.rungs[-1] < (todo[0] if todo else ladder[-1]):
        return None
    if not todo:
        return progress if progress.converged else None
    begun = progress.working[: progress.corrected + (progress.pt2_table is not None)]
    if all(states.cmin == todo[0] for states in begun):
        return progress
    working = warm_start(progress.working).working
    return replace(progress, working=working, corrected=0, pt2_table=None)


class Record:
    """How far a calculation has come, kept in a file too if there is a ``path``.

    Going on from the file puts ``model`` into the spinors stored there.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        model: Model,
        problem: Problem,
        requests: Mapping[str, Request],
    ) -> None:
        self._path, self._workers, self._log = (
            path and os.fspath(path),
            problem.workers,
            problem.log,
        )
        self._ladder = problem.settings.cmin
        # The settings that stored rungs must share with new ones.
        self._task = asdict(problem.settings) | {
            'groupname': model.groupname,
            'roots': {label: request.count for label, request in requests.items()},
        }
        del self._task['cmin'], self._task['max_cycle']
        self._fingerprint = model.fingerprint() if path else {}
        self.model, self.e_core = model, 0.0
        self.progress: Progress | None = None

    def restore(self, overwrite: bool) -> None:
        """Take up the file's state; another Hamiltonian's is refused, or to be overwritten."""
        path = self._path
        if not path or not (stored := self._workers.from_first(lambda: checkpoint.load(path))):
            return
        if what := self._workers.from_first(lambda: _difference(self.model, stored)):
            if overwrite:
                return
            raise ValueError(
                f'{path} holds a checkpoint of another Hamiltonian: the {what} differs; choose '
                'another chkfile or delete this one'
            )
        if stored.task == self._task:
            self.progress = _usable(stored.progress, self._ladder)
        if self.progress is None:
            self._log.warn(
                'The checkpoint in %s has other settings or is unconverged; it will be replaced',
                path,
            )
            return
        self._log.note(
            'Going on from %s, with the rungs %s finished', path, list(self.progress.rungs)
        )
        self.e_core = stored.e_core
        if isinstance(self.model, SpinorModel) and stored.spinors:
            self.model = replace(self.model, spinors=stored.spinors)

    def save(self, progress: Progress) -> None:
        self.progress = progress
        if not self._path or self._workers.rank:
            return
        spinors = self.model.spinors if isinstance(self.model, SpinorModel) else None
        try:
            checkpoint.save(
                self._path,
                Checkpoint(self._fingerprint, self._task, spinors, self.e_core, progress),
            )
        except OSError as error:
            self._log.warn(
                '%s keeps its last state, as it cannot be written: %s', self._path, error
            )
