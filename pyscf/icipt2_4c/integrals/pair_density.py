"""The two-particle density matrix, read element by element from its packed form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class PackedDensity:
    """Indexed like dm2[p, q, r, s] = <p+ r+ s q> by four arrays, in a quarter of the memory.

    ``pairs`` is <p+ q+ s r> for p < q and r < s, with p, q at index q (q - 1) / 2 + p.
    """

    pairs: np.ndarray
    nspinor: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.nspinor,) * 4

    def __getitem__(self, indices: tuple[np.ndarray, ...]) -> np.ndarray:
        p, q, r, s = indices
        (bra, bra_sign), (ket, ket_sign) = _geminal(p, r), _geminal(q, s)
        return bra_sign * ket_sign * self.pairs[bra, ket]


def _geminal(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    high, sign = np.maximum(first, second), np.sign(second - first)
    return np.where(sign, high * (high - 1) // 2 + np.minimum(first, second), 0), sign


TwoParticleDensity = np.ndarray | PackedDensity
