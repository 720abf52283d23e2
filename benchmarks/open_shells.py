"""Atoms and molecules with open d and f shells, as the benchmarks of the solver pose them."""

import tempfile
import time
from dataclasses import dataclass

import numpy as np

from pyscf import gto, icipt2_4c


@dataclass(frozen=True)
class Case:
    """Dyall's double zeta with an averaged mean field, and virtuals up to ``highest`` Eh."""

    atoms: str
    charge: int
    open_shells: dict
    electrons: int
    nroots: int
    highest: float = 10

    def solver(self, **settings):
        """It uses the released names alone, so that an older release can run it."""
        mol = gto.M(
            atom=self.atoms, charge=self.charge, spin=None, basis='dyall-v2z', nucmod='G',
            verbose=0, max_memory=11000,
        )  # fmt: skip
        if mol.natm == 1:
            shells = [(n, 4 * 'spdf'.index(name[-1]) + 2) for name, n in self.open_shells.items()]
            mf = icipt2_4c.KRDHF(mol, shells).run(with_breit=True)
        else:
            mf = icipt2_4c.KRX2C(mol, list(self.open_shells.values())).run()
        energies, ncore = mf.mo_energy[mf.mo_energy > -1e4], mol.nelectron - self.electrons
        ncas = int(np.sum(energies < self.highest)) - ncore
        return mf.ICIPT2_4C(ncas, self.electrons, ncore).set(nroots=self.nroots, **settings)

    def ladders(self, seconds):
        """The levels of each three rungs in turn, as cmin halves until a rung takes that long."""
        with tempfile.TemporaryDirectory() as folder:
            ci, rungs, found = self.solver(chkfile=f'{folder}/rungs.h5'), [4e-3, 2e-3, 1e-3], []
            while True:
                start, levels = time.process_time(), ci.run(cmin=rungs[-3:]).levels
                found.append(
                    {
                        'cmin': rungs[-1],
                        'ndet': int(ci.ndet),
                        'labels': [level.label for level in levels[1:]],
                        'excitations': [level.excitation for level in levels[1:]],
                        'errors': [level.error for level in levels[1:]],
                    }
                )
                if len(found) > 1 and time.process_time() - start > seconds:
                    return found
                rungs.append(rungs[-1] / 2)


TIMED = {
    'Fe': Case('Fe', 0, {'3d': 6}, 8, 25),
    'Pr3+': Case('Pr', 3, {'4f': 2}, 10, 91),
    'Au': Case('Au', 0, {'6s': 1}, 11, 12),
    'Ce3+': Case('Ce', 3, {'4f': 1}, 19, 14, 30),
    'Dy3+': Case('Dy', 3, {'4f': 9}, 17, 30),
    'AgBr+': Case('Ag 0 0 0; Br 0 0 2.39', 1, {'pi': (3, 4)}, 27, 4, 14),
}
# Small enough for a far tighter ladder. The constants of the error bars were chosen on the first
# set, and the second tests them.
TRAINING = {
    'Ti2+': Case('Ti', 2, {'3d': 2}, 10, 45, 1),
    'Fe': Case('Fe', 0, {'3d': 6}, 8, 25, 1.5),
    'Ni2+': Case('Ni', 2, {'3d': 8}, 8, 45, 3),
    'Cu': Case('Cu', 0, {'4s': 1}, 11, 12, 1.5),
    'Ce3+': Case('Ce', 3, {'4f': 1}, 9, 14, 1),
    'Pr3+': Case('Pr', 3, {'4f': 2}, 10, 54, 0),
    'Hg+': Case('Hg', 1, {'6s': 1}, 11, 12, 1),
    'ScH+': Case('Sc 0 0 0; H 0 0 1.8', 1, {'3d': (1, 10)}, 9, 10, 0.2),
}
HELD_OUT = {
    'V2+': Case('V', 2, {'3d': 3}, 11, 28, 0.5),
    'Co2+': Case('Co', 2, {'3d': 7}, 7, 40, 3),
    'Zr2+': Case('Zr', 2, {'4d': 2}, 10, 45, 0.5),
    'Pt2+': Case('Pt', 2, {'5d': 8}, 8, 35, 1.5),
    'Ag2+': Case('Ag', 2, {'4d': 9}, 9, 10, 2),
    'Au': Case('Au', 0, {'6s': 1}, 11, 12, 1.5),
    'U4+': Case('U', 4, {'5f': 2}, 10, 45, -0.3),
    'Yb3+': Case('Yb', 3, {'4f': 13}, 13, 14, 1.5),
    'YH+': Case('Y 0 0 0; H 0 0 1.9', 1, {'4d': (1, 12)}, 9, 8, 0.2),
}
