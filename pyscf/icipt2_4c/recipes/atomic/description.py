"""What atomic_levels adds to a level: its configuration, terms, Lande factor and total error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyscf import lib

from ...ci.atomic.active_space import RadialActiveSpace
from ...ci.atomic.hamiltonian import AtomicHamiltonian
from ...ci.atomic.space import AtomicSpace
from ...ci.expansion import Expansion
from ...ci.hamiltonian import CIHamiltonian
from ...integrals.rotation import rotate
from ...outer.atomic.valence import ValenceOperator
from ...properties.elements import together
from ...properties.radial.matrix import expectation_values
from ...properties.spectra import lande_factors
from ...scf.atomic.ensemble import Configuration
from ...scf.atomic.subshells import Subshell
from ...states.coupling import Couplings
from ...states.levels import HARTREE2WAVENUMBER
from ...states.solution import Manifold, Solution
from . import thresholds
from .configurations import parity_of, spelt
from .plan import Plan

_SHOWN_TERMS = 2
_LEADING = 40_000  # determinants, which are enough for an estimate


def active_configuration(solution: Solution, manifold: Manifold) -> Configuration:
    """The leading one, over the active subshells."""
    assert manifold.composition
    configuration: Configuration = {}
    for name, count in zip(
        solution.subshell_names, manifold.composition.electrons.tolist(), strict=True
    ):
        shell = Subshell(int(name[:-1]), lib.param.ANGULAR.index(name[-1]))
        configuration[shell] = configuration.get(shell, 0) + count
    return {shell: count for shell, count in configuration.items() if count}


def _leading_part(hamiltonian: CIHamiltonian, states: Expansion) -> Expansion:
    """The same whole configurations of every level, so that the levels of a term are cut alike."""
    number = np.unique(hamiltonian.configurations.keys(states.space), return_inverse=True)[1]
    sizes = np.bincount(number)
    means = np.bincount(number, (states.vectors**2).sum(axis=0)) / sizes
    order = np.argsort(-means, kind='stable')
    kept = np.isin(number, order[: np.searchsorted(np.cumsum(sizes[order]), _LEADING) + 1])
    vectors = states.vectors[:, kept]
    return Expansion(
        states.space[kept], vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-9)
    )


def _expectations(solution: Solution, operators: Sequence[ValenceOperator]) -> np.ndarray:
    """[operator, level]."""
    space, workers = solution.active_space, solution.workers
    assert isinstance(space, RadialActiveSpace)
    states = together(workers, [own.wavefunctions[0]._expansion for own in solution.manifolds])
    full, found = AtomicSpace(space.spinors, space.nelec), list[np.ndarray]()
    odd = np.array([own.level.parity == 'odd' for own in solution.manifolds])
    for operator in operators:
        integrals = space.over_spinors(operator, workers.free_megabytes())
        if not np.array_equal(solution.rotation, np.eye(len(solution.rotation))):
            integrals = rotate(integrals, solution.rotation, workers.free_megabytes())
        hamiltonian = AtomicHamiltonian(full, integrals, workers.team)
        if not found:
            states = _leading_part(hamiltonian, states)
        values = np.full(len(odd), operator.constant)
        for rows in filter(np.any, (odd, ~odd)):  # the kernel's matrix is over one symmetry block
            held = states.vectors[rows].any(axis=0)
            own = Expansion(states.space[held], states.vectors[np.ix_(rows, held)])
            values[rows] += expectation_values(workers, hamiltonian, own)
        found.append(values)
    return np.array(found)


def _with_errors(solution: Solution, plan: Plan) -> Solution:
    """Each part of the correlation is in doubt by a share of what it does to an excitation."""
    space = solution.active_space
    if not isinstance(space, RadialActiveSpace):
        return solution
    own = space.valence
    parts, manifolds = _expectations(solution, [own.three, own.remainder, own.correction]), []
    shifts = (parts - parts[:, :1]) * HARTREE2WAVENUMBER
    shares = list(thresholds.ERRORS)
    overall = thresholds.TRIPLES_ERROR * 2 / max(own.reference.atom.mol.charge + 1, 2)
    if own.iterated.buried.any():
        shares[-1], overall = thresholds.F_SHELL_ERRORS
    for manifold, shift, e_outer in zip(
        solution.manifolds, shifts.T, parts.sum(axis=0), strict=True
    ):
        level = manifold.level
        mine, lowest = (
            active_configuration(solution, x) for x in (manifold, solution.manifolds[0])
        )
        doubts = [overall * level.excitation, thresholds.SELECTION_ERRORS * (level.error or 0)]
        # The survey has placed the levels of another f count, whatever these parts do to them.
        if not plan.f_counts or len({x.get(plan.f_counts[0], 0) for x in (mine, lowest)}) == 1:
            doubts += list(shift * shares)
        for shell in plan.valence:
            counts = mine.get(shell, 0), lowest.get(shell, 0)
            if shell.l > 1 and max(counts) > 1:
                doubts.append(thresholds.COUNT_ERRORS[shell.l > 2] * (counts[0] - counts[1]))
        level = replace(
            level,
            without_outer=float(level.excitation - shift.sum()),
            total_error=float(np.linalg.norm(doubts)),
        )
        manifolds.append(replace(manifold, level=level, e_outer=float(e_outer)))
    converged = solution.converged and own.converged and own.reference.converged
    return replace(solution, manifolds=tuple(manifolds), converged=converged)


def described(solution: Solution, plan: Plan) -> Solution:
    if solution.manifolds[0].composition is None:
        return solution
    manifolds, couplings = [], Couplings(solution)
    for manifold, lande in zip(solution.manifolds, lande_factors(solution), strict=True):
        composition, configuration = manifold.composition, active_configuration(solution, manifold)
        assert composition
        shown = [s for s, n in configuration.items() if s in plan.valence or n < s.size]
        is_ls = composition.label[0] != 'J'
        level = replace(
            manifold.level,
            configuration=spelt(configuration, shown),
            parity=('even', 'odd')[parity_of(configuration)],
            terms=composition.terms[: 1 if is_ls else _SHOWN_TERMS],
            jj=None if is_ls else couplings.jj(manifold),
            jk=None if is_ls else couplings.jk(manifold),
            lande=None if np.isnan(lande) else float(lande),
        )
        manifolds.append(replace(manifold, level=level))
    return _with_errors(replace(solution, manifolds=tuple(manifolds)), plan)


def selected(
    solution: Solution,
    parity: int | None,
    configurations: list[Configuration] | None,
    count: int | None,
) -> Solution:
    """Only the lowest ``count`` levels of this parity and of these active configurations."""
    leading_ones = [active_configuration(solution, own) for own in solution.manifolds]
    kept = [
        number
        for number, own in enumerate(leading_ones)
        if parity in (None, parity_of(own)) and (configurations is None or own in configurations)
    ][:count]
    if not kept:
        return solution
    states = (
        replace(s, manifold=kept.index(s.manifold)) for s in solution.states if s.manifold in kept
    )
    return replace(
        solution, manifolds=tuple(solution.manifolds[k] for k in kept), states=tuple(states)
    )


def counterpart(level: Manifold, solution: Solution, other: Solution) -> Manifold:
    """The same level in another run: the one at its place among those of its J and parity."""

    def alike(own: Solution) -> list[Manifold]:
        kind = level.level.degeneracy, level.level.parity
        return [
            each for each in own.manifolds if (each.level.degeneracy, each.level.parity) == kind
        ]

    place, found = alike(solution).index(level), alike(other)
    if place >= len(found):
        raise RuntimeError(
            f'a further run has not reached the level {level.level.label}; raise nlevels'
        )
    return found[place]
