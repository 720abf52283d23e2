"""The Hamiltonian as an operator on determinants, and how the CI is to treat its states.

The stages of the CI never ask whether they solve an atom or a molecule. What differs is a method
here, which ci/atomic/hamiltonian.py and ci/molecular/hamiltonian.py override.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..integrals.hamiltonian import Hamiltonian
from ..lib.job import Job
from ..lib.native import kernel
from ..lib.parallel.workers import Workers
from ..symmetry.blocks import Block, SpinorLabels
from . import natural, thresholds
from .settings import Convergence
from .spaces.configurations import Configurations
from .spaces.full import FullSpace
from .states import BlockStates

_BYTES_PER_PAIR = 130  # of spinors: h1e twice, <pq||pq>, bounds, and where each geminal is stored


class CIHamiltonian:
    """The ``integrals`` acting in a ``full`` space; ``native`` is the kernel's view of them.

    This class selects determinants one by one, as the paper does.
    """

    # Whether results hang on such tiny coefficients that a block is sooner solved whole.
    has_fine_multiplets = False

    def __init__(self, full: FullSpace, integrals: Hamiltonian, team: kernel.Team) -> None:
        self.full, self.integrals = full, integrals
        classes = np.zeros(self.full.nspinor, int)
        for number, members in enumerate(self.full.labels.classes().values()):
            classes[members] = number
        native = kernel.HamiltonianReal if self.full.labels.real else kernel.HamiltonianComplex
        self.native = native(team, integrals.h1e, integrals.eri, classes)

    def over(
        self, integrals: Hamiltonian, rotation: np.ndarray, team: kernel.Team
    ) -> CIHamiltonian:
        """The same kind of Hamiltonian, with the ``integrals`` of rotated spinors."""
        return type(self)(self.full, integrals, team)

    def for_search(self) -> CIHamiltonian:
        """The same operator, for the cheap passes that find the roots."""
        return self

    # Selection by configuration

    @property
    def configurations(self) -> Configurations:
        raise NotImplementedError('this Hamiltonian selects single determinants')

    def by_configurations(self, states: BlockStates, workers: Workers) -> bool:
        """Whether the units of selection for these roots are whole ``configurations``."""
        return False

    def averaged(
        self, team: kernel.Team, leading: np.ndarray
    ) -> kernel.HamiltonianReal | kernel.HamiltonianComplex:
        """Like ``native``, but with diagonal elements and screening averaged over configurations.

        ``leading`` is a determinant of the lowest root's leading configuration.
        """
        raise NotImplementedError('this Hamiltonian selects single determinants')

    def configuration_sizes(self, samples: np.ndarray, in_block: np.ndarray) -> np.ndarray:
        """The determinants over which PT2's screening spreads each configuration's weight."""
        return in_block

    def with_shared_configurations(
        self, blocks: Sequence[BlockStates], convergence: Convergence, job: Job
    ) -> tuple[BlockStates, ...]:
        """The blocks after a rung's selection, widened if they must treat their roots alike."""
        return tuple(blocks)

    # The search for the roots

    @property
    def may_lack_leaders(self) -> bool:
        """Whether the spinors can be such that no few configurations lead a state."""
        return True

    def completion(self, lowest: np.ndarray, block: Block) -> np.ndarray:
        """What a starting space needs beside a block's ``lowest`` determinants."""
        return lowest[:0]

    def recouplings(self, space: np.ndarray, source: np.ndarray) -> np.ndarray:
        """Which determinants differ from ``source`` only in the coupling of angular momenta."""
        return np.zeros(len(space), bool)

    # PT2 and natural spinors

    def has_many_small_terms(self) -> bool:
        """Whether PT2 needs a tighter screening: with no axis of symmetry, or many electrons."""
        return not (self.full.has_omega and self.full.nelec <= thresholds.LINEAR_ELECTRONS)

    def search_gives_density(self, blocks: Sequence[BlockStates], workers: Workers) -> bool:
        """Whether the roots of the search serve for natural spinors, with no tighter pass."""
        return False

    def natural_spinors(
        self, blocks: Sequence[BlockStates], workers: Workers
    ) -> tuple[np.ndarray, np.ndarray]:
        """Occupations, and the natural spinors as columns over the present ones."""
        density = natural.averaged_density(self.full.labels, blocks, workers)
        rotation = self._natural_rotation(density, blocks, workers)
        return np.sum(rotation.conj() * (density @ rotation), axis=0).real, rotation

    def _natural_rotation(
        self, density: np.ndarray, blocks: Sequence[BlockStates], workers: Workers
    ) -> np.ndarray:
        def operator(members: np.ndarray) -> np.ndarray:
            field = natural.fock(self.integrals, density.diagonal().real, members)
            return thresholds.CANONICAL * field - density[np.ix_(members, members)]

        return natural.eigenvectors_by_label(self.full.labels, operator)


def table_megabytes(labels: SpinorLabels) -> float:
    """What the kernel keeps beside the integrals: mostly <ae||ie> for all a like i, and all e."""
    sizes = np.array([len(members) for members in labels.classes().values()], int)
    spectators = len(labels) * sizes @ sizes * np.dtype(labels.dtype).itemsize
    return float(spectators + _BYTES_PER_PAIR * len(labels) ** 2) / 1e6
