"""From the levels asked for to the configurations, the basis and the active space."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf.lib import logger

from ...integrals.atomic.grid import RadialAtom
from ...scf.atomic.ensemble import Ensemble
from ...scf.atomic.subshells import Subshell
from ...scf.occupation import ground_configuration
from . import thresholds
from .configurations import count_levels, parity_of, spelt, valence_of
from .species import Species, even_tempered, survey_basis
from .survey import Survey, Surveyed


@dataclass(frozen=True, eq=False)
class Plan:
    """The first configuration of the ``ensemble`` is the one expected lowest."""

    ensemble: Ensemble
    valence: list[Subshell]
    bindings: dict[Subshell, float]  # the least of each valence subshell, in Hartree
    # For an f shell of over two electrons: it, and the survey's lowest level for each count.
    f_counts: tuple[Subshell, dict[int, float]] | None = None

    @classmethod
    def of(cls, weights: Mapping[tuple, float], surveys: Sequence[Survey]) -> Plan:
        solved = {key: own for survey in surveys for key, own in survey.solved.items()}
        keys = sorted(weights, key=lambda key: (-sum(dict(key).values()), solved[key].levels[0]))
        shares, configurations = (
            np.array([weights[key] for key in keys]),
            [dict(key) for key in keys],
        )
        valence = valence_of(configurations)
        bindings = {
            shell: min(abs(solved[key].binding(shell)) for key in keys if shell in dict(key))
            for shell in valence
        }
        ensemble, f_counts = Ensemble(configurations, shares / shares.sum()), None
        for shell, mean in zip(
            valence, ensemble.weights @ ensemble.electrons(valence), strict=True
        ):
            if shell.l == 3 and mean > 2 and len(surveys) == 1:
                lowest = surveys[0].by_count(shell, valence)
                f_counts = (shell, lowest) if len(lowest) > 1 else None
        return cls(ensemble, valence, bindings, f_counts)

    @property
    def electrons(self) -> int:
        return sum(self.ensemble.configurations[0].get(shell, 0) for shell in self.valence)

    def basis(self, species: Species) -> list[Any]:
        least: dict[int, float] = {}
        for shell, binding in self.bindings.items():
            least[shell.l] = min(least.get(shell.l, math.inf), binding)
        share, floor = thresholds.BASIS_REACH
        return even_tempered(species, least, max(share * max(self.bindings.values()), floor))

    def natural_spinors(self) -> int:
        """As many as the CI can afford: its time goes as determinants x spinors^2 x electrons^3."""
        if self.electrons == 1:
            return thresholds.NATURAL_OF_ONE_ELECTRON
        leading = self.ensemble.weights @ [
            count_levels(own) for own in self.ensemble.configurations
        ]
        cost = np.maximum(leading, thresholds.FEWEST_LEADING) * self.electrons**3
        affordable = math.sqrt(thresholds.CI_BUDGET / cost)
        return int(np.clip(affordable, *thresholds.NATURAL_SPINORS))

    def gains_by_natural_spinors(self) -> bool:
        """A crowded d shell does, by 1000 cm^-1. Excited p or Rydberg subshells would be spoilt.

        They mix with the correlating ones, whose occupations are as small as theirs.
        """
        counts, momenta = self.ensemble.electrons(self.valence), np.array(self.valence)[:, 1]
        most, means = counts.max(axis=0), self.ensemble.weights @ counts
        crowded, excited = (most > 3) & (momenta == 2), means[(most < 2) & (momenta > 0)].sum()
        return bool(crowded.any() and excited < thresholds.KEPT_WEIGHT / 2)

    def widened(self, other: Plan) -> Plan:
        """With the configurations of another plan too, at a small weight."""
        own, theirs = self.ensemble, other.ensemble
        weights = np.append(own.weights, thresholds.KEPT_WEIGHT * theirs.weights)
        configurations = [*own.configurations, *theirs.configurations]
        ensemble = Ensemble(configurations, weights / weights.sum())
        return Plan(
            ensemble, valence_of(configurations), other.bindings | self.bindings, self.f_counts
        )

    def __str__(self) -> str:
        pairs = zip(self.ensemble.configurations, self.ensemble.weights, strict=True)
        return ', '.join(f'{spelt(own, self.valence)} ({weight:.0%})' for own, weight in pairs)


def start_survey(species: Species, nlevels: int, log: logger.Logger) -> Survey:
    """In a basis that so many levels fit into."""
    mol = species.mole(survey_basis(species, nlevels), verbose=0)
    atom = RadialAtom(mol, 'coulomb', False, thresholds.SURVEY_STEP)
    return Survey(atom, ground_configuration(mol), log)


def ionisation_plan(species: Species, log: logger.Logger) -> Plan:
    """For the ground levels of a species and of its next ion, with half of the weight each."""
    surveys, weights, lowest = [], dict[tuple, float](), [(1, lambda own: slice(None))]
    for own in (species, replace(species, charge=species.charge + 1))[: species.electrons]:
        surveys.append(start_survey(own, 1, log))
        surveys[-1].run(lowest)
        weights |= surveys[-1].weights(lowest)
    return Plan.of(weights, surveys)


def polarised_plan(species: Species, nlevels: int, log: logger.Logger) -> Plan:
    """With more than ``nlevels`` levels of each parity, which a field mixes."""

    def of(parity: int) -> Callable[[Surveyed], slice]:
        return lambda own: slice(None if parity_of(own.configuration) == parity else 0)

    survey, wanted = (
        start_survey(species, 2 * nlevels + 4, log),
        [(nlevels // 2 + 2, of(p)) for p in (0, 1)],
    )
    survey.run(wanted)
    return Plan.of(survey.weights(wanted), [survey])


def levels_below(survey: Survey, top: float, parity: int) -> int:
    """Of one parity, by the survey's model."""
    alike = (own for own in survey.solved.values() if parity_of(own.configuration) == parity)
    return sum(int(np.count_nonzero(own.levels <= top + 1e-9)) for own in alike)


def chosen_by(gains: list[tuple[int, float]], spinors: int) -> list[int]:
    """The l of the natural subshells that fit, in the order of their energy ``gains``."""
    chosen: list[int] = []
    for l, gain in gains:
        if gain > thresholds.LEAST_GAIN and 4 * l + 2 <= spinors:
            chosen.append(l)
            spinors -= 4 * l + 2
    return chosen
