"""The lowest levels of an atom that have given numbers of electrons in some subshells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from pyscf.lib import logger

from ...integrals.atomic.slater import antisymmetrised
from ...integrals.atomic.spinors import Uncoupled
from ...integrals.hamiltonian import Hamiltonian
from ...lib.job import Job
from ...lib.parallel.workers import Workers
from ...outer.atomic.valence import ValenceOperator
from ...scf.atomic.dirac_fock import Field, Shells, gathered
from ...scf.atomic.ensemble import Configuration, subshell_of
from ...symmetry.blocks import Block
from ...symmetry.spherical.tensors import Axis, Tensor
from ...symmetry.spinors import Spinors
from .. import thresholds
from ..eigensolver.diagonalize import diagonalize
from ..hamiltonian import CIHamiltonian
from ..ladder import Progress, solve_ladder, warm_start
from ..roots import search, starts
from ..roots.ranking import cutoff, drop_losers, energies
from ..selection.loop import select
from ..settings import Settings
from ..states import BlockStates, Request
from .hamiltonian import AtomicHamiltonian
from .space import AtomicSpace

_BARRIER = 100.0  # Hartree; other configurations then lower a level by a few cm^-1 at most
_WHOLE = Settings(cmin=(1e-2,), natorb=False, with_pt2=False)  # a leading configuration is whole


def count_polynomial(axis: Axis, members: np.ndarray, coefficients: np.ndarray) -> ValenceOperator:
    """a + b N + c N^2, for the number N of electrons in some ``members`` of the subshells."""
    (a, b, c), pairs = coefficients, Tensor.zeros([axis] * 4)
    for channel, matrix in pairs.matrices.items():
        p, q, r, s = pairs.indices(channel)
        matrix[:] = 2 * c * (members[p] & members[q] & (p == r) & (q == s))
    pairs.add(pairs.like(pairs.data.copy()), (1, 0, 2, 3), -1)
    return ValenceOperator(a, np.diag((b + c) * members), pairs)


def parabola(count: int, height: float) -> np.ndarray:
    """The coefficients of height (N - count)^2."""
    return height * np.array([count**2, -2 * count, 1.0])


class ByDeterminants(AtomicHamiltonian):
    """For the total energy of one level, which single determinants reach much sooner.

    A configuration with an f shell is too large to join for the few of its determinants that count.
    """

    def by_configurations(self, states: BlockStates, workers: Workers) -> bool:
        return False


def _carried_over(
    hamiltonian: CIHamiltonian, states: BlockStates, settings: Settings, job: Job
) -> BlockStates:
    """Roots from another penalty, solved again: the selection judges by their energies."""
    cycles, tolerance = settings.convergence.max_cycle, thresholds.SURVEY_CMIN
    return diagonalize(hamiltonian, states, states.space, tolerance, cycles, job)


def lowest_level(
    hamiltonian: AtomicHamiltonian,
    settings: Settings,
    job: Job,
    among: int = 1,
    start: Progress | None = None,
) -> tuple[float, Progress]:
    """Its energy, ``among`` so many that are solved; and a ``start`` for a similar Hamiltonian."""
    request = hamiltonian.full.lowest_levels(among)
    if start:
        with job.workers.working():
            start = warm_start(
                [_carried_over(hamiltonian, s, settings, job) for s in start.working]
            )
    found = solve_ladder(hamiltonian, [request], settings, job, start).finished
    energy = hamiltonian.integrals.e_core + energies(found, request)[0]
    return float(energy), warm_start(drop_losers(found, [request]))


def _span(blocks: Sequence[BlockStates], requests: Sequence[Request]) -> float:
    """From the lowest root to the last one asked for."""
    lowest = min((root.e_tot for states in blocks for root in states.roots), default=0.0)
    return max(cutoff(blocks, request).energy for request in requests) - lowest


def searched_apart(
    hamiltonian: CIHamiltonian,
    parts: Iterable[tuple[float, Callable[[], CIHamiltonian]]],
    requests: Sequence[Request],
    settings: Settings,
    job: Job,
) -> Progress:
    """All roots of the searches in the ``parts`` of a Hamiltonian; a rough PT2 cannot rank them.

    The parts come in the order of the excitations of their lowest levels, which stand beside them.
    """
    cmin, convergence = thresholds.SURVEY_CMIN, settings.convergence
    found, blocks = dict[Block, list[BlockStates]](), []
    with job.workers.working():
        for excitation, part in parts:
            # The roots of a part beyond the last level would have the others' states as intruders.
            if excitation > _span([states for own in found.values() for states in own], requests):
                break
            for states in search.survey(part(), requests, cmin, convergence, job)[0]:
                found.setdefault(states.block, []).append(states)
        for _, own in sorted(found.items()):
            states = _carried_over(hamiltonian, starts.joined(job.team, own), settings, job)
            states = replace(states, cmin=cmin, settled=False)
            states = select(hamiltonian, states, cmin, convergence, job, rough=True)
            blocks.append(hamiltonian.full.resolve_j(states, job)[0])
    return warm_start(blocks)


def lowest_of_configuration(field: Field, shells: Shells, configuration: Configuration) -> float:
    """By CI within one configuration of these ``shells``, which ``field`` does not hold yet."""
    opened = {shell: count for shell, count in configuration.items() if count < shell.size}
    closed = {name: own for name, own in shells.items() if subshell_of(name) not in opened}
    atom, core = field.atom, field.with_electrons(closed, dict.fromkeys(closed, 1.0))
    if not opened:
        return core.energy
    names, orbitals = gathered(atom, {name: shells[name] for name in shells.keys() - closed.keys()})
    operator = ValenceOperator(
        core.energy, orbitals.matrix(core.operator), antisymmetrised(atom, *[orbitals] * 4)
    )
    for shell, count in opened.items():
        members = np.array([subshell_of(name) == shell for name in names])
        operator = operator.plus(
            count_polynomial(orbitals.axis, members, parabola(count, _BARRIER))
        )
    own = Uncoupled(atom, orbitals, np.arange(len(names)))
    job = Job(Workers(alone=True), logger.Logger(verbose=0))
    columns, labels = own.over_aos(), tuple(names[k].name for k in own.subshell)
    spinors = Spinors(
        columns[:, :0], columns, own.labels, 'SO3', np.zeros(3), np.eye(3), labels, own.shells
    )
    integrals = Hamiltonian(
        operator.constant,
        own.spherical(operator.one),
        own.packed(operator.two, job.workers.max_memory),
    )
    full = AtomicSpace(spinors, sum(opened.values()), True)
    return lowest_level(AtomicHamiltonian(full, integrals, job.team), _WHOLE, job)[0]
