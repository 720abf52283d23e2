"""Solve given spinor integrals, as a spinor CASSCF driver would: the 2P levels of chlorine."""

import numpy as np

from pyscf import gto, icipt2_4c

mol = gto.M(atom='Cl', charge=-1, basis='cc-pvdz')
mf = icipt2_4c.KRX2C(mol).run()
core, active = mf.mo_coeff[:, :10], mf.mo_coeff[:, 10:]
norb, nelec = active.shape[1], 7

core_density = core @ core.conj().T
hcore, field = mf.get_hcore(), mf.get_veff(mol, core_density)
ecore = np.einsum('pq,qp', hcore + field / 2, core_density).real
h1e = active.conj().T @ (hcore + field) @ active
eri = np.einsum(
    'pqrs,pi,qj,rk,sl', mol.intor('int2e_spinor'), *2 * [active.conj(), active], optimize=True
)

solver = icipt2_4c.SpinorFCISolver().set(cmin=5e-5, nroots=6)
energies, vectors = solver.kernel(h1e, eri, norb, nelec, ecore=ecore)
print('Levels in cm^-1:', np.round((energies - energies[0]) * 219474.63, 1))

dm1, dm2 = solver.make_rdm12(vectors[0], norb, nelec)
energy = ecore + np.sum(h1e * dm1).real + np.sum(eri * dm2).real / 2
print(f'E = {energies[0]:.10f}, and from the density matrices {energy:.10f}')
