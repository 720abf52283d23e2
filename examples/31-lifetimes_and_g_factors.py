"""Radiative decay and Lande factors of the oxygen atom, and the g-tensor of NH2."""

from pyscf import gto, icipt2_4c

atom = gto.M(atom='O', basis='unc-cc-pvdz')
mf = icipt2_4c.KRDHF(atom, open_shells=[(4, 6)]).run(with_breit=True)
ci = mf.ICIPT2_4C(ncore=2).run(nroots=15, cmin=5e-5)  # forbidden lines need a tight cmin

labels = [level.label for level in ci.levels]
for label, g, lifetime in zip(labels, ci.lande_factors(), ci.lifetimes(), strict=True):
    print(f'{label}: g = {g:.4f}, lifetime {lifetime:.3g} s')
for line in ci.transitions():
    print(
        f'{labels[line.upper]} -> {labels[line.lower]} at {line.wavenumber:7.1f} cm^-1: '
        f'A(M1) = {line.rate_m1:.2e}, A(E2) = {line.rate_e2:.2e} per second'
    )

radical = gto.M(atom='N 0 0 0; H 0 0.803 0.635; H 0 -0.803 0.635', spin=1, basis='6-31g')
mf = icipt2_4c.KRDHF(radical, open_shells=[(1, 2)]).run(with_breit=True)
print(mf.ICIPT2_4C(ncore=2).run(cmin=3e-4).g_tensor().round(5))
