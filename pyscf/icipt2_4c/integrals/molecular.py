"""The two-electron operator of any molecule, from dense integrals over the AO spinors."""

from __future__ import annotations

import itertools

import numpy as np

from ..symmetry.spinors import Spinors
from ..system import System
from .packed import PackedIntegrals

DEFAULT_THRESHOLD = 1e-10


class MolecularRepulsion:
    def __init__(
        self, system: System, max_memory: float, threshold: float = DEFAULT_THRESHOLD
    ) -> None:
        self.max_memory = max_memory
        mol, n, scale = system.mol, system.mol.nao_2c(), 0.5 / system.light_speed
        large, small = slice(n), slice(n, None)

        def intor(name: str) -> np.ndarray:
            return mol.intor(name + '_spinor', comp=1).reshape(n, n, n, n)

        self.terms = [(intor('int2e'), (large,) * 4)]
        if system.four_component:
            mixed = intor('int2e_spsp1') * scale**2
            self.terms.append((mixed, (small, small, large, large)))
            self.terms.append((mixed.transpose(2, 3, 0, 1), (large, large, small, small)))
            if system.with_ssss:
                self.terms.append((intor('int2e_spsp1spsp2') * scale**4, (small,) * 4))
        if system.interaction != 'coulomb':
            prefix, sign = ('int2e_breit_', 1) if system.interaction == 'breit' else ('int2e_', -1)
            pairs = {'ssp': (large, small), 'sps': (small, large)}
            for one, two in itertools.product(pairs, repeat=2):
                eri = sign * scale**2 * intor(f'{prefix}{one}1{two}2')
                self.terms.append((eri, pairs[one] + pairs[two]))

    def mean_field(self, density: np.ndarray) -> np.ndarray:
        field = np.zeros(density.shape, complex)
        for eri, (p, q, r, s) in self.terms:
            field[..., p, q] += np.einsum('pqrs,...sr->...pq', eri, density[..., s, r])
            field[..., p, s] -= np.einsum('pqrs,...qr->...ps', eri, density[..., q, r])
        return field

    def _transform(self, first: np.ndarray, mo: np.ndarray) -> np.ndarray:
        formula = 'pqrs,pi,qj,rk,sl->ijkl'
        return sum(
            np.einsum(formula, eri, first[p].conj(), mo[q], mo[r].conj(), mo[s], optimize=True)
            for eri, (p, q, r, s) in self.terms
        )

    def packed(self, spinors: Spinors) -> PackedIntegrals:
        eri = self._transform(spinors.active, spinors.active)
        return PackedIntegrals.from_dense(spinors.labels, eri, self.max_memory)

    def contract_rdm2(self, spinors: Spinors, dm2: np.ndarray) -> np.ndarray:
        eri = self._transform(np.eye(len(spinors.active)), spinors.active)
        return np.einsum('muvw,tuvw->mt', eri, dm2, optimize=True)
