"""Seeded model Hamiltonians with a chosen symmetry, and what is needed to compare them."""

import dense
import numpy as np


def spinor_model(seed, additive, modulus=0, bits=None, time_reversal=True, real=False):
    """Random h1e and (pq|rs) that conserve the given labels and nothing else."""
    rng = np.random.default_rng(seed)
    additive = np.asarray(additive)
    n = len(additive)
    bits = np.zeros(n, int) if bits is None else np.asarray(bits)

    def random(rank):
        return rng.normal(size=(n,) * rank) + (0 if real else 1j * rng.normal(size=(n,) * rank))

    def vanishes(change):
        return (change % modulus if modulus else change) == 0

    change, flip = additive[:, None] - additive, bits[:, None] ^ bits
    h1e = random(2) * vanishes(change) * (flip == 0)
    eri = 0.1 * random(4) * vanishes(np.add.outer(change, change)) * np.equal.outer(flip, flip)
    h1e = h1e + h1e.conj().T
    eri = eri + eri.transpose(2, 3, 0, 1)
    eri = eri + eri.transpose(1, 0, 3, 2).conj()
    if time_reversal:
        reversed_h1e, reversed_eri = rotate(h1e, eri, np.kron(np.eye(n // 2), [[0, -1], [1, 0]]))
        h1e, eri = (h1e + reversed_h1e.conj()) / 2, (eri + reversed_eri.conj()) / 2
    return h1e, eri


def rotate(h1e, eri, u):
    """The integrals over the columns of ``u``."""
    eri = np.einsum('pqrs,pi,qj,rk,sl->ijkl', eri, u.conj(), u, u.conj(), u, optimize=True)
    return u.conj().T @ h1e @ u, eri


def scramble(seed, h1e, eri):
    """The same Hamiltonian with its spinors in a random order and of random phases."""
    rng = np.random.default_rng(seed)
    n = len(h1e)
    return rotate(h1e, eri, np.eye(n)[:, rng.permutation(n)] * np.exp(2j * np.pi * rng.random(n)))


def spin_orbitals(h1e, eri):
    """Spatial integrals over the spinors alpha, beta, alpha, ..."""
    return np.kron(h1e, np.eye(2)), np.kron(eri, np.multiply.outer(np.eye(2), np.eye(2)))


def antisymmetrised(eri):
    """<pq||rs> of (pq|rs)."""
    return eri.transpose(0, 2, 1, 3) - eri.transpose(0, 2, 3, 1)


def unpack(hamiltonian):
    """Every <pq||rs> of a packed Hamiltonian."""
    return hamiltonian.eri(*np.indices((hamiltonian.nspinor,) * 4, sparse=True))


def spectrum(hamiltonian, nelec):
    """Every eigenvalue of a packed Hamiltonian."""
    eri = unpack(hamiltonian).transpose(0, 2, 1, 3) / 2
    return dense.spectrum(hamiltonian.h1e, eri, nelec, hamiltonian.e_core)


def assert_same_hamiltonian(hamiltonian, basis, h1e, eri, tolerance=1e-12):
    """``hamiltonian`` is the given one over ``basis``, element by element."""
    h1e, eri = rotate(h1e, eri, basis.matrix)
    np.testing.assert_allclose(hamiltonian.h1e, h1e, rtol=0, atol=tolerance)
    np.testing.assert_allclose(unpack(hamiltonian), antisymmetrised(eri), rtol=0, atol=tolerance)
