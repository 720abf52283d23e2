"""Reads an FCIDUMP file over real orbitals or over spinors into a packed Hamiltonian."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np

from pyscf import lib

from ... import _fcidump
from ..given.checks import MISMATCH, NOISE, differ
from ..given.detect import pack_operator
from ..given.sparse import SparseOperator, SpinorBasis
from ..given.spinfree import conserves, spin_free_hamiltonian
from ..hamiltonian import Hamiltonian
from . import completion
from .text import Entries, Header, Listing, read_listing

KINDS = ('orbitals', 'spinors')
_BATCH = 1 << 20  # lines per vectorised step


@dataclass(frozen=True, eq=False)
class Fcidump:
    """The problem that a file states."""

    hamiltonian: Hamiltonian
    nelec: int
    spin_free: bool  # if so, the labels are those of ``spin_free_hamiltonian``
    ms2: int | None  # as in the header
    isym: int | None  # as in the header; PySCF writes 1 whatever the state
    basis: SpinorBasis  # the Hamiltonian's spinors over the file's


def read_fcidump(
    path: str | os.PathLike[str], kind: str | None = None, max_memory: float = np.inf
) -> Fcidump:
    """Read (ij|kl) in chemists' order, all of them or the unique ones.

    ``kind`` says whether the indices count 'orbitals' or 'spinors'. It is needed only where the
    file leaves that open.
    """
    if kind is not None and kind not in KINDS:
        raise ValueError(f"kind must be 'orbitals', 'spinors' or None, not {kind!r}")
    path = os.fspath(path)
    try:
        return _read(path, kind, max_memory)
    except ValueError as error:
        raise ValueError(f'{path}: {error}') from None


def _read(path: str, kind: str | None, max_memory: float) -> Fcidump:
    listing = read_listing(path, max_memory)
    header, nelec = listing.header, listing.nelec
    ms2, isym = header.integer('MS2'), header.integer('ISYM')
    e_core = _core_energy(listing)
    says_spinors = listing.written_complex or header.flag('TREL') or _from_dirac(header)
    if kind == 'orbitals' or (kind is None and not says_spinors):
        hamiltonian = _over_orbitals(listing, e_core, kind is not None, max_memory)
        basis = SpinorBasis.identity(hamiltonian.nspinor)
        return Fcidump(hamiltonian, nelec, True, ms2, isym, basis)

    operator, kramers_unique = _over_spinors(listing)
    del listing
    max_memory -= (operator.keys.nbytes + operator.values.nbytes) / 1e6
    hamiltonian, basis = pack_operator(operator, e_core, max_memory)
    if kramers_unique and not hamiltonian.labels.time_reversal:
        raise ValueError(
            'half of the spinors have no integrals among themselves, and time reversal cannot '
            'supply them; export all integrals (in DIRAC: generate_full_list)'
        )
    return Fcidump(hamiltonian, nelec, False, ms2, isym, basis)


def _from_dirac(header: Header) -> bool:
    return header.flag('IUHF') and 'MS2' not in header


def _core_energy(listing: Listing) -> float:
    core = listing.core
    if len(core.values) > 1 and listing.header.flag('IUHF'):
        raise ValueError(
            f'{core.describe(0)} ends a block of unrestricted integrals (IUHF=1), which are not '
            'read; export restricted orbitals, or one list over spin orbitals'
        )
    e_core = core.values[0].real
    wrong = np.flatnonzero(differ(core.values, e_core))
    if len(wrong):
        raise ValueError(
            f'{core.describe(wrong[0])}: there must be one core energy, and a real one'
        )
    return float(e_core)


def _not_hermitian(entries: Entries, first: int, second: int, remedy: str = '') -> ValueError:
    fault = 'must be real' if first == second else f'contradicts {entries.describe(first)}'
    return ValueError(
        f'{entries.describe(second)} {fault}: the Hamiltonian is not Hermitian, or not symmetric '
        f'in the electrons{remedy}'
    )


def _one_electron(entries: Entries, norb: int) -> np.ndarray:
    p, q = entries.indices.T.astype(int)
    places = np.zeros((norb, norb), int)
    places[np.maximum(p, q), np.minimum(p, q)] = np.arange(len(p))
    other = places[np.maximum(p, q), np.minimum(p, q)]
    values = np.where(p < q, entries.values.conj(), entries.values)
    for place in map(int, np.flatnonzero((p == q) & differ(values, values.conj()))):
        raise _not_hermitian(entries, place, place)
    for place in map(int, np.flatnonzero(differ(values, values[other]))):
        raise _not_hermitian(entries, place, other[place])
    h1e = np.zeros((norb, norb), complex)
    h1e[np.maximum(p, q), np.minimum(p, q)] = values
    return np.tril(h1e, -1) + np.tril(h1e, -1).conj().T + np.diag(h1e.diagonal().real)


def _over_spinors(listing: Listing) -> tuple[SparseOperator, bool]:
    """The elements, and whether some were taken from their Kramers images."""
    n, entries = listing.norb, listing.two_electron
    if listing.nelec > n:
        raise ValueError(
            f'header: NELEC={listing.nelec} electrons do not fit into NORB={n} spinors; '
            "if the file is over orbitals, give kind='orbitals'"
        )
    if _from_dirac(listing.header):
        entries = completion.with_conjugated_kramers_copies(entries, n)
    whole = completion.with_barred_integrals(entries, n)
    kramers_unique = whole is not entries
    entries = completion.with_real_orbital_images(whole, n)
    keys, values, conflict = _fcidump.antisymmetrise(n, entries.indices, entries.values, MISMATCH)
    if conflict:
        raise _not_hermitian(entries, *conflict)
    return SparseOperator(_one_electron(listing.one_electron, n), keys, values), kramers_unique


def _over_orbitals(
    listing: Listing, e_core: float, certain: bool, max_memory: float
) -> Hamiltonian:
    header, norb, nelec = listing.header, listing.norb, listing.nelec
    _require_real_orbitals(listing)
    npair = norb * (norb + 1) // 2
    megabytes = 4 * npair * (npair + 1) / 1e6
    if megabytes > max_memory:
        raise MemoryError(
            f'the integrals of {norb} orbitals need {megabytes:.0f} MB, but max_memory leaves '
            f'{max_memory:.0f} MB; raise max_memory'
        )
    h1e = _one_electron(listing.one_electron, norb).real
    unique = _eightfold(listing.two_electron, norb)
    doubt = None if certain or nelec > norb else _sign_of_spinors(listing, unique)
    if doubt:
        raise ValueError(
            f'its real numbers could be over orbitals or over spinors, as {doubt}; '
            "say which with kind='orbitals' or kind='spinors'"
        )
    ms2 = header.integer('MS2')
    if ms2 is not None and ((nelec + ms2) % 2 or abs(ms2) > min(nelec, 2 * norb - nelec)):
        raise ValueError(
            f'header: MS2={ms2} is impossible for {nelec} electrons in {norb} orbitals'
        )
    irreps = _irreps(header, h1e, unique)
    return spin_free_hamiltonian(h1e, unique, e_core, irreps, max_memory - megabytes)


def _require_real_orbitals(listing: Listing) -> None:
    for name in ['SYMLZ', 'KSYM', 'ORBSYM']:
        labels = listing.header.integers(name)
        if labels is not None and np.any(labels < 0 if name == 'ORBSYM' else labels != 0):
            raise ValueError(
                f'header: {name} marks complex orbitals, which are not read; export real ones, '
                "or give kind='spinors' if the file is over spinors"
            )
    for entries in listing.one_electron, listing.two_electron:
        for place in map(int, np.flatnonzero(abs(entries.values.imag) > NOISE)):
            raise ValueError(
                f"{entries.describe(place)} is complex, but kind='orbitals' needs real integrals"
            )


def _triangular(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    high = np.maximum(first, second).astype(np.int64)
    return high * (high + 1) // 2 + np.minimum(first, second)


def _eightfold(entries: Entries, norb: int) -> np.ndarray:
    """The unique (ij|kl) of real orbitals, in the order of ``ao2mo.restore(8, ...)``."""

    def addresses(batch: slice) -> np.ndarray:
        i, j, k, l = entries.indices[batch].T
        return _triangular(_triangular(i, j), _triangular(k, l))

    npair = norb * (norb + 1) // 2
    unique = np.zeros(npair * (npair + 1) // 2)
    values = entries.values.real
    batches = [slice(start, start + _BATCH) for start in range(0, len(values), _BATCH)]
    for batch in batches:
        unique[addresses(batch)] = values[batch]
    for batch in batches:
        for place in batch.start + np.flatnonzero(differ(values[batch], unique[addresses(batch)])):
            every = addresses(slice(None))
            other = np.flatnonzero((every == every[place]) & differ(values[place], values))[-1]
            remedy = ", if it is over real orbitals; if it is over spinors, give kind='spinors'"
            raise _not_hermitian(entries, min(place, other), max(place, other), remedy)
    return unique


def _sign_of_spinors(listing: Listing, unique: np.ndarray) -> str | None:
    """What speaks against orbitals in a file of real numbers."""
    header = listing.header
    ms2 = header.integer('MS2')
    if ms2 is None or (listing.nelec + ms2) % 2:
        return 'the header has no MS2 that fits NELEC'
    if header.flag('UHF') or header.flag('IUHF'):
        return 'the header marks them as unrestricted'
    # Overlapping orbitals have an exchange integral; Kramers partners and opposite spins do not.
    pair = lib.square_mat_in_trilu_indices(listing.norb)
    coulomb = unique[_triangular(pair.diagonal()[:, None], pair.diagonal())]
    exchange = unique[_triangular(pair, pair)]
    overlapping = coulomb**2 > 0.25 * abs(np.outer(coulomb.diagonal(), coulomb.diagonal()))
    for p, q in np.argwhere(overlapping & (abs(exchange) < NOISE)) + 1:
        return f'({p} {p}|{q} {q}) is large and yet ({p} {q}|{q} {p}) is zero'
    return None


def _irreps(header: Header, h1e: np.ndarray, unique: np.ndarray) -> np.ndarray | None:
    """ORBSYM as labels that combine by XOR: Molpro's numbers less one, or PySCF's own ids."""
    orbsym = header.integers('ORBSYM')
    if orbsym is None or len(orbsym) != len(h1e):
        return None
    readings = [orbsym - 1] if orbsym.min() >= 1 and orbsym.max() <= 8 else []
    return next((ids for ids in [*readings, orbsym % 10] if conserves(h1e, unique, ids)), None)
