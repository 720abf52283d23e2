"""Roots followed from one Hamiltonian of an orbital optimisation to the next.

Selecting anew at each step would make the energy jump by more than an optimiser's tolerance. So
the roots are searched anew only after a large change of the integrals. After a smaller one the
spaces only grow, which can only lower the energy, and after a very small one they stay as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..ci import ladder, roots
from ..ci.angular import resolve_j
from ..ci.density import Expansion, time_reverse
from ..ci.diagonalize import diagonalize
from ..ci.problem import Problem
from ..ci.selection import select
from ..ci.space import transfer, union
from ..ci.states import BlockStates, Request
from ..integrals.hamiltonian import Hamiltonian

SEARCH_DRIFT = 0.2  # Hartree, of any integral since the roots were last searched
GROW_DRIFT = 0.01  # and since the spaces were last selected
_SMALL_BLOCK = 5000  # determinants: at cmin = 0, a new search costs next to nothing
_SAMPLE = 100_000  # two-electron integrals that are kept to measure the drift


def _sample(hamiltonian: Hamiltonian) -> np.ndarray:
    data = hamiltonian.eri.data
    return np.concatenate([hamiltonian.h1e.ravel(), data[:: len(data) // _SAMPLE + 1]])


def _task(problem: Problem, requests: Sequence[Request]) -> tuple:
    labels = problem.labels
    symmetry = (labels.additive.tolist(), labels.bits.tolist(), labels.modulus)
    kind = (labels.time_reversal, labels.real, problem.projection, problem.atom is None)
    return symmetry, kind, problem.nelec, problem.settings.cmin[-1], tuple(requests)


@dataclass(frozen=True, eq=False)
class Tracked:
    """Solved blocks, in the Hamiltonian's own spinors, and the integrals they were chosen for."""

    blocks: tuple[BlockStates, ...]
    task: tuple
    searched_at: np.ndarray
    selected_at: np.ndarray

    @property
    def converged(self) -> bool:
        return all(states.converged for states in self.blocks)

    @property
    def ndet(self) -> int:
        return sum(len(states.space) for states in self.blocks)

    def fits(self, problem: Problem, requests: Sequence[Request]) -> bool:
        """Whether the labels, the electrons, cmin and the requests are still the same."""
        return self.task == _task(problem, requests)

    def relaxed(self, problem: Problem, tolerance: float | None = None) -> Tracked:
        """The same roots over the same spaces, to a residual of ``tolerance``, with no PT2."""
        tolerance = tolerance or problem.settings.tolerance(problem.settings.cmin[-1])
        with problem.workers.working():
            blocks = tuple(
                resolve_j(problem, diagonalize(problem, states, states.space, tolerance))[0]
                for states in self.blocks
            )
        return replace(self, blocks=blocks)


def _search(problem: Problem, requests: Sequence[Request]) -> Tracked:
    ladder.check_requests(problem, requests)
    blocks, sample = ladder.climb(problem, requests).finished, _sample(problem.hamiltonian)
    return Tracked(blocks, _task(problem, requests), sample, sample)


def _overtaken(problem: Problem, requests: Sequence[Request], tracked: Tracked) -> bool:
    """Whether a cheap search finds a root among the lowest that is not being followed."""
    held = {states.block: states for states in tracked.blocks}
    found = roots.survey(problem, requests, roots.SURVEY_CMIN)
    for states, k in (root for request in requests for root in roots.lowest(found, request)):
        if states.block not in held:
            return True
        old, images = held[states.block], [Expansion(states.space, states.vectors[k : k + 1])]
        if problem.nelec % 2 and problem.mirrored(states.block):
            images.append(time_reverse(problem.workers, images[0]))
        rows = np.vstack([transfer(problem.team, v, space, old.space) for space, v in images])
        if np.linalg.norm(rows.conj() @ old.vectors.T) ** 2 < 0.5:
            return True
    return False


def _grown(problem: Problem, states: BlockStates) -> BlockStates:
    cmin = problem.settings.cmin[-1]
    selected = select(problem, states, cmin, rough=True)
    space = union(problem.team, states.space, selected.space)
    return diagonalize(problem, selected, space, min(cmin, 1e-3))


def follow(
    problem: Problem,
    requests: Sequence[Request],
    previous: Tracked | None = None,
    frozen: bool = False,
) -> Tracked:
    """The roots asked for, from ``previous`` if that fits; ``frozen`` then keeps its spaces."""
    problem = problem.with_settings(replace(problem.settings, natorb=False))
    if previous is None or not previous.fits(problem, requests):
        return _search(problem, requests)
    cmin, sample = problem.settings.cmin[-1], _sample(problem.hamiltonian)

    def drift(since: np.ndarray) -> float:
        return 0.0 if frozen else np.abs(sample - since).max(initial=0)

    small = not (cmin or frozen) and max(problem.census.sizes.values()) <= _SMALL_BLOCK
    if small or drift(previous.searched_at) > SEARCH_DRIFT:
        return _search(problem, requests)
    if drift(previous.selected_at) > GROW_DRIFT:
        previous = previous.relaxed(problem, min(10 * cmin, 1e-3))
        with problem.workers.working():
            if _overtaken(problem, requests, previous):
                return _search(problem, requests)
            blocks = tuple(_grown(problem, s) if cmin else s for s in previous.blocks)
        previous = replace(previous, blocks=blocks, selected_at=sample)
    else:
        problem.log.info('The space of %d determinants is kept', previous.ndet)
    tracked = previous.relaxed(problem)
    # The spaces are settled, so the last rung only adds PT2 and gives its warnings.
    last = problem.with_settings(replace(problem.settings, cmin=(cmin,)))
    progress = ladder.climb(last, requests, ladder.Progress(None, tracked.blocks))
    return replace(tracked, blocks=progress.finished)
