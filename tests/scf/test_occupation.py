"""An atom's open shells are the ones that a chemist means by their sizes."""

import numpy as np
import pytest
from pyscf.data.elements import ELEMENTS

from pyscf import gto
from pyscf.icipt2_4c.scf.mean_fields import KRDHF
from pyscf.icipt2_4c.scf.occupation import find_occupation, place_shells

COUNTS = {kappa: 9 for kappa in range(-5, 5) if kappa}


def placed(atom, charge=0, open_shells=()):
    basis = {atom: [[0, [1.0, 1.0]]]}
    mol = gto.M(atom=atom, charge=charge, basis=basis, spin=None, verbose=0)
    occupation = find_occupation(mol, open_shells)
    return mol, occupation, place_shells(mol, occupation, COUNTS)


@pytest.mark.parametrize(
    ('atom', 'charge', 'open_shells', 'expected'),
    [
        ('Yb', 3, [(13, 14)], ['4f5/2 4f7/2']),
        ('Yb', 3, [(7, 8)], ['4f7/2']),
        ('Ce', 3, (), ['4f5/2 4f7/2']),
        ('Th', 3, [(1, 14)], ['5f5/2 5f7/2']),
        ('Fe', 2, (), ['3d3/2 3d5/2']),
        ('Fe', 0, [(1, 2), (7, 10)], ['4s1/2', '3d3/2 3d5/2']),
        ('Cr', 0, (), ['3d3/2 3d5/2', '4s1/2']),
        ('Cu', 0, [(9, 10)], ['3d3/2 3d5/2']),
        ('Ca', 1, (), ['4s1/2']),
        ('Ca', 1, [(1, 6)], ['4p1/2 4p3/2']),
        ('Tl', 0, [(1, 2)], ['6p1/2']),
        ('I', 0, [(3, 4)], ['5p3/2']),
        ('Si', 0, [(4, 8)], ['3s1/2 3p1/2 3p3/2']),
        ('O', -1, (), ['2p1/2 2p3/2']),
        ('U', 91, (), ['1s1/2']),
        *((atom, charge, (), []) for atom, charge in [('Pb', 0), ('Pd', 0), ('Yb', 2), ('Y', 1)]),
        *((atom, charge, (), []) for atom, charge in [('Zn', 2), ('Cu', 1), ('W', 6), ('Au', -1)]),
    ],
)
def test_open_shells_are_the_valence_ones(atom, charge, open_shells, expected):
    _, occupation, levels = placed(atom, charge, open_shells)
    shells = range(1, len(occupation.open_shells) + 1)
    assert [' '.join(x.name for x in levels if levels[x] == k) for k in shells] == expected


@pytest.mark.parametrize('charge', [0, 3])
def test_every_element_has_a_default_without_inner_holes(charge):
    for atom in ELEMENTS[3:119]:
        mol, occupation, levels = placed(atom, charge)
        fractions = [1, *(shell.fraction for shell in occupation.open_shells)]
        assert sum(x.size * fractions[k] for x, k in levels.items()) == pytest.approx(mol.nelectron)
        assert all(levels[x._replace(nodes=x.nodes - 1)] == 0 for x in levels if x.nodes), atom


def test_an_open_d_shell_follows_the_closed_4s_that_lies_above_it():
    mol = gto.M(atom='Fe', basis='unc-3-21g', spin=4, verbose=0)
    mf, n = KRDHF(mol, [(6, 10)]).run(), mol.nao_2c()
    energies, spinors = mf.mo_energy[n:], mf.mo_coeff[:n, n:]
    is_d = np.array(['d' in label for label in mol.spinor_labels()])
    assert mf.converged
    assert not spinors[~is_d, 20:30].any()
    assert not spinors[is_d, :20].any()
    assert energies[20:30].max() < energies[19] < energies[30]
