"""An atom or ion, and even-tempered basis sets for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np
from pyscf.data.elements import ELEMENTS, ISOTOPE_MAIN, MASSES

from pyscf import gto

from ...integrals.atomic.nucleus import charge_radius
from ...lib.checks import checked_count
from . import thresholds
from .names import read_name


@dataclass(frozen=True)
class Species:
    number: int
    charge: int
    mass_number: int | None = None  # None is the most common isotope

    @classmethod
    def parse(cls, name: Any, isotope: Any = None) -> Species:
        if not isinstance(name, str):
            raise TypeError(f"species={name!r} is no name; give one such as 'Tl', 'Xe+' or 'Pr3+'")
        number, charge, mass = read_name(name)
        if isotope is not None and mass not in (None, checked_count('isotope', isotope, 1)):
            raise ValueError(f'{name!r} and isotope={isotope} name two isotopes; leave one out')
        species = cls(number, charge, mass if isotope is None else int(isotope))
        species.check()
        if species.electrons < 1:
            raise ValueError(
                f'{name!r} has no electrons; its charge is at most {species.number - 1}+'
            )
        if charge < -1:
            raise ValueError(f'{name!r} is not bound: no free atom holds two extra electrons')
        return species

    def check(self) -> None:
        if (
            self.mass_number is not None
            and not self.number <= self.mass_number <= 3 * self.number + 4
        ):
            raise ValueError(f'{self.symbol} has no isotope of mass number {self.mass_number}')

    @property
    def symbol(self) -> str:
        return ELEMENTS[self.number]

    @property
    def electrons(self) -> int:
        return self.number - self.charge

    @property
    def core_charge(self) -> int:
        """What the outermost electron sees from afar, and 1 in an anion."""
        return max(self.charge + 1, 1)

    @property
    def settings(self) -> dict[str, Any]:
        """Of ``gto.M``."""
        return {'charge': self.charge, 'spin': self.electrons % 2, 'nucmod': 'G'}

    @property
    def nucprop(self) -> dict[str, Any]:
        """The mass number sets the radius of the nucleus, and its moments."""
        return {self.symbol: {'mass': self.mass_number}} if self.mass_number else {}

    def mole(self, basis: Any, stdout: TextIO | None = None, **settings: Any) -> gto.Mole:
        mol = gto.Mole().set(nucprop=self.nucprop)
        mol.stdout = stdout or mol.stdout
        return mol.build(atom=self.symbol, basis=basis, **self.settings | settings)

    @property
    def radius(self) -> float:
        """Of the nucleus's charge, in fm."""
        usual = ISOTOPE_MAIN[self.number] or round(MASSES[self.number])  # none from Ds on
        return charge_radius(self.number, self.mass_number or usual)


def _exponents(first: float, last: float, ratio: Callable[[float], float]) -> list[float]:
    found = [first]
    while found[-1] < last:
        found.append(found[-1] * ratio(found[-1]))
    return [float(f'{exponent:.4g}') for exponent in found]


def _tightest(species: Species, l: int) -> float:
    """For the occupied shells. Those of j = 1/2 are nearly singular at a heavy nucleus."""
    z = species.number
    factors = 1e5, 10 ** (1.5 + z / 25), 3 if z < 40 else 10, 0.15
    return z**2 * factors[l] if l < 3 or (l == 3 and z > 56) else 0.0


def _most_diffuse(species: Species, binding: float, l: int) -> float:
    """A spinor bound by so many Hartree reaches out to about core_charge / binding."""
    q = species.core_charge
    return min(0.015 * q**1.4, max(0.6 * (1 + l / 2) * (binding / q) ** 2, 1e-5))


def even_tempered(species: Species, bindings: dict[int, float], reach: float) -> list[Any]:
    """For spinors with these least binding energies by l, and virtuals up to ``reach`` Hartree."""
    valence, shells = _most_diffuse(species, math.inf, 0), []

    def ratio(exponent: float) -> float:
        """Rydberg series have their nodes closer than the shells of the core."""
        place = math.log(exponent / valence)
        ends = -3, 1, math.log(reach / valence), math.log(30 * reach / valence)
        return float(
            np.interp(
                place,
                ends,
                (
                    thresholds.RYDBERG_RATIO,
                    thresholds.RATIO,
                    1.1 * thresholds.RATIO,
                    thresholds.INNER_RATIO,
                ),
            )
        )

    for l in range(thresholds.HIGHEST_L + 1):
        first = thresholds.FIRST_EXPONENT[l] * valence
        if l in bindings:
            first = min(first, _most_diffuse(species, bindings[l], l))
        last = max(_tightest(species, l), reach / (l + 1.5))
        shells += [[l, [exponent, 1.0]] for exponent in _exponents(first, last, ratio)]
    return shells


def survey_basis(species: Species, nlevels: int) -> list[Any]:
    """A small one, wide enough for the Rydberg shells that so many levels can reach."""
    effective_n, q = 2 + math.sqrt(nlevels), species.core_charge
    binding = (q / effective_n) ** 2 / 2 if species.charge >= 0 else 0.08
    valence, shells = _most_diffuse(species, math.inf, 0), []
    for l in range(thresholds.SURVEY_L + 1 + (nlevels > 30)):
        last = max(_tightest(species, l) / (100 if l < 2 else 3), 10 + 2 * q**2)
        exponents = _exponents(
            _most_diffuse(species, binding, l),
            last,
            lambda x: thresholds.SURVEY_RATIO if x > valence else 2.0,
        )
        shells += [[l, [exponent, 1.0]] for exponent in exponents]
    return shells
