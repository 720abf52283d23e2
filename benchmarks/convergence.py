"""The cycles that the mean fields need at their defaults, and the states that they reach.

An atom's state is checked by counting the nodes of its open spinors' large components, and a
molecule's by the weight of the named shell.
"""

import argparse
import io
import re
import time

import numpy as np
from measuring import header, row
from molecules import COMPLEXES
from pyscf.data.elements import ELEMENTS

from pyscf import gto, icipt2_4c

D_BLOCK = [z for first in (21, 39, 71) for z in range(first, first + 10)]
ATOMS = {
    'neutral': (icipt2_4c.KRDHF, 'dyall-v2z', 0, range(1, 104)),
    'Ln3+': (icipt2_4c.KRDHF, 'dyall-v2z', 3, range(57, 72)),
    'ano-rcc': (icipt2_4c.KRX2CAMF, 'ano-rcc', 0, D_BLOCK),
    'cc-pvdz-dk': (icipt2_4c.KRX2C, 'cc-pvdz-dk', 0, D_BLOCK[:10]),
    'cc-pvtz-dk': (icipt2_4c.KRX2C, 'cc-pvtz-dk', 0, D_BLOCK),
    'sarc-dkh': (icipt2_4c.KRX2C, 'sarc-dkh', 0, [57, *D_BLOCK[20:]]),
}


def has_the_named_nodes(mf):
    """Whether each open spinor is the nlj that the log names."""
    names = set(re.findall(r'(\d)([spdf])\d/2', mf.stdout.getvalue()))
    radii, found = np.geomspace(1e-3, 15, 1500), set()
    values = np.array(mf.mol.eval_gto('GTOval_spinor', radii[:, None] * [0.48, 0.6, 0.64]))
    l_of = np.repeat(
        [mf.mol.bas_angular(k) for k in range(mf.mol.nbas)], np.diff(mf.mol.ao_loc_2c())
    )
    for spinor in mf.mo_coeff[: len(l_of), (mf.mo_occ > 0) & (mf.mo_occ < 1)].T:
        function = max(values @ spinor, key=np.linalg.norm) * radii
        function = (function / function[abs(function).argmax()]).real
        nodes = np.count_nonzero(np.diff(np.sign(function[abs(function) > 0.01])))
        l = l_of[abs(spinor).argmax()]
        found.add((str(nodes + l + 1), 'spdf'[l]))
    return found == names


def atoms(name):
    method, basis, charge, elements = ATOMS[name]
    cycles, failed = {}, []
    for symbol in (ELEMENTS[z] for z in elements):
        try:
            mol = gto.M(
                atom=symbol,
                basis=basis,
                charge=charge,
                spin=2 - (ELEMENTS.index(symbol) - charge) % 2,
                nucmod='G',
                verbose=0,
            )
        except RuntimeError:
            continue  # the set lacks this element
        mf = method(mol).run(verbose=3, stdout=io.StringIO())
        cycles[symbol] = mf.cycles
        failed += [symbol] * (not (mf.converged and has_the_named_nodes(mf)))
    worst = max(cycles, key=cycles.get)
    row(
        name,
        method.__name__,
        basis,
        len(cycles),
        np.median(list(cycles.values())),
        f'{cycles[worst]} ({worst})',
        ' '.join(failed) or 'none',
    )


def molecule(name, method):
    case, start = COMPLEXES[name], time.process_time()
    mf = method(case.build(), case.open_shells).run(verbose=4, stdout=io.StringIO())
    log = mf.stdout.getvalue()
    weights = re.findall(r'electrons\): ([\d.]+)%', log)
    group = re.search(r'mean field: (\w+)', log)[1]
    notes = ['unconverged'] * (not mf.converged) + ['second order'] * ('stalled' in log)
    cycles = ', '.join([str(mf.cycles), *notes])
    row(
        name,
        group,
        case.open_shells,
        mf.mol.nao,
        cycles,
        ', '.join(weights),
        f'{time.process_time() - start:.0f}',
    )


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--atoms', nargs='*', choices=ATOMS, default=list(ATOMS))
    parser.add_argument('--molecules', nargs='*', choices=COMPLEXES, default=list(COMPLEXES))
    parser.add_argument('--method', choices=['KRX2CAMF', 'KRX2C', 'KRDHF'], default='KRX2CAMF')
    options = parser.parse_args()
    if options.atoms:
        header(
            'set', 'mean field', 'basis', 'atoms', 'median cycles', 'most', 'unconverged or wrong'
        )
    for name in options.atoms:
        atoms(name)
    if options.molecules:
        header('molecule', 'group', 'open shells', 'functions', 'cycles', 'weight, %', 'CPU s')
    for name in options.molecules:
        molecule(name, getattr(icipt2_4c, options.method))
