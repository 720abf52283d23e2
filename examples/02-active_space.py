"""Bromine with a frozen core, and three ways to leave out virtual spinors."""

from pyscf import gto, icipt2_4c

mol = gto.M(atom='Br', charge=-1, basis='unc-cc-pvdz-dk', nucmod='G', verbose=2)
mf = icipt2_4c.KRDHF(mol).run()

choices = {
    'all': {},
    'the lowest 42': {'ncas': 42},
    'below 10 Hartree': {'mo_coeff': mf.mo_coeff[:, mf.mo_energy < 10]},
    'as many as cc-pVDZ-DK': {'mo_coeff': icipt2_4c.truncated_spinors(mf, 'cc-pvdz-dk')},
}
for name, choice in choices.items():
    # 28 + 7 electrons make the neutral atom.
    ci = mf.ICIPT2_4C(ncore=28, nelecas=7).run(nroots=6, cmin=2e-4, **choice)
    print(f'{name:<22}{ci.ncas:4} active spinors  {ci.levels[1].excitation:8.1f} cm^-1')
