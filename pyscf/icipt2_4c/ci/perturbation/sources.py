"""The roots of a block as the sources of PT2's terms, and how the outside space is split."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.special

from ...lib.job import Job
from .. import thresholds
from ..expansion import Expansion, time_reverse
from ..hamiltonian import CIHamiltonian
from ..selection.candidates import whole_magnitudes
from ..settings import Screening
from ..spaces.full import FullSpace
from ..spaces.space import occupations
from ..states import BlockStates

# The size aimed at for a part, so that its table and its sums stay in the cache.
_PART_TERMS = 5e4
# A pass over one class has few terms for each look at a determinant, and each further part means
# more looks. So its parts are large, unless that would leave some of many threads without any.
_CLASS_PART_TERMS, _FEW_THREADS = 4e6, 8
_MOST_INNER = 16
# Enough parts to estimate a variance from, and few enough for the sorted lists.
_SAMPLED_INNER = 4, 10
_SOURCE_BYTES = 100  # of a determinant in the kernel's table, beside its coefficients
_TERM_BYTES = 16  # of a term that is sent to another rank, beside its products with those
_FEWEST_OWN = 2000  # sources of a rank; with fewer, the heaviest would leave the ranks uneven


class Split(NamedTuple):
    """The outside space falls into parts by its ``inner`` spinors, and each into classes."""

    inner: np.ndarray
    classes: int
    divided: bool  # whether the ranks divide the sources, instead of the parts


def _inner_spinors(
    full: FullSpace, space: np.ndarray, terms: float, parts: float, paired: bool, sampled: bool
) -> np.ndarray:
    """The spinors whose occupation varies most, as many as give about so many ``parts``."""
    n, nelec = full.nspinor, full.nelec
    inside = occupations(space[:: len(space) // 5000 + 1], n).mean(axis=0)
    if paired:
        inside = np.repeat((inside[0::2] + inside[1::2]) / 2, 2)
    moved = min(2, nelec, n - nelec)
    outside = inside * (1 - moved / max(nelec, 1)) + (1 - inside) * moved / max(n - nelec, 1)
    entropy = (scipy.special.entr(outside) + scipy.special.entr(1 - outside)) / np.log(2)
    order = np.argsort(-entropy.round(9), kind='stable')
    wanted = np.log2(max(parts, 1))
    count = np.searchsorted(np.cumsum(entropy[order]), wanted) + (wanted > 0)
    # Each pair of holes is visited once per subset of the empty inner spinors that it can fill.
    empty = np.cumsum(1 - inside[order])
    per_pair = terms / len(space) / max(nelec * (nelec - 1) / 2, 1)
    affordable = np.searchsorted(empty * (1 + empty) / 2, max(per_pair, 10))
    count = min(count, max(affordable, 6))
    if sampled:
        count = np.clip(count, *_SAMPLED_INNER)
    count = min(count, _MOST_INNER, n)
    return order[: count + (count % 2 if paired else 0)]


class Sources:
    """The roots of a block as the kernel takes them."""

    def __init__(self, hamiltonian: CIHamiltonian, states: BlockStates, job: Job) -> None:
        self.hamiltonian, self.states, self.job, full = hamiltonian, states, job, hamiltonian.full
        self.weights = whole_magnitudes(full, states, job.workers, largest=True)
        self.mirrored = full.mirrored(states.block)
        self.vectors = states.vectors[None]
        if full.has_doublets(states.block):
            # Time reversal maps each part onto its mirror image, so we visit one of each pair and
            # sum over both Kramers partners.
            partners = time_reverse(job.workers, Expansion(states.space, states.vectors))
            self.vectors = np.stack([states.vectors, partners.vectors])
        self.native, self.energies = hamiltonian.native, states.e_var
        self.averaged = hamiltonian.by_configurations(states, job.workers)
        if self.averaged:
            self._treat_configurations_alike()
        self._estimates: dict[Screening, float] = {}

    def _treat_configurations_alike(self) -> None:
        """Give all determinants of a configuration the same screening and the same denominator.

        H_II becomes the mean of its configuration. To match, a root's energy becomes the mean of
        its leading configurations less its correlation energy; docs/method.md has the formula.
        """
        states, table = self.states, self.hamiltonian.configurations
        keys = table.keys(states.space)
        _, first, number = np.unique(keys, return_index=True, return_inverse=True)
        shares = np.array([np.bincount(number, row) for row in np.abs(states.vectors) ** 2])
        samples = states.space[first]
        sizes = self.hamiltonian.configuration_sizes(samples, np.bincount(number))
        self.native = self.hamiltonian.averaged(self.job.team, samples[shares[0].argmax()])
        means = self.native.diagonal(self.job.team, samples)
        self.energies = 2 * (shares**2 @ means) / (shares**2).sum(axis=1) - shares @ means
        self.weights = np.sqrt(shares.max(axis=0) / sizes)[number]

    def terms(self, screening: Screening) -> float:
        """About how many pass a screening."""
        if screening not in self._estimates:
            self._estimates[screening] = self.native.estimate_terms(
                self.job.team, self.states.space, self.weights, screening
            )
        return self._estimates[screening]

    def default_screening(self) -> Screening:
        small = self.hamiltonian.has_many_small_terms()
        by_determinant = thresholds.TIGHT_SCREENING if small else thresholds.USUAL_SCREENING
        share, loosest = thresholds.CONFIGURATION_SCREENING if self.averaged else by_determinant
        if small and not self.averaged:
            loosest /= max(self.hamiltonian.full.nelec / thresholds.FEW_ELECTRONS, 1)
        return Screening(min(share * self.states.cmin, loosest), by_energy=True)

    def least_correction(self) -> float:
        """A low guess at the size of a root's PT2, from the determinants just inside the space.

        In atoms and molecules it is 0.3 to 1.2 of the energy that those below 8 cmin have brought.
        """
        states, step = self.states, len(self.weights) // 2000 + 1
        gaps = np.abs(self.native.diagonal(self.job.team, states.space[::step]) - self.energies[0])
        squares = np.mean(np.abs(states.vectors[:, ::step]) ** 2, axis=0)
        return float(0.4 * step * np.sum((squares * gaps)[self.weights[::step] < 8 * states.cmin]))

    @property
    def term_bytes(self) -> int:
        return _TERM_BYTES + self.vectors[:, :, 0].nbytes

    def _are_divided(self, terms: float) -> bool:
        """Whether a rank would rather send the terms of its own sources than list all sources."""
        workers, size = self.job.workers, len(self.weights)
        if workers.ranks == 1 or size < _FEWEST_OWN * workers.ranks:
            return False
        table = size * _SOURCE_BYTES + self.vectors.nbytes
        free = min(workers.gather(workers.free_bytes()))
        return table > min(terms * self.term_bytes / workers.ranks, free / 2)

    def split(self, screening: Screening, classes: int = 1, alone: bool = False) -> Split:
        """For sums over each of the ``classes``; ``alone``, over a single one of them."""
        terms = self.terms(screening) / classes
        full, space = self.hamiltonian.full, self.states.space
        parts, divided = terms / _PART_TERMS, self._are_divided(terms if alone else terms * classes)
        if alone or divided:
            threads = 1 if divided else sum(self.job.workers.gather(self.job.team.threads))
            parts = min(parts, terms / _CLASS_PART_TERMS * max(threads / _FEW_THREADS, 1))
        inner = _inner_spinors(full, space, terms, parts, self.mirrored, classes > 1)
        return Split(inner, classes, divided)
