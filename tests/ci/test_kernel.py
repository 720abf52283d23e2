"""Each stage of the kernel against dense matrices, on model Hamiltonians of every symmetry."""

import itertools
import subprocess
import sys

import dense
import models
import numpy as np
import pytest
import solving
from hypothesis import given, settings
from hypothesis import strategies as st

from pyscf import lib
from pyscf.icipt2_4c.ci import density, expansion, thresholds
from pyscf.icipt2_4c.ci.perturbation import pt2, sources
from pyscf.icipt2_4c.ci.selection import candidates
from pyscf.icipt2_4c.ci.spaces import space
from pyscf.icipt2_4c.integrals.hamiltonian import Hamiltonian
from pyscf.icipt2_4c.integrals.packed import PackedIntegrals
from pyscf.icipt2_4c.lib.native import kernel
from pyscf.icipt2_4c.lib.parallel.workers import Workers
from pyscf.icipt2_4c.symmetry.blocks import SpinorLabels

quick = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.mark.parametrize('nelec', [0, 1, 2, 5, 6, 11])
@pytest.mark.parametrize('kind', solving.KINDS)
def test_exact_roots_are_the_dense_ones(kind, nelec):
    labels, h1e, eri = solving.model(kind, nelec)
    expected = dense.spectrum(h1e, eri, nelec)[:7]
    problem = solving.problem(solving.pack(labels, h1e, eri), nelec, cmin=(0,))
    found = solving.energies(solving.solve(problem, len(expected)), len(expected))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def check_pt2(problem, h1e, eri, nroots, spinors=None):
    progress = solving.solve(problem, nroots)
    for states in progress.finished:
        inside = solving.occupied(states.space, problem.nspinor)
        if spinors is not None:
            inside = [tuple(spinors.index(p) for p in occupied) for occupied in inside]
        e_var, residuals, e_pt2 = solving.epstein_nesbet(h1e, eri, inside, states.vectors)
        assert residuals.max() < 2e-5
        assert np.all(e_pt2 < -1e-7)
        np.testing.assert_allclose(states.e_var, e_var, rtol=0, atol=1e-11)
        np.testing.assert_allclose([r.e_pt2 for r in states.roots], e_pt2, rtol=0, atol=1e-11)


@pytest.mark.parametrize('parts', ['one part', 'many parts'])
@pytest.mark.parametrize('nelec', [5, 6])
@pytest.mark.parametrize('kind', solving.KINDS)
def test_pt2_is_the_dense_epstein_nesbet_sum(kind, nelec, parts, monkeypatch):
    if parts == 'many parts':
        monkeypatch.setattr(sources, '_PART_TERMS', 10)
    labels, h1e, eri = solving.model(kind, 1)
    problem = solving.problem(solving.pack(labels, h1e, eri), nelec, cmin=(4e-3,), natorb=False)
    check_pt2(problem, h1e, eri, 3)


@pytest.mark.parametrize('nroots', [1, 2, 5, 13])
@pytest.mark.parametrize('kind', ['none', 'none-real'])
def test_pt2_serves_any_number_of_roots(kind, nroots):
    labels, h1e, eri = solving.model(kind, 3)
    problem = solving.problem(solving.pack(labels, h1e, eri), 5, cmin=(3e-2,), natorb=False)
    check_pt2(problem, h1e, eri, nroots)


def test_parts_that_an_older_release_has_summed_are_summed_again():
    labels, h1e, eri = solving.model('none', 1)
    problem = solving.problem(solving.pack(labels, h1e, eri), 5, cmin=(1e-2,), natorb=False)
    (states,) = solving.solve(problem, 1).finished
    arguments = problem.hamiltonian, states, problem.settings.pt2, problem.job
    old, own = (
        pt2.correct(*arguments, np.array([[[mark, -7.0, 0.0]]])).roots[0].e_pt2
        for mark in (2, pt2.EXACT)
    )
    inside = solving.occupied(states.space, 12)
    assert old == pytest.approx(solving.epstein_nesbet(h1e, eri, inside, states.vectors)[2][0])
    assert own == -7


def gaps_of_doubles(h1e, eri, outside, inside, reference, paired):
    """Each double excitation's energy in the field of the reference, and 0 for the others."""
    repulsion = (np.einsum('ppqq->pq', eri) - np.einsum('pqqp->pq', eri)).real
    energies = h1e.diagonal().real + repulsion[:, reference].sum(axis=1)
    if paired:
        energies = np.repeat(energies.reshape(-1, 2).mean(axis=1), 2)
    bra, ket = (np.eye(len(h1e))[np.array(each)].sum(axis=1) for each in (outside, inside))
    change = bra[:, None] - ket
    gaps = change @ energies + np.sum(change @ repulsion * change, axis=2) / 2
    return gaps * (np.abs(change).sum(axis=2) == 4)


@pytest.mark.parametrize('threshold', [None, 1.5e-3])
@pytest.mark.parametrize(('kind', 'nelec'), [('none', 5), ('C2', 5), ('C2v', 6), ('Coov', 6)])
def test_screened_pt2_is_the_dense_sum_of_the_terms_that_pass(kind, nelec, threshold, monkeypatch):
    monkeypatch.setattr(thresholds, 'FEW_TERMS', 0)  # as on every real job
    for name in 'USUAL_SCREENING', 'TIGHT_SCREENING':
        monkeypatch.setattr(thresholds, name, (0.08, 1))
    monkeypatch.setattr(sources, '_PART_TERMS', 100)
    labels, h1e, eri = solving.model(kind, 1)
    problem = solving.problem(
        solving.pack(labels, h1e, eri), nelec, cmin=(3e-2,), natorb=False, pt2_threshold=threshold
    )
    for states in solving.solve(problem, 4).finished:
        inside = solving.occupied(states.space, 12)
        outside = sorted(set(dense.occupations(12, nelec)) - set(inside))
        matrix = dense.matrix(h1e, eri, inside + outside)
        elements, diagonal = (
            matrix[len(inside) :, : len(inside)],
            matrix.diagonal().real[len(inside) :],
        )
        weights, sizes = np.abs(states.vectors).max(axis=0), np.abs(elements) ** 2
        if not threshold:
            paired = labels.time_reversal and labels.conjugate(states.block) == states.block
            gaps = gaps_of_doubles(h1e, eri, outside, inside, inside[weights.argmax()], paired)
            sizes /= np.maximum(gaps, 1)
        # The kernel rounds the smallest element to follow down, to a square of 1 or 1.5 times 2^n.
        square = ((threshold or 0.08 * 3e-2) / weights) ** 2
        power = 2 ** np.floor(np.log2(square))
        passes = sizes >= np.where(square < 1.5 * power, power, 1.5 * power)
        screened, whole = (
            (np.abs(states.vectors @ part.T) ** 2 / (states.e_var[:, None] - diagonal)).sum(axis=1)
            for part in (elements * passes, elements)
        )
        assert np.abs(screened - whole).max() > 1e-7
        np.testing.assert_allclose(
            [root.e_pt2 for root in states.roots], screened, rtol=0, atol=1e-11
        )


def embedded(kind, spinors, nspinor):
    """A model whose spinors are spread among many others, which are high and coupled to nothing."""
    small, h1e, eri = solving.model(kind, 2)
    index = np.full(nspinor, -1)
    index[spinors] = np.arange(len(spinors))
    additive = np.tile([1, -1], nspinor // 2) * np.repeat(5 + 2 * np.arange(nspinor // 2), 2)
    additive[spinors] = small.additive
    labels = SpinorLabels(additive, 0, np.zeros(nspinor, int), True, small.real)
    big = np.diag(np.full(nspinor, 100.0)).astype(labels.dtype)
    big[np.ix_(spinors, spinors)] = h1e
    padded = np.pad(eri.transpose(0, 2, 1, 3) - eri.transpose(0, 2, 3, 1), (0, 1))
    packed = PackedIntegrals.from_function(
        labels, lambda *pqrs: padded[tuple(index[p] for p in pqrs)]
    )
    return Hamiltonian(0.0, big, packed), h1e, eri


ACROSS_WORDS = [2, 3, 62, 63, 64, 65, 126, 127, 128, 129, 130, 131]


@pytest.mark.parametrize('nelec', [3, 4])
@pytest.mark.parametrize('kind', ['C1', 'Coov'])
def test_spinors_across_word_boundaries(kind, nelec, monkeypatch):
    monkeypatch.setattr(sources, '_PART_TERMS', 1000)
    hamiltonian, h1e, eri = embedded(kind, ACROSS_WORDS, 132)
    problem = solving.problem(hamiltonian, nelec, cmin=(1e-2,), natorb=False)
    check_pt2(problem, h1e, eri, 2, ACROSS_WORDS)
    problem = solving.problem(hamiltonian, nelec, cmin=(0,) if nelec == 3 else (1e-10,))
    found = solving.energies(solving.solve(problem, 4), 4)
    np.testing.assert_allclose(found, dense.spectrum(h1e, eri, nelec)[:4], rtol=0, atol=1e-9)


@pytest.mark.parametrize('kind', ['C1', 'Coov'])
def test_many_electrons_in_more_spinors_than_a_register_holds(kind):
    spinors = [2, 3, 62, 63, 150, 151, 254, 255, 256, 257, 266, 267]
    hamiltonian, h1e, eri = embedded(kind, spinors, 268)
    problem = solving.problem(hamiltonian, 1)
    small, vectors = random_space(0, solving.problem(solving.pack(*solving.model(kind, 2)), 4), 0.3)
    wide = np.zeros((len(small), 268), np.uint8)
    wide[:, 4:60] = wide[:, 170:190] = 1  # 76 electrons that only add 100 Hartree each
    wide[:, spinors] = space.occupations(small, 12)
    determinants = space.from_occupations(wide)
    vectors /= np.linalg.norm(vectors, axis=1)[:, None]
    inside = solving.occupied(small, 12)
    e_var, _, e_pt2 = solving.epstein_nesbet(h1e, eri, inside, vectors)
    real = hamiltonian.labels.real
    matrix = (kernel.MatrixReal if real else kernel.MatrixComplex)(
        problem.team, problem.native, determinants, False, 1e9
    )
    products = matrix.apply(problem.team, vectors, None) - 7600 * vectors
    np.testing.assert_allclose(products, vectors @ dense.matrix(h1e, eri, inside).T, atol=1e-10)
    total = (kernel.PerturbationReal if real else kernel.PerturbationComplex)(
        problem.team, problem.native, determinants, vectors.T, np.ones(len(small)), e_var + 7600,
        (0, False), 1e3, [3, 256], False, 1e9, 1, None,
    )  # fmt: skip
    parts = np.arange(len(total.plan(problem.team, total.loads())))
    found = total.run(problem.team, parts, 0)[0].sum(axis=0)
    np.testing.assert_allclose(found, e_pt2, rtol=1e-7)


def test_the_widest_determinants():
    spinors = [0, 1, 190, 191, 192, 193, 510, 511, 512, 513, 1022, 1023]
    workers = Workers()
    occupied = list(itertools.combinations(range(12), 3))
    wide = np.zeros((len(occupied), kernel.MAX_SPINORS), np.uint8)
    np.put_along_axis(wide, np.array(spinors)[np.array(occupied)], 1, axis=1)
    vector = np.random.default_rng(0).normal(size=(1, len(occupied)))
    small = np.random.default_rng(1).normal(size=(12, 12))
    states = expansion.Expansion(space.from_occupations(wide), vector)
    dm1 = density.rdm1(workers, states, states, kernel.MAX_SPINORS)[np.ix_(spinors, spinors)]
    expected = vector @ dense.matrix(small, None, occupied).real @ vector.T
    assert np.sum(dm1 * small) == pytest.approx(expected.item(), abs=1e-10)


def random_space(seed, problem, fraction):
    rng = np.random.default_rng(seed)
    block = max(problem.census.sizes, key=problem.census.sizes.get)
    whole = problem.census.whole(block)
    chosen = whole[rng.permutation(len(whole))[: 1 + int(fraction * len(whole))]]
    determinants = space.union(problem.team, chosen)
    vectors = rng.normal(size=(5, len(determinants))).astype(problem.labels.dtype)
    if not problem.labels.real:
        vectors += 1j * rng.normal(size=vectors.shape)
    return determinants, vectors


cases = given(
    st.sampled_from(list(solving.KINDS)),
    st.integers(2, 9),
    st.floats(0.02, 0.6),
    st.integers(0, 99),
)


@quick
@cases
def test_products_do_not_depend_on_what_is_stored(kind, nelec, fraction, seed):
    labels, h1e, eri = solving.model(kind, seed)
    problem = solving.problem(solving.pack(labels, h1e, eri), nelec)
    determinants, vectors = random_space(seed, problem, fraction)
    expected = dense.matrix(h1e, eri, solving.occupied(determinants, len(h1e)))
    np.testing.assert_allclose(
        problem.native.dense(problem.team, determinants), expected, atol=1e-12
    )
    native = kernel.MatrixReal if labels.real else kernel.MatrixComplex
    for memory, count in ((1e9, 5), (3e4, 3), (0, 1)):
        matrix = native(problem.team, problem.native, determinants, False, memory)
        assert memory or not matrix.bytes
        places = np.arange(len(determinants))[:: 1 if count == 5 else 2]
        products = matrix.apply(problem.team, vectors[:count, places], places)
        part = expected[np.ix_(places, places)]
        np.testing.assert_allclose(products, vectors[:count, places] @ part.T, atol=1e-11)


@quick
@cases
def test_selection_takes_just_what_passes_both_criteria(kind, nelec, fraction, seed):
    labels, h1e, eri = solving.model(kind, seed)
    problem = solving.problem(solving.pack(labels, h1e, eri), nelec)
    determinants, vectors = random_space(seed, problem, fraction / 10)
    magnitudes, energies, cmin = np.abs(vectors[:2].T) ** 3, np.array([3.0, 8.0]), 0.03
    energies -= 6 * (seed % 3)  # down to below all determinants, where every gap is large
    magnitudes *= 1 + 9 * (seed % 3)
    inside = solving.occupied(determinants, len(h1e))
    outside = sorted(set(dense.occupations(len(h1e), nelec)) - set(inside))
    matrix = dense.matrix(h1e, eri, inside + outside)
    terms = np.abs(matrix[len(inside) :, : len(inside), None]) * magnitudes
    gaps = np.abs(energies - matrix.diagonal().real[len(inside) :, None, None])
    passes = ((terms >= cmin) & (terms / gaps >= cmin)).any(axis=(1, 2))
    arguments = (determinants, magnitudes, energies, cmin, False, 1e9)
    found = problem.native.select(problem.team, *arguments)
    assert set(solving.occupied(found, len(h1e))) == set(itertools.compress(outside, passes))


@quick
@cases
def test_densities_and_operators_give_the_dense_elements(kind, nelec, fraction, seed):
    labels, h1e, eri = solving.model(kind, seed)
    problem, n = solving.problem(solving.pack(labels, h1e, eri), nelec), len(h1e)
    bra, ket = (expansion.Expansion(*random_space(seed + k, problem, fraction)) for k in range(2))
    _, one, two = solving.model('none', seed)
    one, two = one[:n, :n], two[:n, :n, :n, :n]
    determinants = solving.occupied(np.concatenate([bra.space, ket.space]), n)
    distinct = {occupied: k for k, occupied in enumerate(dict.fromkeys(determinants))}
    rows, columns = np.split([distinct[d] for d in determinants], [len(bra.space)])

    def element(*integrals):
        matrix = dense.matrix(*integrals, list(distinct))[np.ix_(rows, columns)]
        return pytest.approx(np.vdot(bra.vectors, ket.vectors @ matrix.T), abs=1e-9)

    workers = problem.workers
    assert np.sum(one * density.rdm1(workers, bra, ket, n)) == element(one, None)
    assert np.sum(two * density.rdm2(workers, bra, ket, n)) / 2 == element(0 * one, two)
    image = expansion.apply_one_body(workers, one, ket)
    projected = space.transfer(problem.team, image.vectors, image.space, bra.space)
    assert np.vdot(bra.vectors, projected) == element(one, None)


@pytest.mark.parametrize('kind', ['C1', 'C2v'])
def test_the_number_of_threads_changes_nothing(kind):
    labels, h1e, eri = solving.model(kind, 3, spacing=0.7)
    hamiltonian, results = solving.pack(labels, h1e, eri), []
    for threads in (1, 3):
        with lib.with_omp_threads(threads):
            problem = solving.problem(hamiltonian, 6, cmin=(1e-2, 5e-3))
            results.append(solving.energies(solving.solve(problem, 2), 2))
    np.testing.assert_allclose(*results, rtol=0, atol=1e-10)


def test_a_part_larger_than_the_memory_is_summed_in_slices():
    h1e, eri = models.spinor_model(0, [0] * 18, time_reversal=False, real=True)
    h1e = 0.05 * h1e + np.diag(np.arange(18.0))
    labels = SpinorLabels.trivial(18, time_reversal=False, real=True)
    problem = solving.problem(solving.pack(labels, h1e, eri / 4), 7, cmin=(5e-3,), natorb=False)
    (states,) = solving.solve(problem, 1).finished
    arguments = (
        states.space,
        states.vectors.T,
        np.abs(states.vectors[0]),
        states.e_var,
        (0, False),
        1e5,
        [],
        False,
    )
    cramped = kernel.PerturbationReal(problem.team, problem.native, *arguments, 6.5e5, 1, None)
    cramped.plan(problem.team, cramped.loads())
    assert cramped.run(problem.team, [0], 0)[0].item() == pytest.approx(
        states.roots[0].e_pt2, abs=1e-13
    )
    with pytest.raises(MemoryError, match='sorted integrals need more than'):
        kernel.PerturbationReal(problem.team, problem.native, *arguments, 1e4, 1, None)


OUT_OF_MEMORY = """
import resource
import numpy as np
from pyscf.icipt2_4c.ci.spaces import space
from pyscf.icipt2_4c.lib.native import kernel

team = kernel.Team(3, 0, 1)
occupied = np.random.default_rng(0).random((9000, 64)).argsort(axis=1) < 32
seeds = space.from_occupations(np.stack([occupied, ~occupied], axis=2).reshape(-1, 128))
space.union(team, seeds)  # starts the threads
with open('/proc/self/statm') as file:
    used = int(file.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28,) * 2)
try:
    kernel.apply_one_body(team, seeds, np.ones((len(seeds), 1)), np.ones((128, 128)))
except MemoryError:
    print('raised', len(space.union(team, seeds)))
"""


@pytest.mark.skipif(sys.platform != 'linux', reason='needs the limit on address space')
def test_running_out_of_memory_in_a_thread_raises_and_the_kernel_goes_on():
    process = subprocess.run([sys.executable, '-c', OUT_OF_MEMORY], capture_output=True, text=True)
    assert process.stdout.split() == ['raised', '9000'], process.stderr


def test_pruning_keeps_every_root():
    labels, h1e, eri = solving.model('C2', 4, spacing=0.1)
    problem = solving.problem(solving.pack(labels, h1e, eri), 5, cmin=(0.9,))
    progress = solving.solve(problem, 6)
    assert len(solving.energies(progress, 6)) == 6
    for states in progress.finished:
        assert len(states.space) < problem.census.sizes[states.block] / 4
        assert candidates.magnitudes(problem.full, states, problem.team).max() <= 1 + 1e-12
