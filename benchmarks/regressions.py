"""Seconds to a fixed accuracy beside another release; it fails if a case has become much slower.

    python benchmarks/regressions.py --beside FOLDER

A change of a threshold can leave each cmin as quick as before, and yet call for a tighter one. So
each release lowers cmin until its energies are right. The cases are those of peers/ that take
seconds, and the mean field and the integrals are not timed. It takes about two minutes.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import releases
from measuring import header, row, saved
from peers.cases import CASES, WAVENUMBER

from pyscf import gto, icipt2_4c

FOLDER = Path(__file__).resolve().parent / 'results/regressions'
NAMES = 'f', 'hi', 'ash3', 'fbrcl-'
LADDER = 2e-3, 1e-3, 5e-4, 3e-4, 2e-4, 1e-4, 5e-5, 3e-5
SLOWER = 1.7  # beyond the scatter of the times, and about one step of the ladder


def solver(name):
    problem = CASES[name].problem
    mf = icipt2_4c.KRDHF(gto.M(**problem.molecule, verbose=0)).run(with_breit=problem.with_breit)
    return mf.ICIPT2_4C(problem.ncas, problem.nelec, problem.ncore).set(wfnsym=problem.states)


def reference(name):
    return sorted(np.ravel(solver(name).run(cmin=CASES[name].reference).e_extrap).tolist())


def walk(name, truth):
    """The first accurate cmin and its seconds; or None, and those of the last."""
    case, ci = CASES[name], solver(name)

    def seconds(cmin):
        return sum(ci.run(cmin=cmin).timings.values()) - ci.timings['integrals']

    for cmin in LADDER:
        first, errors = seconds(cmin), np.sort(np.ravel(ci.e_tot)) - truth
        splitting = np.abs(errors - errors[0]).max() * WAVENUMBER
        if np.abs(errors).max() <= case.accuracy and splitting <= (case.splitting or np.inf):
            return cmin, min(first, seconds(cmin))
    return None, first


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('cases', nargs='*', default=NAMES)
    releases.add_option(parser)
    options, failed = parser.parse_args(), []
    header('case', 'cmin', 'seconds', *['its cmin', 'its seconds', 'ratio'] * bool(options.beside))
    for name in options.cases:
        truth = saved(FOLDER / f'{name}.json', reference, name)
        cmin, seconds = releases.call(None, walk, name, truth)
        cells, other = [cmin or 'none', f'{seconds:.2f}'], np.inf
        if options.beside:
            its_cmin, other = releases.call(options.beside, walk, name, truth)
            cells += [its_cmin or 'none', f'{other:.2f}', f'{other / seconds:.1f}']
        row(CASES[name].title, *cells)
        failed += [name] * (cmin is None or seconds > SLOWER * other)
    sys.exit(f'Slower, or not accurate: {", ".join(failed)}' if failed else 0)
