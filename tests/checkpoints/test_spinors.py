"""CASSCF goes on from its checkpoint, and only from its own."""

import io
from functools import cache

import h5py
import pytest

from pyscf import gto
from pyscf.icipt2_4c import CASSCF, KRDHF, KRX2C


@cache
def mean_field(kind=KRX2C, distance=1.6):
    return kind(gto.M(atom=f'Li 0 0 0; H 0 0 {distance}', basis='6-31g', verbose=0)).run()


def casscf(mf, path=None, **settings):
    return CASSCF(mf, 4, 2).set(chkfile=path, verbose=3, stdout=io.StringIO(), **settings)


@pytest.mark.parametrize('kind', [KRX2C, KRDHF])
def test_a_stopped_job_goes_on_from_its_last_spinors(kind, tmp_path):
    path, whole = tmp_path / 'job.h5', casscf(mean_field(kind)).run()
    stopped = casscf(mean_field(kind), path, max_cycle_macro=1, max_cycle_micro=2).run()
    assert stopped.e_tot > whole.e_tot + 1e-5
    again = mean_field.__wrapped__(kind)
    assert casscf(again, path, max_cycle_macro=0).run().e_tot == pytest.approx(
        stopped.e_tot, abs=1e-6
    )
    assert casscf(again, path).run().e_tot == pytest.approx(whole.e_tot, abs=1e-8)
    assert casscf(again, path).run().cycles == 1


def test_the_ci_shares_the_file(tmp_path):
    path = tmp_path / 'job.h5'
    casscf(mean_field(), path).run().ICIPT2_4C().run(chkfile=path)
    with h5py.File(path) as file:
        assert set(file) == {'icipt2_4c', 'icipt2_4c_casscf'}


def test_another_molecule_is_refused_and_other_states_start_anew(tmp_path):
    path = tmp_path / 'job.h5'
    casscf(mean_field(), path).run()
    before = path.read_bytes()
    with pytest.raises(ValueError, match='geometry differs'):
        casscf(mean_field(distance=1.7), path).run()
    assert path.read_bytes() == before
    averaged = casscf(mean_field(), path, nroots=4).run()
    assert 'will be replaced' in averaged.stdout.getvalue()
    assert averaged.e_tot == pytest.approx(casscf(mean_field(), nroots=4).run().e_tot, abs=1e-9)
