"""The outer correction with every mean field, file and report."""

import io
import pickle

import numpy as np
import pytest
from perturbation import EXACT, closed_shell, shells

from pyscf import gto, icipt2_4c, mp, scf

HYDRIDE = 'Li 0 0 0; H 0 0 1.2'


@pytest.fixture(scope='module')
def boron():
    mol = gto.M(atom='B', spin=1, basis='unc-6-31g', verbose=0)
    return icipt2_4c.KRDHF(mol, {'2p': 1}).run()


@pytest.mark.parametrize(
    ('method', 'settings'),
    [
        (icipt2_4c.KRDHF, {'with_mmf': True}),
        (icipt2_4c.KRX2C, {}),
        (icipt2_4c.KRX2CAMF, {}),
        (scf.DHF, {}),
        (scf.GHF, {}),
        (lambda mol: scf.GHF(mol).x2c1e(), {}),
    ],
)
def test_every_mean_field_gives_the_mp2_of_a_light_molecule(method, settings):
    mol = gto.M(atom=HYDRIDE, basis=shells([15, 2.5, 0.5]), verbose=0)
    ci = method(mol).run().ICIPT2_4C(2, 2).set(**settings)
    gain = -ci.run(cmin=0).e_tot + ci.run(**EXACT).e_tot
    assert gain == pytest.approx(mp.MP2(mol.RHF().run()).run().e_corr, rel=2e-3)


def test_it_follows_casscf():
    mf = closed_shell('Be', 'unc-6-31g')
    exact, mc = mf.ICIPT2_4C().run(cmin=1e-5).e_tot, icipt2_4c.CASSCF(mf, 8, 2).run(cmin=0)
    corrected = mc.ICIPT2_4C(8, 2).run(**EXACT).e_tot
    assert abs(corrected - exact) < 0.15 * (mc.e_tot - exact)


def test_the_levels_are_shown_with_and_without_it(boron):
    bare = boron.ICIPT2_4C(8, 3).run(nroots=18, cmin=0).levels
    ci = boron.ICIPT2_4C(8, 3).run(nroots=18, **EXACT)
    without = [level.without_outer for level in ci.levels]
    assert without == pytest.approx([level.excitation for level in bare], abs=0.01)
    ci.stdout = io.StringIO()
    ci.analyze(verbose=3)
    assert 'without outer' in ci.stdout.getvalue() and 'selected CI alone' in ci.stdout.getvalue()
    assert pickle.loads(pickle.dumps(ci.set(stdout=None))).levels == ci.levels


def test_an_fcidump_file_holds_it(boron, tmp_path):
    ci = boron.ICIPT2_4C(8, 3).run(nroots=6, ncas_natural=6, **EXACT)
    ci.to_fcidump(tmp_path / 'FCIDUMP')
    again = icipt2_4c.from_fcidump(tmp_path / 'FCIDUMP').set(verbose=0)
    assert again.run(nroots=6, cmin=0).e_tot == pytest.approx(ci.e_tot, abs=1e-9)
    with pytest.raises(ValueError, match='with_outer_pt2 needs a mean field'):
        again.run(with_outer_pt2=True)


def test_a_checkpoint_knows_of_it(boron, tmp_path):
    settings = EXACT | {'nroots': 6, 'ncas_natural': 6, 'chkfile': tmp_path / 'boron.h5'}
    boron.ICIPT2_4C(8, 3).run(**settings | {'cmin': 2e-3})
    settings['cmin'] = [2e-3, 1e-3]
    continued, loaded = (boron.ICIPT2_4C(8, 3).run(**settings) for _ in range(2))
    fresh = boron.ICIPT2_4C(8, 3).run(**settings | {'chkfile': None})
    assert continued.e_tot == pytest.approx(fresh.e_tot, abs=1e-6)
    assert loaded.levels == continued.levels and not loaded.timings.get('integrals')
    for other in {'with_outer_pt2': False}, {'frozen': 2}:
        with pytest.raises(ValueError, match='outer correction'):
            boron.ICIPT2_4C(8, 3).run(**settings | other)


def test_the_frozen_core_has_both_j_of_a_shell_or_neither():
    """The 4p1/2 of W2+ lies below -18 Hartree, and its 4p3/2 above."""
    mol = gto.M(atom='W', charge=2, basis='dyall-v2z', verbose=0)
    ci = icipt2_4c.KRX2CAMF(mol).run(open_shells={'W 5d': 4}).ICIPT2_4C()
    ci.set(active=['5d'], with_outer_pt2=True, nlevels=2, verbose=2, stdout=io.StringIO())
    energies = ci._scf.mo_energy
    assert energies[31] < -18 < energies[32]
    default, neither = (ci.run(frozen=count).levels[1].excitation for count in (None, 36))
    assert default == pytest.approx(neither, rel=2e-3) and 'two j' not in ci.stdout.getvalue()
    assert ci.run(frozen=32).levels[1].excitation != pytest.approx(neither, rel=0.01)
    assert 'parts the two j' in ci.stdout.getvalue()


def test_a_broken_bond_outside_the_active_space_is_finite_and_warned_of():
    ci = closed_shell('H 0 0 0; H 0 0 6', '6-31g', icipt2_4c.KRX2C).ICIPT2_4C(2, 2)
    ci.run(verbose=2, stdout=io.StringIO(), **EXACT)
    assert np.isfinite(ci.e_tot) and 'too large to trust' in ci.stdout.getvalue()


@pytest.mark.parametrize(
    ('settings', 'message'),
    [
        ({'frozen': 4}, 'more than the 2 spinors of the core'),
        ({'frozen': 1}, 'cuts a degenerate shell'),
        ({'frozen': -2}, 'frozen'),
        ({'with_outer_pt2': 'yes'}, 'with_outer_pt2'),
        ({'ncas_natural': 500}, 'virtuals beyond ncas'),
    ],
)
def test_bad_settings_are_named(boron, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        boron.ICIPT2_4C(8, 3).run(**EXACT | settings)


def test_a_scanner_keeps_the_symmetries_of_its_natural_spinors():
    """In H2 the antibonding sigma gives way to a second bonding one as the atoms meet."""

    def hydrogen(distance):
        mf = closed_shell(f'H 0 0 0; H 0 0 {distance}', '6-31g', icipt2_4c.KRX2C)
        return mf.ICIPT2_4C(2, 2).set(ncas_natural=2, cmin=0)

    def odd_weight(ci):
        columns = ci.active_spinors()[:, 2:]
        first, second = np.split(columns, 2)
        return np.linalg.norm(first - second) / np.linalg.norm(columns) / 2**0.5

    scanner = hydrogen(1.5).as_scanner()
    scanner('H 0 0 0; H 0 0 1.5')
    scanner('H 0 0 0; H 0 0 0.2')
    assert odd_weight(scanner) == pytest.approx(1)
    assert odd_weight(hydrogen(0.2).run()) == pytest.approx(0, abs=1e-6)
