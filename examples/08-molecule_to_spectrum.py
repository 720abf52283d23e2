"""The d-d spectrum of a flattened [CuCl4]2-. docs/tutorial.md goes through it step by step."""

import numpy as np

from pyscf import gto, icipt2_4c

mol = gto.M(
    atom='Cu 0 0 0; Cl 2.02 0 0.94; Cl -2.02 0 0.94; Cl 0 2.02 -0.94; Cl 0 -2.02 -0.94',
    basis='cc-pvdz-dk',
    charge=-2,
    spin=1,
)
mf = icipt2_4c.KRX2CAMF(mol, open_shells={'Cu 3d': 9}).run(with_breit=True)

ci = mf.ICIPT2_4C(active=['Cu 3d', 'Cu 4d']).run(nroots=10, cmin=[1e-3, 5e-4, 2e-4])
ci.analyze()

print('g:', np.linalg.eigvalsh(ci.g_tensor()).round(3))
for line in ci.transitions():
    if line.lower == 0:
        print(f'{line.wavenumber:6.0f} cm^-1  f = {line.strength:.1e}')
ci.plot_spectrum(width=800).figure.savefig('spectrum.png')
