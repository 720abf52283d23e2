"""Radial integrals times angular factors equal stock PySCF's spinor integrals."""

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyscf import gto, lib, scf
from pyscf.icipt2_4c.integrals.atomic.repulsion import AtomicRepulsion
from pyscf.icipt2_4c.lib.system import System
from pyscf.icipt2_4c.symmetry.blocks import SpinorLabels
from pyscf.icipt2_4c.symmetry.spinors import AtomicShells, Spinors

OPERATORS = ['two-component', 'coulomb', 'gaunt', 'breit']
# A general contraction, a shell of one j, and exponents from diffuse to very tight.
MIXED = [
    [0, [3e4, 0.1, 0.0], [9.0, 0.7, -0.4], [0.03, 0.2, 1.0]],
    [1, [40.0, 0.3], [0.8, 0.8]],
    [1, 1, [0.2, 1.0]],
    [2, [1.7, 1.0]],
]


def atom(basis):
    return gto.M(atom='Ne 0.3 -0.2 0.5', basis={'Ne': basis}, verbose=0)


def system_of(mol, operator, with_ssss=True):
    four_component = operator != 'two-component'
    overlap = scf.dhf.get_ovlp(mol) if four_component else mol.intor('int1e_ovlp_spinor')
    interaction = operator if four_component else 'coulomb'
    c = lib.param.LIGHT_SPEED
    return System(mol, 0 * overlap, overlap, 0.0, four_component, c, interaction, with_ssss)


def random_shells(system, seed=0, most=None):
    """Normalised random radial functions, as Kramers pairs in a random order."""
    mol, rng, n = system.mol, np.random.default_rng(seed), system.mol.nao_2c()
    aos = {}
    for ao, (_, _, name, m) in enumerate(mol.spinor_labels(fmt=False)):
        letter, two_j = name.lstrip('0123456789')[0], int(name.lstrip('0123456789')[1:-2])
        l = lib.param.ANGULAR.index(letter)
        aos.setdefault((l, two_j), {}).setdefault(int(m[:-2]), []).append(ao)
    pairs = []
    for (l, two_j), by_m in aos.items():
        kappa = l if two_j < 2 * l else -l - 1
        rows = {m: ao + [i + n for i in ao] * system.four_component for m, ao in by_m.items()}
        overlap = system.overlap[np.ix_(rows[1], rows[1])].real
        for _ in by_m[1][:most]:
            radial = rng.normal(size=len(overlap)) / np.sqrt(overlap.diagonal())
            radial /= np.sqrt(radial @ overlap @ radial)
            shell = len(pairs)
            for m in range(1, two_j + 1, 2):
                sign = rng.choice([-1.0, 1.0])
                reversal = np.sign(mol.time_reversal_map()[by_m[m][0]])
                members = (m, sign), (-m, sign * reversal)
                pairs.append([(shell, kappa, l % 2, m, s, rows[m], radial) for m, s in members])
    spinors = [member for k in rng.permutation(len(pairs)) for member in pairs[k]]
    active = np.zeros((len(system.overlap), len(spinors)), complex)
    for p, (*_, sign, rows, radial) in enumerate(spinors):
        active[rows, p] = sign * radial
    shell, kappa, parity, m, phase = (np.array([s[k] for s in spinors]) for k in range(5))
    labels = SpinorLabels(m, 0, parity, real=True)
    shells = AtomicShells(shell, kappa, phase)
    return Spinors(active[:, :0], active, labels, 'SO3', np.zeros(3), np.eye(3), (), shells)


def stock_eri(system, mo):
    eri = dense.spinor_eri(system.mol, mo, system.interaction)
    if not system.with_ssss:
        small = mo * (np.arange(len(mo)) >= len(mo) // 2)[:, None]
        eri -= dense.spinor_eri(system.mol, small)
    return eri


def packed_error(system, spinors):
    eri = stock_eri(system, spinors.active).transpose(0, 2, 1, 3)
    ours = AtomicRepulsion(system).packed(spinors)(*np.ix_(*[range(len(eri))] * 4))
    return np.abs(ours - (eri - eri.swapaxes(2, 3))).max()


@pytest.mark.parametrize(
    ('operator', 'with_ssss'), [*((name, True) for name in OPERATORS), ('breit', False)]
)
def test_packed_integrals_equal_stock(operator, with_ssss):
    system = system_of(atom(MIXED), operator, with_ssss)
    assert packed_error(system, random_shells(system)) < 1e-11


@pytest.mark.parametrize('operator', ['gaunt', 'breit'])
def test_high_angular_momenta_equal_stock(operator):
    system = system_of(atom([[0, [2.0, 1.0]], [3, [0.9, 1.0]]]), operator)
    assert packed_error(system, random_shells(system)) < 1e-11


def test_an_h_shell_equals_stock():
    system = system_of(atom([[1, -2, [2.0, 1.0]], [5, -6, [1.1, 1.0]]]), 'gaunt')
    assert packed_error(system, random_shells(system)) < 1e-11


def test_very_tight_functions_equal_stock():
    basis = [[0, [5e8, 1.0]], [0, [0.004, 1.0]], [1, [3e7, 1.0]], [1, [0.01, 1.0]]]
    system = system_of(atom(basis), 'breit')
    assert packed_error(system, random_shells(system)) < 1e-9


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    shells=st.lists(st.tuples(st.integers(0, 1), st.floats(-2, 5)), min_size=1, max_size=3),
    operator=st.sampled_from(OPERATORS),
    light_speed=st.floats(5, 500),
)
def test_any_basis_and_speed_of_light_equal_stock(shells, operator, light_speed):
    basis = [[l, [10**power * 1.7**k, 1.0]] for k, (l, power) in enumerate(shells)]
    with lib.temporary_env(lib.param, LIGHT_SPEED=light_speed):
        system = system_of(atom(basis), operator)
        assert packed_error(system, random_shells(system, len(shells))) < 1e-9


@pytest.mark.parametrize(
    ('operator', 'with_ssss'), [*((name, True) for name in OPERATORS), ('gaunt', False)]
)
def test_mean_field_of_fractional_shells_equals_stock(operator, with_ssss):
    mol = atom(MIXED)
    system = system_of(mol, operator, with_ssss)
    spinors = random_shells(system)
    weights = np.sin(1.0 + spinors.shells.shell)
    density = (spinors.active * weights) @ spinors.active.conj().T
    mf = scf.DHF(mol) if system.four_component else scf.X2C(mol)
    mf.with_gaunt, mf.with_breit = operator == 'gaunt', operator == 'breit'
    mf.with_ssss, mf._coulomb_level, mf.direct_scf = (
        with_ssss,
        'SSSS' if with_ssss else 'SSLL',
        False,
    )
    coulomb, exchange = mf.get_jk(mol, density)
    ours = AtomicRepulsion(system).mean_field([density, 0 * density])
    assert np.abs(ours[0] - coulomb + exchange).max() < 1e-10
    assert not ours[1].any()


@pytest.mark.parametrize('operator', ['two-component', 'gaunt', 'breit'])
def test_rdm2_contraction_equals_the_dense_sum(operator):
    system = system_of(atom([*MIXED[:2], [2, 1, [1.7, 1.0]]]), operator)
    spinors = random_shells(system)
    # The integrals of other radial functions are as spherical as a state-averaged dm2.
    other = system_of(
        atom([[0, [1.0, 1.0]], [0, [3.0, 1.0]], [1, [2.0, 1.0]], [2, 1, [1.0, 1.0]]]), operator
    )
    dm2 = stock_eri(other, random_shells(other).active).conj()
    size = len(system.overlap)
    eri = stock_eri(system, np.hstack([np.eye(size), spinors.active]))[:size, size:, size:, size:]
    ours = AtomicRepulsion(system).contract_rdm2(spinors, dm2)
    assert np.abs(ours - np.einsum('muvw,tuvw->mt', eri, dm2)).max() < 1e-10


def test_integrals_that_cannot_fit_are_refused_with_their_size():
    system = system_of(gto.M(atom='Kr', basis='unc-cc-pvtz-dk', verbose=0), 'two-component')
    with pytest.raises(MemoryError, match=r'222 spinors need \d{3} MB.*leaves 100 MB'):
        AtomicRepulsion(system, max_memory=100).packed(random_shells(system))


def test_what_is_not_spherical_is_refused():
    system = system_of(atom(MIXED), 'coulomb')
    spinors = random_shells(system)
    pair = spinors.active[:, np.flatnonzero(spinors.shells.kappa == -2)[:2]]
    with pytest.raises(ValueError, match='spherical density'):
        AtomicRepulsion(system).mean_field(pair @ pair.conj().T)
    spinors.active[:, 0] += 1e-3 * spinors.active[:, 2]
    with pytest.raises(ValueError, match='one real radial function'):
        AtomicRepulsion(system).packed(spinors)
    with pytest.raises(ValueError, match='one centre'):
        AtomicRepulsion(system_of(gto.M(atom='He 0 0 0; ghost-He 0 0 1'), 'coulomb'))
