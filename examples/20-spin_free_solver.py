"""Put spin-free iCIPT2 in the place of FCI: the singlet-triplet gap of methylene."""

from pyscf import fci, gto, icipt2_4c, mcscf

mol = gto.M(atom='C 0 0 0; H 0 0.94 0.55; H 0 -0.94 0.55', basis='cc-pvdz', symmetry=True)
mf = mol.RHF().run()

singlet = fci.addons.fix_spin_(icipt2_4c.FCISolver(mol).set(wfnsym='A1'), ss=0)
triplet = icipt2_4c.FCISolver(mol).set(wfnsym='B1', spin=2)
mc = mcscf.CASSCF(mf, 6, 6).state_average_mix_([singlet, triplet], [0.5, 0.5]).run()

# All 23 orbitals above the 1s, with the second-order correction.
energies = []
for solver in (singlet, triplet):
    casci = mcscf.CASCI(mf, 23, 6)
    casci.fcisolver = solver.set(cmin=5e-4, with_pt2=True, orbsym=None)
    energies.append(casci.kernel(mc.mo_coeff)[0])
    print(f'{solver.wfnsym}: {solver.ndet} determinants, PT2 = {solver.e_pt2:.6f} Eh')

print(f'Vertical gap, CASSCF(6, 6): {mc.e_states[0] - mc.e_states[1]:.5f} Eh')
print(f'Vertical gap, iCIPT2:       {energies[0] - energies[1]:.5f} Eh')
