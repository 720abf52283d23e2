"""Turning packed integrals equals turning the dense array."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from pyscf.icipt2_4c.integrals.hamiltonian import Hamiltonian
from pyscf.icipt2_4c.integrals.packed import PackedIntegrals
from pyscf.icipt2_4c.integrals.rotation import rotate, symmetric_part
from pyscf.icipt2_4c.symmetry.blocks import SpinorLabels


def random_labels(rng, n, modulus, spread, time_reversal, real):
    additive = (2 * rng.integers(-spread, spread + 1, n) + 1) * (spread > 0)
    bits = rng.integers(0, 1 + spread % 2, n)
    if time_reversal:
        additive[1::2], bits[1::2] = -additive[::2], bits[::2]
    return SpinorLabels(additive, modulus, bits, time_reversal, real)


def random_array(rng, labels, rank):
    values = rng.normal(size=(2,) + (len(labels),) * rank)
    return values[0] if labels.real else values[0] + 1j * values[1]


def random_integrals(rng, labels):
    eri = random_array(rng, labels, 4)
    eri = eri + eri.transpose(2, 3, 0, 1)
    eri = eri + eri.transpose(1, 0, 3, 2).conj()
    index = np.arange(len(labels))
    p, q, r, s = np.ix_(*[index] * 4)
    if labels.time_reversal:
        eri = eri + (-1) ** (p + q + r + s) * eri[p ^ 1, q ^ 1, r ^ 1, s ^ 1].conj()
    additive, bits = labels.additive, labels.bits
    change = additive[p] - additive[q] + additive[r] - additive[s]
    change = change % labels.modulus if labels.modulus else change
    return eri * (change == 0) * (bits[p] ^ bits[q] == bits[r] ^ bits[s])


def random_problem(rng, labels):
    h1e, generator = (symmetric_part(random_array(rng, labels, 2), labels) for _ in range(2))
    eri = random_integrals(rng, labels)
    hamiltonian = Hamiltonian(1.5, h1e + h1e.conj().T, PackedIntegrals.from_dense(labels, eri))
    return hamiltonian, eri, scipy.linalg.expm(generator - generator.conj().T)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    npair=st.integers(1, 8),
    modulus=st.sampled_from([0, 4]),
    spread=st.integers(0, 2),
    time_reversal=st.booleans(),
    real=st.booleans(),
    spare=st.sampled_from([1e-6, 100]),
)
def test_packed_turn_equals_dense_turn(seed, npair, modulus, spread, time_reversal, real, spare):
    rng = np.random.default_rng(seed)
    n = 2 * npair - (not time_reversal and seed % 2)
    labels = random_labels(rng, n, modulus, spread, time_reversal, real)
    hamiltonian, eri, u = random_problem(rng, labels)
    turned = rotate(hamiltonian, u, hamiltonian.eri.layout.megabytes + spare)
    eri = np.einsum('pqrs,pi,qj,rk,sl->ijkl', eri, u.conj(), u, u.conj(), u, optimize=True)
    expected = PackedIntegrals.from_dense(labels, eri)
    np.testing.assert_allclose(turned.eri.data, expected.data, rtol=0, atol=1e-11)
    np.testing.assert_allclose(turned.h1e, u.conj().T @ hamiltonian.h1e @ u, rtol=0, atol=1e-11)
    assert turned.h1e.dtype == labels.dtype
    assert turned.e_core == hamiltonian.e_core


def test_a_turn_that_cannot_be_stored_is_refused():
    hamiltonian, _, u = random_problem(np.random.default_rng(0), SpinorLabels.trivial(6))
    with pytest.raises(ValueError, match='shape'):
        rotate(hamiltonian, u[:4], 100)
    with pytest.raises(ValueError, match='not unitary'):
        rotate(hamiltonian, 2 * u, 100)
    with pytest.raises(ValueError, match='Kramers pairs'):
        rotate(hamiltonian, np.eye(6)[[0, 2, 1, 3, 4, 5]], 100)
    with pytest.raises(MemoryError, match='natorb=False'):
        rotate(hamiltonian, u, 1e-6)
