"""An atom's natural virtuals: those that become active, and those iterated to all orders."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...integrals.atomic.angular import orbital_momentum
from ...integrals.atomic.basis import Radial
from ...integrals.atomic.grid import Orbitals, RadialAtom
from ...integrals.atomic.multipoles import electric
from ...integrals.atomic.slater import antisymmetrised
from ...symmetry.spherical.tensors import Tensor, spans_of
from .. import thresholds
from .downfolding import VALENCE, Problem, over_elements, partial_waves, safe_gaps


class VirtualDensities(NamedTuple):
    """Matrices over the virtuals, whose eigenvalues are the second-order energy that each gives."""

    valence: np.ndarray  # of the valence electrons
    felt: np.ndarray  # of all, as far as the levels feel it


def _response(problem: Problem, elements: np.ndarray) -> np.ndarray:
    """Such a matrix for a perturbation with these elements [virtual, valence]."""
    lower, upper = (problem.energies[problem.partition.span(name)] for name in 'HV')
    lower = lower[problem.having('H', VALENCE)]
    gaps = np.maximum(upper[:, None] - lower, np.abs(lower) / 3)
    amplitudes = (
        elements
        / gaps
        * np.sqrt((elements**2 / gaps).sum(axis=0) / ((elements / gaps) ** 2 + 1e-99).sum(axis=0))
    )
    return amplitudes @ amplitudes.T


def _polarised(problem: Problem) -> np.ndarray:
    """[virtual, valence]: the attraction of the core that an electron polarises.

    Only the shape counts, so the potential is the simplest: Kirkwood's polarisability over
    2 (r^2 + <r^2>)^2, with the radius of the outermost core subshell.
    """
    valence, r = problem.having('H', VALENCE), problem.atom.r
    core, own = problem.holes.part(~valence), problem.holes.part(valence)
    squares = (core.values**2).sum(axis=1) @ r**2
    polarisability = 4 / 9 * (2 * np.abs(core.kappas)) @ squares**2
    potential = -polarisability / 2 / (r**2 + squares.max(initial=1e-9)) ** 2
    elements = np.einsum('acg,vcg->av', problem.virtuals.values * potential, own.values)
    return elements * (problem.virtuals.kappas[:, None] == own.kappas)


def polarisation_response(problem: Problem) -> np.ndarray:
    """Such a matrix for that attraction."""
    return _response(problem, _polarised(problem))


def dipole_response(problem: Problem, occupation: np.ndarray) -> np.ndarray:
    """Such a matrix for an electric field, scaled to give each valence subshell its occupation."""
    valence = problem.holes.part(problem.having('H', VALENCE))
    elements = electric(problem.atom, 1).reduced(problem.virtuals, valence)
    parts = (_response(problem, elements * own) for own in np.eye(len(occupation)))
    return sum(
        n * part / max(np.trace(part), 1e-30) for n, part in zip(occupation, parts, strict=True)
    )


def virtual_densities(problem: Problem, pairs: np.ndarray) -> VirtualDensities:
    """``pairs`` has the occupations of two spinors among the holes."""
    holes, virtuals = problem.holes, problem.virtuals
    below, above = (problem.energies[problem.partition.span(name)] for name in 'HV')
    valence, sizes = problem.having('H', VALENCE), 2 * np.abs(virtuals.kappas)[:, None]
    outside = valence & ~problem.buried
    both = pairs * (outside[:, None] & outside)
    felt = pairs * np.where(valence[:, None] | valence, 1, thresholds.CORE_PAIRS)
    found = VirtualDensities(*np.zeros((2, len(above), len(above))))

    def add(integrals: Tensor, first: np.ndarray, gaps: np.ndarray, room: np.ndarray) -> None:
        amplitudes = integrals.data / np.sqrt(gaps)
        for density, weights in (found.valence, both), (found.felt, felt):
            shares = over_elements(
                integrals, lambda a, b, i, j, w=weights: np.sqrt(room[b] * w[i, j])
            )
            scaled = integrals.like(amplitudes * shares)
            density[np.ix_(first, first)] += sizes[first] / 2 * scaled.trace(scaled)

    def gaps(integrals: Tensor, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return over_elements(
            integrals, lambda a, b, i, j: (first[a] + second[b]) - (below[i] + below[j])
        )

    def add_pairs(integrals: Tensor, first: np.ndarray, second: np.ndarray) -> None:
        own = safe_gaps(gaps(integrals, above[first], above[second]))
        add(integrals, first, own, np.ones(second.sum()))

    for first, second, integrals, _ in partial_waves(problem):
        add_pairs(integrals, first, second)
        if not np.array_equal(first, second):
            axes = integrals.axes
            swapped = Tensor.zeros([axes[1], axes[0], *axes[2:]]).add(integrals, (1, 0, 2, 3))
            add_pairs(swapped, second, first)
    integrals = antisymmetrised(problem.atom, virtuals, holes.part(valence), holes, holes)
    heights = above - [above[virtuals.kappas == kappa].min() for kappa in virtuals.kappas]
    floors = over_elements(integrals, lambda a, *_: heights[a] + thresholds.NEAREST_RIVAL)
    near = np.maximum(gaps(integrals, above, below[valence]), floors)
    # The transformation misses more of a gap below its floor, so that counts by its amplitude.
    near *= np.minimum(near / thresholds.ATOMIC_GAP, 1)
    add(integrals, np.ones(len(above), bool), near, 1 - problem.occupation[valence])
    # A subshell was solved in another field than the reference's, and must be able to relax in
    # both.
    for elements in virtuals.matrix(problem.fock, holes.part(valence)), _polarised(problem):
        found.valence[:] += sizes * _response(problem, elements * outside[valence])
        found.felt[:] += sizes * _response(problem, elements)
    return found


def natural(virtuals: Orbitals, density: np.ndarray) -> tuple[Radial, list[tuple[int, float]]]:
    """The eigenvectors of each kappa; and each nl's l and eigenvalue, all in descending order."""
    columns, sums = {}, dict[tuple[int, int], float]()
    momenta, large = np.array(list(map(orbital_momentum, virtuals.kappas))), virtuals.values[:, 0]
    # The two j share their density. Unlike functions would split the levels of a term.
    overlaps = large @ large.T * (momenta[:, None] == momenta)
    overlaps /= np.sqrt(np.outer(overlaps.diagonal(), overlaps.diagonal()))
    shared = overlaps @ (density * (virtuals.kappas[:, None] == virtuals.kappas)) @ overlaps
    for kappa, span in spans_of(virtuals.axis).items():
        values, vectors = np.linalg.eigh(-shared[span, span])
        columns[kappa] = virtuals.coefficients[kappa] @ vectors
        sums |= {(orbital_momentum(kappa), place): -value for place, value in enumerate(values)}
    return columns, [(l, sums[l, k]) for l, k in sorted(sums, key=sums.__getitem__, reverse=True)]


def canonical(atom: RadialAtom, fock: Radial, columns: Radial) -> Orbitals:
    return atom.orbitals({k: c @ np.linalg.eigh(c.T @ fock[k] @ c)[1] for k, c in columns.items()})


def parted(
    atom: RadialAtom, fock: Radial, columns: Radial, chosen: Sequence[int]
) -> tuple[Orbitals, Orbitals]:
    """One natural subshell for each l in ``chosen``, and the others; each set is canonical."""
    counts = {kappa: chosen.count(orbital_momentum(kappa)) for kappa in columns}
    return (
        canonical(atom, fock, {kappa: own[:, : counts[kappa]] for kappa, own in columns.items()}),
        canonical(atom, fock, {kappa: own[:, counts[kappa] :] for kappa, own in columns.items()}),
    )
