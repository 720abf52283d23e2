"""Closed and open shells: the user's, the defaults, and which shells of an atom they are."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import index
from typing import NamedTuple

import numpy as np
from pyscf.data.elements import CONFIGURATION

from pyscf import gto, lib

from ..integrals.atomic.angular import orbital_momentum

_HYDROGEN_LIKE = 10  # from this charge on, shells fill in order of n


class OpenShell(NamedTuple):
    """Electrons spread evenly over all their configurations in a set of spinors."""

    electrons: int
    spinors: int

    @property
    def fraction(self) -> float:
        return self.electrons / self.spinors

    @property
    def self_screening(self) -> float:
        """What the occupation of a spinor drops by, given that another one here is occupied."""
        return self.fraction - (self.electrons - 1) / (self.spinors - 1)


@dataclass(frozen=True)
class Occupation:
    """The number of closed spinors, and the open shells that follow them."""

    closed: int
    open_shells: tuple[OpenShell, ...] = ()

    @property
    def numbers(self) -> np.ndarray:
        """The occupation of each spinor up to the last open one."""
        fractions = [np.full(shell.spinors, shell.fraction) for shell in self.open_shells]
        return np.concatenate([np.ones(self.closed), *fractions])

    @property
    def roles(self) -> np.ndarray:
        """For the same spinors, 0 if closed and k in the k-th open shell."""
        sizes = [self.closed, *(shell.spinors for shell in self.open_shells)]
        return np.repeat(range(len(sizes)), sizes)


class Subshell(NamedTuple):
    n: int
    l: int

    @property
    def size(self) -> int:
        return 4 * self.l + 2

    def split(self) -> list[JSubshell]:
        return [JSubshell(kappa, self.n - self.l - 1) for kappa in (self.l, -self.l - 1) if kappa]


class JSubshell(NamedTuple):
    """A relativistic subshell nlj: the 2j+1 spinors of one kappa with so many radial nodes."""

    kappa: int
    nodes: int

    @property
    def size(self) -> int:
        return 2 * abs(self.kappa)

    @property
    def name(self) -> str:
        l = orbital_momentum(self.kappa)
        return f'{self.nodes + l + 1}{lib.param.ANGULAR[l]}{self.size - 1}/2'


def find_occupation(mol: gto.Mole, open_shells: Sequence[tuple[int, int]] | None) -> Occupation:
    """The occupation that ``open_shells`` stands for, or the default one if there are none."""
    shells = _read_open_shells(open_shells) or _default_open_shells(mol)
    shells = [shell for shell in shells if 0 < shell.electrons < shell.spinors]
    closed = mol.nelectron - sum(shell.electrons for shell in shells)
    if closed < 0 or closed % 2:
        raise ValueError(
            f'open_shells={open_shells!r} leaves {closed} of the {mol.nelectron} electrons for the '
            'closed shells, which hold Kramers pairs; change it or the charge'
        )
    return Occupation(closed, tuple(shells))


def is_ground_occupation(mol: gto.Mole, occupation: Occupation) -> bool:
    """Whether this is an atom with the open subshells of its ground configuration."""
    if np.count_nonzero(mol.atom_charges()) != 1:
        return False
    partial = [(n, shell.size) for shell, n in _ground_configuration(mol).items() if n < shell.size]
    return sorted(partial) == sorted(occupation.open_shells)


def _read_open_shells(open_shells: Sequence[tuple[int, int]] | None) -> list[OpenShell]:
    try:
        pairs = () if open_shells is None else open_shells[:]  # an iterator would serve only once
        shells = [OpenShell(index(electrons), index(spinors)) for electrons, spinors in pairs]
    except (TypeError, ValueError):
        raise TypeError(
            f'open_shells={open_shells!r} is not a list of pairs of integers (electrons, spinors); '
            'a p^5 shell is [(5, 6)]'
        ) from None
    for electrons, spinors in shells:
        if spinors % 2 or not 0 <= electrons <= spinors:
            raise ValueError(
                f'the open shell ({electrons}, {spinors}) is impossible: give (electrons, spinors) '
                'with an even number of spinors and no more electrons than that'
            )
    return shells


def _default_open_shells(mol: gto.Mole) -> list[OpenShell]:
    """An atom's partly filled subshells; in a molecule, a Kramers pair per unpaired electron."""
    if np.count_nonzero(mol.atom_charges()) != 1:
        unpaired = abs(mol.spin) + (mol.nelectron - mol.spin) % 2
        return [OpenShell(unpaired, 2 * unpaired)]
    partial = {shell: n for shell, n in _ground_configuration(mol).items() if n < shell.size}
    if mol.spin == 0 and all(n == 2 * shell.l for shell, n in partial.items()):
        return []  # the lower j is full, as in lead
    return [OpenShell(n, shell.size) for shell, n in sorted(partial.items())]


def _neutral_configuration(charge: int) -> dict[Subshell, int]:
    return {
        Subshell(l + 1 + k, l): min(count - filled, 4 * l + 2)
        for l, count in enumerate(CONFIGURATION[charge])
        for k, filled in enumerate(range(0, count, 4 * l + 2))
    }


def _ground_configuration(mol: gto.Mole) -> dict[Subshell, int]:
    """The electrons of an atom or ion by subshell, the most tightly bound first."""
    nucleus, electrons = int(mol.atom_charges().sum()), int(mol.nelectron)
    if max(nucleus, electrons) >= len(CONFIGURATION):
        raise ValueError(f'no configuration is known for {electrons} electrons; lower their number')
    configuration = _neutral_configuration(electrons)
    closed = all(n == shell.size for shell, n in configuration.items())
    if nucleus > electrons + closed:  # anions, and cations such as Y+, are like the neutral atom
        configuration = _neutral_configuration(nucleus)

    def binding(shell: Subshell) -> tuple[int, Subshell]:
        period = shell.n + max(shell.l - 1, 0)
        return period * (nucleus - electrons < _HYDROGEN_LIKE), shell

    result: dict[Subshell, int] = {}
    for shell in sorted(configuration, key=binding):
        if count := min(configuration[shell], electrons - sum(result.values())):
            result[shell] = count
    return result


def place_shells(
    mol: gto.Mole, occupation: Occupation, counts: dict[int, int]
) -> dict[JSubshell, int]:
    """An atom's occupied subshells nlj, with 0 for the closed ones and k for the k-th open shell.

    Of all the choices with the right sizes, this is the one nearest the ground configuration of
    the ion. Orbital energies are no guide: they put an open 3d or 4f below closed shells.
    ``counts`` gives the radial functions of each kappa.
    """
    ground = _ground_configuration(mol)
    empty = [Subshell(n, l) for l in range(5) for n in range(l + 1, 10)]
    empty = sorted(set(empty) - set(ground), key=lambda shell: (shell.n + shell.l, shell.n))
    order = sorted(ground, key=lambda shell: ground[shell] < shell.size) + empty
    cost = {
        j_subshell: rank + 0.1 * (j_subshell.kappa < 0)
        for rank, shell in enumerate(order)
        for j_subshell in shell.split()
        if j_subshell.nodes < counts.get(j_subshell.kappa, 0)
    }
    valence = order[max(len(ground) - 5, 0) : len(ground) + 8]

    def price(j_subshells: Iterable[JSubshell]) -> float:
        return sum(j_subshell.size * cost[j_subshell] for j_subshell in j_subshells)

    choices = [
        [
            (shell.fraction * price(j_subshells), j_subshells)
            for j_subshells in _candidates(shell.spinors, valence, ground)
            if all(j_subshell in cost for j_subshell in j_subshells)
        ]
        for shell in occupation.open_shells
    ]
    best, roles = np.inf, None
    for choice in itertools.product(*choices):
        taken = {
            j_subshell: k
            for k, (_, j_subshells) in enumerate(choice, 1)
            for j_subshell in j_subshells
        }
        if len(taken) < sum(len(j_subshells) for _, j_subshells in choice):
            continue
        closed = _cheapest(
            {j_subshell: cost[j_subshell] for j_subshell in cost if j_subshell not in taken},
            occupation.closed,
        )
        if (
            closed is not None
            and (total := price(closed) + sum(p for p, _ in choice)) < best - 1e-9
        ):
            best, roles = total, dict.fromkeys(closed, 0) | taken
    if roles is None:
        raise ValueError(
            f'{occupation.closed} closed spinors and the open shells '
            f'{[tuple(shell) for shell in occupation.open_shells]} cannot be made of whole shells '
            "of this atom's basis; change open_shells or the basis, or set symmetry='Dooh'"
        )
    return roles


def _candidates(
    size: int, valence: list[Subshell], ground: Iterable[Subshell]
) -> Iterator[list[JSubshell]]:
    """Sets of so many spinors: a subshell, one j of a p or an occupied subshell, or several."""
    for shell in valence:
        if shell.l == 1 or (shell.l and shell in ground):
            yield from ([j_subshell] for j_subshell in shell.split() if j_subshell.size == size)
    for count in (1,) if size in (2, 6, 10, 14) else (1, 2, 3):
        for shells in itertools.combinations(valence, count):
            if sum(shell.size for shell in shells) == size:
                yield [j_subshell for shell in shells for j_subshell in shell.split()]


def _cheapest(cost: dict[JSubshell, float], electrons: int) -> list[JSubshell] | None:
    """The subshells of least cost that hold exactly so many electrons: a knapsack problem."""
    table = np.full((len(cost) + 1, electrons + 1), np.inf)
    table[0, 0] = 0
    for row, (j_subshell, each) in enumerate(cost.items()):
        table[row + 1] = table[row]
        with_subshell = table[row, : -j_subshell.size] + j_subshell.size * each
        table[row + 1, j_subshell.size :] = np.minimum(table[row, j_subshell.size :], with_subshell)
    if np.isinf(table[-1, electrons]):
        return None
    chosen = []
    for row, j_subshell in reversed(list(enumerate(cost))):
        if table[row + 1, electrons] < table[row, electrons]:
            chosen.append(j_subshell)
            electrons -= j_subshell.size
    return chosen
