"""The molecule's primitive real harmonics, in the frame where its symmetries only flip signs."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.spatial.transform import Rotation

from pyscf import gto

from .. import _integrals
from . import quaternions

_SAME_PLACE = 1e-10  # Bohr


@dataclass(frozen=True, eq=False)
class Flip:
    """A symmetry that changes the signs of axes: function m goes to sign[m] times image[m]."""

    axes: np.ndarray
    image: np.ndarray
    sign: np.ndarray

    @property
    def parity(self) -> int:
        return int(self.axes.prod())

    @property
    def unit_sign(self) -> np.ndarray:
        """The signs of the quaternion units, whose vector part is axial."""
        return np.array([1, *(self.parity * self.axes)])

    def apply(self, matrix: np.ndarray) -> np.ndarray:
        """The image of a quaternion matrix; the small components have the opposite parity."""
        n, size = len(self.image), len(matrix)
        image = np.concatenate([self.image, self.image + n])[:size]
        sign = np.concatenate([self.sign, self.parity * self.sign])[:size]
        return matrix[np.ix_(image, image)] * np.outer(sign, sign)[:, :, None] * self.unit_sign


class PrimitiveBasis:
    """Normalised primitive shells, each once however many contractions share it.

    ``flips`` is the subgroup of D2h, in the frame given, that maps them onto each other, and
    ``characters[irrep, flip]`` its table.
    """

    def __init__(self, mol: gto.Mole, origin: np.ndarray, axes: np.ndarray) -> None:
        lmax = max(map(mol.bas_angular, range(mol.nbas)))
        if lmax > _integrals.MAX_ANGULAR:
            raise ValueError(
                f'the basis has functions of l = {lmax}; molecular integrals go up to '
                f'l = {_integrals.MAX_ANGULAR}, so remove the higher shells'
            )
        axes = axes * np.sign(np.linalg.det(axes))
        positions = (mol.atom_coords() - origin) @ axes.T
        positions[abs(positions) < _SAME_PLACE / 2] = 0
        sites = [_site_at(positions, position) for position in positions]
        shells = sorted(
            {
                (int(mol.bas_angular(shell)), sites[mol.bas_atom(shell)], float(exponent))
                for shell in range(mol.nbas)
                for exponent in mol.bas_exp(shell)
            }
        )
        self._numbers = {shell: number for number, shell in enumerate(shells)}
        self.angular, self.sites, self.exponents = map(np.array, zip(*shells, strict=True))
        self.centres = positions[self.sites]
        self.norms = gto.gto_norm(self.angular, self.exponents)
        self.harmonics = [gto.cart2sph(l) for l in range(lmax + 1)]
        self.starts = np.concatenate([[0], np.cumsum(2 * self.angular + 1)])
        self.size = int(self.starts[-1])
        self.shell_of = np.repeat(np.arange(len(shells)), 2 * self.angular + 1)

        candidates = map(np.array, itertools.product((1, -1), repeat=3))
        self.flips = list(filter(None, (self._flip(signs, positions) for signs in candidates)))
        signs = np.array([flip.axes for flip in self.flips])
        monomials = np.array(list(itertools.product((0, 1), repeat=3)))
        self.characters = np.unique((signs ** monomials[:, None]).prod(axis=2), axis=0)[::-1]

        contraction, self.weights = self._contraction(mol, sites, axes)
        x, y, z, w = Rotation.from_matrix(axes).as_quat()
        spin_turn = np.tensordot([w, -x, -y, -z], quaternions.UNITS, 1)
        spinors = np.stack([contraction @ part for part in mol.sph2spinor_coeff()], axis=1)
        self._from_spinors = scipy.sparse.csr_array(
            (spin_turn @ spinors).reshape(2 * self.size, -1)
        )

    def from_spinors(self, coefficients: np.ndarray) -> np.ndarray:
        """Columns over PySCF's spinors as columns over (component, primitive, spin)."""
        return _by_component(self._from_spinors, coefficients)

    def to_spinors(self, overlaps: np.ndarray) -> np.ndarray:
        """The adjoint map, for the bra index of integrals."""
        return _by_component(self._from_spinors.conj().T, overlaps)

    def _flip(self, axes: np.ndarray, positions: np.ndarray) -> Flip | None:
        sites = [_site_at(positions, position * axes) for position in positions]
        images = [self._numbers.get((l, sites[site], alpha)) for l, site, alpha in self._numbers]
        if None in images:
            return None
        parities = [
            (axes ** _powers(l)[abs(matrix).argmax(axis=0)]).prod(axis=1)
            for l, matrix in enumerate(self.harmonics)
        ]
        shift = self.starts[np.array(images)] - self.starts[:-1]
        sign = np.concatenate([parities[l] for l in self.angular])
        return Flip(axes, np.arange(self.size) + shift[self.shell_of], sign)

    def _contraction(
        self, mol: gto.Mole, sites: list[int], axes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """PySCF's real harmonics over ours, and the largest coefficient of each of our shells."""
        turns = [_harmonic_turn(matrix, axes) for matrix in self.harmonics]
        columns = mol.ao_loc_nr(cart=False)
        contraction, weights = np.zeros((self.size, columns[-1])), np.zeros(len(self.angular))
        for shell in range(mol.nbas):
            l, site = mol.bas_angular(shell), sites[mol.bas_atom(shell)]
            for exponent, row in zip(mol.bas_exp(shell), mol.bas_ctr_coeff(shell), strict=True):
                number = self._numbers[l, site, exponent]
                rows = slice(self.starts[number], self.starts[number + 1])
                contraction[rows, columns[shell] : columns[shell + 1]] += np.kron(row, turns[l])
                weights[number] = max(weights[number], abs(row).max())
        return contraction, weights


def _site_at(positions: np.ndarray, point: np.ndarray) -> int:
    """The first atom at ``point``, or -1."""
    found = np.flatnonzero(abs(positions - point).max(axis=1) < _SAME_PLACE)
    return int(found[0]) if len(found) else -1


def _powers(l: int) -> np.ndarray:
    return np.array([(x, y, l - x - y) for x in range(l, -1, -1) for y in range(l - x, -1, -1)])


def _harmonic_turn(harmonics: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The user's real harmonics over those of the frame ``axes``, by their values on a sphere."""
    size = harmonics.shape[1]
    if np.array_equal(axes, np.eye(3)):
        return np.eye(size)
    points = np.random.default_rng(0).normal(size=(8 * size, 3))
    points /= np.linalg.norm(points, axis=1)[:, None]
    ours, theirs = (
        (r[:, None] ** _powers(size // 2)).prod(axis=2) @ harmonics
        for r in (points @ axes.T, points)
    )
    return scipy.linalg.lstsq(ours, theirs)[0]


def _by_component(matrix: scipy.sparse.sparray, columns: np.ndarray) -> np.ndarray:
    parts = np.split(columns, len(columns) // matrix.shape[1])
    return np.concatenate([matrix @ part for part in parts])
