"""The Hamiltonian as an operator on determinants."""

from __future__ import annotations

import numpy as np

from ..integrals.hamiltonian import Hamiltonian
from ..lib.native import kernel
from .channels import FullSpace


class CIHamiltonian:
    """The ``integrals`` acting in a ``full`` space; ``native`` is the kernel's view of them."""

    def __init__(self, full: FullSpace, integrals: Hamiltonian, team: kernel.Team) -> None:
        self.full, self.integrals = full, integrals
        classes = np.zeros(full.nspinor, int)
        for number, members in enumerate(full.labels.classes().values()):
            classes[members] = number
        native = kernel.HamiltonianReal if full.labels.real else kernel.HamiltonianComplex
        self.native = native(team, integrals.h1e, integrals.eri, classes)
