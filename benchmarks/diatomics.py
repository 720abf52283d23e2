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

# The atoms, and the measured r_e in Angstrom and omega_e in cm^-1.
MOLECULES = {
    'TlH': ('Tl', 'H', 1.8702, 1390.7),
    'I2': ('I', 'I', 2.6663, 214.5),
    'ThO': ('Th', 'O', 1.8403, 895.8),
}
STRETCHES = np.array([0.94, 0.97, 1.0, 1.03, 1.06])  # times the measured length
ACTIVE_DEPTH = 1.6  # Hartree: down to Tl 5d, I 5s, Th 6p and O 2s
VALENCE = {'ncas_natural': 50, 'with_outer_pt2': True, 'cmin': [8e-5, 4e-5, 2e-5]}
FOLDER = Path(__file__).parent / 'results/diatomics'


def molecule(name, distance, zeta):
    atoms = list(zip(MOLECULES[name][:2], [(0, 0, 0), (0, 0, distance)], strict=True))
    return gto.M(atom=atoms, basis=f'dyall-cv{zeta}z', nucmod='G', verbose=0, max_memory=8000)


def second_order(name, distance, zeta):
    """The energies of the mean field, and of second order with nothing active."""
    mf = icipt2_4c.KRX2CAMF(molecule(name, distance, zeta)).run(with_breit=True)
    assert mf.converged
    return mf.e_tot, mf.ICIPT2_4C(0, 0).run(with_outer_pt2=True).e_tot


def selected(name, distances):
    """The energies of the CI with second order. The middle point chooses the natural spinors."""
    mf = icipt2_4c.KRX2CAMF(molecule(name, distances[2], 3)).run(with_breit=True)
    electrons = int(np.sum((mf.mo_occ > 0) & (mf.mo_energy > -ACTIVE_DEPTH)))
    scanner, found = mf.ICIPT2_4C(electrons, electrons).set(**VALENCE).as_scanner(), {}
    for distance in np.roll(distances, -2):
        scanner(molecule(name, distance, 3))
        assert scanner.converged
        found[distance] = scanner.e_extrap
    return electrons, [found[distance] for distance in distances]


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


def scan(name, distances, zeta):
    points = ((FOLDER / f'{name}-{r:.4f}-{zeta}-0.json', r) for r in distances)
    return np.transpose([saved(path, second_order, name, r, zeta) for path, r in points])


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('molecules', nargs='+', choices=MOLECULES)
    header(
        '', 'electrons', 'mean field', 'second order', 'with the CI', 'basis limit', 'experiment'
    )
    for name in parser.parse_args().molecules:
        *symbols, length, frequency = MOLECULES[name]
        distances = length * STRETCHES
        electrons, both = saved(FOLDER / f'{name}.json', selected, name, distances)
        triple = scan(name, distances, 3)
        field, total = scan(name, distances[::2], 4) - triple[:, ::2]
        gain = field + (total - field) * 4**3 / (4**3 - 3**3)  # correlation converges as zeta^-3
        curves = [*triple, np.array(both), both + fit(distances[::2], gain)(1 / distances)]
        found = [*(constants(distances, curve, symbols) for curve in curves), (length, frequency)]
        row(name, electrons, *(f'{r:.4f}, {omega:.1f}' for r, omega in found))
