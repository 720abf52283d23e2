"""The 2Pi splitting of HI+, from stock GHF with a spin-orbit ECP on iodine."""

from pyscf import gto, icipt2_4c

mol = gto.M(atom='I 0 0 0; H 0 0 1.609', basis={'I': 'crenbl', 'H': 'cc-pvdz'}, ecp={'I': 'crenbl'})
mf = mol.GHF().run(with_soc=True)

# The ECP leaves 4d, 5s and 5p; 4d is frozen, and seven electrons make the cation.
ci = icipt2_4c.ICIPT2_4C(mf, ncore=10, nelecas=7).run(nroots=4, cmin=[4e-4, 2e-4, 1e-4])
ci.analyze()
