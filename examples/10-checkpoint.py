"""Stop, go on to a tighter cmin, and load the finished result."""

import tempfile

from pyscf import gto, icipt2_4c

mol = gto.M(atom='Cl', charge=-1, basis='unc-cc-pvdz', nucmod='G')
mf = icipt2_4c.KRDHF(mol).run(with_breit=True)

with tempfile.TemporaryDirectory() as folder:
    settings = {'nroots': 6, 'chkfile': f'{folder}/chlorine.h5'}
    mf.ICIPT2_4C(ncore=10, nelecas=7).run(cmin=[4e-4, 2e-4], **settings)

    # Later, or after a kill: what the file holds is not computed again.
    mf.ICIPT2_4C(ncore=10, nelecas=7).run(cmin=[4e-4, 2e-4, 1e-4], **settings)
    mf.ICIPT2_4C(ncore=10, nelecas=7).run(cmin=[4e-4, 2e-4, 1e-4], **settings).analyze()
