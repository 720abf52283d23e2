import models
import numpy as np
import pytest

from pyscf import ao2mo, fci, gto, mcscf
from pyscf.icipt2_4c.integrals.given.spinfree import spin_free_hamiltonian


@pytest.fixture(scope='module')
def nitrogen():
    mol = gto.M(atom='N 0 0 0; N 0 0 1.2', basis='sto-3g', symmetry=True, verbose=0)
    mf = mol.RHF().run()
    mc = mcscf.CASCI(mf, 5, 4)
    h1e, ecore = mc.get_h1eff()
    return h1e, ao2mo.restore(1, mc.get_h2eff(), 5), ecore, np.array(mf.get_orbsym())[5:]


@pytest.mark.parametrize('fold', [1, 4, 8])
def test_every_storage_format_gives_the_spin_orbital_integrals(nitrogen, fold):
    h1e, eri, ecore, orbsym = nitrogen
    hamiltonian = spin_free_hamiltonian(h1e, ao2mo.restore(fold, eri, 5), ecore, orbsym)
    expected_h1e, expected_eri = models.spin_orbitals(h1e, eri)
    assert abs(hamiltonian.h1e - expected_h1e).max() < 1e-12
    assert abs(models.unpack(hamiltonian) - models.antisymmetrised(expected_eri)).max() < 1e-12
    assert hamiltonian.labels.additive.tolist() == [1, -1] * 5
    assert hamiltonian.labels.bits[::2].tolist() == (orbsym % 10).tolist()


def test_ground_state_is_that_of_stock_fci(nitrogen):
    h1e, eri, ecore, orbsym = nitrogen
    hamiltonian = spin_free_hamiltonian(np.asfortranarray(h1e), eri.T, ecore, orbsym)
    expected = fci.direct_spin1.kernel(h1e, eri, 5, 4, ecore=ecore)[0]
    assert models.spectrum(hamiltonian, 4)[0] == pytest.approx(expected, abs=1e-9)


def test_irreps_that_the_integrals_contradict_are_ignored(nitrogen):
    h1e, eri, _, _ = nitrogen
    hamiltonian = spin_free_hamiltonian(np.diag(h1e.diagonal()), eri, orbsym=[0, 0, 0, 1, 0])
    assert not hamiltonian.labels.bits.any()


@pytest.mark.parametrize('norb', [0, 1])
def test_the_smallest_spaces(norb):
    hamiltonian = spin_free_hamiltonian(-np.ones((norb,) * 2), np.full((norb,) * 4, 0.5))
    assert hamiltonian.nspinor == 2 * norb
    if norb:
        assert models.spectrum(hamiltonian, 2) == pytest.approx([-1.5])


def test_bad_integrals_are_named(nitrogen):
    h1e, eri, _, _ = nitrogen
    for arguments, error, cause in [
        ((h1e[:4, :4], eri), ValueError, 'does not fit the 4 orbitals'),
        ((h1e, eri.transpose(0, 2, 1, 3)), ValueError, "chemists' order"),
        ((h1e, eri * 1j), ValueError, 'must be real'),
        ((h1e * np.nan, eri), ValueError, 'h1e holds NaN'),
        ((h1e, None), TypeError, 'eri must be an array of numbers'),
        ((h1e, eri, 0, [0, 1]), ValueError, 'orbsym must be 5'),
        ((h1e, eri, 0, None, 1e-6), MemoryError, 'max_memory'),
    ]:
        with pytest.raises(error, match=cause):
            spin_free_hamiltonian(*arguments)
