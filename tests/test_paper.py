"""Splittings in cm^-1 of Zhang and Liu's paper."""

import pytest

from pyscf import gto, icipt2_4c, scf


@pytest.mark.parametrize(
    ('atom', 'charge', 'basis', 'breit', 'ncore', 'nelecas', 'labels', 'paper', 'tolerance'),
    [
        ('F', -1, 'unc-cc-pvtz', True, 0, 9, ['2P3/2', '2P1/2'], 387.66, 2),
        ('Al', 1, 'unc-cc-pvtz', True, 10, 3, ['2P1/2', '2P3/2'], 106.43, 0.2),
        ('Br', -1, 'unc-cc-pvdz-dk', False, 28, 7, ['2P3/2', '2P1/2'], 3665, 2),
    ],
)
def test_splitting(
    atom, charge, basis, breit, ncore, nelecas, labels, paper, tolerance, monkeypatch
):
    if atom == 'Br':  # stock DHF would drop small-component functions
        monkeypatch.setattr(scf.hf, 'remove_overlap_zero_eigenvalue', False, raising=False)
    mol = gto.M(atom=atom, charge=charge, basis=basis, nucmod='G', verbose=0)
    mf = icipt2_4c.KRDHF(mol).run(with_breit=breit)
    if not breit:  # which takes stock DHF minutes, even from the converged density
        mf = mol.DHF().set(with_breit=breit).run(mf.make_rdm1())
    ci = mf.ICIPT2_4C(ncore=ncore, nelecas=nelecas).run(nroots=6, cmin=[2e-4, 1e-4, 5e-5])
    assert ci.converged
    assert [level.label for level in ci.levels] == labels
    assert sorted(level.degeneracy for level in ci.levels) == [2, 4]
    assert ci.levels[1].excitation == pytest.approx(paper, abs=tolerance)
