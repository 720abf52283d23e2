"""One-electron operators of a sharp rank, between radial functions.

Each gives *reduced* elements [a, c]: the row of a crossed tensor (symmetry/spherical/tensors.py)
whose component M = 0 is the operator along z.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special
from pyscf.data import nist

from .angular import clebsch_gordan, orbital_momentum, pair_parity, triangle
from .grid import Orbitals, RadialAtom
from .slater import harmonic

Factor = Callable[[int, int], float]  # of two kappas


@dataclass(frozen=True, eq=False)
class SphericalOperator:
    """A sum of terms: the component of the bra and of the ket, a function of r, and a factor."""

    rank: int
    parity: int
    terms: tuple[tuple[int, int, np.ndarray | float, Factor], ...]

    def reduced(self, bra: Orbitals, ket: Orbitals) -> np.ndarray:
        total, (left, i), (right, k) = (
            0.0,
            *(np.unique(o.kappas, return_inverse=True) for o in (bra, ket)),
        )
        for first, second, function, factor in self.terms:
            angular = np.zeros((len(left), len(right)))
            for p, q in np.ndindex(angular.shape):
                a, c = int(left[p]), int(right[q])
                if pair_parity(a, c) == self.parity and self.rank in triangle(a, c):
                    angular[p, q] = factor(a, c)
            radial = (bra.values[:, first] * function) @ ket.values[:, second].T
            total = total + angular[np.ix_(i, k)] * radial
        return np.asarray(total)


RadialForm = Callable[[RadialAtom], SphericalOperator]


def _charge(rank: int, function: np.ndarray) -> SphericalOperator:
    """A function of r times Racah's harmonic."""

    def factor(a: int, c: int) -> float:
        return -harmonic(a, c, rank)

    return SphericalOperator(rank, rank % 2, ((0, 0, function, factor), (1, 1, function, factor)))


def _current(function: np.ndarray) -> SphericalOperator:
    """A function of r times the z component of (r x alpha) / r."""

    def factor(a: int, c: int) -> float:
        return (a + c) * harmonic(a, c, 1)

    return SphericalOperator(1, 0, ((0, 1, function, factor), (1, 0, function, factor)))


@functools.cache
def _pauli(a: int, c: int) -> float:
    """From the elements between the spherical spinors with m_j = 1/2."""
    if orbital_momentum(a) != orbital_momentum(c):
        return 0.0
    element = -1 / (2 * a + 1) if a == c else -np.sqrt(1 - (2 * a + 1) ** -2)
    coupling = clebsch_gordan(2 * abs(a) - 1, 2 * abs(c) - 1)[1, abs(a), abs(c) - 1]
    return element / (coupling * (-1) ** (abs(c) - 1))


def _bessel(order: int, power: int, wavenumber: float, r: np.ndarray) -> np.ndarray:
    """j_order(k r) (2 power + 1)!! / k^power, which tends to r^power for equal orders."""
    k = max(wavenumber, 1e-9)
    return (
        scipy.special.spherical_jn(order, k * r)
        * scipy.special.factorial2(2 * power + 1)
        / k**power
    )


def electric(atom: RadialAtom, rank: int, wavenumber: float = 0.0) -> SphericalOperator:
    """r^rank C^rank, or for a photon that the ket absorbs its full form in the length gauge."""
    own = _charge(rank, _bessel(rank, rank, wavenumber, atom.r))
    if not wavenumber:
        return own
    function = _bessel(rank + 1, rank, wavenumber, atom.r)

    def factor(sign: int) -> Factor:
        return lambda a, c: harmonic(a, c, rank) * ((a - c) / (rank + 1) + sign)

    return SphericalOperator(
        rank, own.parity, (*own.terms, (0, 1, function, factor(1)), (1, 0, function, factor(-1)))
    )


def zeeman(atom: RadialAtom, wavenumber: float = 0.0) -> SphericalOperator:
    """c r x alpha + (g_e - 2) beta Sigma / 2, which tends to L + g_e S; retarded for a photon."""
    anomaly = (nist.G_ELECTRON - 2) / 2
    spin = (0, 0, anomaly, _pauli), (1, 1, -anomaly, lambda a, c: _pauli(-a, -c))
    return SphericalOperator(
        1, 0, _current(atom.light_speed * _bessel(1, 1, wavenumber, atom.r)).terms + spin
    )


def _inside(exponent: float, r: np.ndarray, order: float) -> np.ndarray | float:
    """The share of a Gaussian nucleus's moment that acts at r; all of a point's."""
    return scipy.special.gammainc(order, exponent * r**2) if exponent else 1.0


def magnetic_dipole(atom: RadialAtom, exponent: float) -> SphericalOperator:
    """r x alpha / r^3, of a point or, with an ``exponent``, of a Gaussian magnetisation."""
    return _current(_inside(exponent, atom.r, 1.5) / atom.r**2)


def field_gradient(atom: RadialAtom) -> SphericalOperator:
    """The second derivative along z of an electron's potential, without the trace."""
    return _charge(2, -2 * _inside(atom.nuclear_exponent, atom.r, 2.5) / atom.r**3)


def contact(atom: RadialAtom) -> SphericalOperator:
    """The density of the nucleus, normalised to 1. A point is as small as the grid resolves."""
    r, exponent = atom.r, atom.nuclear_exponent or (10 * atom.r[0]) ** -2
    density = np.exp(-exponent * r**2)
    return _charge(0, density / (4 * np.pi * atom.step * density @ r**3))
