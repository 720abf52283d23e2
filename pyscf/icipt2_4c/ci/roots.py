"""Which channels hold the lowest states, and how many each.

A root that is missed gives a wrong answer that looks converged. So every channel whose starting
space comes near the window is solved, cheaply, up to a root that lies clearly above it; and a root
is dropped only once PT2 puts it above the window by more than PT2 can be wrong.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..native import kernel
from ..symmetry.blocks import Block
from . import pt2
from .angular import resolve_j
from .problem import Problem
from .selection import select
from .starts import counts_of, lowest_roots, open_shells, seeds, start, start_space, with_low_spins
from .states import BlockStates, Channel, Request

SURVEY_CMIN = 5e-3
_NEAR = 0.06  # Hartree above the window: a starting space cannot tell the order of such roots
_FAR = 0.3  # nor rule out roots up to here
_EXCHANGE = 0.12  # and so much further for each open shell past two
_SMALL_BLOCK = 4000  # determinants: at cmin = 0, such a block is solved wherever it lies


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


def _degeneracy(states: BlockStates, k: int, request: Request) -> int:
    return states.roots[k].degeneracy if request.partners else 1


def lowest(blocks: Iterable[BlockStates], request: Request) -> list[tuple[BlockStates, int]]:
    """The roots that make up the states asked for, in ascending energy."""
    members = ranked(blocks, request)
    filled = np.cumsum([_degeneracy(*member, request) for member in members])
    return members[: np.searchsorted(filled, request.count) + 1]


def _window(blocks: Iterable[BlockStates], request: Request) -> tuple[float, float]:
    """The energy of the last state asked for, and the margin within which others may be lower."""
    members = lowest(blocks, request)
    if sum(_degeneracy(*member, request) for member in members) < request.count:
        return np.inf, 0.0
    roots = [states.roots[k] for states, k in members]
    return roots[-1].e_tot, 0.08 * max(abs(root.e_pt2) for root in roots) + 1e-6


def _contends(states: BlockStates, k: int, top: float, margin: float) -> bool:
    return bool(states.roots[k].e_tot - states.doubts[k] < top + margin)


def contenders(blocks: Sequence[BlockStates], requests: Sequence[Request]) -> list[np.ndarray]:
    """For each block, the roots that are asked for or may turn out to be, and all below them."""
    last: dict[Channel, int] = {}
    for request in requests:
        window = _window(blocks, request)
        for states, k in ranked(blocks, request):
            if _contends(states, k, *window):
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


def _far(problem: Problem, estimates: dict[Block, BlockStates]) -> float:
    """High spin needs few determinants, so a starting space flatters it against all the rest."""
    lowest = min(estimates.values(), key=lambda states: states.e_var.min(), default=None)
    if lowest is None or not problem.labels.time_reversal:
        return _FAR
    shells = open_shells(problem, lowest)[lowest.e_var.argmin()]
    return _FAR + _EXCHANGE * max(round(shells) - 2, 0)


def _estimates(
    problem: Problem, requests: Sequence[Request], seed: dict[Block, np.ndarray], exact: bool
) -> dict[Block, BlockStates]:
    """Roots in the starting spaces of all blocks that can come near a window."""
    team = problem.team
    estimates: dict[Block, BlockStates] = {}
    nearby = problem.native.lowest(team, np.array(list(seed.values())), 4, 2, kernel.MAX_SPINORS)
    floors = {
        block: problem.native.diagonal(team, found[:1])[0]
        for block, found in zip(seed, nearby, strict=True)
    }
    for block in sorted(seed, key=floors.__getitem__):
        counts: dict[int, int] = {}
        for request in requests:
            top = _window(estimates.values(), request)[0]
            # Mixing lowers a root below the lowest determinant about as much in every block.
            lowering = max((floors[b] - s.e_var.min() for b, s in estimates.items()), default=0)
            small = exact and problem.census.sizes[block] <= _SMALL_BLOCK
            if small or floors[block] - lowering < top + 2 * _far(problem, estimates):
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
            far = _far(problem, estimates) * (1 + exact)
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
            if not wanted or (
                block in solved and wanted.items() <= counts_of(solved[block]).items()
            ):
                continue
            states = _first_states(
                problem, block, seed[block], wanted, estimates.get(block), solved.get(block)
            )
            states = with_low_spins(problem, states, seed[block])
            states = resolve_j(problem, select(problem, states, cmin, rough=True))[0]
            counts |= {Channel(block, sector): n for sector, n in counts_of(states).items()}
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
            states = solved.get(channel.block)
            roots = np.flatnonzero(states.sectors == channel.sector).tolist() if states else []
            estimate = estimates.get(channel.block)
            above = estimate.e_var[estimate.sectors == channel.sector][count:] if estimate else []
            ruled_out = top < np.inf and (
                not count
                or (len(above) > 0 and above[0] > estimated_top + 2 * _far(problem, estimates))
            )
            if ruled_out or (states and roots and not _contends(states, roots[-1], top, margin)):
                continue
            limit = min(
                sum(states.roots[k].e_tot <= top for k in roots if states) + _spare(request),
                problem.dimension(channel),
            )
            more[channel] = max(count, int(min(count + 1 + count // 3, limit)))
    return more
