"""From Cholesky vectors to the packed integrals, by real matrix products on irreps."""

from __future__ import annotations

import numpy as np

from ... import _integrals
from ...lib.threads import parallel_for, slices
from ..packed import PackedIntegrals
from .vectors import KramersPairs, Term, pair_densities, subduce

_LEAK = 1e-11  # the norm that a density may have outside its irrep, if the threshold is no larger


def add_term(
    packed: PackedIntegrals,
    term: Term,
    pairs: KramersPairs,
    characters: np.ndarray,
    threshold: float,
    megabytes: float,
) -> None:
    """Add one term of the two-electron operator, in as few passes as the memory allows."""
    subirreps, subirrep_of_density = _classify(term, pairs, characters, max(threshold, _LEAK))
    lengths = term.lengths(subirreps)
    members = [np.flatnonzero(subirrep_of_density == subirrep) for subirrep in range(len(lengths))]
    assembler = _integrals.Assembler(packed, _parts(pairs.count, members, term.space.hermiticity))
    pair = np.arange(pairs.count + 1)
    edges = np.array([np.searchsorted(rows, 2 * pair * (pair + 1)) for rows in members]).T
    slab_size = 8e-6 * (np.diff(edges, axis=0) * edges[1:]).sum(axis=1).max()
    step = min(lengths.max(), 0.6 * megabytes / (8e-6 * len(subirrep_of_density)))

    def add_pass(span: slice) -> None:
        widths = np.clip(lengths, span.start, span.stop) - span.start
        vectors = [
            np.empty((len(rows), width)) for rows, width in zip(members, widths, strict=True)
        ]

        def transform(chunk: slice) -> None:
            stacks = term.stacks(
                subirreps, slice(span.start + chunk.start, span.start + chunk.stop)
            )
            densities = pair_densities(term.half_transform(stacks, pairs), pairs)
            for rows, matrix in zip(members, vectors, strict=True):
                target = matrix[:, chunk]
                target[:] = densities[rows, : target.shape[1]]

        def assemble(i: int) -> None:
            bounds = zip(vectors, edges[i], edges[i + 1], strict=True)
            slab = [(term.sign * v[start:stop]) @ v[:stop].T for v, start, stop in bounds]
            assembler.add(i, slab, edges[i])

        parallel_for(transform, term.chunks(span.stop - span.start, pairs, 0.4 * megabytes))
        parallel_for(assemble, reversed(range(pairs.count)), 0.4 * megabytes / slab_size)

    for span in slices(lengths.max(), max(1, int(step))):
        add_pass(span)


def _classify(
    term: Term, pairs: KramersPairs, characters: np.ndarray, leak: float
) -> tuple[np.ndarray, np.ndarray]:
    """The subirrep of each irrep, and that of each real density of the Kramers pairs.

    Random sums of an irrep's vectors measure the norm that each density has in it, so nothing is
    assumed of the spinors: an operation is used only if every density is even or odd under it.
    """
    m, random = pairs.count, np.random.default_rng(0)
    if len(characters) == 1:
        return np.zeros(1, int), np.zeros(2 * m * (m + 1), int)
    edges, draws = term.space.edges, 2
    probes = np.zeros((edges[-1], len(characters), draws))
    for irrep, store in enumerate(term.stores):
        for span in store.spans(1):
            weights = random.normal(size=(span.stop - span.start, draws))
            probes[edges[irrep] : edges[irrep + 1], irrep] += store.read(span).T @ weights
    halves = term.half_transform(probes.reshape(edges[-1], len(characters) * draws), pairs)
    norms = abs(pair_densities(halves, pairs)).reshape(-1, len(characters), draws).max(axis=2)
    mixed = np.minimum(norms @ (characters > 0), norms @ (characters < 0)).max(axis=0)
    subirreps = subduce(characters, list(np.flatnonzero(mixed <= leak)))
    return subirreps, subirreps[norms.argmax(axis=1)]


def _parts(npair: int, members: list[np.ndarray], hermiticity: int) -> np.ndarray:
    """Subirrep, index and sign of the real density behind each part, real or imaginary, of p* q."""
    place = np.empty((2 * npair * (npair + 1), 2), int)
    for subirrep, rows in enumerate(members):
        place[rows, 0], place[rows, 1] = subirrep, np.arange(len(rows))
    p, q, imaginary = np.indices((2 * npair, 2 * npair, 2)).reshape(3, -1)
    swapped = p // 2 > q // 2
    p, q = np.where(swapped, q, p), np.where(swapped, p, q)
    crossed = (p ^ q) & 1
    unit = np.array([[0, 3], [2, 1]])[crossed, imaginary]
    sign = np.where(unit >= 2, 1 - 2 * (p & 1), 1)
    sign = np.where(swapped, hermiticity * (1 - 2 * imaginary), 1) * sign
    return np.column_stack([place[2 * (q // 2) * (q // 2 + 1) + 4 * (p // 2) + unit], sign])
