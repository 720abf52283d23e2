"""Other programs' dialects, written here from their descriptions, against stock PySCF's FCI."""

import io
import itertools

import dense
import models
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from pyscf import ao2mo, fci, gto, icipt2_4c

HEADER = '&FCI NORB={},NELEC={},MS2={},{}\n&END\n'
TYPED = '({0.real:.15e},{0.imag:.15e})'


def lines(array, number='{0.real:.15e}', keep=lambda *_: True, shift=0):
    return ''.join(
        f'{number.format(array[tuple(x)])} {" ".join(map(str, [*(x + 1 + shift), 0, 0][:4]))}\n'
        for x in np.argwhere(abs(array) > 1e-12)
        if keep(*x)
    )


def body(h1e, eri, number='{0.real:.15e}', keep=lambda *_: True):
    return lines(eri, number, keep) + lines(h1e, number) + f'{number.format(0.5)} 0 0 0 0\n'


def fourfold_unique(i, j, k, l):
    return (i, j, k, l) == max((i, j, k, l), (k, l, i, j), (j, i, l, k), (l, k, j, i))


def triangles(i, j, k, l):
    return i >= j and k >= l and (i, j) >= (k, l)


@pytest.fixture(scope='module')
def solve(tmp_path_factory):
    path = tmp_path_factory.mktemp('dialects') / 'FCIDUMP'

    def energy_and_log(text, kind=None):
        path.write_text(text)
        ci = icipt2_4c.from_fcidump(path, kind).run(cmin=0, stdout=io.StringIO())
        return ci.e_tot - 0.5, ci.stdout.getvalue()

    return energy_and_log


@pytest.fixture(scope='module')
def chain():
    mol = gto.M(atom=[('H', (0, 0.1 * z * z, z)) for z in (0, 0.9, 2.1, 3)], verbose=0)
    mo = mol.RHF().run().mo_coeff
    h1e, eri = mo.T @ mol.RHF().get_hcore() @ mo, ao2mo.restore(1, ao2mo.full(mol, mo), 4)
    return h1e, eri, fci.direct_spin1.kernel(h1e, eri, 4, 4)[0]


def ring(n):
    """A Hubbard ring over plane waves, and its energy from the sites."""
    eri, sites = np.zeros((2, *(n,) * 4))
    for i, j, k in itertools.product(range(n), repeat=3):
        eri[i, j, k, (i - j + k) % n] = 4 / n
    sites[(range(n),) * 4] = 4
    hop = -np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0)
    exact = np.linalg.eigvalsh(fci.direct_spin1.pspace(hop, sites, n, 4)[1])[0]
    return np.diag(-2 * np.cos(2 * np.pi * np.arange(n) / n)), eri, exact


@pytest.mark.parametrize('listed', ['both spins', 'unbarred', 'triangles'])
@pytest.mark.parametrize('order', [np.arange(8), np.arange(8).reshape(4, 2).T.ravel()])
def test_dirac_without_spin_orbit_coupling_gets_the_repulsion_of_opposite_spins(
    solve, chain, order, listed
):
    h1e, eri, exact = chain
    same = np.zeros((8,) * 4)
    same[::2, ::2, ::2, ::2] = eri
    same[1::2, 1::2, 1::2, 1::2] = eri * (listed != 'unbarred')
    integrals = models.rotate(np.kron(h1e, np.eye(2)), same, np.eye(8)[:, order])
    text = body(*integrals, keep=lambda *x: listed != 'triangles' or triangles(*x))
    energy, log = solve('&FCI NORB=8,NELEC=4,ISYM=8,IUHF=1,\n&END\n' + text)
    assert energy == pytest.approx(exact, abs=1e-9)
    assert 'DIRAC without spin-orbit coupling' in log


@pytest.mark.parametrize('flag', ['UHF=.FALSE.,', ''])
def test_complex_typed_numbers_over_real_orbitals(solve, chain, flag):
    energy, log = solve(HEADER.format(4, 4, 0, flag) + body(*chain[:2], TYPED))
    assert energy == pytest.approx(chain[2], abs=1e-9)
    assert '4 real orbitals' in log


@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**31), ms2=st.sampled_from([0, 2]), unique=st.booleans())
def test_complex_orbitals_keep_the_energy_of_the_real_ones(solve, chain, seed, ms2, unique):
    rotated = models.rotate(*chain[:2], scipy.stats.unitary_group.rvs(4, random_state=seed))
    text = body(*rotated, TYPED, keep=lambda *x: not unique or fourfold_unique(*x))
    exact = fci.direct_spin1.kernel(*chain[:2], 4, (2 + ms2 // 2, 2 - ms2 // 2))[0]
    energy, log = solve(HEADER.format(4, 4, ms2, 'UHF=F,') + text)
    assert energy == pytest.approx(exact, abs=1e-9)
    assert '4 complex orbitals' in log
    with pytest.raises(ValueError, match="kind='orbitals' or kind='spinors'"):
        solve(HEADER.format(4, 4, ms2, '') + text)
    assert solve(HEADER.format(4, 4, ms2, '') + text, 'orbitals')[0] == pytest.approx(
        exact, abs=1e-9
    )


@pytest.mark.parametrize('n', [3, 4, 5, 6])
@pytest.mark.parametrize('keep', [lambda *_: True, fourfold_unique])
def test_plane_waves_get_no_symmetry_that_they_lack(solve, n, keep):
    h1e, eri, exact = ring(n)
    energy, log = solve(HEADER.format(n, 4, 0, '') + body(h1e, eri, keep=keep))
    assert energy == pytest.approx(exact, abs=1e-9)
    assert 'complex orbitals' in log


@pytest.mark.parametrize('flag', ['SYMLZ=0,-1,0,1,', ''])
@pytest.mark.parametrize('keep', [lambda *_: True, fourfold_unique])
def test_orbitals_of_sharp_lz(solve, flag, keep):
    mol = gto.M(atom='C', basis=[[0, [1.0, 1]], [1, [0.8, 1]]], verbose=0)
    h1e, eri = mol.RHF().get_hcore(), mol.intor('int2e')
    u = np.array([[2**0.5, 0, 0, 0], [0, 1, 0, -1], [0, -1j, 0, -1j], [0, 0, 2**0.5, 0]]) / 2**0.5
    text = HEADER.format(4, 4, 0, flag) + body(*models.rotate(h1e, eri, u), keep=keep)
    exact = np.linalg.eigvalsh(fci.direct_spin1.pspace(h1e, eri, 4, 4)[1])[0]
    assert solve(text)[0] == pytest.approx(exact, abs=1e-9)
    if flag:
        assert 'those of orbitals' in solve(text, 'spinors')[1]


def test_real_orbitals_in_any_order_of_the_indices_stay_real(solve, chain):
    text = body(*chain[:2], keep=lambda i, j, k, l: triangles(i, j, l, k))
    energy, log = solve(HEADER.format(4, 4, 0, '') + text)
    assert energy == pytest.approx(chain[2], abs=1e-9)
    assert 'real orbitals' in log


@pytest.mark.parametrize('ms2', [1, -1, 3])
@pytest.mark.parametrize('dialect', ['Molpro', 'Qiskit'])
def test_unrestricted_orbitals(solve, chain, dialect, ms2):
    a, b = (scipy.stats.ortho_group.rvs(4, random_state=seed)[:, :3] for seed in (0, 1))
    one = [u.T @ chain[0] @ u for u in (a, b)]
    aa, ab, bb = (
        np.einsum('pqrs,pi,qj,rk,sl->ijkl', chain[1], u, u, v, v)
        for u, v in ((a, a), (a, b), (b, b))
    )
    nelec = (3 + ms2) // 2, (3 - ms2) // 2
    exact = np.linalg.eigvalsh(fci.direct_uhf.pspace(one, (aa, ab, bb), 3, nelec)[1])[0]
    step = 3 * (dialect == 'Qiskit')
    parts = [
        lines(aa, keep=triangles),
        lines(bb, keep=triangles, shift=step),
        lines(ab, keep=lambda i, j, k, l: i >= j and k >= l, shift=np.array([0, 0, step, step])),
        lines(np.tril(one[0])),
        lines(np.tril(one[1]), shift=step),
        '0.5 0 0 0 0\n',
    ]
    flag, separator = ('IUHF=1,', '0.0 0 0 0 0\n') if dialect == 'Molpro' else ('', '')
    energy, log = solve(HEADER.format(3, 3, ms2, flag) + separator.join(parts))
    assert energy == pytest.approx(exact, abs=1e-9)
    assert '3 unrestricted orbitals' in log


@pytest.mark.parametrize(
    ('flag', 'warning'),
    [
        ('\n FOCK= -0.58, 0.1,\n  -0.67,\n 0.7,', None),
        ('ORBSYM=2,-1,1,1,', 'ORBSYM'),
        ('ORBSYM=1,2,3,4,', 'ORBSYM'),
        ('ORBSYM=A1,B2,', 'ORBSYM'),
        ('SYMLZ=1,-1,0,0,', 'SYMLZ'),
        ('SYML=-20,-20,-20,-20,SYMLZ=0,0,0,0,', 'SYML'),
    ],
)
def test_odd_headers_leave_the_energy_alone(solve, chain, flag, warning):
    energy, log = solve(HEADER.format(4, 4, 0, flag) + body(*chain[:2], keep=triangles))
    assert energy == pytest.approx(chain[2], abs=1e-9)
    assert f'{warning} does not fit' in log if warning else 'WARN' not in log


def test_a_whole_file_without_a_core_energy_is_read_with_a_warning(solve, chain):
    text = HEADER.format(4, 4, 0, '') + lines(chain[1]) + lines(chain[0])
    energy, log = solve(text)
    assert energy + 0.5 == pytest.approx(chain[2], abs=1e-9)
    assert 'no line for the core energy' in log
    with pytest.raises(ValueError, match='truncated'):
        solve(text[: text.rstrip().rindex('\n')])


@pytest.mark.parametrize('number', ['{0.real:.5f}', '{0.real:.5e}'])
def test_hermiticity_may_be_off_by_the_printed_digits_and_no_more(solve, chain, number):
    noise = np.random.default_rng(0).uniform(-1, 1, chain[1].shape) * abs(chain[1])
    text = HEADER.format(4, 4, 0, '') + body(chain[0], chain[1] + 4e-7 * noise, number)
    assert solve(text)[0] == pytest.approx(chain[2], abs=1e-4)
    with pytest.raises(ValueError, match='not Hermitian'):
        solve(HEADER.format(4, 4, 0, '') + body(chain[0], chain[1] + 1e-3 * noise, number))


@pytest.mark.parametrize('method', ['closed', 'open'])
def test_the_spinors_of_stock_mean_fields_stay_spinors(solve, method):
    mol = gto.M(
        atom='Li 0 0 0; H 0 .3 1.6',
        charge=int(method == 'open'),
        spin=int(method == 'open'),
        verbose=0,
    )
    mf = mol.DHF().run()
    mo = mf.mo_coeff[:, mf.mo_energy > -1e4][:, :6]
    h1e, eri = mo.conj().T @ mf.get_hcore() @ mo, dense.spinor_eri(mol, mo)
    energy, log = solve(HEADER.format(6, 4, 0, '') + body(h1e, eri, TYPED))
    assert energy == pytest.approx(dense.spectrum(h1e, eri, 4)[0], abs=1e-8)
    assert '6 spinors' in log
