"""The determinants that the selection criterion passes."""

from __future__ import annotations

import numpy as np

from ...lib.native import kernel
from ...lib.parallel.workers import Workers
from ..eigensolver.rank_ranges import RankRange
from ..hamiltonian import CIHamiltonian
from ..spaces.full import FullSpace
from ..spaces.space import as_rows, union
from ..states import BlockStates

DEGENERATE = 1e-9  # Hartree; rounding mixes roots that are closer


def magnitudes(
    full: FullSpace, states: BlockStates, team: kernel.Team, largest: bool = False
) -> np.ndarray:
    """|C| by determinant and root, or the largest by determinant.

    Degenerate roots share theirs, since it is arbitrary how they mix.
    """
    together = np.abs(states.e_var[:, None] - states.e_var) < DEGENERATE
    doublets = full.has_doublets(states.block)
    vectors = as_rows(states.vectors)
    return kernel.magnitudes(team, states.space, vectors, together, doublets, largest)


def whole_magnitudes(
    full: FullSpace, states: BlockStates, workers: Workers, largest: bool = False
) -> np.ndarray:
    """The same on all ranks, of which each finds those of its own range."""
    share = RankRange(workers, states.space)
    own = magnitudes(full, share.of_states(states), workers.team, largest)
    return share.whole_vectors(own.reshape(1, -1)).reshape(-1, *own.shape[1:])


def own_candidates(
    hamiltonian: CIHamiltonian,
    states: BlockStates,
    cmin: float,
    workers: Workers,
    sources: slice = slice(None),
    known: np.ndarray | None = None,
) -> np.ndarray:
    """This rank's determinants outside the space, with repeats, and perhaps without partners.

    They are selected from those ``sources`` of the space, and lie outside ``known`` if given.
    """
    full = hamiltonian.full
    return hamiltonian.native.select(
        workers.team, states.space[sources], whole_magnitudes(full, states, workers)[sources],
        states.e_var, cmin, full.mirrored(states.block), workers.free_bytes(), known,
    )  # fmt: skip


def candidates(
    hamiltonian: CIHamiltonian, states: BlockStates, cmin: float, workers: Workers
) -> list[np.ndarray]:
    """Those of all ranks."""
    found = own_candidates(hamiltonian, states, cmin, workers)
    return workers.gather(union(workers.team, found) if workers.ranks > 1 else found)
