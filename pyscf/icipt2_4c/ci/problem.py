"""The full space and the Hamiltonian of an active space, each of the kind that its system needs."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..integrals.hamiltonian import Hamiltonian
from ..lib.native import kernel
from ..symmetry.angular import spin_over
from ..symmetry.point_groups.operations import apply_overlap
from . import thresholds
from .active_space import ActiveSpace, SpinorActiveSpace
from .atomic.hamiltonian import AtomicHamiltonian
from .atomic.space import AtomicSpace
from .hamiltonian import CIHamiltonian
from .molecular.hamiltonian import MultipletHamiltonian
from .molecular.multiplets import Spin
from .spaces.full import FullSpace
from .states import Request


def full_space(active_space: ActiveSpace) -> FullSpace:
    if isinstance(active_space, SpinorActiveSpace) and active_space.spinors.spherical:
        return AtomicSpace(active_space.spinors, active_space.nelec, active_space.by_configurations)
    return FullSpace(active_space.labels, active_space.nelec, active_space.projection)


def ci_hamiltonian(
    active_space: ActiveSpace,
    full: FullSpace,
    integrals: Hamiltonian,
    wanted: Collection[Request],
    team: kernel.Team,
    rotation: np.ndarray | None = None,
    to_target: bool = False,
) -> CIHamiltonian:
    """``integrals`` are over the active spinors, times ``rotation`` if there is one.

    A molecule keeps its spin multiplets together if several levels are ``wanted``. So does an atom
    with the terms of its d and f shells; and on the way ``to_target``, where the error counts and
    not the time at one cmin, with a lone term of its p shell too.
    """
    each = 1 + active_space.nelec % 2
    levels = sum(-(-r.count // each) if r.partners else r.count for r in wanted)
    if isinstance(full, AtomicSpace):
        return AtomicHamiltonian(full, integrals, team, p_terms=to_target and levels > 1)
    if levels < 2 or not isinstance(active_space, SpinorActiveSpace):
        return CIHamiltonian(full, integrals, team)
    spin = _spin(active_space)
    omegas = {abs(channel.block.additive) for r in wanted for channel in r.channels}
    one_omega = full.has_omega and len(omegas) == 1
    spin = spin if rotation is None else spin.rotated(rotation)
    return MultipletHamiltonian(full, integrals, team, spin, one_omega)


def _spin(active_space: SpinorActiveSpace) -> Spin:
    mean_field, active = active_space.mean_field, active_space.spinors.active
    opened = np.abs(mean_field.occupations - 0.5) < 0.5 - thresholds.OPEN_OCCUPATION
    duals = apply_overlap(mean_field.system, mean_field.coefficients[:, opened])
    overlaps = duals.conj().T @ active
    return Spin(spin_over(mean_field.system, active), overlaps.conj().T @ overlaps)
