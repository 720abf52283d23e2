"""The two-electron operator of any molecule, from Cholesky vectors of real pair densities."""

from __future__ import annotations

import numbers
import weakref

import numpy as np

from ...lib.system import System
from ...lib.threads import num_threads, serial_blas
from ...symmetry.search import find_group
from ...symmetry.spinors import Spinors
from ..packed import PackedIntegrals
from . import fock as molecular_fock
from . import quaternions
from .basis import MolecularBasis
from .cholesky import VectorStore
from .packing import add_term
from .pairs import PairSpace
from .vectors import KramersPairs, Term, decompose_space, subduce

DEFAULT_THRESHOLD = 1e-11

_KEPT_SHARE = 0.6  # of the free memory, for the vectors; the rest is for work
_LEAST_WORK = 2  # MB
_TIME_ODD = 1e-6  # relative size of a time-odd part that is an error and not noise
_ASYMMETRY = 1e-12  # relative size of what a density may lose under an operation that it keeps
_NULL = 1e-13  # relative size of a density's eigenvalues that are noise


def check_threshold(threshold: float) -> float:
    if isinstance(threshold, bool) or not isinstance(threshold, numbers.Real):
        raise TypeError(f'the integral threshold {threshold!r} is not a number')
    if not 0 <= threshold <= 1e-3:
        raise ValueError(
            f'the integral threshold {threshold} is not between 0 and 1e-3; '
            f'the default is {DEFAULT_THRESHOLD}'
        )
    return max(float(threshold), 1e-16)


class MolecularRepulsion:
    """The ``Repulsion`` of any geometry. The vectors are made on first use and then kept.

    No integral over AOs is off by more than about ``threshold`` Eh. Vectors that do not fit in
    ``max_memory`` MB, beside the packed integrals handed out, go to a temporary file.
    """

    def __init__(
        self, system: System, max_memory: float, threshold: float = DEFAULT_THRESHOLD
    ) -> None:
        if system.mol.omega:
            raise ValueError(
                f'mol.omega={system.mol.omega} asks for a range-separated interaction, '
                'which the molecular integrals do not have; set it to 0'
            )
        self.system, self.max_memory = system, max_memory
        self.threshold = check_threshold(threshold)
        group = find_group(system)
        self.basis = MolecularBasis(system.mol, group.origin, group.axes)
        self._terms: list[Term] = []
        self._results: weakref.WeakSet[PackedIntegrals] = weakref.WeakSet()

    def mean_field(self, density: np.ndarray) -> np.ndarray:
        """J - K of an AO density sum_i C[:, i] C[:, i]^H, or of each in a stack of them."""
        density, shape = np.asarray(density), self.system.overlap.shape
        if density.shape[-2:] != shape:
            raise ValueError(f'a density must have the shape {shape}, not {density.shape}')
        with serial_blas():
            fields = [self._mean_field(matrix) for matrix in density.reshape(-1, *shape)]
        return np.array(fields, complex).reshape(density.shape)

    def packed(self, spinors: Spinors) -> PackedIntegrals:
        """The integrals of the active spinors."""
        packed = PackedIntegrals.zeros(spinors.labels, self.max_memory)
        if packed.layout.size:
            self._results.add(packed)
            with serial_blas():
                pairs = self._kramers_pairs(spinors.active)
                work = self._prepare()
                for term in self._terms:
                    add_term(packed, term, pairs, self.basis.characters, self.threshold, work)
        return packed

    def contract_rdm2(self, spinors: Spinors, dm2: np.ndarray) -> np.ndarray:
        """Q[mu, t] = sum_uvw (mu u|v w) dm2[t, u, v, w], with dm2[t, u, v, w] = <t+ v+ w u>."""
        n = spinors.active.shape[1]
        if np.shape(dm2) != (n,) * 4:
            raise ValueError(f'dm2 must have the shape {(n,) * 4}, not {np.shape(dm2)}')
        if not n:
            return np.zeros(spinors.active.shape, complex)
        with serial_blas():
            pairs = self._kramers_pairs(spinors.active)
            work = self._prepare(reserved=4e-6 * n**4)
            field = sum(
                molecular_fock.two_particle_field(
                    term, pairs, molecular_fock.pair_weights(dm2, term.space.hermiticity), work
                )
                for term in self._terms
            )
        return self.basis.to_spinors(quaternions.to_complex(np.asarray(field)).reshape(-1, n))

    def _prepare(self, reserved: float = 0) -> float:
        """Have the vectors ready with ``reserved`` MB left alone; returns the MB for work."""
        functions = self.basis.primitives.size * (1 + self.system.four_component)
        reserved += sum(packed.layout.megabytes for packed in self._results)
        reserved += 1e-4 * (4 + num_threads()) * functions**2  # matrices over the primitives
        if reserved > self.max_memory:
            raise MemoryError(
                f'the integrals and their transformation from {functions} functions need '
                f'{np.ceil(reserved):.0f} MB, but max_memory leaves {self.max_memory:.0f} MB; '
                'raise max_memory, or lower ncas or the basis'
            )
        free = self.max_memory - reserved
        if not self._terms:
            self._terms = self._decompose(free)
        free -= sum(space.megabytes for space in {term.space for term in self._terms})
        stores = list(dict.fromkeys(store for term in self._terms for store in term.stores))
        for store in reversed(stores):
            if _held(stores) > _KEPT_SHARE * free:
                store.spill()
        return max(free - _held(stores), _LEAST_WORK)

    def _decompose(self, free: float) -> list[Term]:
        system, terms = self.system, []
        currents = (False, True) if system.interaction != 'coulomb' else (False,)
        spaces = [PairSpace(system, self.basis, current, self.threshold) for current in currents]
        free -= sum(space.megabytes for space in spaces)
        keep, work = _KEPT_SHARE * free, max((1 - _KEPT_SHARE) * free, _LEAST_WORK)
        for space in spaces:
            terms.append(Term(space, decompose_space(space, keep, work), space.parts))
            keep -= _held(terms[-1].stores)
        if system.four_component and not system.with_ssss:
            terms.append(Term(spaces[0], terms[0].stores, spaces[0].parts[1:], sign=-1))
        return terms

    def _kramers_pairs(self, spinors: np.ndarray) -> KramersPairs:
        columns = self.basis.from_spinors(spinors)
        coefficients = _time_even(columns, 'the active spinors are not in Kramers pairs')
        return KramersPairs(coefficients, self.basis.size)

    def _mean_field(self, density: np.ndarray) -> np.ndarray:
        if not np.isfinite(density).all():
            raise ValueError('the density is not finite')
        if abs(density - density.conj().T).max() > _TIME_ODD * abs(density).max(initial=1):
            raise ValueError('the density is not Hermitian')
        basis = self.basis
        harmonic = basis.from_spinors(basis.from_spinors(density).conj().T)
        matrix = _time_even(harmonic, 'the density is not even under time reversal')
        bound = _ASYMMETRY * abs(matrix).max()
        kept = [
            g
            for g, flip in enumerate(basis.flips)
            if abs(flip.apply(matrix) - matrix).max() <= bound
        ]
        subirreps = subduce(basis.characters, kept)

        work = self._prepare()
        field = np.zeros_like(matrix)
        for sign, pairs in self._factors(density):
            for term in self._terms:
                field -= sign * molecular_fock.exchange(term, pairs, subirreps, work)
        for g in kept:
            field = (field + basis.flips[g].apply(field)) / 2
        for term in self._terms:
            field += molecular_fock.coulomb(term, matrix, basis.size, work)
        harmonic = quaternions.to_complex(field).reshape(harmonic.shape)
        return basis.to_spinors(basis.to_spinors(harmonic).conj().T)

    def _factors(self, density: np.ndarray) -> list[tuple[int, KramersPairs]]:
        """The density as a sum of sign C C^H."""
        norms = np.sqrt(self.system.overlap.diagonal().real)[:, None]
        values, vectors = np.linalg.eigh(norms * density * norms.T)
        factors = []
        for sign in (1, -1):
            chosen = sign * values > _NULL * abs(values).max()
            if chosen.any():
                root = self.basis.from_spinors(
                    vectors[:, chosen] * abs(values[chosen]) ** 0.5 / norms
                )
                n = len(root) // 2
                part = quaternions.from_complex((root @ root.conj().T).reshape(n, 2, n, 2))
                factor = quaternions.factorise(part, (int(chosen.sum()) + 1) // 2)
                factors.append((sign, KramersPairs(factor, self.basis.size)))
        return factors


def _held(stores: list[VectorStore]) -> float:
    return sum(store.megabytes for store in stores)


def _time_even(matrix: np.ndarray, complaint: str) -> np.ndarray:
    """A complex matrix, whose rows and columns both come in Kramers pairs, as quaternions."""
    blocks = matrix.reshape(len(matrix) // 2, 2, -1, 2)
    even = quaternions.from_complex(blocks)
    odd = abs(quaternions.to_complex(even) - blocks).max()
    if not odd <= _TIME_ODD * abs(blocks).max(initial=1):
        raise ValueError(
            f'{complaint} (off by {odd:.1e}); use a Kramers-restricted mean field (KRDHF, KRX2C)'
        )
    return even
