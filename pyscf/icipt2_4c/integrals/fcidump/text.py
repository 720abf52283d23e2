"""The text of an FCIDUMP file, as a header and lists of numbers with their lines."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zlib
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np

from ... import _fcidump
from ..given.checks import MISMATCH

MAX_NORB = 2048
_CHUNK = 1 << 22  # characters parsed at a time
_MAX_TITLE = 100  # lines before the header
_BYTES_PER_LINE = 72  # at the peak: the list, twice while it is joined, and its sorted form
_FEWEST_DIGITS = 4  # numbers with fewer were typed by hand, and are exact as they stand
_INTEGRAL_LINE = re.compile(r'\s*\(?\s*[+-]?\d*\.\d.*?([\s,]+\d+){4}[\s,]*')


class Header(dict[str, list[str]]):
    """The namelist, in upper case: the values of each name."""

    def integer(self, name: str) -> int | None:
        if name not in self:
            return None
        values = self.integers(name)
        if values is None or len(values) != 1:
            raise ValueError(f'header: {name} must be one integer, not {",".join(self[name])!r}')
        return int(values[0])

    def integers(self, name: str) -> np.ndarray | None:
        """None unless ``name`` has a list of integers, in which 3*1 stands for 1,1,1."""
        values = []
        for field in self.get(name, []):
            match = re.fullmatch(r'(?:(\d{1,4})\*)?([+-]?\d{1,9})', field)
            if not match:
                return None
            values += [int(match[2])] * int(match[1] or 1)
        return np.array(values) if values else None

    def flag(self, name: str) -> bool:
        return any(field.lstrip('.').startswith(('T', '1')) for field in self.get(name, []))

    def count(self, name: str, limit: int) -> int:
        value = self.integer(name)
        if value is None:
            raise ValueError(f'header: {name} is missing')
        if not 0 <= value <= limit:
            raise ValueError(f'header: {name}={value} is out of the range 0 to {limit}')
        return value


class Entries(NamedTuple):
    """Lines of one kind."""

    indices: np.ndarray  # a row per line, counting from 0
    values: np.ndarray
    lines: np.ndarray

    def take(self, chosen: np.ndarray) -> Entries:
        return Entries(self.indices[chosen], self.values[chosen], self.lines[chosen])

    @staticmethod
    def join(*parts: Entries) -> Entries:
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))

    def describe(self, place: int) -> str:
        indices = [*(self.indices[place] + 1), 0, 0, 0, 0][:4]
        value = self.values[place]
        shown = f'{value if value.imag else value.real:.10g} {" ".join(map(str, indices))}'
        return f'line {self.lines[place]} ({shown})'


@dataclass(frozen=True, eq=False)
class Listing:
    """All that a file says, less its orbital energies."""

    header: Header
    norb: int
    nelec: int
    core: Entries
    one_electron: Entries
    two_electron: Entries
    written_complex: bool
    mismatch: float  # by which numbers that must be equal may differ, times their size if above 1
    beyond_norb: str | None  # the complaint about the first index from NORB + 1 to 2 NORB


def read_listing(path: str | os.PathLike[str], max_memory: float) -> Listing:
    """Read a file, compressed by gzip or not, in UTF-8 or in the encoding that it marks."""
    with open(path, 'rb') as raw:
        binary = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b'\x1f\x8b') else raw
        try:
            encoding = _encoding(binary.peek(4))
            with io.TextIOWrapper(binary, encoding, errors='replace') as text:
                return _read(text, max_memory)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f'the gzip data are truncated or damaged ({error})') from None


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return 'utf-32'
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return 'utf-16'
    return 'utf-8-sig'


def _read(text: IO[str], max_memory: float) -> Listing:
    header, last_line = _read_header(text)
    norb = header.count('NORB', MAX_NORB)
    nelec = header.count('NELEC', 2 * norb)
    chunks: dict[int, list[Entries]] = {0: [], 2: [], 4: []}  # by the number of indices
    written_complex, count, chunk = False, 0, '\n'
    beyond_norb = None
    while chunk:
        chunk = text.read(_CHUNK) + text.readline(_CHUNK)
        try:
            parsed = _fcidump.parse(chunk, last_line, norb * (2 if beyond_norb else 1))
        except ValueError as error:
            if beyond_norb or 'out of the range' not in str(error):
                raise
            beyond_norb = str(error)  # Qiskit numbers beta orbitals on from the alpha ones
            try:
                parsed = _fcidump.parse(chunk, last_line, 2 * norb)
            except ValueError:
                raise error from None
        indices, values, lines, has_complex, last_line = parsed
        written_complex |= has_complex
        count += len(lines)
        if count * _BYTES_PER_LINE > max_memory * 1e6:
            raise MemoryError(
                f'the integrals up to line {last_line} already need the {max_memory:.0f} MB '
                'that max_memory leaves; raise max_memory'
            )
        rank = sum(column >= 0 for column in indices.T)
        for wanted, parts in chunks.items():
            rows = np.flatnonzero(rank == wanted)
            parts.append(Entries(indices.take(rows, axis=0)[:, :wanted], values[rows], lines[rows]))
    core, one, two = (Entries.join(*parts) for parts in chunks.values())
    if not len(core.values) and not _ends_whole(one, two, norb):
        raise ValueError(
            f'line {last_line}: the file ends without the core energy, and before the integrals of '
            "its last orbital, so it is truncated; if it is whole, add the line '0.0 0 0 0 0'"
        )
    mismatch = _last_digit(
        np.concatenate([one.values, two.values[:: len(two.values) // 10**5 + 1]])
    )
    return Listing(header, norb, nelec, core, one, two, written_complex, mismatch, beyond_norb)


def _ends_whole(one: Entries, two: Entries, norb: int) -> bool:
    """Whether a list without a core energy stops where an ordered list of all integrals would."""
    if not (len(one.lines) and len(two.lines)):
        return False
    last = (one if one.lines[-1] > two.lines[-1] else two).indices[-1] % norb
    p, q = one.indices.T
    if one.lines[-1] < two.lines[-1] or np.any(p == q):
        return bool(np.all(last == norb - 1))
    return bool(last.max() == norb - 1 and last.min() >= norb - 2)  # a lattice has no diagonal


def _last_digit(values: np.ndarray) -> float:
    """The unit of the last digit printed, fixed or with an exponent; ``MISMATCH`` at least."""
    parts = np.abs(np.concatenate([values.real, values.imag]))
    parts = parts[parts > 1e-20]
    mantissas = parts / 10 ** np.floor(np.log10(parts))
    for digits in range(8):
        scaled = (numbers * 10**digits for numbers in (parts, mantissas))
        if any(np.allclose(numbers, numbers.round(), rtol=1e-13, atol=0) for numbers in scaled):
            return 1.01 * 10.0**-digits if digits >= _FEWEST_DIGITS else MISMATCH
    return MISMATCH


def _read_header(text: IO[str]) -> tuple[Header, int]:
    """The namelist and the number of its last line."""
    parts: list[str] = []
    number = 0
    while line := text.readline(_CHUNK):
        number += 1
        line = re.sub(r"""'[^']*'|"[^"]*"|[!#].*""", ' ', line).upper()
        if not parts:
            start = re.match(r'\s*[&$]\s*FCI', line)
            if not start and number < _MAX_TITLE:
                continue
            if not start:
                break
            line = line[start.end() :]
        elif _INTEGRAL_LINE.fullmatch(line):
            raise ValueError(
                f"line {number}: integrals begin, but no '&END' or '/' ends the header"
            )
        body, *rest = re.split('[&$/]', line, maxsplit=1)
        parts.append(body)
        if rest:
            if re.sub(r'^\s*END(FCI)?', '', rest[0]).strip(' \t\n,/'):
                raise ValueError(f'line {number}: text follows the end of the header')
            fields = re.split(r'\b([A-Z]\w*)\s*=', ' '.join(parts).replace(',', ' '))[1:]
            return Header(zip(fields[::2], map(str.split, fields[1::2]), strict=True)), number
    if parts:
        raise ValueError(f"line {number}: the file is truncated before the header's '&END' or '/'")
    raise ValueError("line 1: an FCIDUMP file begins with '&FCI NORB=..., NELEC=...'; none found")


def checksum(path: str | os.PathLike[str]) -> int | None:
    """The CRC of a file, or None if it cannot be read."""
    crc = 0
    try:
        with open(path, 'rb') as file:
            while block := file.read(1 << 24):
                crc = zlib.crc32(block, crc)
    except OSError:
        return None
    return crc
