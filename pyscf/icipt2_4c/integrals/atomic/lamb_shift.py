"""An atom's QED operator, which gives hydrogen-like ions their published shifts for n = 1 and 2.

The local potential of qed.py is made for outer shells, and is 10% too strong for uranium's 1s. A
projector on each hydrogen-like spinor of the inner shells adds what it misses, much as in the model
of Shabaev, Tupitsyn and Yerokhin (Phys. Rev. A 88, 012513).
"""

from __future__ import annotations

import numpy as np
import scipy.interpolate

from pyscf import gto

from ...lib.system import charge_exponent
from ..qed import radiative_blocks
from .basis import Radial

# The self-energy at a point nucleus is alpha (Z alpha)^4 m c^2 F / (pi n^3). F by kappa and n, from
# P. J. Mohr, At. Data Nucl. Data Tables 29, 453 (1983). It is continued as it ends beyond Z = 110.
_CHARGES = 1, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 110
_SELF_ENERGY = {
    (-1, 1): (10.3168, 4.654, 3.246, 2.5519, 2.1351, 1.8644,
              1.6838, 1.5675, 1.5032, 1.488, 1.5317, 1.6614),
    (-1, 2): (10.5468, 4.893, 3.5063, 2.8391, 2.455, 2.2244,
              2.0948, 2.0435, 2.065, 2.169, 2.387, 2.798),
    (1, 2): (-0.1264, -0.1145, -0.0922, -0.0641, -0.0308, 0.0082,
              0.0549, 0.1129, 0.1884, 0.2934, 0.453, 0.725),
    (-2, 2): (0.1235, 0.1303, 0.1436, 0.1604, 0.1794, 0.1999,
              0.2215, 0.244, 0.2671, 0.2906, 0.3141, 0.3367),
}  # fmt: skip
# Times (Z alpha)^2, the share of the Uehling potential that Wichmann and Kroll's takes back: 5.0 of
# 93.6 eV for uranium's 1s.
_WICHMANN_KROLL = 0.118


def _share_of_size(za: float, light_speed: float, exponent: float) -> float:
    """The self-energy takes back this share of a level's shift by the size of the nucleus.

    Milstein, Sushkov and Terekhov, Phys. Rev. Lett. 89, 283003: 4.4 of 199 eV for uranium's 1s,
    where the local potential would take twice that.
    """
    if not exponent:
        return 0.0
    compton = np.sqrt(exponent / 2.5) / light_speed  # in radii of a uniform nucleus
    logarithm = np.log(compton) + 0.5 / np.sqrt(1 - za**2) - np.euler_gamma - 5 / 6
    second = za**2 / np.pi * (15 / 4 - np.pi**2 / 6) * logarithm
    return (za * (23 / 4 - 4 * np.log(2)) + second) / light_speed


def _level(operator: np.ndarray, place: int) -> tuple[float, np.ndarray]:
    """An eigenvalue and its vector. The expectation value keeps digits that LAPACK's loses."""
    vector = np.linalg.eigh(operator)[1][:, place]
    return vector @ operator @ vector, vector


def lamb_shift(
    mol: gto.Mole, light_speed: float, over_aos: Radial, finite: Radial, point: Radial
) -> Radial:
    """Over an orthonormal basis, given the Dirac operators of its nucleus and of a point."""
    z = mol.atom_charge(0)
    za = z / light_speed

    def blocks(vacuum: bool) -> Radial:
        found = radiative_blocks(mol, light_speed, vacuum, not vacuum)
        return {kappa: over_aos[kappa].T @ own @ over_aos[kappa] for kappa, own in found.items()}

    vacuum = {kappa: (1 - _WICHMANN_KROLL * za**2) * own for kappa, own in blocks(True).items()}
    total = {kappa: own + vacuum[kappa] for kappa, own in blocks(False).items()}
    share = _share_of_size(za, light_speed, charge_exponent(mol, 0))
    for (kappa, n), table in _SELF_ENERGY.items():
        size = len(total.get(kappa, ()))
        if (place := size // 2 + n - 1 - (kappa != -1)) < size:
            published = scipy.interpolate.CubicSpline(np.log(_CHARGES), table)(np.log(z))
            published *= z**4 / (np.pi * n**3 * light_speed**3)
            energy, spinor = _level(finite[kappa], place)
            published -= share * (energy - _level(point[kappa], place)[0])
            # The published shifts are of first order, but the operator will act to all orders.
            local = _level(finite[kappa] + total[kappa], place)[0] - energy
            missing = published + spinor @ vacuum[kappa] @ spinor - local
            total[kappa] += missing * np.outer(spinor, spinor)
    return total
