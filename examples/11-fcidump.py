"""Write the active Hamiltonian to a file, and solve it from there."""

import tempfile

from pyscf import gto, icipt2_4c

mol = gto.M(atom='F 0 0 0; H 0 0 0.917', basis='6-31g')
mf = icipt2_4c.KRDHF(mol).run(with_gaunt=True)

with tempfile.TemporaryDirectory() as folder:
    mf.ICIPT2_4C(ncore=2, nelecas=7).to_fcidump(f'{folder}/FCIDUMP')
    # From a shell: python -m pyscf.icipt2_4c FCIDUMP --nroots 4 --cmin 1e-4
    icipt2_4c.from_fcidump(f'{folder}/FCIDUMP').run(nroots=4, cmin=1e-4).analyze()
