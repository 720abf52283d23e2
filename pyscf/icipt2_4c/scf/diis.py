"""DIIS for the Kramers-restricted mean fields."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf import lib, scf


class BlockDIIS(scf.diis.CDIIS):
    """Pulay's DIIS on the residual by symmetry blocks."""

    def update(self, s: Any, d: np.ndarray, f: np.ndarray, mf: Any, *_: Any, **kwargs: Any) -> Any:
        residual, previous = mf._residual(f, d), kwargs.get('f_prev')
        if self.damp and previous is not None:
            f = (1 - self.damp) * f + self.damp * previous
        return lib.diis.DIIS.update(self, f, xerr=residual)

    def extrapolate(self, nd: int | None = None) -> np.ndarray:
        """Solved on normalised errors: stock's equations take those below 1e-7 for dependent."""
        errors = np.array([self.get_err_vec(k) for k in range(nd or self.get_num_vec())])
        scale = 1 / np.maximum(np.linalg.norm(errors, axis=1), 1e-14)
        metric = errors @ errors.T * np.outer(scale, scale)
        weights = scale * np.linalg.solve(metric + 1e-12 * np.eye(len(scale)), scale)
        return sum(w * np.asarray(self.get_vec(k)) for k, w in enumerate(weights / weights.sum()))
