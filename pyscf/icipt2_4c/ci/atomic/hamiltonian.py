"""An atom's Hamiltonian: whole configurations for open d and f shells, and spherical spinors."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...integrals.hamiltonian import Hamiltonian
from ...lib.native import kernel
from ...lib.parallel.workers import Workers
from ...symmetry.blocks import Block
from .. import natural, thresholds
from ..hamiltonian import CIHamiltonian
from ..spaces.configurations import Configurations
from ..spaces.space import occupations
from ..states import BlockStates
from .space import AtomicSpace

# A starting space is diagonalised outright, which for so many takes some 20 s and 2 GB. The largest
# f^n d s, that of f7, has about 6400.
_EXPECTED_DETERMINANTS = 7000


def _first_order_density(
    hamiltonian: Hamiltonian, occupation: np.ndarray, energies: np.ndarray, spinors: np.ndarray
) -> np.ndarray:
    """Over some spinors of one label: what pair excitations put into the empty ones among them."""
    filled, label = (
        np.flatnonzero(occupation > thresholds.FILLED_OCCUPATION),
        hamiltonian.eri.layout.label,
    )
    i, j = (filled[side] for side in np.triu_indices(len(filled), 1))
    density, places = (
        np.zeros((len(spinors),) * 2),
        np.flatnonzero(occupation[spinors] <= thresholds.FILLED_OCCUPATION),
    )
    if len(places) > 1:
        a = spinors[places, None]
        other = np.flatnonzero(occupation < 1 - thresholds.FILLED_OCCUPATION)
        pair, b = np.nonzero(
            label[i, j][:, None] == np.maximum(label[a[0], other], label[a[1], other])
        )
        i, j, b = i[pair], j[pair], other[b]
        gaps = np.maximum(
            energies[a] + energies[b] - energies[i] - energies[j], thresholds.SMALLEST_GAP
        )
        weights = np.sqrt(occupation[i] * occupation[j] * (1 - occupation[b]))
        amplitudes = hamiltonian.eri(a, b, i, j).real * weights / gaps
        density[np.ix_(places, places)] = amplitudes @ amplitudes.T
    return density


class AtomicHamiltonian(CIHamiltonian):
    """With ``p_terms``, a lone term of an open p shell is selected by configuration too."""

    full: AtomicSpace
    _averaged: kernel.HamiltonianReal | kernel.HamiltonianComplex | None = None

    def __init__(
        self, full: AtomicSpace, integrals: Hamiltonian, team: kernel.Team, p_terms: bool = False
    ) -> None:
        super().__init__(full, integrals, team)
        self.p_terms = p_terms

    def over(
        self, integrals: Hamiltonian, rotation: np.ndarray, team: kernel.Team
    ) -> CIHamiltonian:
        return AtomicHamiltonian(self.full, integrals, team, self.p_terms)

    @functools.cached_property
    def configurations(self) -> Configurations:
        return Configurations(self.full, self.full.subshells(self.integrals.h1e.diagonal().real))

    def by_configurations(self, states: BlockStates, workers: Workers) -> bool:
        """If asked, or if some root has two electrons and two holes in a d or f subshell."""
        if self.full.by_configurations:
            return True
        leading = self.configurations.of(states.space[np.abs(states.vectors).argmax(axis=1)])
        one_term = self.p_terms and 0 < np.ptp(states.e_var) < thresholds.FINE_STRUCTURE
        sizes, smallest = self.configurations.sizes, 6 if one_term else 10
        return bool(np.any((sizes >= smallest) & (leading >= 2) & (leading <= sizes - 2)))

    def averaged(
        self, team: kernel.Team, leading: np.ndarray
    ) -> kernel.HamiltonianReal | kernel.HamiltonianComplex:
        if self._averaged is None:
            subshell = self.configurations.membership.argmax(axis=1)
            self._averaged = self.native.averaged(team, subshell, np.zeros(0))
        return self._averaged

    @property
    def may_lack_leaders(self) -> bool:
        return not self.full.by_configurations

    def completion(self, lowest: np.ndarray, block: Block) -> np.ndarray:
        """The expected configurations join, as the lowest determinants need not lead to them."""
        table, room = self.configurations, _EXPECTED_DETERMINANTS
        found = [table.completed(lowest[:1], block.additive)]
        if self.full.expected is not None:
            odd = occupations(self.full.expected, self.full.nspinor) @ self.full.labels.bits % 2
            for own in table.of(self.full.expected[odd == block.bits])[:, None]:
                if 0 < (size := table.counts(own, block.additive).item()) <= room:
                    found.append(table.determinants(own, block.additive))
                    room -= size
        return np.vstack(found)

    def recouplings(self, space: np.ndarray, source: np.ndarray) -> np.ndarray:
        return self.configurations.keys(space) == self.configurations.keys(source)

    def has_many_small_terms(self) -> bool:
        return False

    def search_gives_density(self, blocks: Sequence[BlockStates], workers: Workers) -> bool:
        return all(self.by_configurations(states, workers) for states in blocks)

    def _natural_rotation(
        self, density: np.ndarray, blocks: Sequence[BlockStates], workers: Workers
    ) -> np.ndarray:
        """One rotation of the radial functions of each kappa, which serves all its m_j.

        A loose selection of whole configurations reaches few virtuals, so their first-order density
        is added.
        """
        integrals, mixing_sets = self.integrals, self.full.mixing_sets
        energies, occupation, p = None, density.diagonal().real.copy(), np.arange(len(density))
        if any(states.cmin and self.by_configurations(states, workers) for states in blocks):
            for table in mixing_sets:
                occupation[table] = occupation[table].mean(axis=0)
            field = integrals.eri(p[:, None], p, p[:, None], p) @ occupation
            energies = integrals.h1e.diagonal().real + field
        rotation = np.zeros_like(density)
        for table in mixing_sets:
            first, places = table[0], (table[:, :, None], table[:, None, :])
            operator = thresholds.CANONICAL * natural.fock(
                integrals, density.diagonal().real, first
            )
            operator -= density[places].mean(axis=0)
            if energies is not None:
                operator -= _first_order_density(integrals, occupation, energies, first)
            rotation[places] = np.linalg.eigh(operator)[1]
        return rotation
