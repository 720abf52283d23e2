"""A molecule's Hamiltonian that treats the members of a spin multiplet alike (multiplets.py)."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...integrals.hamiltonian import Hamiltonian
from ...integrals.rotation import symmetric_part
from ...lib.job import Job
from ...lib.native import kernel
from ...lib.parallel.workers import Workers
from ...symmetry.blocks import Block
from .. import natural, thresholds
from ..eigensolver.diagonalize import diagonalize
from ..hamiltonian import CIHamiltonian
from ..selection.by_configuration import check_room
from ..settings import Convergence
from ..spaces.configurations import Configurations
from ..spaces.full import FullSpace
from ..spaces.space import union
from ..states import BlockStates
from .multiplets import Spin


class MultipletHamiltonian(CIHamiltonian):
    """With ``one_omega``, all the levels asked for have the same Omega."""

    has_fine_multiplets = True

    def __init__(
        self,
        full: FullSpace,
        integrals: Hamiltonian,
        team: kernel.Team,
        spin: Spin,
        one_omega: bool = False,
    ) -> None:
        super().__init__(full, integrals, team)
        self.spin, self.one_omega = spin, one_omega

    def over(
        self, integrals: Hamiltonian, rotation: np.ndarray, team: kernel.Team
    ) -> CIHamiltonian:
        spin = self.spin.rotated(rotation)
        return MultipletHamiltonian(self.full, integrals, team, spin, self.one_omega)

    def for_search(self) -> CIHamiltonian:
        """Multiplets matter only in the final spinors, and single determinants are cheaper."""
        plain = CIHamiltonian.__new__(CIHamiltonian)
        plain.full, plain.integrals, plain.native = self.full, self.integrals, self.native
        return plain

    @functools.cached_property
    def configurations(self) -> Configurations:
        return Configurations(self.full, self.spin.subshells(self.full.labels))

    def by_configurations(self, states: BlockStates, workers: Workers) -> bool:
        """For a triplet or a higher spin, unless no two of its members need to be kept alike.

        Within one Omega a triplet has a single member, or two that are mirror images. Those are
        spread over the same determinants, so that only a very small splitting suffers.
        """
        gap = np.diff(np.sort(states.e_var)).min(initial=np.inf)
        apart = self.one_omega and gap > thresholds.MIRROR_SPLITTING
        least = thresholds.BEYOND_TRIPLET if apart else thresholds.MULTIPLET_SPIN
        return self.spin.has_multiplet(workers, states, least)

    def averaged(
        self, team: kernel.Team, leading: np.ndarray
    ) -> kernel.HamiltonianReal | kernel.HamiltonianComplex:
        """Single excitations are screened too, in the field of the leading configuration."""
        table = self.configurations
        subshell = table.membership.argmax(axis=1)
        occupation = table.of(leading[None])[0] / table.sizes
        return self.native.averaged(team, subshell, occupation[subshell])

    def configuration_sizes(self, samples: np.ndarray, in_block: np.ndarray) -> np.ndarray:
        """The sizes within one block, which are used for all blocks.

        The members of a multiplet lie in blocks of different sizes, and must be screened alike.
        """
        table = self.configurations
        return np.maximum(table.counts(table.of(samples), self.full.nelec % 2), 1)

    def with_shared_configurations(
        self, blocks: Sequence[BlockStates], convergence: Convergence, job: Job
    ) -> tuple[BlockStates, ...]:
        """Give each block the configurations of all, since a multiplet spans several blocks."""
        if len(blocks) < 2:
            return tuple(blocks)
        table, shared = self.configurations, {}
        members = [s for s in blocks if s.cmin and self.by_configurations(s, job.workers)]
        for states in members:
            with job.stage('selection'):
                additive = states.block.additive
                every = np.vstack([s.space for s in members if s.block.bits == states.block.bits])
                configurations = table.of(every[np.unique(table.keys(every), return_index=True)[1]])
                check_room(table.counts(configurations, additive).sum(), states, job.workers)
                space = union(job.team, table.determinants(configurations, additive))
            if len(space) > len(states.space):
                tolerance = convergence.tolerance(states.cmin, len(space))
                shared[states] = diagonalize(
                    self, states, space, tolerance, convergence.max_cycle, job
                )
        return tuple(shared.get(states, states) for states in blocks)

    def completion(self, lowest: np.ndarray, block: Block) -> np.ndarray:
        return self.configurations.completed(lowest, block.additive)

    def _natural_rotation(
        self, density: np.ndarray, blocks: Sequence[BlockStates], workers: Workers
    ) -> np.ndarray:
        """The density of a multiplet is averaged over spin, so that each pair is one orbital."""
        if not any(self.by_configurations(states, workers) for states in blocks):
            return super()._natural_rotation(density, blocks, workers)
        labels, every = self.full.labels, np.arange(len(density))
        field = natural.fock(self.integrals, density.diagonal().real, every)
        spin_free = symmetric_part(
            self.spin.averaged(thresholds.CANONICAL * field - density), labels
        )
        return natural.eigenvectors_by_label(labels, lambda some: spin_free[np.ix_(some, some)])
