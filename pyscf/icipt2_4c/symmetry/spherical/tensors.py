"""Tensors over four subshells nlj, stored without their m_j.

Two indices create an electron and two remove one. The first two and the last two are each coupled
to J, which leaves one real matrix for each *channel*, a J with a parity:

    X[p, q, r, s] = sum_JM X^J[pq, rs] <pq|JM> <rs|JM>.

In the Clebsch-Gordan coefficients, a removing index of a row and a creating one of a column stand
as (-1)^(j - m) |j, -m>. The sum over two indices is then a product of matrices, with no factors.
A tensor is *crossed* if each pair has one index of each kind, as in a multipole expansion.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg.blas import get_blas_funcs

from ... import _atomic

# Each kappa with its number of radial functions, in the order of the subshells along an index.
Axis = tuple[tuple[int, int], ...]
Channel = tuple[int, int]

TOTALS = 16  # J is below this for any two subshells up to l = 7


def parity_of(kappa: int) -> int:
    return (kappa if kappa > 0 else -kappa - 1) % 2


@functools.lru_cache(256)
def kappas_of(axis: Axis) -> np.ndarray:
    """Of each subshell."""
    return np.array([kappa for kappa, count in axis for _ in range(count)], int)


def spans_of(axis: Axis) -> dict[int, slice]:
    ends = itertools.accumulate(count for _, count in axis)
    return {kappa: slice(end - count, end) for (kappa, count), end in zip(axis, ends, strict=True)}


class Pairs(NamedTuple):
    starts: np.ndarray  # [kappa, kappa, J]: where their pairs begin in the channel
    members: dict[Channel, np.ndarray]  # the two subshells of each pair, as two rows


@functools.lru_cache(256)
def pairs_of(first: Axis, second: Axis) -> Pairs:
    starts = np.zeros((len(first), len(second), TOTALS), int)
    parts: dict[Channel, list[np.ndarray]] = {}
    sizes: dict[Channel, int] = {}
    spans = (enumerate(spans_of(axis).items()) for axis in (first, second))
    for (i, (a, left)), (k, (b, right)) in itertools.product(*spans):
        shape = left.stop - left.start, right.stop - right.start
        own = np.indices(shape).reshape(2, -1) + np.array([[left.start], [right.start]])
        for total in range(abs(abs(a) - abs(b)), abs(a) + abs(b)):
            channel = total, parity_of(a) ^ parity_of(b)
            starts[i, k, total] = sizes.get(channel, 0)
            sizes[channel] = sizes.get(channel, 0) + own.shape[1]
            parts.setdefault(channel, []).append(own)
    return Pairs(starts, {channel: np.hstack(own) for channel, own in parts.items()})


class TensorLayout:
    """Where the matrices of the channels with J below ``totals`` lie in one array."""

    def __init__(self, axes: tuple[Axis, ...], totals: int) -> None:
        self.axes, self.totals = axes, totals
        self.rows, self.columns = pairs_of(*axes[:2]), pairs_of(*axes[2:])
        self.places: dict[Channel, tuple[slice, tuple[int, int]]] = {}
        bases, widths = np.zeros((2, TOTALS, 2), int)
        self.size = 0
        for channel in sorted(self.rows.members.keys() & self.columns.members.keys()):
            if channel[0] < totals:
                height, width = (s.members[channel].shape[1] for s in (self.rows, self.columns))
                bases[channel], widths[channel] = self.size, width
                self.places[channel] = slice(self.size, self.size + height * width), (height, width)
                self.size += height * width
        self.ones = [np.ones(len(kappas_of(axis))) for axis in axes]
        self.native = _atomic.Layout(
            [[(2 * abs(k) - 1, parity_of(k), count) for k, count in axis] for axis in axes],
            totals,
            self.rows.starts[:, :, :totals],
            self.columns.starts[:, :, :totals],
            bases,
            widths,
            self.size,
        )

    def __reduce__(self) -> tuple:
        return TensorLayout, (self.axes, self.totals)


_layout = functools.lru_cache(512)(TensorLayout)


@dataclass(frozen=True, eq=False)
class Tensor:
    layout: TensorLayout
    data: np.ndarray
    crossed: bool = False

    @classmethod
    def zeros(
        cls,
        axes: Sequence[Axis],
        crossed: bool = False,
        totals: int = TOTALS,
        dtype: DTypeLike = float,
    ) -> Tensor:
        layout = _layout(tuple(axes), totals)
        return cls(layout, np.zeros(layout.size, dtype), crossed)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.layout.axes

    @functools.cached_property
    def matrices(self) -> dict[Channel, np.ndarray]:
        places = self.layout.places.items()
        return {channel: self.data[span].reshape(shape) for channel, (span, shape) in places}

    def __reduce__(self) -> tuple:
        return Tensor, (self.layout, self.data, self.crossed)

    def like(self, data: np.ndarray) -> Tensor:
        return Tensor(self.layout, data, self.crossed)

    def indices(self, channel: Channel) -> tuple[np.ndarray, ...]:
        """The four subshells of each element of a channel's matrix, to be broadcast."""
        rows, columns = self.layout.rows.members[channel], self.layout.columns.members[channel]
        return rows[0, :, None], rows[1, :, None], columns[0], columns[1]

    def add(
        self,
        other: Tensor,
        order: Sequence[int] = (0, 1, 2, 3),
        factor: float = 1.0,
        weights: Sequence[np.ndarray | None] = (None,) * 4,
    ) -> Tensor:
        """In place. Index i is ``order[i]`` of the other, and is scaled by ``weights[i]``."""
        layout, sign = self.layout, 1 if self.crossed == other.crossed else -1
        plain = tuple(order) == (0, 1, 2, 3) and all(w is None for w in weights)
        if plain and layout is other.layout and layout.size:
            get_blas_funcs('axpy', dtype=self.data.dtype)(other.data, self.data, a=sign * factor)
            return self
        scales = [one if w is None else w for one, w in zip(layout.ones, weights, strict=True)]
        _atomic.recouple(
            self.data, layout.native, other.data, other.layout.native, order, scales, sign * factor
        )
        return self

    def add_product(self, left: Tensor, right: Tensor, factor: float = 1.0) -> Tensor:
        """Summed over the last two indices of the left one and the first two of the right one."""
        gemm = get_blas_funcs('gemm', dtype=self.data.dtype)
        for channel, matrix in self.matrices.items():
            if channel in left.matrices:  # transposed, as BLAS adds in place only to columns
                factors = right.matrices[channel].T, left.matrices[channel].T
                gemm(factor, *factors, 1.0, matrix.T, overwrite_c=True)
        return self

    def add_transformed(self, matrix: np.ndarray, other: Tensor) -> Tensor:
        """A spherical one-electron matrix acts on the first index of the other."""
        native = self.layout.native
        _atomic.transform_first(self.data, native, other.data, other.layout.native, matrix)
        return self

    def trace(self, other: Tensor) -> np.ndarray:
        """sum self[p, a, b, c] other[q, a, b, c] over spinors, as [p, q]."""
        matrix = np.zeros([len(kappas_of(each.axes[0])) for each in (self, other)])
        _atomic.trace_rest(matrix, self.data, self.layout.native, other.data, other.layout.native)
        return matrix

    def dot(self, other: Tensor) -> float:
        """The sum of the products of all elements over spinors."""
        pairs = ((channel[0], m, other.matrices[channel]) for channel, m in self.matrices.items())
        return float(sum((2 * total + 1) * np.vdot(a, b) for total, a, b in pairs))

    def part(self, members: Sequence[np.ndarray]) -> Tensor:
        """With only the subshells that a mask for each index keeps."""
        kept = Tensor.zeros(list(map(subset, self.axes, members)), self.crossed)
        for channel, matrix in kept.matrices.items():
            matrix[:] = self.matrices[channel][self._places(channel, members)]
        return kept

    def add_part(self, other: Tensor, members: Sequence[np.ndarray]) -> Tensor:
        """The other is over the subshells that a mask for each index keeps."""
        for channel, matrix in other.matrices.items():
            self.matrices[channel][self._places(channel, members)] += matrix
        return self

    def _places(self, channel: Channel, members: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        p, q, r, s = (own[i].ravel() for own, i in zip(members, self.indices(channel), strict=True))
        return np.ix_(p & q, r & s)


def subset(axis: Axis, members: np.ndarray) -> Axis:
    counts = ((kappa, int(members[span].sum())) for kappa, span in spans_of(axis).items())
    return tuple((kappa, count) for kappa, count in counts if count)
