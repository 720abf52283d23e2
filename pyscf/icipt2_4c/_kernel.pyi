"""The C++ kernel. Spaces are described in ci/spaces/space.py, and ``memory`` is in bytes.

Vectors are rows, except where an argument is said to be by determinant. With several ranks,
``select``, ``Matrix.apply`` and ``density_matrix`` return the share of ``team.rank``.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

MAX_SPINORS: int

class Team:
    def __init__(self, threads: int, rank: int, ranks: int, /) -> None: ...
    @property
    def threads(self) -> int: ...
    @property
    def rank(self) -> int: ...
    @property
    def ranks(self) -> int: ...

def release_memory() -> None: ...
def clocks() -> tuple[float, float]:
    """The seconds so far in loops that threads can share, and in the longest task of each."""

def unite(team: Team, spaces: Iterable[np.ndarray], mirrored: bool, /) -> np.ndarray:
    """The distinct determinants, sorted; if ``mirrored``, with their Kramers partners.

    A single space that is so already is returned itself.
    """

def complete_configurations(team: Team, space: np.ndarray, /) -> np.ndarray:
    """All determinants with the configuration and M_S of one in a sorted space."""

def at_least(team: Team, space: np.ndarray, weights: np.ndarray, cmin: float, /) -> np.ndarray: ...
def locate(team: Team, space: np.ndarray, sought: np.ndarray, /) -> tuple[np.ndarray, int]:
    """The place of each sought determinant in the space, or -1, and how many are found."""

def configuration_starts(space: np.ndarray, sought: np.ndarray, /) -> np.ndarray:
    """Where in a sorted space the configuration of each sought determinant starts, or would."""

def partners(team: Team, space: np.ndarray, /) -> tuple[np.ndarray, np.ndarray]:
    """For a closed space, places and signs with K|places[k]> = signs[k] |k>."""

def count_shells(team: Team, space: np.ndarray, /) -> np.ndarray:
    """Two rows: each determinant's open shells, and the barred ones among them."""

def magnitudes(
    team: Team,
    space: np.ndarray,
    vectors: np.ndarray,
    together: np.ndarray,
    mirrored: bool,
    largest: bool,
    /,
) -> np.ndarray:
    """|C| by determinant and root, or the largest; squares add over roots that are together."""

def take(team: Team, vectors: np.ndarray, places: np.ndarray, /) -> np.ndarray:
    """vectors[:, places], with zero for the place -1."""

def add_at(team: Team, vectors: np.ndarray, places: np.ndarray, out: np.ndarray, /) -> None:
    """out[:, places] += vectors, for distinct places; those of -1 are skipped."""

def overlaps(team: Team, bra: np.ndarray, ket: np.ndarray, /) -> np.ndarray: ...
def combine(team: Team, weights: np.ndarray, vectors: np.ndarray, out: np.ndarray, /) -> None:
    """out = weights @ vectors; ``out`` may be rows of ``vectors``."""

def first_order(
    team: Team,
    states: np.ndarray,
    products: np.ndarray,
    energies: np.ndarray,
    diagonal: np.ndarray,
    out: np.ndarray,
    /,
) -> np.ndarray:
    """Write the first-order corrections, and return the residuals' squared norms."""

def time_reverse(
    team: Team, vectors: np.ndarray, partner: np.ndarray, sign: np.ndarray, out: np.ndarray, /
) -> None: ...
def density_matrix(
    team: Team,
    space: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    nspinor: int,
    removed: int,
    memory: float,
    /,
) -> np.ndarray:
    """Over spinors or pairs, for ``removed`` = 1 or 2; bra and ket are by determinant."""

def apply_one_body(
    team: Team, space: np.ndarray, vectors: np.ndarray, matrix: np.ndarray, /
) -> tuple[np.ndarray, np.ndarray]:
    """The space and vectors of the image; vectors are by determinant."""

def image_overlaps(
    team: Team, space: np.ndarray, vectors: np.ndarray, matrix: np.ndarray, memory: float, /
) -> np.ndarray:
    """This rank's share of <A u|A v>, for a ``matrix`` A with no diagonal."""

class _Coupling:
    def __init__(
        self, team: Team, space: np.ndarray, tables: list[np.ndarray], whole: bool, /
    ) -> None:
        """Over ``whole`` configurations, by their open shells, or over Kramers couples."""

    @property
    def functions(self) -> int: ...
    def expand(self, team: Team, vectors: np.ndarray, /) -> np.ndarray: ...
    def contract(self, team: Team, vectors: np.ndarray, factor: float, /) -> np.ndarray: ...
    def average(self, team: Team, values: np.ndarray, /) -> np.ndarray: ...

class _Hamiltonian:
    def __init__(
        self, team: Team, h1e: np.ndarray, packed: Any, classes: np.ndarray, /
    ) -> None: ...
    def averaged(self, team: Team, subshells: np.ndarray, occupation: np.ndarray, /) -> Self:
        """A copy that takes means over subshells for diagonal elements and for screening.

        It keeps all single excitations if the ``occupation`` of the spinors is empty.
        """

    def diagonal(self, team: Team, space: np.ndarray, /) -> np.ndarray: ...
    def dense(self, team: Team, space: np.ndarray, /) -> np.ndarray: ...
    def lowest(
        self, team: Team, seeds: np.ndarray, count: int, depth: int, most_open: int, /
    ) -> list[np.ndarray]:
        """For each seed, determinants of its block in ascending diagonal element."""

    def select(
        self,
        team: Team,
        space: np.ndarray,
        magnitudes: np.ndarray,
        energies: np.ndarray,
        cmin: float,
        mirrored: bool,
        memory: float,
        known: np.ndarray | None = None,
        /,
    ) -> np.ndarray:
        """Determinants outside ``known``, by default the space, with repeats.

        ``magnitudes`` are by determinant. If ``mirrored``, the Kramers partners may be missing.
        """

    def estimate_terms(
        self, team: Team, space: np.ndarray, weights: np.ndarray, screening: tuple[float, bool], /
    ) -> float: ...

class _Matrix:
    def __init__(
        self,
        team: Team,
        hamiltonian: _Hamiltonian,
        space: np.ndarray,
        mirrored: bool,
        memory: float,
        /,
    ) -> None: ...
    @property
    def bytes(self) -> int: ...
    @property
    def applied(self) -> int:
        """The elements that all products so far have gone through."""

    def held(self, team: Team, /) -> np.ndarray:
        """The places in the space on which this rank's share acts, ascending."""

    def apply(self, team: Team, vectors: np.ndarray, places: np.ndarray | None, /) -> np.ndarray:
        """Within the part of the space that has these ``places``, or else over those ``held``."""

class _Perturbation:
    def __init__(
        self,
        team: Team,
        hamiltonian: _Hamiltonian,
        space: np.ndarray,
        vectors: np.ndarray,
        weights: np.ndarray,
        energies: np.ndarray,
        screening: tuple[float, bool],
        terms: float,
        inner: ArrayLike,
        mirrored: bool,
        memory: float,
        classes: int,
        reference: np.ndarray | None,
        /,
    ) -> None:
        """``vectors`` are by determinant, and ``weights`` their largest magnitudes.

        ``terms`` is what ``estimate_terms`` gives for this ``Screening``. Bits of their keys split
        the determinants of each part into ``classes`` alike in size, a power of two. Screening is
        in the field of the ``reference``, a space of one determinant; by default, of the heaviest.
        """

    def loads(self) -> np.ndarray:
        """For each occupation of the inner spinors, a guess at the cost of its determinants."""

    def plan(self, team: Team, loads: np.ndarray, /) -> np.ndarray:
        """Find the parts from the ``loads`` of the whole space, and guess the cost of each."""

    def run(
        self, team: Team, parts: ArrayLike, own_class: int, /
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """In one class, by part: each root's correction and largest amplitude, and the terms.

        Last come the sums of the squared corrections of single determinants.
        """

    def list_terms(
        self, team: Team, part: int, own_class: int, own_slice: int, slices: int, /
    ) -> list[np.ndarray]:
        """For each rank, the terms that it is to sum, in one of a power of two of slices."""

    def sum_terms(
        self, team: Team, part: int, lists: list[np.ndarray], /
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Like ``run``, over what all ranks have listed for this one."""

class CouplingReal(_Coupling): ...
class CouplingComplex(_Coupling): ...
class HamiltonianReal(_Hamiltonian): ...
class HamiltonianComplex(_Hamiltonian): ...
class MatrixReal(_Matrix): ...
class MatrixComplex(_Matrix): ...
class PerturbationReal(_Perturbation): ...
class PerturbationComplex(_Perturbation): ...
