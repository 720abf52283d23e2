"""The one symmetry mechanism: labels on spinors whose sums name the blocks of the Hamiltonian."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    """The summed label of a set of occupied spinors."""

    additive: int
    bits: int


@dataclass(frozen=True, eq=False)
class SpinorLabels:
    """What a Hamiltonian conserves, spinor by spinor.

    ``additive`` is summed modulo ``modulus`` (0 for no modulus): 2 Omega, 2 M_K modulo 4, 2 M_S,
    or zeros. ``bits`` is combined by XOR: parity (1 for ungerade) or spin-free irreps.

    With ``time_reversal``, spinors 2p and 2p+1 are a Kramers pair, K|2p> = |2p+1> and
    K|2p+1> = -|2p> with K = -i sigma_y K_0, of opposite ``additive`` and equal ``bits``.
    ``real`` says that every integral is real.
    """

    additive: np.ndarray
    modulus: int
    bits: np.ndarray
    time_reversal: bool = True
    real: bool = False

    @classmethod
    def trivial(cls, nspinor: int, time_reversal: bool = True, real: bool = False) -> SpinorLabels:
        """Labels that conserve nothing but the number of electrons."""
        zeros = np.zeros(nspinor, dtype=int)
        return cls(zeros, 0, zeros, time_reversal, real)

    def __len__(self) -> int:
        return len(self.additive)

    @property
    def dtype(self) -> type:
        return np.float64 if self.real else np.complex128

    def block(self, additive: int, bits: int) -> Block:
        """The block of a sum of labels."""
        return Block(int(additive % self.modulus if self.modulus else additive), int(bits))

    def conjugate(self, block: Block) -> Block:
        """The block that time reversal maps ``block`` to."""
        return self.block(-block.additive, block.bits)

    def classes(self) -> dict[Block, np.ndarray]:
        """The spinors of each label: a totally symmetric operator couples within these alone."""
        members: dict[Block, list[int]] = {}
        for p, (additive, bits) in enumerate(zip(self.additive, self.bits, strict=True)):
            members.setdefault(self.block(additive, bits), []).append(p)
        return {block: np.array(spinors) for block, spinors in members.items()}
