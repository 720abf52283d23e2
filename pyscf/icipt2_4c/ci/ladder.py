"""The whole CI: find the roots, turn to natural spinors, and go down the ladder of cmin."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from ..integrals.rotation import rotate
from ..symmetry.blocks import Block
from . import pt2, roots
from .angular import resolve_j
from .density import Expansion, time_reverse
from .natural import natural_spinors
from .problem import Problem
from .selection import select
from .space import transfer
from .starts import restart
from .states import BlockStates, Request

INTRUDER = 0.3  # a first-order coefficient beyond which PT2 means nothing


@dataclass(frozen=True, eq=False)
class Progress:
    """All that is known at some point of the ladder: a checkpoint, or at its end the result."""

    rotation: np.ndarray | None  # the natural spinors, as columns over the Hamiltonian's
    working: tuple[BlockStates, ...]  # on their way to the next rung
    rungs: tuple[float, ...] = ()  # the cmin that are finished
    finished: tuple[BlockStates, ...] = ()  # at the last of them
    corrected: int = 0  # working blocks that are through with the next rung
    pt2_table: np.ndarray | None = None  # the parts done for the block after those
    converged: bool = True  # at every finished rung


def count_states(problem: Problem, request: Request) -> float:
    """How many states there are of the kind asked for."""
    sizes = problem.census.sizes
    if problem.atom and request.partners:
        return sum(sizes.values())
    if request.two_j is not None:
        blocks = {channel.block for channel in request.channels}
        return sum(sizes[b] - sizes.get(Block(b.additive + 2, b.bits), 0) for b in blocks)
    return sum(
        problem.dimension(c) * (problem.degeneracy(c.block) if request.partners else 1)
        for c in request.channels
    )


def check_requests(problem: Problem, requests: Sequence[Request]) -> None:
    """Refuse more roots than there are states, and an exact solution that cannot fit."""
    for request in requests:
        states = count_states(problem, request)
        if request.count > states:
            raise ValueError(
                f'{request.count} roots are asked for, but {problem.nelec} electrons in '
                f'{problem.nspinor} spinors have only {states:.0f} such states; lower nroots'
            )
        if problem.settings.cmin[-1] == 0:
            size = max(problem.census.sizes.get(channel.block, 0) for channel in request.channels)
            needed = size * (200 + 30 * np.dtype(problem.labels.dtype).itemsize) / 1e6
            if needed > max(problem.workers.free_megabytes(), 10):
                raise MemoryError(
                    f'cmin=0 takes a block of {size:.3g} determinants, at least {needed:.3g} MB, '
                    f'but max_memory leaves {problem.workers.free_megabytes():.0f} MB; '
                    'use a cmin above zero or fewer spinors'
                )


def _refine(
    problem: Problem, blocks: list[BlockStates], requests: Sequence[Request], cmin: float
) -> list[BlockStates]:
    """A rough pass at ``cmin``, after which roots that have clearly lost are dropped."""
    undecided = roots.undecided(blocks, requests)
    blocks = [resolve_j(problem, select(problem, states, cmin, rough=True))[0] for states in blocks]
    if undecided:
        blocks = [pt2.correct(problem, states, roots.rough_threshold(cmin)) for states in blocks]
        blocks = roots.drop_losers(blocks, requests)
    return blocks


def _turned(problem: Problem, rotation: np.ndarray) -> Problem:
    with problem.tally.stage('integrals'):
        free = problem.workers.free_megabytes()
        return problem.with_hamiltonian(rotate(problem.hamiltonian, rotation, free))


def _prepare(problem: Problem, requests: Sequence[Request]) -> tuple[Problem, Progress]:
    """The roots to follow, in the spinors to go on in."""
    ladder, log = problem.settings.cmin, problem.log
    largest = max(problem.census.sizes[c.block] for request in requests for c in request.channels)
    cmin = 0.0 if ladder[0] == 0 else roots.SURVEY_CMIN
    log.info('Looking for the lowest states in all blocks')
    blocks, rotation = roots.survey(problem, requests, cmin), None
    if cmin and problem.settings.natorb and largest > 1:
        cmin = float(np.clip(10 * ladder[-1], 3e-4, 2e-3))
        slack = 1e-3 + 0.3 * max(abs(root.e_pt2) for states in blocks for root in states.roots)
        blocks = _refine(problem, blocks, requests, cmin)
        with problem.tally.stage('selection'):
            occupation, rotation = natural_spinors(problem, blocks)
        log.info('Turning to state-averaged natural spinors')
        turned = _turned(problem, rotation)
        again = [
            select(turned, restart(turned, states, occupation), cmin, rough=True)
            for states in blocks
        ]
        if all(
            np.all(new.e_var < old.e_var + slack) for new, old in zip(again, blocks, strict=True)
        ):
            problem, blocks = turned, [resolve_j(turned, states)[0] for states in again]
        else:
            log.info('A root is lost in the natural spinors; going on without them')
            rotation = None
    while cmin > 12 * ladder[0] and roots.undecided(blocks, requests):
        cmin /= 4
        blocks = _refine(problem, blocks, requests, cmin)
    return problem, Progress(rotation, warm_start(blocks).working if cmin else tuple(blocks))


def _follow(problem: Problem, states: BlockStates, earlier: Sequence[BlockStates]) -> BlockStates:
    """Append this rung to the history of the earlier root that each root overlaps most."""
    histories: list[tuple] = [()] * len(states.roots)
    for old in earlier:
        if old.block == states.block:
            before = transfer(problem.team, old.vectors, old.space, states.space).T
            weights = np.abs(states.vectors.conj() @ before) ** 2 + (
                states.sectors[:, None] == old.sectors
            )
            if problem.nelec % 2 and problem.mirrored(states.block):
                partners = time_reverse(problem.workers, Expansion(states.space, states.vectors))
                weights += np.abs(partners.vectors.conj() @ before) ** 2
            order = scipy.optimize.linear_sum_assignment(weights, maximize=True)[1]
            histories = [old.roots[k].history for k in order]
    followed = (
        replace(root, history=(*history, (root.e_var, root.e_pt2, root.pt2_error)))
        for root, history in zip(states.roots, histories, strict=True)
    )
    return replace(states, roots=tuple(followed))


def _warn(problem: Problem, states: BlockStates, mixed: bool) -> BlockStates:
    log, block = problem.log, tuple(states.block)
    if not states.converged:
        log.warn('block %s did not converge at cmin=%g; raise max_cycle', block, states.cmin)
    if mixed:
        log.warn(
            'a root of block %s has no sharp J at cmin=%g; lower cmin or raise nroots',
            block,
            states.cmin,
        )
    amplitude = max(root.amplitude for root in states.roots)
    if amplitude > INTRUDER:
        log.warn(
            'an intruder state outside the space of block %s has the first-order coefficient %.2g '
            'at cmin=%g, so PT2 is unreliable; lower cmin', block, amplitude, states.cmin,
        )  # fmt: skip
    return replace(states, converged=states.converged and amplitude <= INTRUDER)


def _rung(
    problem: Problem,
    progress: Progress,
    requests: Sequence[Request],
    cmin: float,
    save: Callable[[Progress], None],
) -> Progress:
    settings = problem.settings

    def update(states: BlockStates, through: int = 0, table: np.ndarray | None = None) -> None:
        nonlocal progress
        working = list(progress.working)
        working[progress.corrected] = states
        progress = replace(
            progress,
            working=tuple(working),
            corrected=progress.corrected + through,
            pt2_table=table,
        )
        if progress.corrected < len(working):
            save(progress)

    while progress.corrected < len(progress.working):
        states, mixed = progress.working[progress.corrected], False
        if not (states.settled and states.cmin == cmin):
            states, mixed = resolve_j(problem, select(problem, states, cmin, after_step=update))
            update(states)
        if settings.with_pt2:
            states = pt2.correct(
                problem, states, settings.pt2_threshold, settings.pt2_error, progress.pt2_table,
                lambda table: update(progress.working[progress.corrected], table=table),
            )  # fmt: skip
        update(_follow(problem, _warn(problem, states, mixed), progress.finished), through=1)
    working = progress.working
    if settings.with_pt2:  # a root dropped from a block would change the space of the others
        kept = roots.contenders(working, requests)
        working = tuple(states for states, chosen in zip(working, kept, strict=True) if len(chosen))
    converged = progress.converged and all(states.converged for states in working)
    return Progress(
        progress.rotation, working, (*progress.rungs, cmin), working, converged=converged
    )


def warm_start(blocks: Sequence[BlockStates]) -> Progress:
    """Go on from the roots of a nearby Hamiltonian, with no new search."""
    return Progress(None, tuple(replace(states, settled=False) for states in blocks))


def climb(
    problem: Problem,
    requests: Sequence[Request],
    progress: Progress | None = None,
    save: Callable[[Progress], None] = lambda progress: None,
) -> Progress:
    """Solve for the requests at each cmin, from the start or from earlier progress."""
    with problem.workers.working():
        todo = [c for c in problem.settings.cmin if not progress or c not in progress.rungs]
        if progress is None:
            problem, progress = _prepare(problem, requests)
        elif progress.rotation is not None and todo:
            problem = _turned(problem, progress.rotation)
        for cmin in todo:
            problem.log.info('cmin = %g', cmin)
            progress = _rung(problem, progress, requests, cmin, save)
            save(progress)
    return progress
