"""The outer correction as a Hamiltonian to add to that of the active spinors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyscf.lib import logger

from ..integrals.active import active_occupations, mean_field_of
from ..integrals.atomic.repulsion import AtomicRepulsion
from ..integrals.hamiltonian import Hamiltonian
from ..integrals.molecular.repulsion import MolecularRepulsion
from ..integrals.packed import PackedIntegrals
from ..integrals.repulsion import Repulsion
from ..integrals.rotation import symmetric_part
from ..lib.mean_field import MeanField
from ..lib.progress import Progress
from ..symmetry.spinors import Spinors
from .atomic import AtomicBlocks
from .blocks import BlockIntegrals
from .molecular import MolecularBlocks
from .reference import Reference, make_reference
from .second_order import SecondOrder
from .spinors import outer_spinors

# The share of an electron that the first order may move out of a spinor. Closed shells at their
# bond length lose under 0.03 and an f shell 0.06; a missing partner, as 4p beside 4s, takes 0.2.
_TRUSTED_DEPLETION = 0.1
_WORK_COPIES = 25  # of the packed integrals that the sums take before permutations make them equal


@dataclass(frozen=True, eq=False)
class OuterProblem:
    """``nelec`` electrons in the active ``spinors``, over a core whose deepest are ``frozen``."""

    mean_field: MeanField
    spinors: Spinors
    nelec: int
    frozen: int

    def fingerprint(self) -> np.ndarray:
        """What fixes the correction beside the active spinors, free of the mean field's noise."""
        first = self.spinors.core.shape[1] + len(self.spinors.labels)
        virtuals, occupations = self.mean_field.energies[first:], self.mean_field.occupations
        sums = np.sum(1 / (1 + virtuals**2)), occupations @ occupations
        return np.array([self.frozen, len(virtuals), *np.round(sums, 1)])


def zeroth_order(
    problem: OuterProblem, repulsion: Repulsion, core_fock: np.ndarray | None, megabytes: float
) -> tuple[BlockIntegrals, Reference]:
    """``core_fock`` is the Fock matrix of the whole core over the AOs, if that is known."""
    mean_field, spinors = problem.mean_field, problem.spinors
    if core_fock is None:
        density = spinors.core @ spinors.core.conj().T
        core_fock = mean_field_of(mean_field.system, repulsion, density)[1]
    given = np.clip(active_occupations(mean_field, spinors)[1].diagonal().real, 0, 1)
    given = np.where(np.abs(given - given.round()) < 1e-7, given.round(), given)
    if spinors.shells is not None:
        shell = spinors.shells.shell
        given = (np.bincount(shell, given) / np.bincount(shell))[shell]

    def fields(occupations: list[np.ndarray]) -> list[np.ndarray | None]:
        """J - K over the AOs for each of some occupations of the active spinors; None for zero."""
        columns = [(spinors.active[:, n != 0], n[n != 0]) for n in occupations]
        densities = [(own * n) @ own.conj().T for own, n in columns if len(n)]
        found = iter(repulsion.mean_field(np.array(densities)) if densities else ())
        return [next(found) if len(n) else None for _, n in columns]

    (field,) = fields([given])
    fock = core_fock if field is None else core_fock + field
    outer, plain = (
        outer_spinors(mean_field, spinors, problem.frozen),
        getattr(repulsion, 'plain', repulsion),
    )
    integrals: BlockIntegrals
    if isinstance(plain, AtomicRepulsion):
        integrals = AtomicBlocks(plain, spinors, outer, fock)
    else:
        assert isinstance(plain, MolecularRepulsion)
        integrals = MolecularBlocks(plain, spinors, outer, fock, megabytes)
    over_orbitals = integrals.over_orbitals(fock)

    def orbital_fields(occupations: list[np.ndarray]) -> list[np.ndarray]:
        found = fields([n[integrals.orbital_of] for n in occupations])
        return [0 * over_orbitals if f is None else integrals.over_orbitals(f) for f in found]

    by_orbital = given[np.unique(integrals.orbital_of, return_index=True)[1]]
    return integrals, make_reference(
        integrals, by_orbital, problem.nelec, over_orbitals, orbital_fields
    )


def outer_correction(
    problem: OuterProblem,
    repulsion: Repulsion,
    core_fock: np.ndarray | None,
    megabytes: float,
    log: logger.Logger | None,
) -> Hamiltonian:
    labels = problem.spinors.labels
    eri = PackedIntegrals.zeros(labels, megabytes)
    if (
        problem.spinors.shells is None
        and (needed := _WORK_COPIES * eri.layout.megabytes) > megabytes
    ):
        raise MemoryError(
            f'the outer correction of {len(labels)} active spinors needs {needed:.0f} MB, but '
            f'max_memory leaves {megabytes:.0f} MB; raise max_memory or lower ncas'
        )
    megabytes -= eri.layout.megabytes * (_WORK_COPIES if problem.spinors.shells is None else 1)
    integrals, reference = zeroth_order(problem, repulsion, core_fock, megabytes)
    terms = SecondOrder(integrals, reference).run(
        Progress(log, 'Outer PT2'), min(megabytes / 8, 200)
    )
    integrals.pack(eri, terms.two_body)

    # From the reference's normal order back to that of the bare core.
    orbital, p = integrals.orbital_of, np.arange(len(labels))
    one_body = terms.one_body[np.ix_(orbital, orbital)]
    if problem.spinors.shells is not None:
        phase = problem.spinors.shells.phase
        one_body = one_body * np.outer(phase, phase) * (labels.additive[:, None] == labels.additive)
    one_body = symmetric_part((one_body + one_body.conj().T) / 2, labels)
    occupations, field = reference.normal_order[orbital], np.zeros_like(one_body)
    for r in np.flatnonzero(occupations):
        field += occupations[r] * eri(p[:, None], r, p, r)
    constant = terms.energy - occupations @ (one_body - field / 2).diagonal().real
    depletion = terms.depletion
    if problem.spinors.shells is None:  # one of each pair of time-reversed tasks has stood for both
        depletion = depletion.reshape(-1, 2).mean(axis=1)
    if log and depletion.max(initial=0) > _TRUSTED_DEPLETION:
        log.warn(
            'The outer correction is too large to trust: it moves %.0f%% of an electron out of one '
            'spinor. Make more spinors active, as with ncas_natural', 100 * depletion.max(),
        )  # fmt: skip
    return Hamiltonian(float(constant), one_body - field, eri)
