"""The subshells of a molecule, whose configurations treat a spin multiplet's members alike.

The members of a triplet or a higher multiplet lie a few cm^-1 apart. One with a low M_S is spread
over more determinants, so cutting determinants one by one costs it more, by hundreds of cm^-1. A
space of whole configurations of subshells that spin rotations keep costs each member the same.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lib.parallel.workers import Workers
from ...symmetry.blocks import SpinorLabels
from .. import thresholds
from ..expansion import Expansion, apply_one_body, leading, solved
from ..states import BlockStates

_SMALL_ELEMENT = 2e-3  # of the spin; most are smaller, and they count by their squares


@dataclass(frozen=True, eq=False)
class Spin:
    """Operators over the active spinors: S_x, S_y and S_z, and the projector on the open shell."""

    matrices: np.ndarray
    open_shell: np.ndarray

    def rotated(self, unitary: np.ndarray) -> Spin:
        return Spin(*(unitary.conj().T @ m @ unitary for m in (self.matrices, self.open_shell)))

    def averaged(self, matrix: np.ndarray) -> np.ndarray:
        """The spin-free part of an operator: its mean over the half turns of the spin."""
        values, vectors = np.linalg.eigh(self.matrices)
        turns = (vectors * np.sign(values)[:, None]) @ vectors.conj().swapaxes(1, 2)
        return (matrix + np.sum(turns @ matrix @ turns, axis=0)) / 4

    def subshells(self, labels: SpinorLabels) -> list[np.ndarray]:
        """Kramers pairs, joined as far as spin rotations mix them; and the open shell as one."""
        pairs = len(labels) // 2
        squares = (np.abs(self.matrices) ** 2).reshape(3, pairs, 2, pairs, 2).sum(axis=(0, 2, 4))
        links = squares / 1.5
        opened = self.open_shell.diagonal().real[::2] > 0.5
        if 2 * opened.sum() <= thresholds.LARGEST_SUBSHELL:
            links[np.ix_(opened, opened)] = np.inf
        links = np.triu(np.where(labels.bits[::2, None] == labels.bits[::2], links, 0), 1)
        group, (first, second) = np.arange(pairs), np.nonzero(links > thresholds.SPIN_LINKED)
        for k in np.argsort(-links[first, second], kind='stable'):
            both = np.isin(group, group[[first[k], second[k]]])
            if 2 * both.sum() <= thresholds.LARGEST_SUBSHELL:
                group[both] = group[both].min()
        return [np.flatnonzero(np.repeat(group, 2) == number) for number in np.unique(group)]

    def square(self, workers: Workers, state: Expansion) -> float:
        """<S^2> of a normalised wave function, to about 0.001."""
        large = np.where(np.abs(self.matrices) > _SMALL_ELEMENT, self.matrices, 0)
        images = (apply_one_body(workers, matrix, state).vectors for matrix in large)
        return float(sum(np.vdot(image, image).real for image in images))

    def has_multiplet(self, workers: Workers, states: BlockStates, least: float) -> bool:
        """Whether some root has an <S^2> above ``least``."""
        parts = (
            leading(solved(states, k), 0.95, thresholds.SPIN_DETERMINANTS)
            for k in range(len(states.roots))
        )
        return any(self.square(workers, part) > least for part in parts)
