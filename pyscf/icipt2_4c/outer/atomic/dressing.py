"""One-electron operators of an atom, transformed as its Hamiltonian is.

exp(-A) O exp(A) holds the core's response to all orders, the change of the valence spinors,
structure radiation and normalisation. The deep core and the tight virtuals, which A lacks, are
added in the random-phase approximation. Two-electron parts are left out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...integrals.atomic.angular import orbital_momentum
from ...integrals.atomic.grid import Orbitals
from ...integrals.atomic.multipoles import RadialForm, SphericalOperator, electric, zeeman
from ...integrals.atomic.slater import antisymmetrised
from ...integrals.atomic.spinors import Uncoupled
from ...scf.atomic.dirac_fock import gathered
from ...scf.atomic.reference import virtuals
from ...symmetry.spherical.blocks import PATTERNS, Blocks, Partition, Product, TwoBody
from ...symmetry.spherical.tensors import Channel, Tensor
from ..effective import ActiveOperators, EffectiveHamiltonian, OverAOs
from .downfolding import CORE, CORRELATING, OUTER, VALENCE, Problem, safe_gaps
from .valence import ValenceHamiltonian
from .virtuals import canonical

_MOST_COMMUTATORS = 9  # the last is below 1e-6 of the operator


def _field(two: Blocks, density: np.ndarray, channel: Channel, patterns: list[str]) -> np.ndarray:
    """sum_rs two[p, s, q, r] density[r, s] over H and V, for reduced elements."""
    partition, field = two.partition, np.zeros_like(density)
    for pattern in patterns:
        p, s, q, r = map(partition.span, pattern)
        if density[r, s].any() and two.has(pattern):
            block, sign = two.arranged(pattern, (0, 2, 3, 1), totals=channel[0] + 1)
            if channel in block.matrices:
                a, b, c, d = block.indices(channel)
                field[p, q][a, b] += sign * (block.matrices[channel] @ density[r, s][c, d])[:, None]
    return field


def _adjoint(reduced: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """Of elements between subshells with these kappas."""
    return (reduced * (-1.0) ** np.subtract.outer(np.abs(bra), np.abs(ket))).T


@dataclass(frozen=True, eq=False)
class _TwoAmplitudes:
    """The products of two A in [[O, A], A] within H, for one way to fill the summed subshells."""

    norm: np.ndarray
    ladder: Blocks
    ring: Blocks
    single: np.ndarray  # the weight of the lone summed subshell
    paired: np.ndarray  # and of each of the other two

    @classmethod
    def of(cls, a: TwoBody, lone_is_occupied: bool) -> _TwoAmplitudes:
        partition = a.partition
        n = np.zeros(len(partition.kappas))
        n[partition.span('H')] = partition.occupation

        def kinds(lone: str, pair: str) -> tuple[str, str]:
            return (lone, pair) if lone_is_occupied else (pair, lone)

        norm, own = np.zeros((len(n),) * 2), Product('xabc,bcqa->xq', a, a, *kinds('a', 'bc'))
        for name in 'HV':
            if own.has(name + 'H'):
                norm[partition.span(name), partition.span('H')] = own.matrix(name + 'H')
        ladder = Product('pxbc,bcqa->pxqa', a, a, *kinds('', 'bc'))
        ring = Product('paxc,bcqa->pbqx', a, a, *kinds('a', 'c'))
        return cls(norm, ladder, ring, *((n, 1 - n) if lone_is_occupied else (1 - n, n)))

    def applied(self, o: np.ndarray, channel: Channel) -> np.ndarray:
        inner = [pattern for pattern in PATTERNS if pattern[::2] == 'HH']
        holes = self.ladder.partition.span('H')
        result = _field(self.ladder, self.single[:, None] * o, channel, inner) / 2
        result -= _field(self.ring, o * self.paired, channel, inner)
        result[holes] += o[holes] @ self.norm / 2
        return result


def _transformed(a1: np.ndarray, a2: TwoBody, o: np.ndarray, channel: Channel) -> np.ndarray:
    partition: Partition = a2.partition
    n, kappas = np.zeros(len(o)), partition.kappas
    n[partition.span('H')] = partition.occupation
    products = [_TwoAmplitudes.of(a2, lone) for lone in (True, False)]
    terms = [o]
    for order in range(1, _MOST_COMMUTATORS):
        last = terms[-1]
        term = last @ a1 - a1 @ last + _field(a2, (n[:, None] - n) * last, channel, PATTERNS)
        if order > 1:
            half = sum(own.applied(terms[-2], channel) for own in products)
            term += (half + _adjoint(np.asarray(half), kappas, kappas)) / (order - 1)
        terms.append(term / order)
    return np.sum(terms, axis=0)


class _RandomPhase:
    """The static response of the ``core`` to an operator, into some ``empty`` subshells."""

    def __init__(
        self, problem: Problem, core: Orbitals, empty: Orbitals, operator: SphericalOperator
    ) -> None:
        self._atom, self._core, self._channel = problem.atom, core, (operator.rank, operator.parity)
        highest = max(map(orbital_momentum, core.kappas), default=-9) + operator.rank + 1
        self.empty = empty = empty.part(
            np.array([orbital_momentum(k) <= highest for k in empty.kappas], bool)
        )
        self.source = operator.reduced(empty, core)
        self.amplitudes, coupling = 0 * self.source, self._coupling(empty, core)
        if self._channel in coupling.matrices:
            a, i = coupling.indices(self._channel)[2:]
            gaps = safe_gaps(
                empty.matrix(problem.fock).diagonal()[a] - core.matrix(problem.fock).diagonal()[i]
            )
            matrix = np.diag(gaps) + coupling.matrices[self._channel]
            self.amplitudes[a, i] = -np.linalg.solve(matrix, self.source[a, i])

    def _coupling(self, bra: Orbitals, ket: Orbitals) -> Tensor:
        """From the response [empty, core] and its adjoint to the field [bra, ket]."""
        atom, core, empty, channel = self._atom, self._core, self.empty, self._channel
        total = Tensor.zeros([bra.axis, ket.axis, empty.axis, core.axis], True, channel[0] + 1)
        for kappa, _ in empty.axis if channel in total.matrices else ():
            if (columns := empty.kappas[total.indices(channel)[2]] == kappa).any():
                own = empty.part(empty.kappas == kappa)
                part = Tensor.zeros([bra.axis, ket.axis, own.axis, core.axis], True, channel[0] + 1)
                part.add(antisymmetrised(atom, bra, core, ket, own), (0, 2, 3, 1))
                part.add(
                    antisymmetrised(atom, bra, own, ket, core), (0, 2, 1, 3), -((-1) ** channel[0])
                )
                total.matrices[channel][:, columns] = part.matrices[channel]
        return total

    def field(self, active: Orbitals) -> np.ndarray:
        result, coupling = np.zeros((len(active.values),) * 2), self._coupling(active, active)
        if self._channel in coupling.matrices:
            p, q, a, i = coupling.indices(self._channel)
            result[p, q] = (coupling.matrices[self._channel] @ self.amplitudes[a, i])[:, None]
        return result


def core_polarisability(valence: ValenceHamiltonian) -> float:
    """Less the excitations into spinors that the valence electrons hold."""
    reference, atom, fock = valence.reference, valence.reference.atom, valence.iterated.fock
    core, (names, held) = gathered(atom, reference.core)[1], gathered(atom, reference.valence)
    found = _RandomPhase(
        valence.iterated, core, virtuals(reference.field, reference.core, np.inf), electric(atom, 1)
    )
    overlaps = held.matrix({kappa: np.eye(len(own)) for kappa, own in fock.items()}, found.empty)
    blocked = reference.ensemble.occupations(names)[0] @ (
        overlaps @ found.source * (overlaps @ found.amplitudes)
    )
    return float(2 * (blocked.sum() - np.sum(found.source * found.amplitudes)))


def _dressed(valence: ValenceHamiltonian, operator: SphericalOperator) -> tuple[float, np.ndarray]:
    """What the core adds to a scalar, and the reduced elements between the active subshells."""
    problem, reference, active = valence.iterated, valence.reference, valence.active
    atom, fock, sides = reference.atom, problem.fock, (problem.holes, problem.virtuals)
    bare = np.block([[operator.reduced(bra, ket) for ket in sides] for bra in sides])
    generator, channel = valence.generator, (operator.rank, operator.parity)
    two = TwoBody(problem.partition, generator.two.stored, -1)  # with a cache of its own
    # The Hamiltonian has the singles from the correlating subshells at second order.
    gaps = safe_gaps(problem.energies - problem.energies[problem.roles == VALENCE].max())[:, None]
    singles = (
        -problem.matrix(fock)
        / gaps
        * np.outer(problem.roles == OUTER, problem.roles == CORRELATING)
    )
    singles += np.eye(len(singles))
    whole = singles.T @ _transformed(generator.one.whole, two, bare, channel) @ singles
    own = np.flatnonzero(np.isin(problem.roles, (VALENCE, CORRELATING)))
    own = own[
        np.argsort([atom.kappas.index(k) for k in problem.partition.kappas[own]], kind='stable')
    ]
    core, is_core = gathered(atom, reference.core)[1], problem.having('H', CORE)
    few = canonical(
        atom, fock, atom.joined(problem.holes.part(~is_core), problem.virtuals)[0].coefficients
    )
    every = virtuals(reference.field, reference.core, np.inf)
    rest = _RandomPhase(problem, core, every, operator).field(active)
    rest -= _RandomPhase(problem, problem.holes.part(is_core), few, operator).field(active)
    constant = (
        np.sqrt(2 * np.abs(core.kappas))
        @ operator.reduced(core, core).diagonal()
        * (not operator.rank)
    )
    return float(constant), whole[np.ix_(own, own)] + rest


@dataclass(frozen=True, eq=False)
class RadialEffective(EffectiveHamiltonian):
    """The way of an atom's operators. Those that have no radial form are not transformed."""

    valence: ValenceHamiltonian
    uncoupled: Uncoupled

    def operators(
        self, over_aos: OverAOs, max_memory: float, radial: RadialForm | None = None
    ) -> ActiveOperators:
        """An atom needs the component along z alone, but x, y and z of the Zeeman operator."""
        if radial is None:
            return super().operators(over_aos, max_memory)
        if radial is not zeeman:
            return self.along_z(radial(self.uncoupled.atom))
        # It is nearly J + S, which the transformation leaves as it is.
        reduced = zeeman(self.uncoupled.atom).reduced(self.valence.active, self.valence.active)
        down, z, up = (self.uncoupled.component(reduced, 1, q) for q in (-1, 0, 1))
        x, y = (down - up) / np.sqrt(2), 1j * (down + up) / np.sqrt(2)
        return ActiveOperators(np.zeros(3), np.array([x, y, z]))

    def along_z(self, operator: SphericalOperator) -> ActiveOperators:
        constant, reduced = _dressed(self.valence, operator)
        matrix = self.uncoupled.component(reduced, operator.rank, 0)
        return ActiveOperators(np.array([constant]), matrix[None])
