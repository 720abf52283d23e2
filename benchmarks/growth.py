"""Time and memory against the number of determinants, threads, and the balance of MPI ranks.

The case is the ground state of N2 in cc-pVDZ with X2C: 10 electrons in 52 spinors.
"""

import argparse
import time

import numpy as np
from measuring import header, in_fresh_process, peak_megabytes, row

from pyscf import gto, icipt2_4c, lib
from pyscf.icipt2_4c.ci import pt2
from pyscf.icipt2_4c.native import kernel

CMIN = {'1e4': 1.8e-4, '1e5': 2.5e-5, '1e6': 1.6e-6, '1e7': 6e-8}


def solver(max_memory):
    mol = gto.M(atom='N 0 0 0; N 0 0 1.098', basis='cc-pvdz', verbose=0, max_memory=max_memory)
    return icipt2_4c.KRX2C(mol).run().ICIPT2_4C(ncore=4).set(wfnsym='0g+')


def run(size, threads, max_memory):
    ci = solver(max_memory)
    lib.num_threads(threads)
    start, parallel = time.perf_counter(), kernel.parallel_seconds()
    ci.run(cmin=CMIN[size])
    seconds, counts = time.perf_counter() - start, ci._counts
    serial = 1 - (kernel.parallel_seconds() - parallel) / seconds
    row(
        ci.ndet, threads, f'{seconds:.1f}',
        *(f'{ci.timings[s]:.1f}' for s in ('selection', 'diagonalization', 'pt2')),
        f'{1e9 * threads * ci.timings["diagonalization"] / counts["elements applied"]:.1f}',
        f'{1e9 * threads * ci.timings["pt2"] / counts["pt2 terms"]:.1f}', f'{100 * serial:.1f}%',
        f'{peak_megabytes():.0f} of {max_memory:.0f}', f'{ci.e_tot:.11f}',
    )  # fmt: skip


def balance(size, ranks, max_memory):
    """The largest share of any rank over the mean, from the shares that the ranks would get."""
    seen, correct = {}, pt2.correct

    def keep(problem, states, *args):
        seen.update(problem=problem, states=states)
        return correct(problem, states, *args)

    pt2.correct = keep
    ci = solver(max_memory).run(cmin=CMIN[size])
    problem, states = seen['problem'], seen['states']
    teams = [kernel.Team(lib.num_threads(), rank, ranks) for rank in range(ranks)]
    couplings = [
        kernel.MatrixReal(team, problem.native, states.space, True, 4e8).couplings for team in teams
    ]
    total = pt2._Sum(problem, states, None, False, None, print)
    terms = total.native.run(problem.team, np.arange(len(total.work)))[2]
    terms = np.bincount(pt2.owners(total.work, ranks), terms)
    header(
        'determinants', 'ranks', 'matrix: most / mean', 'PT2: most / mean', 'products', 'MB each'
    )
    loads = (f'{np.max(load) / np.mean(load):.2f}' for load in (couplings, terms))
    row(ci.ndet, ranks, *loads, ci._counts['products'], f'{states.vectors.nbytes / 1e6:.1f}')


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--sizes', nargs='*', choices=CMIN, default=list(CMIN))
    parser.add_argument('--threads', nargs='+', type=int, default=[lib.num_threads()])
    parser.add_argument('--max-memory', type=float, default=16000, help='MB')
    parser.add_argument('--ranks', type=int, help='also find the balance of so many ranks')
    options = parser.parse_args()
    header(
        'determinants',
        'threads',
        'seconds',
        'selection',
        'diagonalization',
        'PT2',
        'CPU ns an element',
        'CPU ns a term',
        'serial share',
        'peak MB',
        'e_tot',
    )
    for size in options.sizes:
        for threads in options.threads:
            in_fresh_process(run, size, threads, options.max_memory)
    if options.ranks:
        balance('1e6', options.ranks, options.max_memory)
