"""The lowest 100 states of CoCl2 at the defaults, beside another release.

    python benchmarks/many_roots.py --beside FOLDER

The mean field is not timed.
"""

import argparse
import time

import numpy as np
import releases
from measuring import header, peak_megabytes, row
from molecules import COMPLEXES

from pyscf import icipt2_4c

ACTIVE = ['Co 3d', 'Co 4s', 'Cl 3p'], ['Co 3d', 'Co 4d'], ['Co 3d', 'Co 4s', 'Co 4d']


def solve(active):
    molecule = COMPLEXES['CoCl2']
    mf = icipt2_4c.KRX2CAMF(molecule.build(), open_shells=molecule.open_shells).run()
    start = time.perf_counter()
    ci = mf.ICIPT2_4C(active=active).run(nroots=100)
    return time.perf_counter() - start, int(ci.ndet), peak_megabytes(), ci.e_tot.tolist()


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    releases.add_option(parser)
    options = parser.parse_args()
    other = ['its seconds', 'ratio', 'largest difference, Eh'] * bool(options.beside)
    header('active', 'determinants', 'peak MB', 'seconds', *other)
    for active in ACTIVE:
        seconds, ndet, megabytes, energies = releases.call(None, solve, active)
        cells = [', '.join(active), ndet, f'{megabytes:.0f}', f'{seconds:.1f}']
        if options.beside:
            its_seconds, *_, its_energies = releases.call(options.beside, solve, active)
            difference = np.abs(np.subtract(energies, its_energies)).max()
            cells += [f'{its_seconds:.1f}', f'{its_seconds / seconds:.1f}', f'{difference:.0e}']
        row(*cells)
