"""From an atom's reference to the Hamiltonian of its valence electrons, in coupled form."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf.lib import logger

from ...integrals.atomic.angular import orbital_momentum
from ...integrals.atomic.grid import Orbitals
from ...integrals.atomic.slater import antisymmetrised
from ...scf.atomic.dirac_fock import gathered
from ...scf.atomic.ensemble import subshell_of
from ...scf.atomic.reference import RadialReference, virtuals
from ...scf.atomic.subshells import JSubshell
from ...symmetry.spherical.blocks import PATTERNS, Partition, TwoBody
from ...symmetry.spherical.tensors import Tensor
from .. import thresholds
from .brueckner import brueckner
from .commutator import Operator
from .downfolding import (
    CORE,
    CORRELATING,
    VALENCE,
    Problem,
    all_orders,
    is_buried,
    mean_field_of,
    second_order,
)
from .virtuals import (
    canonical,
    dipole_response,
    natural,
    parted,
    polarisation_response,
    virtual_densities,
)

# From the l and the second-order energy of each natural subshell, in descending order, to the l of
# those that are to be active.
Chooser = Callable[[list[tuple[int, float]]], list[int]]


@dataclass(frozen=True, eq=False)
class ValenceOperator:
    """An operator on the active electrons, over their subshells."""

    constant: float
    one: np.ndarray
    two: Tensor

    def times(self, factor: float) -> ValenceOperator:
        return ValenceOperator(
            factor * self.constant, factor * self.one, self.two.like(factor * self.two.data)
        )

    def plus(self, other: ValenceOperator, factor: float = 1.0) -> ValenceOperator:
        two = self.two.like(self.two.data + factor * other.two.data)
        return ValenceOperator(
            self.constant + factor * other.constant, self.one + factor * other.one, two
        )

    def among(self, members: np.ndarray) -> ValenceOperator:
        """With no elements of other subshells than these."""
        two = Tensor.zeros(self.two.axes).add(self.two, weights=[1.0 * members] * 4)
        return ValenceOperator(self.constant, self.one * np.outer(members, members), two)


@dataclass(frozen=True, eq=False)
class ValenceHamiltonian:
    reference: RadialReference
    active: Orbitals
    bare: ValenceOperator
    correction: ValenceOperator  # from the outer core and the natural virtuals
    three: ValenceOperator  # its further part that goes through three electrons
    remainder: ValenceOperator  # from the other subshells, and an estimate for higher l
    iterated: Problem
    generator: Operator
    converged: bool

    @property
    def names(self) -> list[JSubshell]:
        """Of the active subshells. The correlating ones take the first numbers that are free."""
        own, names = self.reference, []
        for kappa, count in self.active.axis:
            valence = sorted(shell for shell in own.valence if shell.kappa == kappa)
            every = (JSubshell(kappa, nodes) for nodes in itertools.count())
            free = (shell for shell in every if shell not in own.core | own.valence)
            names += [*valence, *itertools.islice(free, count - len(valence))]
        return names

    @property
    def total(self) -> ValenceOperator:
        return self.bare.plus(self.correction).plus(self.three).plus(self.remainder)


def _on_active(
    problem: Problem, operator: Operator, active: Orbitals, roles: np.ndarray, n: np.ndarray
) -> ValenceOperator:
    """The active part of an operator, taken out of its normal order.

    ``roles`` and the occupations ``n`` are those of the ``active`` subshells.
    """
    own = {name: problem.having(name, VALENCE, CORRELATING) for name in 'HV'}
    places = {name: np.isin(roles, problem.roles[problem.partition.span(name)]) for name in 'HV'}
    two, one = Tensor.zeros([active.axis] * 4), np.zeros((len(roles),) * 2)
    for pattern in PATTERNS:
        if operator.two.has(pattern) and all(own[name].any() for name in pattern):
            block, sign = operator.two.arranged(pattern, range(4))
            block = block.part([own[name] for name in pattern])
            two.add_part(block.like(sign * block.data), [places[name] for name in pattern])
    for bra, ket in 'HH', 'HV', 'VH', 'VV':
        one[np.ix_(places[bra], places[ket])] = operator.one.matrix(bra + ket)[
            np.ix_(own[bra], own[ket])
        ]
    return _plain_order(ValenceOperator(operator.constant, one, two), active, n)


def _plain_order(operator: ValenceOperator, active: Orbitals, n: np.ndarray) -> ValenceOperator:
    energy, field = mean_field_of(TwoBody(Partition(active.axis, (), n), {'HHHH': operator.two}))
    single = 2 * np.abs(active.kappas) * n @ operator.one.diagonal()
    return ValenceOperator(operator.constant - single + energy, operator.one - field, operator.two)


def _correlated(reference: RadialReference) -> tuple[Orbitals, Orbitals, Orbitals]:
    """The core at second order and to all orders, and the virtuals.

    The two j of a subshell go together. One alone would act like spin-orbit coupling.
    """
    atom, fock = reference.atom, reference.field.operator
    (names, core), (_, valence) = (
        gathered(atom, own) for own in (reference.core, reference.valence)
    )
    depths, inmost = -core.matrix(fock).diagonal(), np.abs(valence.matrix(fock).diagonal()).max()
    edge = depths.min() if depths.size else inmost
    means = np.array(
        [depths[[subshell_of(a) == subshell_of(b) for b in names]].mean() for a in names]
    )
    correlated, iterated = (means < share * edge for share in thresholds.CORE_DEPTHS)
    scales = np.array([depths[correlated].max(initial=0), inmost, edge])
    highest = np.max(scales * thresholds.VIRTUAL_REACH)
    outer = virtuals(reference.field, reference.core | reference.valence, highest)
    return core.part(correlated), core.part(iterated), outer


def _pair_occupations(reference: RadialReference, problem: Problem) -> np.ndarray:
    """Of two spinors among the holes, in the mean of the configurations."""
    own, names = problem.having('H', VALENCE), gathered(reference.atom, reference.valence)[0]
    single, both = reference.ensemble.occupations(names)
    mean = np.ones(len(own))
    mean[own] = single
    pairs = np.outer(mean, mean)
    pairs[np.ix_(own, own)] = both
    return pairs


def _posed(
    reference: RadialReference,
    core: Orbitals,
    outer: Orbitals,
    held: Orbitals | None = None,
    empty: Orbitals | None = None,
) -> Problem:
    """Correlating subshells are ``held`` among the holes, or ``empty`` among the virtuals."""
    atom, nothing = reference.atom, reference.atom.orbitals({})
    names, valence = gathered(atom, reference.valence)
    holes, first = atom.joined(core, valence, held or nothing)
    particles, second = atom.joined(nothing, nothing, empty or nothing, outer)
    occupation, cumulant = 1.0 * (first == CORE), None
    occupation[first == VALENCE] = [reference.occupation.get(name, 0.0) for name in names]
    if reference.occupation:
        cumulant = reference.held.cumulant(names, valence.axis, thresholds.SPREAD)
    fock, roles = reference.field.operator, np.append(first, second)
    return Problem(atom, fock, holes, particles, roles, occupation, cumulant, reference.electrons)


def _iterated(guide: Problem, rest: Orbitals, energy: np.ndarray, subshells: int) -> Orbitals:
    """So many natural subshells among the ``rest`` of the virtuals, by their ``energy`` density."""
    identity = {kappa: np.eye(len(own)) for kappa, own in guide.fock.items()}
    rotation = guide.virtuals.matrix(identity, rest)
    columns, ranked = natural(rest, rotation.T @ energy @ rotation)
    count = np.count_nonzero(np.cumsum([1 + (l > 0) for l, _ in ranked]) <= subshells)
    return parted(guide.atom, guide.fock, columns, [l for l, _ in ranked[:count]])[0]


def _natural_virtuals(
    reference: RadialReference, guide: Problem, choose: Chooser, field: float
) -> tuple[Orbitals, Orbitals, Orbitals]:
    """The correlating subshells, all others, and those of the others that are iterated."""
    atom, (most, least) = guide.atom, thresholds.ITERATED_VIRTUALS
    among_valence, energy = virtual_densities(guide, _pair_occupations(reference, guide))
    if field:
        occupation = reference.ensemble.occupations(gathered(atom, reference.valence)[0])[0]
        among_valence += field * dipole_response(guide, occupation)
    columns, ranked = natural(guide.virtuals, among_valence)
    correlating, rest = parted(atom, guide.fock, columns, choose(ranked))
    room = thresholds.ITERATED_PAIRS // len(guide.occupation) if reference.electrons > 1 else 0
    count = min(max(max(room, most) - len(correlating.values), least), most)
    return correlating, rest, _iterated(guide, rest, energy, count)


def _drawn_in(reference: RadialReference) -> RadialReference:
    """With Brueckner spinors, for one electron outside a core. Several gain nothing by them."""
    if reference.electrons > 1 or not reference.core:
        return reference
    core, outer = _correlated(reference)[1:]
    guide = _posed(reference, core, outer)
    momenta = {orbital_momentum(shell.kappa) for shell in reference.valence}
    columns = natural(outer, polarisation_response(guide))[0]
    chosen = [*momenta] * thresholds.BRUECKNER_SUBSHELLS
    mixing, rest = parted(guide.atom, guide.fock, columns, chosen)
    energy = virtual_densities(guide, _pair_occupations(reference, guide)).felt
    kept = _iterated(guide, rest, energy, thresholds.ITERATED_VIRTUALS[0])
    return replace(reference, valence=brueckner(reference, _posed(reference, core, kept, mixing)))


def valence_hamiltonian(
    reference: RadialReference, choose: Chooser, log: logger.Logger, field: float = 0.0
) -> ValenceHamiltonian:
    """The correlating subshells are chosen as if a ``field`` gave each full one so many Hartree."""
    reference = _drawn_in(reference)
    atom, fock, nothing = reference.atom, reference.field.operator, reference.atom.orbitals({})
    names, valence = gathered(atom, reference.valence)
    wide, narrow, outer = _correlated(reference)
    guide = _posed(reference, narrow, outer)
    correlating, rest, kept = _natural_virtuals(reference, guide, choose, field)
    active, roles = atom.joined(nothing, valence, correlating)
    occupation = np.zeros(len(roles))
    occupation[roles == VALENCE] = [reference.occupation.get(name, 0.0) for name in names]

    def at_second_order(*subshells: Orbitals, **options: Any) -> ValenceOperator:
        problem = _posed(reference, *subshells)
        return _on_active(problem, second_order(problem, **options), active, roles, occupation)

    def beyond(every: Orbitals, iterated: Orbitals, held: Orbitals = nothing) -> ValenceOperator:
        """What the ``wide`` core and ``every`` virtual add at second order."""
        tail = thresholds.PARTIAL_WAVE_TAIL
        whole = at_second_order(wide, every, held, relaxing=False, tail=tail)
        return whole.plus(at_second_order(narrow, iterated, held, relaxing=False), -1)

    repulsion = antisymmetrised(atom, *[active] * 4)
    if atom.interaction != 'coulomb':
        repulsion.add(antisymmetrised(atom, *[active] * 4, currents=True))
    bare = ValenceOperator(reference.field.energy, active.matrix(fock), repulsion)
    problem = _posed(reference, narrow, kept, empty=correlating)
    found = all_orders(problem, log)
    correction, three, second = (
        _on_active(problem, own, active, roles, occupation)
        for own in (found.correction, found.three, found.second)
    )
    # The excitations from the correlating subshells.
    correction = correction.plus(at_second_order(narrow, kept, correlating)).plus(second, -1)
    # The remainder reaches those too. Through them a valence subshell relaxes to each
    # configuration, and a pair has its Coulomb hole, which leaves less to gain.
    remainder = beyond(rest, kept, correlating)
    # Within the valence it gets the denominators of canonical virtuals, and the third order is
    # screened. A lone electron would lose by both about what its missing triples would add.
    if reference.electrons > 1:
        within = beyond(outer, canonical(atom, fock, problem.virtuals.coefficients))
        remainder = remainder.plus(within.plus(remainder, -1).among(roles == VALENCE))
        # Within a crowded f shell it is no gain without the three-electron terms of its order, and
        # would put the excited terms of Nd3+ 600 cm^-1 higher.
        three = three.plus(three.among(is_buried(active, occupation)), -1).times(found.screening)
    # For two electrons alone the CI is all but exact, and the remainder would take it below that.
    is_small = not reference.core and reference.electrons <= 2
    return ValenceHamiltonian(
        reference,
        active,
        _plain_order(bare, active, occupation),
        correction,
        three,
        remainder.times(0 if is_small else found.screening**thresholds.SCREENED_INTERACTIONS),
        problem,
        found.generator,
        found.converged,
    )
