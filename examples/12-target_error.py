"""Iron's ground term to a stated accuracy, with no cmin to choose."""

from pyscf import gto, icipt2_4c

mol = gto.M(atom='Fe', basis='dyall-v2z', spin=4, nucmod='G')
mf = icipt2_4c.KRDHF(mol, open_shells={'3d': 6}).run(with_breit=True)
ci = mf.ICIPT2_4C(active=['3d', '4s'])
ci.run(nlevels=5, ncas_natural=30, with_outer_pt2=True, target_error=2)
