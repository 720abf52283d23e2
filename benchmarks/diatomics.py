"""Bond lengths and harmonic frequencies with the outer correction, beside experiment.

python benchmarks/diatomics.py TlH I2 ThO
"""

import argparse
import time

import numpy as np
from measuring import header, row
from pyscf.data import nist

from pyscf import gto, icipt2_4c

# The atoms, the valence electrons, and the measured r_e in Angstrom and omega_e in cm^-1.
MOLECULES = {
    'TlH': ('Tl', 'H', 4, 1.8702, 1390.7),
    'I2': ('I', 'I', 14, 2.6663, 214.5),
    'ThO': ('Th', 'O', 16, 1.8403, 895.8),
}
STEPS = -0.06, -0.02, 0.02, 0.06  # Angstrom from the measured length
NATURAL = 60
CMIN = [8e-4, 4e-4, 2e-4]


def energies(first, second, electrons, distance, basis, verbose):
    """Of the mean field, and of the CI without and with the outer correction."""
    atoms = [(first, (0, 0, 0)), (second, (0, 0, distance))]
    mol = gto.M(atom=atoms, basis=basis, nucmod='G', verbose=verbose, max_memory=10000)
    mf = icipt2_4c.KRX2CAMF(mol).run(with_breit=True)
    ci = mf.ICIPT2_4C(ncas=electrons, nelecas=electrons)
    ci.run(ncas_natural=NATURAL, with_outer_pt2=True, cmin=CMIN)
    assert mf.converged and ci.converged
    return mf.e_tot, ci.e_extrap - ci._solution.manifolds[0].e_outer, ci.e_extrap


def constants(distances, values, masses):
    curve = np.polynomial.Polynomial.fit(distances, values - values.min(), 3)
    roots = curve.deriv().roots().real
    length = roots[np.abs(roots - np.mean(distances)).argmin()]
    force = curve.deriv(2)(length) * nist.BOHR**2
    reduced = np.prod(masses) / np.sum(masses) * nist.AMU2AU
    return length, np.sqrt(force / reduced) * nist.HARTREE2WAVENUMBER


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('molecules', nargs='+', choices=MOLECULES)
    parser.add_argument('--basis', default='dyall-cv3z')
    parser.add_argument('--verbose', type=int, default=0)
    options = parser.parse_args()
    header('molecule', 'mean field', 'CI alone', 'with outer', 'experiment', 'seconds a point')
    for name in options.molecules:
        *molecule, length, frequency = MOLECULES[name]
        distances, start = length + np.array(STEPS), time.perf_counter()
        table = [energies(*molecule, r, options.basis, options.verbose) for r in distances]
        masses = [gto.mole.elements.COMMON_ISOTOPE_MASSES[gto.charge(s)] for s in molecule[:2]]
        found = [constants(distances, values, masses) for values in np.transpose(table)]
        cells = [f'{r:.4f}, {omega:.1f}' for r, omega in [*found, (length, frequency)]]
        row(name, *cells, f'{(time.perf_counter() - start) / len(STEPS):.0f}')
