"""The X0g+ to X1g splitting of Se2, whose 3Sigma- ground state spin-orbit coupling splits."""

from pyscf import gto, icipt2_4c

mol = gto.M(atom='Se 0 0 0; Se 0 0 2.166', basis='dyall-v2z', nucmod='G', spin=2)
mf = icipt2_4c.KRDHF(mol, open_shells=[(2, 4)]).run()  # two electrons in the pi* spinors

# The 4s and 4p electrons, in the spinors below 1.5 Hartree.
ci = mf.ICIPT2_4C(ncore=56).set(mo_coeff=mf.mo_coeff[:, mf.mo_energy < 1.5])
ci.run(wfnsym={'0g+': 1, '1g': 1}, cmin=[4e-4, 2e-4, 1e-4]).analyze()
