"""Commutators of an atom's operators with the generator of a unitary transformation.

Operators are in normal order for spherical, fractional occupations n. The commutator of two
two-electron operators has a three-electron part W, which is not kept. What W adds through the
reference's two-electron cumulant is (Kutzelnigg and Mukherjee, J. Chem. Phys. 107, 432): without
it, the number of electrons in an open shell would fluctuate, and the energies of configurations
with different d or f counts would be off by electronvolts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...symmetry.spherical.blocks import (
    Blocks,
    OneBody,
    Partition,
    Product,
    Terms,
    TwoBody,
    one_body_sum,
    two_body_sum,
)
from ...symmetry.spherical.tensors import Tensor


@dataclass(frozen=True, eq=False)
class Operator:
    """constant + sum one[p, q] {p+ q} + 1/4 sum two[p, q, r, s] {p+ q+ s r}."""

    constant: float
    one: OneBody
    two: TwoBody

    @classmethod
    def of(
        cls,
        partition: Partition,
        constant: float,
        one: np.ndarray,
        two: dict[str, Tensor],
        adjoint: int = 1,
    ) -> Operator:
        return cls(constant, OneBody(partition, one), TwoBody(partition, two, adjoint))

    @property
    def partition(self) -> Partition:
        return self.one.partition

    def times(self, factor: float) -> Operator:
        two = {name: block.like(factor * block.data) for name, block in self.two.stored.items()}
        return Operator.of(self.partition, factor * self.constant, factor * self.one.whole, two)

    def plus(self, other: Operator, factor: float = 1.0) -> Operator:
        two = dict(self.two.stored)
        for name, block in other.two.stored.items():
            two[name] = block.like(factor * block.data + (two[name].data if name in two else 0))
        one = self.one.whole + factor * other.one.whole
        return Operator.of(self.partition, self.constant + factor * other.constant, one, two)


class Generator:
    """An anti-Hermitian operator A, with what serves all its commutators."""

    def __init__(self, operator: Operator, cumulant: TwoBody | None) -> None:
        self.one, self.two, self.partition = operator.one, operator.two, operator.partition
        self._contracted = _CumulantTerms(self.two, cumulant) if cumulant else None

    def commutator(self, o: Operator, patterns: Sequence[str]) -> Operator:
        """[O, A] of a Hermitian O, with these two-electron blocks.

        Each term below is a part of O A. Its adjoint is that part of -A O.
        """
        a1, a2, partition = self.one, self.two, self.partition
        pairs = Product('pabc,bcqa->pq', o.two, a2, occupied='a', empty='bc')
        one: list[tuple[float, Blocks]] = [
            (1, Product('ab,bpaq->pq', o.one, a2, occupied='a')),
            (-1, Product('ab,bpaq->pq', a1, o.two, occupied='a')),
            (1 / 2, pairs),
            (1 / 2, Product('pabc,bcqa->pq', o.two, a2, occupied='bc', empty='a')),
            *(self._contracted.terms(o.two) if self._contracted else ()),
        ]
        two = [
            (1 / 2, Product('pa,aqrs->pqrs', o.one, a2)),
            (1 / 2, Product('ar,pqas->pqrs', a1, o.two)),
            (1 / 8, Product('pqab,abrs->pqrs', o.two, a2, empty='ab')),
            (-1 / 8, Product('pqab,abrs->pqrs', o.two, a2, occupied='ab')),
            (1, Product('apbr,bqas->pqrs', o.two, a2, occupied='a')),
        ]
        singles, holes = o.one.whole @ a1.whole, partition.span('H')
        diagonal = 2 * singles[holes, holes] + (pairs.matrix('HH') / 2 if pairs.has('HH') else 0)
        sizes = 2 * np.abs(partition.kappas[holes])
        outer = len(patterns) > 1
        return Operator.of(
            partition,
            float(sizes * partition.occupation @ diagonal.diagonal()),
            singles + singles.T + (one_body_sum(one) if outer else one_body_sum(one, ['HH'])),
            two_body_sum(two, patterns),
        )

    def through_three_electrons(self, o: TwoBody) -> Operator:
        """[W, A] within H, where W is the three-electron part of [O, A].

        With it, the transformed Hamiltonian of a closed core is complete to third order. The
        one-electron part reaches into V too, where the CI lets the subshells of H relax.
        """
        a2, partition = self.two, self.partition
        terms: list[tuple[float, Blocks]] = []
        for sign, x, y in (1, o, a2), (-1, a2, o):
            for kinds in ('a', 'bc'), ('bc', 'a'):

                def product(subscripts: str, x: Blocks, y: Blocks, kinds: tuple = kinds) -> Product:
                    left, right = subscripts.split('->')[0].split(',')
                    summed = (''.join(a for a in k if a in left and a in right) for k in kinds)
                    return Product(subscripts, x, y, *summed)

                terms += [
                    (sign, product('xjcl,ixck->ijkl', y, product('iabx,bcka->ixck', x, a2))),
                    (sign / 2, product('ialx,xjka->ijkl', x, product('xjbc,bcka->xjka', y, a2))),
                    (sign / 2, product('jibx,xlbk->ijkl', x, product('xacl,bcka->xlbk', y, a2))),
                    (sign / 4, Product('xk,jilx->ijkl', product('xabc,bcka->xk', y, a2), x)),
                ]
        two = two_body_sum(terms, ['HHHH'])
        terms.clear()  # they hold their blocks
        change = _CumulantTerms(a2, TwoBody(partition, _cumulant_change(a2))).terms(o)
        return Operator.of(partition, 0.0, one_body_sum(change, ['HH', 'VH', 'HV']), two)


def _cumulant_change(a: TwoBody) -> dict[str, Tensor]:
    """What A adds to the cumulant at first order."""
    partition, change = a.partition, {}
    n, empty = partition.occupation, 1 - partition.occupation
    for name, block in a.stored.items():
        particles = [empty if own == 'H' else None for own in name[:2]]
        change[name] = partition.zeros(name).add(block, weights=[*particles, n, n])
        if name == 'HHHH':
            change[name].add(block, factor=-1, weights=[n, n, empty, empty])
    return change


class _CumulantTerms:
    """The one-electron operator 1/4 sum W[p, a, b, q, c, d] cumulant[a, b, c, d]."""

    def __init__(self, a: TwoBody, cumulant: TwoBody) -> None:
        self.a, self.cumulant = a, cumulant
        self.density = Product('xstu,tuqs->xq', a, cumulant)
        self.ring = Product('xsku,rups->xkrp', a, cumulant)
        self.ladder = Product('xitu,tupq->xipq', a, cumulant)

    def terms(self, o: TwoBody) -> Terms:
        return [
            (1 / 2, Product('xq,iqkx->ik', self.density, o)),
            (1 / 2, Product('tx,xitk->ik', Product('pqrx,rtpq->tx', o, self.cumulant), self.a)),
            (1, Product('pirx,xkrp->ik', o, self.ring)),
            (1 / 4, Product('pqkx,xipq->ik', o, self.ladder)),
        ]
