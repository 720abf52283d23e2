"""atomic_levels against the NIST Atomic Spectra Database."""

import io
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import released
from pyscf.data import nist
from pyscf.lib import logger

from pyscf import icipt2_4c
from pyscf.icipt2_4c.__main__ import main
from pyscf.icipt2_4c.integrals.atomic.nucleus import charge_radius
from pyscf.icipt2_4c.recipes.atomic.configurations import count_levels, moved, spelt, terms_of
from pyscf.icipt2_4c.recipes.atomic.plan import Plan, start_survey
from pyscf.icipt2_4c.recipes.atomic.species import Species
from pyscf.icipt2_4c.recipes.atomic.survey import halfway
from pyscf.icipt2_4c.scf.atomic.ensemble import Ensemble
from pyscf.icipt2_4c.scf.atomic.subshells import Subshell
from pyscf.icipt2_4c.states.coupling import Couplings


@pytest.mark.slow
def test_the_logged_script_repeats_the_levels_of_a_boron_like_ion():
    log = io.StringIO()
    ci = icipt2_4c.atomic_levels('Ar13+', basis='dyall-v3z', ncas_natural=20, stdout=log)
    assert [(x.configuration, x.label, x.parity) for x in ci.levels] == [
        ('2s2 2p', '2P1/2', 'odd'),
        ('2s2 2p', '2P3/2', 'odd'),
    ]
    assert ci.levels[1].excitation == pytest.approx(22656.2, rel=2e-3)
    assert [x.lande for x in ci.levels] == pytest.approx([0.66365, 1.33229], abs=1e-3)
    script, names = re.search(r'from pyscf.*?(?=ci.analyze)', log.getvalue(), re.S)[0], {}
    exec(script, names)
    assert names['ci'].e_tot == pytest.approx(ci.e_tot, abs=1e-6)


@pytest.mark.slow
def test_the_command_line_finds_the_excited_configuration_of_hydrogen_like_helium(capsys):
    assert main(['--atom', 'He+', '--nlevels', '4', '--json']) == 0
    levels = json.loads(capsys.readouterr().out)['levels']
    assert sorted(x['configuration'] for x in levels) == ['1s', '2p', '2p', '2s']
    assert [x['excitation'] for x in levels[1:]] == pytest.approx([329180] * 3, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ('species', 'configuration', 'nist'),
    [
        ('Al', '3s2 3p', {'2P1/2': 0, '2P3/2': 112.06}),
        ('Ti2+', '3d2', {'3F2': 0, '3F3': 184.9, '3F4': 420.4, '1D2': 8473.5, '3P0': 10538.4}),
        ('Ce3+', '4f', {'2F5/2': 0, '2F7/2': 2253}),
    ],
)
def test_open_p_d_and_f_shells_at_the_defaults(species, configuration, nist):
    """To the 4.5% that docs/accuracy.md gives as the worst within one configuration."""
    levels = icipt2_4c.atomic_levels(species, len(nist), verbose=0).levels
    assert [level.label for level in levels] == list(nist)
    assert all(level.configuration.endswith(configuration) for level in levels)
    assert [level.excitation for level in levels] == pytest.approx(list(nist.values()), rel=0.045)


@pytest.mark.parametrize(
    ('name', 'expected'),
    [('Tl', (81, 0)), ('xe+', (54, 1)), ('Pr3+', (59, 3)), ('Fe+13', (26, 13)), ('O-', (8, -1))],
)
def test_names_are_read(name, expected):
    assert Species.parse(name) == Species(*expected)


@pytest.mark.parametrize(
    ('l', 'electrons', 'count'), [(1, 2, 5), (2, 5, 37), (3, 3, 41), (3, 7, 327)]
)
def test_configurations_have_the_textbook_numbers_of_levels(l, electrons, count):
    assert count_levels({Subshell(4, l): electrons}) == count


@pytest.mark.parametrize(
    ('species', 'settings', 'message'),
    [
        ('Xx', {}, 'no element'),
        ('Uue', {}, 'no element'),
        ('SI', {}, "ambiguous; write 'Si' or 'S'"),
        ('NI', {}, 'ambiguous'),
        ('Fe XXX', {}, 'no element'),
        ('8Sr', {}, 'no isotope'),
        ('87Sr', {'isotope': 88}, 'two isotopes'),
        ('Li-like U2+', {}, 'two different charges'),
        (26, {}, 'no name'),
        ('He2+', {}, 'no electrons'),
        ('O2-', {}, 'not bound'),
        ('O', {'nlevels': 0}, 'nlevels'),
        ('O', {'parity': 'gerade'}, 'neither'),
        ('O', {'parity': 'odd', 'nroots': 2}, 'go with nlevels'),
        ('Li', {'configurations': ['2x']}, 'no configuration'),
        ('Li', {'configurations': ['2p3 3s']}, 'does not fit'),
        ('Li', {'configurations': ['2p'], 'parity': 'even'}, 'has the parity'),
        ('Li', {'configurations': ['2p'], 'nlevels': 3}, 'have 2 levels'),
        ('O', {'bassis': 'cc-pvdz'}, 'no setting'),
    ],
)
def test_bad_input_is_named(species, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        icipt2_4c.atomic_levels(species, **settings)


def planned(name, nlevels):
    """The configurations in descending weight."""
    ion, wanted = Species.parse(name), [(nlevels, lambda own: slice(None))]
    survey = start_survey(ion, nlevels, logger.Logger(io.StringIO(), 0))
    survey.run(wanted)
    plan = Plan.of(survey.weights(wanted), [survey])
    order = np.argsort(-plan.ensemble.weights)
    return [spelt(plan.ensemble.configurations[k], plan.valence) for k in order]


@pytest.mark.parametrize(
    ('name', 'nlevels', 'nist'),
    [
        ('Au+', 10, ['5d10', '5d9 6s', '5d8 6s2']),
        ('Yb+', 10, ['4f14 6s', '4f13 6s2', '4f14 5d', '4f14 6p', '4f13 5d 6s']),
        ('W8+', 10, ['4f14 5s2 5p4', '4f13 5s2 5p5']),
        ('Ca-', 2, ['4s2 4p']),
        ('Th-', 2, ['6d3 7s2', '6d2 7s2 7p']),
    ],
)
def test_the_survey_finds_the_measured_configurations(name, nlevels, nist):
    found = planned(name, nlevels)
    assert found[0] == nist[0]
    assert set(nist) <= set(found)


def test_the_plan_leaves_out_the_far_members_of_a_rydberg_series():
    """The ten lowest levels of bismuth end with 6p2 7p and 6d."""
    found = planned('Bi', 10)
    assert {'6s2 6p2 7s', '6s2 6p2 7p', '6s2 6p2 6d'} <= set(found)
    assert not {'6s2 6p2 10s', '6s2 6p2 9d', '6s2 6p2 7f'} & set(found)


def test_the_survey_does_not_jump_with_its_basis():
    """The levels asked for set the basis, but only its diffuse end, which 4f does not feel."""
    found = []
    for nlevels in 4, 10:
        survey = start_survey(Species.parse('Tm+'), nlevels, logger.Logger(io.StringIO(), 0))
        ground = survey.ground
        excited = moved(ground.configuration, Subshell(4, 3), Subshell(6, 0))
        found.append(survey.solve(excited, ground.mean_field.shells).lowest - ground.lowest)
    assert found[0] == pytest.approx(found[1], abs=1000 / nist.HARTREE2WAVENUMBER)


def surveyed(name):
    return start_survey(Species.parse(name), 10, logger.Logger(io.StringIO(), 0))


def test_the_ci_within_a_configuration_finds_the_ground_term_of_hund():
    """The 4S of nitrogen has no spin-orbit energy, so the survey's determinant gives it too."""
    survey = surveyed('N')
    assert survey.lowest_level(survey.ground) == pytest.approx(survey.ground.lowest, abs=2e-5)


@pytest.mark.parametrize(('name', 'count', 'measured'), [('Nd2+', 3, 15262), ('Gd2+', 8, 2381)])
def test_the_survey_places_the_other_f_count(name, count, measured):
    found = surveyed(name).by_count(Subshell(4, 3), [Subshell(4, 3), Subshell(5, 2)])
    gap = found[count] - min(found.values())
    assert gap * nist.HARTREE2WAVENUMBER == pytest.approx(measured, abs=1000)


def test_the_reference_lies_halfway_to_the_other_configurations():
    weights = halfway(np.array([1.0, 0, 0]), np.array([5, 3, 1.5]))
    assert weights == pytest.approx([0.55, 0.3, 0.15])


def test_the_whole_log_goes_to_the_stream_given(capsys):
    log = io.StringIO()
    icipt2_4c.atomic_levels('H', 1, verbose=4, stdout=log)
    assert 'num. electrons = 1' in log.getvalue()
    assert not capsys.readouterr().out


def test_rounded_weights_do_not_overfill_a_subshell():
    shell, weights = Subshell(4, 0), np.array([0.5, 0.5 + 2e-16])
    assert Ensemble([{shell: 2}] * 2, weights).occupations(shell.split())[0].item() == 1


def test_terms_are_counted_as_in_the_textbook():
    d3 = {Subshell(3, 2): 3}
    counts = {name: terms_of(d3, int(name[0]), name[1]) for name in ('4F', '2D', '2H', '4D', '3F')}
    assert counts == {'4F': 1, '2D': 2, '2H': 1, '4D': 0, '3F': 0}


@pytest.fixture(scope='module')
def lithium():
    return icipt2_4c.atomic_levels('7Li', 3, verbose=0)


def test_lithium_has_its_measured_levels_lifetime_and_hyperfine_constants(lithium):
    assert lithium.levels[1].excitation == pytest.approx(14903.66, rel=2e-3)
    assert lithium.lifetimes()[1] == pytest.approx(27.10e-9, rel=0.01)
    found = [lithium.hyperfine(level).a for level in range(3)]
    assert found[:2] == pytest.approx([401.75, 45.91], rel=0.02)
    assert found[2] == pytest.approx(-3.055, abs=0.25)  # the rest of 6.5 and -9.5 MHz


@pytest.mark.slow
def test_lithium_has_its_ionisation_energy_polarisability_and_isotope_shift(lithium):
    assert lithium.ionisation_energy() == pytest.approx(43487.1, rel=2e-3)
    assert lithium.polarisability().scalar == pytest.approx(164.11, rel=0.01)
    excited = lithium.polarisability(2)
    assert (excited.scalar, excited.tensor) == pytest.approx((127.0, 1.62), abs=0.5)
    assert lithium.isotope_shift(0, 1, (6, 7)).total == pytest.approx(10533.8, rel=0.01)


def test_a_finished_atom_can_be_pickled(lithium):
    copy = pickle.loads(pickle.dumps(lithium))
    assert copy.levels == lithium.levels
    assert copy.hyperfine().a == pytest.approx(lithium.hyperfine().a)


def test_hydrogen_like_uranium_decays_by_the_full_multipoles():
    """Jitrik and Bunge, J. Phys. Chem. Ref. Data 33, 1059, for a point nucleus."""
    ci = icipt2_4c.atomic_levels('U91+', 4, with_qed=False, verbose=0)
    rates = {ci.levels[x.upper].label: x.rate for x in ci.transitions() if x.lower == 0}
    assert rates == pytest.approx(
        {'2P1/2': 4.726e16, '2S1/2': 1.947e14, '2P3/2': 3.950e16}, rel=0.025
    )


def test_uranium_has_its_lamb_shift_and_its_lithium_like_line():
    c = 1 / nist.ALPHA
    dirac = c**2 * (np.sqrt(1 - (92 / c) ** 2) - 1)
    shift = icipt2_4c.atomic_levels('U91+', 1, verbose=0).e_tot - dirac
    assert shift * nist.HARTREE2EV == pytest.approx(464, rel=0.01)
    lower, upper = icipt2_4c.atomic_levels('U89+', 2, verbose=0).levels
    assert (upper.energy - lower.energy) * nist.HARTREE2EV == pytest.approx(280.65, abs=0.5)


def test_radii_are_measured_or_follow_the_volume():
    assert charge_radius(20, 48) < charge_radius(20, 44)  # its neutron shell is closed
    assert charge_radius(92, 238) == pytest.approx(5.857, abs=1e-3)
    assert 5.857 < charge_radius(92, 240) < 5.857 * (240 / 238) ** (1 / 3)
    assert Species.parse('Og').radius == pytest.approx(0.93 * 294 ** (1 / 3), rel=0.03)


@pytest.mark.parametrize(('species', 'exact'), [('He', -2.903806), ('Li+', -7.28039)])
def test_two_electrons_lie_just_above_their_exact_energy(species, exact):
    """With relativity and QED, for an infinitely heavy nucleus."""
    assert 0 < icipt2_4c.atomic_levels(species, 1, verbose=0).e_tot - exact < 4e-4


def test_the_clock_level_of_calcium_has_its_lifetime():
    """The rate goes as the fifth power of the frequency, so it is taken at the measured one."""
    ci = icipt2_4c.atomic_levels('Ca+', 3, verbose=0)
    ratio = ci.levels[2].excitation / 13710.88
    assert ratio == pytest.approx(1, abs=0.008)
    assert ci.lifetimes()[2] * ratio**5 == pytest.approx(1.17, rel=0.02)


@pytest.fixture(scope='module')
def neon():
    return icipt2_4c.atomic_levels('Ne', 10, ncas_natural=10, verbose=0)


def test_a_noble_gas_has_the_jk_terms_of_nist(neon):
    (mixed,) = (level for level in neon.levels if level.jk)
    assert (mixed.label, mixed.jk[0]) == ('J=2', '2p5(3/2) 3p 2[3/2]')
    assert mixed.jk[0] in repr(neon.levels)
    # Two of the three terms of 2p5 3s have only one level of their J.
    couplings, (first, _, third) = Couplings(neon._solution), neon._solution.manifolds[1:4]
    assert couplings.jk(first) == ('2p5(3/2) 3s 2[3/2]', pytest.approx(1))
    assert couplings.jk(third) == ('2p5(1/2) 3s 2[1/2]', pytest.approx(1))


def test_the_outer_correlation_moves_the_levels_of_a_term_alike(neon):
    """With levels of both parities, which lie in different blocks."""
    shifts = [level.excitation - level.without_outer for level in neon.levels[1:4]]
    assert np.ptp(shifts) < 0.05 * abs(shifts[0])


def test_a_checkpoint_of_a_mean_field_is_refused_and_left_alone(tmp_path):
    """The release 65c846a wrote such files, as its atomic_levels ran on KRDHF."""
    path = Path(shutil.copy(Path(__file__).parents[1] / 'data/atom-65c846a.h5', tmp_path))
    before = path.read_bytes()
    with pytest.raises(ValueError, match='another Hamiltonian'):
        icipt2_4c.atomic_levels('B', basis=released.BORON, chkfile=path, verbose=0)
    assert path.read_bytes() == before


def test_a_checkpoint_of_its_own_is_taken_up(tmp_path):
    first, again = (
        icipt2_4c.atomic_levels('Li', 3, chkfile=tmp_path / 'chk', verbose=0) for _ in range(2)
    )
    assert first._counts and not again._counts
    assert again.e_tot == pytest.approx(first.e_tot, abs=1e-10)


@pytest.mark.slow
def test_a_full_d_shell_opens_at_its_measured_energy():
    """With a fifth of PT2 screened away, the level lay 18% high."""
    level = icipt2_4c.atomic_levels('Pd', 2, verbose=0).levels[1]
    assert (level.configuration, level.excitation) == ('4d9 5s', pytest.approx(6564, rel=0.05))


@pytest.mark.slow
def test_levels_with_another_f_count_are_found_though_their_spinors_must_relax():
    (level,) = icipt2_4c.atomic_levels('Nd', 1, parity='odd', ncas_natural=28, verbose=0).levels
    assert level.configuration == '4f3 5d 6s2'
    assert level.excitation == pytest.approx(6764, abs=1200)  # a stalled selection gave 9500
    assert 1200 < level.total_error < 4000


@pytest.mark.slow
@pytest.mark.parametrize(
    ('species', 'number', 'configuration', 'nist'),
    [('Sc', 2, '3d2 4s', 11520), ('Ti', 3, '3d3 4s', 6557)],
)
def test_a_d_shell_that_relaxes_keeps_its_correlation(species, number, configuration, nist):
    """With that of the mean d shell, the fuller one lay 450 and 630 cm^-1 too low."""
    level = icipt2_4c.atomic_levels(species, 6, verbose=0).levels[number]
    assert (level.configuration, level.excitation) == (configuration, pytest.approx(nist, abs=250))


@pytest.mark.slow
def test_a_low_virtual_does_not_spoil_a_d_shell():
    """In the mean field a d pair of titanium is as high as one in its lowest outer virtual."""
    ci = icipt2_4c.atomic_levels('Ti', 6, verbose=0)
    assert ci.converged
    assert [level.excitation for level in ci.levels[1:3]] == pytest.approx([170.1, 386.9], rel=0.02)


@pytest.mark.slow
def test_both_j_of_a_core_subshell_are_correlated_alike():
    """The limit of the all-order core lies between 2p1/2 and 2p3/2 of iron; 3.5% off if split."""
    levels = icipt2_4c.atomic_levels('Fe', 5, verbose=0).levels[1:]
    assert [own.excitation for own in levels] == pytest.approx([416, 704, 888, 978], rel=0.01)


@pytest.mark.slow
def test_a_configuration_below_the_solved_levels_joins_the_plan():
    """6p5 7p lies between the levels of 6p5 7s that have a hole in 6p3/2 and in 6p1/2."""
    level = icipt2_4c.atomic_levels('Rn', 4, verbose=0).levels[3]
    assert level.configuration == '6s2 6p5 7p'
    assert level.excitation == pytest.approx(66245, rel=0.01)


@pytest.mark.slow
def test_a_level_mixes_with_a_configuration_above_those_asked_for():
    """3s2 3p 3d pushes 3s 3p3 down, which lay 1300 cm^-1 higher with no virtual near 3d."""
    level = icipt2_4c.atomic_levels('P+', 7, verbose=0).levels[6]
    assert (level.label, level.excitation) == ('3D1', pytest.approx(65251, abs=400))


@pytest.mark.slow
def test_an_s_electron_has_its_exchange_with_an_f_shell():
    """Without the third order it is a fifth too weak."""
    levels = icipt2_4c.atomic_levels('Eu+', 2, verbose=0).levels
    assert levels[1].excitation == pytest.approx(1669, rel=0.08)


@pytest.mark.slow
def test_caesium_has_its_hyperfine_constant_and_lifetime():
    ci = icipt2_4c.atomic_levels('133Cs', 3, verbose=0)
    assert ci.hyperfine(finite_magnetisation=True).a == pytest.approx(2298.2, rel=0.02)
    assert ci.lifetimes()[2] == pytest.approx(30.47e-9, rel=0.01)


@pytest.mark.slow
def test_the_collapsed_4f_of_barium_is_among_its_lowest_levels():
    levels = icipt2_4c.atomic_levels('Ba+', 10, verbose=0).levels
    assert [level.configuration for level in levels[8:]] == ['4f', '4f']
    assert [x.excitation for x in levels[8:]] == pytest.approx([48258.6, 48483.3], rel=0.006)


@pytest.mark.slow
@pytest.mark.parametrize(
    ('species', 'settings', 'nist'),
    [
        ('Be', {'wfnsym': {'1S0': 2}}, [0, 54677]),
        ('He', {'nlevels': 2}, [0, 159856]),
        ('Mg', {'nlevels': 4, 'parity': 'odd'}, [21850, 21870, 21911, 35051]),
        ('Mg', {'configurations': '3s 4s'}, [41197, 43503]),
    ],
)
def test_the_levels_asked_for_are_reached(species, settings, nist):
    levels = icipt2_4c.atomic_levels(species, verbose=0, **settings).levels
    assert [level.excitation for level in levels] == pytest.approx(nist, rel=3e-3)


@pytest.mark.slow
def test_settings_that_count_spinors_take_a_mean_field():
    ci = icipt2_4c.atomic_levels('B', basis='unc-cc-pvdz', ncore=2, ncas=8, verbose=0)
    mf = icipt2_4c.KRDHF(ci.mol, {'B 2p': 1}).run(with_breit=True, with_qed=True)
    plain = mf.ICIPT2_4C(8, 3).run(nlevels=2, cmin=0, with_outer_pt2=True, frozen=0)
    assert ci.e_tot == pytest.approx(plain.e_tot, abs=1e-6)
    with pytest.raises(ValueError, match='needs the active space'):
        ci.ionisation_energy()
