"""OpenMolcas's SINGLE_ANISO on our file, beside our own g, susceptibility and crystal field.

python benchmarks/single_aniso.py pymolcas
"""

import argparse
import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from measuring import header, row

from pyscf import gto, icipt2_4c

CHARGES = [[0.1, 0, 2.2], [0.3, -0.2, -2.1], [2.9, 0.4, 0.2], [-1, 3, 0.5], [-2, -2.4, 0]], [-1] * 5
INPUT = """&SINGLE_ANISO
RESTart
4 ours.aniso
MLTP
8
2 2 2 2 2 2 2 2
TINT
2 302 7
CRYS
Dy
QUAX
1
"""


def single_aniso(command, ci):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, 'dy').mkdir()
        ci.to_single_aniso(Path(folder, 'dy', 'ours.aniso'))
        Path(folder, 'dy.input').write_text(INPUT)
        settings = os.environ | {'MOLCAS_WORKDIR': folder, 'MOLCAS_PROJECT': 'dy'}
        return subprocess.check_output([command, 'dy.input'], cwd=folder, env=settings, text=True)


def compare(ci, text):
    header('quantity', 'count', 'largest value', 'largest difference')

    def show(name, ours, theirs):
        ours, theirs = np.ravel(ours), np.array(theirs, float).ravel()
        row(name, len(ours), f'{np.abs(ours).max():.4g}', f'{np.abs(ours - theirs).max():.1e}')

    g = np.array(re.findall(r'^ g[XYZ] = +(\S+)', text, re.MULTILINE)[:24], float).reshape(8, 3)
    show('g of eight doublets', [ci.pseudospin(level).g for level in range(8)], np.sort(g))
    lines = re.findall(r'^ +\| +(\d+)\.000000 \| \S+ \| +(\S+) \|', text, re.MULTILINE)
    temperatures, theirs = np.array(lines, float).T
    show('chi T, cm^3 K/mol', temperatures * ci.susceptibility(temperatures), theirs)
    field = text[text.index('Rotation matrix from the initial') :]
    axes = np.array(re.findall(r'\| [XYZ]m \| +(\S+) +(\S+) +(\S+)', field)[:3], float)
    lines = re.findall(r'^ +(\d+) \| +(-?\d+) +\| +[\d.]+ +\| +(\S+E\S+) \|$', field, re.MULTILINE)
    theirs = {(int(k), int(q)): value for k, q, value in reversed(lines)}
    ours = ci.pseudospin(range(8), axes).stevens
    for rank in 2, 4, 6:
        keys = [(rank, q) for q in range(-rank, rank + 1)]
        show(f'B({rank}, q), cm^-1', [ours[key] for key in keys], [theirs[key] for key in keys])


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('command', help="OpenMolcas's driver")
    command = parser.parse_args().command
    mol = gto.M(atom='Dy', charge=3, spin=5, basis='dyall-v2z', nucmod='G', verbose=0)
    mf = icipt2_4c.KRX2CAMF(mol, {'4f': 9}).run(with_breit=True, point_charges=CHARGES)
    ci = mf.ICIPT2_4C(active='4f').run(nroots=30, cmin=0)
    compare(ci, single_aniso(command, ci))
