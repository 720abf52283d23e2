"""The line strengths of an atom in radial form, from one component of each multipole."""

from __future__ import annotations

import numpy as np

from ...ci import density
from ...ci.atomic.active_space import RadialActiveSpace
from ...integrals.atomic import multipoles
from ...integrals.atomic.angular import clebsch_gordan
from ...outer.atomic.dressing import RadialEffective
from ...states.solution import Manifold, Solution
from ..atomic import allowed

_RANKS = np.array([1, 1, 2])  # of E1, M1 and E2
_POINTLIKE = 1e-2  # the phase of a photon across the atom, below which retardation is under 1e-4


def radial_form(solution: Solution) -> RadialEffective:
    assert isinstance(solution.active_space, RadialActiveSpace)
    return solution.active_space.effective


def dressed_electric(solution: Solution, rank: int) -> np.ndarray:
    """r^rank C^rank along z, over the spinors of the Hamiltonian; kept."""
    known, own = solution.operators, radial_form(solution)
    if ('electric', rank) not in known:
        operator = multipoles.electric(own.uncoupled.atom, rank)
        known['electric', rank] = own.along_z(operator).matrices[0]
    return known['electric', rank]


class AtomicLines:
    """The operators are dressed at zero frequency, and retardation is added to the bare ones."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._space = solution, radial_form(solution)
        self._atom, self._active = self._space.uncoupled.atom, self._space.valence.active
        self._radius = np.sqrt(((self._active.values**2).sum(axis=1) @ self._atom.r**2).max())
        self._static = self._bare(0.0)

    def _bare(self, wavenumber: float) -> np.ndarray:
        atom = self._atom
        dipole, quadrupole = (multipoles.electric(atom, rank, wavenumber) for rank in (1, 2))
        kinds = dipole, multipoles.zeeman(atom, wavenumber), quadrupole
        reduced = [(own.reduced(self._active, self._active), own.rank) for own in kinds]
        return np.array([self._space.uncoupled.component(*own, 0) for own in reduced])

    def _dressed(self, number: int) -> np.ndarray:
        if number == 1:
            return self._static[1]
        return dressed_electric(self._solution, int(_RANKS[number]))

    def strengths(self, lower: Manifold, upper: Manifold) -> np.ndarray:
        """Of E1, M1 and E2: the squares of the Cartesian elements, from one state of the upper."""
        odd = lower.level.parity != upper.level.parity
        kinds = np.flatnonzero(allowed(lower, upper, _RANKS) & [odd, not odd, not odd])
        found, below, above = np.zeros(3), len(lower.wavefunctions), len(upper.wavefunctions)
        if not len(kinds):
            return found
        # With M_J = 1/2 or 1 no coefficient vanishes by accident; a level of J = 0 has only 0.
        two_m = 1 + below % 2 if min(below, above) > 1 else 0
        bra, ket = (own.wavefunctions[two_m // 2]._expansion for own in (upper, lower))
        solution = self._solution
        dm1 = density.rdm1(solution.workers, bra, ket, len(solution.rotation))
        dm1 = solution.rotation.conj() @ dm1 @ solution.rotation.T
        wavenumber = (upper.level.energy - lower.level.energy) / self._atom.light_speed
        retarded = wavenumber * self._radius > _POINTLIKE
        change = self._bare(wavenumber) - self._static if retarded else 0 * self._static
        coupling = clebsch_gordan(above - 1, below - 1)
        for number in kinds.tolist():
            element = np.tensordot(self._dressed(number) + change[number], dm1)
            angular = coupling[_RANKS[number], (above - 1 + two_m) // 2, (below - 1 - two_m) // 2]
            found[number] = abs(element / angular) ** 2 * (2 * _RANKS[number] + 1) / above
        return found * [1, 1, 2 / 3]
