"""Angular factors of one-centre integrals. Half-integers are passed doubled, as ``two_j``.

The spherical spinors are PySCF's: l coupled with s in Condon-Shortley phases, so that
sigma.r/r turns the spinor of kappa into minus that of -kappa. Axes over m_j ascend.
"""

from __future__ import annotations

import itertools
from functools import cache
from math import comb, copysign, sqrt

import numpy as np


def orbital_momentum(kappa: int) -> int:
    return kappa if kappa > 0 else -kappa - 1


def doubled_j(kappa: int) -> int:
    return 2 * abs(kappa) - 1


def pair_parity(kappa_a: int, kappa_b: int) -> int:
    return (orbital_momentum(kappa_a) + orbital_momentum(kappa_b)) % 2


def triangle(kappa_a: int, kappa_b: int) -> range:
    """The angular momenta that two spinors couple to."""
    return range(abs(abs(kappa_a) - abs(kappa_b)), abs(kappa_a) + abs(kappa_b))


@cache
def clebsch_gordan(two_a: int, two_b: int) -> np.ndarray:
    """<a m_a, b m_b|J, m_a + m_b> as [J, m_a, m_b], for J from 0, by Racah's sum in integers."""
    top = (two_a + two_b) // 2
    table = np.zeros((top + 1, two_a + 1, two_b + 1))
    for total in range(abs(two_a - two_b) // 2, top + 1):
        lost = top - total
        for up_a, up_b in itertools.product(range(two_a + 1), range(two_b + 1)):
            up, down_a = up_a + up_b - lost, two_a - up_a
            if not 0 <= up <= 2 * total:
                continue
            series = sum(
                (-1) ** z
                * comb(lost, z)
                * comb(two_a - lost, down_a - z)
                * comb(two_b - lost, up_b - z)
                for z in range(min(lost, down_a, up_b) + 1)
            )
            above = series**2 * comb(two_a, lost) * comb(two_b, lost)
            below = comb(two_a, up_a) * comb(two_b, up_b) * comb(2 * total, up)
            square = above / (below * comb(top + total + 1, lost))
            table[total, up_a, up_b] = copysign(sqrt(square), series)
    return table


@cache
def multipoles(two_a: int, two_c: int) -> np.ndarray:
    """d[L, m_a, m_c] = <a m_a|C^L|c m_c> of Racah's harmonics, with the parity rule left out.

    Every term of the interaction is (ac|bd) = sum_L d[L, m_a, m_c] d[L, m_d, m_b] R^L(ac, bd).
    """
    coupling = clebsch_gordan(two_a, two_c)[:, :, ::-1]
    reduced = coupling[:, two_a // 2, two_c // 2] * sqrt((two_a + 1) * (two_c + 1))
    reduced = reduced / (2 * np.arange(len(coupling)) + 1)
    return reduced[:, None, None] * coupling * (-1.0) ** (np.arange(two_c + 1) - two_c // 2)


@cache
def exchange_weights(two_a: int, two_c: int) -> np.ndarray:
    """The factor of R^L(ac, ca) in the exchange of one spinor a with the whole shell c."""
    return (multipoles(two_a, two_c)[:, 0] ** 2).sum(axis=1)


@cache
def recoupling(two_a: int, two_b: int, two_c: int, two_d: int) -> np.ndarray:
    """The factor [J, L] of R^L(ac, bd) in <ab; J|V|cd; J>, taken from the components M = 0."""
    bra, ket = min(two_a, two_b), min(two_c, two_d)

    def span(two_j: int, reach: int) -> slice:
        return slice((two_j - reach) // 2, (two_j + reach) // 2 + 1)

    a, b, c, d = span(two_a, bra), span(two_b, bra), span(two_c, ket), span(two_d, ket)
    totals = min(two_a + two_b, two_c + two_d) // 2 + 1
    ranks = min(two_a + two_c, two_b + two_d) // 2 + 1
    left = clebsch_gordan(two_a, two_b)[:totals, a, b][:, :, ::-1].diagonal(0, 1, 2)
    right = clebsch_gordan(two_c, two_d)[:totals, c, d][:, :, ::-1].diagonal(0, 1, 2)
    first = multipoles(two_a, two_c)[:ranks, a, c]
    second = multipoles(two_d, two_b)[:ranks, d, b][:, ::-1, ::-1]
    return np.einsum('Jm,Jn,Lmn,Lnm->JL', left, right, first, second)
