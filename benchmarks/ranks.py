"""A projection for many MPI ranks, from one process that plays some of them in turn.

A first run does all the work, and stores what each message would carry. A rank then runs for real,
with the stored messages in place of the other ranks. The case is that of growth.py.
"""

import argparse
import contextlib
import functools
import math
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from growth import CMIN, solver
from measuring import header, peak_megabytes, row

from pyscf.icipt2_4c.ci.eigensolver.diagonalize import Matrix
from pyscf.icipt2_4c.ci.eigensolver.rank_ranges import RankRange
from pyscf.icipt2_4c.ci.perturbation import pt2_sum
from pyscf.icipt2_4c.lib.native import kernel
from pyscf.icipt2_4c.lib.parallel.workers import Workers

BANDWIDTH, LATENCY = 1e10, 2e-6  # assumed: bytes a second, and seconds
CALLS = {  # the kernel's main calls, whose seconds on the slowest rank are listed
    'selection': (kernel.HamiltonianReal, 'select'),
    'matrix': (kernel.MatrixReal, '__init__'),
    'products': (kernel.MatrixReal, 'apply'),
    "PT2's tables": (kernel.PerturbationReal, '__init__'),
    "PT2's sums": (pt2_sum.PartSums, 'fill'),
}


class Messages:
    """Stands in for MPI; ``seconds`` is the time spent on its file."""

    def __init__(self, file, storing):
        self.file, self.storing, self.seconds, self.sizes = file, storing, 0.0, []
        file.seek(0)

    def exchange(self, value, passes):
        start, place = time.perf_counter(), self.file.tell()
        if self.storing:
            pickle.dump(value, self.file, protocol=5)
            self.file.flush()
            os.fsync(self.file.fileno())  # or the system would write it during the timed work
        else:
            value = pickle.load(self.file)
        self.sizes.append(passes * (self.file.tell() - place))
        self.seconds += time.perf_counter() - start
        return value


def timed(call, seconds):
    def wrapper(*arguments):
        start, result = time.perf_counter(), call(*arguments)
        seconds.append(time.perf_counter() - start)
        return result

    return wrapper


def replay_exchanges(patch, workers, messages):
    """Messages to single ranks: the rank gets as much as it sends, and then the stored result."""
    product, real = Matrix._product, RankRange.received

    def echo(pieces, span=None):
        messages.sizes.append(sum(piece.nbytes for piece in pieces))
        if pieces[0].ndim > 1:
            return pieces
        return [span.start + places % (span.stop - span.start) for places in pieces]

    def received(share, own):
        found = real(share, own)
        if share.starts(own[:0]) is None:
            return found
        stored = share.of(messages.exchange(None, 0)[0])
        return [np.resize(stored, (max(len(stored), len(own)), own.shape[1]))]

    def replayed_product(matrix, share, space):
        workers.exchange = functools.partial(echo, span=share.span(matrix.space))
        own, workers.exchange = product(matrix, share, space), echo
        if share.starts(space) is None:
            return own
        return lambda rows: (own(rows), messages.exchange(None, 0)[:, share.span(space)])[1]

    def deal(rows, sent, received):
        messages.sizes.append(rows.nbytes)
        return rows

    workers.exchange, workers.deal = echo, deal
    patch(mock.patch.object(RankRange, 'received', received))
    patch(mock.patch.object(Matrix, '_product', replayed_product))


def play(ci, file, ranks, rank=None):
    """One rank, or all the work: its seconds, those by stage, and the messages' bytes."""
    messages, workers = Messages(file, storing=rank is None), Workers(ci.max_memory, alone=True)
    workers.rank, workers.ranks = rank or 0, ranks
    workers.sum = lambda array: messages.exchange(array, 2)
    workers.concatenate = lambda rows: messages.exchange(rows, 1)
    # A number, such as that of the threads, is alike on all ranks; an array holds all their shares.
    workers.gather = lambda own: messages.exchange([own], 1) * (ranks if np.isscalar(own) else 1)
    with contextlib.ExitStack() as patches:
        patch = patches.enter_context
        patch(mock.patch.object(type(ci), '_workers', lambda _: workers))
        seconds = {name: [] for name in CALLS}
        for name, (owner, call) in CALLS.items():
            patch(mock.patch.object(owner, call, timed(getattr(owner, call), seconds[name])))
        if rank is None:
            patch(mock.patch.object(RankRange, 'starts', lambda *_: None))
            patch(mock.patch.object(pt2_sum, 'owners', lambda work, _: np.zeros(len(work))))
        else:
            workers.team = kernel.Team(workers.team.threads, rank, ranks)
            replay_exchanges(patch, workers, messages)
        start = time.perf_counter()
        ci.run()
    total = time.perf_counter() - start - messages.seconds
    return total, [sum(each) for each in seconds.values()], messages.sizes


def project(size, ranks, count):
    ci = solver(size, 16000)
    ci.copy().run(cmin=1e-2)  # so that no timed run loads a library
    start = time.perf_counter()
    ci.run()
    whole = time.perf_counter() - start
    with tempfile.TemporaryFile() as file:
        play(ci, file, ranks)
        energy, played = ci.e_tot, []
        for rank in np.linspace(0, ranks - 1, count, dtype=int).tolist():
            played.append(play(ci, file, ranks, rank))
            if abs(ci.e_tot - energy) > 1e-9:
                raise RuntimeError(f'rank {rank} has not followed the stored run')
    slowest, calls, sizes = max(played)
    network = sum(size / BANDWIDTH + 2 * LATENCY * math.log2(ranks) for size in sizes)
    header(
        'determinants', 'one rank, s', f'slowest of {ranks}, s', 'messages, s', 'gain', *CALLS,
        'the rest',
    )  # fmt: skip
    row(
        ci.ndet, f'{whole:.1f}', f'{slowest:.2f}', f'{network:.2f}',
        f'{whole / (slowest + network):.1f}', *(f'{s:.2f}' for s in (*calls, slowest - sum(calls))),
    )  # fmt: skip


def real_rank(size):
    """Under a launcher: the first rank prints a row, with the peak memory of the largest."""
    from mpi4py import MPI

    ci = solver(size, 16000)
    before = peak_megabytes()
    ci.run()
    peaks = MPI.COMM_WORLD.gather(peak_megabytes())
    if peaks:
        row(
            len(peaks),
            ci.ndet,
            f'{ci.e_tot:.10f}',
            f'{max(peaks):.0f}',
            f'{max(peaks) - before:.0f}',
        )


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--size', choices=CMIN, default='1e6')
    parser.add_argument('--ranks', type=int, default=64)
    parser.add_argument('--played', type=int, default=4, help='ranks that are run')
    parser.add_argument('--real', type=int, nargs='+', help='instead, the memory of real ranks')
    parser.add_argument('--launched', action='store_true', help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.launched:
        real_rank(options.size)
    elif options.real:
        header('ranks', 'determinants', 'e_tot', 'peak MB of a rank', 'beyond the mean field')
        launcher = shutil.which('mpirun', path=Path(sys.executable).parent) or 'mpirun'
        for ranks in options.real:
            command = [sys.executable, __file__, '--launched', '--size', options.size]
            subprocess.run([launcher, '-n', str(ranks), *command], check=True)
    else:
        project(options.size, options.ranks, options.played)
