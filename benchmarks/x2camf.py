"""KRX2CAMF and KRX2C beside KRDHF, all with Breit where they can: levels and g-values.

The CI is full CI in the open shell, so the three differ by their Hamiltonians alone.
"""

import argparse
import dataclasses
import time

import numpy as np
from measuring import header, row
from molecules import Molecule, linear

from pyscf import icipt2_4c

CASES = {
    'OH': Molecule(linear('O', 'H', 0.97, 1), 0, {'O 2p[xy]': 3}, 'dyall-v2z'),
    'SeH': Molecule(linear('Se', 'H', 1.464, 1), 0, {'Se 4p[xy]': 3}, 'dyall-v2z'),
    'GeO+': Molecule(linear('Ge', 'O', 1.8, 1), 1, {'O 2p[xy]': 3}, 'dyall-v2z'),
    'IO': Molecule(linear('I', 'O', 1.868, 1), 0, [(3, 4)], 'dyall-v2z'),
    'CoF2': Molecule(linear('Co', 'F', 1.75), 0, {'Co 3d': 7}, 'dyall-v2z'),
    'YbO+': Molecule(linear('Yb', 'O', 1.71, 1), 1, {'Yb 4f': 13}, 'dyall-v2z'),
    'NpO2 2+': Molecule(linear('Np', 'O', 1.7), 2, {'Np 5f': 1}, 'dyall-v2z'),
}
CONTRACTED = {
    'Br': Molecule([('Br', (0, 0, 0))], 0, {'Br 4p': 5}, metal_basis='cc-pvdz-dk'),
    'Ce3+': Molecule([('Ce', (0, 0, 0))], 3, {'Ce 4f': 1}, metal_basis='sarc-dkh'),
    'Tl': Molecule([('Tl', (0, 0, 0))], 0, {'Tl 6p': 1}, metal_basis='ano-rcc@8s7p5d3f'),
    'SH': Molecule(linear('S', 'H', 1.34, 1), 0, {'S 3p[xy]': 3}, metal_basis='cc-pvdz-dk'),
    'CoF2': Molecule(linear('Co', 'F', 1.75), 0, {'Co 3d': 7}, metal_basis='cc-pvdz-dk'),
}
DOUBLETS = 7


def solve(case, method):
    """The lowest excitations, and the principal g-values of the ground doublet."""
    mf = method(case.build(max_memory=10000), case.open_shells)
    if method is not icipt2_4c.KRX2C:
        mf.set(with_breit=True)
    if method is icipt2_4c.KRDHF:  # as tight as KRX2CAMF, which is far tighter than the comparison
        mf.set(integral_threshold=1e-7, conv_tol=1e-8, conv_tol_grad=1e-5)
    shell = mf.run().mo_occ[(mf.mo_occ > 0) & (mf.mo_occ < 1)]
    ci = mf.ICIPT2_4C(ncas=len(shell), nelecas=round(shell.sum()))
    ci.run(nroots=2 * min(DOUBLETS, len(shell) // 2 + 2 * (len(shell) == 10)), cmin=0)
    assert mf.converged and ci.converged
    return np.array([level.excitation for level in ci.levels[1:]]), np.linalg.eigvalsh(
        ci.g_tensor()
    )


def contracted():
    header('system', 'basis', 'first level, cm^-1', 'uncontracted')
    for name, case in CONTRACTED.items():
        bases = {key: 'unc-' + getattr(case, key) for key in ('ligand_basis', 'metal_basis')}
        levels = []
        for each in case, dataclasses.replace(case, **bases):
            mf = icipt2_4c.KRX2CAMF(each.build(), each.open_shells).run(with_breit=True)
            ci = mf.ICIPT2_4C(active=list(each.open_shells))
            levels.append(f'{ci.run(nroots=ci.ncas, cmin=0).levels[1].excitation:.1f}')
        row(name, case.metal_basis, *levels)


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('cases', nargs='*', default=list(CASES))
    contracted()
    header(
        'molecule', 'KRDHF levels, cm^-1', 'error of KRX2CAMF', 'worst over max(0.5%, 5 cm^-1)',
        'worst of KRX2C, %', 'KRDHF g', 'error of g', 'CPU s: KRDHF, KRX2CAMF',
    )  # fmt: skip
    for name in parser.parse_args().cases:
        results, seconds = [], []
        for method in icipt2_4c.KRDHF, icipt2_4c.KRX2CAMF, icipt2_4c.KRX2C:
            start = time.process_time()
            results.append(solve(CASES[name], method))
            seconds.append(f'{time.process_time() - start:.0f}')
        (levels, g), (ours, our_g), (plain, _) = results
        row(
            name, ', '.join(f'{x:.1f}' for x in levels),
            ', '.join(f'{x:+.1f}' for x in ours - levels),
            f'{max(abs(ours - levels) / np.maximum(0.005 * levels, 5)):.2f}',
            f'{max(100 * abs(plain / levels - 1)):.0f}', ', '.join(f'{x:.3f}' for x in g),
            f'{abs(our_g - g).max():.4f}', ', '.join(seconds[:2]),
        )  # fmt: skip
