"""Which channels hold the lowest states, and how many each.

A root that is missed gives a wrong answer that looks converged. So every channel whose starting
space comes near the window is solved, cheaply, up to a root that lies clearly above it; and a root
is dropped only once PT2 puts it above the window by more than PT2 can be wrong.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..symmetry.blocks import Block
from . import ici, pt2
from .angular import resolve_j
from .diagonalize import roots_of
from .problem import Problem
from .selection import select
from .space import union
from .states import BlockStates, Channel, Request, Root

SURVEY_CMIN = 5e-3
_NEAR = 0.06  # Hartree above the window: a starting space cannot tell the order of such roots
_FAR = 0.3  # nor rule out roots up to here
_START_SIZE = 80
_SMALL_BLOCK = 4000  # determinants: at cmin = 0, such a block is solved wherever it lies


def seeds(problem: Problem, blocks: list[Block]) -> np.ndarray:
    """A low determinant for each block: the aufbau in the field of the first spinors."""
    hamiltonian, p = problem.hamiltonian, np.arange(problem.nspinor)
    first = p[None, : problem.nelec]
    field = hamiltonian.eri(p[:, None], first, p[:, None], first).real.sum(axis=1)
    return problem.census.aufbau(hamiltonian.h1e.diagonal().real + field, blocks)


def start_space(problem: Problem, block: Block, seed: np.ndarray, nroot: int) -> np.ndarray:
    """The block's lowest determinants."""
    size = _START_SIZE + 8 * nroot
    if problem.census.sizes[block] <= 2 * size:
        return union(problem.team, problem.census.whole(block))
    found = problem.native.lowest(problem.team, seed[None], size, 8 + nroot)[0]
    close = problem.adaptation(block).close
    space = close(problem.team, found)
    while len(space) > 4 * size and len(found) > 1:  # whole spin configurations can be large
        found = found[: len(found) // 2]
        space = close(problem.team, found)
    return space


def lowest_roots(
    problem: Problem, block: Block, space: np.ndarray, counts: dict[int, int]
) -> BlockStates:
    """Up to ``counts[sector]`` roots in a small space."""
    elements = problem.native.dense(problem.team, space)
    vectors, roots = [], []
    for sector, count in counts.items():
        functions = problem.functions(Channel(block, sector), space)
        found = ici.dense_eigenpairs(elements, functions, count)
        vectors.append(functions.expand(found.vectors))
        roots += roots_of(problem, Channel(block, sector), found.energies)
    return BlockStates(block, space, np.vstack(vectors), tuple(roots))


def start(
    problem: Problem,
    block: Block,
    seed: np.ndarray,
    counts: dict[int, int],
    known: np.ndarray | None = None,
) -> BlockStates:
    """Exactly ``counts[sector]`` roots, among the lowest determinants and any ``known`` ones."""
    nroot = sum(counts.values())
    with problem.tally.stage('selection'):
        while True:
            space = start_space(problem, block, seed, nroot)
            if known is not None:
                space = problem.adaptation(block).close(
                    problem.team, np.concatenate([space, known])
                )
            states = lowest_roots(problem, block, space, counts)
            if len(states.roots) == sum(counts.values()):
                return states
            nroot = 2 * nroot + 10


def counts_of(states: BlockStates) -> dict[int, int]:
    sectors = states.sectors.tolist()
    return {sector: sectors.count(sector) for sector in sectors}


def ranked(blocks: Iterable[BlockStates], request: Request) -> list[tuple[BlockStates, int]]:
    """The roots in a request's channels, in ascending total energy."""
    channels = set(request.channels)
    found = [
        (states, k)
        for states in blocks
        for k, root in enumerate(states.roots)
        if (states.block, root.sector) in channels and request.two_j in (None, root.two_j)
    ]
    return sorted(found, key=lambda item: item[0].roots[item[1]].e_tot)


def _window(blocks: Iterable[BlockStates], request: Request) -> tuple[float, float]:
    """The energy of the last state asked for, and the margin within which others may be lower."""
    roots: list[Root] = [states.roots[k] for states, k in ranked(blocks, request)]
    filled = np.cumsum([root.degeneracy if request.partners else 1 for root in roots])
    last = np.searchsorted(filled, request.count)
    if last == len(roots):
        return np.inf, 0.0
    corrections = np.abs([root.e_pt2 for root in roots[: last + 1]])
    return roots[last].e_tot, 0.08 * corrections.max() + 1e-6


def _contends(root: Root, top: float, margin: float) -> bool:
    return root.e_tot - 0.08 * abs(root.e_pt2) - 3 * root.pt2_error < top + margin


def contenders(blocks: Sequence[BlockStates], requests: Sequence[Request]) -> list[np.ndarray]:
    """For each block, the roots that are asked for or may turn out to be, and all below them."""
    last: dict[Channel, int] = {}
    for request in requests:
        window = _window(blocks, request)
        for states, k in ranked(blocks, request):
            if _contends(states.roots[k], *window):
                channel = Channel(states.block, states.roots[k].sector)
                last[channel] = max(last.get(channel, 0), k)
    return [
        np.flatnonzero(
            [
                k <= last.get(Channel(states.block, root.sector), -1)
                for k, root in enumerate(states.roots)
            ]
        )
        for states in blocks
    ]


def drop_losers(blocks: Sequence[BlockStates], requests: Sequence[Request]) -> list[BlockStates]:
    kept = contenders(blocks, requests)
    return [states.keep(chosen) for states, chosen in zip(blocks, kept, strict=True) if len(chosen)]


def undecided(blocks: Sequence[BlockStates], requests: Sequence[Request]) -> bool:
    """Whether some root is carried only because it might be asked for."""
    return any(
        states.roots[k].e_tot > _window(blocks, request)[0]
        for request in requests
        for states, k in ranked(blocks, request)[-1:]
    )


def _estimates(
    problem: Problem, requests: Sequence[Request], seed: dict[Block, np.ndarray], exact: bool
) -> dict[Block, BlockStates]:
    """Roots in the starting spaces of all blocks that can come near a window."""
    team = problem.team
    estimates: dict[Block, BlockStates] = {}
    nearby = problem.native.lowest(team, np.array(list(seed.values())), 4, 2)
    floors = {
        block: problem.native.diagonal(team, found[:1])[0]
        for block, found in zip(seed, nearby, strict=True)
    }
    seed.update({block: found[0] for block, found in zip(seed, nearby, strict=True)})
    for block in sorted(seed, key=floors.__getitem__):
        counts: dict[int, int] = {}
        for request in requests:
            top = _window(estimates.values(), request)[0]
            # Mixing lowers a root below the lowest determinant about as much in every block.
            lowering = max((floors[b] - s.e_var.min() for b, s in estimates.items()), default=0)
            small = exact and problem.census.sizes[block] <= _SMALL_BLOCK
            if small or floors[block] - lowering < top + 2 * _FAR:
                counts |= {
                    s: request.count + _spare(request) for b, s in request.channels if b == block
                }
        if counts:
            space = start_space(problem, block, seed[block], max(counts.values()))
            states = lowest_roots(problem, block, space, counts)
            if states.roots:
                estimates[block] = resolve_j(problem, states, turn=False)[0]
    return estimates


def _spare(request: Request) -> int:
    """The most roots of one channel that are carried beyond those asked for."""
    return 4 + request.count // 2


def _first_counts(
    problem: Problem, requests: Sequence[Request], estimates: dict[Block, BlockStates], exact: bool
) -> dict[Channel, int]:
    counts: dict[Channel, int] = {}
    for request in requests:
        top = _window(estimates.values(), request)[0]
        for channel in request.channels:
            states = estimates.get(channel.block)
            energies = states.e_var[states.sectors == channel.sector] if states else np.zeros(0)
            far = _FAR + _FAR * exact
            if exact and problem.census.sizes[channel.block] <= _SMALL_BLOCK:
                far = np.inf
            count = min(np.sum(energies <= top + _NEAR) + 1, np.sum(energies <= top + far))
            if top == np.inf:
                count = max(count, 1)
            count = min(
                count, np.sum(energies <= top) + _spare(request), problem.dimension(channel)
            )
            counts[channel] = int(count)
    return counts


def _leading(states: BlockStates, count: int) -> np.ndarray:
    return states.space[
        np.argsort(-np.abs(states.vectors).max(axis=0).round(10), kind='stable')[:count]
    ]


def survey(problem: Problem, requests: Sequence[Request], cmin: float) -> list[BlockStates]:
    """The contending roots of all blocks, solved at ``cmin``."""
    blocks = sorted({channel.block for request in requests for channel in request.channels})
    with problem.tally.stage('selection'):
        seed = dict(zip(blocks, seeds(problem, blocks), strict=True))
        estimates = _estimates(problem, requests, seed, cmin == 0)
    counts = _first_counts(problem, requests, estimates, cmin == 0)
    solved: dict[Block, BlockStates] = {}
    while True:
        for block in blocks:
            wanted = {s: count for (b, s), count in counts.items() if b == block and count}
            if not wanted or (block in solved and counts_of(solved[block]) == wanted):
                continue
            states = _first_states(
                problem, block, seed[block], wanted, estimates.get(block), solved.get(block)
            )
            states = resolve_j(problem, select(problem, states, cmin, rough=True))[0]
            solved[block] = pt2.correct(problem, states, rough_threshold(cmin))
        more = _more_roots(problem, requests, solved, estimates, counts)
        if more == counts:
            return drop_losers(list(solved.values()), requests)
        counts = more


def rough_threshold(cmin: float) -> float:
    """The screening of a PT2 that only ranks roots."""
    return 2 * pt2.SCREENING * cmin


def _first_states(
    problem: Problem,
    block: Block,
    seed: np.ndarray,
    wanted: dict[int, int],
    estimate: BlockStates | None,
    solved: BlockStates | None,
) -> BlockStates:
    if (
        estimate
        and not solved
        and all(counts_of(estimate).get(s, 0) >= n for s, n in wanted.items())
    ):
        return estimate.keep(
            np.concatenate([np.flatnonzero(estimate.sectors == s)[:n] for s, n in wanted.items()])
        )
    return start(problem, block, seed, wanted)


def _more_roots(
    problem: Problem,
    requests: Sequence[Request],
    solved: dict[Block, BlockStates],
    estimates: dict[Block, BlockStates],
    counts: dict[Channel, int],
) -> dict[Channel, int]:
    """One more root, or several, where the highest of a channel is not clearly above the window."""
    more = dict(counts)
    for request in requests:
        top, margin = _window(solved.values(), request)
        estimated_top = _window(estimates.values(), request)[0]
        for channel in request.channels:
            count = counts[channel]
            roots = (
                [r for r in solved[channel.block].roots if r.sector == channel.sector]
                if count
                else []
            )
            estimate = estimates.get(channel.block)
            above = estimate.e_var[estimate.sectors == channel.sector][count:] if estimate else []
            ruled_out = top < np.inf and (
                not count or (len(above) > 0 and above[0] > estimated_top + 2 * _FAR)
            )
            if ruled_out or (roots and not _contends(roots[-1], top, margin)):
                continue
            limit = min(
                sum(root.e_tot <= top for root in roots) + _spare(request),
                problem.dimension(channel),
            )
            more[channel] = max(count, int(min(count + 1 + count // 3, limit)))
    return more


def restart(problem: Problem, states: BlockStates, occupation: np.ndarray) -> BlockStates:
    """The same roots after a turn to natural spinors of these occupations."""
    filling = np.clip(occupation, 1e-12, 1 - 1e-12)
    seed = problem.census.aufbau(np.log((1 - filling) / filling), [states.block])[0]
    return start(
        problem,
        states.block,
        seed,
        counts_of(states),
        _leading(states, 20 + 10 * len(states.roots)),
    )
