"""Integrals on the radial grid against those in closed form, and against PySCF's."""

import numpy as np
import pytest

from pyscf import gto, icipt2_4c
from pyscf.icipt2_4c.integrals.atomic import multipoles
from pyscf.icipt2_4c.integrals.atomic.grid import RadialAtom
from pyscf.icipt2_4c.integrals.atomic.repulsion import AtomicRepulsion
from pyscf.icipt2_4c.integrals.atomic.slater import antisymmetrised
from pyscf.icipt2_4c.integrals.atomic.spinors import Uncoupled, system_of
from pyscf.icipt2_4c.properties import operators
from pyscf.icipt2_4c.properties.nuclear import nuclear_operators
from pyscf.icipt2_4c.scf.atomic.dirac_fock import Field, dirac_fock, screened
from pyscf.icipt2_4c.scf.atomic.ensemble import Ensemble
from pyscf.icipt2_4c.scf.atomic.reference import split
from pyscf.icipt2_4c.scf.occupation import ground_configuration
from pyscf.icipt2_4c.symmetry.spinors import Spinors


def random_spinors(seed, interaction='coulomb', recoil=0.0):
    """One subshell of each kappa up to d, with large and small components of like size."""
    rng = np.random.default_rng(seed)
    basis = [[l, [exponent, 1.0]] for l in range(3) for exponent in rng.uniform([0.3, 3], [1, 30])]
    mol = gto.M(atom='Ne', basis=basis, nucmod='G', verbose=0)
    atom = RadialAtom(mol, interaction, False, recoil=recoil)
    orbitals = atom.orbitals({kappa: rng.normal(size=(4, 1)) / 2 for kappa in atom.kappas})
    return Uncoupled(atom, orbitals, rng.permutation(len(atom.kappas)))


@pytest.mark.parametrize(('seed', 'interaction'), [(0, 'coulomb'), (1, 'gaunt'), (2, 'breit')])
def test_the_repulsion_is_that_in_closed_form(seed, interaction):
    own = random_spinors(seed, interaction)
    two = antisymmetrised(own.atom, *[own.orbitals] * 4)
    if interaction != 'coulomb':
        two.add(antisymmetrised(own.atom, *[own.orbitals] * 4, currents=True))
    columns = own.over_aos()
    spinors = Spinors(
        columns[:, :0], columns, own.labels, 'SO3', np.zeros(3), np.eye(3), (), own.shells
    )
    expected = AtomicRepulsion(system_of(own.atom)).packed(spinors)
    np.testing.assert_allclose(own.packed(two, np.inf).data, expected.data, atol=1e-6)


@pytest.mark.parametrize(
    ('radial', 'kind', 'component'),
    [
        (lambda atom: multipoles.electric(atom, 1), operators.position, 2),
        (multipoles.zeeman, operators.zeeman, 2),
        (
            lambda atom: multipoles.magnetic_dipole(atom, 2.0),
            nuclear_operators.magnetic_dipole(0, 2.0),
            2,
        ),
        (multipoles.field_gradient, nuclear_operators.field_gradient(0), 8),
    ],
)
def test_an_operator_is_pyscfs_along_z(radial, kind, component):
    own = random_spinors(4)
    operator, columns = radial(own.atom), own.over_aos()
    over_aos = operators.represent(kind, system_of(own.atom), np.zeros(3))[component]
    expected = columns.conj().T @ over_aos @ columns
    found = own.component(operator.reduced(own.orbitals, own.orbitals), operator.rank, 0)
    np.testing.assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max())


@pytest.mark.parametrize('symbol', ['Ne', 'Al'])
def test_radial_dirac_fock_has_the_energy_of_krdhf(symbol):
    mol = gto.M(
        atom=symbol, basis='unc-cc-pvdz', spin=gto.charge(symbol) % 2, nucmod='G', verbose=0
    )
    field, ground = Field.of_nucleus(RadialAtom(mol, 'coulomb', False)), ground_configuration(mol)
    found = dirac_fock(
        field, Ensemble.of(ground), screened(field, mol.nelectron, split(list(ground))), 1e-7
    )
    expected = icipt2_4c.KRDHF(mol, {'Al 3p': 1} if symbol == 'Al' else ()).run().e_tot
    assert found.energy == pytest.approx(expected, abs=1e-6)
