"""An atom's radial functions on a logarithmic grid, and the Dirac operator over them.

In x = ln r the Green's function of each multipole is a convolution. It is applied in Fourier space,
so its kink does no harm, and all integrals converge exponentially with the step.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.special

from pyscf import gto, lib

from ...lib.system import Interaction, charge_exponent
from ...symmetry.spherical.tensors import Axis, kappas_of, spans_of, subset
from .angular import orbital_momentum
from .basis import Radial, RadialBasis
from .lamb_shift import lamb_shift

STEP = 0.11  # in ln r; half of it moves no level by 0.01 cm^-1
_PERIOD = 4096  # points of the Fourier sum, over which any Green's function dies away
_DEPENDENT = 1e-6  # the norm below which a combination of normalised functions is dropped


@dataclass(frozen=True, eq=False)
class Orbitals:
    """Radial functions along an ``axis``."""

    axis: Axis
    coefficients: Radial  # columns over the orthonormal basis of a ``RadialAtom``
    values: np.ndarray  # [subshell, large or small, point], times the root of the weight

    @property
    def kappas(self) -> np.ndarray:
        return kappas_of(self.axis)

    def part(self, members: np.ndarray) -> Orbitals:
        axis, spans = subset(self.axis, members), spans_of(self.axis)
        columns = {kappa: self.coefficients[kappa][:, members[spans[kappa]]] for kappa, _ in axis}
        return Orbitals(axis, columns, self.values[members])

    def matrix(self, operator: Radial, other: Orbitals | None = None) -> np.ndarray:
        """Of a spherical operator, between these and the same or other subshells."""
        other = other or self
        result, columns = np.zeros((len(self.values), len(other.values))), spans_of(other.axis)
        for kappa, rows in spans_of(self.axis).items():
            if kappa in columns:
                bra, ket = self.coefficients[kappa], other.coefficients[kappa]
                result[rows, columns[kappa]] = bra.T @ operator[kappa] @ ket
        return result


class RadialAtom:
    """For each kappa, orthonormal large and then small functions that span a molecule's basis."""

    def __init__(
        self,
        mol: gto.Mole,
        interaction: Interaction,
        with_qed: bool,
        step: float = STEP,
        recoil: float = 0.0,
    ) -> None:
        """``recoil`` times the scalar product of their momenta adds to the electrons' repulsion."""
        self.recoil = recoil
        self.mol, self.interaction, self.with_qed, self.step = mol, interaction, with_qed, step
        self.light_speed, self.charge = lib.param.LIGHT_SPEED, int(mol.atom_charge(0))
        self.nuclear_exponent = charge_exponent(mol, 0)
        self.basis = RadialBasis(mol, True)
        exponents = np.concatenate(list(self.basis.exponents.values()))
        # The attraction within the first point is lost: 4 Z^4 r^2 for a 1s shell, in any basis.
        first = min(2e-3 / np.sqrt(exponents.max()), 2e-5 / self.charge)
        last = np.sqrt(32 / exponents.min())
        self.r = np.exp(np.arange(np.log(first), np.log(last) + step, step))
        self.kappas = self.basis.kappas
        self.functions: dict[int, np.ndarray] = {}  # [large or small, function, point]
        self.over_aos: Radial = {}
        self.hcore: Radial = {}
        for kappa in self.kappas:
            self._add(kappa)
        if with_qed:
            rest = self._potential(0.0) - self._potential(self.nuclear_exponent)
            point = {kappa: own + self.local(kappa, rest) for kappa, own in self.hcore.items()}
            shift = lamb_shift(mol, self.light_speed, self.over_aos, self.hcore, point)
            self.hcore = {kappa: own + shift[kappa] for kappa, own in self.hcore.items()}
        self.kernel, self.gradient = functools.cache(self._kernel), functools.cache(self._gradient)
        self.exchange_kernels: dict[tuple[int, int], np.ndarray] = {}

    def __reduce__(self) -> tuple:
        return RadialAtom, (self.mol, self.interaction, self.with_qed, self.step, self.recoil)

    def _add(self, kappa: int) -> None:
        r, c = self.r, self.light_speed
        large, small = (own * np.sqrt(self.step * r) for own in self.basis.values(kappa, r, c))
        vectors, norms, large = np.linalg.svd(large, full_matrices=False)
        kept = norms > _DEPENDENT
        to_large = vectors[:, kept] / norms[kept]
        # The small functions that balance the large ones are the orthonormal ones times a triangle.
        small, triangle = np.linalg.qr(small.T @ to_large)
        self.functions[kappa] = np.array([large[kept], small.T])
        to_small = scipy.linalg.solve_triangular(triangle, to_large.T, trans='T').T
        self.over_aos[kappa] = scipy.linalg.block_diag(to_large, to_small)
        kinetic = np.block([[0 * triangle, triangle.T], [triangle, -np.eye(len(triangle))]])
        self.hcore[kappa] = (
            self.local(kappa, self._potential(self.nuclear_exponent)) + 2 * c**2 * kinetic
        )

    def _potential(self, exponent: float) -> np.ndarray:
        """Of a Gaussian nucleus, or for 0 of a point."""
        inside = scipy.special.erf(np.sqrt(exponent) * self.r) if exponent else 1
        return -self.charge * inside / self.r

    def local(self, kappa: int, potential: np.ndarray) -> np.ndarray:
        own = self.functions[kappa]
        blocks, n = (own * potential) @ own.swapaxes(1, 2), own.shape[1]
        matrix = np.zeros((2 * n, 2 * n))
        matrix[:n, :n], matrix[n:, n:] = blocks
        return matrix

    def values(self, kappa: int, columns: np.ndarray) -> np.ndarray:
        own = self.functions[kappa]
        return (columns.reshape(2, own.shape[1], -1).swapaxes(1, 2) @ own).swapaxes(0, 1)

    def orbitals(self, coefficients: Radial) -> Orbitals:
        own = {
            k: coefficients[k] for k in self.kappas if k in coefficients and coefficients[k].size
        }
        values = [np.zeros((0, 2, len(self.r))), *(self.values(k, c) for k, c in own.items())]
        axis = tuple((kappa, columns.shape[1]) for kappa, columns in own.items())
        return Orbitals(axis, own, np.concatenate(values))

    def joined(self, *parts: Orbitals) -> tuple[Orbitals, np.ndarray]:
        """All their subshells, and for each the number of the part that it is from."""
        columns, sources = dict[int, np.ndarray](), list[int]()
        for kappa in self.kappas:
            own = {k: p.coefficients[kappa] for k, p in enumerate(parts) if kappa in p.coefficients}
            if own:
                columns[kappa] = np.hstack(list(own.values()))
                sources += [k for k, block in own.items() for _ in block.T]
        return self.orbitals(columns), np.array(sources, int)

    def _gradient(self, a: int, c: int) -> np.ndarray:
        """The radial part of the gradient between two bases, whose l differ by 1."""
        omega, blocks = 2 * np.pi * np.fft.rfftfreq(2 * len(self.r), self.step), []
        for bra, ket, sign in zip(self.functions[a], self.functions[c], (1, -1), strict=True):
            slopes = np.fft.irfft(1j * omega * np.fft.rfft(ket, 2 * len(self.r)))[:, : len(self.r)]
            barrier = (c * (c + sign) - a * (a + sign) - 1) / 2
            blocks.append(bra @ ((slopes + barrier * ket) / self.r).T)
        return scipy.linalg.block_diag(*blocks)

    def highest_l(self) -> int:
        return max(map(orbital_momentum, self.kappas))

    def _kernel(self, first: int, second: int) -> np.ndarray:
        """2 / pi times the integral of j_first(k r) j_second(k r') over k; orders 0 or 2 apart."""
        if first > second:
            return self.kernel(second, first).T
        omega, r = 2 * np.pi * np.fft.rfftfreq(_PERIOD, self.step), self.r
        if first == second:
            symbol = 1 / (omega**2 + (first + 0.5) ** 2)
        else:
            symbol = 1 / ((first + 0.5 + 1j * omega) * (second + 0.5 + 1j * omega))
        profile, points = np.fft.irfft(symbol, _PERIOD) / self.step, np.arange(len(r))
        return profile[points - points[:, None]] / np.sqrt(np.outer(r, r))
