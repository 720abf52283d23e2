"""One script under two and three ranks, against the serial answer."""

import json
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip('mpi4py')
LAUNCHER = shutil.which('mpiexec', path=f'{Path(sys.executable).parent}:{os.environ["PATH"]}')
pytestmark = [pytest.mark.slow, pytest.mark.skipif(LAUNCHER is None, reason='no MPI launcher')]

SETUP = """
import json, os, sys
from pyscf import gto, icipt2_4c
from pyscf.icipt2_4c.ci.eigensolver import rank_ranges
from pyscf.icipt2_4c.ci.perturbation import pt2, pt2_sum, sources
sources._PART_TERMS, rank_ranges._SHORTEST = 1000, 50
if os.environ.get('PMI_SIZE', os.environ.get('OMPI_COMM_WORLD_SIZE')) == '3':
    sources._FEWEST_OWN, sources._SOURCE_BYTES = 10, 1e9  # they divide the sources of PT2
rank = int(os.environ.get('PMI_RANK', os.environ.get('OMPI_COMM_WORLD_RANK', 0)))
def solver(atom, charge, nelecas):
    mf = icipt2_4c.KRDHF(gto.M(atom=atom, charge=charge, basis='6-31g', verbose=0)).run()
    return mf.ICIPT2_4C(ncore=2, nelecas=nelecas).set(nroots=4, cmin=[3e-3, 1e-3], verbose=3)
"""
JOB = """
results = {}
for name, ci in {
    'atom': solver('F', -1, 7),
    'even': solver('O 0 0 0; H 0 0.8 0.6; H 0 -0.7 0.6', 0, 8),
    'odd': solver('O 0 0 0; H 0 0.8 0.6; H 0 -0.7 0.6', 0, 7).set(symmetry=False),
}.items():
    ci.run(chkfile=sys.argv[1] and os.path.join(sys.argv[1], name))
    density = abs(sum(map(ci.make_rdm1, range(4)))).max()
    results[name] = [*ci.e_var, *ci.e_pt2, *ci.e_extrap, ci.ndet, density]
with open(os.path.join(sys.argv[2], f'{rank}.json'), 'w') as file:
    json.dump(results, file)
"""


def launch(ranks, script, *arguments):
    command = [LAUNCHER, '-n', str(ranks)] * (ranks > 1) + [sys.executable, '-c', SETUP + script]
    environment = {**os.environ, 'OMP_NUM_THREADS': '1', 'OPENBLAS_NUM_THREADS': '1'}
    return subprocess.run(
        [*command, *map(str, arguments)],
        env=environment,
        capture_output=True,
        text=True,
        timeout=600,
    )


@cache
def results(ranks, folder, checkpoints=''):
    process = launch(ranks, JOB, checkpoints, folder)
    assert process.returncode == 0, process.stderr
    assert process.stdout.count('4C-iCIPT2 at cmin = 0.001') == 3
    return [json.loads((folder / f'{rank}.json').read_text()) for rank in range(ranks)]


@pytest.fixture(scope='module')
def serial(tmp_path_factory):
    return results(1, tmp_path_factory.mktemp('serial'))[0]


@pytest.mark.parametrize('ranks', [2, 3])
def test_every_rank_has_the_serial_answer(ranks, serial, tmp_path):
    for found in results(ranks, tmp_path):
        for name, expected in serial.items():
            np.testing.assert_allclose(found[name][:-1], expected[:-1], rtol=0, atol=1e-10)
            assert found[name][-1] == pytest.approx(expected[-1], abs=1e-6)


def test_ranks_go_on_from_a_serial_checkpoint(serial, tmp_path):
    script = "solver('F', -1, 7).run(cmin=3e-3, chkfile=sys.argv[1])"
    assert launch(1, script, tmp_path / 'job').returncode == 0
    script = "ci = solver('F', -1, 7).run(chkfile=sys.argv[1]); rank or print(ci.e_extrap[0])"
    process = launch(2, script, tmp_path / 'job')
    assert process.stdout.count('with the rungs [0.003] finished') == 1
    assert float(process.stdout.split()[-1]) == pytest.approx(serial['atom'][8], abs=3e-4)


ATOM = """
ci = icipt2_4c.atomic_levels('B', 3, ncas_natural=20, verbose=0)
found = [*ci.e_tot, *(x.total_error / 1e6 for x in ci.levels), ci.hyperfine().a / 1e6]
with open(os.path.join(sys.argv[1], f'{rank}.json'), 'w') as file:
    json.dump([*found, ci.ionisation_energy() / 1e6], file)
"""


def test_an_atom_by_name_has_the_serial_levels_on_every_rank(tmp_path):
    found = []
    for ranks in 1, 2:
        process = launch(ranks, ATOM, tmp_path)
        assert process.returncode == 0, process.stderr
        found += [json.loads((tmp_path / f'{rank}.json').read_text()) for rank in range(ranks)]
    np.testing.assert_allclose(found[1:], found[:1] * 2, rtol=0, atol=1e-8)


DENSITIES = """
from mpi4py import MPI
from pyscf.icipt2_4c.ci import density
from pyscf.icipt2_4c.lib.native import kernel

ci = solver('O 0 0 0; H 0 0.8 0.6; H 0 -0.7 0.6', 0, 8).run(cmin=3e-3, verbose=0)
alone = [ci.make_rdm12(state)[1] for state in range(3)]
compute, sizes = kernel.density_matrix, []
kernel.density_matrix = lambda team, *rest: sizes.append(team.ranks) or compute(team, *rest)

def check(state, patience, ranks):
    density._RESIDUE_SECONDS = patience / ci.ndet / 8
    assert abs(ci.make_rdm12(state)[1] - alone[state]).max() < 1e-12
    assert sizes[-2:] == [ranks] * 2, sizes

check(0, 100, 3)
check(rank, 100, 1)  # different states
check(1, 100, 3)
if rank == 1:  # while the others wait in a call of the script's own
    check(0, 0.3, 1)
    check(2, 0.3, 1)
MPI.COMM_WORLD.Barrier()
print('done', flush=True)
"""


@pytest.mark.parametrize('end', ['', 'MPI.Finalize()'])
def test_ranks_divide_a_density_if_all_ask_for_it_and_never_wait_in_vain(end):
    process = launch(3, DENSITIES + end)
    assert (process.returncode, process.stdout.count('done')) == (0, 3), process.stderr


@pytest.mark.parametrize('fault', ['pt2.correct = None', "ci.run(); raise OSError('alone')"])
def test_an_error_on_one_rank_ends_them_all(fault):
    process = launch(2, f"ci = solver('F', -1, 7)\nif rank: {fault}\nelse: ci.run()\nci.run()")
    assert process.returncode != 0
    assert 'Error' in process.stderr


OWN_GEOMETRY = """
from mpi4py import MPI
ci = solver(f'H 0 0 0; F 0 0 {0.9 + 0.4 * rank}', 0, 8).set(verbose=0, nroots=1)
same = solver('H 0 0 0; F 0 0 0.9', 0, 8).set(verbose=0, nroots=1 + rank)
for job, cause in (ci, 'geometry of rank 1'), (same, 'setting nroots of rank 1'):
    try:
        job.run()
    except ValueError as error:
        assert cause in str(error) and 'COMM_SELF' in str(error), error
    else:
        raise SystemExit('it ran')
alone = MPI.COMM_WORLD.allgather(ci.run(comm=MPI.COMM_SELF).e_tot)
assert abs(alone[0] - alone[1]) > 1e-3
pair = MPI.COMM_WORLD.Split(rank % 2)  # ranks 0 and 2 together, and rank 1 alone
shared = solver(f'H 0 0 0; F 0 0 {0.9 + 0.4 * (rank % 2)}', 0, 8)
shared.run(verbose=0, nroots=1, comm=pair)
assert abs(shared.e_tot - alone[rank % 2]) < 1e-9
assert abs(shared.make_rdm1().trace() - 8) < 1e-9
print('done', flush=True)
"""


def test_ranks_with_different_problems_are_refused_unless_they_have_own_communicators():
    process = launch(3, OWN_GEOMETRY)
    assert (process.returncode, process.stdout.count('done')) == (0, 3), process.stderr


@pytest.mark.parametrize(('tasks', 'fails'), [('1', False), ('4', True)])
def test_one_task_under_a_launcher_needs_no_mpi4py(tasks, fails, monkeypatch):
    monkeypatch.setenv('PMIX_RANK', '0')
    monkeypatch.setenv('SLURM_STEP_NUM_TASKS', tasks)
    process = launch(1, "sys.modules['mpi4py'] = None; solver('F', -1, 7).run(cmin=0.1)")
    assert ('mpi4py is missing' in process.stderr, process.returncode != 0) == (fails, fails)


FITTED = """
from pyscf.icipt2_4c.integrals.fitted import vectors
vectors.WIDTH, vectors._ROWS = 32, 200
ci = icipt2_4c.molecular_levels(
    'Cu 0 0 0; F 0 0.3 1.72; F 0.2 0 -1.74', basis={'Cu': 'ano-rcc@5s4p2d', 'F': '6-31g'},
    fitted=True, solvent=5, chkfile=os.path.join(sys.argv[1], 'chk'),
)
held = ci._scf._repulsion.plain.vectors.whole_megabytes
alone = ci.hyperfine().a.trace() if rank == 0 else 0
with open(os.path.join(sys.argv[1], f'{rank}.json'), 'w') as file:
    json.dump([held, alone, *ci.e_tot], file)
"""


def test_ranks_divide_the_fitted_vectors(tmp_path):
    found = {}
    for ranks in (1, 3):
        (folder := tmp_path / str(ranks)).mkdir()
        process = launch(ranks, FITTED, folder)
        assert process.returncode == 0, process.stderr
        assert process.stdout.count('converged SCF energy') == 1
        found[ranks] = np.array(
            [json.loads((folder / f'{k}.json').read_text()) for k in range(ranks)]
        )
    assert found[3][:, 0].max() < 0.4 * found[1][0, 0]
    assert found[3][0, 1] == pytest.approx(found[1][0, 1], rel=1e-4)
    np.testing.assert_allclose(found[3][:, 2:], found[1][[0, 0, 0], 2:], rtol=0, atol=1e-7)
