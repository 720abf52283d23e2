"""PT2 from one class of the outside determinants, and the new candidates from a sample."""

from functools import cache

import numpy as np
import pytest

from pyscf import gto, icipt2_4c
from pyscf.icipt2_4c.ci import thresholds
from pyscf.icipt2_4c.ci.perturbation import pt2, pt2_sum, sampling
from pyscf.icipt2_4c.ci.perturbation.sources import Sources
from pyscf.icipt2_4c.ci.selection import by_determinant, candidates
from pyscf.icipt2_4c.ci.settings import PT2Settings

MOLECULES = {
    'even, linear': ('N 0 0 0; N 0 0 1.1', 0, 4, 10),
    'odd, no symmetry': ('N 0 0 0; H 1 0 0.3; H -0.5 0.9 0.4; H -0.4 -0.8 0.5', 0, 2, 7),
}


@cache
def solved(name):
    """The Hamiltonian, the roots with the whole sum of PT2, and the job."""
    atoms, charge, ncore, nelec = MOLECULES[name]
    mf = icipt2_4c.KRX2C(gto.M(atom=atoms, charge=charge, basis='6-31g', verbose=0)).run()
    calls, correct = [], pt2.correct

    def recorded(hamiltonian, states, settings, job, *rest):
        calls.append((hamiltonian, correct(hamiltonian, states, settings, job, *rest), job))
        return calls[-1][1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pt2, 'correct', recorded)
        patch.setattr(thresholds, 'FEW_TERMS', 0)
        mf.ICIPT2_4C(None, nelec, ncore).run(cmin=1e-4)
    return calls[-1]


@pytest.mark.parametrize('name', MOLECULES)
def test_the_classes_give_the_whole_sum_and_scatter_as_each_of_them_says(name):
    hamiltonian, states, job = solved(name)
    sources, found = Sources(hamiltonian, states, job), {}
    for seed in range(200):
        own = int(np.random.default_rng(seed).integers(16))
        if own not in found:
            tables = pt2_sum.Tables(None, pt2_sum.ONE_CLASS, lambda table: None)
            found[own] = sampling._one_class(sources, sources.default_screening(), 16, seed, tables)
    values, scatters = np.array(list(found.values()))[:, :, 0].T
    assert values.mean() == pytest.approx(states.roots[0].e_pt2, rel=1e-9)
    assert 0.5 < values.std() / np.sqrt(15 * np.mean(scatters**2)) < 1.5


@pytest.mark.parametrize('name', MOLECULES)
def test_one_class_serves_only_where_its_error_is_allowed(name, monkeypatch):
    monkeypatch.setattr(pt2, '_TERMS_FOR_ONE_CLASS', 0)
    monkeypatch.setattr(thresholds, 'FEW_TERMS', 0)
    hamiltonian, states, job = solved(name)
    whole = states.roots[0].e_pt2

    def root(error):
        return pt2.correct(hamiltonian, states, PT2Settings(error=error, always=False), job).roots[
            0
        ]

    sampled = root(0.1 * abs(whole))
    assert 0 < sampled.pt2_error <= 0.1 * abs(whole)
    assert 0 < abs(sampled.e_pt2 - whole) < 4 * sampled.pt2_error
    for summed in root(1e-3 * abs(whole)), root(0):
        assert summed.pt2_error == 0 and summed.e_pt2 == pytest.approx(whole, abs=1e-12)


@pytest.mark.parametrize('name', MOLECULES)
def test_a_sample_counts_the_untried_candidates_or_somewhat_more(name, monkeypatch):
    hamiltonian, states, job = solved(name)
    monkeypatch.setattr(by_determinant, '_LARGE_SPACE', 0)
    monkeypatch.setattr(by_determinant, '_SAMPLE', len(states.space) // 8)
    close = hamiltonian.full.adaptation(states.block).close

    def grown(cmin):
        found = candidates.candidates(hamiltonian, states, cmin, job.workers)
        return close(job.team, states.space, *found)

    tried, every = grown(1.2 * states.cmin), grown(states.cmin)
    estimate = by_determinant.count_untried(hamiltonian, states, tried, job.workers)
    assert 0.7 < estimate / (len(every) - len(tried)) < 2
    assert by_determinant.count_untried(hamiltonian, states, every, job.workers) == 0
