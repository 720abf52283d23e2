"""The threads, MPI ranks and memory that a calculation may use."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import time
import traceback
import zlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from pyscf import lib

from ..native import kernel
from .rank_agreement import Meetings
from .threads import num_threads, serial_blas

T = TypeVar('T')

_MESSAGE = 1 << 26  # elements per message; MPI counts are 32-bit
_WORTH_RELEASING = 500  # MB in use, from which freed memory is handed back before each large step
_BRIEF = 0.05  # seconds: dividing a shorter job among the ranks would cost more than it saves


def _abort(world: Any) -> None:
    sys.stderr.flush()
    time.sleep(1)  # the launcher drops what it has not yet passed on, such as the error's cause
    world.Abort(1)


def _launched_several() -> bool:
    """Whether the environment shows a launcher with more than one task."""
    names = ['PMI_SIZE', 'OMPI_COMM_WORLD_SIZE']
    names += ['SLURM_STEP_NUM_TASKS', 'PALS_LOCAL_SIZE'] * ('PMIX_RANK' in os.environ)
    others = os.environ.get('PMIX_RANK', '0') != '0'
    return others or any(os.environ.get(name, '1') != '1' for name in names)


@functools.cache
def _world() -> Any:
    """MPI's world, if a launcher started several ranks and mpi4py is there; else None."""
    launched = _launched_several() or 'PMIX_RANK' in os.environ
    if os.environ.get('ICIPT2_4C_NO_MPI') or not (launched or 'mpi4py.MPI' in sys.modules):
        return None
    try:
        from mpi4py import MPI
    except ImportError as error:
        if not _launched_several():
            return None
        raise ImportError(
            'started by an MPI launcher, but mpi4py is missing; install the "mpi" extra, or set '
            'ICIPT2_4C_NO_MPI=1 to let each process work alone'
        ) from error
    return _communicator(MPI.COMM_WORLD)


@functools.cache
def _abort_on_uncaught_errors() -> None:
    """A rank that dies alone would wait in MPI_Finalize for ever."""
    from mpi4py import MPI

    report = sys.excepthook

    def report_and_abort(*details: Any) -> None:
        report(*details)
        _abort(MPI.COMM_WORLD)

    sys.excepthook = report_and_abort


def _communicator(comm: Any) -> Any:
    """A communicator, or None if it has one rank."""
    if not all(hasattr(comm, name) for name in ('Get_size', 'Ibarrier')):
        raise TypeError(
            f'comm={comm!r} is no communicator of mpi4py; use one, or None for all ranks'
        )
    if comm.size == 1:
        return None
    _abort_on_uncaught_errors()
    return comm


class Workers:
    """Every rank holds the finished spaces and roots, and takes a share of the work on them.

    The ranks are those of ``comm``, by default all that were launched.
    """

    def __init__(
        self, max_memory: float = lib.param.MAX_MEMORY, alone: bool = False, comm: Any = None
    ) -> None:
        self.max_memory = max_memory
        self._world = None if alone else _world() if comm is None else _communicator(comm)
        self.rank: int = self._world.rank if self._world else 0
        self.ranks: int = self._world.size if self._world else 1
        self.team = kernel.Team(num_threads(), self.rank, self.ranks)
        self._meetings: Meetings | None = None

    def __reduce__(self) -> tuple:
        """A copy may live in another process, so it works alone."""
        return Workers, (self.max_memory, True)

    def apart(self) -> Workers:
        """Workers for each rank alone, which ``joined`` can unite again. All ranks call this."""
        workers = Workers(self.max_memory, alone=True)
        workers._meetings = Meetings.of(self._world) if self._world else self._meetings
        return workers

    def joined(self, seconds: float, *job: np.ndarray) -> Workers:
        """Workers that span all ranks if each made this call with the same arrays, else these.

        A rank waits for the others no longer than the ``seconds`` that the job would take it.
        """
        if self._meetings is None or seconds < _BRIEF:
            return self
        number = 0
        for array in job:
            number = zlib.crc32(np.ascontiguousarray(array).data, number)
        agreed = self._meetings.agree(number, seconds)
        return Workers(self.max_memory, comm=self._meetings.ranks) if agreed else self

    def free_megabytes(self) -> float:
        """The MB that max_memory leaves; at least a tenth of it, so that small steps go on."""
        if lib.current_memory()[0] > min(0.4 * self.max_memory, _WORTH_RELEASING):
            kernel.release_memory()
        return max(self.max_memory - lib.current_memory()[0], 0.1 * self.max_memory)

    def free_bytes(self) -> float:
        return 1e6 * self.free_megabytes()

    def sum(self, array: np.ndarray) -> np.ndarray:
        """Add a contiguous array over the ranks, in place, with the same bits on each."""
        if self._world:
            from mpi4py import MPI

            flat = array.reshape(-1)
            for start in range(0, flat.size, _MESSAGE):
                piece = flat[start : start + _MESSAGE]
                self._world.Reduce(*((piece, None) if self.rank else (MPI.IN_PLACE, piece)))
                self._world.Bcast(piece)
        return array

    def concatenate(self, rows: np.ndarray) -> np.ndarray:
        """Each rank's piece of some rows, joined in the order of the ranks."""
        if not self._world:
            return rows
        lengths = self._world.allgather(rows.shape[1])
        whole = np.empty((len(rows), sum(lengths)), rows.dtype)
        for piece, row in zip(rows, whole, strict=True):
            self._world.Allgatherv(np.ascontiguousarray(piece), (row, lengths))
        return whole

    def gather(self, value: T) -> list[T]:
        """Each rank's value."""
        if not self._world:
            return [value]
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self._world).allgather(value)

    def exchange(self, values: list[T]) -> list[T]:
        """Send each rank its own of the ``values``, and return what each has sent here."""
        if not self._world:
            return values
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self._world).alltoall(values)

    def deal(self, rows: np.ndarray, sent: list[int], received: list[int]) -> np.ndarray:
        """Send each rank in turn so many columns of some rows, and join those that they send."""
        if not self._world:
            return rows
        joined = np.empty((len(rows), sum(received)), rows.dtype)
        for own, row in zip(rows, joined, strict=True):
            self._world.Alltoallv((own, sent), (row, received))
        return joined

    def require_same(self, difference: str | None) -> None:
        """Raise on all ranks if the problem of one has a ``difference`` from the first's."""
        for rank, what in enumerate(self.gather(difference)):
            if what:
                raise ValueError(
                    f'the MPI ranks share one calculation, but the {what} of rank {rank} differs '
                    'from that of rank 0; for a calculation on each, pass comm=MPI.COMM_SELF'
                )

    def from_first(self, compute: Callable[[], T]) -> T:
        """Compute on the first rank, and give all of them the result or the exception."""
        if not self._world:
            return compute()
        from mpi4py.util import pkl5

        outcome: Any = None
        if self.rank == 0:
            try:
                outcome = compute()
            except Exception as error:
                outcome = error
        outcome = pkl5.Intracomm(self._world).bcast(outcome)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Keep BLAS's spinning threads off the kernel's cores, and end all ranks if one fails."""
        try:
            with serial_blas():
                yield
        except BaseException:
            if self._world:
                traceback.print_exc()
                _abort(self._world)
            raise
