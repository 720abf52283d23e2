"""Bond lengths and harmonic frequencies with the outer correction, beside experiment.

The valence electrons are solved in natural spinors, with the rest to second order, in triple zeta.
Second order for all of them then carries that to the limit of triple and quadruple zeta.

python benchmarks/diatomics.py TlH I2 ThO     # it goes on where it stopped
"""

import argparse
from pathlib import Path

import numpy as np
from measuring import header, row, saved
from pyscf.data import elements, nist

from pyscf import gto, icipt2_4c

# The atoms, the valence electrons, and the measured r_e in Angstrom and omega_e in cm^-1.
MOLECULES = {
    'TlH': ('Tl', 'H', 4, 1.8702, 1390.7),
    'I2': ('I', 'I', 14, 2.6663, 214.5),
    'ThO': ('Th', 'O', 8, 1.8403, 895.8),
}
STRETCHES = np.array([0.94, 0.97, 1.0, 1.03, 1.06])  # times the measured length
VALENCE = {'ncas_natural': 50, 'with_outer_pt2': True, 'cmin': [8e-4, 4e-4, 2e-4]}
FOLDER = Path(__file__).parent / 'results/diatomics'


def energies(first, second, distance, zeta, electrons):
    """Of the mean field, of second order alone, and of the CI without and with it."""
    atoms = [(first, (0, 0, 0)), (second, (0, 0, distance))]
    mol = gto.M(atom=atoms, basis=f'dyall-cv{zeta}z', nucmod='G', verbose=0, max_memory=10000)
    mf = icipt2_4c.KRX2CAMF(mol).run(with_breit=True)
    found = [mf.e_tot, mf.ICIPT2_4C(0, 0).run(with_outer_pt2=True).e_tot]
    if electrons:
        ci = mf.ICIPT2_4C(electrons, electrons).run(**VALENCE)
        assert ci.converged
        found += [ci.e_extrap - ci._solution.manifolds[0].e_outer, ci.e_extrap]
    assert mf.converged
    return found


def fit(distances, values):
    """In 1 / r, in which a bond is nearly a parabola."""
    degree = min(len(values) - 1, 3)
    return np.polynomial.Polynomial.fit(1 / distances, values - values[0], degree)


def constants(distances, values, symbols):
    curve = fit(distances, values)
    roots = curve.deriv().roots().real
    inverse = roots[np.abs(roots - 1 / np.mean(distances)).argmin()]
    force = curve.deriv(2)(inverse) * inverse**4 * nist.BOHR**2
    mass = nist.AMU2AU / sum(1 / elements.COMMON_ISOTOPE_MASSES[gto.charge(s)] for s in symbols)
    return 1 / inverse, np.sqrt(force / mass) * nist.HARTREE2WAVENUMBER


def scan(name, distances, zeta, electrons):
    points = [(*MOLECULES[name][:2], r, zeta, electrons) for r in distances]
    paths = [FOLDER / f'{name}-{r:.4f}-{zeta}-{electrons}.json' for r in distances]
    return np.transpose([saved(path, energies, *p) for path, p in zip(paths, points, strict=True)])


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('molecules', nargs='+', choices=MOLECULES)
    header('', 'mean field', 'second order', 'CI', 'both', 'both, basis limit', 'experiment')
    for name in parser.parse_args().molecules:
        *symbols, electrons, length, frequency = MOLECULES[name]
        distances = length * STRETCHES
        triple = scan(name, distances, 3, electrons)
        field, total = scan(name, distances[::2], 4, 0) - triple[:2, ::2]
        gain = field + (total - field) * 4**3 / (4**3 - 3**3)  # correlation converges as zeta^-3
        curves = [*triple, triple[-1] + fit(distances[::2], gain)(1 / distances)]
        found = [*(constants(distances, curve, symbols) for curve in curves), (length, frequency)]
        row(name, *(f'{r:.4f}, {omega:.1f}' for r, omega in found))
