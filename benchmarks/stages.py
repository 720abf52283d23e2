"""Time by stage, the cost of a PT2 term and a matrix element, and peak memory, for F and Br.

Each row is the quickest of three runs.
"""

import time

import numpy as np
from measuring import header, in_fresh_process, peak_megabytes, row

from pyscf import gto, icipt2_4c, lib

CASES = {
    'F': ('unc-cc-pvtz', True, 0, 9, 5e-5),
    'Br': ('unc-cc-pvdz-dk', False, 28, 7, 2e-5),
}


def run(atom, threads):
    basis, breit, ncore, nelecas, cmin = CASES[atom]
    lib.num_threads(threads)
    mol = gto.M(atom=atom, charge=-1, basis=basis, nucmod='G', verbose=0)
    ci = icipt2_4c.KRDHF(mol).run(with_breit=breit).ICIPT2_4C(ncore=ncore, nelecas=nelecas)
    ci.run(nroots=6, cmin=cmin)
    counts, seconds = ci._counts, ci.timings
    return sum(seconds.values()), (
        atom, f'{cmin:g}', threads, ci.ndet, f'{ci.levels[1].excitation:.1f}',
        *(f'{t:.2f}' for t in seconds.values()), f'{counts["pt2 terms"] / seconds["pt2"]:.1e}',
        f'{1e9 * threads * seconds["pt2"] / counts["pt2 terms"]:.1f}',
        f'{1e9 * threads * seconds["diagonalization"] / counts["elements applied"]:.1f}',
        f'{peak_megabytes():.0f}',
    )  # fmt: skip


def nanoseconds_each(work, count):
    times = []
    for _ in range(5):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return 1e9 * min(times) / count


def floors():
    """A scatter-add into a table in the cache, and reading doubles from memory, on one core."""
    random = np.random.default_rng(0)
    places, values, table = (
        random.integers(1 << 15, size=1 << 18),
        random.random(1 << 18),
        np.zeros(1 << 15),
    )
    scatter = nanoseconds_each(lambda: np.add.at(table, places, values), len(places))
    long = np.ones(1 << 26)
    read = nanoseconds_each(long.max, len(long))
    print(f'\nFloors: {scatter:.1f} ns a scatter-add, {read:.2f} ns a double read.')


if __name__ == '__main__':
    header(
        'atom', 'cmin', 'threads', 'determinants', 'splitting', 'integrals/s', 'selection/s',
        'diagonalization/s', 'PT2/s', 'terms/s', 'CPU ns a term', 'CPU ns an element', 'peak MB',
    )  # fmt: skip
    for atom in CASES:
        for threads in sorted({1, lib.num_threads()}):
            row(*min(in_fresh_process(run, atom, threads) for _ in range(3))[1])
    floors()
