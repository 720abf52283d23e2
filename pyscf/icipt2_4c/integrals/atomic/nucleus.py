"""The size of a nucleus, and the Gaussian charge that binds an electron as it does.

radii.txt has the mass numbers and the measured root-mean-square charge radii in fm of each element.
They are those of Angeli and Marinova's tables at the IAEA, as quoted in the program ampsci.
"""

from __future__ import annotations

import functools
from importlib import resources

import numpy as np
from pyscf.data import elements, nist

FERMI = 1e-5 / nist.BOHR  # a femtometre in Bohr
# fm; the density of a nucleus falls from 90% to 10% within 2.3 fm, which is 4 ln 3 times this.
_DIFFUSENESS = 0.523


@functools.cache
def _measured() -> dict[str, dict[int, float]]:
    text = resources.files(__package__).joinpath('radii.txt').read_text()
    return {
        symbol: {int(number): float(size) for number, size in (own.split(':') for own in entries)}
        for symbol, *entries in map(str.split, text.splitlines())
    }


def charge_radius(z: int, mass_number: int) -> float:
    """In fm: the nearest measured isotope's, carried on by 0.836 A^(1/3) + 0.570 as in PySCF."""
    known = _measured().get(elements.ELEMENTS[z], {0: 0.570})
    nearest = min(known, key=lambda own: abs(own - mass_number))
    return known[nearest] + 0.836 * (mass_number ** (1 / 3) - nearest ** (1 / 3))


def equivalent_exponent(z: int, radius: float) -> float:
    """Of the Gaussian that shifts the levels as a Fermi distribution with this radius in fm does.

    The shift depends on <r^2> (1 - 9/100 (Z alpha)^2 <r^4> / <r^2>^2) alone, to 0.2% (Shabaev,
    J. Phys. B 26, 1103). With the same <r^2>, a Gaussian would give uranium 1.2% too little.
    """
    skin = (np.pi * _DIFFUSENESS) ** 2
    # The square of the radius at half density. The lightest nuclei are all skin.
    half = max(5 / 3 * radius**2 - 7 / 3 * skin, 0)
    ratio = (3 * half**2 + 18 * half * skin + 31 * skin**2) / 7 / (0.6 * half + 1.4 * skin) ** 2
    fermi, gaussian = (
        1 - 0.75 * (z * nist.ALPHA) ** 2 * (3 / 25 * own - 1 / 7) for own in (ratio, 5 / 3)
    )
    return 1.5 / ((radius * FERMI) ** 2 * fermi / gaussian)
