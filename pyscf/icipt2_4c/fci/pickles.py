"""The names under which release 0.1.0 pickled CI vectors, mapped to today's classes.

A pickle names each class by its module. Importing this package makes the old modules importable.
"""

from __future__ import annotations

import sys
import types
from typing import Any

from ..ci.roots.following import Tracked
from ..integrals.given.sparse import SpinorBasis
from .spinfree.roots import SpinFreeInput, SpinFreeOrigin
from .spinor import SpinorOrigin
from .vector import Layout, Strings, tagged


class _SpinFreeSolution(SpinFreeOrigin):
    """Becomes a ``SpinFreeOrigin`` as it is loaded; two of the fields had other names."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {'posed': 'given', 'turned': 'rotated'}
        self.__dict__.update({renamed.get(name, name): value for name, value in state.items()})
        object.__setattr__(self, '__class__', SpinFreeOrigin)


_MOVED: dict[str, dict[str, Any]] = {
    'mcscf.vector': {'tagged': tagged, 'Layout': Layout, 'Strings': Strings},
    'mcscf.spinfree': {'_Solution': _SpinFreeSolution, '_Posed': SpinFreeInput},
    'mcscf.spinor': {'_Solution': SpinorOrigin},
    'mcscf.solver_tracking': {'Tracked': Tracked},
    'integrals.sparse': {'SpinorBasis': SpinorBasis},
}


def register_old_names(package: str) -> None:
    for name, members in _MOVED.items():
        module = sys.modules[f'{package}.{name}'] = types.ModuleType(f'{package}.{name}')
        vars(module).update(members)
