"""4C-iCISCF for bromine: 17 electrons in 46 spinors, which have 1.7e12 determinants."""

from pyscf import gto, icipt2_4c

mol = gto.M(atom='Br', charge=-1, basis='unc-cc-pvdz-dk', nucmod='G')
mf = icipt2_4c.KRDHF(mol).run(with_breit=True)

# 3d, 4s and 4p, with one more s and p shell and two more d shells.
mc = icipt2_4c.CASSCF(mf, ncas=46, nelecas=17, ncore=18).state_average_([1 / 6] * 6)
mc.run(cmin=5e-4, with_pt2=True, verbose=4)
mc.analyze()
print('natural occupations:', mc.natural_occupations()[::2].round(4))
