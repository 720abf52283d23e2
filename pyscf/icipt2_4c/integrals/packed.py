"""Two-electron integrals, once per class of permutation and time-reversal equivalents.

What is stored is the two-electron Hamiltonian over the geminals |pq> = p+ q+ |0>,

    <pq||rs> = (pr|qs) - (ps|qr),

a Hermitian matrix with one block per summed label. Antisymmetrising first lets the Coulomb and
the Breit term share one array, although their pair densities have opposite signs under time
reversal. Of two blocks that time reversal swaps, one is stored. A block that it maps to itself is
stored over one geminal r of each couple (r, Kr), as the Hermitian matrix <r|V|r'> and the
symmetric one <r|V|Kr'>. Every matrix is a lower triangle, row by row.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..symmetry.blocks import Block, SpinorLabels

Antisymmetrised = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_BATCH = 1 << 20  # elements per vectorised step


@dataclass(frozen=True, eq=False)
class StoredBlock:
    """The geminals |p q>, p < q, that number the rows of one stored block."""

    p: np.ndarray
    q: np.ndarray
    offset: int
    self_conjugate: bool  # if so, the triangle of <r|V|Kr'> follows that of <r|V|r'>

    @property
    def triangle(self) -> int:
        return len(self.p) * (len(self.p) + 1) // 2


class PairLayout:
    """Where each geminal lives: |pq> = sign[p, q] K^barred[p, q] |row[p, q] of block[p, q]>.

    Two geminals couple only if their summed labels, which ``label`` numbers, are equal.
    ``sign`` is zero for p = q.
    """

    def __init__(self, labels: SpinorLabels) -> None:
        n = len(labels)
        self.labels = labels
        self.label, self.block, self.row = (np.zeros((n, n), np.int32) for _ in range(3))
        self.barred, self.sign = (np.zeros((n, n), np.int8) for _ in range(2))
        self.blocks: list[StoredBlock] = []
        self.size = 0

        high, low = np.tril_indices(n, -1)
        additive = labels.additive[low] + labels.additive[high]
        if labels.modulus:
            additive = additive % labels.modulus
        sums = np.stack([additive, labels.bits[low] ^ labels.bits[high]], axis=1)
        distinct, numbers = np.unique(sums, axis=0, return_inverse=True)
        numbers = numbers.ravel()
        self.label[low, high] = self.label[high, low] = numbers
        for number, total in enumerate(distinct):
            self._add_block(labels.block(*total), low[numbers == number], high[numbers == number])

    def _add_block(self, label: Block, p: np.ndarray, q: np.ndarray) -> None:
        time_reversal = self.labels.time_reversal
        conjugate = self.labels.conjugate(label)
        if time_reversal and conjugate > label:
            return
        self_conjugate = time_reversal and conjugate == label
        if self_conjugate:
            leading = (q % 2 == 0) | (p == q ^ 1)
            p, q = p[leading], q[leading]
        if time_reversal:
            self._place(p ^ 1, q ^ 1, 1 - 2 * ((p ^ q) & 1), barred=True)
        self._place(p, q, np.ones_like(p), barred=False)
        block = StoredBlock(p, q, self.size, self_conjugate)
        self.blocks.append(block)
        self.size += block.triangle * (2 if self_conjugate else 1)

    def _place(self, p: np.ndarray, q: np.ndarray, sign: np.ndarray, barred: bool) -> None:
        self.block[p, q] = self.block[q, p] = len(self.blocks)
        self.row[p, q] = self.row[q, p] = np.arange(len(p))
        self.barred[p, q] = self.barred[q, p] = barred
        self.sign[p, q], self.sign[q, p] = sign, -sign

    @property
    def offsets(self) -> np.ndarray:
        return np.array([block.offset for block in self.blocks], np.int64)

    @property
    def triangles(self) -> np.ndarray:
        return np.array([block.triangle for block in self.blocks], np.int64)

    @property
    def megabytes(self) -> float:
        return self.size * np.dtype(self.labels.dtype).itemsize / 1e6


@dataclass(frozen=True, eq=False)
class PackedIntegrals:
    """<pq||rs> in the order of a ``PairLayout``; real if its labels say so."""

    layout: PairLayout
    data: np.ndarray

    @classmethod
    def zeros(cls, labels: SpinorLabels, max_memory: float = np.inf) -> PackedIntegrals:
        """Empty storage, refused if it would take more than ``max_memory`` MB."""
        layout = PairLayout(labels)
        if layout.megabytes > max_memory:
            raise MemoryError(
                f'the packed integrals of {len(labels)} spinors need {layout.megabytes:.0f} MB, '
                f'but max_memory leaves {max_memory:.0f} MB; raise max_memory or lower ncas'
            )
        return cls(layout, np.zeros(layout.size, labels.dtype))

    @classmethod
    def from_function(
        cls, labels: SpinorLabels, integral: Antisymmetrised, max_memory: float = np.inf
    ) -> PackedIntegrals:
        """Pack ``integral(p, q, r, s)`` = <pq||rs>, which is called on broadcast index arrays."""
        packed = cls.zeros(labels, max_memory)
        packed.add_function(integral)
        return packed

    def add_function(self, integral: Antisymmetrised) -> None:
        """Each call of ``integral`` asks for geminals of one summed label."""
        for block in self.layout.blocks:
            step = max(1, _BATCH // len(block.p))
            for start in range(0, len(block.p), step):
                stop = min(start + step, len(block.p))
                p, q = block.p[start:stop, None], block.q[start:stop, None]
                r, s = block.p[None, :stop], block.q[None, :stop]
                self.add_rows(block, start, integral(p, q, r, s))
                if block.self_conjugate:
                    crossed = (1 - 2 * ((r ^ s) & 1)) * integral(p, q, r ^ 1, s ^ 1)
                    self.add_rows(block, start, crossed, crossed=True)

    @classmethod
    def from_dense(
        cls, labels: SpinorLabels, eri: np.ndarray, max_memory: float = np.inf
    ) -> PackedIntegrals:
        """Pack ``eri[p, q, r, s]`` = (pq|rs), which must have the symmetry of ``labels``."""
        return cls.from_function(
            labels, lambda p, q, r, s: eri[p, r, q, s] - eri[p, s, q, r], max_memory
        )

    def add_rows(
        self, block: StoredBlock, start: int, rows: np.ndarray, crossed: bool = False
    ) -> None:
        """Add the lower-triangle part of consecutive rows of <r|V|r'>, or of <r|V|Kr'>."""
        lower = np.arange(rows.shape[1]) <= np.arange(start, start + len(rows))[:, None]
        values = rows.real[lower] if self.layout.labels.real else rows[lower]
        first = block.offset + crossed * block.triangle + start * (start + 1) // 2
        self.data[first : first + len(values)] += values

    def __call__(self, p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
        """<pq||rs> for broadcast index arrays."""
        layout = self.layout
        sign = layout.sign[p, q] * layout.sign[r, s] * (layout.label[p, q] == layout.label[r, s])
        if not layout.size:
            return np.zeros(sign.shape, self.data.dtype)
        bra, ket = layout.row[p, q].astype(np.int64), layout.row[r, s].astype(np.int64)
        barred, block = layout.barred[p, q] == 1, layout.block[p, q]
        crossed = barred != (layout.barred[r, s] == 1)
        high = np.maximum(bra, ket)
        index = layout.offsets[block] + crossed * layout.triangles[block]
        index = index + high * (high + 1) // 2 + np.minimum(bra, ket)
        values = sign * self.data[np.where(sign != 0, index, 0)]
        return np.where(barred ^ (~crossed & (bra < ket)), values.conj(), values)
