"""Density matrices, natural occupations and one-electron properties of hydrogen fluoride."""

import numpy as np

from pyscf import gto, icipt2_4c

mol = gto.M(atom='F 0 0 0; H 0 0 0.917', basis='6-31g')
mf = icipt2_4c.KRDHF(mol).run()
ci = mf.ICIPT2_4C(ncore=2).run(cmin=2e-4)

dm1, dm2 = ci.make_rdm12()  # over the active columns of mf.mo_coeff
print('electrons and pairs:', np.trace(dm1).real, np.einsum('ppqq', dm2).real / 2)
print('natural occupations of the Kramers pairs:', ci.natural_occupations()[::2].round(4))
print('dipole moment in Debye:', ci.dip_moment().round(4))

# Any matrix over the AO basis of the mean field is an operator; the core is included.
print('one-electron energy:', ci.expectation(mf.get_hcore()))

# The AO density works with PySCF's own tools.
mf.dip_moment(mol, ci.make_rdm1(ao_repr=True))
