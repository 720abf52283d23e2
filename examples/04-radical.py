"""The 2Pi3/2 to 2Pi1/2 splitting of the SH radical, in any orientation."""

from pyscf import gto, icipt2_4c

mol = gto.M(atom='S 0 0 0; H 0.774 0.774 0.774', basis='unc-cc-pvdz', nucmod='G', spin=1)
mf = icipt2_4c.KRDHF(mol, open_shells=[(3, 4)]).run(with_gaunt=True)

ci = mf.ICIPT2_4C(ncore=10).run(nroots=4, cmin=[4e-4, 2e-4, 1e-4])
print('group:', ci.groupname)
ci.analyze()
