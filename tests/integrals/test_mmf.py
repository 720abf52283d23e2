"""The molecular mean-field Hamiltonian against X2C's own decoupling and against four components."""

from dataclasses import replace

import dense
import models
import numpy as np
import point_groups
import pytest
import scipy.linalg
from pyscf.x2c import x2c

from pyscf import gto, lib, scf
from pyscf.icipt2_4c.integrals.active import build_hamiltonian
from pyscf.icipt2_4c.integrals.mmf import build_mmf_hamiltonian

BASIS = {
    'F': [[0, [60, 1]], [0, [9, 1]], [0, [0.8, 1]], [1, [5, 1]], [1, [0.8, 1]]],
    'H': [[0, [0.5, 1]]],
}


def converged(name, **settings):
    if name == 'atom':
        mol = gto.M(atom='F', charge=-1, basis=BASIS, verbose=0)
    else:
        mol = point_groups.tumbled([('F', (0, 0, 0)), ('H', (0, 0, 1.8))], basis=BASIS)
    return scf.dhf.DHF(mol).run(conv_tol=1e-12, conv_tol_grad=1e-8, **settings)


def determinant_energy(hamiltonian, nelec):
    p, q = np.ix_(np.arange(nelec), np.arange(nelec))
    one, two = hamiltonian.h1e.diagonal()[:nelec].sum(), hamiltonian.eri(p, q, p, q).sum()
    return hamiltonian.e_core + (one + two / 2).real


@pytest.mark.parametrize('name', ['atom', 'molecule'])
def test_reference_keeps_the_mean_field_energy_whatever_is_frozen(name):
    mf = converged(name, with_gaunt=True)
    for ncore in (0, 4, 10):
        mean_field, spinors, _ = point_groups.adapted(mf, ncore)
        hamiltonian = build_mmf_hamiltonian(mean_field, spinors, 500)
        assert determinant_energy(hamiltonian, 10 - ncore) == pytest.approx(mf.e_tot, abs=1e-8)


@pytest.mark.parametrize('name', ['atom', 'molecule'])
def test_spectrum_equals_that_from_stock_x_and_r_matrices(name, monkeypatch):
    monkeypatch.setattr(lib.param, 'LIGHT_SPEED', 30.0)
    mf = converged(name)
    n, overlap = mf.mol.nao_2c(), mf.get_ovlp()
    large, small = mf.mo_coeff[:n, n:], mf.mo_coeff[n:, n:]
    x = small @ np.linalg.inv(large)
    r = x2c._get_r(overlap[:n, :n], overlap[:n, :n] + x.conj().T @ overlap[n:, n:] @ x)
    eri = dense.spinor_eri(mf.mol, scipy.linalg.solve(r, large)[:, :10])
    field = np.einsum('pqii->pq', eri) - np.einsum('piiq->pq', eri)
    h1e = np.diag(mf.mo_energy[n : n + 10]) - field
    e_core, h1e_active, eri = dense.freeze_core(h1e, eri, 2)
    e_core += mf.e_tot - np.trace(h1e + field / 2).real
    hamiltonian = build_mmf_hamiltonian(*point_groups.adapted(mf, 2, 8)[:2], 500)
    expected = dense.spectrum(h1e_active, eri, 5, e_core)
    np.testing.assert_allclose(models.spectrum(hamiltonian, 5), expected, rtol=0, atol=1e-6)


def test_error_against_four_components_falls_as_the_square_of_the_speed_of_light(monkeypatch):
    errors = []
    for speed in (137.0, 1370.0):
        monkeypatch.setattr(lib.param, 'LIGHT_SPEED', speed)
        monkeypatch.setattr(scf.hf, 'remove_overlap_zero_eigenvalue', False, raising=False)
        mean_field, spinors, _ = point_groups.adapted(converged('molecule'), 4, 8)
        full = models.spectrum(build_hamiltonian(mean_field.system, spinors, 500), 6)
        mmf = models.spectrum(build_mmf_hamiltonian(mean_field, spinors, 500), 6)
        errors.append(abs(mmf - full).max())
    assert errors[0] < 3e-4
    assert errors[0] / errors[1] == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize('symmetry', [True, 'C2v', False])
def test_an_unevenly_filled_shell_leaves_an_atom_spherical(symmetry):
    mean_field, spinors, _ = point_groups.adapted(converged('atom'), 4, 6, symmetry)
    occupations = mean_field.occupations.copy()
    occupations[8:10] = 0
    hamiltonian = build_mmf_hamiltonian(replace(mean_field, occupations=occupations), spinors, 500)
    levels = models.spectrum(hamiltonian, 5)
    assert np.ptp(levels[:4]) < 1e-9 < 1e-4 < levels[4] - levels[3]


def test_two_components_or_no_occupations_are_refused():
    mf = converged('atom')
    mean_field, spinors, _ = point_groups.adapted(mf)
    with pytest.raises(ValueError, match='occupied spinors'):
        build_mmf_hamiltonian(replace(mean_field, occupations=np.zeros(18)), spinors, 500)
    with pytest.raises(ValueError, match='two components'):
        build_mmf_hamiltonian(*point_groups.adapted(x2c.UHF(mf.mol).run())[:2], 500)
