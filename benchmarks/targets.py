"""Seconds to a ``target_error`` beside another release, and whether the error bars hold.

    python benchmarks/targets.py --beside FOLDER

No constant was chosen on these cases. The truth is a ladder of cmin that ends at a third
of ours. The mean field is not timed.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import releases
from measuring import header, row, saved
from pyscf.data.nist import HARTREE2WAVENUMBER

from pyscf import gto, icipt2_4c

FOLDER = Path(__file__).resolve().parent / 'results/targets'


class Case(NamedTuple):
    atoms: str
    charge: int
    basis: str
    open_shells: dict | list
    ncore: int
    nroots: int
    target: float  # cm^-1: of the excitations, or for one level of its energy


_METHYL = 'C 0 0 0; H 0 1.08 0; H 0.93531 -0.54 0; H -0.93531 -0.54 0'
CASES = {
    'S, 3P': Case('S', 0, 'aug-cc-pvtz', {'3p': 4}, 10, 9, 0.5),
    'Ar': Case('Ar', 0, 'cc-pvtz', {}, 10, 1, 3),
    'Cr2+, 5D': Case('Cr', 2, 'cc-pvdz', {'3d': 4}, 12, 25, 1.5),
    'Cu2+, 2D': Case('Cu', 2, 'cc-pvdz', {'3d': 9}, 18, 10, 1),
    'NO, 2Pi': Case('N 0 0 0; O 0 0 1.15', 0, 'cc-pvdz', [(1, 4)], 4, 4, 1),
    'CH3': Case(_METHYL, 0, 'cc-pvdz', [(1, 2)], 2, 2, 2),
}


def solve(name, settings):
    """The seconds, the determinants, the last cmin, and the results with their bars in cm^-1."""
    case = CASES[name]
    mol = gto.M(
        atom=case.atoms,
        charge=case.charge,
        basis=case.basis,
        spin=None,
        verbose=0,
        max_memory=16000,
    )
    mf = icipt2_4c.KRX2C(mol, case.open_shells).run(conv_tol=1e-11)
    start = time.perf_counter()
    ci = mf.ICIPT2_4C(ncore=case.ncore).run(nroots=case.nroots, **settings)
    seconds = time.perf_counter() - start
    results = [(level.excitation, level.error) for level in ci.levels[1:]] or [
        [np.ravel(energy)[0] * HARTREE2WAVENUMBER for energy in (ci.e_extrap, ci.e_extrap_err)]
    ]
    return seconds, int(ci.ndet), ci._solution.cmin[-1], results


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('cases', nargs='*', default=list(CASES))
    releases.add_option(parser)
    options, ratios = parser.parse_args(), []
    columns = ['seconds', 'determinants', 'largest bar', 'largest error', 'in bars']
    other = ['its seconds', 'its largest error', 'ratio'] * bool(options.beside)
    header('case', 'target', "the truth's bar", *columns, *other)
    for name in options.cases:
        target = {'target_error': CASES[name].target}
        trees = [None, options.beside] if options.beside else [None]
        runs = [releases.call(tree, solve, name, target) for tree in trees]
        last = runs[0][2] / 3
        tight = {'cmin': [4 * last, 2 * last, last]}
        path = FOLDER / f'{name.split(",")[0]}.json'
        truth, truth_bars = np.transpose(saved(path, releases.call, None, solve, name, tight)[3])
        values, bars = np.transpose(runs[0][3])
        errors = np.abs(values - truth)
        sizes = truth_bars.max(), bars.max(), errors.max(), np.max(errors / bars)
        cells = [f'{size:.2g}' for size in sizes]
        cells[1:1] = f'{runs[0][0]:.1f}', runs[0][1]
        for seconds, *_, results in runs[1:]:
            ratios.append(seconds / runs[0][0])
            error = np.abs(np.transpose(results)[0] - truth).max()
            cells += [f'{seconds:.1f}', f'{error:.2g}', f'{ratios[-1]:.1f}']
        row(name, CASES[name].target, *cells)
    if ratios:
        print(f'\nGeometric mean: {np.exp(np.mean(np.log(ratios))):.1f}')
