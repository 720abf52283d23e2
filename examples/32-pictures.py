"""A level diagram, an absorption spectrum and an extrapolation for Si+. Needs matplotlib."""

from pyscf import gto, icipt2_4c

mol = gto.M(atom='Si', charge=2, basis='unc-cc-pvdz')
mf = icipt2_4c.KRDHF(mol).run(with_breit=True)
ci = mf.ICIPT2_4C(ncore=10, nelecas=3).run(nroots=30, cmin=[2e-3, 1e-3, 5e-4])

ax = ci.plot_levels()
ax.set_title('Si$^+$, Dirac-Coulomb-Breit')
ax.figure.savefig('levels.png', dpi=110)
ci.plot_spectrum(level=1, width=1000).figure.savefig('spectrum.png')
ci.plot_extrapolation(level=0).figure.savefig('extrapolation.png')
