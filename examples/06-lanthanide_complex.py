"""The crystal-field levels and g-values of CeCl3, with one electron in the 4f shell."""

import numpy as np

from pyscf import gto, icipt2_4c

mol = gto.M(
    atom='Ce 0 0 0; Cl 2.569 0 0; Cl -1.2845 2.224819 0; Cl -1.2845 -2.224819 0',
    basis={'Ce': 'dyall-v2z', 'Cl': 'cc-pvdz'},
    spin=1,
    nucmod='G',
)
mf = icipt2_4c.KRX2CAMF(mol, open_shells={'Ce 4f': 1}).run(with_breit=True)
ci = mf.ICIPT2_4C(active='Ce 4f').run(nroots=14)
print(ci.levels)
print('g of the ground doublet:', np.linalg.eigvalsh(ci.g_tensor()).round(3))
