"""Checkpoints: real kills, a full disk, restarts, and the stored fixture of format 1."""

import io
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from solving import stock_spectrum

from pyscf import gto, icipt2_4c, lib
from pyscf.icipt2_4c.checkpoints import storage as checkpoint
from pyscf.icipt2_4c.ci.active_space import SpinorActiveSpace

LADDER = [3e-3, 3e-4]
SCRIPT = """
import os, resource, signal, sys
from pyscf import gto, icipt2_4c, lib
from pyscf.icipt2_4c.checkpoints import storage as checkpoint
from pyscf.icipt2_4c.ci.perturbation import pt2, pt2_sum, sources
from pyscf.icipt2_4c.lib import progress
progress.REPORT_SECONDS, pt2_sum._BATCH_TERMS, sources._PART_TERMS = 0, 1, 1000
path = sys.argv[1]
mf = icipt2_4c.KRDHF(gto.M(atom='F', charge=-1, basis='cc-pvdz', verbose=0)).run(chkfile=path)
ci = mf.ICIPT2_4C(ncore=2, nelecas=7).set(nroots=6, cmin=[3e-3, 3e-4], chkfile=path)
"""
KILLED = """
write, saves = checkpoint._write, []
def write_and_die(group, state):
    write(group, state)
    group.file.flush()
    saves.append(state.progress)
    if len(saves) > 1 and ({when})(saves[-2]):
        os.kill(os.getpid(), signal.SIGKILL)
checkpoint._write = write_and_die
ci.run()
"""


@cache
def fluoride():
    return icipt2_4c.KRDHF(gto.M(atom='F', charge=-1, basis='cc-pvdz', verbose=0)).run()


def solver(path=None, mf=None, **settings):
    ci = (mf or fluoride()).ICIPT2_4C(ncore=2, nelecas=7)
    return ci.set(**{'nroots': 6, 'cmin': LADDER, 'chkfile': path, **settings})


@cache
def uninterrupted():
    return solver().run()


def assert_same(ci, other):
    for name in ('e_var', 'e_pt2', 'e_extrap'):
        np.testing.assert_allclose(getattr(ci, name), getattr(other, name), rtol=0, atol=1e-9)
    assert (ci.ndet, ci.converged) == (other.ndet, True)


def child(tail, path, **options):
    return subprocess.Popen([sys.executable, '-c', SCRIPT + tail, path], text=True, **options)


def assert_mean_field_is_there(path):
    assert lib.chkfile.load(path, 'scf/e_tot') == pytest.approx(fluoride().e_tot, abs=1e-9)


@pytest.mark.parametrize(
    'when',
    [
        'lambda p: not p.working[0].settled',
        'lambda p: p.rungs and p.pt2_table is not None',
        'lambda p: p.rungs',
    ],
    ids=['in selection', 'in PT2', 'after a rung'],
)
def test_a_kill_while_writing_leaves_the_state_before(when, tmp_path, monkeypatch):
    monkeypatch.setattr('pyscf.icipt2_4c.ci.perturbation.sources._PART_TERMS', 1000)
    path = str(tmp_path / 'job.h5')
    assert child(KILLED.format(when=when), path).wait() == -signal.SIGKILL
    assert_mean_field_is_there(path)
    stored = checkpoint.load(path).progress
    assert eval(when)(stored)
    with lib.with_omp_threads(3):
        resumed = solver(path).run()
    assert_same(resumed, uninterrupted())
    assert resumed._counts['products'] < uninterrupted()._counts['products']
    if stored.pt2_table is not None:
        assert 0 < np.mean(stored.pt2_table[0, :, 0] != 0) < 1
    assert_mean_field_is_there(path)
    assert os.listdir(tmp_path) == ['job.h5']


def test_a_full_disk_costs_neither_the_file_nor_the_result(tmp_path):
    path = str(tmp_path / 'job.h5')
    tail = """
ci.run(cmin=3e-3)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(path) - 9000,) * 2)
print(ci.run(cmin=[3e-3, 3e-4], verbose=2).e_tot[0])
"""
    process = child(tail, path, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    output, warnings = process.communicate()
    assert process.returncode == 0, warnings
    assert 'cannot be written' in output + warnings
    assert float(output.split()[-1]) == pytest.approx(uninterrupted().e_tot[0], abs=1e-4)
    assert checkpoint.load(path).progress.rungs == (3e-3,)
    assert_mean_field_is_there(path)
    assert os.listdir(tmp_path) == ['job.h5']


def test_ctrl_c_leaves_the_finished_rungs(tmp_path):
    tail = """
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    ci.run(cmin=[3e-3, 3e-4, 1e-9], verbose=4, chkfile=None, natorb=False, ncore=0, nelecas=9)
except KeyboardInterrupt:
    print('kept', ci.converged, len(ci.levels), ci.e_extrap is not None)
"""
    process = child(tail, str(tmp_path / 'job.h5'), stdout=subprocess.PIPE)
    next(line for line in process.stdout if line.startswith('cmin = 1e-09'))
    process.send_signal(signal.SIGINT)
    assert 'kept False 2 True' in process.communicate()[0]


def test_a_finished_result_loads_without_integrals(tmp_path, monkeypatch):
    first = solver(tmp_path / 'job.h5').run()
    monkeypatch.delattr(SpinorActiveSpace, 'hamiltonian')
    stock = fluoride().mol.DHF().run(conv_tol=1e-12)  # the same spaces, mixed otherwise
    again = solver(tmp_path / 'job.h5', stock).run()
    assert_same(again, first)
    assert again.analyze() == first.levels
    assert not again._counts


def test_a_restart_goes_on_to_a_tighter_cmin(tmp_path):
    solver(tmp_path / 'job.h5', cmin=LADDER).run()
    tighter = solver(tmp_path / 'job.h5', cmin=[*LADDER, 0]).run()
    np.testing.assert_allclose(tighter.e_extrap, solver(cmin=0).run().e_tot, rtol=0, atol=1e-9)
    assert checkpoint.load(str(tmp_path / 'job.h5')).progress.rungs == (*LADDER, 0)


@pytest.mark.parametrize(
    ('change', 'cause'),
    [
        ({'with_gaunt': True}, 'two-electron operator'),
        ({'nelecas': 8}, 'ncore, ncas or nelecas'),
        ({'atom': 'F 0 0 0.001'}, 'geometry'),
        ({'charge': 5}, 'core space'),
    ],
)
def test_a_checkpoint_of_another_hamiltonian_is_refused(change, cause, tmp_path):
    path = tmp_path / 'job.h5'
    solver(path, cmin=0.01).run()
    before, mf = path.read_bytes(), None
    if change.keys() & {'atom', 'charge'}:
        mol = gto.M(**{'atom': 'F', 'charge': -1, 'basis': 'cc-pvdz', 'verbose': 0, **change})
        mf, change = icipt2_4c.KRDHF(mol).run(), {}
    with pytest.raises(ValueError, match=f'another Hamiltonian: the {cause} differs'):
        solver(path, mf, **change).run()
    assert path.read_bytes() == before


def test_other_settings_start_anew_and_say_so(tmp_path):
    solver(tmp_path / 'job.h5', nroots=1).run()
    ci = solver(tmp_path / 'job.h5', verbose=2, stdout=io.StringIO()).run()
    assert 'other settings' in ci.stdout.getvalue()
    assert_same(ci, uninterrupted())


def test_foreign_and_newer_files_are_refused_and_kept(tmp_path):
    (tmp_path / 'notes.txt').write_text('not HDF5')
    with pytest.raises(ValueError, match='not a readable checkpoint'):
        solver(tmp_path / 'notes.txt').run()
    assert (tmp_path / 'notes.txt').read_text() == 'not HDF5'
    with h5py.File(tmp_path / 'new.h5', 'w') as file:
        file.create_group(checkpoint.KEY).attrs['format_version'] = checkpoint.FORMAT_VERSION + 1
    with pytest.raises(ValueError, match='upgrade'):
        solver(tmp_path / 'new.h5').run()


def boron():
    basis = [[0, [exponent, 1.0]] for exponent in (30.0, 4.0, 0.2)] + [[1, [0.3, 1.0]]]
    return icipt2_4c.KRDHF(gto.M(atom='B', charge=1, basis=basis, verbose=0)).run(with_breit=True)


def test_a_file_of_format_1_opens_whole_and_goes_on(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / 'data' / 'checkpoint-1.h5', tmp_path)
    ci = boron().ICIPT2_4C(ncore=0, nelecas=5).run(nroots=6, cmin=[0.1, 0.02], chkfile=path)
    assert not ci._counts
    assert [level.label for level in ci.analyze()] == ['2P1/2', '2P3/2']
    expected = stock_spectrum(boron(), 0, 12, 5, 'breit')[:6]
    assert np.all(ci.e_var > expected + 1e-7)
    np.testing.assert_allclose(ci.e_extrap, expected, rtol=0, atol=1e-3)
    np.testing.assert_allclose(ci.run(cmin=[0.1, 0.02, 0]).e_tot, expected, rtol=0, atol=1e-9)
    assert checkpoint.load(path).progress.rungs == (0.1, 0.02, 0)


def test_a_file_that_the_user_holds_open_keeps_what_they_write_next(tmp_path):
    with h5py.File(tmp_path / 'job.h5', 'w') as file:
        file['before'] = 1
        first = solver(tmp_path / 'job.h5').run()
        file['after'] = 2
    with h5py.File(tmp_path / 'job.h5', 'r') as file:
        assert set(file) == {'before', 'after', checkpoint.KEY}
    again = solver(tmp_path / 'job.h5').run()
    assert not again._counts
    assert_same(again, first)


def test_links_stay_links_even_if_they_lead_nowhere(tmp_path):
    with h5py.File(tmp_path / 'job.h5', 'w') as file:
        file['soft'], file['far'] = h5py.SoftLink('/nowhere'), h5py.ExternalLink('gone.h5', '/x')
    solver(tmp_path / 'job.h5', cmin=0.01).run()
    with h5py.File(tmp_path / 'job.h5', 'r') as file:
        assert file.get('soft', getlink=True).path == '/nowhere'
        assert file.get('far', getlink=True).filename == 'gone.h5'


def test_two_jobs_on_one_file_leave_it_whole_and_spare_each_other(tmp_path):
    path = str(tmp_path / 'job.h5')
    solver(path, cmin=0.01).run()
    stored = checkpoint.load(path)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: checkpoint.save(path, stored, [stored.fingerprint]), range(24)))
    assert checkpoint.load(path).progress.rungs == (0.01,)
    assert os.listdir(tmp_path) == ['job.h5']
    other = replace(stored, fingerprint=stored.fingerprint | {'geometry': np.ones(3)})
    with pytest.raises(OSError, match='another job'):
        checkpoint.save(path, other, [other.fingerprint])
    assert solver(path, cmin=0.01).run().converged


def test_a_count_of_states_is_not_taken_for_a_count_of_levels(tmp_path):
    def labels(**count):
        ci = boron().ICIPT2_4C(ncore=0, nelecas=5).run(chkfile=tmp_path / 'job.h5', **count)
        return [level.label for level in ci.levels]

    assert labels(nroots=2) == ['2P1/2']
    assert labels(nlevels=2) == ['2P1/2', '2P3/2']
    assert labels(nroots=2) == ['2P1/2']


@pytest.mark.parametrize(
    ('change', 'cause'),
    [
        ({'charges': ([[0, 0, 4.0]], [0.5])}, 'one-electron operator'),
        ({'basis': '3-21g'}, 'basis'),
        ({'length': 1.7}, 'geometry'),
    ],
)
@pytest.mark.parametrize('outer', [False, True])
def test_the_blame_falls_on_what_was_changed(change, cause, outer, tmp_path):
    def run(length=1.6, basis='6-31g', charges=None):
        mol = gto.M(atom=f'Li 0 0 0; H 0 0 {length}', basis=basis, verbose=0)
        ci = icipt2_4c.KRX2CAMF(mol).run(point_charges=charges).ICIPT2_4C(4, 2)
        ci.run(with_outer_pt2=outer, chkfile=tmp_path / 'job.h5')

    run()
    with pytest.raises(ValueError, match=f'another Hamiltonian: the {cause} differs'):
        run(**change)
