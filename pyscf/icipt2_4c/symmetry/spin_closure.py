"""Whether a core or an active space parts spinors that only spin-orbit coupling tells apart.

Without that coupling a space of orbitals is closed under spin rotations. One that has p1/2 and not
p3/2, or pi1/2 and not pi3/2, is not. Correlation within it then depends on the spin, and acts as a
false spin-orbit coupling of the size of the correlation energy of the parted spinors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from pyscf import gto

from ..lib.mean_field import MeanField
from . import thresholds
from .angular import overlaps_by_spin
from .point_groups.operations import spin_matrices


@dataclass(frozen=True)
class Cut:
    """A boundary between spin partners. All counts begin at the lowest spinor of the core."""

    boundary: int
    energy: float  # of the parted spinors below the boundary, in Hartree
    better: tuple[int, ...]  # the nearest boundaries below and above that part nothing


def _spin(mean_field: MeanField, count: int) -> np.ndarray:
    """S over the large components of the first spinors, orthonormalised in their order."""
    overlaps = overlaps_by_spin(mean_field.system, mean_field.coefficients[:, :count])
    factor = scipy.linalg.cholesky(overlaps[0, 0] + overlaps[1, 1])
    inverse = scipy.linalg.solve_triangular(factor, np.eye(count))
    return inverse.conj().T @ np.tensordot(spin_matrices(2), overlaps, 2) @ inverse


def _parted(spin: np.ndarray, boundary: int) -> np.ndarray:
    """As columns, the spinors below a boundary whose spin partners lie beyond it."""
    inside = spin[:, :boundary, :boundary]
    leaks, vectors = np.linalg.eigh(0.75 * np.eye(boundary) - np.sum(inside @ inside, axis=0))
    return vectors[:, leaks > thresholds.PARTED]


def _splitting(spin: np.ndarray, energies: np.ndarray, parted: np.ndarray) -> float:
    """From a parted spinor to its partners, in Hartree; infinite if they are not there."""
    boundary = len(parted)
    weights = np.sum(np.abs(spin[:, boundary:, :boundary] @ parted) ** 2, axis=0)
    if weights.sum() < thresholds.PARTED:
        return np.inf
    partners = np.average(energies[boundary : boundary + len(weights)], weights=weights)
    return abs(partners - np.abs(parted) ** 2 @ energies[:boundary])


def _nearest_whole(spin: np.ndarray, energies: np.ndarray, candidates: range) -> tuple[int, ...]:
    for boundary in candidates:
        inner = 0 < boundary < len(energies)
        if inner and abs(energies[boundary] - energies[boundary - 1]) < thresholds.DEGENERATE:
            continue
        if not _parted(spin, boundary).size:
            return (boundary,)
    return ()


def whole_shells_among(mean_field: MeanField, ncore: int, counts: Sequence[int]) -> int:
    """The largest of some ``counts`` of the deepest spinors that parts none of a core, or 0.

    Only partners in the rest of the core count. ``_parted`` counts all that leads out of a space,
    and would take the unlike radial functions of a superheavy atom's two j for a cut.
    """
    if not max(counts):
        return 0
    columns, energies = mean_field.canonical(0, ncore)
    spin = _spin(replace(mean_field, coefficients=columns[:, np.argsort(energies)]), ncore)

    def is_whole(count: int) -> bool:
        across = np.vstack(list(spin[:, count:, :count]))
        return bool(np.all(np.linalg.eigvalsh(across.conj().T @ across) < thresholds.PARTED))

    return next(filter(is_whole, sorted(counts, reverse=True)), 0)


def harmful_cut(mean_field: MeanField, boundary: int, electrons: int) -> Cut | None:
    """The cut, if the first ``boundary`` spinors part spin partners and that spoils fine structure.

    The system has so many ``electrons``, which fill the spinors in their order.
    """
    system, energies, mol = mean_field.system, mean_field.energies, mean_field.system.mol
    if boundary in (0, mol.nao_2c()):
        return None
    if not (parted := _parted(_spin(mean_field, boundary), boundary)).size:
        return None
    top = min(boundary + thresholds.REACH, len(energies))
    spin = _spin(mean_field, top)
    heaviest = max(gto.charge(mol.atom_symbol(atom)) for atom in range(mol.natm))
    true = thresholds.VALENCE_SPLITTING * (heaviest / system.light_speed) ** 2
    filled = (np.arange(len(energies)) < electrons) | (mean_field.occupations > 1e-6)

    def false_coupling(spinor: np.ndarray) -> float:
        weights = np.abs(spinor) ** 2
        strong = min(true, _splitting(spin, energies, spinor)) > thresholds.STRONG_SPLITTING
        if strong and weights @ filled[:boundary] > 0.5:
            return 0.0
        distance = abs(weights @ energies[:boundary] - energies[electrons - 1])
        return thresholds.FALSE_COUPLING / (1 + (distance / thresholds.FALSE_RANGE) ** 3)

    worst = max(parted.T, key=false_coupling)
    if false_coupling(worst) <= thresholds.HARMLESS * true:
        return None
    below = range(boundary - 2, max(boundary - thresholds.REACH, 0) - 1, -2)
    better = (
        _nearest_whole(spin, energies, side) for side in (below, range(boundary + 2, top + 1, 2))
    )
    return Cut(boundary, float(np.abs(worst) ** 2 @ energies[:boundary]), sum(better, ()))


def cut_warnings(
    mean_field: MeanField, ncore: int, ncas: int, natural: int, nelec: int, labelled: bool
) -> list[str]:
    """For ``nelec`` electrons in ``ncas`` and ``natural`` spinors; ``labelled`` if by AO label."""
    if min(nelec, ncas + natural - nelec) < 2:  # one electron or hole has no correlation
        return []
    electrons, end = ncore + nelec, ncore + ncas
    core, active = (harmful_cut(mean_field, edge, electrons) for edge in (ncore, end + natural))
    # Each cut with its setting, the boundary at which that is zero, and the boundaries that fit.
    cuts = [(core, 'ncore', 0, range(electrons + 1))]
    if active and natural and not (given := harmful_cut(mean_field, end, electrons)):
        cuts.append((active, 'ncas_natural', end, range(end, len(mean_field.energies) + 1)))
    else:
        active = given if active and natural else active
        cuts.append((active, 'ncas', ncore, range(electrons, len(mean_field.energies) + 1)))
    warnings = []
    for cut, setting, zero, fitting in cuts:
        if cut is None:
            continue
        sizes = ' or '.join(str(edge - zero) for edge in cut.better if edge in fitting)
        remedy = f'use {setting}={sizes}' if sizes else 'keep whole shells on each side'
        if labelled and setting != 'ncas_natural':
            remedy = 'name whole shells in active, with both j, and leave ncas out'
        warnings.append(
            f'{setting}={cut.boundary - zero} cuts a shell or level (at {cut.energy:.4f} Eh) that '
            'only spin-orbit coupling splits, as into p1/2 and p3/2 or pi1/2 and pi3/2. The active '
            'space is then not closed under spin rotations, and correlation can falsify fine '
            f'structure and g-factors many times over; {remedy}'
        )
    return warnings
