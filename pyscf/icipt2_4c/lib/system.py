"""The electronic problem over atomic orbitals, free of the mean field that it came from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyscf import gto

Interaction = Literal['coulomb', 'gaunt', 'breit']


@dataclass(frozen=True, eq=False)
class System:
    """A molecule with its one-electron operator and the kind of its two-electron operator.

    The AO basis is PySCF's j-adapted spinor basis in the user's frame: ``mol.nao_2c()`` functions,
    followed in the four-component case by as many small-component ones, sigma.p / (2c) times each.
    """

    mol: gto.Mole
    hcore: np.ndarray
    overlap: np.ndarray
    e_nuc: float
    four_component: bool
    light_speed: float
    interaction: Interaction = 'coulomb'  # 'gaunt' and 'breit' include the Coulomb term
    with_ssss: bool = True
