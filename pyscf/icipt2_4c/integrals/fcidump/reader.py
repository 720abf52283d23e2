"""Reads an FCIDUMP file over orbitals or over spinors into a packed Hamiltonian."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np

from ..given.checks import differ
from ..given.detect import pack_operator
from ..given.sparse import SpinorBasis
from ..hamiltonian import Hamiltonian
from . import completion, orbitals
from .elements import spinor_operator
from .evidence import Evidence, from_dirac, orbitals_or_spinors
from .text import Entries, Listing, read_listing

KINDS = ('orbitals', 'complex-orbitals', 'spinors')


@dataclass(frozen=True, eq=False)
class Fcidump:
    """The problem that a file states."""

    hamiltonian: Hamiltonian
    nelec: int
    over_orbitals: bool  # if so, spinors 2p and 2p+1 are orbital p with either spin, and MS2 holds
    ms2: int | None  # as in the header
    isym: int | None  # as in the header; PySCF writes 1 whatever the state
    basis: SpinorBasis  # the Hamiltonian's spinors over the file's
    reading: str  # how the file was understood
    warnings: tuple[str, ...]

    @property
    def spin_free(self) -> bool:
        """Whether the states are found as eigenfunctions of the spin."""
        return self.over_orbitals and self.hamiltonian.labels.time_reversal


def read_fcidump(
    path: str | os.PathLike[str], kind: str | None = None, max_memory: float = np.inf
) -> Fcidump:
    """Read (ij|kl) in chemists' order, all of them or the unique ones.

    ``kind`` says what the indices count. It is needed only where the file leaves that open.
    """
    if kind is not None and kind not in KINDS:
        raise ValueError(f'kind must be {", ".join(map(repr, KINDS))} or None, not {kind!r}')
    path = os.fspath(path)
    try:
        return _read(path, kind, max_memory)
    except ValueError as error:
        raise ValueError(f'{path}: {error}') from None


def _read(path: str, kind: str | None, max_memory: float) -> Fcidump:
    listing, warnings = read_listing(path, max_memory), list[str]()
    nelec, ms2, isym = listing.nelec, listing.header.integer('MS2'), listing.header.integer('ISYM')
    in_blocks = orbitals.is_in_blocks(listing)
    if in_blocks or listing.beyond_norb:
        # The first five lines without an index end the blocks.
        e_core = _core_energy(
            listing.core.take(np.arange(len(listing.core.lines)) >= 5 * in_blocks), warnings
        )
        hamiltonian = orbitals.unrestricted(listing, e_core, max_memory, warnings)
        reading = 'unrestricted orbitals'
        if kind == 'spinors':
            raise ValueError(f'it lists {reading}, spin by spin, and no spinors; leave kind out')
    else:
        e_core, evidence = _core_energy(listing.core, warnings), Evidence(listing)
        if (kind or orbitals_or_spinors(evidence)) == 'spinors':
            if evidence.says_restricted() and not evidence.missing_exchange():
                warnings.append('its header and its integrals are those of orbitals, not spinors')
            hamiltonian, basis, reading = _over_spinors(listing, e_core, max_memory)
            return Fcidump(hamiltonian, nelec, False, ms2, isym, basis, reading, tuple(warnings))
        hamiltonian, reading = orbitals.restricted(evidence, kind, e_core, max_memory, warnings)
    if ms2 is not None and ((nelec + ms2) % 2 or abs(ms2) > min(nelec, 2 * listing.norb - nelec)):
        raise ValueError(
            f'header: MS2={ms2} is impossible for {nelec} electrons in {listing.norb} orbitals'
        )
    basis, reading = SpinorBasis.identity(hamiltonian.nspinor), f'{listing.norb} {reading}'
    return Fcidump(hamiltonian, nelec, True, ms2, isym, basis, reading, tuple(warnings))


def _core_energy(core: Entries, warnings: list[str]) -> float:
    if not len(core.values):
        warnings.append('it has no line for the core energy, which is taken as zero; is it whole?')
        return 0.0
    e_core = core.values[0].real
    for place in np.flatnonzero(differ(core.values, e_core)):
        raise ValueError(
            f'{core.describe(int(place))}: there must be one core energy, and a real one'
        )
    return float(e_core)


def _over_spinors(
    listing: Listing, e_core: float, max_memory: float
) -> tuple[Hamiltonian, SpinorBasis, str]:
    n, one, two, reading = listing.norb, listing.one_electron, listing.two_electron, ''
    if listing.nelec > n:
        raise ValueError(
            f'header: NELEC={listing.nelec} electrons do not fit into NORB={n} spinors'
        )
    dirac = from_dirac(listing.header)
    if dirac:
        two = completion.with_conjugated_kramers_copies(two, n)
    if dirac and (halves := completion.uncoupled_spins(two, n)):
        two = completion.with_real_orbital_images(two, n)
        two, completed = completion.with_opposite_spins(two, *halves, listing.mismatch), True
        reading = " from DIRAC without spin-orbit coupling; the two spins' repulsion is added"
    else:
        whole = completion.with_barred_integrals(two, n)
        two, completed = completion.with_real_orbital_images(whole, n), whole is not two
        reading = ', completed by time reversal' * completed
    operator = spinor_operator(one, two, n, listing.mismatch)
    del two
    max_memory -= (operator.keys.nbytes + operator.values.nbytes) / 1e6
    hamiltonian, basis = pack_operator(operator, e_core, max_memory)
    if completed and not hamiltonian.labels.time_reversal:
        raise ValueError(
            'half of the spinors have no integrals among themselves, or none with the others, and '
            'time reversal cannot supply them; export all integrals (in DIRAC: generate_full_list)'
        )
    return hamiltonian, basis, f'{n} spinors{reading}'
