"""A weighted set of an atom's configurations, and its densities."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...integrals.atomic.angular import clebsch_gordan, doubled_j, orbital_momentum, triangle
from ...symmetry.spherical.tensors import Axis, Tensor
from .subshells import JSubshell, Subshell

Configuration = dict[Subshell, int]


def subshell_of(shell: JSubshell) -> Subshell:
    l = orbital_momentum(shell.kappa)
    return Subshell(shell.nodes + l + 1, l)


@functools.cache
def _hund_moments(kappa_a: int, kappa_c: int, electrons: int, spin: int) -> dict[int, float]:
    """The multipoles of the density of a subshell's determinant of the highest spin, and then L.

    Its ``spin`` is along L or against it.
    """
    l = orbital_momentum(kappa_a)
    filled = (np.arange(4 * l + 2) < electrons).reshape(2, -1)[::-spin, ::-1].T  # [m_l, m_s]

    def amplitudes(kappa: int, two_m: int) -> np.ndarray:
        """Of the spin orbitals m_l = m + 1/2 and m - 1/2."""
        up, down = (np.sqrt(max(2 * l + 1 + sign * two_m, 0) / (4 * l + 2)) for sign in (1, -1))
        return np.array([down, up] if kappa < 0 else [up, -down])

    two_a, two_c = doubled_j(kappa_a), doubled_j(kappa_c)
    moments = np.zeros((two_a + two_c) // 2 + 1)
    for two_m in range(-min(two_a, two_c), min(two_a, two_c) + 1, 2):
        places = l + (two_m + 1) // 2, l + (two_m - 1) // 2
        held = [0 <= place <= 2 * l and filled[place, k] for k, place in enumerate(places)]
        density = amplitudes(kappa_a, two_m) * amplitudes(kappa_c, two_m) @ np.array(held, float)
        coupling = clebsch_gordan(two_a, two_c)[:, (two_a + two_m) // 2, (two_c - two_m) // 2]
        moments += (-1) ** ((two_c - two_m) // 2) * coupling * density
    return {rank: moments[rank] for rank in triangle(kappa_a, kappa_c)}


@dataclass(frozen=True, eq=False)
class Ensemble:
    configurations: Sequence[Configuration]
    weights: np.ndarray  # they add up to 1

    @classmethod
    def of(cls, configuration: Configuration) -> Ensemble:
        return cls([configuration], np.ones(1))

    @property
    def subshells(self) -> list[Subshell]:
        return sorted(set[Subshell]().union(*self.configurations))

    def within(self, subshells: Sequence[Subshell]) -> Ensemble:
        """Without the electrons in all other subshells."""
        kept = [{s: n for s, n in own.items() if s in subshells} for own in self.configurations]
        return Ensemble(kept, self.weights)

    def electrons(self, subshells: Sequence[Subshell]) -> np.ndarray:
        """[configuration, subshell]."""
        counts = [[own.get(s, 0) for s in subshells] for own in self.configurations]
        return np.array(counts, float).reshape(len(self.weights), len(subshells))

    def occupations(self, shells: Sequence[JSubshell]) -> tuple[np.ndarray, np.ndarray]:
        """The mean occupation of a spinor in each, and of a pair of different spinors."""
        subshells = list(map(subshell_of, shells))
        counts, sizes = self.electrons(subshells), np.array([s.size for s in subshells], float)
        same = np.array([[a == b for b in subshells] for a in subshells], bool).reshape(
            len(sizes), len(sizes)
        )
        others = (counts[:, None] - same) / (sizes - same)
        pairs = np.einsum('c,ca,cab->ab', self.weights, counts / sizes, others)
        # Rounded weights must not overfill a subshell.
        return np.minimum(self.weights @ counts / sizes, 1), pairs

    def cumulant(self, shells: Sequence[JSubshell], axis: Axis, spread: float = 1.0) -> Tensor:
        """The two-electron cumulant, with each configuration in its Hund's-rule ground term.

        The variance of the occupations between the configurations is scaled by ``spread``.
        """
        subshells, direct = list(map(subshell_of, shells)), Tensor.zeros([axis] * 4, crossed=True)
        counts = self.electrons(subshells).astype(int).tolist()
        for (rank, parity), matrix in direct.matrices.items():
            first, second = (own.ravel() for own in direct.indices((rank, parity))[:2])
            moments = np.zeros((2, len(counts), len(first)))
            for k, (a, c) in enumerate(zip(first, second, strict=True)):
                if subshells[a] == subshells[c]:
                    kappas = shells[a].kappa, shells[c].kappa
                    moments[:, :, k] = [
                        [_hund_moments(*kappas, own[a], s)[rank] for own in counts] for s in (1, -1)
                    ]
            if not rank:
                means = moments.mean(axis=0)
                moments += np.sqrt(spread) * (means - self.weights @ means) - means
            matrix[:] = np.einsum('c,sca,scb->ab', self.weights, moments, moments) / (4 * rank + 2)
        return Tensor.zeros([axis] * 4).add(direct, (0, 3, 1, 2)).add(direct, (0, 3, 2, 1), -1)
