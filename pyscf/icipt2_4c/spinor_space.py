"""From a mean field and the user's counts to an active space, and what the log says of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pyscf.lib import logger

from .ci.active_space import ActiveSpace, SpinorActiveSpace, difference
from .ci.spaces.full import check_counts
from .integrals.repulsion import make_repulsion
from .lib.job import Job
from .lib.mean_field import MeanField
from .outer.correction import OuterProblem
from .outer.natural import with_natural_virtuals
from .outer.spinors import frozen_count
from .scf.active_labels import characters
from .symmetry.adapt import adapt_spinors
from .symmetry.spin_closure import cut_warnings, whole_shells_among

# The symmetries of the natural spinors that were chosen, which a scanner keeps between geometries.
NaturalSymmetries = dict[tuple, list]


@dataclass(frozen=True)
class SpaceSettings:
    ncore: int
    ncas: int
    nelec: int
    natural: int  # natural spinors of the other virtuals that join the active ones
    symmetry: bool | str
    with_mmf: bool
    threshold: float


def _with_natural(
    problem: OuterProblem, wanted: SpaceSettings, job: Job, known: NaturalSymmetries
) -> tuple[MeanField, int]:
    """The mean field with the natural spinors first among its virtuals, and their number."""
    spinors, mean_field = problem.spinors, problem.mean_field
    key = wanted.natural, spinors.groupname, problem.first_virtual, len(mean_field.energies)

    def rotated() -> tuple[MeanField, list]:
        system, free = mean_field.system, job.workers.free_megabytes()
        repulsion = make_repulsion(system, spinors.spherical, free, wanted.threshold, job.log)
        return with_natural_virtuals(problem, repulsion, wanted.natural, known.get(key, ()), job)

    found, known[key] = job.workers.from_first(rotated)
    return found, len(known[key])


def spinor_active_space(
    mean_field: MeanField, wanted: SpaceSettings, job: Job, known: NaturalSymmetries | None
) -> SpinorActiveSpace:
    ncore, ncas, nelec, workers = wanted.ncore, wanted.ncas, wanted.nelec, job.workers
    spinors, natural = adapt_spinors(mean_field, ncore, ncas, wanted.symmetry, job.log), 0
    if wanted.natural:
        check_counts(nelec, ncas)
        problem = OuterProblem(mean_field, spinors, nelec, frozen_count(mean_field, ncore, None))
        mean_field, natural = _with_natural(problem, wanted, job, {} if known is None else known)
        check_counts(nelec, ncas + natural)
        spinors = adapt_spinors(mean_field, ncore, ncas + natural, wanted.symmetry, job.log)
    own = SpinorActiveSpace(
        mean_field, spinors, nelec, wanted.with_mmf, wanted.threshold, natural=natural
    )
    if workers.ranks == 1:
        return own
    # Degenerate spinors mix by rounding, so all ranks go on in those of the first.
    fingerprint, spinors = workers.from_first(lambda: (own.fingerprint(), own.spinors))
    workers.require_same(difference(own, fingerprint, spinors))
    return replace(own, spinors=spinors)


def warn_of_cuts(space: ActiveSpace, excited: bool, labelled: bool, log: logger.Logger) -> None:
    """Warn if the active space parts spinors that differ only by spin-orbit coupling.

    That spoils fine structure, so a lone ground state of an even number of electrons needs no
    warning.
    """
    if log.verbose < logger.WARN or not isinstance(space, SpinorActiveSpace):
        return
    if space.nelec % 2 or excited:
        counts = space.spinors.core.shape[1], len(space.labels) - space.natural, space.natural
        for line in cut_warnings(space.mean_field, *counts, space.nelec, labelled):
            log.warn('%s', line)
        if space.frozen and not whole_shells_among(space.mean_field, counts[0], [space.frozen]):
            log.warn(
                'frozen=%d parts the two j of a core shell, whose correlation then acts as a false '
                'spin-orbit coupling; freeze both or neither',
                space.frozen,
            )


def report_characters(space: ActiveSpace, labelled: bool, log: logger.Logger) -> None:
    """What each active Kramers pair is. An atom's spinors tell that by their names."""
    if not isinstance(space, SpinorActiveSpace) or space.spinors.spherical:
        return
    if labelled or log.verbose >= logger.INFO:
        shares = characters(space.mean_field.system, space.spinors.active[:, ::2])
        rows = zip(space.spinors.names[::2], shares, strict=True)
        lines = '\n'.join(f'{name:>12}  {share}' for name, share in rows)
        log.note('Active Kramers pairs, with their Mulliken shares:\n%s', lines)
