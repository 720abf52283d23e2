"""A selected space treats the members of a molecule's spin multiplet alike."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
import solving
from hypothesis import given, settings
from hypothesis import strategies as st

from pyscf import gto, icipt2_4c, lib
from pyscf.icipt2_4c.ci.molecular.hamiltonian import MultipletHamiltonian
from pyscf.icipt2_4c.ci.spaces.configurations import Configurations
from pyscf.icipt2_4c.ci.spaces.full import FullSpace
from pyscf.icipt2_4c.lib.parallel.workers import Workers
from pyscf.icipt2_4c.states.molecular import MolecularLevels

BASIS = gto.expand_etbs([(0, 13, 0.15, 3.0), (1, 8, 0.3, 3.0), (2, 4, 0.4, 3.5)])


def _imidogen():
    mol = gto.M(atom='N 0 0 0; H 0 0 1.04', basis='6-31g', spin=2, verbose=0)
    return icipt2_4c.KRX2C(mol, [(2, 4)]).run()


imidogen = cache(_imidogen)


def splitting(mf, **settings):
    levels = mf.ICIPT2_4C(ncore=2).run(nroots=3, **settings).levels
    return levels[-1].excitation


@pytest.mark.parametrize('kind', ['C1', 'C2', 'Coov'])
@settings(max_examples=5, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**31))
def test_a_configuration_lists_and_counts_all_of_its_determinants(kind, seed):
    rng, labels = np.random.default_rng(seed), solving.model(kind, 0)[0]
    nelec, group = int(rng.integers(2, 9)), np.repeat(rng.integers(3, size=6), 2)
    subshells = [np.flatnonzero(group == number) for number in np.unique(group)]
    table = Configurations(FullSpace(labels, nelec), subshells)

    def kind_of(occupied):
        label = labels.additive[list(occupied)].sum()
        counts = tuple(np.isin(members, occupied).sum() for members in subshells)
        return counts, label % labels.modulus if labels.modulus else label

    counts, label = kind_of(rng.choice(12, nelec, replace=False))
    every = itertools.combinations(range(12), nelec)
    expected = [occupied for occupied in every if kind_of(occupied) == (counts, label)]
    found = table.determinants(np.array([counts]), label)
    assert sorted(solving.occupied(found, 12)) == expected
    assert table.counts(np.array([counts]), label) == len(expected)


@pytest.mark.parametrize('symmetry', [True, False])
def test_a_loose_selection_splits_no_triplet_without_relativity(symmetry):
    with lib.light_speed(1e4):
        assert splitting(_imidogen(), cmin=3e-3, symmetry=symmetry) < 0.01


def test_the_mirror_images_of_a_triplet_share_configurations_only_if_they_lie_close(monkeypatch):
    def units(atoms, basis, ncore, states):
        """Whether the last selection was by configuration, and the splitting of 0+ and 0-."""
        mol = gto.M(atom=atoms, basis=basis, verbose=0)
        ci = icipt2_4c.KRX2C(mol).run().ICIPT2_4C(ncore=ncore).set(wfnsym=states)
        found = [np.diff(ci.run(cmin=cmin).e_tot)[-1] * 219474.6 for cmin in (0, 2e-3)]
        return chosen[-1], *found

    chosen, original = [], MultipletHamiltonian.by_configurations
    monkeypatch.setattr(
        MultipletHamiltonian,
        'by_configurations',
        lambda *arguments: chosen.append(original(*arguments)) or chosen[-1],
    )
    whole, exact, selected = units('B 0 0 0; H 0 0 1.23', '6-31g', 2, {'0+': 2, '0-': 1})
    assert whole and selected == pytest.approx(exact, abs=0.01)
    whole, exact, selected = units('I 0 0 0; H 0 0 1.6', '3-21g', 46, {'0+': 2, '0-': 1})
    assert not whole and selected == pytest.approx(exact, rel=0.05)


def test_the_two_levels_of_a_doublet_pi_share_their_error_and_another_term_does_not():
    mol = gto.M(atom='O 0 0 0; H 0 0 0.97', charge=-1, basis='6-31g', verbose=0)
    ci = icipt2_4c.KRX2C(mol).run().ICIPT2_4C(ncore=2, nelecas=7).set(nroots=6)
    exact = ci.run(cmin=0).levels
    levels = ci.run(cmin=[4e-3, 2e-3, 1e-3]).levels
    for level, true in zip(levels[1:], exact[1:], strict=True):
        assert abs(level.excitation - true.excitation) < 2 * level.error
    grouping = MolecularLevels(ci._solution.active_space, ci._solution.rotation, Workers())
    members = [(states, k) for states in ci._solution.blocks for k in range(len(states.roots))]
    ground, *others = sorted(members, key=lambda member: member[0].roots[member[1]].e_tot)
    assert [grouping.shared([each], [ground]) for each in others[:2]] == [
        'molecular term',
        'unknown',
    ]


def test_a_loose_selection_keeps_a_small_zero_field_splitting():
    exact = splitting(imidogen(), cmin=0)
    assert 0.1 < exact < 2
    assert splitting(imidogen(), cmin=2e-3) == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize('symmetry', [True, False])
@pytest.mark.slow
def test_the_screening_of_pt2_costs_the_members_of_a_triplet_alike(symmetry):
    """Screening that told single excitations from those with a turned spin lost 70 to 85%."""
    mol = gto.M(atom='S 0 0 0; O 0 0 1.48', basis='6-31g', spin=2, verbose=0)
    ci = icipt2_4c.KRX2CAMF(mol, [(2, 4)]).run().ICIPT2_4C(ncore=12)
    ci.set(nroots=3, cmin=3e-3, symmetry=symmetry)
    screened, whole = (ci.run(pt2_threshold=threshold).e_tot for threshold in (None, 0))
    assert screened.min() > whole.max() + 1e-5
    assert np.ptp(screened) == pytest.approx(np.ptp(whole), rel=0.05)


def test_casscf_over_a_selected_space_keeps_it_too():
    exact, loose = (
        np.ptp(icipt2_4c.CASSCF(imidogen(), 16, 6).run(nroots=3, cmin=cmin).e_states)
        for cmin in (0, 2e-3)
    )
    assert loose == pytest.approx(exact, rel=0.05)


@cache
def double_shell(symbol, charge, electrons, nroots):
    """A 3d ion in a squeezed octahedron of charges, with 3d and 4d active."""
    mol = gto.M(atom=symbol, charge=charge, basis=BASIS, verbose=0)
    corners = 1.9 * np.vstack([np.eye(3), -np.eye(3)]) * [1.05, 1.03, 0.92]
    mf = icipt2_4c.KRX2CAMF(mol, {f'{symbol} 3d': electrons})
    mf.run(point_charges=(corners, [-2] * 6))
    return mf.ICIPT2_4C(active=[f'{symbol} 3d', f'{symbol} 4d']).set(nroots=nroots)


def test_g_d_and_e_of_a_double_shell_lie_within_their_bars():
    ci = double_shell('Mn', 3, 4, 5)
    exact, found = (ci.run(cmin=cmin).pseudospin(range(5)) for cmin in (0, 2e-3))
    assert exact.g_error == exact.d_error == exact.e_error == 0
    assert 0 < abs(found.d - exact.d) < found.d_error < 0.3 * abs(exact.d)
    assert abs(found.e - exact.e) < found.e_error
    assert np.abs(found.g - exact.g).max() < found.g_error < 0.03


@pytest.mark.slow
def test_the_largest_double_shell_with_a_multiplet_is_solved_whole_by_default():
    ci = double_shell('Ni', 2, 8, 3).run()
    assert ci.ndet == math.comb(20, 8) and ci.pseudospin(range(3)).d_error == 0
