"""The mean field that an atom's correlation starts from, for a set of configurations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...integrals.atomic.angular import orbital_momentum
from ...integrals.atomic.grid import Orbitals, RadialAtom
from ...integrals.atomic.slater import coulomb_fields, current_field
from .. import thresholds
from .dirac_fock import Field, Shells, bound_states, dirac_fock, gathered, screened
from .ensemble import Ensemble, subshell_of
from .subshells import JSubshell, Subshell


@dataclass(frozen=True, eq=False)
class RadialReference:
    """``field`` holds the core and, of the valence electrons, those of ``held``."""

    field: Field
    core: Shells
    valence: Shells
    ensemble: Ensemble
    held: Ensemble
    occupation: dict[JSubshell, float]  # of the valence spinors in ``field``
    converged: bool

    @property
    def atom(self) -> RadialAtom:
        return self.field.atom

    @property
    def electrons(self) -> int:
        """In the valence subshells."""
        return sum(self.ensemble.configurations[0].values()) - sum(
            shell.size for shell in self.core
        )


def split(subshells: Sequence[Subshell]) -> list[JSubshell]:
    return [shell for subshell in subshells for shell in subshell.split()]


def occupations(ensemble: Ensemble, shells: Shells) -> dict[JSubshell, float]:
    return dict(zip(shells, ensemble.occupations(list(shells))[0].tolist(), strict=True))


def virtuals(field: Field, taken: Shells, highest: float) -> Orbitals:
    """The canonical subshells beside those ``taken``, up to an energy; as many for each j."""
    columns, counts = {}, dict[int, int]()
    for kappa, operator in field.operator.items():
        below = [own for name, own in taken.items() if name.kappa == kappa]
        energies, vectors = bound_states(field.atom, kappa, operator, below)
        count = counts.setdefault(orbital_momentum(kappa), int(np.sum(energies < highest)))
        columns[kappa] = vectors[:, :count]
    return field.atom.orbitals(columns)


def _with_currents(field: Field, shells: Shells, occupation: dict[JSubshell, float]) -> Field:
    """With Gaunt's or Breit's exchange with these electrons."""
    atom = field.atom
    if atom.interaction == 'coulomb' or not shells:
        return field
    names, orbitals = gathered(atom, shells)
    n = np.array([occupation[name] for name in names])
    fields = {kappa: current_field(atom, kappa, orbitals, n) for kappa in field.operator}
    energy = field.energy + np.abs(orbitals.kappas) * n @ orbitals.matrix(fields).diagonal()
    return replace(
        field, operator={k: own + fields[k] for k, own in field.operator.items()}, energy=energy
    )


def _lone_shells(field: Field, ensemble: Ensemble, shared: Shells, lone: list[Subshell]) -> Shells:
    """Subshells with one electron at most. Each l has the field of its own parent ion."""
    atom, operators = field.atom, dict[JSubshell, np.ndarray]()
    names, orbitals = gathered(atom, shared)
    for kappa in {shell.kappa for shell in split(lone)}:
        own = [shell for shell in split(lone) if shell.kappa == kappa]
        single, pairs = ensemble.occupations([*own, *names])
        weight = single[: len(own)].sum()
        seen = (
            pairs[: len(own), len(own) :].sum(axis=0) / weight
            if weight
            else _ionised(ensemble, names)
        )
        operator = field.operator[kappa] + np.tensordot(
            seen, coulomb_fields(atom, kappa, orbitals), 1
        )
        operators |= dict.fromkeys(own, operator)
    return replace(field, frozen=field.frozen | shared).solved(operators)[0]


def _ionised(ensemble: Ensemble, names: list[JSubshell]) -> np.ndarray:
    """The occupations with one electron fewer."""
    n = ensemble.occupations(names)[0]
    total = n @ [name.size for name in names]
    return n * max(total - 1, 0) / max(total, 1)


def _spectators(shell: JSubshell, occupation: float, charge: int) -> float:
    """The occupation at which two-electron terms best stand for an f shell's three-electron ones.

    Beside a pair there are q - 2 of its q electrons, and the projection within its g spinors gives
    (q - 2) / (g - 4). With q / g, the term energies of Nd3+ would be a fifth too small.
    """
    size = subshell_of(shell).size
    if size < 14:  # these relax within the active space
        return occupation
    most = occupation + thresholds.SPECTATOR_CHARGE * max(charge + 1, 1) / size
    return float(np.clip((occupation * size - 2) / (size - 4), 0, min(most, 1)))


def _in_reference(ensemble: Ensemble, shared: list[Subshell], electrons: int) -> list[Subshell]:
    """Two valence electrons have no three-electron terms, and need no place in the mean field.

    Nor do the few outside an f shell, whose terms with it count once the f shell is in.
    """
    means = ensemble.weights @ ensemble.electrons(shared)
    for shell, mean in zip(shared, means, strict=True):
        if shell.l == 3 and mean > 2 and electrons - mean < thresholds.OUTSIDE_AN_F_SHELL:
            return [shell]
    return shared if electrons > 2 else []


def solve_reference(
    atom: RadialAtom, ensemble: Ensemble, valence: Sequence[Subshell]
) -> RadialReference:
    """A subshell that never has two electrons, and often none, stays out of the mean field."""
    counts, nucleus = ensemble.electrons(valence), Field.of_nucleus(atom)
    is_lone = (counts.max(axis=0) < 2) & (ensemble.weights @ counts < thresholds.LONE_ELECTRON)
    lone = [s for s, own in zip(valence, is_lone, strict=True) if own]
    core = [s for s in ensemble.subshells if s not in valence]
    shared = [s for s in valence if s not in lone]
    inside = _in_reference(ensemble, shared, int(counts[0].sum()))
    held = ensemble.within(core + inside)
    guess = screened(nucleus, sum(ensemble.configurations[0].values()), split(core + shared))
    start = {s: guess.pop(s) for s in split(core + inside)}
    rough = dirac_fock(nucleus, held, start, thresholds.ROUGH_RADIAL_TOLERANCE).shells
    currents = _with_currents(nucleus, rough, occupations(held, rough))
    found = dirac_fock(currents, held, rough, thresholds.RADIAL_TOLERANCE)
    inner, outer = ({s: found.shells[s] for s in split(own)} for own in (core, inside))
    full = dict.fromkeys(inner, 1.0)
    charge = atom.charge - sum(ensemble.configurations[0].values())
    n = {s: _spectators(s, own, charge) for s, own in occupations(held, outer).items()}
    currents = _with_currents(nucleus, found.shells, full | n)
    around = currents.with_electrons(inner, full)
    field = around.with_electrons(outer, n)
    # As part of the nucleus's field, the exchange of currents has been counted twice.
    field = replace(field, energy=field.energy - 2 * currents.energy)
    # Each of the others sees the f count of the configurations that it is in. In the field of the
    # mean count, the 5d of a lanthanide would be too diffuse for the levels that have one.
    others = dirac_fock(around, ensemble, guess and guess | outer, thresholds.RADIAL_TOLERANCE)
    outer = others.shells | outer
    outer |= _lone_shells(around, ensemble, outer, lone)
    converged = found.converged and others.converged
    return RadialReference(field, inner, outer, ensemble, held, n, converged)
