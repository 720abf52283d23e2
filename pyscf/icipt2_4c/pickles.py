"""The names under which earlier releases pickled solvers and CI vectors, mapped to today's.

A pickle names each class by its module. Importing this package makes the old modules importable.
"""

from __future__ import annotations

import importlib
import sys
import types
from typing import Any

from .ci.roots.following import Tracked
from .fci.spinfree.roots import SpinFreeInput, SpinFreeOrigin
from .fci.spinor import SpinorOrigin
from .fci.vector import Layout, Strings, tagged
from .integrals.given.sparse import SpinorBasis


class _SpinFreeSolution(SpinFreeOrigin):
    """Becomes a ``SpinFreeOrigin`` as it is loaded; two of the fields had other names."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {'posed': 'given', 'turned': 'rotated'}
        self.__dict__.update({renamed.get(name, name): value for name, value in state.items()})
        object.__setattr__(self, '__class__', SpinFreeOrigin)


_MOVED_MODULES = {
    'analysis.levels': 'states.levels',
    'analysis.solution': 'states.solution',
    'analysis.wavefunction': 'states.wavefunction',
    'analysis.properties.isotopes': 'properties.nuclear.isotopes',
    'analysis.properties.magnetism': 'properties.magnetic.magnetism',
    'analysis.properties.nuclear': 'properties.nuclear.couplings',
    'analysis.properties.pseudospin': 'properties.magnetic.pseudospin',
    'analysis.properties.records': 'lib.tables',
    'analysis.properties.spectra': 'properties.spectra',
    'atoms.levels': 'recipes.atomic.levels',
    'ci.roots.terms': 'ci.atomic.terms',
    'lib.workers': 'lib.parallel.workers',
    'recipes.atomic.isotope_shift': 'recipes.atomic.further_runs',
    'scf.adapters': 'scf.stock.adapters',
    'scf.atomic_terms': 'scf.x2c.atomic_terms',
    'scf.decoupling': 'scf.x2c.decoupling',
    'scf.diis': 'scf.solver.diis',
    'scf.free_atoms': 'scf.molecular.free_atoms',
    'scf.point_charges': 'scf.molecular.point_charges',
    'scf.subshells': 'scf.atomic.subshells',
    'scf.truncation': 'scf.atomic.truncation',
    'symmetry.groups': 'symmetry.point_groups.groups',
    'symmetry.operations': 'symmetry.point_groups.operations',
}
_MOVED_NAMES: dict[str, dict[str, Any]] = {
    'mcscf.vector': {'tagged': tagged, 'Layout': Layout, 'Strings': Strings},
    'mcscf.spinfree': {'_Solution': _SpinFreeSolution, '_Posed': SpinFreeInput},
    'mcscf.spinor': {'_Solution': SpinorOrigin},
    'mcscf.solver_tracking': {'Tracked': Tracked},
    'integrals.sparse': {'SpinorBasis': SpinorBasis},
}


def register_old_names(package: str) -> None:
    for old, new in _MOVED_MODULES.items():
        sys.modules[f'{package}.{old}'] = importlib.import_module(f'{package}.{new}')
    for name, members in _MOVED_NAMES.items():
        module = sys.modules[f'{package}.{name}'] = types.ModuleType(f'{package}.{name}')
        vars(module).update(members)
