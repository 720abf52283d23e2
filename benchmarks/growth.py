"""Time and memory against the number of determinants and of threads.

The case is the ground state of N2 in cc-pVDZ with X2C: 10 electrons in 52 spinors.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor

from measuring import header, in_fresh_process, peak_megabytes, row

from pyscf import gto, icipt2_4c, lib
from pyscf.icipt2_4c.lib.native import kernel

CMIN = {'1e4': 1.8e-4, '1e5': 2.5e-5, '1e6': 1.6e-6, '1e7': 6e-8}


def solver(size, max_memory):
    mol = gto.M(atom='N 0 0 0; N 0 0 1.098', basis='cc-pvdz', verbose=0, max_memory=max_memory)
    return icipt2_4c.KRX2C(mol).run().ICIPT2_4C(ncore=4).set(wfnsym='0g+', cmin=CMIN[size])


def run(size, threads, max_memory, pt2_error):
    """The seconds, and the other cells of a row."""
    ci = solver(size, max_memory)
    lib.num_threads(threads)
    start, before = time.perf_counter(), kernel.clocks()
    ci.run(pt2_error=pt2_error)
    seconds, counts = time.perf_counter() - start, ci._counts
    shared, longest = (now - then for now, then in zip(kernel.clocks(), before, strict=True))
    cells = [ci.ndet, threads]
    cells += [f'{ci.timings[stage]:.2f}' for stage in ('selection', 'diagonalization', 'pt2')]
    for stage, count in (('diagonalization', 'elements applied'), ('pt2', 'pt2 terms')):
        each = 1e9 * threads * ci.timings[stage] / counts[count]
        cells += [f'{counts[count]:.1e}', f'{each:.1f}']
    cells += [f'{1 - shared / seconds:.2%}', f'{longest / seconds:.2%}']
    cells += [f'{peak_megabytes():.0f} of {max_memory:.0f}']
    return seconds, [*cells, f'{ci.e_tot:.11f} +- {ci.e_pt2_err:.0e}']


def side_by_side(size, copies, *settings):
    """The seconds for each of several one-thread runs at once: what the machine itself allows."""
    with ThreadPoolExecutor(copies) as pool:
        runs = pool.map(lambda _: in_fresh_process(run, size, 1, *settings), range(copies))
        seconds, cells = max(runs)
    return seconds / copies, [cells[0], f'{copies} copies of 1', *cells[2:]]


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add('--sizes', nargs='+', choices=CMIN, default=list(CMIN))
    add('--threads', nargs='+', type=int, default=[lib.num_threads()])
    add('--max-memory', type=float, default=16000, help='MB')
    add('--pt2-error', type=float, default=0, help='sample PT2 to this standard error')
    add('--repeat', type=int, default=1, help='the quickest of so many runs, taken in turns')
    add('--copies', type=int, nargs='+', default=[], help='also run so many at once, a thread each')
    options = parser.parse_args()
    header(
        'seconds', 'gain', 'determinants', 'threads', 'selection', 'diagonalization', 'PT2',
        'elements', 'CPU ns each', 'terms', 'CPU ns each', 'serial', 'longest tasks', 'peak MB',
        'e_tot',
    )  # fmt: skip
    for size in options.sizes:
        settings = options.max_memory, options.pt2_error
        rounds = [
            [in_fresh_process(run, size, threads, *settings) for threads in options.threads]
            + [side_by_side(size, copies, *settings) for copies in options.copies]
            for _ in range(options.repeat)
        ]
        quickest = [min(runs) for runs in zip(*rounds, strict=True)]
        for seconds, cells in quickest:
            row(f'{seconds:.2f}', f'{quickest[0][0] / seconds:.2f}', *cells)
