"""The largest basis in which the ground state of fluorine is brought to 0.1 mEh.

    python benchmarks/largest.py [BASIS ...]

All nine electrons are correlated in all positive-energy spinors of the uncontracted basis, with the
Dirac-Coulomb-Breit Hamiltonian. Sextuple zeta needs basis_set_exchange. The time includes
 the mean field and the integrals.
"""

import argparse
import math
import time

from measuring import header, in_fresh_process, peak_megabytes, row
from pyscf.data.nist import HARTREE2WAVENUMBER

from pyscf import gto, icipt2_4c

BASES = 'cc-pv5z', 'aug-cc-pwcv5z', 'aug-cc-pcv6z'
ACCURACY = 1e-4  # Hartree


def solve(basis, verbose):
    start = time.perf_counter()
    shells = gto.uncontract(gto.load(basis, 'F'))
    mol = gto.M(atom='F', spin=1, basis={'F': shells}, nucmod='G', max_memory=20000, verbose=0)
    mf = icipt2_4c.KRDHF(mol, {'2p': 5}).run(with_breit=True)
    ci = mf.ICIPT2_4C(ncore=0).set(verbose=verbose)
    ci.run(nlevels=1, target_error=ACCURACY * HARTREE2WAVENUMBER)
    return [
        basis, ci.ncas, f'{math.comb(ci.ncas, 9):.0e}', ci.ndet, f'{1e3 * ci.e_pt2[0]:.2f}',
        f'{ci.e_extrap[0]:.6f} +- {ci.e_extrap_err[0]:.0e}', ci.converged,
        f'{time.perf_counter() - start:.0f}', f'{peak_megabytes():.0f}',
    ]  # fmt: skip


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('bases', nargs='*', default=BASES)
    parser.add_argument('--verbose', type=int, default=2)
    options = parser.parse_args()
    header(
        'basis', 'spinors', 'full space', 'determinants', 'PT2, mEh', 'energy, Eh', 'converged',
        'seconds', 'peak MB',
    )  # fmt: skip
    for basis in options.bases:
        row(*in_fresh_process(solve, basis, options.verbose))
