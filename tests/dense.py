"""The independent route: integrals from stock PySCF, and the Hamiltonian as a dense matrix."""

import itertools

import numpy as np
import scipy.sparse

from pyscf import lib


def _transform(mol, intor, *coefficients):
    a, b, c, d = coefficients
    n = mol.nao_2c()
    eri = mol.intor(intor, comp=1).reshape(n, n, n, n)
    return np.einsum('pqrs,pi,qj,rk,sl->ijkl', eri, a.conj(), b, c.conj(), d, optimize=True)


def spinor_eri(mol, mo, interaction='coulomb'):
    """(pq|rs) of two- or four-component spinors, columns over PySCF's spinor basis."""
    n = mol.nao_2c()
    large, small = mo[:n], mo[n:] * 0.5 / lib.param.LIGHT_SPEED
    eri = _transform(mol, 'int2e_spinor', large, large, large, large)
    if len(mo) == n:
        return eri
    mixed = _transform(mol, 'int2e_spsp1_spinor', small, small, large, large)
    eri = eri + mixed + mixed.transpose(2, 3, 0, 1)
    eri += _transform(mol, 'int2e_spsp1spsp2_spinor', small, small, small, small)
    if interaction != 'coulomb':
        prefix, sign = ('int2e_breit_', 1) if interaction == 'breit' else ('int2e_', -1)
        pairs = {'ssp': (large, small), 'sps': (small, large)}
        for one, two in itertools.product(pairs, repeat=2):
            eri += sign * _transform(mol, f'{prefix}{one}1{two}2_spinor', *pairs[one], *pairs[two])
    return eri


def freeze_core(h1e, eri, ncore):
    """The core energy, h1e and eri of the spinors after the first ``ncore``."""
    c, a = slice(ncore), slice(ncore, None)
    field = np.einsum('pqii->pq', eri[:, :, c, c]) - np.einsum('piiq->pq', eri[:, c, c, :])
    return np.trace((h1e + field / 2)[c, c]).real, (h1e + field)[a, a], eri[a, a, a, a]


def occupations(nspinor, nelec):
    """Every determinant, as an ascending tuple of its spinors."""
    return list(itertools.combinations(range(nspinor), nelec))


def _annihilators(determinants, nspinor, rank):
    """A[k * nspinor**rank + (p, q..), J] = <k| ..q p |J>, over the remainders k that occur."""
    remainders, rows, columns, signs = {}, [], [], []
    for column, occupied in enumerate(determinants):
        for places in itertools.combinations(range(len(occupied)), rank):
            rest = tuple(p for place, p in enumerate(occupied) if place not in places)
            removed = np.ravel_multi_index([occupied[k] for k in places], (nspinor,) * rank)
            rows.append(remainders.setdefault(rest, len(remainders)) * nspinor**rank + removed)
            columns.append(column)
            signs.append((-1.0) ** (sum(places) - rank * (rank - 1) // 2))
    shape = (len(remainders) * nspinor**rank, len(determinants))
    return scipy.sparse.csr_matrix((signs, (rows, columns)), shape=shape)


def matrix(h1e, eri, determinants):
    """<I|H|J> over determinants whose creation operators stand in ascending order."""
    n = len(h1e)
    operators = {1: h1e}
    if eri is not None:
        operators[2] = (eri.transpose(0, 2, 1, 3) - eri.transpose(0, 2, 3, 1)).reshape(n * n, n * n)
    result = np.zeros((len(determinants),) * 2, complex)
    for rank, operator in operators.items():
        lowered = _annihilators(determinants, n, rank)
        for start in range(0, lowered.shape[0], n**rank):
            part = lowered[start : start + n**rank].tocoo()
            signs = np.outer(part.data, part.data)
            result[np.ix_(part.col, part.col)] += signs * operator[np.ix_(part.row, part.row)]
    return result


def spectrum(h1e, eri, nelec, e_core=0.0):
    """Every eigenvalue of ``nelec`` electrons."""
    return np.linalg.eigvalsh(matrix(h1e, eri, occupations(len(h1e), nelec))) + e_core
