"""PySCF's number of threads for loops over NumPy tasks, each with a serial BLAS."""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

import threadpoolctl

from pyscf import lib

Item = TypeVar('Item')
Result = TypeVar('Result')


@functools.cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def serial_blas() -> AbstractContextManager[object]:
    """Keeps idle BLAS threads, which spin, from competing with the tasks and with OpenMP."""
    return _libraries().limit(limits=1, user_api='blas')


def parallel_map(
    task: Callable[[Item], Result], items: Iterable[Item], most: float = math.inf
) -> Iterator[Result]:
    """The results in order, on ``most`` threads at most.

    Few tasks run ahead, which bounds the memory and the wait on Ctrl-C.
    """
    threads = max(1, int(min(lib.num_threads(), most)))
    if threads == 1:
        yield from map(task, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(task, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def parallel_for(
    task: Callable[[Item], None], items: Iterable[Item], most: float = math.inf
) -> None:
    deque(parallel_map(task, items, most), maxlen=0)


def slices(count: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
