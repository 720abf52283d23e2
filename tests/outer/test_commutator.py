"""The coupled commutators against dense formulas over the spinors of a few subshells."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from pyscf.icipt2_4c.integrals.atomic.angular import clebsch_gordan
from pyscf.icipt2_4c.outer.atomic.commutator import Generator, Operator
from pyscf.icipt2_4c.symmetry.spherical.blocks import STORED, Partition

HOLES, VIRTUALS = ((-1, 1), (-2, 1), (2, 1)), ((-1, 1), (1, 1), (-2, 1))
PARTITION = Partition(HOLES, VIRTUALS, np.array([1.0, 0.3, 0.6]))
SIZES = 2 * np.abs(PARTITION.kappas)
FIRST = np.cumsum(SIZES) - SIZES
SHELL = np.repeat(np.arange(len(SIZES)), SIZES)
M = np.concatenate([np.arange(size) - (size - 1) / 2 for size in SIZES])
N = np.append(PARTITION.occupation, np.zeros(3))[SHELL]
HELD = SHELL < 3


def dense_one(matrix):
    return matrix[np.ix_(SHELL, SHELL)] * (M[:, None] == M)


def dense_two(two):
    whole = np.zeros((len(SHELL),) * 4)
    for name, block in two.stored.items():
        for channel, matrix in block.matrices.items():
            for place in np.ndindex(matrix.shape):
                shells = [
                    np.broadcast_to(i, matrix.shape)[place] + 3 * (own == 'V')
                    for i, own in zip(block.indices(channel), name, strict=True)
                ]
                spans = tuple(slice(FIRST[k], FIRST[k] + SIZES[k]) for k in shells)
                bra, ket = (
                    clebsch_gordan(*(SIZES[own] - 1).tolist())[channel[0]]
                    for own in (shells[:2], shells[2:])
                )
                p, q, r, s = np.ix_(*(M[span] for span in spans))
                whole[spans] += matrix[place] * np.multiply.outer(bra, ket) * (p + q == r + s)
    for order, sign in ((1, 0, 2, 3), -1), ((0, 1, 3, 2), -1), ((2, 3, 0, 1), two.adjoint):
        whole = np.where(whole != 0, whole, sign * whole.transpose(order))
    return whole


def random_operator(rng, names, adjoint):
    stored = {}
    for name in names:
        block = PARTITION.zeros(name)
        block.data[:] = rng.normal(size=block.data.size)
        for order, sign in ((1, 0, 2, 3), -1), ((0, 1, 3, 2), -1), ((2, 3, 0, 1), adjoint):
            if name == ''.join(name[i] for i in order):
                block.add(block.like(block.data.copy()), order, sign)
        stored[name] = block
    one = rng.normal(size=(6, 6)) * (PARTITION.kappas[:, None] == PARTITION.kappas)
    return Operator.of(PARTITION, 0.0, one + adjoint * one.T, stored, adjoint)


def einsum(*arguments):
    return np.einsum(*arguments, optimize=True)


def antisymmetrised(x):
    x = x - x.swapaxes(0, 1)
    return x - x.swapaxes(2, 3)


@pytest.mark.parametrize('seed', [0, 1])
def test_the_commutator_is_that_of_the_textbook_over_spinors(seed):
    """Hergert et al., Phys. Rep. 621, 165, Appendix A."""
    rng = np.random.default_rng(seed)
    o, a = random_operator(rng, STORED, 1), random_operator(rng, STORED[:3], -1)
    found = Generator(a, None).commutator(o, STORED)
    constant, one, two, empty = 0.0, 0.0, 0.0, 1 - N
    gap, pair = N[:, None] - N, 1 - N[:, None] - N
    triple = einsum('a,b,c->abc', N, empty, empty) + einsum('a,b,c->abc', empty, N, N)
    operators = [(dense_one(x.one.whole), dense_two(x.two)) for x in (o, a)]
    for sign, ((x1, x2), (y1, y2)) in (1, operators), (-1, operators[::-1]):
        constant += sign * einsum('a,ab,ba', N, x1, y1)
        constant += sign / 4 * einsum('a,b,c,d,abcd,cdab', N, N, empty, empty, x2, y2)
        one += sign * (x1 @ y1 + einsum('ab,ab,bpaq->pq', gap, x1, y2))
        one += sign / 2 * einsum('abc,pabc,bcqa->pq', triple, x2, y2)
        own = einsum('pa,aqrs->pqrs', x1, y2) - einsum('ar,pqas->pqrs', x1, y2)
        two += sign * (antisymmetrised(own) + einsum('ab,pqab,abrs->pqrs', pair, x2, y2)) / 2
    two += antisymmetrised(einsum('ab,apbr,bqas->pqrs', gap, operators[0][1], operators[1][1]))
    assert found.constant == pytest.approx(constant)
    np.testing.assert_allclose(dense_one(found.one.whole), one, atol=1e-9)
    np.testing.assert_allclose(dense_two(found.two), two, atol=1e-9)


def test_single_precision_gives_the_same_commutator():
    rng, single = np.random.default_rng(4), replace(PARTITION, dtype=np.float32)
    o, a = random_operator(rng, STORED, 1), random_operator(rng, STORED[:3], -1)

    def rounded(x):
        two = {name: own.like(own.data.astype(np.float32)) for name, own in x.two.stored.items()}
        return Operator.of(single, 0.0, x.one.whole, two, x.two.adjoint)

    exact = Generator(a, None).commutator(o, STORED)
    found = Generator(rounded(a), None).commutator(rounded(o), STORED)
    np.testing.assert_allclose(found.one.whole, exact.one.whole, atol=1e-4)
    for name, block in found.two.stored.items():
        assert block.data.dtype == np.float32
        np.testing.assert_allclose(block.data, exact.two.stored[name].data, atol=1e-4)


def three_electron_part(x, y, members):
    """Of [X, Y], antisymmetrised, by Wick's theorem with one contraction."""
    first, second = (
        np.ix_(*[members] * 3, range(len(SHELL))),
        np.ix_(range(len(SHELL)), *[members] * 3),
    )
    w = sum(
        s * einsum('pqrx,xstu->pqsrtu', a[first], b[second]) for s, a, b in ((1, x, y), (-1, y, x))
    )
    w = w + w.transpose(1, 2, 0, 3, 4, 5) + w.transpose(2, 0, 1, 3, 4, 5)
    return w + w.transpose(0, 1, 2, 4, 5, 3) + w.transpose(0, 1, 2, 5, 3, 4)


def test_the_cumulant_contracts_the_three_electron_part():
    rng = np.random.default_rng(2)
    o, a = random_operator(rng, STORED, 1), random_operator(rng, STORED[:3], -1)
    cumulant = random_operator(rng, STORED[:1], 1).two
    with_it, without = (Generator(a, c).commutator(o, STORED).one.whole for c in (cumulant, None))
    members = np.flatnonzero(SHELL < 4)
    w = three_electron_part(dense_two(o.two), dense_two(a.two), members)
    expected = einsum('pabqcd,abcd->pq', w, dense_two(cumulant)[np.ix_(*[members] * 4)]) / 4
    found = dense_one(with_it - without)[np.ix_(members, members)]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_way_through_three_electrons_is_that_over_spinors():
    rng = np.random.default_rng(3)
    o, a = random_operator(rng, STORED, 1), random_operator(rng, STORED[:3], -1)
    found = Generator(a, None).through_three_electrons(o.two)
    x, y, empty = dense_two(o.two), dense_two(a.two), 1 - N
    triple = einsum('a,b,c->abc', N, empty, empty) + einsum('a,b,c->abc', empty, N, N)
    held = np.flatnonzero(HELD)

    def contracted(weights, creators, annihilators, out, within):
        """W[creators, annihilators] with another factor, term by term; some letters are in H."""
        total = 0
        for turn, other, (sign, first, second) in itertools.product(
            range(3), range(3), ((1, x, y), (-1, y, x))
        ):
            (p, q, s), (r, t, u) = np.roll(list(creators), turn), np.roll(list(annihilators), other)
            subscripts = [f'{p}{q}{r}x', f'x{s}{t}{u}', weights[0]]
            factors = [
                own[np.ix_(*(held if k in within else range(len(N)) for k in letters))]
                for letters, own in zip(subscripts, (first, second, weights[1]), strict=True)
            ]
            total += sign * einsum(f'{",".join(subscripts)}->{out}', *factors)
        return total

    amplitudes = 'bcka', einsum('abc,bcka->bcka', triple, y)
    two = contracted(amplitudes, 'iaj', 'bcl', 'ijkl', within='ijkl') / 2
    two = two - two.swapaxes(2, 3)
    np.testing.assert_allclose(
        dense_two(found.two)[np.ix_(*[held] * 4)], two + two.transpose(2, 3, 0, 1), atol=1e-8
    )
    filled = einsum('a,b,c,d->abcd', empty, empty, N, N)
    change = 'abcd', y * (filled - filled.transpose(2, 3, 0, 1))
    one = contracted(change, 'pab', 'qcd', 'pq', within='q') / 4
    np.testing.assert_allclose(dense_one(found.one.whole)[:, held], one, atol=1e-8)
