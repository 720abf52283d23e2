"""A CASSCF past the reach of FCI: 10 electrons in 31 orbitals of N2, 3e10 determinants."""

import numpy as np

from pyscf import gto, icipt2_4c, mcscf, symm

mol = gto.M(atom='N 0 0 0; N 0 0 1.098', basis='cc-pvtz', symmetry=True)
mf = mol.RHF().run()

# Natural orbitals are the better start, and make the selected space short.
minus_occupations, turn = symm.eigh(-mf.MP2().run().make_rdm1(), mf.get_orbsym())
orbitals = mf.mo_coeff @ turn[:, np.argsort(minus_occupations)]

mc = mcscf.CASSCF(mf, 31, 10).set(conv_tol=1e-6)
mc.fcisolver = solver = icipt2_4c.FCISolver(mol).set(cmin=5e-4)
mc.fix_spin_(ss=0)
mc.kernel(orbitals)
print(f'converged: {mc.converged}, with {solver.ndet} determinants')

# The optimiser needs the variational energy; PT2 comes once, at the end.
solver.set(cmin=1e-4, with_pt2=True)
energy = mc.casci(mc.mo_coeff)[0]
print(f'E_var = {solver.e_var:.6f}, E_var + E_PT2 = {energy:.6f}, {solver.ndet} determinants')
