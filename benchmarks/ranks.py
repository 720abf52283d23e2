"""A projection for many MPI ranks, from one process that plays each of them in turn.

Every call that ranks divide is timed whole, and again as each rank's share, with the work that a
rank repeats inside it. All else is repeated on every rank. The case is that of growth.py.
"""

import argparse
import collections
import math
import time

import numpy as np
from growth import CMIN, solver
from measuring import header, row

from pyscf.icipt2_4c.ci import pt2_sum, space
from pyscf.icipt2_4c.lib.native import kernel
from pyscf.icipt2_4c.lib.workers import Workers

BANDWIDTH, LATENCY = 1e10, 2e-6  # assumed: bytes a second, and seconds


class Replay:
    """Stands in for the kernel's divided calls, and keeps their times, loads and messages."""

    def __init__(self, ranks):
        self.ranks = ranks
        self.whole = collections.Counter()
        self.shares = collections.defaultdict(lambda: np.zeros(ranks))
        self.loads = collections.defaultdict(lambda: np.zeros(ranks))
        self.messages = []
        self.shared_matrices = {}

    def play(self, stage, team, whole, share):
        """The results of ``whole()``, and of ``share(team)`` for each rank."""
        start = time.perf_counter()
        result, results = whole(), []
        self.whole[stage] += time.perf_counter() - start
        for rank in range(self.ranks):
            start = time.perf_counter()
            results.append(share(kernel.Team(team.threads, rank, self.ranks)))
            self.shares[stage][rank] += time.perf_counter() - start
        return result, results

    def install(self):
        select, run = kernel.HamiltonianReal.select, kernel.PerturbationReal.run
        build, apply = kernel.MatrixReal, kernel.MatrixReal.apply

        def selecting(native, team, *rest):
            found = self.play(
                'selection', team, lambda: select(native, team, *rest),
                lambda rank: space.union(rank, select(native, rank, *rest)),
            )[1]  # fmt: skip
            self.messages.append(sum(share.nbytes for share in found))
            return np.concatenate(found)

        def building(team, *rest):
            matrix, shares = self.play(
                'matrix', team, lambda: build(team, *rest), lambda rank: build(rank, *rest)
            )
            self.shared_matrices = {id(matrix): shares}
            self.loads['matrix'] = np.array([share.bytes for share in shares])
            return matrix

        def applying(matrix, team, *rest):
            shares = self.shared_matrices[id(matrix)]
            before = np.array([share.applied for share in shares])
            products = self.play(
                'products', team, lambda: apply(matrix, team, *rest),
                lambda rank: len(apply(shares[rank.rank], rank, *rest)),
            )[0]  # fmt: skip
            self.loads['products'] += [share.applied for share in shares] - before
            return products

        def running(native, team, parts, own_class):
            owners = pt2_sum.owners(native.work()[parts], self.ranks)
            outcome, shares = self.play(
                'PT2', team, lambda: run(native, team, parts, own_class),
                lambda rank: run(native, rank, parts[owners == rank.rank], own_class),
            )  # fmt: skip
            self.loads['PT2'] += [terms.sum() for _, _, terms in shares]
            return outcome

        kernel.HamiltonianReal.select, kernel.PerturbationReal.run = selecting, running
        kernel.MatrixReal.apply, kernel.MatrixReal = applying, building
        Workers.sum = lambda workers, array: self.messages.append(array.nbytes) or array


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--size', choices=CMIN, default='1e6')
    parser.add_argument('--ranks', type=int, default=64)
    options = parser.parse_args()
    ci, replay = solver(options.size, 16000), Replay(options.ranks)
    replay.install()
    start = time.perf_counter()
    ci.run()
    total = time.perf_counter() - start - sum(shares.sum() for shares in replay.shares.values())
    repeated = total - replay.whole.total()
    network = sum(
        2 * size / BANDWIDTH + 2 * LATENCY * math.log2(options.ranks) for size in replay.messages
    )
    header('stage', 'one rank, s', f'slowest of {options.ranks}, s', 'largest load over the mean')
    for stage, seconds in replay.whole.items():
        loads = replay.loads.get(stage, replay.shares[stage])  # counts, or else times
        slowest = replay.shares[stage].max()
        row(stage, f'{seconds:.2f}', f'{slowest:.3f}', f'{loads.max() / loads.mean():.2f}')
    row('repeated', f'{repeated:.2f}', f'{repeated:.3f}', '')
    largest = max(replay.messages) / 1e6
    row(f'{len(replay.messages)} messages of up to {largest:.1f} MB', 0, f'{network:.3f}', '')
    projected = repeated + network + sum(shares.max() for shares in replay.shares.values())
    row(f'all, {ci.ndet} determinants', f'{total:.2f}', f'{projected:.3f}', '')
