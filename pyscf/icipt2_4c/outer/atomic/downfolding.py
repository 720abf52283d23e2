"""An atom's active Hamiltonian exp(-A) H exp(A), with the core and the virtuals folded in.

A has the single and double excitations that leave the active space. They are iterated to all orders
among a few natural virtuals and the outer core (the valence-space similarity transformation,
truncated as in LDSRG(2): Li and Evangelista, J. Chem. Phys. 144, 164114). Everything else is added
at second order.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyscf.lib import logger

from ...integrals.atomic.angular import orbital_momentum
from ...integrals.atomic.basis import Radial
from ...integrals.atomic.grid import Orbitals, RadialAtom
from ...integrals.atomic.slater import antisymmetrised
from ...lib.pulay import Pulay
from ...symmetry.spherical.blocks import STORED, OneBody, Partition, Product, TwoBody, one_body_sum
from ...symmetry.spherical.tensors import Tensor
from .. import thresholds
from .commutator import Generator, Operator

CORE, VALENCE, CORRELATING, OUTER = range(4)  # the roles of subshells; the middle two are active
EXCITED = STORED[:3]  # the blocks of A
# Nested commutators drop the blocks with three or four virtuals, which first count at fourth order.
NESTED = STORED[:4]
_MOST_CYCLES, _MOST_COMMUTATORS = 20, 12
_VIRTUALS_AT_ONCE = 48


def is_buried(valence: Orbitals, occupation: np.ndarray) -> np.ndarray:
    """The f subshells that the reference occupies.

    The CI cannot afford enough subshells to correlate them, and a few do more harm than none.
    """
    return (np.array(list(map(orbital_momentum, valence.kappas))) >= 3) & (occupation > 0)


@dataclass(frozen=True, eq=False)
class Problem:
    """The subshells of one transformation. ``roles`` are over the holes and then the virtuals."""

    atom: RadialAtom
    fock: Radial  # of the reference
    holes: Orbitals
    virtuals: Orbitals
    roles: np.ndarray
    occupation: np.ndarray  # of the holes
    cumulant: Tensor | None  # over the valence subshells
    electrons: int  # in the active space

    @cached_property
    def partition(self) -> Partition:
        """Single precision halves the memory, and moves a level by under 0.01 cm^-1."""
        return Partition(self.holes.axis, self.virtuals.axis, self.occupation, np.float32)

    def orbitals(self, name: str) -> Orbitals:
        return self.holes if name == 'H' else self.virtuals

    def having(self, name: str, *roles: int) -> np.ndarray:
        return np.isin(self.roles[self.partition.span(name)], roles)

    def matrix(self, operator: Radial) -> np.ndarray:
        sides = self.holes, self.virtuals
        return np.block([[bra.matrix(operator, ket) for ket in sides] for bra in sides])

    @cached_property
    def energies(self) -> np.ndarray:
        return self.matrix(self.fock).diagonal()

    @cached_property
    def hole_energies(self) -> np.ndarray:
        """A correlating subshell is filled only within a low state, and counts as that low."""
        own, valence = self.energies[self.partition.span('H')], self.having('H', VALENCE)
        top = own[valence].max() if valence.any() else np.inf
        return np.where(self.having('H', CORRELATING), np.minimum(own, top), own)

    @property
    def buried(self) -> np.ndarray:
        return self.having('H', VALENCE) & is_buried(self.holes, self.occupation)

    def hamiltonian(self, patterns: Sequence[str]) -> Operator:
        made = (antisymmetrised(self.atom, *map(self.orbitals, name)) for name in patterns)
        rounded = (own.like(own.data.astype(self.partition.dtype)) for own in made)
        two = dict(zip(patterns, rounded, strict=True))
        return Operator.of(self.partition, 0.0, self.matrix(self.fock), two)

    def cumulant_over_holes(self) -> TwoBody | None:
        if self.cumulant is None:
            return None
        whole = self.partition.zeros('HHHH').add_part(
            self.cumulant, [self.having('H', VALENCE)] * 4
        )
        return TwoBody(self.partition, {'HHHH': whole})


def over_elements(tensor: Tensor, function: Callable[..., np.ndarray]) -> np.ndarray:
    """A function of the four subshells, in the order of the tensor's data."""
    values = tensor.like(np.empty(tensor.data.size))
    for channel, matrix in values.matrices.items():
        matrix[:] = function(*tensor.indices(channel))
    return values.data


def safe_gaps(gaps: np.ndarray) -> np.ndarray:
    """Bent smoothly to a floor. The energy is stationary in A, so this costs it little."""
    floor = thresholds.ATOMIC_GAP
    return np.where(gaps > 2 * floor, gaps, floor + np.maximum(gaps, 0) ** 2 / (4 * floor))


class Excitations:
    """The elements of A as one vector. Those that stay within the active space remain zero."""

    def __init__(self, problem: Problem, patterns: Sequence[str]) -> None:
        self.partition, self.patterns = problem.partition, patterns
        roles, holes, energies = problem.roles, self.partition.span('H'), problem.energies
        # Each index adds a number, so that their sum tells whether an excitation belongs to A.
        particle = np.select([roles == CORE, roles == OUTER], [-9, 1])
        hole = 1 * (roles[holes] == CORE)
        same = self.partition.kappas[:, None] == self.partition.kappas[holes]
        singles = same & (particle[:, None] + hole > 0)
        singles[holes] &= 'HHHH' in patterns
        self.templates = {name: self.partition.zeros(name) for name in patterns}

        def differences(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
            return self.tabulated(
                upper[:, None] - lower,
                lambda a, b, i, j: (upper[a] + upper[b]) - (lower[i] + lower[j]),
            )

        self.allowed = differences(particle, -hole) > 0
        self.allowed[: singles.size] = singles.ravel()
        self.from_core = differences(0 * particle, -hole) > 0
        if problem.electrons < 2:  # the amplitudes of two active electrons act on nothing
            self.allowed[singles.size :] &= self.from_core[singles.size :]
        self.gaps = differences(energies, problem.hole_energies)
        # A correlating subshell is filled together with a partner about as high. Without that, a
        # tight one would get amplitudes beyond 1, and could sink among the levels.
        if problem.electrons > 1:
            partner = energies[holes] - problem.hole_energies
            self.gaps[: singles.size] += np.tile(partner, len(energies))
        self.denominators = safe_gaps(self.gaps)

    def tabulated(self, singles: np.ndarray, doubles: Callable[..., np.ndarray]) -> np.ndarray:
        """From a matrix [a, i] and a function of a, b, i and j; all count from the first hole."""
        count = len(self.partition.occupation)

        def over(name: str) -> np.ndarray:
            first, second = (count * (own == 'V') for own in name[:2])
            return over_elements(
                self.templates[name], lambda a, b, i, j: doubles(a + first, b + second, i, j)
            )

        return np.concatenate([singles[:, :count].ravel(), *map(over, self.patterns)])

    def elements(self, operator: Operator) -> np.ndarray:
        singles = operator.one.whole[:, self.partition.span('H')].ravel()
        blocks = (operator.two.stored[name].data for name in self.patterns)
        return self.allowed * np.concatenate([singles, *blocks])

    def operator(self, vector: np.ndarray, adjoint: int) -> Operator:
        """The excitations, plus ``adjoint`` times their adjoint."""
        size, count = len(self.partition.kappas), len(self.partition.occupation)
        one, start, two = np.zeros((size, size)), size * count, {}
        one[:, :count] = vector[:start].reshape(size, count)
        for name, block in self.templates.items():
            two[name] = block.like(vector[start : start + block.data.size].astype(block.data.dtype))
            start += block.data.size
        if inner := two.get('HHHH'):
            two['HHHH'] = inner.like(inner.data.copy()).add(inner, (2, 3, 0, 1), adjoint)
        return Operator.of(self.partition, 0.0, one + adjoint * one.T, two, adjoint)


def _second_order(
    problem: Problem, hamiltonian: Operator, excitations: Excitations, patterns: Sequence[str]
) -> Operator:
    """[H + [F, A] / 2, A] for the first-order A, where F is the diagonal of the Fock operator."""
    amplitudes = -excitations.elements(hamiltonian) / excitations.denominators
    generator = Generator(excitations.operator(amplitudes, -1), problem.cumulant_over_holes())
    halfway = hamiltonian.plus(excitations.operator(excitations.gaps * amplitudes / 2, 1))
    return generator.commutator(halfway, patterns)


def partial_waves(problem: Problem) -> Iterator[tuple[np.ndarray, np.ndarray, Tensor, int]]:
    """<ab||ij> for a of one l and b of no higher l: masks of both, the integrals, and that l."""
    momenta = np.array(list(map(orbital_momentum, problem.virtuals.kappas)))
    for l in np.unique(momenta):
        first = problem.virtuals.part(momenta == l)
        for own in momenta == l, momenta < l:
            if own.any():
                second = problem.virtuals.part(own)
                integrals = antisymmetrised(
                    problem.atom, first, second, problem.holes, problem.holes
                )
                yield momenta == l, own, integrals, int(l)


def _pair_correlation(problem: Problem, tail: float) -> Tensor:
    """The second order from two virtuals. The highest wave counts ``tail`` times more."""
    total = problem.partition.zeros('HHHH')
    own, virtual = problem.hole_energies, problem.energies[problem.partition.span('V')]
    for first, second, integrals, l in partial_waves(problem):
        orders = 1 if np.array_equal(first, second) else 2
        weight = orders / 2 * (1 + tail * (l == problem.atom.highest_l()))
        for channel, matrix in integrals.matrices.items():
            a, b, i, j = integrals.indices(channel)
            gaps = (virtual[first][a] + virtual[second][b]) - (own[i] + own[j])
            amplitudes = -matrix / safe_gaps(gaps)
            product = weight * (matrix + gaps * amplitudes / 2).T @ amplitudes
            total.matrices[channel] += product + product.T
    return total


def mean_field_of(two: TwoBody) -> tuple[float, np.ndarray]:
    """The energy and the field over H of a two-electron operator, with independent occupations."""
    partition, holes = two.partition, two.partition.span('H')
    density = np.zeros((len(partition.kappas),) * 2)
    density[holes, holes] = np.diag(partition.occupation)
    field = one_body_sum([(0.5, Product('ab,bpaq->pq', OneBody(partition, density), two))], ['HH'])
    return float(np.abs(partition.kappas) @ (density * field).diagonal()), field


def _normal_ordered(partition: Partition, block: Tensor) -> Operator:
    two = TwoBody(partition, {'HHHH': block})
    energy, field = mean_field_of(two)
    return Operator(energy, OneBody(partition, field), two)


def second_order(
    problem: Problem, relaxing: bool = True, patterns: Sequence[str] = ('HHHH',), tail: float = 0.0
) -> Operator:
    """The correction within H. All higher l add ``tail`` times what the highest does.

    Unless the valence is ``relaxing``, its own electrons go to the virtuals only in pairs. With no
    ``patterns``, only the one-electron part is complete.
    """
    total = _normal_ordered(problem.partition, _pair_correlation(problem, tail))
    holes, count = problem.partition.span('H'), len(problem.occupation)
    kappas, one = problem.virtuals.kappas, total.one.whole.copy()
    constant, two = total.constant, total.two.stored['HHHH']
    # The terms with one virtual add up, so a few kappas at a time save memory. The first is none.
    batches = np.searchsorted(np.sort(kappas), kappas) // _VIRTUALS_AT_ONCE
    for members in batches < 0, *(batches == batch for batch in np.unique(batches)):
        roles = np.append(problem.roles[holes], problem.roles[count:][members])
        part = replace(problem, virtuals=problem.virtuals.part(members), roles=roles)
        blocks = ['VHHH' if members.any() else 'HHHH']
        excitations = Excitations(part, blocks)
        excitations.allowed &= relaxing | excitations.from_core
        own = _second_order(part, part.hamiltonian(blocks), excitations, patterns)
        constant, one[holes, holes] = (
            constant + own.constant,
            one[holes, holes] + own.one.matrix('HH'),
        )
        for block in own.two.stored.values():
            two.data[:] += block.data
    return Operator.of(problem.partition, constant, one, {'HHHH': two})


@dataclass(frozen=True, eq=False)
class AllOrders:
    """What the transformation adds to the Hamiltonian."""

    correction: Operator
    three: Operator  # the further part that goes through three electrons
    second: Operator  # the second order of ``correction``
    generator: Operator
    screening: float  # the share of an interaction with the core that its other electrons leave
    converged: bool


def _transformed(hamiltonian: Operator, generator: Generator, tolerance: float) -> list[Operator]:
    """The terms [H, A], [[H, A], A] / 2 and so on."""
    terms = [generator.commutator(hamiltonian, NESTED)]
    for order in range(2, _MOST_COMMUTATORS):
        terms.append(generator.commutator(terms[-1], NESTED).times(1 / order))
        if np.abs(terms[-1].one.whole[:, hamiltonian.partition.span('H')]).max() < tolerance:
            break
    return terms


def _summed(terms: list[Operator]) -> Operator:
    return functools.reduce(Operator.plus, terms)


def _slopes(problem: Problem, excitations: Excitations) -> tuple[np.ndarray, np.ndarray]:
    """How each residual grows with its own amplitude, and a shift that keeps this above zero.

    Beside the gap, the monopoles among the four subshells count (White, J. Chem. Phys. 117, 7472).
    They can cancel it, as they put a pair on top of the mean occupation: that of two d electrons
    of titanium is then unbound. No level has such a small gap. There an electron lacks the
    repulsion by itself that it has in the mean field of an open subshell, which gives the floor.
    """
    charges = np.concatenate([(problem.orbitals(name).values ** 2).sum(axis=1) for name in 'HV'])
    g, n = charges @ problem.atom.kernel(0, 0) @ charges.T, np.zeros(len(charges))
    n[problem.partition.span('H')] = problem.occupation
    momenta = np.array(list(map(orbital_momentum, problem.partition.kappas)))
    itself = (1 - n) * np.minimum((4 * momenta + 2) * n, 1) * (g.diagonal() - g)
    ladder, ring = (1 - n[:, None] - n) * g, (n[:, None] - n) * g
    slopes = excitations.gaps + excitations.tabulated(
        0 * g,
        lambda a, b, i, j: (
            ladder[a, b] - ladder[i, j] + ring[a, i] + ring[a, j] + ring[b, i] + ring[b, j]
        ),
    )
    least = excitations.tabulated(
        itself, lambda a, b, i, j: (itself[a, i] + itself[b, j] + itself[a, j] + itself[b, i]) / 2
    )
    shift = np.maximum(safe_gaps(slopes), thresholds.SELF_REPULSIONS * least) - slopes
    return slopes, np.maximum(shift, excitations.denominators - excitations.gaps)


def _amplitudes(
    problem: Problem, hamiltonian: Operator, excitations: Excitations, log: logger.Logger
) -> tuple[np.ndarray, bool]:
    """Those that remove the coupling, but for what the floor of the denominators leaves."""
    cumulant, extrapolated = problem.cumulant_over_holes(), Pulay()
    driving, (slopes, shift) = excitations.elements(hamiltonian), _slopes(problem, excitations)
    amplitudes, size = -driving / (slopes + shift), 1.0
    best = np.inf, amplitudes
    for cycle in range(_MOST_CYCLES):
        generator = Generator(excitations.operator(amplitudes, -1), cumulant)
        terms = _transformed(hamiltonian, generator, size * thresholds.SERIES_SHARE)
        residual = driving + excitations.elements(_summed(terms)) + shift * amplitudes
        step = -residual / (slopes + shift)
        size = np.abs(step).max()
        log.info('All orders, cycle %d: %d commutators, step %.1e', cycle + 1, len(terms), size)
        best = min(best, (size, amplitudes), key=lambda pair: pair[0])
        amplitudes = extrapolated(amplitudes + step, step)
        if size < thresholds.AMPLITUDE_TOLERANCE:
            return amplitudes, True
    return best[1], False


def _screening(problem: Problem, repulsion: Tensor, first: Tensor, iterated: Tensor) -> float:
    """The energy of the pairs of a core and a valence electron, as a share of its second order."""
    weights = [None, None, 1.0 * problem.having('H', CORE), 1.0 * problem.having('H', VALENCE)]
    pairs = problem.partition.zeros('VVHH').add(repulsion, weights=weights)
    return pairs.dot(iterated) / second if (second := pairs.dot(first)) else 1.0


def all_orders(problem: Problem, log: logger.Logger) -> AllOrders:
    hamiltonian, excitations = problem.hamiltonian(STORED), Excitations(problem, EXCITED)
    amplitudes, converged = _amplitudes(problem, hamiltonian, excitations, log)
    first = -excitations.elements(hamiltonian) / excitations.denominators
    operators = (hamiltonian, *(excitations.operator(own, -1) for own in (first, amplitudes)))
    screening = _screening(problem, *(own.two.stored['VVHH'] for own in operators))
    second = _second_order(problem, hamiltonian, excitations, NESTED)

    def generator() -> Generator:
        """Each holds its rearranged blocks for as long as it lives."""
        return Generator(excitations.operator(amplitudes, -1), problem.cumulant_over_holes())

    terms = _transformed(hamiltonian, generator(), thresholds.SERIES_TOLERANCE)
    # Through three electrons go [[H, A], A] / 2 and, in its last two steps, [[[H, A], A], A] / 6.
    correction, hamiltonian = _summed(terms), hamiltonian.plus(terms[0], 1 / 3)
    operator = operators[-1]
    del terms, operators
    three = generator().through_three_electrons(hamiltonian.two)
    return AllOrders(correction, three.times(1 / 2), second, operator, screening, converged)
