"""Symmetry-adapted, canonical Kramers pairs that span a given space.

The projector on the space is averaged over the group and time reversal. Its eigenvectors of
eigenvalue near one span the nearest invariant space, which is the given one if that is invariant.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..system import System
from .basis import SymmetryClass, symmetry_classes
from .blocks import SpinorLabels
from .groups import Group
from .kramers import choose_unbarred, interleave, reverse_paired
from .operations import time_reversal_matrix
from .spinors import AtomicShells


@dataclass(frozen=True, eq=False)
class AdaptedSpace:
    """Kramers pairs in ascending energy; spinor 2p has the positive additive label."""

    coefficients: np.ndarray
    energies: np.ndarray
    labels: SpinorLabels
    shells: AtomicShells | None  # for 'SO3'


def adapt_space(
    system: System, group: Group, coefficients: np.ndarray, energies: np.ndarray
) -> AdaptedSpace:
    """Adapt orthonormal columns, the eigenvectors of an operator with these ``energies``."""
    return SpaceAdapter(system, group).adapt(coefficients, energies)


class SpaceAdapter:
    """The adapted AO basis of a system and a group, ready for several spaces in turn."""

    def __init__(self, system: System, group: Group) -> None:
        self.group = group
        self._reversal = time_reversal_matrix(system)
        # The classes of one irrep share their coefficients: all m_j of a kappa, or a single class.
        irreps: dict[object, list[SymmetryClass]] = {}
        for member in symmetry_classes(system, group):
            irreps.setdefault(member.kappa or member.label, []).append(member)
        self._irreps = list(irreps.values())
        self._metrics = []
        for first, *_ in self._irreps:
            adjoint = first.vectors.conj().T
            metric = adjoint @ (adjoint @ system.overlap).conj().T
            self._metrics.append(np.ascontiguousarray(metric.real) if group.real else metric)

    def adapt(
        self, coefficients: np.ndarray, energies: np.ndarray, below: np.ndarray | None = None
    ) -> AdaptedSpace:
        """Adapt a space, keeping it orthogonal to the invariant space ``below``."""
        coefficients = np.ascontiguousarray(coefficients, complex)
        conjugate = coefficients.conj()
        columns, records = [np.zeros((len(coefficients), 0), complex)], []
        for irrep, metric in zip(self._irreps, self._metrics, strict=True):
            if not coefficients.size:
                break
            images = self._images(irrep, coefficients, conjugate)
            if below is not None and below.size:
                lower = irrep[0].vectors.conj().T @ below
                lower = lower[:, abs(lower).max(axis=0) > 1e-12]
                part = lower @ (lower.conj().T @ metric @ images)
                images -= part.real if self.group.real else part
            values, vectors = _canonical(images, metric, energies, irrep[0].paired)
            shell = len(records)
            for member in irrep:
                columns.append(member.vectors @ vectors)
                label = (*member.label, member.kappa)
                records += [(value, shell + k, *label) for k, value in enumerate(values)]
        if 2 * len(records) != coefficients.shape[1]:
            raise ValueError(
                f'the {coefficients.shape[1]} spinors span no space that {self.group.name} and '
                f'time reversal keep (the nearest has {2 * len(records)}); take whole shells'
            )
        order = sorted(range(len(records)), key=records.__getitem__)
        return self._assemble(np.hstack(columns)[:, order], np.array(records).reshape(-1, 5)[order])

    def _images(
        self, irrep: list[SymmetryClass], coefficients: np.ndarray, conjugate: np.ndarray
    ) -> np.ndarray:
        """W, copies of the space side by side, with W W^H the averaged projector in an irrep."""
        parts = []
        for member in irrep:
            adjoint = member.vectors.conj().T
            parts += [adjoint @ coefficients, (adjoint @ self._reversal) @ conjugate]
        images = np.hstack(parts) / np.sqrt(len(parts))
        return np.hstack([images.real, images.imag]) if self.group.real else images

    def _assemble(self, unbarred: np.ndarray, records: np.ndarray) -> AdaptedSpace:
        energies = np.repeat(records[:, 0], 2)
        shell, additive, bits, kappa = np.repeat(records[:, 1:].astype(int), 2, axis=0).T.copy()
        additive[1::2] *= -1
        shells = None
        if self.group.name == 'SO3':
            phase = np.ones(len(shell))
            phase[1::2] = self._reversal.sum(axis=0)[abs(unbarred).argmax(axis=0)]
            shells = AtomicShells(np.cumsum(np.diff(shell, prepend=-1) != 0) - 1, kappa, phase)
        labels = SpinorLabels(additive, self.group.modulus, bits, real=self.group.real)
        coefficients = interleave(unbarred, self._reversal @ unbarred.conj())
        return AdaptedSpace(coefficients, energies, labels, shells)


def _canonical(
    images: np.ndarray, metric: np.ndarray, energies: np.ndarray, paired: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The unbarred eigenvectors of the averaged operator within the averaged space of an irrep."""
    basis = _dominant_space(images, metric)
    duals = (metric @ basis).conj().T
    components = duals @ images
    weights = np.tile(energies, images.shape[1] // len(energies))
    values, mixing = np.linalg.eigh((components * weights) @ components.conj().T)
    if paired and len(values):
        reversal = (mixing.conj().T @ (duals @ reverse_paired(basis))) @ mixing.conj()
        values, unbarred = choose_unbarred(values, reversal)
        mixing = mixing @ unbarred
    vectors = basis @ mixing
    if vectors.size:
        weight = abs(vectors) * np.sqrt(metric.diagonal().real)[:, None]
        first = np.argmax(weight > 0.99 * weight.max(axis=0), axis=0)
        largest = vectors[first, np.arange(len(values))]
        vectors = vectors * (abs(largest) / largest)
    return values, vectors


def _dominant_space(images: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """Orthonormal eigenvectors of W W^H with eigenvalues above one half.

    W W^H itself is never formed: in a nearly dependent basis it would square the rounding error.
    """
    if images.shape[1] > len(images):
        images = np.linalg.qr(images.conj().T, mode='r').conj().T
    weights, vectors = scipy.linalg.eigh(images.conj().T @ metric @ images, driver='evd')
    kept = weights > 0.5
    return images @ (vectors[:, kept] / np.sqrt(weights[kept]))
