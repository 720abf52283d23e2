"""How often the exact energy lies within two error bars of the extrapolated one."""

import numpy as np
from measuring import header, row
from pyscf.data.nist import HARTREE2WAVENUMBER

from pyscf import gto, icipt2_4c

ROUNDING = 1e-9  # Hartree; a block that is solved whole has no bar

# The bars' constants were chosen on the first three ladders; the others test them.
LADDERS = [
    (4e-3, 2e-3, 1e-3),
    (1e-3, 5e-4),
    (4e-4, 2e-4, 1e-4),
    (3e-3, 1.5e-3, 7e-4, 3e-4),
    (3e-4, 1.5e-4),
]

# The molecule and charge of the mean field, basis, ncore, ncas, nelecas, nroots.
CASES = {
    'B': ('B', 1, 'cc-pvdz', 0, None, 5, 6),
    'C': ('C', 2, 'aug-cc-pvdz', 2, None, 4, 14),
    'N': ('N', 3, 'cc-pvdz', 2, None, 5, 14),
    'O': ('O', -2, 'cc-pvdz', 2, None, 6, 14),
    'F': ('F', -1, 'cc-pvdz', 2, None, 7, 6),
    'Al': ('Al', 1, 'unc-cc-pvtz', 10, None, 3, 6),
    'Si': ('Si', 2, 'aug-cc-pvdz', 10, None, 4, 9),
    'P': ('P', 3, 'cc-pvdz', 10, None, 5, 14),
    'S': ('S', -2, 'cc-pvdz', 10, None, 6, 9),
    'Cl': ('Cl', -1, 'cc-pvdz', 10, None, 7, 6),
    'In': ('In', 1, 'dyall-v2z', 46, None, 3, 6),
    'Be': ('Be', 0, 'unc-cc-pvdz', 0, None, 4, 10),
    'LiH': ('Li 0 0 0; H 0 0 1.6', 0, 'cc-pvdz', 0, None, 4, 2),
    'BH': ('B 0 0 0; H 0 0 1.23', 0, 'cc-pvdz', 2, None, 4, 3),
    'CH': ('C 0 0 0; H 0 0 1.12', 1, 'cc-pvdz', 2, None, 5, 4),
    'OH': ('O 0 0 0; H 0 0 0.97', -1, '6-31g', 2, None, 7, 4),
    'HF': ('F 0 0 0; H 0 0 0.92', 0, '6-31g', 2, None, 8, 1),
    'HF, stretched': ('F 0 0 0; H 0 0 1.9', 0, '6-31g', 2, None, 8, 3),
    'HCl+': ('Cl 0 0 0; H 0 0 1.3', 0, '6-31g', 10, None, 7, 4),
    'BeH2': ('Be 0 0 0; H 0 0 1.33; H 0 0 -1.33', 0, '6-31g', 0, None, 6, 1),
    'CH2': ('C 0 0 0; H 0 0.87 0.69; H 0 -0.87 0.69', 0, '6-31g', 2, None, 6, 4),
    'H2O': ('O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59', 0, '6-31g', 2, 20, 8, 1),
    'H2S+': ('S 0 0 0; H 0 0.96 0.93; H 0 -1.0 0.9', 0, '6-31g', 10, 18, 7, 4),
    'N2, stretched': ('N 0 0 0; N 0 0 1.6', 0, '6-31g', 4, 20, 10, 1),
    'H6': ('; '.join(f'H 0 0 {1.3 * k}' for k in range(6)), 0, '6-31g', 0, None, 6, 1),
}


def deviations(case):
    """For each ladder: the errors of the levels' energies and excitations, in their error bars."""
    atom, charge, basis, ncore, ncas, nelecas, nroots = case
    mf = icipt2_4c.KRDHF(gto.M(atom=atom, charge=charge, basis=basis, verbose=0)).run()
    ci = mf.ICIPT2_4C(ncas, nelecas, ncore).run(nroots=nroots, cmin=0)
    exact = ci.levels
    for ladder in LADDERS:
        ci.run(cmin=ladder)
        truth = {
            label: [x.energy for x in exact if x.label == label]
            for label in {x.label for x in exact}
        }
        bars = dict(zip(np.ravel(ci.e_extrap), np.ravel(ci.e_extrap_err), strict=True))
        found = [(x, truth[x.label].pop(0)) for x in ci.levels if truth.get(x.label)]
        origin = found[0][1]
        yield (
            [abs(x.energy - true) / max(bars[x.energy], ROUNDING) for x, true in found],
            [
                abs(x.excitation - (true - origin) * HARTREE2WAVENUMBER)
                / max(x.error, ROUNDING * HARTREE2WAVENUMBER)
                for x, true in found[1:]
            ],
        )


def main():
    header('case', *(f'{ladder[0]:g} to {ladder[-1]:g}: energy, excitation' for ladder in LADDERS))
    results = []
    for name, case in CASES.items():
        results.append(list(deviations(case)))
        row(name, *(', '.join(f'{max(z):.1f}' for z in both if z) for both in results[-1]))
    header(
        'ladder',
        'energies within two bars',
        'median in bars',
        'excitations within two bars',
        'median in bars',
    )
    for k, ladder in enumerate(LADDERS):
        pooled = [np.concatenate([result[k][kind] for result in results]) for kind in (0, 1)]
        cells = [
            cell
            for z in pooled
            for cell in (f'{np.sum(z <= 2)} of {len(z)}', f'{np.median(z):.2f}')
        ]
        row(', '.join(f'{cmin:g}' for cmin in ladder), *cells)


if __name__ == '__main__':
    main()
