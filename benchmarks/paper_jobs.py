"""One calculation each, through the public API, saved when it ends."""

import hashlib
import json
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from pyscf import gto, icipt2_4c

FOLDER = Path(__file__).parent / 'results' / 'paper'
MAX_MEMORY = 10000


@dataclass(frozen=True)
class Job:
    atom: str
    basis: str
    charge: int  # of the mean field
    ncore: int
    nelecas: int
    nroots: int
    cmin: tuple[float, ...]
    breit: bool = True
    tight_p: float | None = None
    size_of: str | None = None  # a contracted basis to truncate to
    cutoff: float | None = None  # Hartree
    open_shells: tuple[tuple[int, int], ...] = ()
    casscf: bool = False  # optimise the valence s and p spinors first
    wfnsym: tuple[tuple[str, int], ...] = ()
    target_error: float | None = None  # instead of cmin

    def _solver(self):
        basis = [self.basis, [[1, [self.tight_p, 1.0]]]] if self.tight_p else self.basis
        mol = gto.M(
            atom=self.atom,
            basis=basis,
            charge=self.charge,
            spin=None,
            nucmod='G',
            verbose=2,
            max_memory=MAX_MEMORY,
        )
        mf = icipt2_4c.KRDHF(mol, self.open_shells).run(with_breit=self.breit)
        if self.casscf:
            valence = 2 + self.open_shells[0][0]
            mc = icipt2_4c.CASSCF(mf, 8, valence).state_average_([1 / self.nroots] * self.nroots)
            return mc.run().ICIPT2_4C(ncore=self.ncore, nelecas=self.nelecas)
        ci = mf.ICIPT2_4C(ncore=self.ncore, nelecas=self.nelecas)
        if self.size_of:
            ci.mo_coeff = icipt2_4c.truncated_spinors(mf, self.size_of)
        if self.cutoff:
            ci.mo_coeff = mf.mo_coeff[:, mf.mo_energy < self.cutoff]
        return ci

    def result(self):
        """The levels as dicts, the wall seconds, the spinors and the determinants."""
        given = {name: value for name, value in asdict(self).items() if value}
        path = FOLDER / f'{hashlib.sha256(repr(given).encode()).hexdigest()[:12]}.json'
        if not path.exists():
            start = time.perf_counter()
            end = {'cmin': self.cmin} if self.cmin else {'target_error': self.target_error}
            ci = self._solver().run(nroots=self.nroots, wfnsym=dict(self.wfnsym) or None, **end)
            result = {
                'job': given,
                'levels': json.loads(ci.levels.to_json()),
                'seconds': time.perf_counter() - start,
                'ncas': ci.ncas,
                'ndet': ci.ndet,
                'converged': ci.converged,
            }
            FOLDER.mkdir(parents=True, exist_ok=True)
            path.with_suffix('.partial').write_text(json.dumps(result, indent=1))
            path.with_suffix('.partial').replace(path)
        return json.loads(path.read_text())
