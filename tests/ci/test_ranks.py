"""The steps that ranks divide among them, with threads in the place of the ranks."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import solving

from pyscf.icipt2_4c.ci.eigensolver import rank_ranges
from pyscf.icipt2_4c.ci.hamiltonian import CIHamiltonian
from pyscf.icipt2_4c.ci.perturbation import pt2, pt2_sum, sampling, sources
from pyscf.icipt2_4c.ci.selection import by_determinant
from pyscf.icipt2_4c.ci.settings import PT2Settings, Screening
from pyscf.icipt2_4c.lib.job import Job
from pyscf.icipt2_4c.lib.native import kernel
from pyscf.icipt2_4c.lib.parallel.workers import Workers


class Rank(Workers):
    def __init__(self, rank, posted, barrier):
        super().__init__(alone=True)
        self.rank, self.ranks, self.posted, self.barrier = rank, len(posted), posted, barrier
        self.team = kernel.Team(2, rank, self.ranks)

    def gather(self, value):
        self.posted[self.rank] = value
        self.barrier.wait()
        values = list(self.posted)
        self.barrier.wait()
        return values

    def exchange(self, values):
        return [sent[self.rank] for sent in self.gather(values)]

    def sum(self, array):
        return np.sum(self.gather(array), axis=0)

    def concatenate(self, rows):
        return np.hstack(self.gather(rows))


def on_ranks(ranks, problem, work):
    """What work(hamiltonian, job) gives on each."""
    posted, barrier = [None] * ranks, threading.Barrier(ranks, timeout=60)

    def run(rank):
        job = Job(Rank(rank, posted, barrier), problem.job.log)
        return work(CIHamiltonian(problem.full, problem.integrals, job.team), job)

    with ThreadPoolExecutor(ranks) as pool:
        return list(pool.map(run, range(ranks)))


@pytest.fixture(autouse=True)
def divided(monkeypatch):
    monkeypatch.setattr(rank_ranges, '_SHORTEST', 2)
    monkeypatch.setattr(sources, '_FEWEST_OWN', 1)
    monkeypatch.setattr(sources, '_SOURCE_BYTES', 1e9)


def solved(kind, nelec, nroots=3):
    labels, h1e, eri = solving.model(kind, 1)
    problem = solving.problem(solving.pack(labels, h1e, eri), nelec, cmin=(1e-2,), natorb=False)
    blocks = solving.solve(problem, nroots).finished
    return problem, max(blocks, key=lambda states: len(states.space)), h1e, eri


@pytest.mark.parametrize(('ranks', 'cramped'), [(2, True), (5, False)])
@pytest.mark.parametrize('nelec', [5, 6])
@pytest.mark.parametrize('kind', ['none', 'C1', 'C1-real', 'Coov'])
def test_ranks_that_divide_the_sources_give_the_dense_pt2(kind, nelec, ranks, cramped, monkeypatch):
    problem, states, h1e, eri = solved(kind, nelec)
    if cramped:  # many parts, each in several slices
        monkeypatch.setattr(sources, '_PART_TERMS', 1000)
        monkeypatch.setattr(sources, '_CLASS_PART_TERMS', 1000)
        monkeypatch.setattr(pt2_sum, '_LISTED_BYTES', 2000)
    monkeypatch.delattr(pt2_sum.PartSums, '_by_parts')
    expected = solving.epstein_nesbet(h1e, eri, solving.occupied(states.space, 12), states.vectors)
    for found in on_ranks(
        ranks, problem, lambda h, job: pt2.correct(h, states, PT2Settings(), job)
    ):
        np.testing.assert_allclose([r.e_pt2 for r in found.roots], expected[2], rtol=0, atol=1e-11)
        for root, alone in zip(found.roots, states.roots, strict=True):
            assert root.amplitude == pytest.approx(alone.amplitude)


@pytest.mark.parametrize('seed', range(3))
@pytest.mark.parametrize(('kind', 'nelec'), [('C1', 5), ('C1-real', 6)])
def test_a_screened_class_has_the_same_sum_and_scatter_on_any_ranks(kind, nelec, seed):
    problem, states, _, _ = solved(kind, nelec)

    def one_class(hamiltonian, job):
        tables = pt2_sum.Tables(None, pt2_sum.ONE_CLASS, lambda table: None)
        own = sources.Sources(hamiltonian, states, job)
        return sampling._one_class(own, Screening(1e-3, by_energy=True), 4, seed, tables)

    alone = one_class(problem.hamiltonian, problem.job)
    assert np.all(alone[0] < -1e-5)
    np.testing.assert_allclose(on_ranks(3, problem, one_class), [alone] * 3, rtol=1e-10)


@pytest.mark.parametrize('stored_spinors', [2, 4, 6])
def test_a_stored_table_is_continued_only_if_it_is_split_alike(stored_spinors):
    problem, states, _, _ = solved('C1-real', 6)
    own = sources.Sources(problem.hamiltonian, states, problem.job)

    def tables(spinors, stored=None):
        found = pt2_sum.Tables(stored, pt2_sum.ONE_CLASS, lambda table: None)
        split = sources.Split(np.arange(spinors), 4, False)
        for own_class in 0, 1:
            found.summed(pt2_sum.PartSums(own, Screening(0.0), split), own_class)
        return np.vstack(found.done)

    stored = tables(stored_spinors)
    stored[:, 1] = -7
    expected = stored if stored_spinors == 4 else tables(4)
    np.testing.assert_allclose(tables(4, stored[None]), expected, rtol=1e-10)


@pytest.mark.parametrize('with_table', [True, False])
@pytest.mark.parametrize('ranks', [1, 3])
def test_the_untried_candidates_are_those_that_a_step_would_add(ranks, with_table, monkeypatch):
    problem, states, _, _ = solved('C1-real', 6, 1)
    states = replace(states, cmin=2e-3)
    monkeypatch.setattr(by_determinant, '_LARGE_SPACE', 0)
    monkeypatch.setattr(by_determinant, '_TERMS_BACK', 100 * with_table)
    tried = by_determinant.grow(problem.hamiltonian, states, 3 * states.cmin, problem.job)
    grown = by_determinant.grow(problem.hamiltonian, states, states.cmin, problem.job)
    expected = len({*map(bytes, grown)} - {*map(bytes, tried)})
    assert expected > 20

    def count(hamiltonian, job):
        return by_determinant.count_untried(hamiltonian, states, tried, job.workers)

    assert on_ranks(ranks, problem, count) == [expected] * ranks
