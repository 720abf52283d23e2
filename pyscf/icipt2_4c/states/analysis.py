"""From the solved blocks to levels and states."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..ci.active_space import ActiveSpace, SpinorActiveSpace
from ..ci.atomic.space import AtomicSpace
from ..ci.atomic.term_search import names_term
from ..ci.extrapolation import Ladder, side_by_side
from ..ci.ladder import Progress
from ..ci.roots.ranking import ranked
from ..ci.settings import Settings
from ..ci.spaces.full import FullSpace
from ..ci.states import Request
from ..integrals.fitted.error import fitting_error
from ..lib.parallel.workers import Workers
from .atomic import AtomicLevels
from .levels import HARTREE2WAVENUMBER, Level
from .manifolds import Grouping, Member, root_of
from .molecular import MolecularLevels
from .solution import Manifold, Solution, State
from .wavefunction import Wavefunction


def _chosen(
    grouping: Grouping, progress: Progress, label: str, request: Request
) -> list[tuple[Member, Wavefunction]]:
    members = ranked(progress.finished, request)
    if names_term(label, request):
        members = [member for member in members if grouping.label([member]) == label]
    partners = None if request.partners else 1
    states = [(m, partner) for m in members for partner in grouping.states([m])[:partners]]
    return states[: request.count]


def _manifold(
    grouping: Grouping, group: list[Member], e_core: float, rungs: list[int], nelec: int
) -> Manifold:
    roots = [root_of(member) for member in group]
    history = np.array([root.history for root in roots])[:, rungs]
    e_var, e_pt2, sigma = np.average(history, axis=0, weights=[r.degeneracy for r in roots]).T
    ladder = Ladder(e_core + e_var + e_pt2, e_pt2, sigma, nelec=nelec)
    spread = float(np.ptp([r.e_tot for r in roots])) * HARTREE2WAVENUMBER if roots[1:] else None
    shifts = [e_core + r.e_tot - (np.nan if r.e_without is None else r.e_without) for r in roots]
    e_outer = np.average(shifts, weights=[r.degeneracy for r in roots])
    wavefunctions = tuple(grouping.states(group))
    return Manifold(
        Level(ladder.limit, 0.0, None, len(wavefunctions), grouping.label(group), spread),
        ladder,
        wavefunctions,
        grouping.composition(group),
        None if np.isnan(e_outer) else float(e_outer),
    )


def _fitting_error(active_space: ActiveSpace, level: Level) -> float | None:
    if (
        not isinstance(active_space, SpinorActiveSpace)
        or not active_space.mean_field.system.fitting
    ):
        return None
    bare = level.excitation if level.without_outer is None else level.without_outer
    return fitting_error(
        level.excitation, level.excitation - bare, active_space.mean_field.system.fitting
    )


def analyse(
    active_space: ActiveSpace,
    full: FullSpace,
    progress: Progress,
    requests: Mapping[str, Request],
    e_core: float,
    settings: Settings,
    workers: Workers,
) -> Solution:
    """The last finished rung; the line goes through those rungs that the settings list."""
    workers = workers.apart()
    rotation = np.eye(full.nspinor) if progress.rotation is None else progress.rotation
    grouping: Grouping
    if isinstance(full, AtomicSpace):
        grouping = AtomicLevels(active_space, full, rotation, workers)
    else:
        grouping = MolecularLevels(active_space, rotation, workers)
    rungs = [k for k, cmin in enumerate(progress.rungs) if cmin in settings.cmin]
    extrapolated = len(rungs) > 1 and settings.with_pt2
    chosen = [
        state
        for label, request in requests.items()
        for state in _chosen(grouping, progress, label, request)
    ]
    if len(chosen) < sum(request.count for request in requests.values()):
        raise RuntimeError(
            f'at cmin={progress.rungs[-1]:g} only {len(chosen)} solved roots have the labels '
            'asked for; lower cmin, or ask for J or Omega alone'
        )
    chosen.sort(key=lambda state: root_of(state[0]).e_tot)
    asked = {member for member, _ in chosen}
    members = [(states, k) for states in progress.finished for k in range(len(states.roots))]
    groups = [group for group in grouping.groups(members) if asked.intersection(group)]
    found = [_manifold(grouping, group, e_core, rungs, full.nelec) for group in groups]
    fitted = tuple(progress.rungs[k] for k in rungs)
    ladders = side_by_side([replace(each.ladder, cmin=fitted) for each in found])
    found = [
        replace(each, ladder=ladder, level=replace(each.level, energy=ladder.limit))
        for each, ladder in zip(found, ladders, strict=True)
    ]
    order = sorted(range(len(found)), key=lambda k: found[k].level.energy)
    ground = found[order[0]].ladder
    place = {member: number for number, k in enumerate(order) for member in groups[k]}

    def measured(k: int) -> Manifold:
        manifold, error = found[k], None
        excitation = (manifold.ladder.limit - ground.limit) * HARTREE2WAVENUMBER
        if extrapolated:
            shared = grouping.shared(groups[k], groups[order[0]]) if k != order[0] else 'term'
            error = manifold.ladder.error_from(ground, shared) * HARTREE2WAVENUMBER
        without, origin = None, found[order[0]].e_outer
        if manifold.e_outer is not None and origin is not None:
            without = excitation - (manifold.e_outer - origin) * HARTREE2WAVENUMBER
        level = replace(manifold.level, excitation=excitation, error=error, without_outer=without)
        return replace(
            manifold, level=replace(level, fitting_error=_fitting_error(active_space, level))
        )

    return Solution(
        active_space,
        workers,
        rotation,
        e_core,
        fitted,
        extrapolated,
        tuple(
            State(root_of(member), wavefunction, place[member]) for member, wavefunction in chosen
        ),
        tuple(map(measured, order)),
        sum(len(states.space) for states in progress.finished),
        progress.converged and progress.sure and progress.rungs[-1] == settings.cmin[-1],
        complete=all(len(s.space) == full.census.sizes[s.block] for s in progress.finished),
        lowest='' in requests,
        subshell_names=grouping.subshell_names(),
        blocks=progress.finished,
        requests=requests,
    )
