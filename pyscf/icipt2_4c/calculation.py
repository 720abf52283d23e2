"""The stages of a calculation in their order, from an active space to a solution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from .checkpoints.restart import Record
from .ci import ladder
from .ci.active_space import ActiveSpace, SpinorActiveSpace
from .ci.atomic.term_search import names_term, reaching_term
from .ci.hamiltonian import CIHamiltonian, table_megabytes
from .ci.problem import ci_hamiltonian
from .ci.settings import FIRST_RUNGS, Settings
from .ci.spaces.full import FullSpace
from .ci.states import Request
from .ci.without_outer import with_outer_shifts
from .ddci.correction import with_dedicated_exchange
from .integrals.hamiltonian import Hamiltonian
from .lib.job import Job
from .states import solution
from .states.analysis import analyse
from .target import Target, largest_error

Integrals = tuple[Hamiltonian, Hamiltonian | None]
Start = Callable[[CIHamiltonian, list[Request], Settings, Job], ladder.Progress | None]


def build_integrals(active_space: ActiveSpace, job: Job) -> Integrals:
    """On the first rank, in the memory that the kernel's own tables leave."""
    workers = job.workers
    free, tables = workers.free_megabytes(), table_megabytes(active_space.labels)
    if tables > free:
        raise MemoryError(
            f"the kernel's tables for {len(active_space.labels)} spinors need {tables:.0f} MB, "
            f'but max_memory leaves {free:.0f} MB; raise max_memory or lower ncas'
        )
    if isinstance(active_space, SpinorActiveSpace) and active_space.mean_field.system.fitting:
        free = min(workers.gather(free))  # so that all take the same steps
        found = active_space.effective.hamiltonian(free - tables, job.log, workers)
        return workers.from_first(lambda: with_dedicated_exchange(active_space, found, job))
    return workers.from_first(
        lambda: with_dedicated_exchange(
            active_space, active_space.hamiltonian(free - tables, job.log), job
        )
    )


class Calculation:
    """It goes on from what ``record`` holds, and keeps each finished step there."""

    def __init__(
        self,
        record: Record,
        full: FullSpace,
        wanted: Mapping[str, Request],
        settings: Settings,
        job: Job,
    ) -> None:
        self.record, self.wanted, self.settings, self.job = record, wanted, settings, job
        self.active_space, self.full = record.active_space, full

    def _hamiltonian(self, integrals: Hamiltonian) -> CIHamiltonian:
        known = self.active_space, self.full, integrals, self.wanted.values()
        return ci_hamiltonian(*known, self.job.team, to_target=bool(self.settings.target_error))

    def _todo(self, target: Target | None) -> Settings:
        """The settings with the rungs that are known to be wanted."""
        progress = self.record.progress
        if not (target and progress and progress.rungs):
            return self.settings
        further = target(progress)
        return replace(self.settings, cmin=progress.rungs + ((further,) if further else ()))

    def _is_done(self, settings: Settings) -> bool:
        progress, space = self.record.progress, self.active_space
        if not progress or not set(settings.cmin) <= set(progress.rungs):
            return False
        corrected = isinstance(space, SpinorActiveSpace) and space.frozen is not None
        return not corrected or progress.finished[0].roots[0].e_without is not None

    def run(self, integrals: Callable[[], Integrals], start: Start = lambda *_: None) -> None:
        """``start`` may give the roots to follow, in place of the ladder's own search."""
        record, job, space, error = (
            self.record,
            self.job,
            self.active_space,
            self.settings.target_error,
        )
        settings = self._todo(Target(error, self._analyse, job.log) if error else None)
        if self._is_done(settings):
            return
        with job.stage('integrals'):
            total, outer = integrals()
            hamiltonian = self._hamiltonian(total)
        record.e_core = total.e_core
        solved = [
            reaching_term(hamiltonian, space.momenta(), label, request, job)
            if isinstance(space, SpinorActiveSpace) and names_term(label, request)
            else request
            for label, request in self.wanted.items()
        ]
        further = Target(error, self._analyse, job.log) if error else lambda progress: None
        try:
            progress = record.progress or start(hamiltonian, solved, settings, job)
            ladder.solve_ladder(hamiltonian, solved, settings, job, progress, record.save, further)
        except MemoryError as shortage:
            if not (error and record.progress and record.progress.rungs):
                raise
            job.log.warn(
                'Memory ends before target_error is reached: %s. The results are for cmin = %g',
                shortage, record.progress.rungs[-1],
            )  # fmt: skip
        del hamiltonian
        if outer:
            self._solve_without(total.minus(outer))

    def _solve_without(self, integrals: Hamiltonian) -> None:
        progress, job = self.record.progress, self.job
        assert progress
        job.log.info('The same determinants without the outer correction')
        with job.workers.working():
            bare = self._hamiltonian(integrals)
            if progress.rotation is not None:
                bare = ladder.rotated(bare, progress.rotation, job)
            blocks = tuple(
                with_outer_shifts(bare, s, self.settings, job) for s in progress.finished
            )
        self.record.save(
            replace(progress, working=blocks, finished=blocks, corrected=0, pt2_table=None)
        )

    def _analyse(self, progress: ladder.Progress) -> solution.Solution:
        settings = self.settings
        if settings.target_error:  # the line goes through the last rungs, where it is straightest
            settings = replace(settings, cmin=progress.rungs[-len(FIRST_RUNGS) :])
        known = self.active_space, self.full, progress, self.wanted, self.record.e_core
        return analyse(*known, settings, self.job.workers)

    def solution(self) -> solution.Solution | None:
        """From the finished rungs, if one of those asked for is the last."""
        progress, error = self.record.progress, self.settings.target_error
        if not (
            progress and progress.rungs and (error or progress.rungs[-1] in self.settings.cmin)
        ):
            return None
        found = self._analyse(progress)
        return replace(found, converged=False) if error and largest_error(found) > error else found
