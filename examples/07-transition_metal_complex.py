"""The zero-field splitting and the d-d levels of a flattened [CoCl4]2-, from CASSCF."""

import numpy as np

from pyscf import gto, icipt2_4c

mol = gto.M(
    atom="""Co 0 0 0; Cl 1.93 0 1.21; Cl -1.93 0 1.21; Cl 0 1.93 -1.21; Cl 0 -1.93 -1.21""",
    basis='cc-pvdz-dk',
    charge=-2,
    spin=3,
)
mf = icipt2_4c.KRX2CAMF(mol, open_shells={'Co 3d': 7}).run(with_breit=True)

# The 28 states of the free ion's 4F term.
mc = icipt2_4c.CASSCF(mf, active='Co 3d').run(nroots=28)
print(mc.levels)
print(f'Zero-field splitting: {mc.levels[1].excitation:.1f} cm^-1')
print('g of the ground doublet:', np.linalg.eigvalsh(mc.g_tensor()).round(3))
