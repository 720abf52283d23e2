"""Compact CI vectors that release 0.1.0 pickled, for H4 in STO-3G at cmin = 0.02."""

import pickle
import subprocess
import sys
from pathlib import Path

import models
import numpy as np
import pytest

from pyscf import icipt2_4c
from pyscf.icipt2_4c.fci import vector

FIXTURE = Path(__file__).parents[1] / 'data' / 'ci-vectors-0.1.0.pickle'


@pytest.mark.parametrize('kind', ['spin_free', 'spinor'])
def test_released_vectors_keep_their_energy_and_their_space(kind, monkeypatch):
    monkeypatch.setattr(vector, 'FULL_SIZE', 0)
    stored = pickle.loads(FIXTURE.read_bytes())
    (energies, vectors), integrals = stored[kind], (stored['h1e'], stored['eri'])
    solver, counts = icipt2_4c.FCISolver(), (4, 4)
    if kind == 'spinor':
        solver, counts = icipt2_4c.SpinorFCISolver(), (8, 3)
        integrals = models.spin_orbitals(*integrals)
    for energy, c in zip(energies, pickle.loads(pickle.dumps(vectors)), strict=True):
        assert solver.energy(*integrals, c, *counts) == pytest.approx(energy, abs=1e-10)
    again = solver.set(cmin=2e-2, nroots=2).kernel(*integrals, *counts, ci0=vectors)[0]
    np.testing.assert_allclose(again, energies, rtol=0, atol=1e-9)
    assert solver.ndet == len(vectors[0])
    if kind == 'spin_free':
        same = solver.transform_ci_for_orbital_rotation(vectors[0], *counts, np.eye(4))
        assert solver.energy(*integrals, same, *counts) == pytest.approx(energies[0], abs=1e-3)


def test_they_load_in_a_process_that_has_imported_nothing():
    script = (
        f'import pickle; print(pickle.load(open({str(FIXTURE)!r}, "rb"))["spinor"][1][0].shape)'
    )
    assert subprocess.check_output([sys.executable, '-c', script], text=True).strip() == '(22, 1)'
