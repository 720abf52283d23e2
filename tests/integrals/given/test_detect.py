import dense
import models
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyscf import ao2mo, gto
from pyscf.icipt2_4c.integrals.given.detect import spinor_hamiltonian
from pyscf.icipt2_4c.integrals.given.lattice import diagonalise, fit_angles
from pyscf.icipt2_4c.integrals.packed import PairLayout
from pyscf.icipt2_4c.symmetry.blocks import SpinorLabels

OMEGA = np.array([1, -1, 1, -1, 3, -3, 1, -1, 3, -3, 5, -5])
PARITY = np.repeat([0, 1, 1, 0, 0, 0], 2)
GROUPS = {
    'C1': (0 * OMEGA, 0, 0 * PARITY),
    'Ci': (0 * OMEGA, 0, PARITY),
    'C2': (OMEGA, 4, 0 * PARITY),
    'C2h': (OMEGA, 4, PARITY),
    'C3': (OMEGA, 6, 0 * PARITY),
    'Coov': (OMEGA, 0, 0 * PARITY),
    'Dooh': (OMEGA, 0, PARITY),
}
seeds = st.integers(0, 2**31)


@pytest.mark.parametrize('group', GROUPS)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=seeds, time_reversal=st.booleans(), real=st.booleans(), noisy=st.booleans())
def test_symmetry_is_found_in_any_order_and_phases(group, seed, time_reversal, real, noisy):
    h1e, eri = models.scramble(
        seed, *models.spinor_model(seed, *GROUPS[group], time_reversal, real)
    )
    if noisy:
        rng = np.random.default_rng(seed)
        h1e, eri = (x + 1e-10 * rng.normal(size=(*x.shape, 2)) @ [1, 1j] for x in (h1e, eri))
    hamiltonian, basis = spinor_hamiltonian(h1e, eri)
    labels = hamiltonian.labels
    assert (labels.time_reversal, labels.real) == (time_reversal, real)
    assert (
        hamiltonian.eri.layout.size == PairLayout(SpinorLabels(*GROUPS[group], time_reversal)).size
    )
    models.assert_same_hamiltonian(hamiltonian, basis, h1e, eri, 1.5e-9 if noisy else 1e-11)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=seeds, n=st.integers(0, 8), density=st.sampled_from([0, 0.002, 0.02, 0.2]))
def test_accidental_symmetries_of_sparse_models_are_true(seed, n, density):
    rng = np.random.default_rng(seed)
    h1e = (rng.random((n, n)) < density) * rng.choice([1, -1, 1j], (n, n))
    eri = (rng.random((n,) * 4) < density / 4) * rng.choice([1, -1, 1j], (n,) * 4)
    h1e, eri = h1e + h1e.conj().T, eri + eri.transpose(2, 3, 0, 1)
    eri = eri + eri.transpose(1, 0, 3, 2).conj()
    models.assert_same_hamiltonian(*spinor_hamiltonian(h1e, eri), h1e, eri)


def test_kramers_pairs_in_our_convention_are_left_alone():
    hamiltonian, basis = spinor_hamiltonian(*models.spinor_model(1, *GROUPS['Dooh'], real=True))
    assert np.array_equal(basis.matrix, np.eye(12))
    assert np.array_equal(hamiltonian.labels.additive, OMEGA)
    assert np.array_equal(hamiltonian.labels.bits, PARITY)


def test_degenerate_shells_of_an_atom_are_paired():
    mol = gto.M(atom='Ne', basis={'Ne': [[0, [1.0, 1]], [1, [0.8, 1]], [2, [0.9, 1]]]}, verbose=0)
    h1e = mol.intor('int1e_kin_spinor') + 1e-3 * mol.intor('int1e_spnucsp_spinor')
    h1e, eri = models.scramble(2, h1e, dense.spinor_eri(mol, np.eye(18)))
    hamiltonian, basis = spinor_hamiltonian(h1e, eri)
    labels = hamiltonian.labels
    assert labels.time_reversal and labels.real and labels.modulus == 0
    assert sorted(abs(labels.additive)) == [1] * 10 + [3] * 6 + [5] * 2
    assert sorted(np.bincount(labels.bits)) == [6, 12]
    models.assert_same_hamiltonian(hamiltonian, basis, h1e, eri)


def test_spin_orbitals_of_a_linear_molecule_keep_spin_and_all_of_d2h():
    mol = gto.M(atom='N 0 0 0; N 0 0 1.2', basis='sto-3g', symmetry=True, verbose=0)
    mf = mol.RHF().run()
    mo = mf.mo_coeff[:, 2:]
    spatial = mo.T @ mf.get_hcore() @ mo, ao2mo.restore(1, ao2mo.full(mol, mo), 8)
    h1e, eri = models.scramble(3, *models.spin_orbitals(*spatial))
    hamiltonian, basis = spinor_hamiltonian(h1e, eri)
    assert hamiltonian.labels.time_reversal and hamiltonian.labels.real
    assert len(hamiltonian.labels.classes()) == 2 * len(set(mf.get_orbsym()[2:]))
    models.assert_same_hamiltonian(hamiltonian, basis, h1e, eri, 1e-10)


@pytest.mark.parametrize('field', [1e-10, 6e-10, 2e-9, 1e-6])
@pytest.mark.parametrize('direction', [[[1, 0], [0, -1]], [[0, 1j], [-1j, 0]]])
def test_a_weak_magnetic_field_still_splits_kramers_pairs(field, direction):
    h1e, eri = models.spinor_model(4, OMEGA[:6], real=True)
    h1e = h1e + field * np.kron(np.diag([1, 0, 0]), direction)
    hamiltonian, _ = spinor_hamiltonian(h1e, eri, ecore=2)
    assert hamiltonian.labels.time_reversal == (field < 1e-9)
    assert abs(models.spectrum(hamiltonian, 3) - dense.spectrum(h1e, eri, 3, 2)).max() < 1e-9


def test_one_small_integral_breaks_a_symmetry():
    h1e, eri = models.spinor_model(5, *GROUPS['Dooh'], real=True)
    for index in [(0, 2, 4, 5), (4, 5, 0, 2), (2, 0, 5, 4), (5, 4, 2, 0)]:
        eri[index] = 2e-9
    hamiltonian, basis = spinor_hamiltonian(h1e, eri)
    assert not hamiltonian.labels.time_reversal
    models.assert_same_hamiltonian(hamiltonian, basis, h1e, eri)


def test_densities_return_to_the_given_spinors():
    h1e, eri = models.scramble(6, *models.spinor_model(6, OMEGA[:6]))
    _, basis = spinor_hamiltonian(h1e, eri)
    densities = models.spinor_model(7, np.zeros(6), time_reversal=False)
    ours = models.rotate(h1e, eri, basis.matrix)
    for given_integrals, our_integrals, density in zip((h1e, eri), ours, densities, strict=True):
        energy = np.sum(given_integrals * basis.given_density(density))
        assert energy == pytest.approx(np.sum(our_integrals * density))


def test_symmetry_can_be_declined():
    h1e, eri = models.spinor_model(8, OMEGA[:6], real=True)
    hamiltonian, basis = spinor_hamiltonian(h1e, np.asfortranarray(eri), use_symmetry=False)
    assert len(hamiltonian.labels.classes()) == 1 and not hamiltonian.labels.time_reversal
    models.assert_same_hamiltonian(hamiltonian, basis, h1e, eri)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(seed=seeds)
def test_integer_relations_are_solved_on_the_circle(seed):
    rng = np.random.default_rng(seed)
    relations = rng.integers(-3, 4, (rng.integers(1, 7), 4))
    targets = np.exp(1j * relations @ rng.uniform(-9, 9, 4))
    assert np.allclose(np.exp(1j * relations @ fit_angles(relations, targets)), targets)
    labels, moduli, _ = diagonalise(relations)
    assert round(abs(np.linalg.det(labels))) == 1
    assert not (relations @ labels % np.where(moduli, moduli, 2**40)).any()


def test_bad_integrals_are_named():
    h1e, eri = models.spinor_model(9, np.zeros(4))
    lopsided = eri.copy()
    lopsided[0, 0, 1, 1] += 1
    for arguments, cause in [
        ((h1e[:3], eri), 'square matrix'),
        ((h1e, eri[:3]), r'shape \(4, 4, 4, 4\)'),
        ((np.triu(h1e + 1), eri), 'h1e is not Hermitian'),
        ((h1e, 1j * eri), 'eri is not Hermitian'),
        ((h1e, lopsided), 'electrons are exchanged'),
        ((h1e, eri + np.nan), 'eri holds NaN'),
        ((h1e, eri, 1j), 'ecore must be one real number'),
    ]:
        with pytest.raises(ValueError, match=cause):
            spinor_hamiltonian(*arguments)
