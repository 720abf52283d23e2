"""Files over spatial orbitals: real, complex or unrestricted. Spinor 2p is p alpha, 2p+1 p beta."""

from __future__ import annotations

import itertools

import numpy as np

from ...symmetry.blocks import SpinorLabels
from ..given.checks import NOISE
from ..given.sparse import SpinorBasis
from ..given.spinfree import spin_free_hamiltonian
from ..hamiltonian import Hamiltonian
from ..packed import PackedIntegrals
from ..rotation import symmetric_part
from .elements import eightfold, one_electron, spinor_operator
from .evidence import Evidence, ambiguous, conserved
from .text import Entries, Listing

# In Molpro's order, the spins of the two electrons, then of the one.
_BLOCKS = ((0, 0), (1, 1), (0, 1), (0,), (1,))


def irreps(listing: Listing, warnings: list[str]) -> np.ndarray:
    """ORBSYM as labels that combine by XOR: Molpro's numbers less one, or PySCF's own ids."""
    orbsym, none = listing.header.integers('ORBSYM'), np.zeros(listing.norb, int)
    if 'ORBSYM' not in listing.header:
        return none
    if orbsym is not None and len(orbsym) == listing.norb and orbsym.min() >= 0:
        readings = [orbsym - 1] if orbsym.min() >= 1 and orbsym.max() <= 8 else []
        for ids in [*readings, orbsym % 10]:
            if conserved(listing, np.tile(ids, 2), by_xor=True):
                return ids
    warnings.append('ORBSYM does not fit the integrals, and is ignored')
    return none


def _with_spins(entries: Entries, spins: tuple[int, ...]) -> Entries:
    shift = np.repeat(spins, 2).astype(entries.indices.dtype)
    return entries._replace(indices=2 * entries.indices + shift)


def _over_spin_orbitals(
    listing: Listing,
    one: Entries,
    two: Entries,
    labels: SpinorLabels,
    e_core: float,
    max_memory: float,
) -> Hamiltonian:
    operator = spinor_operator(one, two, len(labels), listing.mismatch)
    basis = SpinorBasis.identity(len(labels))
    max_memory -= (operator.keys.nbytes + operator.values.nbytes) / 1e6
    eri = PackedIntegrals.from_function(
        labels, lambda *pqrs: operator.elements(basis, *pqrs), max_memory
    )
    return Hamiltonian(e_core, symmetric_part(operator.h1e, labels), eri)


def _labels(ids: np.ndarray, spins_alike: bool, real: bool) -> SpinorLabels:
    """With real integrals that are alike for both spins, flipping the spins acts as K does."""
    return SpinorLabels(
        np.tile([1, -1], len(ids)), 0, np.repeat(ids, 2), spins_alike and real, real
    )


def restricted(
    evidence: Evidence, kind: str | None, e_core: float, max_memory: float, warnings: list[str]
) -> tuple[Hamiltonian, str]:
    """The Hamiltonian of one set of orbitals for both spins, and what they were taken to be."""
    listing, norb = evidence.listing, evidence.listing.norb
    ids, momenta = irreps(listing, warnings), evidence.momenta()
    if momenta is None and any(text != '0' for text in listing.header.get('SYMLZ', [])):
        stated = listing.header.integers('SYMLZ')
        if stated is None or stated.any():
            warnings.append('SYMLZ does not fit the integrals, and is ignored')
    syml = listing.header.integers('SYML')
    if 'SYML' in listing.header and (syml is None or len(syml) != norb or syml.min() < 0):
        warnings.append('SYML does not fit the orbitals, and is ignored')
    is_complex = kind == 'complex-orbitals' or not evidence.is_real or momenta is not None
    if not is_complex and evidence.lacks_real_images():
        is_complex = True
    if not is_complex and len(evidence.conjugate_pairs()):
        if norb == 2 and kind is None:  # as the two real orbitals of a Hubbard dimer can be listed
            raise ValueError(
                'its two orbitals could be real or complex conjugates, as (1 2|2 1) is listed and '
                "(1 2|1 2) is not; say which with kind='orbitals' or kind='complex-orbitals'"
            )
        is_complex = norb > 2
    if not is_complex:
        npair = norb * (norb + 1) // 2
        megabytes = 4 * npair * (npair + 1) / 1e6
        if megabytes > max_memory:
            raise MemoryError(
                f'the integrals of {norb} orbitals need {megabytes:.0f} MB, but max_memory leaves '
                f'{max_memory:.0f} MB; raise max_memory'
            )
        h1e = one_electron(listing.one_electron, norb, listing.mismatch).real
        unique = eightfold(listing.two_electron, norb, listing.mismatch)
        if unique is not None:
            hamiltonian = spin_free_hamiltonian(h1e, unique, e_core, ids, max_memory - megabytes)
            return hamiltonian, 'real orbitals'
    # Over the file's own indices first, so that an error quotes its lines as they stand.
    spinor_operator(listing.one_electron, listing.two_electron, norb, listing.mismatch)
    plain = kind or listing.nelec > norb or evidence.says_restricted()
    if not plain and evidence.has_kramers_degeneracy() and not len(evidence.conjugate_pairs()):
        raise ambiguous('(ij|kl) and (ji|kl) differ and every one-electron level is double')
    one = Entries.join(*(_with_spins(listing.one_electron, (spin,)) for spin in (0, 1)))
    pairs = itertools.product((0, 1), repeat=2)
    two = Entries.join(*(_with_spins(listing.two_electron, spins) for spins in pairs))
    labels = _labels(ids, True, evidence.is_real)
    return _over_spin_orbitals(listing, one, two, labels, e_core, max_memory), 'complex orbitals'


def is_in_blocks(listing: Listing) -> bool:
    """Whether lines of zeros part the file into the blocks of Molpro's unrestricted dialect."""
    lines = np.concatenate([listing.one_electron.lines, listing.two_electron.lines])
    inner = int(np.sum(listing.core.lines < lines.max(initial=0)))
    return inner > 1 or (len(listing.core.lines) > 1 and listing.header.flag('IUHF'))


def _by_blocks(listing: Listing) -> tuple[Entries, Entries]:
    ends, parts = listing.core.lines, []
    if (
        len(ends) not in (len(_BLOCKS), len(_BLOCKS) + 1)
        or listing.core.values[: len(_BLOCKS)].any()
    ):
        raise ValueError(
            f'{listing.core.describe(0)} ends a block of unrestricted integrals, but the file has '
            f'{len(ends)} such lines; it needs five lines of zeros and the core energy'
        )
    for rank, entries in ((1, listing.one_electron), (2, listing.two_electron)):
        block = np.searchsorted(ends, entries.lines)
        own = [number for number, spins in enumerate(_BLOCKS) if len(spins) == rank]
        for place in np.flatnonzero(~np.isin(block, own)):
            raise ValueError(
                f'{entries.describe(int(place))} is in the wrong block of an unrestricted file; '
                'the order is aa, bb, ab for two electrons, then a, b for one'
            )
        parts.append(
            Entries.join(*(_with_spins(entries.take(block == k), _BLOCKS[k]) for k in own))
        )
    return parts[0], parts[1]


def _by_offset(listing: Listing) -> tuple[Entries, Entries]:
    parts = []
    for entries in listing.one_electron, listing.two_electron:
        spins, orbitals = np.divmod(entries.indices, listing.norb)
        if np.any(spins[:, 0::2] != spins[:, 1::2]) or not spins.all(axis=1).any():
            raise ValueError(listing.beyond_norb)
        parts.append(entries._replace(indices=2 * orbitals + spins))
    return parts[0], parts[1]


def unrestricted(
    listing: Listing, e_core: float, max_memory: float, warnings: list[str]
) -> Hamiltonian:
    """Real orbitals that differ by spin: in blocks, or with the beta ones numbered past NORB."""
    one, two = _by_offset(listing) if listing.beyond_norb else _by_blocks(listing)
    for entries in one, two:
        for place in np.flatnonzero(abs(entries.values.imag) > NOISE):
            raise ValueError(
                f'line {entries.lines[place]} is complex, but unrestricted orbitals must be real; '
                'export one list over spin orbitals'
            )
    two = Entries.join(two, two._replace(indices=two.indices[:, [0, 1, 3, 2]]))
    labels = _labels(irreps(listing, warnings), False, True)
    return _over_spin_orbitals(listing, one, two, labels, e_core, max_memory)
