"""The whole CI: find the roots, rotate to natural spinors, and go down the ladder of cmin."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.optimize

from ..integrals.rotation import rotate, rotation_megabytes
from ..lib.job import Job
from . import thresholds
from .expansion import shared_weights
from .hamiltonian import CIHamiltonian, table_megabytes
from .perturbation import pt2
from .roots import lost, ranking, search, starts
from .selection.loop import select
from .selection.whole import is_nearly_whole
from .settings import Convergence, Settings
from .spaces.full import FullSpace
from .spaces.space import transfer
from .states import BlockStates, Request

DOUBT = (
    'No determinant leads in these orbitals, and the space is too large to solve outright, so a '
    'lower state may have been missed; use canonical or natural orbitals if these are none, and '
    'raise nroots until the lowest energies stop changing'
)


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
    sure: bool = True  # that the search has missed no lower state


def _roughly(
    hamiltonian: CIHamiltonian, states: BlockStates, cmin: float, convergence: Convergence, job: Job
) -> BlockStates:
    """A rough selection, which is enough for a density."""
    if not states.cmin:
        return states
    states = select(hamiltonian, states, cmin, convergence, job, rough=True)
    return hamiltonian.full.resolve_j(states, job)[0]


def _ranked(hamiltonian: CIHamiltonian, blocks: list[BlockStates], job: Job) -> list[BlockStates]:
    """With a rough PT2 for those that have none, which is enough to rank the roots."""
    return [
        s if s.roots[0].e_pt2 else pt2.correct(hamiltonian, s, search.rough_pt2(s.cmin), job)
        for s in blocks
    ]


def _refine(
    hamiltonian: CIHamiltonian,
    blocks: list[BlockStates],
    requests: Sequence[Request],
    cmin: float,
    convergence: Convergence,
    job: Job,
) -> list[BlockStates]:
    """A rough pass at ``cmin``, after which roots that have clearly lost are dropped."""
    undecided = ranking.undecided(blocks, requests)
    blocks = [_roughly(hamiltonian, s, cmin, convergence, job) for s in blocks]
    return ranking.drop_losers(_ranked(hamiltonian, blocks, job), requests) if undecided else blocks


def rotated(hamiltonian: CIHamiltonian, rotation: np.ndarray, job: Job) -> CIHamiltonian:
    with job.stage('integrals'):
        integrals = rotate(hamiltonian.integrals, rotation, job.workers.free_megabytes())
        return hamiltonian.over(integrals, rotation, job.team)


def _in_natural_spinors(
    natural: CIHamiltonian,
    states: BlockStates,
    occupation: np.ndarray,
    convergence: Convergence,
    job: Job,
) -> BlockStates:
    """The same roots, solved again as they were before the rotation."""
    seed = starts.natural_seed(natural.full, states.block, occupation)
    if states.cmin:
        again = starts.restart(natural, states, seed, job)
        return _roughly(natural, again, states.cmin, convergence, job)
    counts = starts.counts_of(states)
    again = search.solve_outright(natural, states.block, seed, counts, convergence, job)
    return natural.full.resolve_j(again, job)[0]


def _has_lost_a_root(
    full: FullSpace,
    old: Sequence[BlockStates],
    new: Sequence[BlockStates],
    rotation: np.ndarray,
    requests: Sequence[Request],
    among: Callable[[Sequence[BlockStates], Request], list[lost.Member]],
    job: Job,
) -> bool:
    """One of those ``among`` the old, which may yet be asked for."""
    if lost.an_energy_has_risen(old, new, requests):
        return True
    cutoffs = [(request, ranking.cutoff(new, request)) for request in requests]
    needed = [m for r, last in cutoffs for m in among(old, r) if ranking.contends(*m, last)]
    return lost.one_has_no_image(full, needed, new, rotation, job.workers)


def _natural_spinors_fit(hamiltonian: CIHamiltonian, job: Job) -> bool:
    """Whether the memory holds a second copy of the integrals; if not, the log says so."""
    needed = rotation_megabytes(hamiltonian.integrals) + table_megabytes(hamiltonian.full.labels)
    free = min(job.workers.gather(job.workers.free_megabytes()))
    if needed > free:
        job.log.note(
            'Natural spinors need another %.0f MB, but max_memory leaves %.0f MB; going on without '
            'them, which takes more determinants', needed, free,
        )  # fmt: skip
    return needed <= free


def _prepare(
    hamiltonian: CIHamiltonian, requests: Sequence[Request], settings: Settings, job: Job
) -> tuple[CIHamiltonian, Progress]:
    """The roots to follow, and the Hamiltonian over the spinors in which they are followed."""
    full, ladder, convergence = hamiltonian.full, settings.cmin, settings.convergence
    largest = max(full.census.sizes[c.block] for request in requests for c in request.channels)
    cmin, rotation = 0.0 if ladder[0] == 0 else thresholds.SURVEY_CMIN, None
    job.log.info('Looking for the lowest states in all blocks')
    plain = hamiltonian.for_search()
    blocks, sure = search.survey(plain, requests, cmin, convergence, job)
    if not sure:
        job.log.warn(DOUBT)
    if all(is_nearly_whole(full, states, ladder[0]) for states in blocks):
        return hamiltonian, replace(warm_start(blocks), sure=sure)
    if cmin and settings.natorb and largest > 1 and _natural_spinors_fit(hamiltonian, job):
        surveyed = blocks
        if not hamiltonian.search_gives_density(blocks, job.workers):
            cmin = float(np.clip(10 * ladder[-1], *thresholds.NATURAL_CMIN))
            blocks = _refine(plain, blocks, requests, cmin, convergence, job)
        with job.stage('selection'):
            occupation, rotation = hamiltonian.natural_spinors(blocks, job.workers)
        job.log.info('Rotating to state-averaged natural spinors')
        natural = rotated(hamiltonian, rotation, job)
        again = [_in_natural_spinors(natural, s, occupation, convergence, job) for s in blocks]
        missing = ranking.undecided(surveyed, requests)
        missing = missing or not lost.variational_energies_agree(surveyed, blocks, again)
        if missing:  # or it may be: PT2 and the overlaps decide
            blocks, again = _ranked(plain, blocks, job), _ranked(natural, again, job)
            missing = _has_lost_a_root(full, blocks, again, rotation, requests, ranking.ranked, job)
        if missing:
            job.log.info('Looking for the lowest states again, in the natural spinors')
            again = search.survey(
                natural.for_search(), requests, thresholds.SURVEY_CMIN, convergence, job
            )[0]
            again = _ranked(natural, _refine(natural, again, requests, cmin, convergence, job), job)
            # This search may rightly have dropped a root that only contended.
            missing = _has_lost_a_root(full, blocks, again, rotation, requests, ranking.lowest, job)
        if missing:
            job.log.info('A root is lost in the natural spinors; going on without them')
            rotation = None
        else:
            hamiltonian, blocks = natural, again
    working = warm_start(blocks).working if cmin else tuple(blocks)
    return hamiltonian, Progress(rotation, working, sure=sure)


def _follow(
    full: FullSpace, states: BlockStates, earlier: Sequence[BlockStates], job: Job
) -> BlockStates:
    """Append this rung to the history of the earlier root that each root overlaps most."""
    histories: list[tuple] = [()] * len(states.roots)
    for old in earlier:
        if old.block == states.block:
            before = transfer(job.team, old.vectors, old.space, states.space)
            weights = shared_weights(job.workers, states, before, full.has_doublets(states.block))
            weights += states.sectors[:, None] == old.sectors
            order = scipy.optimize.linear_sum_assignment(weights, maximize=True)[1]
            histories = [old.roots[k].history for k in order]
    followed = (
        replace(root, history=(*history, (root.e_var, root.e_pt2, root.pt2_error)))
        for root, history in zip(states.roots, histories, strict=True)
    )
    return replace(states, roots=tuple(followed))


def _warn(warn: Callable[..., None], states: BlockStates, mixed: bool) -> BlockStates:
    block = tuple(states.block)
    if not states.converged:
        warn('block %s did not converge at cmin=%g; raise max_cycle', block, states.cmin)
    if mixed:
        warn(
            'a root of block %s has no sharp J at cmin=%g; lower cmin or raise nroots',
            block,
            states.cmin,
        )
    amplitude = max(root.amplitude for root in states.roots)
    if amplitude > thresholds.INTRUDER:
        warn(
            'an intruder state outside the space of block %s has the first-order coefficient %.2g '
            'at cmin=%g, so PT2 is unreliable; lower cmin', block, amplitude, states.cmin,
        )  # fmt: skip
    return replace(states, converged=states.converged and amplitude <= thresholds.INTRUDER)


def _rung(
    hamiltonian: CIHamiltonian,
    progress: Progress,
    requests: Sequence[Request],
    cmin: float,
    settings: Settings,
    job: Job,
    save: Callable[[Progress], None],
) -> Progress:
    full = hamiltonian.full
    begun = progress.working[: progress.corrected + (progress.pt2_table is not None)]
    if any(states.cmin != cmin for states in begun):  # a checkpoint on its way to another rung
        working = warm_start(progress.working).working
        progress = replace(progress, working=working, corrected=0, pt2_table=None)

    def update(number: int, states: BlockStates, **changes: Any) -> None:
        nonlocal progress
        working = (*progress.working[:number], states, *progress.working[number + 1 :])
        progress = replace(progress, working=working, **changes)
        if progress.corrected < len(working):
            save(progress)

    def after_part(table: np.ndarray) -> None:
        update(progress.corrected, progress.working[progress.corrected], pt2_table=table)

    mixed: dict[int, bool] = {}
    todo = [k for k, s in enumerate(progress.working) if not (s.settled and s.cmin == cmin)]
    for number in todo:
        states, after_step = progress.working[number], functools.partial(update, number)
        states = select(hamiltonian, states, cmin, settings.convergence, job, False, after_step)
        states, mixed[number] = full.resolve_j(states, job)
        if number == todo[-1]:
            blocks = (*progress.working[:number], states, *progress.working[number + 1 :])
            blocks = hamiltonian.with_shared_configurations(blocks, settings.convergence, job)
            progress, states = replace(progress, working=blocks), blocks[number]
        update(number, states)
    while (number := progress.corrected) < len(progress.working):
        states = progress.working[number]
        if settings.with_pt2:
            table = progress.pt2_table
            states = pt2.correct(hamiltonian, states, settings.pt2, job, table, after_part)
        warn = job.log.info if settings.target_error else job.log.warn
        states = _follow(
            full, _warn(warn, states, mixed.get(number, False)), progress.finished, job
        )
        update(number, states, corrected=number + 1, pt2_table=None)
    working = progress.working
    if settings.with_pt2:  # a root dropped from a block would change the space of the others
        kept = ranking.contenders(working, requests)
        working = tuple(states for states, chosen in zip(working, kept, strict=True) if len(chosen))
    # A ladder that finds its own end begins too loose on purpose, so only its last rung counts.
    converged = (progress.converged or bool(settings.target_error)) and all(
        states.converged for states in working
    )
    rungs = (*progress.rungs, cmin)
    return Progress(
        progress.rotation, working, rungs, working, converged=converged, sure=progress.sure
    )


def warm_start(blocks: Sequence[BlockStates]) -> Progress:
    """Go on from the roots of a nearby Hamiltonian, with no new search."""
    return Progress(None, tuple(replace(states, settled=False) for states in blocks))


def solve_ladder(
    hamiltonian: CIHamiltonian,
    requests: Sequence[Request],
    settings: Settings,
    job: Job,
    progress: Progress | None = None,
    save: Callable[[Progress], None] = lambda progress: None,
    next_rung: Callable[[Progress], float | None] = lambda progress: None,
) -> Progress:
    """Solve for the requests at each cmin, from the start or from earlier progress.

    After those of the settings, ``next_rung`` may name further ones.
    """
    with job.workers.working():
        todo = [c for c in settings.cmin if not progress or c not in progress.rungs]
        if progress is None:
            hamiltonian, progress = _prepare(hamiltonian, requests, settings, job)
        elif progress.rotation is not None and todo:
            hamiltonian = rotated(hamiltonian, progress.rotation, job)
        while todo:
            job.log.info('cmin = %g', cmin := todo.pop(0))
            try:
                progress = _rung(hamiltonian, progress, requests, cmin, settings, job, save)
            except MemoryError:
                # A shorter step to a target may fit. One of several ranks cannot turn back alone.
                shorter = progress.rungs[-1] / 2 if progress.rungs else 0.0
                if not settings.target_error or job.workers.ranks > 1 or cmin >= shorter:
                    raise
                todo = [shorter]
                continue
            save(progress)
            if not todo and (further := next_rung(progress)):
                todo.append(further)
    return progress
