"""The mean field of a problem, and the files from which the peers read its integrals."""

from __future__ import annotations

import hashlib
import itertools
import json
import pickle
from pathlib import Path
from typing import Any

import numpy as np
from cases import Problem
from pyscf.tools import fcidump

from pyscf import gto, icipt2_4c, lib, mcscf, scf
from pyscf.icipt2_4c.integrals.active import build_hamiltonian
from pyscf.icipt2_4c.integrals.fcidump.writer import write_fcidump
from pyscf.icipt2_4c.integrals.hamiltonian import Hamiltonian
from pyscf.icipt2_4c.scf.stock.adapters import read_mean_field
from pyscf.icipt2_4c.symmetry.adapt import adapt_spinors
from pyscf.icipt2_4c.symmetry.blocks import Block
from pyscf.icipt2_4c.symmetry.names import parse_label


def digest(*values: object) -> str:
    """For the names of saved files, so that a changed problem meets no stale ones."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:6]


def mean_field(problem: Problem, folder: Path) -> Any:
    """Solved once for all the cases that share it."""
    mol = gto.M(**problem.molecule, verbose=0)
    mf = scf.RHF(mol) if problem.spin_free else getattr(icipt2_4c, problem.mean_field)(mol)
    if problem.open_shells:
        mf.open_shells = list(map(tuple, problem.open_shells))
    if problem.with_breit:
        mf.with_breit = True
    saved = (
        folder.parent
        / f'mean-field-{digest(problem.molecule, problem.mean_field, problem.with_breit)}.npz'
    )
    if not saved.exists():
        if not mf.run(conv_tol=1e-10).converged:
            raise RuntimeError(f'the mean field of {problem.molecule} has not converged')
        np.savez(saved, mo_coeff=mf.mo_coeff, mo_energy=mf.mo_energy, mo_occ=mf.mo_occ)
    return mf.set(converged=True, **np.load(saved))


def _adapted(problem: Problem, folder: Path) -> tuple[Any, Any]:
    field, quiet = read_mean_field(mean_field(problem, folder)), lib.logger.Logger(verbose=0)
    return field.system, adapt_spinors(field, problem.ncore, problem.ncas, True, quiet)


def _sites(problem: Problem, folder: Path) -> dict:
    """The eigenvectors of z for each Omega, as columns, and their order along the chain."""
    system, spinors = _adapted(problem, folder)
    z = (spinors.active.conj().T @ system.mol.intor('int1e_r_spinor')[2] @ spinors.active).real
    rotation, places = np.zeros_like(z), np.zeros(len(z))
    for omega in np.unique(spinors.labels.additive):
        own = np.flatnonzero(spinors.labels.additive == omega)
        places[own], rotation[np.ix_(own, own)] = np.linalg.eigh(z[np.ix_(own, own)])
    return dict(sites=rotation.tolist(), order=np.argsort(places.round(4), kind='stable').tolist())


def active_space(problem: Problem, folder: Path) -> tuple[Hamiltonian, Block]:
    """The integrals over spinors, transformed once, and the block of the states."""
    saved = folder / 'active_space.pickle'
    if not saved.exists():
        system, spinors = _adapted(problem, folder)
        hamiltonian = build_hamiltonian(system, spinors, lib.param.MAX_MEMORY)
        block, _ = parse_label(spinors.groupname, problem.nelec, next(iter(problem.states)))
        saved.write_bytes(pickle.dumps((hamiltonian, block)))
    return pickle.loads(saved.read_bytes())


def solver(problem: Problem, folder: Path) -> icipt2_4c.ICIPT2_4C:
    """Our solver, told the states and holding the very integrals that the peers read."""
    if problem.spin_free:
        ci = icipt2_4c.from_fcidump(fcidump_path(problem, folder))
        return ci.set(wfnsym=problem.states, verbose=0)
    hamiltonian, _ = active_space(problem, folder)

    arguments = mean_field(problem, folder), problem.ncas, problem.nelec, problem.ncore
    model = icipt2_4c.ICIPT2_4C(*arguments)._active_space()

    class Transformed(icipt2_4c.ICIPT2_4C):
        """Its spinors are adapted and its integrals made, as the peers' are."""

        def _active_space(self) -> Any:
            return model

        def _integrals(self, *_: Any) -> tuple[Hamiltonian, None]:
            return hamiltonian, None

    return Transformed(*arguments).set(wfnsym=problem.states, verbose=0)


def fcidump_path(problem: Problem, folder: Path, dialect: str = 'plain') -> Path:
    """The file of integrals, written if it is not there, with ``block.json`` beside it."""
    path = folder / f'{dialect}.fcidump'
    if path.exists():
        return path
    if problem.spin_free:
        casci = mcscf.CASCI(mean_field(problem, folder), problem.ncas // 2, problem.nelec)
        active = slice(casci.ncore, casci.ncore + casci.ncas)
        h1e, ecore = casci.get_h1eff()
        orbsym = casci._scf.get_orbsym()[active]
        eri = casci.get_h2eff()
        fcidump.from_integrals(str(path), h1e, eri, casci.ncas, problem.nelec, ecore, 0, orbsym)
        return path
    hamiltonian, block = active_space(problem, folder)
    sites = _sites(problem, folder) if problem.chain else {}
    (folder / 'block.json').write_text(json.dumps(_describe(hamiltonian, block, problem) | sites))
    write_fcidump(path, hamiltonian, problem.nelec, dialect)
    return path


def _describe(hamiltonian: Hamiltonian, block: Block, problem: Problem) -> dict:
    """What a user would tell a peer about the symmetry, the start and the order of the spinors."""
    labels = hamiltonian.labels
    pairs = np.arange(0, hamiltonian.nspinor, 2)
    exchange = hamiltonian.eri(pairs[:, None], pairs[:, None] + 1, pairs, pairs + 1)
    return dict(
        omega=None if labels.modulus or not labels.additive.any() else labels.additive.tolist(),
        target=block.additive,
        real=bool(labels.real),
        determinants=_lowest_determinants(hamiltonian, block, problem),
        exchange=abs(exchange).tolist(),  # between Kramers pairs
    )


def _lowest_determinants(hamiltonian: Hamiltonian, block: Block, problem: Problem) -> list:
    """One for each root, out of the block's determinants within the shells that are occupied.

    A closed-shell mean field does not say which those are, so single excitations serve.
    """
    labels, n, nelec = hamiltonian.labels, hamiltonian.nspinor, problem.nelec
    p, q = np.ogrid[:n, :n]
    repulsion = hamiltonian.eri(p, q, p, q).real
    if holes := sum(spinors - electrons for electrons, spinors in problem.open_shells):
        candidates = itertools.combinations(range(nelec + holes), nelec)
    else:
        rests = itertools.combinations(range(nelec), nelec - 1)
        candidates = ({*rest, added} for rest in rests for added in range(n) if added not in rest)
    energies = {}
    for occupied in map(sorted, candidates):
        bits = np.bitwise_xor.reduce(labels.bits[occupied])
        if labels.block(labels.additive[occupied].sum(), bits) == block:
            energy = hamiltonian.h1e.diagonal().real[occupied].sum()
            energies[tuple(occupied)] = energy + repulsion[np.ix_(occupied, occupied)].sum() / 2
    return sorted(energies, key=energies.__getitem__)[: problem.nroots]
