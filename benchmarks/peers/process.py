"""Runs a program under a time cap and follows its memory. Needs Linux's /proc."""

from __future__ import annotations

import contextlib
import os
import re
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

_INTERVAL = 0.05  # seconds between looks
_SETUP_CAP = 900  # seconds for reading the integrals


@dataclass(frozen=True)
class Finished:
    output: str
    megabytes: float
    capped: bool
    failure: str | None


def run(
    command: list[str], log: Path, ready: str, cap: float, max_memory: float, threads: int
) -> Finished:
    """Run in the folder of ``log``. The cap's clock starts once the output holds ``ready``."""
    variables = ['OMP_NUM_THREADS', 'OPENBLAS_NUM_THREADS', 'MKL_NUM_THREADS', 'PYCI_NUM_THREADS']
    environment = os.environ | dict.fromkeys(variables, str(threads))
    with log.open('w') as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            cwd=log.parent,
            env=environment,
        )
    deadline, started, peak, failure = time.monotonic() + _SETUP_CAP, False, 0.0, None
    segments: set[str] = set()
    try:
        while process.poll() is None and time.monotonic() < deadline and peak <= max_memory:
            if not started and ready in log.read_text(errors='replace'):
                deadline, started = time.monotonic() + cap, True
            family = _family(process.pid)
            peak = max(peak, _megabytes(family))
            segments |= _shared_segments(family)
            time.sleep(_INTERVAL)
    finally:
        running = process.poll() is None
        if running:
            for pid in reversed(_family(process.pid)):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            process.wait()
        for segment in segments:  # Dice leaves gigabytes of them behind when it is stopped
            Path(segment).unlink(missing_ok=True)
    if running and peak > max_memory:
        failure = f'over {max_memory:.0f} MB'
    elif not started and running:
        failure = 'never began'
    elif process.returncode and not running:
        failure = f'exit status {process.returncode}'
    return Finished(log.read_text(errors='replace'), peak, running and not failure, failure)


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:  # the process has just ended
        return ''


def _family(pid: int) -> list[int]:
    """A process and all its descendants."""
    try:
        lists = list(Path(f'/proc/{pid}/task').glob('*/children'))
    except OSError:
        lists = []
    children = [int(child) for path in lists for child in _read(path).split()]
    return [pid, *(member for child in children for member in _family(child))]


def _megabytes(family: list[int]) -> float:
    """Resident memory with shared segments counted once, or the peak of one process if larger."""
    sizes = [
        {name: int(kb) for name, kb in re.findall(r'(\w+):\s+(\d+) kB', status)}
        for status in (_read(Path(f'/proc/{pid}/status')) for pid in family)
    ]
    private = sum(size.get('RssAnon', 0) for size in sizes)
    shared = max(size.get('RssShmem', 0) + size.get('RssFile', 0) for size in sizes)
    return max(private + shared, *(size.get('VmHWM', 0) for size in sizes)) * 1024 / 1e6


def _shared_segments(family: list[int]) -> set[str]:
    """The files of shared memory that Dice's ranks among these processes hold open."""
    names = set()
    for pid in family:
        with contextlib.suppress(OSError):
            names |= {os.readlink(link) for link in Path(f'/proc/{pid}/fd').iterdir()}
    return {name for name in names if name.startswith('/dev/shm/SHCI')}
