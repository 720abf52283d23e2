"""Whole jobs on heavy-metal complexes at the defaults, from the geometry to levels and g-values.

python benchmarks/complexes.py NpF6 --outer --openmolcas pymolcas
python benchmarks/complexes.py CeCl3 Dy Dy-400 Dy-700 Dy-1000
python benchmarks/complexes.py TlH --release /path/to/another/environment/bin/python
"""

import argparse
import dataclasses
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import header, in_fresh_process, peak_megabytes, row
from molecules import COMPLEXES, CUBE, DYSPROSIUM, NPF6

from pyscf import icipt2_4c, lib

MAX_MEMORY = 11000
JOBS = {  # the molecule, and its lowest states
    'NpF6': (NPF6, 14),
    'CeCl3': (COMPLEXES['CeCl3'], 14),
    'Dy': (DYSPROSIUM, 16),
    'Dy-400': (CUBE, 16),
    'Dy-700': (dataclasses.replace(CUBE, ligand_basis='cc-pvtz'), 16),
    'Dy-1000': (dataclasses.replace(CUBE, ligand_basis='aug-cc-pvtz', metal_basis='dyall-v3z'), 16),
}

# The cation's SCF, then one electron in the seven 5f orbitals, in the group Ci.
OPENMOLCAS = """&GATEWAY
Coord = 7

{atoms}
Basis = ANO-RCC-VDZP
Group = XYZ
RICD
&SEWARD
&SCF
Charge = 1
&RASSCF
Symmetry = 2; Spin = 2; nActEl = 1 0 0; Inactive = 36 37; Ras2 = 0 7; CIRoot = 7 7 1
&CASPT2
Multistate = 7 1 2 3 4 5 6 7; Imaginary = 0.1
>> COPY $Project.JobMix JOB001
&RASSI
NrOfJobIphs = 1 7; 1 2 3 4 5 6 7
SpinOrbit; EJob
"""

# Uses the released names alone, so that an older release can run it.
THALLIUM = """
import json, time
from pyscf import gto, icipt2_4c
mol = gto.M(atom='Tl 0 0 0; H 0 0 1.87', basis='dyall-v2z', nucmod='G', verbose=0, max_memory=11000)
start, cpu = time.perf_counter(), time.process_time()
mf = icipt2_4c.KRDHF(mol).run()
mean_field, cpu = time.perf_counter() - start, time.process_time() - cpu
ci = mf.ICIPT2_4C(ncas=92, nelecas=14).run(cmin=1e-2, with_pt2=False, natorb=False)
print(json.dumps([mf.cycles, mean_field, ci.timings['integrals'], mf.e_tot]))
"""


def listed(numbers, digits=0):
    return ', '.join(f'{number:.{digits}f}' for number in numbers)


def solve(name, threads, verbose, outer):
    lib.num_threads(threads)
    (case, nroots), start, cpu = JOBS[name], time.perf_counter(), time.process_time()
    mol = case.build(max_memory=MAX_MEMORY, verbose=verbose)
    mf = icipt2_4c.KRX2CAMF(mol, case.open_shells).run(with_breit=True)
    mean_field = time.perf_counter() - start
    ci = mf.ICIPT2_4C(active=list(case.open_shells)).run(nroots=nroots, with_outer_pt2=outer)
    doublets = [k for k, level in enumerate(ci.levels) if level.degeneracy == 2]
    g_values = [listed(np.linalg.eigvalsh(ci.g_tensor(k)), 3) for k in doublets]
    assert mf.converged and ci.converged
    return (
        name, mol.nao, ci.groupname, mf.cycles, f'{mean_field:.0f}',
        f'{time.perf_counter() - start:.0f}', f'{time.process_time() - cpu:.0f}',
        f'{peak_megabytes():.0f}', listed(level.excitation for level in ci.levels[1:]),
        '; '.join(g_values),
    )  # fmt: skip


def openmolcas(command):
    """The CPU seconds and the spin-orbit levels of NpF6, on one thread."""
    atoms = '\n'.join(f'{symbol} {x:.8f} {y:.8f} {z:.8f}' for symbol, (x, y, z) in NPF6.atoms)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, 'npf6.input').write_text(OPENMOLCAS.format(atoms=atoms))
        settings = {'MOLCAS_WORKDIR': folder, 'MOLCAS_MEM': '8000', 'OMP_NUM_THREADS': '1'}
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run = subprocess.run(
            [command, 'npf6.input'], cwd=folder, env=os.environ | settings, text=True,
            capture_output=True,
        )  # fmt: skip
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    energies = np.array(re.findall(r'SO-RASSI State +\d+ +Total energy: +(\S+)', run.stdout), float)
    if run.returncode or len(energies) != 14:
        sys.exit(f'OpenMolcas has failed:\n{run.stdout[-3000:]}{run.stderr[-1000:]}')
    return seconds, (energies[2::2] - energies[0]) * 219474.63


def thallium_hydride(pythons):
    header('TlH, KRDHF', 'cycles', 'mean field/s', 'integrals/s', 'energy')
    for name, python in pythons.items():
        output = subprocess.check_output([python, '-c', THALLIUM], cwd=tempfile.gettempdir())
        cycles, mean_field, integrals, energy = json.loads(output.splitlines()[-1])
        row(name, cycles, f'{mean_field:.1f}', f'{integrals:.1f}', f'{energy:.9f}')


if __name__ == '__main__':
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument('jobs', nargs='+', choices=[*JOBS, 'TlH'])
    parser.add_argument('--threads', type=int, default=lib.num_threads())
    parser.add_argument('--verbose', type=int, default=0)
    parser.add_argument('--outer', action='store_true', help='with the outer correction')
    parser.add_argument('--openmolcas', help="OpenMolcas's driver, to run NpF6 too")
    parser.add_argument('--release', help='the Python of another release, to run TlH too')
    options = parser.parse_args()
    if jobs := [name for name in options.jobs if name in JOBS]:
        header(
            'job', 'functions', 'group', 'cycles', 'mean field/s', 'all/s', 'CPU s', 'peak MB',
            'levels, cm^-1', 'g of the doublets',
        )  # fmt: skip
    for name in jobs:
        row(*in_fresh_process(solve, name, options.threads, options.verbose, options.outer))
    if options.openmolcas:
        seconds, levels = openmolcas(options.openmolcas)
        print(f'\nOpenMolcas, NpF6: {seconds:.0f} CPU s; doublets at {listed(levels)} cm^-1')
    if 'TlH' in options.jobs:
        others = {'other release': options.release} if options.release else {}
        thallium_hydride({'this release': sys.executable} | others)
