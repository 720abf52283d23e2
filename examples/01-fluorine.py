"""The spin-orbit splitting of fluorine: all nine electrons, Dirac-Coulomb-Breit."""

from pyscf import gto, icipt2_4c

# The spinors are those of the closed-shell anion. mol.DHF() gives the same, more slowly.
mol = gto.M(atom='F', charge=-1, basis='unc-cc-pvtz', nucmod='G')
mf = icipt2_4c.KRDHF(mol).run(with_breit=True)

# Six roots: the four of 2P3/2 and the two of 2P1/2.
ci = mf.ICIPT2_4C(ncore=0, nelecas=9).run(nroots=6, cmin=[2e-4, 1e-4, 5e-5])
ci.analyze()

level = ci.levels[1]
print(f'2P3/2 -> 2P1/2: {level.excitation:.2f} +- {level.error:.2f} cm^-1')
print("Zhang and Liu's paper: 387.66 cm^-1")
