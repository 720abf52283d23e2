"""Starting spaces: a block's lowest determinants, and the roots among them."""

from __future__ import annotations

import numpy as np

from ...lib.job import Job
from ...lib.native import kernel
from ...symmetry.blocks import Block
from .. import ici
from ..channels import FullSpace
from ..diagonalize import roots_of
from ..hamiltonian import CIHamiltonian
from ..selection import select
from ..settings import Convergence
from ..space import transfer, union
from ..states import BlockStates, Channel

START_SIZE = 80  # determinants, and eight more a root: few enough to diagonalise in a millisecond
_WHOLE_CONFIGURATION = 400  # determinants: any f shell has fewer of one M_J
_LOW_SPIN_REACH = 1.0  # Hartree by which a few determinants can put a low-spin state too high
_LOW_SPIN_CMIN = 1e-2  # a selection that correlates enough to compare the spins
_LOW_SPIN_MARGIN = 0.1  # Hartree by which that cmin still can


def seeds(hamiltonian: CIHamiltonian, blocks: list[Block]) -> np.ndarray:
    """A low determinant for each block: the aufbau in the field of the first spinors."""
    full, integrals = hamiltonian.full, hamiltonian.integrals
    p = np.arange(full.nspinor)
    first = p[None, : full.nelec]
    field = integrals.eri(p[:, None], first, p[:, None], first).real.sum(axis=1)
    return full.census.aufbau(integrals.h1e.diagonal().real + field, blocks)


def start_space(
    hamiltonian: CIHamiltonian,
    block: Block,
    seed: np.ndarray,
    nroot: int,
    job: Job,
    size: int = START_SIZE,
    most_open: int = kernel.MAX_SPINORS,
) -> np.ndarray:
    """The block's lowest determinants, of those with at most ``most_open`` open shells."""
    full, size = hamiltonian.full, size + 8 * nroot
    if full.census.sizes[block] <= size + START_SIZE + 8 * nroot:
        return union(job.team, full.census.whole(block))
    depth = (
        8 + nroot + (size - 8 * nroot - START_SIZE) // 4
    )  # determinants whose neighbours are seen
    found = hamiltonian.native.lowest(job.team, seed[None], size, depth, most_open)[0]
    close = full.adaptation(block).close
    space = close(job.team, found)
    while len(space) > 4 * size and len(found) > 1:  # whole spin configurations can be large
        found = found[: len(found) // 2]
        space = close(job.team, found)
    if full.atom:  # part of an open shell's determinants would misplace its levels
        table = hamiltonian.configurations
        lowest = table.of(found[:1])
        if table.counts(lowest, block.additive)[0] <= _WHOLE_CONFIGURATION:
            space = close(job.team, space, table.determinants(lowest[0], block.additive))
    return space


def lowest_roots(
    hamiltonian: CIHamiltonian, block: Block, space: np.ndarray, counts: dict[int, int], job: Job
) -> BlockStates:
    """Up to ``counts[sector]`` roots in a small space."""
    full, elements = hamiltonian.full, hamiltonian.native.dense(job.team, space)
    vectors, roots = [], []
    for sector, count in counts.items():
        functions = full.functions(job.team, Channel(block, sector), space)
        found = ici.dense_eigenpairs(elements, functions, count)
        vectors.append(functions.expand(found.vectors))
        roots += roots_of(full, Channel(block, sector), found.energies)
    return BlockStates(block, space, np.vstack(vectors), tuple(roots))


def start(
    hamiltonian: CIHamiltonian,
    block: Block,
    seed: np.ndarray,
    counts: dict[int, int],
    job: Job,
    known: np.ndarray | None = None,
) -> BlockStates:
    """Exactly ``counts[sector]`` roots, among the lowest determinants and any ``known`` ones."""
    nroot = sum(counts.values())
    with job.stage('selection'):
        while True:
            space = start_space(hamiltonian, block, seed, nroot, job)
            if known is not None:
                space = hamiltonian.full.adaptation(block).close(job.team, space, known)
            states = lowest_roots(hamiltonian, block, space, counts, job)
            if len(states.roots) == sum(counts.values()):
                return states
            nroot = 2 * nroot + 10


def counts_of(states: BlockStates) -> dict[int, int]:
    sectors = states.sectors.tolist()
    return {sector: sectors.count(sector) for sector in sectors}


def _leading(states: BlockStates, count: int) -> np.ndarray:
    return states.space[
        np.argsort(-np.abs(states.vectors).max(axis=0).round(10), kind='stable')[:count]
    ]


def natural_seed(full: FullSpace, block: Block, occupation: np.ndarray) -> np.ndarray:
    """The likeliest determinant of a block, over natural spinors of these occupations."""
    filling = np.clip(occupation, 1e-12, 1 - 1e-12)
    return full.census.aufbau(np.log((1 - filling) / filling), [block])[0]


def restart(
    hamiltonian: CIHamiltonian, states: BlockStates, seed: np.ndarray, job: Job
) -> BlockStates:
    """As many roots again after a rotation to natural spinors, which mostly keeps their order."""
    return start(
        hamiltonian,
        states.block,
        seed,
        counts_of(states),
        job,
        _leading(states, 20 + 10 * len(states.roots)),
    )


def open_shells(states: BlockStates, team: kernel.Team) -> np.ndarray:
    """Each root's mean number of singly occupied Kramers pairs."""
    return np.abs(states.vectors) ** 2 @ kernel.count_shells(team, states.space)[0]


def with_low_spins(
    hamiltonian: CIHamiltonian,
    states: BlockStates,
    seed: np.ndarray,
    convergence: Convergence,
    job: Job,
) -> BlockStates:
    """The roots, joined by those with fewer open shells that come near them once correlated.

    With stretched bonds the lowest determinants are those of high spin, while the lowest states
    have low spin and many determinants. Weak spin-orbit coupling leads no selection from the one
    to the other, so each smaller number of open shells gets a start of its own.
    """
    full, team, block, counts = hamiltonian.full, job.team, states.block, counts_of(states)
    # Spin is then a label, or the Kramers pairs say nothing about it.
    if full.projection is not None or full.atom or not full.labels.time_reversal:
        return states
    if len(states.space) == full.census.sizes[block]:
        return states
    found = open_shells(states, team)
    fewest = int(kernel.count_shells(team, seed[None])[0, 0])
    rivals = []
    for most in range(fewest, min(round(np.median(found)), fewest + 6) - 1, 2):
        space = start_space(hamiltonian, block, seed, len(states.roots), job, most_open=most)
        rival = lowest_roots(hamiltonian, block, space, counts, job)
        near = np.flatnonzero(rival.e_var < states.e_var.max() + _LOW_SPIN_REACH)
        if len(near):
            rivals.append(rival.keep(near))
    if not rivals:
        return states
    parts = [states, *rivals]
    space = union(team, *(part.space for part in parts))
    vectors = np.vstack([transfer(team, part.vectors, part.space, space) for part in parts])
    joined = BlockStates(block, space, vectors, tuple(r for part in parts for r in part.roots))
    joined = select(hamiltonian, joined, _LOW_SPIN_CMIN, convergence, job, rough=True)
    tops = {s: joined.e_var[joined.sectors == s][:count].max() for s, count in counts.items()}
    return joined.keep(
        np.flatnonzero([r.e_var < tops[r.sector] + _LOW_SPIN_MARGIN for r in joined.roots])
    )
