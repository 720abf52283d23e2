"""From the geometry of a dysprosium complex to its susceptibility curve and its barrier.

In linear [F-Dy-F]+ the axial ligands leave M_J = +-15/2 lowest. Two water molecules at its waist
mix the higher doublets.
"""

import numpy as np

from pyscf import gto, icipt2_4c

mol = gto.M(
    atom="""Dy 0 0 0; F 0 0 2.05; F 0 0 -2.05
    O 2.35 0 0; H 2.94 0 0.77; H 2.94 0 -0.77; O -2.35 0 0; H -2.94 0 0.77; H -2.94 0 -0.77""",
    basis={'Dy': 'dyall-v2z', 'default': 'cc-pvdz'},
    charge=1,
    spin=5,
    nucmod='G',
)
mf = icipt2_4c.KRX2CAMF(mol, open_shells={'Dy 4f': 9}).run(with_breit=True)
ci = mf.ICIPT2_4C(active='Dy 4f').run(nroots=30, cmin=0)  # 6H15/2 and 6H13/2

print(ci.pseudospin(0))  # the ground doublet
multiplet = ci.pseudospin(range(8))  # J = 15/2, with its crystal field
print(multiplet)
print(ci.susceptibility([2, 50, 300]))
print(ci.magnetisation([1, 3, 7], temperatures=2))

ci.susceptibility(np.linspace(2, 300, 150)).plot().figure.savefig('susceptibility.png')
multiplet.plot().figure.savefig('barrier.png')
ci.to_cube('magnetisation.cube', 'magnetisation')
ci.to_single_aniso('dysprosium.aniso')
