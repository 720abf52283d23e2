"""Four-component CASSCF for the 2P term of chlorine, then iCIPT2 on its spinors."""

from pyscf import gto, icipt2_4c

mol = gto.M(atom='Cl', charge=-1, basis='unc-cc-pvtz', nucmod='G')
mf = icipt2_4c.KRDHF(mol).run(with_breit=True)

# The neutral atom: 7 electrons in the 8 spinors 3s and 3p, averaged over 2P3/2 and 2P1/2.
mc = icipt2_4c.CASSCF(mf, ncas=8, nelecas=7, ncore=10).state_average_([1 / 6] * 6).run()
mc.analyze()
print('Lande factors:', mc.lande_factors().round(4))

# The valence electrons in all the spinors above the core.
ci = mc.ICIPT2_4C(ncore=10).run(nroots=6, cmin=[2e-4, 1e-4, 5e-5])
ci.analyze()
