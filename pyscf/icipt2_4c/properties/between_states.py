"""Operators between the variational states, on which every property builds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyscf.lib import logger

from ..ci.active_space import SpinorActiveSpace
from ..ci.hamiltonian import CIHamiltonian
from ..integrals.atomic.multipoles import RadialForm, zeeman
from ..outer.effective import ActiveOperators, OverAOs
from ..states.solution import Solution
from ..states.wavefunction import Wavefunction
from . import atomic, molecular, operators
from .elements import between
from .tensors import LevelTensors


class Source(NamedTuple):
    """A solution, with what the properties need that go beyond its states."""

    solution: Solution
    hamiltonian: Callable[[], CIHamiltonian]  # over the spinors of its determinants; it takes time
    log: logger.Logger


class Properties:
    """Operators about one origin, by default the centre of nuclear charge, between the states."""

    def __init__(self, solution: Solution, origin: Any = None) -> None:
        if not isinstance(solution.active_space, SpinorActiveSpace):
            raise ValueError(
                'an FCIDUMP file holds no multipole integrals; pass your own to expectation()'
            )
        self.solution, self.nelec = solution, solution.active_space.nelec
        self.system, self.spinors = (
            solution.active_space.mean_field.system,
            solution.active_space.spinors,
        )
        self.active = self.spinors.active @ solution.rotation
        self.effective = solution.active_space.effective
        self.tensors: LevelTensors = atomic if self.spinors.spherical else molecular
        centre = operators.charge_centre(self.system.mol) if origin is None else origin
        self.origin = np.asarray(centre, float)
        if self.origin.shape != (3,) or not np.isfinite(self.origin).all():
            raise ValueError(f'origin={origin!r} is not a point; give x, y and z in Bohr')

    def over_aos(self, operator: operators.Operator) -> np.ndarray:
        return operators.represent(operator, self.system, self.origin)

    def over_active(self, matrices: np.ndarray) -> np.ndarray:
        return self.active.conj().T @ matrices @ self.active

    def dressed(self, over_aos: OverAOs, radial: RadialForm | None = None) -> ActiveOperators:
        """Operators with the core, and with whatever outer correction the energy has."""
        megabytes = self.solution.workers.free_megabytes()
        return self.effective.operators(over_aos, megabytes, radial).rotated(self.solution.rotation)

    def multipole(self, *kinds: operators.Operator) -> np.ndarray:
        """Their dressed components over the active spinors; kept, as they can take long."""
        known = self.solution.operators
        keys = {kind: (kind.__name__, *self.origin) for kind in kinds}
        if new := [kind for kind in kinds if keys[kind] not in known]:
            sizes: list[int] = []

            def stacked() -> np.ndarray:
                stacks = list(map(self.over_aos, new))
                sizes.extend(map(len, stacks))
                return np.concatenate(stacks)

            radial = zeeman if new == [operators.zeeman] and not self.origin.any() else None
            parts = np.split(self.dressed(stacked, radial).matrices, np.cumsum(sizes)[:-1])
            known.update(zip((keys[kind] for kind in new), parts, strict=True))
        return np.concatenate([known[keys[kind]] for kind in kinds])

    def between(
        self, matrices: np.ndarray, bras: Sequence[Wavefunction], kets: Sequence[Wavefunction]
    ) -> np.ndarray:
        """[component, bra, ket] of operators over the active spinors."""
        sides = ([state._expansion for state in side] for side in (bras, kets))
        return between(self.solution.workers, matrices, *sides)

    def over_states(
        self, operator: operators.Operator, states: Sequence[Wavefunction]
    ) -> np.ndarray:
        """[component, bra, ket] of an operator that the closed core adds nothing to."""
        return self.between(self.multipole(operator), states, states)
