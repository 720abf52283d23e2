"""Spinors cut to the size of a contracted basis, or by their energy."""

import numpy as np
import pytest
from solving import stock_spectrum

from pyscf import gto, icipt2_4c


@pytest.fixture(scope='module')
def mf():
    return icipt2_4c.KRDHF(gto.M(atom='Be', basis='unc-6-31g', verbose=0)).run()


def test_an_atom_keeps_the_lowest_shells_of_each_l(mf):
    kept = icipt2_4c.truncated_spinors(mf, '6-31g')  # 3s2p
    positive = mf.mo_energy > -1e4
    weights = np.sum(np.abs(mf.mo_coeff[:, positive].conj().T @ mf.get_ovlp() @ kept) ** 2, axis=1)
    is_s = np.array(['s1/2' in label for label in mf.mol.spinor_labels()])
    s_spinors = np.abs(mf.mo_coeff[: len(is_s)][is_s][:, positive]).max(axis=0) > 1e-3
    expected = np.where(s_spinors, np.cumsum(s_spinors) <= 6, np.cumsum(~s_spinors) <= 12)
    np.testing.assert_allclose(weights, expected, atol=1e-8)
    with pytest.raises(ValueError, match='name a smaller basis'):
        icipt2_4c.truncated_spinors(mf, 'cc-pvqz')


def test_a_cut_by_energy_is_one_line(mf):
    ci = mf.ICIPT2_4C(ncore=2).run(mo_coeff=mf.mo_coeff[:, mf.mo_energy < 1], cmin=0)
    ncas = np.count_nonzero((mf.mo_energy > -1e4) & (mf.mo_energy < 1)) - 2
    assert ci.ncas == ncas < mf.mol.nao_2c() - 2
    assert ci.e_tot == pytest.approx(stock_spectrum(mf, 2, ncas, 2)[0], abs=1e-9)
