"""SpinorFCISolver, judged by dense matrices and by ``fci_dhf_slow``."""

import dense
import models
import numpy as np
import pytest
from pyscf.fci import fci_dhf_slow

from pyscf.icipt2_4c import SpinorFCISolver
from pyscf.icipt2_4c.fci import vector

# additive, modulus, bits, time reversal, real
KINDS = {
    'none': ([0] * 8, 0, None, False, False),
    'none, real, odd': ([0] * 7, 0, None, False, True),
    'magnetic': ([1, -1, 1, -1, 3, -3, 1], 0, None, False, True),
    'C1': ([0] * 8, 0, None, True, False),
    'Ci': ([0] * 8, 0, [0, 0, 1, 1] * 2, True, False),
    'C2': ([1, -1] * 4, 4, None, True, False),
    'Coov': ([1, -1, 1, -1, 3, -3, 1, -1], 0, None, True, True),
}


def model(kind, seed=0):
    h1e, eri = models.spinor_model(seed, *KINDS[kind])
    h1e = 0.1 * h1e + np.diag(np.arange(len(h1e)) // 2)
    return (h1e, eri / 3) if 'real' in kind else models.scramble(1, h1e, eri / 3)


def close(first, second, tolerance=1e-10):
    np.testing.assert_allclose(first, second, rtol=0, atol=tolerance)


@pytest.mark.parametrize('nelec', [3, 4])
@pytest.mark.parametrize('kind', KINDS)
def test_exact_roots_are_orthonormal_eigenvectors_in_the_given_spinors(kind, nelec):
    h1e, eri = model(kind)
    n, solver = len(h1e), SpinorFCISolver().set(cmin=0, nroots=5)
    energies, ci = solver.kernel(h1e, eri, n, nelec, ecore=1.5)
    close(energies, dense.spectrum(h1e, eri, nelec, 1.5)[:5])
    close(np.conj(ci) @ np.transpose(ci), np.eye(5))
    operator = fci_dhf_slow.absorb_h1e(h1e + 0j, eri + 0j, n, nelec, 0.5)
    for energy, c in zip(energies, ci, strict=True):
        close(fci_dhf_slow.contract_2e(operator, c + 0j, n, nelec), (energy - 1.5) * c, 1e-6)
    for reorder in (True, False):
        expected = fci_dhf_slow.make_rdm12(ci[1], n, nelec, reorder=reorder)
        for found, matrix in zip(
            solver.make_rdm12(ci[1], n, nelec, reorder=reorder), expected, strict=True
        ):
            close(found, matrix)
    close(solver.make_rdm1(ci[1], n, nelec), fci_dhf_slow.make_rdm1(ci[1], n, nelec))


def test_transition_densities_are_matrix_elements():
    h1e, eri = model('C2')
    solver = SpinorFCISolver().set(cmin=0, nroots=4)
    bra, *_, ket = solver.kernel(h1e, eri, 8, 3)[1]
    one, two = model('none', 5)
    image = fci_dhf_slow.contract_2e(fci_dhf_slow.absorb_h1e(one, two, 8, 3, 0.5), ket, 8, 3)
    dm1, dm2 = solver.trans_rdm12(bra, ket, 8, 3)
    close(np.sum(one * dm1) + np.sum(two * dm2) / 2, np.vdot(bra, image))
    close(solver.trans_rdm1(bra, ket, 8, 3), dm1)


@pytest.mark.parametrize('size', [vector.FULL_SIZE, 0])
@pytest.mark.parametrize('kind', KINDS)
def test_densities_give_the_variational_energy_of_a_truncated_space(kind, size, monkeypatch):
    monkeypatch.setattr(vector, 'FULL_SIZE', size)
    h1e, eri = model(kind, 2)
    n, solver = len(h1e), SpinorFCISolver().set(cmin=0.05, nroots=2)
    energies, ci = solver.kernel(h1e, eri, n, 3)
    assert np.all(energies > dense.spectrum(h1e, eri, 3)[:2] + 1e-6)
    close([solver.energy(h1e, eri, c, n, 3) for c in ci], energies)


@pytest.mark.parametrize('nelec', [0, 1, 2, 8, (2, 1), [3], np.int32(3), np.array([1, 1])])
def test_any_electron_count_and_memory_order(nelec):
    h1e, eri = model('C1')
    strided = np.stack([eri, eri], axis=-1)[..., 0]
    solver = SpinorFCISolver().set(cmin=0)
    energy, ci = solver.kernel(np.asfortranarray(h1e), strided, 8, nelec)
    close(energy, dense.spectrum(h1e, eri, int(np.sum(nelec)))[0])
    close(solver.energy(h1e, eri, ci, 8, nelec), energy)


def test_any_guess_is_safe():
    solver, ci = SpinorFCISolver().set(cmin=1e-7), np.ones(56)
    steps = [
        ('Coov', 3, 2),
        ('Coov', 3, 5),
        ('C1', 3, 5),
        ('none', 3, 5),
        ('Ci', 4, 1),
        ('magnetic', 4, 2),
    ]
    for seed, (kind, nelec, nroots) in enumerate(2 * steps[:1] + steps):
        h1e, eri = model(kind, seed)
        energies, ci = solver.kernel(h1e, eri, len(h1e), nelec, ci0=ci, nroots=nroots)
        close(np.atleast_1d(energies), dense.spectrum(h1e, eri, nelec)[:nroots], 1e-9)


@pytest.mark.parametrize('kind', ['none', 'C1', 'Coov'])
def test_a_small_step_keeps_the_space(kind):
    (h1e, eri), (dh, deri) = model(kind, 3), model(kind, 4)
    solver = SpinorFCISolver().set(cmin=0.03)
    before, start = solver.kernel(h1e, eri, 8, 4)
    after, moved = solver.kernel(h1e + 1e-4 * dh, eri + 1e-4 * deri, 8, 4, ci0=start)
    assert moved.origin.tracked.selected_at is start.origin.tracked.selected_at
    close((after - before) / 1e-4, solver.energy(dh, deri, start, 8, 4), 1e-3)


def test_a_weak_magnetic_field_is_not_lost_in_a_warm_start():
    h1e, eri = model('C1')
    solver = SpinorFCISolver().set(cmin=1e-8, nroots=2)
    ci = solver.kernel(h1e, eri, 8, 3)[1]
    field, repulsion = model('none')
    for one, two in ((h1e + 1e-6 * field, eri), (h1e, eri + 1e-5 * repulsion)):
        close(solver.kernel(one, two, 8, 3, ci0=ci)[0], dense.spectrum(one, two, 3)[:2])


H1E, ERI = model('none')


@pytest.mark.parametrize(
    ('changes', 'error', 'message'),
    [
        ({'norb': 7}, ValueError, 'does not fit norb=7'),
        ({'h1e': np.triu(H1E)}, ValueError, 'not Hermitian'),
        ({'eri': ERI * np.inf}, ValueError, 'NaN or infinity'),
        ({'eri': ERI[1:]}, ValueError, 'eri must have shape'),
        ({'eri': ERI.transpose(0, 2, 1, 3)}, ValueError, "chemists' order"),
        ({'nelec': 9}, ValueError, 'do not fit'),
        ({'nelec': '3'}, TypeError, 'not an integer'),
        ({'nroots': 57}, ValueError, 'only 56'),
        ({'wfnsym': 'E1/2'}, ValueError, 'no meaning'),
    ],
)
def test_bad_input_is_refused_by_name(changes, error, message):
    solver, given = SpinorFCISolver(), {'h1e': H1E, 'eri': ERI, 'norb': 8, 'nelec': 3}
    for ci0 in (None, solver.kernel(**given)[1]):
        with pytest.raises(error, match=message):
            solver.kernel(**given | changes, ci0=ci0)
