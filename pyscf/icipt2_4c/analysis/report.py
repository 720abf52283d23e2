"""The table of levels with their leading configurations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..ci.expansion import leading
from ..ci.space import occupations
from .solution import Manifold, Solution

_SHOWN = 3  # configurations per level
_SMALLEST = 0.01  # weight


def _configurations(manifold: Manifold, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The electrons in each shell for the leading configurations, and their weights."""
    whole = manifold.wavefunctions[0]._expansion
    part = leading(whole, 0.999, 3000)
    shells = np.array([[name == shell for shell in dict.fromkeys(names)] for name in names], int)
    counts = occupations(part.space, len(names)) @ shells.reshape(len(names), -1)
    distinct, number = np.unique(counts, axis=0, return_inverse=True)
    scale = (np.abs(whole.vectors).max() / np.abs(part.vectors).max()) ** 2
    weights = np.bincount(number.ravel(), np.abs(part.vectors[0]) ** 2) * scale
    order = np.argsort(-weights)[:_SHOWN]
    order = order[: max(1, np.count_nonzero(weights[order] >= _SMALLEST))]
    return distinct[order], weights[order]


def report(solution: Solution) -> str:
    names = solution.active_space.names
    header, *rows = repr(solution.levels).splitlines()
    if not names:
        return '\n'.join([header, *rows])
    found = [_configurations(manifold, names) for manifold in solution.manifolds]
    shells = list(dict.fromkeys(names))
    everywhere = np.vstack([counts for counts, _ in found]).min(axis=0)
    closed = everywhere == [names.count(shell) for shell in shells]
    if closed.sum() < 4 or not np.any([counts[:, ~closed].any() for counts, _ in found]):
        closed[:] = False

    def spelt(counts: np.ndarray, shown: np.ndarray) -> str:
        return ' '.join(f'({shells[k]}){counts[k]}' for k in np.flatnonzero(shown & (counts > 0)))

    lines = [header + '  leading configurations']
    for row, (configurations, weights) in zip(rows, found, strict=True):
        for k, (counts, weight) in enumerate(zip(configurations, weights, strict=True)):
            lines.append(
                f'{" " * len(row) if k else row}  {100 * weight:3.0f}% {spelt(counts, ~closed)}'
            )
    if closed.any():
        lines.append(f'Filled throughout: {spelt(everywhere, closed)}')
    return '\n'.join(lines)
