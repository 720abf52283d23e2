"""One timed run, in a process of its own: python worker.py JOB, with JOB in JSON.

Each function reads the integrals and returns the work to be timed, which gives the energies and
the size of the expansion. Imports are local: a peer's Python need not have the other programs.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

READY = 'the integrals are read'
RESULT = 'result: '

Work = Callable[[], tuple[Any, int]]


def _read_orbitals(job: dict) -> tuple[tuple, dict]:
    """The arguments of a spin-free solver's kernel."""
    from pyscf.tools import fcidump

    file = fcidump.read(job['fcidump'], molpro_orbsym=False, verbose=False)
    options = dict(ecore=file['ECORE'], orbsym=np.array(file['ORBSYM']), wfnsym=0)
    return (file['H1'], file['H2'], file['NORB'], file['NELEC']), options


def ours(job: dict) -> Work:
    import inputs
    from cases import Problem

    from pyscf.icipt2_4c.lib.parallel.threads import serial_blas

    problem = Problem(**job['problem'])
    with serial_blas():  # its first use looks up the libraries, which a mean field would have done
        ci = inputs.solver(problem, Path(job['folder']))
    ci.set(cmin=job['threshold'], max_memory=job['max_memory'])
    return lambda: (ci.kernel()[0], ci.ndet)


def fci(job: dict) -> Work:
    from pyscf.fci import direct_spin0_symm

    integrals, options = _read_orbitals(job)
    solver = direct_spin0_symm.FCI().set(conv_tol=job['threshold'], max_memory=job['max_memory'])

    def work() -> tuple[float, int]:
        energy, vector = solver.kernel(*integrals, **options)
        return energy, np.count_nonzero(vector)

    return work


def sci(job: dict) -> Work:
    from pyscf.fci import selected_ci_spin0_symm

    integrals, options = _read_orbitals(job)
    solver = selected_ci_spin0_symm.SCI().set(
        select_cutoff=job['threshold'],
        ci_coeff_cutoff=job['threshold'],
        conv_tol=job['accuracy'] / 100,
        max_memory=job['max_memory'],
        orbsym=options['orbsym'],
        wfnsym=0,
    )

    def work() -> tuple[float, int]:
        energy, vector = solver.kernel(*integrals, **options)
        return energy, vector.size

    return work


def pyci(job: dict) -> Work:
    import pyci

    pyci.set_num_threads(job['threads'])
    hamiltonian = pyci.hamiltonian(job['fcidump'])
    pairs, threshold = job['problem']['nelec'] // 2, job['threshold']

    def work() -> tuple[float, int]:
        space = pyci.fullci_wfn(hamiltonian.nbasis, pairs, pairs)
        space.add_hartreefock_det()
        matrix = pyci.sparse_op(hamiltonian, space)
        energies, vectors = matrix.solve(n=1)
        added = 1
        while added > 0.02 * len(space):
            added = pyci.add_hci(hamiltonian, space, vectors[0], eps=threshold)
            matrix.update(hamiltonian, space)
            start = np.pad(vectors[0], (0, added))
            energies, vectors = matrix.solve(n=1, c0=start, tol=job['accuracy'] / 100)
        energy = pyci.compute_enpt2(hamiltonian, space, vectors[0], energies[0], threshold / 100)
        return energy, len(space)

    return work


def block2(job: dict) -> Work:
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    folder = Path(job['folder'])
    block = json.loads((folder / 'block.json').read_text())
    options = dict(scratch=str(folder / 'scratch'), n_threads=job['threads'])
    reader = DMRGDriver(symm_type=SymmetryTypes.SGFCPX, **options)
    reader.read_fcidump(job['fcidump'], pg='d2h', iprint=0)
    h1e, eri, ecore = np.array(reader.h1e), np.array(reader.g2e), float(np.real(reader.ecore))
    symmetry = SymmetryTypes.SAnySGFLZ if block['omega'] else SymmetryTypes.SGF
    if block['real']:
        h1e, eri = h1e.real.copy(), eri.real.copy()
    else:
        symmetry |= SymmetryTypes.CPX
    driver = DMRGDriver(symm_type=symmetry, stack_mem=int(job['max_memory'] * 4e5), **options)
    bond, nroots = int(job['threshold']), sum(job['problem']['states'].values())

    def work() -> tuple[Any, int]:
        one, two = h1e, eri
        if 'sites' in block:
            u, order = np.array(block['sites']), np.array(block['order'])
            two = np.einsum('pqrs,pi,qj,rk,sl', eri, u, u, u, u, optimize=True)
            one = u.T @ h1e @ u
        else:
            pairs = driver.orbital_reordering_interaction_matrix(np.array(block['exchange']))
            order = (2 * np.array(pairs)[:, None] + [0, 1]).ravel()
        omega = np.array(block['omega'] or [0] * len(order))[order].tolist()
        nelec = job['problem']['nelec']
        driver.initialize_system(len(order), nelec, pg_irrep=block['target'], orb_sym=omega)
        integrals = one[np.ix_(*[order] * 2)], two[np.ix_(*[order] * 4)]
        mpo = driver.get_qc_mpo(*integrals, ecore, integral_cutoff=1e-10, iprint=0)
        # Sweeps at too small a bond dimension lose sectors of Omega that no noise brings back.
        bonds = [max(bond // divisor, min(bond, 100)) for divisor in [4, 4, 4, 4, 2, 2, 1]]
        state = driver.get_random_mps('state', bonds[0], nroots=nroots)
        energies = driver.dmrg(
            mpo,
            state,
            n_sweeps=20,
            tol=job['accuracy'] / 5,
            bond_dims=bonds,
            noises=[1e-4] * 4 + [1e-5] * 3 + [0],
            thrds=[job['accuracy'] / 100] * 6 + [job['accuracy'] / 500],
            iprint=1,
        )
        return np.real(energies), bond

    return work


if __name__ == '__main__':
    job = json.loads(sys.argv[1])
    work = {f.__name__: f for f in [ours, fci, sci, pyci, block2]}[job['program']](job)
    print(READY, flush=True)
    start = time.perf_counter()
    energies, size = work()
    seconds = time.perf_counter() - start
    result = dict(energies=sorted(np.ravel(energies).tolist()), seconds=seconds, size=int(size))
    print(f'\n{RESULT}{json.dumps(result)}', flush=True)
    time.sleep(0.2)  # for a last look at the peak of memory
