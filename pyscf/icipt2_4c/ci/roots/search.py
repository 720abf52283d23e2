"""Which channels hold the lowest states, and how many each.

A root that is missed gives a wrong answer that looks converged. So every channel whose starting
space comes near the window is solved, cheaply, up to a root that lies clearly above it; and a root
is dropped only once PT2 puts it above the window by more than PT2 can be wrong.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...lib.job import Job
from ...lib.native import kernel
from ...symmetry.blocks import Block
from .. import pt2
from ..channels import FullSpace
from ..hamiltonian import CIHamiltonian
from ..selection import select
from ..settings import Convergence, PT2Settings
from ..states import BlockStates, Channel, Request
from .ranking import contends, cutoff, drop_losers
from .sharp import resolve_j
from .starts import counts_of, lowest_roots, open_shells, seeds, start, start_space, with_low_spins

SURVEY_CMIN = 5e-3
_NEAR = 0.06  # Hartree above the window: a starting space cannot tell the order of such roots
_FAR = 0.3  # nor rule out roots up to here
_EXCHANGE = 0.12  # and so much further for each open shell past two
_SMALL_BLOCK = 4000  # determinants: at cmin = 0, such a block is solved wherever it lies


def search_window(full: FullSpace, estimates: dict[Block, BlockStates], team: kernel.Team) -> float:
    """How far above the cutoff a root of a starting space may lie and still be among the lowest.

    A small starting space describes high-spin states better than low-spin ones, so the window
    widens with the number of open shells.
    """
    lowest = min(estimates.values(), key=lambda states: states.e_var.min(), default=None)
    if lowest is None or not full.labels.time_reversal:
        return _FAR
    shells = open_shells(lowest, team)[lowest.e_var.argmin()]
    return _FAR + _EXCHANGE * max(round(shells) - 2, 0)


def _estimates(
    hamiltonian: CIHamiltonian,
    requests: Sequence[Request],
    seed: dict[Block, np.ndarray],
    exact: bool,
    job: Job,
) -> dict[Block, BlockStates]:
    """Roots in the starting spaces of all blocks that can come near a window."""
    full, team = hamiltonian.full, job.team
    estimates: dict[Block, BlockStates] = {}
    nearby = hamiltonian.native.lowest(
        team, np.array(list(seed.values())), 4, 2, kernel.MAX_SPINORS
    )
    floors = {
        block: hamiltonian.native.diagonal(team, found[:1])[0]
        for block, found in zip(seed, nearby, strict=True)
    }
    for block in sorted(seed, key=floors.__getitem__):
        counts: dict[int, int] = {}
        for request in requests:
            top = cutoff(estimates.values(), request)[0]
            # Mixing lowers a root below the lowest determinant about as much in every block.
            lowering = max((floors[b] - s.e_var.min() for b, s in estimates.items()), default=0)
            small = exact and full.census.sizes[block] <= _SMALL_BLOCK
            if small or floors[block] - lowering < top + 2 * search_window(
                full, estimates, job.team
            ):
                counts |= {
                    s: request.count + _spare(request) for b, s in request.channels if b == block
                }
        if counts:
            space = start_space(hamiltonian, block, seed[block], max(counts.values()), job)
            states = lowest_roots(hamiltonian, block, space, counts, job)
            if states.roots:
                estimates[block] = resolve_j(full, states, job, rotate=False)[0]
    return estimates


def _spare(request: Request) -> int:
    """The most roots of one channel that are carried beyond those asked for."""
    return 4 + request.count // 2


def _first_counts(
    full: FullSpace,
    requests: Sequence[Request],
    estimates: dict[Block, BlockStates],
    exact: bool,
    job: Job,
) -> dict[Channel, int]:
    counts: dict[Channel, int] = {}
    for request in requests:
        top = cutoff(estimates.values(), request)[0]
        for channel in request.channels:
            states = estimates.get(channel.block)
            energies = states.e_var[states.sectors == channel.sector] if states else np.zeros(0)
            far = search_window(full, estimates, job.team) * (1 + exact)
            if exact and full.census.sizes[channel.block] <= _SMALL_BLOCK:
                far = np.inf
            count = min(np.sum(energies <= top + _NEAR) + 1, np.sum(energies <= top + far))
            if top == np.inf:
                count = max(count, 1)
            count = min(count, np.sum(energies <= top) + _spare(request), full.dimension(channel))
            counts[channel] = int(count)
    return counts


def survey(
    hamiltonian: CIHamiltonian,
    requests: Sequence[Request],
    cmin: float,
    convergence: Convergence,
    job: Job,
) -> list[BlockStates]:
    """The contending roots of all blocks, solved at ``cmin``."""
    full = hamiltonian.full
    blocks = sorted({channel.block for request in requests for channel in request.channels})
    with job.stage('selection'):
        seed = dict(zip(blocks, seeds(hamiltonian, blocks), strict=True))
        estimates = _estimates(hamiltonian, requests, seed, cmin == 0, job)
    counts = _first_counts(full, requests, estimates, cmin == 0, job)
    solved: dict[Block, BlockStates] = {}
    while True:
        for block in blocks:
            wanted = {s: count for (b, s), count in counts.items() if b == block and count}
            if not wanted or (
                block in solved and wanted.items() <= counts_of(solved[block]).items()
            ):
                continue
            states = _first_states(
                hamiltonian,
                block,
                seed[block],
                wanted,
                estimates.get(block),
                solved.get(block),
                job,
            )
            states = with_low_spins(hamiltonian, states, seed[block], convergence, job)
            states = resolve_j(
                full, select(hamiltonian, states, cmin, convergence, job, rough=True), job
            )[0]
            counts |= {Channel(block, sector): n for sector, n in counts_of(states).items()}
            solved[block] = pt2.correct(hamiltonian, states, rough_pt2(cmin), job)
        more = _more_roots(full, requests, solved, estimates, counts, job)
        if more == counts:
            return drop_losers(list(solved.values()), requests)
        counts = more


def rough_pt2(cmin: float) -> PT2Settings:
    """The screening of a PT2 that only ranks roots."""
    return PT2Settings(2 * pt2.SCREENING * cmin)


def _first_states(
    hamiltonian: CIHamiltonian,
    block: Block,
    seed: np.ndarray,
    wanted: dict[int, int],
    estimate: BlockStates | None,
    solved: BlockStates | None,
    job: Job,
) -> BlockStates:
    if (
        estimate
        and not solved
        and all(counts_of(estimate).get(s, 0) >= n for s, n in wanted.items())
    ):
        return estimate.keep(
            np.concatenate([np.flatnonzero(estimate.sectors == s)[:n] for s, n in wanted.items()])
        )
    return start(hamiltonian, block, seed, wanted, job)


def _more_roots(
    full: FullSpace,
    requests: Sequence[Request],
    solved: dict[Block, BlockStates],
    estimates: dict[Block, BlockStates],
    counts: dict[Channel, int],
    job: Job,
) -> dict[Channel, int]:
    """One more root, or several, where the highest of a channel is not clearly above the window."""
    more = dict(counts)
    for request in requests:
        top, margin = cutoff(solved.values(), request)
        estimated_top = cutoff(estimates.values(), request)[0]
        for channel in request.channels:
            count = counts[channel]
            states = solved.get(channel.block)
            roots = np.flatnonzero(states.sectors == channel.sector).tolist() if states else []
            estimate = estimates.get(channel.block)
            above = estimate.e_var[estimate.sectors == channel.sector][count:] if estimate else []
            ruled_out = top < np.inf and (
                not count
                or (
                    len(above) > 0
                    and above[0] > estimated_top + 2 * search_window(full, estimates, job.team)
                )
            )
            if ruled_out or (states and roots and not contends(states, roots[-1], top, margin)):
                continue
            limit = min(
                sum(states.roots[k].e_tot <= top for k in roots if states) + _spare(request),
                full.dimension(channel),
            )
            more[channel] = max(count, int(min(count + 1 + count // 3, limit)))
    return more
