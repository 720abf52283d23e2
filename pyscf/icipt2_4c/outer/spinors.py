"""The core and virtual spinors that the second order excites from and to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..integrals.fitted.real_basis import RealBasis, nearness
from ..lib.checks import checked_count
from ..lib.mean_field import MeanField
from ..symmetry.point_groups.groups import Group
from ..symmetry.spaces import AdaptedSpace, SpaceAdapter
from ..symmetry.spin_closure import whole_shells_among
from ..symmetry.spinors import Spinors
from . import thresholds


@dataclass(frozen=True, eq=False)
class OuterSpinors:
    """Symmetry-adapted Kramers pairs: the core without its frozen part, and the virtuals."""

    core: AdaptedSpace
    virtual: AdaptedSpace


def frozen_count(mean_field: MeanField, ncore: int, frozen: Any) -> int:
    """The user's number of frozen spinors, checked, or the default one."""
    energies = np.sort(mean_field.canonical(0, ncore)[1])
    steps = np.diff(energies, prepend=-np.inf, append=np.inf)
    if frozen is None:
        edges = np.flatnonzero(steps > thresholds.SAME_SHELL)
        deep = edges[edges <= np.sum(energies < -thresholds.DEEPEST_CORRELATED)]
        return whole_shells_among(mean_field, ncore, deep.tolist())
    if checked_count('frozen', frozen, 0) > ncore:
        raise ValueError(f'frozen={frozen} is more than the {ncore} spinors of the core; lower it')
    edges = np.flatnonzero(steps > thresholds.DEGENERATE)
    edges = edges[edges % 2 == 0]
    if frozen not in edges:
        raise ValueError(
            f'frozen={frozen} cuts a degenerate shell of the core (at {energies[frozen]:.6f} Eh); '
            f'use {edges[edges < frozen].max()} or {edges[edges > frozen].min()}'
        )
    return int(frozen)


def outer_spinors(mean_field: MeanField, spinors: Spinors, frozen: int) -> OuterSpinors:
    adapter = SpaceAdapter(
        mean_field.system, Group(spinors.groupname, spinors.origin, spinors.axes)
    )
    inner = np.hstack([spinors.core, spinors.active])
    virtuals = mean_field.canonical(inner.shape[1], len(mean_field.energies))
    try:
        virtual = adapter.adapt(*virtuals, below=inner)
    except ValueError as error:
        raise ValueError(f'the last columns of mo_coeff cut a shell: {error}') from None
    core = spinors.core[:, frozen:]
    return OuterSpinors(adapter.adapt(core, np.arange(core.shape[1]) // 2), virtual)


def near_the_active(mean_field: MeanField, spinors: Spinors, outer: OuterSpinors) -> OuterSpinors:
    """Of a fitted molecule, the combinations that lie near the active spinors.

    They are the eigenvectors of the atoms' nearness, within the core and within the virtuals,
    whose eigenvalues exceed ``local_threshold`` times a constant.
    """
    system = mean_field.system
    if not (system.fitting and system.fitting.threshold and spinors.active.size):
        return outer
    basis, cut = RealBasis(system.mol), thresholds.NEAR_CUT * system.fitting.threshold
    weights = np.sum(abs(basis.orthonormal(spinors.active)) ** 2, axis=(1, 2))
    populations = np.bincount(basis.atoms, weights, system.mol.natm)
    scale = np.sqrt(nearness(system.mol, populations / populations.max()))[basis.atoms]
    adapter = SpaceAdapter(system, Group(spinors.groupname, spinors.origin, spinors.axes))

    def near(space: AdaptedSpace) -> AdaptedSpace:
        scaled = (scale[:, None, None] * basis.orthonormal(space.coefficients)).reshape(
            2 * basis.size, -1
        )
        values, mixing = np.linalg.eigh(scaled.conj().T @ scaled)
        edges = np.flatnonzero(np.diff(values, prepend=-1) > thresholds.SAME_NEARNESS * values)
        first = edges[edges <= np.searchsorted(values, cut)].max(initial=0)
        return (
            adapter.adapt(space.coefficients @ mixing[:, first:], values[first:])
            if first
            else space
        )

    return OuterSpinors(near(outer.core), near(outer.virtual))
