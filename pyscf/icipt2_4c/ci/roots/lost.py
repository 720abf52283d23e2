"""Whether the roots that are solved anew in rotated spinors are still those that were found.

A state whose spinors must relax lies too high in a small space, so a higher one can take its place.
Energies show that only if the two are further apart than the error of PT2. Overlaps show the rest.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ...lib.parallel.workers import Workers
from .. import thresholds
from ..expansion import Expansion, rotated_overlaps, time_reverse
from ..spaces.full import FullSpace
from ..states import BlockStates, Request
from . import ranking

Member = tuple[BlockStates, int]


def _one_has_risen(rises: np.ndarray, e_pt2: float) -> bool:
    """What all roots gain from the better spinors must not hide the rise of one."""
    slack = thresholds.LOST_ENERGY + thresholds.LOST_SHARE * e_pt2
    return bool(np.any(rises > min(float(np.median(rises)), 0) + slack))


def variational_energies_agree(
    surveyed: Sequence[BlockStates], old: Sequence[BlockStates], new: Sequence[BlockStates]
) -> bool:
    """Whether these, with no PT2, show the ``new`` roots to be the ``old``."""
    if len({tuple((s.block, *s.sectors) for s in side) for side in (surveyed, old, new)}) > 1:
        return False
    before, after = (np.concatenate([s.e_var for s in side]) for side in (old, new))
    limits = np.array([root.e_tot for states in surveyed for root in states.roots])
    return not _one_has_risen(after - before, max(np.max(before - limits), 0))


def an_energy_has_risen(
    old: Sequence[BlockStates], new: Sequence[BlockStates], requests: Sequence[Request]
) -> bool:
    """Of a state that is asked for, with PT2."""
    asked = (root for side in (old, new) for r in requests for root in ranking.lowest(side, r))
    e_pt2 = max(abs(states.roots[k].e_pt2) for states, k in asked)
    rises = [ranking.energies(new, r) - ranking.energies(old, r) for r in requests]
    return any(_one_has_risen(own, e_pt2) for own in rises)


def _large_part(space: np.ndarray, vectors: np.ndarray) -> tuple[Expansion, np.ndarray]:
    """Some roots cut to their largest determinants, and the weight that each keeps."""
    squares = np.abs(vectors) ** 2
    largest = squares.max(axis=0)
    chosen = np.argsort(-largest, kind='stable')[: thresholds.COMPARED_DETERMINANTS]
    chosen = np.sort(chosen[largest[chosen] >= min(thresholds.COMPARED_WEIGHT, largest.max())])
    return Expansion(space[chosen], vectors[:, chosen]), squares[:, chosen].sum(axis=1)


def one_has_no_image(
    full: FullSpace,
    old: Iterable[Member],
    new: Sequence[BlockStates],
    rotation: np.ndarray,
    workers: Workers,
) -> bool:
    """Whether one of the ``old`` roots hardly overlaps the ``new``, whose spinors are rotated."""
    numbers: dict[BlockStates, list[int]] = {}
    for states, k in old:
        numbers.setdefault(states, []).append(k)
    by_block = {states.block: states for states in new}
    for states, chosen in numbers.items():
        if (again := by_block.get(states.block)) is None:
            return True
        bra, kept = _large_part(states.space, states.vectors[chosen])
        ket, kept_again = _large_part(again.space, again.vectors)
        kets = [ket, time_reverse(workers, ket)] if full.has_doublets(states.block) else [ket]
        weights = sum(np.abs(rotated_overlaps(rotation, bra, each)) ** 2 for each in kets)
        if np.any(
            np.sum(weights, axis=1) < thresholds.LOST_WEIGHT * (kept * kept_again.min()) ** 2
        ):
            return True
    return False
