"""CASSCF against finite differences, dense CI on stock integrals, stock CASSCF and the paper."""

import io
from functools import cache

import dense
import numpy as np
import point_groups
import pytest
import scipy.linalg
from pyscf.lib import logger

from pyscf import gto, icipt2_4c, lib, mcscf, scf
from pyscf.icipt2_4c.mcscf.optimiser import Optimiser

BASIS = {**point_groups.BASIS, 'Be': [*point_groups.BASIS['Be'], [0, [20, 1]], [1, [1.2, 1]]]}
WATER = 'O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59'


@cache
def _mean_field(name, kind=icipt2_4c.KRDHF):
    mf = kind(point_groups.tumbled(point_groups.MOLECULES[name], basis=BASIS))
    return mf.run(with_breit=True) if kind is icipt2_4c.KRDHF else mf.run()


def _dense_energies(mc, occupied):
    """Every state over these core and active spinors, from stock integrals."""
    mf = mc._scf
    h1e = occupied.conj().T @ mf.get_hcore() @ occupied
    eri = dense.spinor_eri(mf.mol, occupied, 'breit' if mc.with_breit else 'coulomb')
    e_core, h1e, eri = dense.freeze_core(h1e, eri, mc.ncore)
    return dense.spectrum(h1e, eri, mc.nelecas, e_core + mf.energy_nuc())


def _start(mc, seed):
    """The energy function, its value at the mean field's spinors, and random allowed angles."""
    energy = mc._energy(mc._criteria(), mc._workers(), logger.new_logger(mc))[2]
    rotations, rng = energy.rotations, np.random.default_rng(seed)
    point = energy.at(rotations.start, energy.follow)
    angles = rng.normal(size=point.gradient.shape) + 1j * rng.normal(size=point.gradient.shape)
    angles[rotations.core] = 0
    inner = angles[rotations.active, rotations.active]
    inner -= inner.conj().T.copy()
    angles = rotations.symmetric(angles)
    return energy, point, angles / np.linalg.norm(angles)


@pytest.mark.parametrize(
    ('name', 'ncore', 'ncas', 'nelecas', 'weights'),
    [
        ('SO3', 2, 8, 2, [0.5, 0.3, 0.2]),
        ('SO3', 2, 8, 3, [0.4, 0.3, 0.3]),
        ('Coov', 4, 6, 3, [0.6, 0.1, 0.3]),
        ('C2v', 2, 6, 4, [0.7, 0.3]),
        ('C1', 4, 6, 3, [1.0]),
    ],
)
def test_the_gradient_is_the_slope_of_the_dense_energy(name, ncore, ncas, nelecas, weights):
    mf = _mean_field(name, icipt2_4c.KRX2C if name in ('Coov', 'C1') else icipt2_4c.KRDHF)
    mc = icipt2_4c.CASSCF(mf, ncas, nelecas, ncore).state_average_(weights).set(cmin=0)
    energy, point, angles = _start(mc, seed=ncas + nelecas)
    turned = [energy.rotations.rotate(point.coefficients, h * angles) for h in (1e-5, -1e-5)]
    up, down = (_dense_energies(mc, c[:, : ncore + ncas])[: len(weights)] @ weights for c in turned)
    slope = np.vdot(point.gradient, angles).real
    assert abs(slope) > 1e-4
    assert slope == pytest.approx((up - down) / 2e-5, abs=2e-7)


@pytest.mark.parametrize('name', ['SO3', 'C2', 'C1'])
def test_a_selected_space_has_an_active_gradient_that_is_the_slope_of_its_energy(name):
    mc = icipt2_4c.CASSCF(_mean_field(name), 16, 4).set(cmin=1e-2, internal_rotation=False)
    energy, point, angles = _start(mc.set(nroots=2), seed=1)
    inner, active = np.zeros_like(angles), energy.rotations.active
    inner[active, active] = angles[active, active]
    for direction in (angles, inner / np.linalg.norm(inner)):
        up, down = (
            energy.at(
                energy.rotations.rotate(point.coefficients, h * direction),
                lambda moved: point.tracked.relaxed(moved, 1e-6, 200, energy.job),
            )
            for h in (1e-5, -1e-5)
        )
        slope = np.vdot(point.gradient, direction).real
        assert abs(slope) > 1e-5
        assert slope == pytest.approx((up.energy - down.energy) / 2e-5, abs=5e-7)


def test_the_result_is_a_minimum_among_positive_and_a_maximum_towards_negative_energies():
    mf = _mean_field('C2v')
    mc = icipt2_4c.CASSCF(mf, 6, 3, 2).state_average_([0.25] * 4).run(cmin=0, conv_tol=1e-11)
    n, rng = len(mc.mo_coeff) // 2, np.random.default_rng(0)
    assert mc.converged
    assert np.allclose(mc.mo_coeff.conj().T @ mf.get_ovlp() @ mc.mo_coeff, np.eye(2 * n))
    assert mc.e_states == pytest.approx(
        _dense_energies(mc, mc.mo_coeff[:, n : n + 8])[:4], abs=1e-9
    )
    for rows, size, sign in ((slice(n, None), 1e-3, 1), (slice(n), 1e-5, -1)):
        generator = np.zeros((2 * n, 2 * n), complex)
        generator[rows, n : n + 8] = size * rng.normal(size=(n, 8, 2)) @ [1, 1j]
        turns = (scipy.linalg.expm(h * (generator - generator.conj().T)) for h in (1, -1))
        up, down = (
            _dense_energies(mc, mc.mo_coeff @ turn[:, n : n + 8])[:4].mean() - mc.e_tot
            for turn in turns
        )
        assert sign * up > 1e-5
        assert up == pytest.approx(down, rel=0.01)


def test_with_a_huge_speed_of_light_it_is_stock_casscf():
    mol = gto.M(atom=WATER, basis='6-31g', verbose=0)
    stock = mcscf.CASSCF(mol.RHF().run(), 6, 8).run(conv_tol=1e-11)
    errors = []
    for c in (3e3, 3e4):
        with lib.light_speed(c):
            errors.append(icipt2_4c.CASSCF(icipt2_4c.KRDHF(mol).run(), 12, 8).run(cmin=0).e_tot)
    errors = np.array(errors) - stock.e_tot
    assert errors[0] == pytest.approx(100 * errors[1], rel=0.02)
    assert abs(errors[1]) < 2e-6


def test_spin_orbitals_give_stock_casscf_averaged_over_a_singlet_and_a_triplet():
    mol = gto.M(atom='Li 0 0 0; H 0 0 1.6', basis='6-31g', verbose=0)
    stock = mcscf.CASSCF(mol.RHF().run(), 2, 2).state_average_([0.4, 0.6]).run(conv_tol=1e-12)
    mf = scf.GHF(mol).run(conv_tol=1e-11)
    mc = icipt2_4c.CASSCF(mf, 4, 2).state_average_([0.4, 0.2, 0.2, 0.2]).run(conv_tol=1e-12)
    assert mc.e_tot == pytest.approx(stock.e_tot, abs=1e-9)
    assert mc.e_states == pytest.approx(np.repeat(stock.e_states, [1, 3]), abs=1e-5)
    dm1 = stock.fcisolver.states_make_rdm1(stock.ci, 2, 2)[0]
    core, active = stock.mo_coeff[:, :1], stock.mo_coeff[:, 1:3]
    dipole = mol.RHF().dip_moment(mol, 2 * core @ core.T + active @ dm1 @ active.T, verbose=0)
    assert mc.dip_moment() == pytest.approx(dipole, abs=1e-3)


@pytest.mark.parametrize(
    ('atom', 'charge', 'ncore', 'nelecas', 'basis', 'paper'),
    [
        ('B', 1, 2, 3, 'unc-cc-pvtz', 13.25),
        ('F', -1, 2, 7, 'unc-cc-pvtz', 382.59),
        ('Cl', -1, 10, 7, 'unc-cc-pvtz', 886.86),
        ('Br', -1, 28, 7, 'unc-cc-pvtz-dk', 3683.62),
    ],
)
def test_the_splittings_of_the_paper(atom, charge, ncore, nelecas, basis, paper):
    mol = gto.M(atom=atom, charge=charge, basis=basis, nucmod='G', verbose=0)
    mc = icipt2_4c.CASSCF(icipt2_4c.KRDHF(mol).run(with_breit=True), 8, nelecas, ncore)
    mc.state_average_([1 / 6] * 6).run(max_cycle_macro=20, max_cycle_micro=1)
    assert mc.converged
    assert {level.label for level in mc.levels} == {'2P1/2', '2P3/2'}
    assert mc.levels[1].excitation == pytest.approx(paper, abs=0.05)


@pytest.mark.parametrize('symmetry', ['Dooh', 'C2v', 'C2', False])
def test_weights_on_part_of_a_level_keep_an_atom_spherical_in_any_subgroup(symmetry):
    def solved(weights, symmetry):
        mc = icipt2_4c.CASSCF(_mean_field('SO3'), 8, 3, 2).state_average_(weights)
        return mc.run(symmetry=symmetry, cmin=0)

    whole = solved([0.2, 0.2, 0.15, 0.15, 0.15, 0.15], True)
    part = solved([0.4, 0, 0.6], symmetry)
    assert part.converged
    assert part.e_tot == pytest.approx(whole.e_tot, abs=1e-8)
    assert part.ICIPT2_4C(ncore=2).run(symmetry=True, cmin=1e-2).groupname == 'SO3'


def test_a_tetrahedron_survives_a_weight_on_half_of_a_fourfold_level():
    mf = _mean_field('Td', icipt2_4c.KRX2C)
    whole, half = (
        icipt2_4c.CASSCF(mf, 6, 1, 12).state_average_(weights).run(cmin=0)
        for weights in ([0, 0, 0.25, 0.25, 0.25, 0.25], [0, 0, 1])
    )
    energies = _dense_energies(half, half.mo_coeff[:, :18])
    assert half.converged
    assert half.e_tot < _dense_energies(half, mf.mo_coeff[:, :18])[2] - 1e-5
    assert energies[2:] == pytest.approx([whole.e_tot] * 4, abs=1e-8)


def test_active_rotations_lower_a_truncated_energy_and_make_it_stationary():
    mf = icipt2_4c.KRX2C(gto.M(atom=WATER, basis='6-31g', verbose=0)).run()
    fixed, free = (
        icipt2_4c.CASSCF(mf, 16, 8).run(cmin=5e-3, internal_rotation=on) for on in (False, True)
    )
    assert fixed.converged
    assert free.converged
    assert free.e_tot < fixed.e_tot - 1e-5
    for mc, stationary in ((fixed, False), (free, True)):
        occupied, (dm1, dm2) = mc.mo_coeff[:, :18], mc.make_rdm12()
        h1e = occupied.conj().T @ mf.get_hcore() @ occupied
        e_core, h1e, eri = dense.freeze_core(h1e, dense.spinor_eri(mf.mol, occupied), 2)
        lagrangian = h1e @ dm1.T + np.einsum('puvw,tuvw->pt', eri, dm2)
        assert (abs(lagrangian - lagrangian.conj().T).max() < 2e-5) == stationary
        energy = e_core + mf.energy_nuc() + np.sum(h1e * dm1) + np.sum(eri * dm2) / 2
        assert energy == pytest.approx(mc.e_tot, abs=1e-9)


@pytest.mark.parametrize('kind', [icipt2_4c.KRDHF, icipt2_4c.KRX2C, lambda m: scf.GHF(m).x2c1e()])
def test_icipt2_goes_on_from_the_optimised_spinors(kind):
    mc = icipt2_4c.CASSCF(_mean_field('C2v', kind), 6, 3, 2).run(nroots=4, cmin=0)
    same = mc.ICIPT2_4C(ncas=6, ncore=2).run(nroots=4, cmin=0)
    assert same.e_tot == pytest.approx(mc.e_states, abs=1e-9)
    everything = mc.ICIPT2_4C().run(cmin=3e-3)
    assert (everything.ncore, everything.nelecas) == (0, 5)
    assert everything.e_tot < mc.e_states[0] - 1e-3
    with pytest.raises(NotImplementedError, match='scanner'):
        everything.as_scanner()


def test_a_second_run_starts_from_the_result_and_reset_forgets_it():
    mc = icipt2_4c.CASSCF(point_groups.dhf('C2v').copy(), 6, 4)
    mc.set(cmin=0, verbose=logger.INFO, stdout=io.StringIO())
    first = mc.run(max_cycle_macro=0).e_tot
    assert not mc.converged
    assert 'has not converged' in mc.stdout.getvalue()
    assert first == pytest.approx(mc._scf.ICIPT2_4C(6, 4).run(cmin=0).e_tot, abs=1e-9)
    best = mc.run(max_cycle_macro=20).e_tot
    assert best < first - 1e-4
    assert mc.run(max_cycle_macro=0).e_tot == pytest.approx(best, abs=1e-8)
    assert mc.reset().run().e_tot == pytest.approx(first, abs=1e-9)


def test_an_interrupted_run_leaves_the_spinors_it_reached(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    mc = icipt2_4c.CASSCF(_mean_field('SO3'), 8, 3, 2).set(cmin=0, max_cycle_micro=2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Optimiser, '_select', interrupt)
        mc.run()
    assert mc.e_tot is None
    reached = mc.run(max_cycle_macro=0).e_tot
    start, best = mc.reset().run().e_tot, mc.run(max_cycle_macro=20).e_tot
    assert best - 1e-9 < reached < (start + best) / 2


def test_the_limits_of_the_active_space_are_hartree_fock_and_full_ci():
    mf = _mean_field('SO3', icipt2_4c.KRX2C)
    assert icipt2_4c.CASSCF(mf, 2, 2).run().e_tot == pytest.approx(mf.e_tot, abs=1e-9)
    assert icipt2_4c.CASSCF(mf, 2, 0).run().e_tot == pytest.approx(mf.e_tot, abs=1e-9)
    full = icipt2_4c.CASSCF(mf, len(mf.mo_energy), 4).run(cmin=0)
    assert full.e_tot == pytest.approx(mf.ICIPT2_4C().run(cmin=0).e_tot, abs=1e-9)
    cation = icipt2_4c.KRX2C(mf.mol.copy().build(charge=1, spin=1), [(1, 2)]).run()
    assert icipt2_4c.CASSCF(mf, 2, 1, 2).run().e_tot == pytest.approx(cation.e_tot, abs=1e-8)


def test_a_level_chosen_by_j_is_that_of_the_same_weights():
    mf = _mean_field('SO3')
    by_j = icipt2_4c.CASSCF(mf, 8, 3, 2).run(wfnsym='J=3/2', cmin=0)
    by_weight = icipt2_4c.CASSCF(mf, 8, 3, 2).state_average_([0, 0, 1]).run(cmin=0)
    assert by_j.e_tot == pytest.approx(by_weight.e_tot, abs=1e-8)


def test_pt2_is_added_to_the_final_states_only():
    mf = _mean_field('SO3')
    plain, corrected = (icipt2_4c.CASSCF(mf, 16, 4).run(cmin=2e-2, with_pt2=on) for on in (0, 1))
    exact = plain.ICIPT2_4C(16).run(cmin=0).e_tot
    assert np.allclose(plain.mo_coeff, corrected.mo_coeff)
    assert abs(corrected.e_tot - exact) < 0.3 * (plain.e_tot - exact)


@pytest.mark.parametrize(
    ('counts', 'settings', 'error', 'message'),
    [
        ((8, 3), {}, ValueError, 'give ncore too'),
        ((7, 2), {}, ValueError, 'Kramers pair'),
        ((2, 4), {}, ValueError, 'do not fit'),
        ((8.0, 2), {}, TypeError, 'ncas'),
        ((40, 2), {}, ValueError, 'of positive energy'),
        ((200, 2), {}, MemoryError, 'density matrix'),
        ((2, 2), {'nroots': 2}, ValueError, 'only 1 such'),
        ((8, 2), {'weights': [0.5, 0.5]}, ValueError, '2 weights for 1 states'),
        ((8, 2), {'weights': [0.5, 0.6], 'nroots': 2}, ValueError, 'add up to 1'),
        ((8, 2), {'weights': [np.nan]}, ValueError, 'add up to 1'),
        ((8, 2), {'weights': 'equal'}, TypeError, 'weights'),
        ((8, 2), {'wfnsym': '3P1'}, ValueError, 'J alone'),
        ((8, 2), {'conv_tol': 0}, ValueError, 'conv_tol'),
        ((8, 2), {'fcisolver': icipt2_4c.FCISolver()}, TypeError, 'SpinorFCISolver'),
    ],
)
def test_bad_input_names_its_cause(counts, settings, error, message):
    with pytest.raises(error, match=message):
        icipt2_4c.CASSCF(_mean_field('SO3'), *counts).run(**settings)


def test_a_scalar_mean_field_is_refused():
    with pytest.raises(TypeError, match='scalar mean field'):
        icipt2_4c.CASSCF(gto.M(atom='He').RHF(), 2, 2)


def test_more_than_sixty_active_spinors_fit_in_the_default_memory():
    """With every spinor active, the energy of two electrons is stock's full CI."""
    mol = gto.M(atom='He', basis='unc-aug-cc-pvtz', verbose=0)
    mol.basis = {'He': [*mol._basis['He'], [3, [2.0, 1.0]]]}
    with lib.light_speed(3e3):
        mf = icipt2_4c.KRX2C(mol.build()).run()
        mc = icipt2_4c.CASSCF(mf, mol.nao_2c(), 2).run(cmin=0)
    assert mc.ncas > 60 and mc.converged
    assert mc.e_tot == pytest.approx(scf.RHF(mol).run().CISD().run().e_tot, abs=2e-6)
