"""Spaces of thousands of determinants, which the kernel cuts into many buckets, shards and shares.

The judge is the plain element-by-element matrix, which test_kernel.py checks against a dense one.
"""

import functools
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dense
import models
import numpy as np
import pytest
import solving
from hypothesis import given, settings
from hypothesis import strategies as st

from pyscf.icipt2_4c.ci.eigensolver import diagonalize, rank_ranges
from pyscf.icipt2_4c.ci.perturbation import pt2_sum
from pyscf.icipt2_4c.ci.spaces import space
from pyscf.icipt2_4c.ci.states import BlockStates, Channel, Root
from pyscf.icipt2_4c.lib.native import kernel
from pyscf.icipt2_4c.symmetry.blocks import SpinorLabels

TEAM = kernel.Team(3, 0, 1)
quick = settings(max_examples=12, deadline=None, derandomize=True)


def teams(ranks):
    return [kernel.Team(2, rank, ranks) for rank in range(ranks)]


@quick
@given(st.sampled_from([20, 64, 70, 130, 300, 1024]), st.booleans(), st.integers(0, 99))
def test_a_union_is_sorted_by_configuration_and_then_by_pattern(nspinor, mirrored, seed):
    rng = np.random.default_rng(seed)
    used = rng.choice(nspinor // 2, 8, replace=False)[:, None] * 2 + [0, 1]
    occupied = np.zeros((9000, nspinor), np.uint8)
    occupied[:, used.ravel()] = rng.random((9000, 16)).argsort(axis=1) < 6
    pieces = np.split(space.from_occupations(occupied), [0, rng.integers(9000)])
    if mirrored:
        occupied = np.vstack([occupied, occupied[:, np.arange(nspinor) ^ 1]])
    pairs = np.sort(used[:, 0])[::-1]
    keys = np.hstack([occupied[:, pairs] + occupied[:, pairs + 1], occupied[:, pairs + 1]])
    expected = space.from_occupations(occupied[np.unique(keys, axis=0, return_index=True)[1]])
    united = kernel.unite(TEAM, pieces, mirrored)
    np.testing.assert_array_equal(united, expected)
    places, found = kernel.locate(TEAM, united[::2], united)
    assert found == len(united[::2]) and np.all(places[1::2] == -1)
    np.testing.assert_array_equal(places[::2], np.arange(found))
    some = np.flatnonzero(rng.random(len(united)) < 0.01)
    for order in some, rng.permutation(some):
        np.testing.assert_array_equal(kernel.locate(TEAM, united, united[order])[0], order)


@functools.cache
def case(real, nelec):
    """A problem, a channel, a random space closed under time reversal, and its matrix."""
    labels = SpinorLabels.trivial(16, time_reversal=True, real=real)
    h1e, eri = models.spinor_model(1, [0] * 16, time_reversal=True, real=real)
    problem = solving.problem(solving.pack(labels, h1e, eri), nelec)
    channel = Channel(next(iter(problem.census.sizes)), 1 - nelec % 2)
    whole = np.random.default_rng(0).permutation(problem.census.whole(channel.block))
    determinants = kernel.unite(TEAM, [whole[:1400]], True)
    assert len(determinants) > 2048
    return problem, channel, determinants, problem.native.dense(TEAM, determinants)


def random_rows(seed, count, size, dtype):
    parts = np.random.default_rng(seed).normal(size=(2, count, size))
    return parts[0] if dtype is np.float64 else parts[0] + 1j * parts[1]


cases = given(st.booleans(), st.sampled_from([7, 8]), st.integers(1, 7), st.integers(0, 99))


@quick
@cases
def test_the_ranks_shares_of_a_product_add_up_whatever_is_kept(real, nelec, ranks, seed):
    problem, channel, determinants, elements = case(real, nelec)
    functions = problem.full.functions(TEAM, channel, determinants)
    vectors = random_rows(seed, 1 + seed % 9, functions.size, functions.dtype)
    native = kernel.MatrixReal if real else kernel.MatrixComplex
    memory = [1e9, 2e5, 0][seed % 3]
    shares = [(t, native(t, problem.native, determinants, True, memory)) for t in teams(ranks)]
    factors, every = functions.factors(vectors), np.arange(len(determinants))
    found = functions.product(sum(matrix.apply(team, factors, every) for team, matrix in shares))
    expected = functions.contract(functions.expand(vectors) @ elements.T)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    loads = [matrix.applied for _, matrix in shares]
    assert max(loads) < 2 * np.mean(loads)


@quick
@cases
def test_ranks_multiply_vectors_of_which_each_has_only_its_range(real, nelec, ranks, seed):
    problem, _, determinants, elements = case(real, nelec)
    kept = np.flatnonzero(np.random.default_rng(seed).random(len(determinants)) < 0.8)
    vectors = random_rows(seed, 1 + seed % 3, len(kept), problem.labels.dtype)
    starts = len(determinants) * np.arange(1, ranks) // ranks
    posted, barrier = [None] * ranks, threading.Barrier(ranks, timeout=60)

    def product(rank):
        def exchange(pieces):
            posted[rank] = pieces
            barrier.wait()
            received = [sent[rank] for sent in posted]
            barrier.wait()
            return received

        def deal(rows, sent, received):
            pieces = exchange(np.split(rows, np.cumsum(sent)[:-1], axis=1))
            assert [piece.shape[1] for piece in pieces] == received
            return np.hstack(pieces)

        team, cuts = kernel.Team(1, rank, ranks), np.searchsorted(kept, starts)
        native = kernel.MatrixReal if real else kernel.MatrixComplex
        matrix = native(team, problem.native, determinants, False, 1e9)
        workers = SimpleNamespace(team=team, exchange=exchange, deal=deal)
        own = np.split(kept, cuts)[rank]
        halo = rank_ranges.Halo(workers, matrix.held(team), starts, own)
        rows = halo.fetch(np.split(vectors, cuts, axis=1)[rank])
        return halo.add_up(matrix.apply(team, rows, None))

    with ThreadPoolExecutor(ranks) as pool:
        found = np.hstack(list(pool.map(product, range(ranks))))
    np.testing.assert_allclose(found, vectors @ elements[np.ix_(kept, kept)].T, rtol=0, atol=1e-10)


@quick
@cases
def test_the_ranks_shares_of_the_densities_give_the_matrix_element(real, nelec, ranks, seed):
    problem, _, determinants, elements = case(real, nelec)
    bra, ket = random_rows(seed, 2, len(determinants), problem.labels.dtype)[:, :, None]
    one, two = (
        sum(kernel.density_matrix(t, determinants, bra, ket, 16, k, 1e9) for t in teams(ranks))
        for k in (1, 2)
    )
    q, p = np.tril_indices(16, -1)
    pairs = problem.integrals.eri(p[:, None], q[:, None], p, q)
    found = np.sum(one * problem.integrals.h1e) + np.sum(two * pairs)
    assert found == pytest.approx(np.vdot(bra, elements @ ket), abs=1e-8)


@quick
@cases
def test_ranks_and_mirrors_select_the_same_determinants(real, nelec, ranks, seed):
    problem, _, determinants, _ = case(real, nelec)
    sizes = np.random.default_rng(seed).random((len(determinants), 2)) ** 20
    sizes += sizes[kernel.partners(TEAM, determinants)[0]]
    arguments = (determinants, sizes, np.array([-1.0, 2.0]), 0.2)
    expected = space.union(TEAM, problem.native.select(TEAM, *arguments, False, 1e9))
    assert 20 < len(expected) < 8000
    shares = [problem.native.select(team, *arguments, True, 1e9) for team in teams(ranks)]
    np.testing.assert_array_equal(kernel.unite(TEAM, shares, True), expected)


@quick
@given(st.booleans(), st.integers(1, 4), st.sampled_from([1e9, 1e5]), st.integers(0, 99))
def test_the_overlaps_of_images_are_those_of_the_listed_images(real, ranks, memory, seed):
    determinants, rng = case(real, 5)[2], np.random.default_rng(seed)
    phase = 1 if real else np.exp(6j * rng.random((16, 16)))
    operator = phase * rng.normal(size=(16, 16)) * (rng.random((16, 16)) < 0.2) * (1 - np.eye(16))
    vectors = rng.normal(size=(len(determinants), 16)) @ (phase * np.eye(16) + operator)[:, :3]
    images = kernel.apply_one_body(TEAM, determinants, vectors, operator)[1]
    shares = (
        kernel.image_overlaps(t, determinants, vectors, operator, memory) for t in teams(ranks)
    )
    np.testing.assert_allclose(sum(shares), images.conj().T @ images, atol=1e-7)


def test_a_space_without_its_partners_is_refused():
    problem, channel, determinants, _ = case(True, 8)
    with pytest.raises(ValueError, match='not closed under time reversal'):
        problem.full.functions(TEAM, channel, determinants[::3])


@pytest.mark.parametrize('ranks', [1, 3, 64])
def test_the_parts_of_pt2_are_dealt_evenly(ranks):
    work = np.sort(np.random.default_rng(0).lognormal(size=5000))[::-1]
    loads = np.bincount(pt2_sum.owners(work, ranks), work)
    assert len(loads) == ranks and loads.max() < 1.01 * loads.mean()


@quick
@cases
def test_the_ranks_shares_cover_any_space_and_split_no_configuration(real, nelec, ranks, seed):
    determinants = case(real, nelec)[2]
    other = determinants[np.random.default_rng(seed).random(len(determinants)) < 0.3]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rank_ranges, '_SHORTEST', 10)
        shares = [
            rank_ranges.RankRange(SimpleNamespace(team=TEAM, rank=rank, ranks=ranks), determinants)
            for rank in range(ranks)
        ]
    np.testing.assert_array_equal(np.vstack([each.of(other) for each in shares]), other)
    for each in shares:
        mine = each.of(determinants)
        assert len(mine) == pytest.approx(len(determinants) / ranks, abs=200)
        assert {*map(bytes, space.kramers_partners(mine))} == {*map(bytes, mine)}


@pytest.mark.parametrize(('kind', 'nelec'), [('C1', 5), ('C1-real', 6), ('none', 6)])
def test_many_roots_of_which_a_few_are_slow_are_the_dense_ones(kind, nelec):
    labels, h1e, eri = solving.model(kind, 4)
    problem = solving.problem(solving.pack(labels, h1e, eri), nelec)
    channels = problem.full.channels()
    determinants = space.union(TEAM, problem.census.whole(channels[0].block))
    roots = tuple(Root(c.sector, 0.0) for c in channels for _ in range(24))
    guess = np.random.default_rng(0).normal(size=(len(roots), len(determinants)))
    states = BlockStates(channels[0].block, determinants, guess.astype(labels.dtype), roots)
    found = diagonalize.diagonalize(
        problem.hamiltonian, states, determinants, 1e-6, 200, problem.job
    )
    assert found.converged
    doublets = 1 + (labels.time_reversal and nelec % 2)
    np.testing.assert_allclose(
        np.sort(found.e_var)[:24], dense.spectrum(h1e, eri, nelec)[::doublets][:24], atol=1e-9
    )


@quick
@given(st.booleans(), st.booleans(), st.integers(0, 99))
def test_the_estimate_of_pt2_s_terms_is_near_their_number(real, by_energy, seed):
    problem, _, determinants, _ = case(real, 8)
    weights = np.random.default_rng(seed).random(len(determinants)) ** 30 + 1e-9
    screening = 1e-3, by_energy
    estimate = problem.native.estimate_terms(TEAM, determinants, weights, screening)
    total = (kernel.PerturbationReal if real else kernel.PerturbationComplex)(
        TEAM, problem.native, determinants, weights[:, None], weights, [-1e3], screening, estimate,
        [], False, 1e9, 1, None,
    )  # fmt: skip
    total.plan(TEAM, total.loads())
    assert 0.4 < estimate / total.run(TEAM, [0], 0)[2].sum() < 1.5
