"""Open d shells: selection by configuration, and ladders that find their own end."""

import io
import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pyscf import gto, icipt2_4c, lib
from pyscf.icipt2_4c import target
from pyscf.icipt2_4c.ci import ladder, thresholds
from pyscf.icipt2_4c.ci.extrapolation import Ladder
from pyscf.icipt2_4c.ci.perturbation import pt2

SERIES = [(0, 13, 0.15, 3.0), (1, 8, 0.3, 3.0), (2, 5, 0.25, 3.0), (3, 1, 1.5, 3.0)]


def _mean_field():
    mol = gto.M(atom='Cr', charge=2, basis=gto.expand_etbs(SERIES), verbose=0)
    return icipt2_4c.KRDHF(mol, {'3d': 4}).run()


mean_field = cache(_mean_field)


def chromium(mf=None, **settings):
    solver = (mf or mean_field()).ICIPT2_4C(active='3d')
    return solver.run(**{'ncas_natural': 24, 'nlevels': 5} | settings)


@cache
def exact():
    return np.array([level.excitation for level in chromium(cmin=0).levels])


@pytest.mark.parametrize('cmin', [3e-2, 5e-3, 1e-3])
def test_the_error_of_the_selection_cancels_within_a_term(cmin):
    ci = chromium(cmin=cmin, verbose=2, stdout=io.StringIO())
    assert [level.label for level in ci.levels] == [f'5D{j}' for j in range(5)]
    assert 'sharp' not in ci.stdout.getvalue()
    assert [level.excitation for level in ci.levels] == pytest.approx(exact(), rel=0.02)


def test_a_loose_selection_splits_no_term_without_relativity():
    with lib.light_speed(1e4):
        ci = chromium(_mean_field(), cmin=1e-2)
    assert ci.e_pt2.min() < -1e-4 and ci.levels[-1].excitation < 0.5


def test_no_variational_energy_rises_along_a_ladder():
    ci = chromium(cmin=[2e-2, 1e-2, 5e-3, 2e-3])
    for manifold in ci._solution.manifolds:
        energies = manifold.ladder.e_tot - manifold.ladder.e_pt2
        assert all(b < a + 1e-8 for a, b in itertools.pairwise(energies))


def test_a_stalled_ladder_is_not_extrapolated():
    e_pt2 = np.array([-0.0086, -0.0096, -0.0098])
    stalled = Ladder(-1 + e_pt2, e_pt2, 0 * e_pt2)
    assert stalled.limit == stalled.e_tot[-1] and stalled.error() > 1e-3


@cache
def _carbon():
    return icipt2_4c.KRDHF(gto.M(atom='C', basis='cc-pvdz', verbose=0), {'2p': 2}).run()


def carbon(**settings):
    return _carbon().ICIPT2_4C(ncore=2).run(**{'nroots': 14} | settings)


def test_a_target_is_met_and_a_checkpoint_goes_on_to_a_tighter_one(tmp_path):
    truth, rungs = [level.excitation for level in carbon(cmin=0).levels], []
    for error in 30, 0.5:
        ci = carbon(target_error=error, chkfile=tmp_path / 'c.h5', verbose=4, stdout=io.StringIO())
        assert ci.converged and max(level.error for level in ci.levels) <= error
        assert [level.excitation for level in ci.levels] == pytest.approx(truth, abs=2 * error)
        rungs.append({line for line in ci.stdout.getvalue().splitlines() if line[:8] == 'cmin = 0'})
    assert rungs[1] - rungs[0] and 'cmin = 0.004' not in rungs[1]
    assert 'should take' in ci.stdout.getvalue()


def test_a_target_keeps_a_term_of_a_p_shell_together_at_a_loose_cmin():
    truth = [level.excitation for level in carbon(nroots=9, cmin=0).levels]
    ci = carbon(nroots=9, target_error=10)
    assert ci._solution.cmin[-1] == 1e-3
    assert [level.excitation for level in ci.levels] == pytest.approx(truth, abs=0.2)


@pytest.mark.parametrize('of_energy', [True, False])
@pytest.mark.parametrize('excess', [1.01, 1.7, 4, 30, 1e4])
def test_the_planned_rungs_reach_a_target_in_steps_of_two_to_five(excess, of_energy):
    falls = target._planned_falls(excess, of_energy)
    if of_energy and excess < 1.3:  # but for the near miss of an energy
        assert falls == pytest.approx([2**0.5])
        return
    steps = np.divide(falls, [1, *falls[:-1]])
    assert np.all((steps > 1.999) & (steps < 5)) and np.all(np.diff(steps) > -1e-9)
    assert excess <= falls[-1] ** thresholds.ERROR_POWER < 1.81 * excess


def test_the_bar_of_an_excitation_does_not_depend_on_the_steps_that_led_to_it():
    def bar(*cmin):
        e_pt2 = -(np.array(cmin) ** thresholds.ERROR_POWER)
        ground, upper = (
            Ladder(e, e_pt2, 0 * e_pt2, cmin=cmin) for e in (0 * e_pt2, 1 + e_pt2 / 10)
        )
        mean = Ladder(0 * e_pt2, e_pt2, 0 * e_pt2)
        return replace(upper, mean=mean).error_from(replace(ground, mean=mean), 'term')

    assert bar(9e-4, 3e-4, 1e-4) == pytest.approx(bar(4e-4, 2e-4, 1e-4))
    assert bar(1e-2, 1e-3, 1e-4) > 3 * bar(4e-4, 2e-4, 1e-4)
    assert bar(4e-4, 2e-4, 1e-4) > 1e-4**thresholds.ERROR_POWER / 10


def test_a_stalled_space_does_not_pass_for_a_converged_one():
    falling, stalled, cmin = np.array([-4e-4, -2e-4, -1e-4]), np.full(3, -1e-4), (4e-3, 2e-3, 1e-3)
    ground, upper = (Ladder(np.zeros(3), x, np.zeros(3), cmin=cmin) for x in (falling, stalled))
    assert upper.error_from(ground, 'nothing') > 1e-5 > 5 * upper.error_from(ground, 'term')
    later = (
        Ladder(np.zeros(4), np.r_[-1e-2, x], np.zeros(4), cmin=(1e-1, *cmin))
        for x in (stalled, falling)
    )
    assert Ladder.error_from(*later, 'nothing') > 1e-5


def test_natural_spinors_that_favour_another_configuration_do_not_lose_the_ground_term():
    """NIST: Ni+ is 3d9 2D. The many close roots of 3d8 4s decide its natural spinors."""
    mol = gto.M(atom='Ni', charge=1, spin=1, basis='cc-pvdz', verbose=0)
    ci = icipt2_4c.KRX2C(mol, {'3d': 9}).run().ICIPT2_4C(ncore=18).run(nroots=10, cmin=4e-3)
    assert [level.label for level in ci.levels] == ['2D5/2', '2D3/2']


def test_a_checkpoint_on_its_way_to_one_target_serves_another(tmp_path, monkeypatch):
    def correct(hamiltonian, states, *rest):
        seen.append(states.cmin)
        if states.cmin < 1e-3 and seen.count(states.cmin) == 2:
            raise KeyboardInterrupt
        return original(hamiltonian, states, *rest)

    seen, original, path = [], pt2.correct, tmp_path / 'c.h5'
    settings = dict(nroots=1, wfnsym={'0g+': 1, '0u-': 1})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pt2, 'correct', correct)
        patch.setattr(target, '_SHORTEST_STEP', 9)
        carbon(target_error=0.01, chkfile=path, **settings)
    ci, exact = carbon(target_error=0.5, chkfile=path, **settings), carbon(cmin=0, **settings)
    assert ci.converged and seen[-1] not in ci._solution.cmin
    assert ci.levels[1].excitation == pytest.approx(exact.levels[1].excitation, abs=0.5)


def test_the_target_of_one_level_is_its_energy():
    ci = carbon(nroots=1, target_error=1)
    assert ci.e_extrap == pytest.approx(carbon(nroots=1, cmin=0).e_tot, abs=1e-5)


@pytest.mark.parametrize('error', [1e-3, 1e-2, 0.1])
def test_a_target_beyond_the_memory_keeps_the_finished_rungs(monkeypatch, error):
    def rung(hamiltonian, progress, requests, cmin, *rest):
        if cmin < 4.5e-4:
            raise MemoryError('the vectors do not fit')
        return original(hamiltonian, progress, requests, cmin, *rest)

    original = ladder._rung
    monkeypatch.setattr(ladder, '_rung', rung)
    ci = carbon(target_error=error, verbose=2, stdout=io.StringIO())
    assert not ci.converged and len(ci.levels) == 4
    assert 'Memory ends' in ci.stdout.getvalue() and 'cmin = 0.0005' in ci.stdout.getvalue()


@pytest.mark.parametrize(
    'settings',
    [{'target_error': 0}, {'target_error': 'low'}, {'target_error': 1, 'with_pt2': False}],
)
def test_a_bad_target_is_named(settings):
    with pytest.raises((TypeError, ValueError), match='target_error'):
        carbon(**settings)


def test_the_default_screening_leaves_little_out_of_a_molecule_without_symmetry():
    atoms = 'S 0 0 0; H 0 0.96 0.93; H 0.1 -1.0 0.9; He 2.5 0.3 0.2'
    mf = icipt2_4c.KRX2C(gto.M(atom=atoms, basis='cc-pvdz', verbose=0)).run()
    ci = mf.ICIPT2_4C(36, 10, 10).run(cmin=1e-3)
    screened = ci.e_pt2
    assert 1e-4 < abs(screened / ci.run(pt2_threshold=0).e_pt2 - 1) < 0.03


def test_a_loose_cmin_leaves_little_out_of_the_pt2_of_many_electrons():
    mol = gto.M(atom='F 0 0 -1.8; Cl 0 0 0; F 0 0 1.9', charge=-1, basis='6-31g', verbose=0)
    ci = icipt2_4c.KRX2C(mol).run().ICIPT2_4C(ncore=14).run(cmin=1e-3)
    screened = ci.e_pt2
    assert 1e-4 < abs(screened / ci.run(pt2_threshold=5e-7).e_pt2 - 1) < 0.005
