"""ICIPT2_4C as a PySCF method: its counts, refusals, log, and life across calls."""

import io
import json

import numpy as np
import pytest
from point_groups import MOLECULES, dhf, tumbled
from solving import stock_spectrum

from pyscf import gto, icipt2_4c
from pyscf.icipt2_4c.ci.perturbation import pt2_sum, sources


def logged(ci, verbose=4, **settings):
    ci.stdout, ci.verbose = io.StringIO(), verbose
    ci.run(**settings).analyze()
    return ci.stdout.getvalue()


def test_counts_follow_from_each_other():
    mf = dhf('C2v')
    counts = [
        (ci.ncas, ci.nelecas, ci.ncore)
        for ci in (mf.ICIPT2_4C(), mf.ICIPT2_4C(ncore=2), mf.ICIPT2_4C(8, 2))
    ]
    assert counts == [(14, 6, 0), (12, 4, 2), (8, 2, 4)]
    assert (mf.ICIPT2_4C().with_gaunt, mf.ICIPT2_4C().with_breit) == (True, False)


@pytest.mark.parametrize(
    ('settings', 'error', 'message'),
    [
        ({'ncore': 3}, ValueError, 'ncore=3 splits the Kramers pair 2/3; use 2 or 4'),
        ({'ncas': 7}, ValueError, 'ncas=7 splits the Kramers pair'),
        ({'ncas': 40}, ValueError, 'there are 14 of positive energy'),
        ({'ncas': 4}, ValueError, '6 active electrons do not fit into 4'),
        ({'ncas': 2000}, ValueError, 'limit of 1024'),
        ({'ncore': 8}, ValueError, 'more than the 6 electrons'),
        ({'nelecas': -1}, ValueError, 'nelecas=-1'),
        ({'nelecas': (2, 2)}, TypeError, 'nelecas'),
        ({'ncas': 6, 'ncore': 2, 'nroots': 16}, ValueError, 'only 15 such states'),
        ({'nroots': 0}, ValueError, 'nroots=0'),
        ({'nroots': 2.5}, TypeError, 'nroots=2.5'),
        ({'cmin': -1e-4}, ValueError, 'cmin=-0.0001'),
        ({'cmin': [1e-3, np.nan]}, ValueError, 'cmin=nan'),
        ({'cmin': []}, ValueError, 'cmin is empty'),
        ({'cmin': '1e-4'}, TypeError, 'cmin'),
        ({'with_pt2': 'no'}, TypeError, 'with_pt2'),
        ({'wfnsym': 'E1/2'}, ValueError, 'A1, A2, B1, B2'),
        ({'wfnsym': 3}, TypeError, 'wfnsym'),
        ({'wfnsym': {'A1': 0}}, ValueError, 'no state'),
        ({'wfnsym': {'A1': 1, 'a1': 1}}, ValueError, 'twice'),
        ({'symmetry': 'D2h'}, ValueError, 'D2h'),
        ({'max_memory': 0}, ValueError, 'max_memory'),
        ({'mo_coeff': np.ones((3, 3))}, ValueError, 'mo_coeff'),
        ({'chkfile': 'no/such/folder/file.h5'}, ValueError, 'existing folder'),
    ],
)
def test_bad_settings_are_refused_and_the_last_result_stays(settings, error, message):
    ci = dhf('C2v').ICIPT2_4C().run(cmin=0.1)
    before = ci.e_tot
    with pytest.raises(error, match=message):
        ci.run(**settings)
    assert ci.e_tot == before


def test_mean_fields_that_cannot_serve_are_refused():
    mol = gto.M(atom='Be', basis='unc-aug-cc-pvdz', verbose=0)
    with pytest.raises(TypeError, match='RHF'):
        mol.RHF().ICIPT2_4C().run()
    with pytest.raises(ValueError, match='has not been run'):
        mol.DHF().ICIPT2_4C().run()
    with pytest.raises(RuntimeError, match='run'):
        dhf('C2v').ICIPT2_4C().analyze()


def test_what_cannot_fit_is_refused_before_the_integrals(monkeypatch):
    mf = icipt2_4c.KRDHF(gto.M(atom='Ne', basis='unc-cc-pvqz', verbose=0)).run()
    with pytest.raises(MemoryError, match=r'cmin=0 takes a block of .* determinants'):
        mf.ICIPT2_4C().run(cmin=0)
    with pytest.raises(MemoryError, match=r'need \d+ MB'):
        mf.ICIPT2_4C().run(symmetry=False, max_memory=500)


def test_a_misspelt_setting_gets_pyscf_s_warning(capsys):
    logged(dhf('C2v').ICIPT2_4C(), 2, cmin=0.1, n_roots=3)
    assert 'does not have attributes  n_roots' in capsys.readouterr().err


def test_an_unconverged_solver_says_so():
    ci = dhf('C1').ICIPT2_4C()
    assert 'did not converge' in logged(ci, 2, cmin=1e-5, max_cycle=1)
    assert not ci.converged
    assert 'WARN' not in logged(ci, 2, max_cycle=200)
    assert ci.converged


def test_an_intruder_is_reported():
    ci = (
        icipt2_4c.KRDHF(gto.M(atom='H 0 0 0; H 0 0 4', basis='sto-3g', verbose=0)).run().ICIPT2_4C()
    )
    assert 'intruder' in logged(ci, 2, cmin=0.9, wfnsym='0g+')
    assert not ci.converged


def test_the_log_tells_settings_steps_progress_and_levels(monkeypatch):
    monkeypatch.setattr('pyscf.icipt2_4c.lib.progress.REPORT_SECONDS', 0)
    monkeypatch.setattr(pt2_sum, '_BATCH_TERMS', 1)
    monkeypatch.setattr(sources, '_PART_TERMS', 1)
    ci = dhf('C1').ICIPT2_4C(nelecas=5, ncore=2)
    text = logged(ci, cmin=[1e-2, 3e-3], nroots=4)
    for expected in (
        'nroots = 4',
        'charge 1',
        'cmin 3.00e-03  ndet',
        's left',
        'E1/2',
        'leading configurations',
    ):
        assert expected in text
    assert set(ci.timings) == {'integrals', 'selection', 'diagonalization', 'pt2'}
    assert json.loads(ci.levels.to_json())[1]['excitation'] == ci.levels[1].excitation
    assert ci.levels._repr_html_().count('<tr>') == len(repr(ci.levels).splitlines()) == 3


def test_runs_do_not_leak_into_each_other():
    first, second = dhf('C2v').ICIPT2_4C(10, 4, 2), dhf('Cs').ICIPT2_4C(8, 3, 2)
    first.run(cmin=[0.1, 0.01], nroots=5)
    second.run(cmin=0, nroots=2)
    first.run(cmin=0, nroots=1, with_gaunt=False, nelecas=3)
    assert first.e_extrap is None
    assert first.e_tot == pytest.approx(stock_spectrum(dhf('C2v'), 2, 10, 3)[0], abs=1e-9)
    assert second.e_tot[1] == pytest.approx(
        stock_spectrum(dhf('Cs'), 2, 8, 3, 'gaunt')[1], abs=1e-9
    )


def test_spinors_may_come_in_any_memory_order():
    mf = dhf('C2v')
    order = np.arange(28)
    order[[22, 23, 26, 27]] = 26, 27, 22, 23
    swapped = mf.copy()
    swapped.mo_coeff = mf.mo_coeff[:, order]
    expected = stock_spectrum(swapped, 2, 8, 4, 'gaunt')[0]
    for mo_coeff in (
        np.asfortranarray(swapped.mo_coeff),
        np.repeat(swapped.mo_coeff, 2, axis=1)[:, ::2],
    ):
        assert mf.ICIPT2_4C(8, 4, 2).set(cmin=0).kernel(mo_coeff)[0] == pytest.approx(
            expected, abs=1e-9
        )


@pytest.mark.parametrize('make', [icipt2_4c.KRDHF, lambda mol: mol.DHF()])
def test_scanners_and_reset_follow_the_geometry(make, tmp_path):
    near, far = (tumbled([*MOLECULES['Coov'][:2], ('H', (0, 0, -z))]) for z in (2.9, 3.3))
    expected = stock_spectrum(far.DHF().run(conv_tol=1e-13), 2, 12, 4)[0]
    mf = make(near).run(conv_tol=1e-13)
    ci = mf.ICIPT2_4C(ncore=2).run(cmin=0)
    scanner = ci.as_scanner().set(chkfile=tmp_path / 'scan.h5')
    assert scanner(near) == pytest.approx(ci.e_tot, abs=1e-8)
    assert scanner(far) == pytest.approx(expected, abs=1e-8)
    assert scanner.converged
    ci.reset(far)
    assert ci.e_tot is None
    mf.run()
    assert ci.run().e_tot == pytest.approx(expected, abs=1e-8)


def test_a_file_gives_what_its_mean_field_gave(tmp_path):
    ci = dhf('C2').ICIPT2_4C(10, 5, 2)
    ci.to_fcidump(tmp_path / 'FCIDUMP')
    again = icipt2_4c.from_fcidump(tmp_path / 'FCIDUMP').run(cmin=0, nroots=6, verbose=0)
    np.testing.assert_allclose(
        again.e_tot, stock_spectrum(dhf('C2'), 2, 10, 5, 'gaunt')[:6], atol=1e-9, rtol=0
    )
    assert [level.degeneracy for level in again.analyze()] == [2, 2, 2]
    with pytest.raises(ValueError, match='ncore needs a mean field'):
        again.run(ncore=2)
