"""Dipole moments, radiative transitions and g-factors of the variational wave functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.data import nist

from ..integrals.atomic.multipoles import zeeman
from ..outer.atomic.dressing import RadialEffective
from ..states.levels import HARTREE2WAVENUMBER
from ..states.solution import Manifold, Solution
from ..symmetry.point_groups.operations import Multiplets
from . import operators
from .between_states import Properties
from .lines import LineList, Transition
from .radial.strengths import AtomicLines

# Of E1, M1 and E2 between two levels: the squared elements from one state of the upper.
Strengths = Callable[[Manifold, Manifold], np.ndarray]

_PER_SECOND = nist.HARTREE2J / nist.HBAR
_NOISE = 1e-20  # line strengths below this, in atomic units, are rounding errors


def dipole(
    solution: Solution, state: int, unit: str, origin: Any, slopes: Callable[[], np.ndarray] | None
) -> np.ndarray:
    """Of the electrons and the nuclei.

    ``slopes`` gives the electrons' summed positions in each level, where the energy's are known.
    """
    scale = {'DEBYE': nist.AU2DEBYE, 'AU': 1.0}.get(str(unit).upper())
    if scale is None:
        raise ValueError(f"unit={unit!r} is unknown; use 'Debye' or 'AU'")
    properties, states = Properties(solution, origin), [solution.wavefunction(state)]
    mol, position = properties.system.mol, properties.over_aos(operators.position)
    if slopes is None:
        core, matrices = properties.dressed(position)
    else:
        level, known = solution.states[state].manifold, solution.operators
        if ('slopes',) not in known:
            known['slopes',] = slopes()
        # The states of a degenerate level differ from its mean as their expectation values do.
        matrices, own = properties.over_active(position), solution.manifolds[level].wavefunctions
        mean = np.einsum('kii->k', properties.between(matrices, own, own)).real / len(own)
        count = properties.spinors.core.shape[1] + properties.nelec
        core = (
            known['slopes',][level]
            - mean
            + count * (operators.charge_centre(mol) - properties.origin)
        )
    electrons = core + properties.between(matrices, states, states)[:, 0, 0].real
    return scale * (mol.atom_charges() @ (mol.atom_coords() - properties.origin) - electrons)


def transitions(solution: Solution, lowers: Sequence[int] | None = None) -> LineList:
    """The lines from each of some levels, by default from all, to all above it."""
    properties, count = Properties(solution), len(solution.manifolds)
    radial = isinstance(properties.effective, RadialEffective)
    strengths = AtomicLines(solution).strengths if radial else _strengths(properties)
    lines = LineList(
        _line(solution, strengths, first, second)
        for first in (range(count) if lowers is None else lowers)
        for second in range(first + 1, count)
    )
    if lowers is not None:  # the decay of a level is not known
        return lines
    totals = _decay_rates(lines, count)
    return LineList(
        replace(line, branching=float(line.rate / totals[line.upper]) if line.rate else 0.0)
        for line in lines
    )


def _decay_rates(lines: LineList, count: int) -> np.ndarray:
    return np.bincount([line.upper for line in lines], [line.rate for line in lines], count)


def _strengths(properties: Properties) -> Strengths:
    matrices = properties.multipole(operators.position, operators.zeeman, operators.quadrupole)

    def of(lower: Manifold, upper: Manifold) -> np.ndarray:
        sources = properties.tensors.representatives(upper)
        squares = np.abs(properties.between(matrices, lower.wavefunctions, sources)) ** 2
        strengths = np.add.reduceat(squares.sum(axis=1).mean(axis=1), [0, 3, 6])
        return strengths * properties.tensors.allowed(lower, upper, np.array([1, 1, 2]))

    return of


def _line(solution: Solution, of: Strengths, first: int, second: int) -> Transition:
    lower, upper = (solution.manifolds[k] for k in (first, second))
    strengths = of(lower, upper)
    strengths[strengths < _NOISE] = 0
    omega, alpha = upper.level.energy - lower.level.energy, nist.ALPHA
    parts = strengths * [2 / 3, alpha**2 / 6, (alpha * omega) ** 2 / 20] * omega
    rates = 2 * alpha**3 * omega**2 * parts * _PER_SECOND
    strength = float(parts.sum() * len(upper.wavefunctions) / len(lower.wavefunctions))
    log_gf = math.log10(strength * len(lower.wavefunctions)) if strength > 0 else -math.inf
    e1, m1, e2 = rates.tolist()
    return Transition(first, second, omega * HARTREE2WAVENUMBER, strength, e1, m1, e2, log_gf)


def lifetimes(solution: Solution) -> np.ndarray:
    with np.errstate(divide='ignore'):
        return 1 / _decay_rates(transitions(solution), len(solution.manifolds))


def g_tensor(solution: Solution, level: int, origin: Any) -> np.ndarray:
    """The symmetric root of g g^T, which fixes the Zeeman splitting in every direction."""
    properties, manifold = Properties(solution, origin), solution.manifold(level)
    states, nelec = manifold.wavefunctions, properties.nelec
    if len(states) != 2 or nelec % 2 == 0:
        raise ValueError(
            f'the level {manifold.level.label} ({nelec} active electrons, degeneracy '
            f'{len(states)}) is no Kramers doublet; for an atom use lande_factors()'
        )
    moment = properties.over_states(operators.zeeman, states)
    squares, axes = np.linalg.eigh(2 * np.einsum('kij,lji->kl', moment, moment).real)
    return (axes * np.sqrt(np.maximum(squares, 0))) @ axes.T


def lande_factors(solution: Solution) -> np.ndarray:
    """The projection of the Zeeman operator on J within each level; NaN for J = 0."""
    properties = Properties(solution)
    system = properties.system
    if system.mol.natm != 1:
        raise ValueError(
            f'Lande factors belong to one atom, not to {system.mol.natm}; use g_tensor()'
        )
    bare = replace(properties.effective, with_outer=False).operators(
        lambda: properties.over_aos(operators.zeeman), 0.0, zeeman
    )
    if properties.spinors.spherical:
        j_z = np.diag(properties.spinors.labels.additive / 2)
    else:
        j_z = properties.over_active(system.overlap @ Multiplets(system).generator(2))
    matrices = np.real_if_close(np.array([bare.rotated(solution.rotation).matrices[2], j_z]))
    factors = np.full(len(solution.manifolds), np.nan)
    for number, level in enumerate(solution.manifolds):
        if len(level.wavefunctions) > 1:
            factors[number] = properties.tensors.lande_factor(
                level, lambda states: properties.between(matrices, states, states)
            )
    return factors
