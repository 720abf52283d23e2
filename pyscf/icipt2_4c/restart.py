"""Whether a checkpoint belongs to a calculation, and what of it can be used."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .checkpoint import Checkpoint
from .ci.ladder import Progress, warm_start
from .ci.settings import Settings
from .model import Model, SpinorModel
from .symmetry.invariance import leak

_SAME_SPACE = 1e-4  # what two runs of one mean field can differ by


def difference(model: Model, stored: Checkpoint) -> str | None:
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


def task(model: Model, settings: Settings, counts: Mapping[str, int]) -> dict[str, Any]:
    """The settings that stored rungs must share with new ones."""
    shared = {
        name: value for name, value in asdict(settings).items() if name not in ('cmin', 'max_cycle')
    }
    return {'groupname': model.groupname, 'roots': dict(counts), **shared}


def resume(
    model: Model, stored: Checkpoint, ladder: tuple[float, ...]
) -> tuple[Model, Progress] | None:
    """The model in the stored spinors and the progress to go on from; None if it has gone past."""
    progress = stored.progress
    todo = [cmin for cmin in ladder if cmin not in progress.rungs]
    if progress.rungs and progress.rungs[-1] < (todo[0] if todo else ladder[-1]):
        return None
    if not todo and not progress.converged:
        return None
    begun = progress.working[: progress.corrected + (progress.pt2_table is not None)]
    if todo and any(states.cmin != todo[0] for states in begun):
        progress = replace(
            progress, working=warm_start(progress.working).working, corrected=0, pt2_table=None
        )
    if isinstance(model, SpinorModel) and stored.spinors:
        model = replace(model, spinors=stored.spinors)
    return model, progress
