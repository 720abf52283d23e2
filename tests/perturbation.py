"""Small systems for the outer correction, and its dense counterpart from stock integrals."""

import itertools

import dense
import numpy as np

from pyscf import gto, icipt2_4c

EXACT = {'cmin': 0, 'with_outer_pt2': True, 'frozen': 0}
WATER = 'O 0 0 0.1; H 0 0.76 -0.47; H 0.03 -0.8 -0.44'


def shells(*exponents):
    return [[l, [alpha, 1.0]] for l, own in enumerate(exponents) for alpha in own]


def closed_shell(atom, basis, method=icipt2_4c.KRDHF, charge=0, **settings):
    mol = gto.M(atom=atom, basis=basis, charge=charge, verbose=0)
    return method(mol).run(conv_tol=1e-11, conv_tol_grad=1e-9, **settings)


def integrals(mf, interaction='coulomb'):
    """The positive energies, their spinors' one-electron matrix, and (pq|rs)."""
    positive = mf.mo_energy > -1e4
    mo = mf.mo_coeff[:, positive]
    h1e = mo.conj().T @ mf.get_hcore() @ mo
    return mf.mo_energy[positive], h1e, dense.spinor_eri(mf.mol, mo, interaction)


def van_vleck(mf, ncore, ncas, nelec):
    """The spectrum of the Hermitian second-order effective Hamiltonian, over determinants."""
    energies, h1e, eri = integrals(mf)
    model = [
        (*range(ncore), *own) for own in itertools.combinations(range(ncore, ncore + ncas), nelec)
    ]
    rest = sorted(set(dense.occupations(len(h1e), ncore + nelec)) - set(model))
    matrix, size = dense.matrix(h1e, eri, model + rest), len(model)
    zeroth = energies[np.array(model + rest)].sum(axis=1)
    coupling = matrix[size:, :size]
    second = coupling.conj().T @ (coupling / (zeroth[:size] - zeroth[size:, None]))
    return np.linalg.eigvalsh(matrix[:size, :size] + (second + second.conj().T) / 2)
