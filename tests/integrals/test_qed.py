"""The model Lamb shift against Ginges and Berengut's, over a frozen Dirac-Fock core.

J. Phys. B 49, 095001 (2016) has the Uehling shifts, and Phys. Rev. A 93, 052509 the self-energy.
"""

import numpy as np
import pytest

from pyscf import gto, icipt2_4c, lib
from pyscf.icipt2_4c.integrals.qed import radiative_potential

# Hartree, for the valence s, p1/2 and p3/2: in first order, and with the core relaxed.
UEHLING = {
    'Na': [(-5.559e-7, -2.006e-10, -4.101e-11), (-5.910e-7, 3.067e-8, 3.077e-8)],
    'Rb': [(-4.648e-6, -3.234e-8, -4.881e-9), (-5.114e-6, 1.776e-7, 2.108e-7)],
    'Cs': [(-1.054e-5, -1.942e-7, -2.178e-8), (-1.160e-5, 2.288e-7, 4.518e-7)],
}
SELF_ENERGY = {
    'Na': [(1.068e-5, -5.698e-8, 1.112e-7), (1.125e-5, -7.088e-7, -4.882e-7)],
    'Rb': [(4.836e-5, 1.381e-8, 1.316e-6), (5.136e-5, -2.854e-6, -1.083e-6)],
    'Cs': [(8.128e-5, 1.077e-6, 3.183e-6), (8.431e-5, -3.831e-6, -9.203e-7)],
}


def valence(mf):
    """The columns of the lowest empty s, p1/2 and p3/2."""
    return len(mf.mo_energy) // 2 + mf.mol.nelectron + np.array([0, 2, 4])


@pytest.mark.parametrize('symbol', UEHLING)
def test_the_shifts_of_the_alkali_atoms(symbol):
    series = [(0, 28, 0.006, 2.3), (1, 23, 0.004, 2.3), (2, 10, 0.15, 2.5)]
    mol = gto.M(atom=symbol, charge=1, basis=gto.expand_etbs(series), nucmod='G', verbose=0)
    plain, shifted = (icipt2_4c.KRDHF(mol).run(with_qed=flag) for flag in (False, True))
    spinors = plain.mo_coeff[:, valence(plain)]
    for table, flags in (UEHLING, (True, False)), (SELF_ENERGY, (False, True)):
        potential = radiative_potential(mol, lib.param.LIGHT_SPEED, *flags)
        ours, published = np.diag(spinors.conj().T @ potential @ spinors).real, table[symbol][0]
        assert ours == pytest.approx(published, rel=0.02, abs=1e-3 * abs(published[0]))
    published = np.add(UEHLING[symbol][1], SELF_ENERGY[symbol][1])
    ours = (shifted.mo_energy - plain.mo_energy)[valence(plain)]
    assert ours == pytest.approx(published, rel=0.02, abs=2e-3 * published[0])


@pytest.mark.parametrize('method', [icipt2_4c.KRDHF, icipt2_4c.KRX2C, icipt2_4c.KRX2CAMF])
def test_the_ci_of_a_molecule_inherits_the_shift_of_its_atoms(method):
    def shift(atom, kind):
        mol = gto.M(atom=atom, basis='unc-6-31g', nucmod='G', verbose=0)
        fields = [kind(mol).run(with_qed=flag) for flag in (False, True)]
        solved = [mf.ICIPT2_4C(2, 2).run(cmin=0).e_tot for mf in fields]
        assert solved == pytest.approx([mf.e_tot for mf in fields], abs=1e-7)
        return solved[1] - solved[0]

    atoms = shift('Be', icipt2_4c.KRDHF) + shift('He', icipt2_4c.KRDHF)
    assert atoms > 1e-4
    assert shift('Be 0 0 0; He 3 4 5', method) == pytest.approx(atoms, rel=2e-3)
