"""ICIPT2_4C from a stock mean field, against dense matrices over stock integrals."""

from functools import cache

import dense
import numpy as np
import pytest
from point_groups import BASIS, MOLECULES, USED_GROUPS, dhf, tumbled
from solving import epstein_nesbet, stock_integrals, stock_spectrum

from pyscf import fci, gto, icipt2_4c, lib, x2c


def assert_close(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@cache
def integrals(name, ncas, interaction):
    return stock_integrals(dhf(name), 2, ncas, interaction)


def exact(name, ncas, nelec, interaction='gaunt'):
    e_core, h1e, eri = integrals(name, ncas, interaction)
    return dense.spectrum(h1e, eri, nelec, e_core)


@pytest.mark.parametrize('nelec', [3, 4])
@pytest.mark.parametrize('interaction', ['coulomb', 'gaunt', 'breit'])
@pytest.mark.parametrize(('name', 'ncas'), [('SO3', 8), ('C1', 10)])
def test_every_root_is_the_dense_one(name, ncas, interaction, nelec):
    expected = exact(name, ncas, nelec, interaction)
    ci = dhf(name).ICIPT2_4C(ncas, nelec, 2)
    ci.run(
        cmin=0,
        nroots=len(expected),
        with_gaunt=interaction == 'gaunt',
        with_breit=interaction == 'breit',
    )
    assert ci.converged
    assert_close(ci.e_tot, expected)
    assert sum(level.degeneracy for level in ci.levels) == len(expected)


@pytest.mark.parametrize('nelec', [4, 5])
@pytest.mark.parametrize('name', USED_GROUPS)
def test_symmetry_changes_labels_and_never_the_spectrum(name, nelec):
    ncas = 8 if name == 'SO3' else 10
    expected = exact(name, ncas, nelec)[:11]
    degeneracies = []
    for symmetry, group in ((True, name), (False, 'C1')):
        ci = dhf(name).ICIPT2_4C(ncas, nelec, 2).run(cmin=0, nroots=11, symmetry=symmetry)
        assert ci.groupname == group
        assert_close(ci.e_tot, expected, 1e-8)
        degeneracies.append([level.degeneracy for level in ci.levels])
    assert degeneracies[0] == degeneracies[1]


def multiplicities(spectrum):
    edges = np.flatnonzero(np.diff(spectrum) > 2e-9)
    return np.diff([-1, *edges, len(spectrum) - 1]).tolist()


@pytest.mark.parametrize('cmin', [0, 3e-3])
@pytest.mark.parametrize('nelec', [2, 3])
@pytest.mark.parametrize('name', ['C3v', 'Td', 'Oh'])
def test_a_higher_group_shows_in_the_degeneracies(name, nelec, cmin):
    atoms = [('Ne' if symbol == 'Be' else symbol, position) for symbol, position in MOLECULES[name]]
    mf = ghf_with_spin_orbit(name, tuple((s, tuple(p)) for s, p in atoms))
    ncore = mf.mol.nelectron - 6
    ci = mf.ICIPT2_4C(6, nelec, ncore).run(cmin=cmin, nroots=15 if nelec == 2 else 20)
    expected = stock_spectrum(mf, ncore, 6, nelec)
    assert [level.degeneracy for level in ci.levels] == multiplicities(expected)
    assert max(multiplicities(expected)) > (1 if nelec == 2 or name == 'C3v' else 2)


@cache
def ghf_with_spin_orbit(name, atoms):
    # The tight helium functions keep the neon 2p shell on top.
    mol = tumbled(atoms, basis={**BASIS, 'He': [[0, [1.2, 1.0]]], 'Ne': 'sto-3g'})
    return mol.GHF().x2c1e().run(conv_tol=1e-12)


def mean_fields():
    water = gto.M(atom='O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59', basis='sto-3g', verbose=0)
    iodide = gto.M(
        atom='I 0 0 0; H 0.3 0.4 1.5',
        basis={'I': 'crenbl', 'H': 'sto-3g'},
        ecp={'I': 'crenbl'},
        verbose=0,
    )
    return {
        'x2c.UHF': lambda: x2c.UHF(water),
        'GHF-X2C': lambda: water.GHF().x2c1e(),
        'GHF-X2C, fitted': lambda: water.GHF().x2c1e().density_fit(),
        'GKS-X2C': lambda: (
            water.GKS().x2c1e().set(xc='lda').set(grids=water.GKS().grids.set(level=1))
        ),
        'spin-orbit ECP': lambda: iodide.GHF().set(with_soc=True),
        'KRX2C': lambda: icipt2_4c.KRX2C(water),
        'KRDHF': lambda: icipt2_4c.KRDHF(water),
    }


@pytest.mark.parametrize('kind', mean_fields())
def test_each_kind_of_mean_field_gives_its_dense_spectrum(kind):
    mf = mean_fields()[kind]().run(conv_tol=1e-12)
    ncore = mf.mol.nelectron - 6
    ci = mf.ICIPT2_4C(8, 5, ncore).run(cmin=0, nroots=6)
    assert_close(ci.e_tot, stock_spectrum(mf, ncore, 8, 5)[:6], 1e-8)


@pytest.mark.parametrize('nelec', [3, 4])
@pytest.mark.parametrize('name', ['SO3', 'C1', 'Dooh'])
def test_pt2_is_the_dense_sum_over_stock_integrals(name, nelec):
    mf, ncas = nitrogen() if name == 'SO3' else dhf(name), 16 if name == 'SO3' else 12
    ci = mf.ICIPT2_4C(ncas, nelec, 2).run(
        cmin=0.1, nroots=1, natorb=name != 'SO3', with_gaunt=True, with_breit=False
    )
    own = mf.copy()
    own.mo_energy = np.zeros(2 + ncas)
    own.mo_coeff = np.hstack([mf.mo_coeff[:, mf.mo_energy > -1e4][:, :2], ci.active_spinors()])
    e_core, h1e, eri = stock_integrals(own, 2, ncas, 'gaunt')
    inside = [tuple(np.flatnonzero(row).tolist()) for row in ci.ci.occupations]
    e_var, _, e_pt2 = epstein_nesbet(h1e, eri, inside, ci.ci.coefficients[None])
    assert abs(e_pt2) > 1e-6
    assert_close([ci.e_var, ci.e_pt2], [e_core + e_var[0], e_pt2[0]])


@pytest.mark.parametrize(('name', 'nelec'), [('SO3', 3), ('SO3', 4), ('C1', 3), ('Dooh', 4)])
def test_derived_partners_are_orthonormal_eigenvectors(name, nelec):
    mf = dhf(name)
    ci = mf.ICIPT2_4C(8 if name == 'SO3' else 10, nelec, 2).run(cmin=0, nroots=16)
    own = mf.copy()
    own.mo_energy = np.zeros(2 + ci.ncas)
    own.mo_coeff = np.hstack([mf.mo_coeff[:, mf.mo_energy > -1e4][:, :2], ci.active_spinors()])
    e_core, h1e, eri = stock_integrals(own, 2, ci.ncas, 'gaunt')
    determinants = dense.occupations(ci.ncas, nelec)
    vectors = np.zeros((16, len(determinants)), complex)
    for vector, state in zip(vectors, ci.ci, strict=True):
        vector[[determinants.index(tuple(np.flatnonzero(row))) for row in state.occupations]] = (
            state.coefficients
        )
    assert_close(vectors.conj() @ vectors.T, np.eye(16), 1e-6)
    assert_close(
        vectors @ dense.matrix(h1e, eri, determinants).T,
        (ci.e_tot - e_core)[:, None] * vectors,
        1e-6,
    )


@pytest.mark.parametrize('nroots', [1, 5])
def test_low_spin_states_are_found_below_high_spin_determinants(nroots):
    atoms = 'H 0 0 0; H 0 0 2; H 0 2 0; H 0 2.05 2.02; H 2 0 0; H 2.1 2 0.3'
    mf = icipt2_4c.KRX2C(gto.M(atom=atoms, basis='sto-3g', verbose=0)).run()
    ci = mf.ICIPT2_4C().run(cmin=2e-4, nroots=nroots)
    assert_close(ci.e_tot, stock_spectrum(mf, 0, 12, 6)[:nroots], 2e-5)


def test_low_omega_blocks_are_searched_when_high_spin_looks_lowest():
    mol = gto.M(atom=[('H', (0, 0, 2.2 * k)) for k in range(8)], basis='sto-3g', verbose=0)
    ci = icipt2_4c.KRX2C(mol).run().ICIPT2_4C().run(cmin=2e-4, nroots=4)
    singlet = fci.FCI(mol.RHF().sfx2c1e().run()).run(max_cycle=300).e_tot
    assert ci.e_tot[0] == pytest.approx(singlet, abs=1e-4)
    assert np.ptp(ci.e_tot[1:]) < 1e-4  # a whole triplet


def test_wfnsym_solves_those_irreps_without_their_partners():
    everything = dhf('Dooh').ICIPT2_4C(10, 4, 2).run(cmin=0, nroots=210)
    energies = {}
    for level in everything.levels:
        energies.setdefault(level.label, []).append(level.energy)
    counts = {'0g+': 2, '0u-': 1, '1u': 3}
    ci = dhf('Dooh').ICIPT2_4C(10, 4, 2).run(cmin=0, wfnsym=counts)
    assert_close(ci.e_tot, sorted(e for label, n in counts.items() for e in energies[label][:n]))
    assert sorted(level.label for level in ci.levels) == ['0g+', '0g+', '0u-', '1u', '1u', '1u']
    assert_close(ci.run(wfnsym='2g', nroots=2).e_tot, energies['2g'][:2])
    assert_close(everything.e_tot, exact('Dooh', 10, 4), 1e-8)


@cache
def nitrogen():
    mol = gto.M(atom='N', spin=3, basis='cc-pvdz', verbose=0)
    return icipt2_4c.KRDHF(mol, open_shells=[(3, 6)]).run(with_breit=True)


def test_an_atom_s_levels_have_their_terms():
    ci = nitrogen().ICIPT2_4C(ncore=2).run(nroots=20, cmin=3e-4)
    assert [level.label for level in ci.levels[:3]] == ['4S3/2', '2D5/2', '2D3/2']
    assert {level.label for level in ci.levels[3:]} == {'2P1/2', '2P3/2'}
    assert [level.degeneracy for level in ci.levels[:3]] == [4, 6, 4]


def test_an_atom_s_levels_can_be_asked_for_by_name():
    ci = nitrogen().ICIPT2_4C(8, 5, 2).run(nroots=20, cmin=0)
    energy = {level.label: level.energy for level in ci.levels}
    assert_close(ci.run(nroots=1, wfnsym='2P3/2').e_tot, energy['2P3/2'])
    assert_close(ci.run(nroots=2, wfnsym='J=3/2').e_tot, [energy['4S3/2'], energy['2D3/2']])
    ci.run(wfnsym={'1/2u': 3, '5/2u': 1})
    assert {level.label: level.spread is None for level in ci.levels} == {
        '4S3/2': True,
        '2D5/2': False,
        '2D3/2': True,
    }
    with pytest.raises(ValueError, match='6S3/2'):
        ci.run(nroots=1, wfnsym='6S3/2')


def test_a_level_without_a_dominant_term_is_named_by_j():
    """In p^3 one term alone has J = 1/2 or 5/2. Slower light mixes the three of J = 3/2 more."""
    mol = gto.M(atom='Bi', spin=3, basis='dyall-v2z', nucmod='G', verbose=0)
    with lib.light_speed(118):
        mf = icipt2_4c.KRDHF(mol, open_shells=[(3, 6)]).run()
        ci = mf.ICIPT2_4C(6, 3, 80).run(cmin=0, nroots=20)
    assert [level.label for level in ci.levels[:4]] == ['J=3/2', 'J=3/2', '2D5/2', '2P1/2']


def test_the_weights_of_terms_are_those_of_intermediate_coupling():
    """Condon and Shortley's matrix of p^3 over 4S, 2D and 2P, fitted to the levels."""
    mol = gto.M(atom='Sb', spin=3, basis='dyall-v2z', nucmod='G', verbose=0)
    ci = icipt2_4c.KRDHF(mol, open_shells=[(3, 6)]).run().ICIPT2_4C(6, 3).run(cmin=0, nroots=20)
    energy = {level.label: level.excitation for level in ci.levels}
    f2 = (energy['2P1/2'] - energy['2D5/2']) / 6
    mixed = np.array([energy[term + '3/2'] for term in ('4S', '2D', '2P')]) - energy['2D5/2']
    zeta = np.sqrt((np.sum((mixed + 9 * f2) ** 2) - 306 * f2**2) / 4.5)
    upper = zeta * np.array([[0, 0, 1], [0, 0, 5**0.5 / 2], [0, 0, 0]])
    weights = np.linalg.eigh(np.diag([0, 9, 15]) * f2 + upper + upper.T)[1][:, 0] ** 2
    ours = dict(ci._solution.manifolds[0].composition.terms)
    assert [ours[term] for term in ('4S', '2D', '2P')] == pytest.approx(weights, abs=0.01)


def test_the_ladder_extrapolates_to_the_exact_energy():
    ci = nitrogen().ICIPT2_4C(ncore=2).run(cmin=0, nroots=14)
    expected, gap = ci.e_tot, ci.levels[1].excitation
    assert ci.e_extrap is None and ci.levels[1].error is None
    ci.run(cmin=[2e-3, 1e-3, 5e-4])
    assert np.all(ci.e_var > expected + 1e-6)
    assert_close(ci.e_tot, ci.e_var + ci.e_pt2, 1e-12)
    assert np.all(np.abs(ci.e_extrap - expected) < 3 * ci.e_extrap_err)
    assert np.all(ci.e_extrap_err < 1e-4)
    assert abs(ci.levels[1].excitation - gap) < 3 * ci.levels[1].error < 60


def test_sampled_pt2_has_an_honest_error_bar():
    ci = nitrogen().ICIPT2_4C().run(cmin=1e-3)
    expected = ci.e_pt2
    runs = [(ci.run(pt2_error=2e-5, seed=seed).e_pt2, ci.e_pt2_err) for seed in [0, *range(12)]]
    values, errors = np.array(runs).T
    assert values[0] == pytest.approx(values[1], abs=1e-12)
    assert np.all((errors > 0) & (errors <= 2e-5))
    assert 0.4 < np.sqrt(np.mean(((values - expected) / errors) ** 2)) < 2


@pytest.mark.parametrize(
    ('ncas', 'nelec'), [(0, 0), (8, 0), (8, 1), (8, 2), (8, 8), (2, 2), (8, 7)]
)
@pytest.mark.parametrize('name', ['SO3', 'C1'])
def test_the_smallest_cases_work(name, ncas, nelec):
    ci = dhf(name).ICIPT2_4C(ncas, nelec, 2).run(cmin=[1e-7, 1e-8])
    e_core = integrals(name, 8, 'gaunt')[0]
    expected = exact(name, ncas, nelec)[0] if nelec else e_core
    assert_close([ci.e_tot, ci.e_extrap, ci.analyze()[0].energy], expected)


def test_ghost_atoms_and_another_speed_of_light():
    mol = tumbled(
        [('Be', (0, 0, 0)), ('ghost-H', (0, 0, 2.0))],
        basis={'Be': BASIS['Be'], 'ghost-H': BASIS['H']},
    )
    with lib.light_speed(90):
        mf = mol.DHF().run(conv_tol=1e-12)
        ci = mf.ICIPT2_4C(10, 3, 2).run(cmin=0, nroots=4)
        assert ci.groupname == 'Coov'
        assert_close(ci.e_tot, stock_spectrum(mf, 2, 10, 3)[:4])
