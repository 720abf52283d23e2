"""Which configurations hold an atom's lowest levels.

One principle finds them. From each solved configuration, Koopmans' theorem places all that lie one
electron away, with a bound on its own error. Whichever can come near the levels asked for is solved
in turn, in a small basis and with second-order correlation, until none is left.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special
from pyscf.lib import logger

from ...ci.atomic.counts import lowest_of_configuration
from ...integrals.atomic.grid import RadialAtom
from ...integrals.atomic.slater import antisymmetrised, coulomb_fields
from ...outer.atomic.downfolding import over_elements, safe_gaps
from ...scf import thresholds as scf_thresholds
from ...scf.atomic.dirac_fock import (
    DiracFock,
    Field,
    Shells,
    bound_states,
    dirac_fock,
    gathered,
    screened,
)
from ...scf.atomic.ensemble import Configuration, Ensemble
from ...scf.atomic.reference import occupations, split, virtuals
from ...scf.atomic.subshells import Subshell
from . import thresholds
from .configurations import count_levels, hund_levels, key_of, moved, open_subshells, spelt


@dataclass(frozen=True, eq=False)
class Surveyed:
    configuration: Configuration
    mean_field: DiracFock
    correlation: float
    average: float  # Hartree, with the correlation
    lowest: float  # the same of its ground term
    splitting: float  # by which spin-orbit coupling can lower a level

    @cached_property
    def levels(self) -> np.ndarray:
        """A model: above the ground term, they are normally distributed about the average."""
        count, first = count_levels(self.configuration), hund_levels(self.configuration)
        places = np.maximum(np.arange(min(count, 2000)) + 0.5, first / 2)
        places[:first] = first / 2
        start = min(scipy.special.ndtri(first / 2 / count), -0.5)
        spread = scipy.special.ndtri(places / count) / start
        spread[:first] = 1
        return self.average + (self.lowest - self.average) * spread - self.splitting / 2

    def binding(self, subshell: Subshell) -> float:
        return -max(self.mean_field.energies[shell] for shell in subshell.split())


# How many levels are asked for, each with the function that picks those of a configuration that
# count.
Wanted = Sequence[tuple[int, Callable[[Surveyed], slice]]]


def _beyond_reach(whole: Field, found: DiracFock) -> dict[int, int]:
    """The virtuals of each kappa that lie too high to count.

    All configurations must leave out the same: one f function more moves a lanthanide's by 1 eV.
    """
    every = virtuals(whole, whole.frozen, np.inf)
    reach = -thresholds.SURVEY_REACH * min(found.energies.values())
    high = every.kappas[every.matrix(whole.operator).diagonal() > reach]
    return {kappa: int(np.count_nonzero(high == kappa)) for kappa in whole.operator}


def _correlation(
    whole: Field, ensemble: Ensemble, found: DiracFock, omitted: dict[int, int]
) -> float:
    """The mean second order of a configuration, without the highest virtuals of each kappa."""
    atom = whole.atom
    names, holes = gathered(atom, found.shells)
    (n, pairs), below = ensemble.occupations(names), np.array([found.energies[s] for s in names])
    every = virtuals(whole, whole.frozen, np.inf).coefficients
    empty = atom.orbitals({k: c[:, : max(c.shape[1] - omitted[k], 0)] for k, c in every.items()})
    particles, source = atom.joined(holes.part(n < 1), empty)
    above, room, same = (
        particles.matrix(whole.operator).diagonal().copy(),
        np.ones(len(source)),
        np.full(len(source), -1),
    )
    room[source == 0], same[source == 0] = 1 - n[n < 1], np.flatnonzero(n < 1)
    alike = particles.kappas[:, None] == holes.kappas
    stays = same[:, None] == np.arange(len(n))

    def weights(a: np.ndarray, b: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        relaxing = (
            stays[a, i] & alike[b, j]
            | stays[b, j] & alike[a, i]
            | stays[a, j] & alike[b, i]
            | stays[b, i] & alike[a, j]
        )
        internal = (source[a] + source[b] == 0) & ((n[i] < 1) & (n[j] < 1))
        gaps = safe_gaps((above[a] + above[b]) - (below[i] + below[j]))
        return ~(relaxing | internal) * (room[a] * room[b]) * pairs[i, j] / gaps

    integrals = antisymmetrised(atom, particles, particles, holes, holes)
    second = -integrals.dot(integrals.like(integrals.data * over_elements(integrals, weights))) / 4
    return thresholds.SECOND_ORDER * second


def halfway(lowest: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Weights from the configurations' chances to be the ``lowest``, and their numbers of levels.

    An error that grows with the distance from the reference cancels in an excitation if the
    reference lies halfway. So the lowest has half, and the others share the rest by their levels.
    """
    lowest = lowest / lowest.sum()
    shares = levels * (1 - lowest) + lowest * np.minimum(levels, thresholds.OWN_LEVELS)
    return (lowest + shares / shares.sum()) / 2


class Survey:
    """It starts from a guess at the ground configuration."""

    def __init__(self, atom: RadialAtom, first: Configuration, log: logger.Logger) -> None:
        self.atom, self.log, self.solved = atom, log, dict[tuple, Surveyed]()
        self.electrons, self._estimates = (
            sum(first.values()),
            dict[tuple, tuple[float, float, Surveyed]](),
        )
        self._expanded, self._last = set[tuple](), max(first).n
        nucleus = Field.of_nucleus(atom)
        guess = screened(nucleus, self.electrons, split(list(first)))
        found = dirac_fock(
            nucleus, Ensemble.of(first), guess, scf_thresholds.ROUGH_RADIAL_TOLERANCE
        )
        self.bindings = {s: -max(found.energies[j] for j in s.split()) for s in first}
        scale = max(min(self.bindings.values()), thresholds.LEAST_BINDING)
        self._deep = [
            s
            for s, own in self.bindings.items()
            if own > thresholds.SURVEY_DEPTH * scale and first[s] == s.size
        ]
        deep = {shell: found.shells[shell] for shell in split(self._deep)}
        self.field = nucleus.with_electrons(deep, dict.fromkeys(deep, 1.0))
        self.solve(first, found.shells)

    def solve(self, configuration: Configuration, start: Shells) -> Surveyed:
        if (key := key_of(configuration)) in self.solved:
            return self.solved[key]
        field, ensemble = self.field, Ensemble.of(configuration)
        names = split([s for s in configuration if s not in self._deep])
        guess = {s: start[s] for s in names if s in start}
        if new := [s for s in names if s not in start]:
            parent = field.with_electrons(guess, occupations(ensemble, guess))
            guess |= parent.solved({s: parent.operator[s.kappa] for s in new})[0]
        found = dirac_fock(field, ensemble, guess, scf_thresholds.ROUGH_RADIAL_TOLERANCE)
        opened, lowering, splitting = open_subshells(configuration), 0.0, 0.0
        if opened:
            shells, orbitals = gathered(self.atom, {s: found.shells[s] for s in split(opened)})
            exchange = (
                antisymmetrised(self.atom, *[orbitals] * 4).dot(
                    ensemble.cumulant(shells, orbitals.axis)
                )
                / 4
            )
            lowering = thresholds.SCREENING * (found.energy - found.independent_energy - exchange)
        for subshell in (s for s in opened if s.l):
            (lower, upper), count = subshell.split(), configuration[subshell]
            surplus = min(count, lower.size) - count * lower.size / subshell.size
            splitting += surplus * abs(found.energies[upper] - found.energies[lower])
        whole = field.with_electrons(found.shells, occupations(ensemble, found.shells))
        if not self.solved:
            self._omitted = _beyond_reach(whole, found)
        correlation = 0.0
        if self.electrons > 1:
            correlation = _correlation(whole, ensemble, found, self._omitted)
        if first := next(iter(self.solved.values()), None):
            correlation = max(correlation, thresholds.MOST_CORRELATION * first.correlation)
        average = found.energy + correlation
        self.solved[key] = own = Surveyed(
            configuration, found, correlation, average, average - lowering, splitting
        )
        self.log.info(
            'Survey: %-16s %.5f, ground term at %.5f, with %.5f of correlation',
            spelt(configuration, set(configuration) - set(self._deep)),
            average,
            own.lowest,
            correlation,
        )
        return own

    def _neighbours(self, parent: Surveyed) -> Iterator[tuple[Configuration, float, float]]:
        """Each with the estimate of its lowest level, and how far that can lie too high."""
        atom, configuration, shells = self.atom, parent.configuration, parent.mean_field.shells
        names, orbitals = gathered(atom, shells)
        kappas = [-1 - l for l in range(atom.highest_l() + 1)]
        fields = {kappa: coulomb_fields(atom, kappa, orbitals) for kappa in kappas}

        def inverse_radius(kappa: int, columns: np.ndarray) -> np.ndarray:
            return (atom.values(kappa, columns) ** 2).sum(axis=1) @ (1 / atom.r)

        for source in set(configuration) - set(self._deep):
            ion = Ensemble.of(configuration | {source: configuration[source] - 1})
            n, last = ion.occupations(names)[0], source.split()[-1]
            start = parent.levels[0] - parent.mean_field.energies[last]
            inside = inverse_radius(last.kappa, shells[last]).item()
            for l, kappa in enumerate(kappas):
                operator = self.field.operator[kappa] + np.tensordot(n, fields[kappa], 1)
                energies, vectors = bound_states(atom, kappa, operator, [])
                for nodes, outside in enumerate(
                    inverse_radius(kappa, vectors[:, : thresholds.HIGHEST_N - l])
                ):
                    target = Subshell(l + 1 + nodes, l)
                    count, energy = configuration.get(target, 0), energies[nodes]
                    if target == source or count == target.size:
                        continue
                    # An anion has no Rydberg series, and a free electron is no part of a level.
                    if not count and (
                        target.n > self._last if self.electrons > atom.charge else energy > 0
                    ):
                        break
                    change = thresholds.RELAXATION * abs(
                        inside - outside
                    ) + thresholds.RECOUPLING * min(inside, outside)
                    neighbour = moved(configuration, source, target)
                    yield neighbour, start + energy, change + parent.splitting
                    if not count and key_of(neighbour) not in self.solved:
                        break  # the rest of a series is placed from this member

    def _expand(self, parent: Surveyed) -> None:
        self._expanded.add(key_of(parent.configuration))
        for configuration, estimate, margin in self._neighbours(parent):
            key = key_of(configuration)
            if key not in self._estimates or estimate - margin > self._estimates[key][1]:
                self._estimates[key] = estimate, estimate - margin, parent

    @property
    def ground(self) -> Surveyed:
        return min(self.solved.values(), key=lambda own: own.levels[0])

    def doubt(self, own: Surveyed) -> float:
        """How far its levels may lie from the model's, as seen from the ground level."""
        ground = self.ground
        shares = np.abs(
            [
                own.correlation - ground.correlation,
                own.average - own.lowest,
                own.levels[0] - ground.levels[0],
            ]
        )
        return float(shares @ thresholds.SURVEY_ERRORS + own.splitting / 4) + 1e-9

    def cutoff(self, wanted: Wanted, among: Sequence[Surveyed] = ()) -> float:
        """The energy of the last level asked for, ``among`` some configurations or all."""
        solved, tops = among or self.solved.values(), [self.ground.levels[0]]
        for count, share in wanted:
            levels = np.sort(np.concatenate([own.levels[share(own)] for own in solved]))
            tops.append(levels[count - 1] if len(levels) >= count else np.inf)
        return float(max(tops))

    def run(self, wanted: Wanted) -> None:
        while len(self.solved) < thresholds.MOST_SOLVED:
            top = self.cutoff(wanted)
            for key in sorted(self.solved.keys() - self._expanded):
                self._expand(self.solved[key])
            waiting = [
                (e, k)
                for k, (e, bound, _) in self._estimates.items()
                if bound < top and k not in self.solved
            ]
            if not waiting:
                return
            key = min(waiting)[1]
            self.solve(dict(key), self._estimates[key][2].mean_field.shells)

    def lowest_level(self, own: Surveyed) -> float:
        """By CI within the configuration, where the model's can be off by 5000 cm^-1."""
        bare = lowest_of_configuration(self.field, own.mean_field.shells, own.configuration)
        return bare + own.correlation + (own.average - own.lowest) * (1 / thresholds.SCREENING - 1)

    def by_count(self, shell: Subshell, valence: Sequence[Subshell]) -> dict[int, float]:
        """The lowest level with the ground level's count in a subshell, and with one more or fewer.

        Only the electrons of the ``valence`` move.
        """
        ground, rivals = self.ground, dict[int, list[Surveyed]]()
        own = ground.configuration
        for other in (s for s in valence if s != shell):
            for source, target in (shell, other), (other, shell):
                if own.get(source, 0) and own.get(target, 0) < target.size:
                    self.solve(moved(own, source, target), ground.mean_field.shells)
        for each in sorted(self.solved.values(), key=lambda each: each.levels[0]):
            changed = {s for s, _ in each.configuration.items() ^ own.items()}
            count = each.configuration.get(shell, 0)
            if changed <= set(valence) and abs(count - own.get(shell, 0)) <= 1:
                rivals.setdefault(count, []).append(each)
        return {
            count: min(map(self.lowest_level, found[: thresholds.RIVALS]))
            for count, found in rivals.items()
        }

    def _is_far_up_its_series(self, own: Surveyed, wanted: Wanted) -> bool:
        """Whether those with the same parent ion hold enough levels well below it.

        They share the error of that ion. Judged one by one, a whole Rydberg series can be in doubt.
        """
        ground = self.ground

        def parent(each: Surveyed) -> Configuration | None:
            inner = {s: n for s, n in each.configuration.items() if s in ground.configuration}
            return inner if sum(inner.values()) == self.electrons - 1 else None

        if (ion := parent(own)) is None:
            return False
        siblings = [each for each in self.solved.values() if parent(each) == ion]
        doubt = thresholds.SURVEY_ERRORS[-1] * (own.levels[0] - ground.levels[0])
        return bool(own.levels[0] - thresholds.DOUBTS * doubt > self.cutoff(wanted, siblings))

    def below(self, wanted: Wanted, excitation: float) -> list[tuple]:
        """The configurations whose model has such a level below an ``excitation``."""
        top = self.ground.levels[0] + excitation
        return [
            key
            for key, own in self.solved.items()
            if own.levels[0] < top and any(own.levels[share(own)].size for _, share in wanted)
        ]

    def weights(self, wanted: Wanted) -> dict[tuple, float]:
        """Of the configurations that may hold the levels asked for."""
        top, bottom = self.cutoff(wanted), self.ground.levels[0]
        keys, among, lowest = [], [], []
        for key, own in self.solved.items():
            doubt = self.doubt(own)
            near = own.levels[0] - thresholds.DOUBTS * doubt <= top
            if near and not self._is_far_up_its_series(own, wanted):
                keys.append(key)
                chances = scipy.special.ndtr((top - own.levels) / doubt)
                among.append(sum(chances[share(own)].sum() for _, share in wanted) + 1e-9)
                lowest.append(scipy.special.ndtr((bottom - own.levels[0]) / doubt))
        return dict(zip(keys, halfway(np.array(lowest), np.array(among)).tolist(), strict=True))
