"""The LS term of an atom's root, and the search for the roots of a named term."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lib.job import Job
from ...lib.workers import Workers
from ...symmetry.names import TERM_LETTERS
from ..expansion import Expansion, apply_one_body, leading, solved
from ..hamiltonian import CIHamiltonian
from ..ladder import solve_ladder
from ..requests import count_states, solve_enough
from ..settings import Settings
from ..space import transfer, union
from ..states import BlockStates, Request
from .ranking import ranked

_DOMINANT = 0.6  # the weight from which an LS term names a level: clearly more than all others
_BETWEEN_SHELLS = 0.02  # smaller elements of L and S would lengthen expansions and change no label
_MOST_ROOTS = 8  # of one J for each root of a term asked for; a term beyond them is no low level
_ROUGH = Settings(cmin=(2e-3,), natorb=False)  # enough to tell the terms and their order


def names_term(label: str, request: Request) -> bool:
    """Whether a request is for an LS term, such as '2P3/2', and not for J or an irrep alone."""
    return request.two_j is not None and not label.startswith('J=')


def _main_part(operators: np.ndarray) -> np.ndarray:
    return np.where(np.abs(operators) > _BETWEEN_SHELLS, operators, 0)


def _distribution(
    workers: Workers, vector: np.ndarray, state: Expansion, allowed: np.ndarray
) -> tuple[float, float]:
    """The allowed value of L or S nearest to the state's, and a lower bound on its weight."""

    def total(parts: list[Expansion]) -> Expansion:
        space = union(workers.team, *(part.space for part in parts))
        return Expansion(
            space,
            np.sum([transfer(workers.team, p.vectors, p.space, space) for p in parts], axis=0),
        )

    images = [apply_one_body(workers, component, state) for component in vector]
    parts = [
        apply_one_body(workers, c, image)
        for c, image in zip(vector, images, strict=True)
        if len(image.space)
    ]
    mean = sum(np.linalg.norm(image.vectors) ** 2 for image in images)
    variance = (np.linalg.norm(total(parts).vectors) ** 2 if parts else 0) - mean**2
    squares = allowed * (allowed + 1)
    # (X - below)(above - X) is positive at one allowed value alone, which bounds its weight.
    bounds = []
    for k, square in enumerate(squares[:-1]):
        above = squares[k + 1]
        if k == 0:
            bounds.append((above - mean) / (above - square))
            continue
        below = squares[k - 1]
        bounds.append(
            ((mean - below) * (above - mean) - variance) / ((square - below) * (above - square))
        )
    return float(allowed[np.argmax(bounds)]), max(bounds)


def term(workers: Workers, states: BlockStates, root: int, momenta: np.ndarray) -> str:
    """'2P3/2', or 'J=3/2' if no LS term dominates; ``momenta`` are L and S over the spinors."""
    two_j, (orbital, spin) = states.roots[root].two_j, _main_part(momenta)
    j = f'{two_j}/2' if two_j % 2 else f'{two_j // 2}'
    state = leading(solved(states, root), 0.97, 200)
    l, l_weight = _distribution(workers, orbital, state, np.arange(len(TERM_LETTERS) + 1))
    s, s_weight = _distribution(workers, spin, state, np.arange(12) + two_j % 2 / 2)
    if min(l_weight, s_weight) < _DOMINANT or not abs(l - s) <= two_j / 2 <= l + s:
        return f'J={j}'
    return f'{int(2 * s + 1)}{TERM_LETTERS[int(l)]}{j}'


def reaching_term(
    hamiltonian: CIHamiltonian, momenta: np.ndarray, label: str, request: Request, job: Job
) -> Request:
    """The request for as many roots of one J as hold those of the term ``label``."""

    def solve(count: int) -> tuple[Request, int]:
        wider = replace(request, count=count)
        members = ranked(solve_ladder(hamiltonian, [wider], _ROUGH, job).finished, wider)
        found = sum(term(job.workers, *member, momenta) == label for member in members)
        return wider, max(request.count - found, 0)

    most = int(min(count_states(hamiltonian.full, request), _MOST_ROOTS * request.count))
    wider, missing = solve_enough(solve, request.count, most)
    if missing:
        raise ValueError(
            f'the lowest levels of its J hold fewer than {request.count} named {label!r}; ask for '
            'J alone, as in wfnsym="J=3/2"'
        )
    return wider
