"""J, L and S of an atom's active spinors."""

import dense
import numpy as np
import pytest
import scipy.linalg
from point_groups import BASIS, adapted, dhf, operation_matrix, tumbled

from pyscf import scf
from pyscf.icipt2_4c.symmetry.angular import angular_momenta


def test_j_generates_the_rotations():
    mol = tumbled([('Be', (0, 0, 0))], basis=[*BASIS['Be'], [2, [0.5, 1.0]], [3, [0.8, 1.0]]])
    mean_field, spinors, _ = adapted(scf.dhf.DHF(mol).run(), ncore=2)
    j, rotation = angular_momenta(mean_field.system, spinors).j, np.array([0.3, -0.7, 0.4])
    expected = operation_matrix(mean_field.system, spinors.active, spinors.origin, rotation)
    assert abs(scipy.linalg.expm(-1j * np.tensordot(rotation, j, 1)) - expected).max() < 1e-9
    assert not (j[0] + 1j * j[1]).imag.any()
    assert np.array_equal(2 * j[2], np.diag(spinors.labels.additive))


@pytest.mark.parametrize('make', [scf.dhf.DHF, lambda mol: scf.GHF(mol).x2c1e()])
def test_two_p_electrons_of_a_light_atom_form_3p_1d_and_1s(make):
    mean_field, spinors, _ = adapted(make(dhf('SO3').mol).run(), ncore=4)
    system, mo = mean_field.system, spinors.active
    determinants = dense.occupations(6, 2)
    h1e, eri = mo.conj().T @ system.hcore @ mo, dense.spinor_eri(system.mol, mo)
    states = np.linalg.eigh(dense.matrix(h1e, eri, determinants))[1]
    momenta = angular_momenta(system, spinors)
    for operator, expected in (
        (momenta.j, [0] + [2] * 3 + [6] * 10 + [0]),
        (momenta.l, [2] * 9 + [6] * 5 + [0]),
        (momenta.s, [2] * 9 + [0] * 6),
    ):
        images = np.array([dense.matrix(part, None, determinants) @ states for part in operator])
        assert np.sum(abs(images) ** 2, axis=(0, 1)) == pytest.approx(expected, abs=1e-4)


def test_a_molecule_has_no_j():
    mean_field, spinors, _ = adapted(dhf('Dooh'))
    with pytest.raises(ValueError, match='not of Dooh'):
        angular_momenta(mean_field.system, spinors)
