"""Large problems whose total energy is brought to 0.1 mEh in 20 GB.

    python benchmarks/largest.py [CASE ...]

The time includes the mean field and the integrals. The largest bases need basis_set_exchange.
"""

import argparse
import math
import time

import numpy as np
from measuring import header, in_fresh_process, peak_megabytes, row
from pyscf.data.nist import HARTREE2WAVENUMBER

from pyscf import gto, icipt2_4c

ACCURACY = 1e-4  # Hartree
SETTINGS = dict(nucmod='G', max_memory=20000, verbose=0)


def fluorine(basis):
    """All electrons and spinors of the uncontracted basis, with Dirac-Coulomb-Breit."""
    mol = gto.M(atom='F', spin=1, basis={'F': gto.uncontract(gto.load(basis, 'F'))}, **SETTINGS)
    mf = icipt2_4c.KRDHF(mol, {'2p': 5}).run(with_breit=True)
    return mf.ICIPT2_4C(ncore=0).set(nlevels=1)


def nitrogen(basis):
    """With X2C; all electrons in a core-valence basis, and else the valence ones."""
    mol = gto.M(atom='N 0 0 0; N 0 0 1.098', basis=basis, **SETTINGS)
    return icipt2_4c.KRX2C(mol).run().ICIPT2_4C(ncore=0 if 'pc' in basis else 4).set(wfnsym='0g+')


CASES = {
    'F-5z': (fluorine, 'aug-cc-pwcv5z'),
    'F-7z': (fluorine, 'aug-cc-pv7z'),
    'N2-tz': (nitrogen, 'cc-pvtz'),
    'N2-qz': (nitrogen, 'cc-pvqz'),
    'N2-5z': (nitrogen, 'aug-cc-pv5z'),
}
# These outgrow the memory before they reach the accuracy; --verbose 3 shows how far they come.
BEYOND = {'N2-6z': (nitrogen, 'cc-pv6z'), 'N2-cvqz': (nitrogen, 'cc-pcvqz')}


def solve(name, verbose):
    start, (build, basis) = time.perf_counter(), (CASES | BEYOND)[name]
    ci = build(basis).run(target_error=ACCURACY * HARTREE2WAVENUMBER, verbose=verbose)
    e_pt2, energy, error = (np.ravel(e)[0] for e in (ci.e_pt2, ci.e_extrap, ci.e_extrap_err))
    return [
        f'{name.split("-")[0]}, {basis}', f'{ci.ncas}, {ci.nelecas}',
        f'{math.comb(ci.ncas, ci.nelecas):.0e}', ci.ndet, f'{1e3 * e_pt2:.2f}',
        f'{energy:.6f} +- {error:.0e}', ci.converged, f'{time.perf_counter() - start:.0f}',
        f'{peak_megabytes():.0f}',
    ]  # fmt: skip


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('cases', nargs='*', default=list(CASES))
    parser.add_argument('--verbose', type=int, default=2)
    options = parser.parse_args()
    header(
        'case', 'spinors, electrons', 'full space', 'determinants', 'PT2, mEh', 'energy, Eh',
        'converged', 'seconds', 'peak MB',
    )  # fmt: skip
    for name in options.cases:
        row(*in_fresh_process(solve, name, options.verbose))
