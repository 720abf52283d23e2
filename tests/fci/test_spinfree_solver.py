"""FCISolver on given integrals, judged by stock FCI."""

import pickle

import numpy as np
import pytest
from pyscf.fci import direct_spin1, spin_op
from pyscf.lib.exceptions import PointGroupSymmetryError, WfnSymmetryError

from pyscf import ao2mo, fci, gto, mcscf
from pyscf.icipt2_4c import FCISolver
from pyscf.icipt2_4c.fci import vector


def model(seed, norb=6):
    rng = np.random.default_rng(seed)
    h1e, npair = 0.05 * rng.normal(size=(norb, norb)), norb * (norb + 1) // 2
    eri = ao2mo.restore(1, 0.04 * rng.normal(size=npair * (npair + 1) // 2), norb)
    return h1e + h1e.T + np.diag(0.5 * np.arange(norb)), eri


def spectrum(h1e, eri, nelec):
    return np.linalg.eigvalsh(direct_spin1.pspace(h1e, eri, len(h1e), nelec, np=5000)[1])


def close(first, second, tolerance=1e-10):
    np.testing.assert_allclose(first, second, rtol=0, atol=tolerance)


@pytest.fixture(params=['full', 'compact'])
def layout(request, monkeypatch):
    if request.param == 'compact':
        monkeypatch.setattr(vector, 'FULL_SIZE', 0)


@pytest.mark.parametrize(
    'nelec', [(3, 3), (4, 3), (2, 3), (4, 2), (1, 1), (1, 0), (0, 2), (0, 0), (6, 6), (6, 5)]
)
def test_roots_are_the_lowest_of_any_spin(nelec):
    h1e, eri = model(sum(nelec))
    expected = spectrum(h1e, eri, nelec)[:6] + 2
    solver = FCISolver().set(cmin=0, nroots=len(expected))
    energies, ci = solver.kernel(h1e, eri, 6, nelec, ecore=2)
    close(np.atleast_1d(energies), expected)
    for energy, c in zip(expected, ci if len(expected) > 1 else [ci], strict=True):
        close(direct_spin1.energy(h1e, eri, c, 6, nelec), energy - 2)
        close(solver.energy(h1e, eri, c, 6, nelec), energy - 2)
        close(solver.spin_square(c, 6, nelec), spin_op.spin_square0(c, 6, nelec), 1e-8)
    assert solver.converged


@pytest.mark.parametrize('nelec', [(3, 3), (3, 2), (1, 0)])
def test_densities_of_any_vectors_are_those_of_stock_fci(nelec):
    shape = [fci.cistring.num_strings(5, count) for count in nelec]
    bra, ket = np.random.default_rng(0).normal(size=(2, *shape))
    bra[0] = 0
    ours, stock = FCISolver(), direct_spin1.FCISolver()

    def flat(result):
        return result.ravel() if isinstance(result, np.ndarray) else np.hstack([*map(flat, result)])

    for kind, vectors in (('make', [ket]), ('trans', [bra, ket])):
        for name, keywords in [
            ('rdm1', {}),
            ('rdm1s', {}),
            *((name, {'reorder': flag}) for name in ('rdm12', 'rdm12s') for flag in (True, False)),
        ]:
            found, expected = (
                getattr(solver, f'{kind}_{name}')(*vectors, 5, nelec, **keywords)
                for solver in (ours, stock)
            )
            close(flat(found), flat(expected))
    assert ours.large_ci(ket, 5, nelec, 1.0) == stock.large_ci(ket, 5, nelec, 1.0)


@pytest.mark.parametrize('seed', range(4))
def test_truncated_states_have_pure_spin_and_their_densities_give_the_energy(seed, layout):
    nelec = [(4, 4), (4, 3), (5, 3), (3, 4)][seed]
    h1e, eri = model(seed, 8)
    solver = FCISolver().set(cmin=2e-2, nroots=4)
    energies, ci = solver.kernel(h1e, ao2mo.restore(8, eri, 8), 8, nelec)
    assert solver.ndet < 0.5 * np.prod([fci.cistring.num_strings(8, n) for n in nelec])
    for energy, c in zip(energies, pickle.loads(pickle.dumps(ci)), strict=True):
        dm1, dm2 = solver.make_rdm12(c, 8, nelec)
        close(np.vdot(h1e, dm1) + np.vdot(eri, dm2) / 2, energy)
        square, multiplicity = solver.spin_square(c, 8, nelec)
        close(multiplicity, round(multiplicity))
        close(solver.contract_ss(c, 8, nelec), square * c)
        close(
            solver.contract_2e(solver.absorb_h1e(h1e, eri, 8, nelec, 0.5), c, 8, nelec),
            energy * c,
            1e-5,
        )
    close(solver.trans_rdm1(ci[0], ci[1], 8, nelec).trace(), 0)


def test_pt2_recovers_most_of_what_selection_leaves_out():
    h1e, eri = model(1, 7)
    exact = spectrum(h1e, eri, (3, 3))[0]
    solver = FCISolver().set(cmin=5e-3, with_pt2=True)
    energy, ci = solver.kernel(h1e, eri, 7, 6)
    assert abs(energy - exact) < 0.2 * (solver.e_var - exact)
    close(solver.energy(h1e, eri, ci, 7, 6), energy - solver.e_pt2)


def test_the_space_is_kept_then_grown_then_searched_anew():
    h1e, eri = model(2, 8)
    change = model(3, 8)[0] - np.diag(0.5 * np.arange(8))
    solver = FCISolver().set(cmin=4e-3)
    start = solver.kernel(h1e, eri, 8, 8)[1]
    kept, grown, anew = (
        solver.kernel(h1e + x * change, eri, 8, 8, start)[1] for x in (0.03, 0.5, 3)
    )
    assert np.array_equal(kept != 0, start != 0)
    assert np.all(grown[start != 0]) and np.count_nonzero(grown) > np.count_nonzero(start)
    close(anew, solver.kernel(h1e + 3 * change, eri, 8, 8)[1])
    energy, rough = solver.approx_kernel(h1e + 0.5 * change, eri, 8, 8, ci0=start, tol=1e-6)
    assert np.array_equal(rough != 0, start != 0)
    close(direct_spin1.energy(h1e + 0.5 * change, eri, rough, 8, 8), energy)


def test_a_warm_start_does_not_hide_a_state_of_another_spin():
    eri = np.zeros((2,) * 4)
    eri[0, 0, 0, 0] = eri[1, 1, 1, 1] = 0.5
    eri[0, 1, 0, 1] = eri[1, 0, 1, 0] = eri[0, 1, 1, 0] = eri[1, 0, 0, 1] = 0.05
    solver, ci = FCISolver(), None
    for gap, square in ((0.58, 0), (0.5, 2)):
        energy, ci = solver.kernel(np.diag([0, gap]), eri, 2, 2, ci0=ci)
        close(energy, spectrum(np.diag([0, gap]), eri, (1, 1))[0])
        close(solver.spin_square(ci, 2, 2)[0], square)


def test_a_warm_start_does_not_hide_a_state_of_an_unnamed_irrep():
    """Two orbitals of different, undeclared parity cross under the odd electron."""
    h1e, eri = model(5, 8)
    parity = np.arange(8) % 2
    same = parity[:, None] == parity
    h1e, eri = np.diag([-1.0, -0.9, 0, 0, 1, 1.2, 1.4, 1.6]), 0.1 * eri * np.equal.outer(same, same)
    solver, ci = FCISolver().set(cmin=1e-6), None
    for shift in (0.06, -0.06):
        shifted = h1e + np.diag(shift * (np.arange(8) == 2))
        energy, ci = solver.kernel(shifted, eri, 8, 5, ci0=ci)
        close(energy, spectrum(shifted, eri, (3, 2))[0], 1e-8)


@pytest.mark.parametrize(
    ('ss', 'nelec'), [(None, (3, 3)), (2, (3, 3)), (6, (3, 3)), (3.75, (3, 2))]
)
def test_fix_spin_keeps_one_spin(ss, nelec):
    h1e, eri = model(4)
    spin = round((1 + 4 * (ss or 0)) ** 0.5 - 1)
    alpha, beta = (sum(nelec) + spin) // 2, (sum(nelec) - spin) // 2
    higher = spectrum(h1e, eri, (alpha + 1, beta - 1))
    expected = [e for e in spectrum(h1e, eri, (alpha, beta)) if abs(higher - e).min() > 1e-9][:3]
    solver = fci.addons.fix_spin_(FCISolver().set(cmin=0, nroots=3), ss=ss)
    close(solver.kernel(h1e, eri, 6, nelec)[0], expected)


def test_more_than_64_orbitals_and_any_memory_order():
    rng = np.random.default_rng(0)
    h1e = 0.02 * rng.normal(size=(66, 66))
    h1e = h1e + h1e.T + np.diag(np.arange(66.0)[::-1])
    solver = FCISolver().set(cmin=1e-6)
    eri = np.zeros(2 * (2211 * 2212 // 2))[::2]
    energy, ci = solver.kernel(np.asfortranarray(h1e), eri, 66, np.array([2, 1]))
    levels, orbitals = np.linalg.eigh(h1e)
    close(energy, 2 * levels[0] + levels[1], 1e-6)
    close(solver.make_rdm1s(ci, 66, 3)[1], np.outer(orbitals[:, 0], orbitals[:, 0]), 1e-4)
    assert solver.large_ci(ci, 66, 3)[0][1:] == (bin(3 << 64), bin(1 << 65))


@pytest.mark.parametrize('atom', ['C 0 0 0; C 0 0 1.25', 'O 0 0 0'])
def test_linear_groups_separate_sigma_from_delta(atom):
    """The judge is Lambda from the AO angular momentum, on every state of the D2h irrep."""
    mol = gto.M(atom=atom, basis='sto-3g', symmetry='Dooh', verbose=0)
    if mol.natm == 1:
        mf = mol.copy().set(spin=3, charge=1).ROHF().run()
        mc = mcscf.CASCI(mf, 4, (3, 3), ncore=1)
    else:
        mf = mol.RHF().run()
        mc = mcscf.CASCI(mf, 6, 4)
    n, nelec = mc.ncas, mc.nelecas
    mo = mf.mo_coeff * np.where(np.arange(mol.nao) % 3, 1, -1)  # phases that PySCF would not give
    active = slice(mc.ncore, mc.ncore + n)
    h1e, eri, orbsym = mc.get_h1eff(mo)[0], mc.get_h2eff(mo), mf.get_orbsym()[active]
    with mol.with_common_origin((0, 0, 0)):
        lz = mo[:, active].T @ mol.intor('int1e_cg_irxp')[2] @ mo[:, active]
    addresses, matrix = direct_spin1.pspace(h1e, eri, n, nelec, np=5000)
    order = np.argsort(addresses)
    turn = [fci.direct_nosym.contract_1e(lz, c, n, nelec).ravel() for c in np.eye(len(order))]
    squares = np.array(turn) @ np.array(turn).T
    inside = np.sort(np.hstack(fci.direct_spin1_symm.sym_allowed_indices(nelec, orbsym, 0)))
    momenta, basis = np.linalg.eigh(squares[np.ix_(inside, inside)])
    for wfnsym, momentum in (('A1g', 0), ('E2gx', 2)):
        part = basis[:, abs(momenta - momentum**2) < 1]
        expected = np.linalg.eigvalsh(part.T @ matrix[np.ix_(order[inside], order[inside])] @ part)[
            :3
        ]
        for nroots in {1, len(expected)}:
            solver = FCISolver(mol).set(cmin=0, nroots=nroots, orbsym=orbsym, wfnsym=wfnsym)
            energies, ci = solver.kernel(h1e, eri, n, nelec)
            close(np.atleast_1d(energies), expected[:nroots])
            ci = np.reshape(ci, (nroots, -1))
            close(np.diag(ci @ squares @ ci.T), momentum**2, 1e-4)


H1E, ERI = model(0, 4)


@pytest.mark.parametrize(
    ('changes', 'error', 'message'),
    [
        ({'h1e': H1E[:3, :3]}, ValueError, 'does not fit norb=4'),
        ({'h1e': (H1E, H1E)}, ValueError, 'UCASCI'),
        ({'h1e': H1E * np.nan}, ValueError, 'NaN'),
        ({'h1e': H1E + 1j * (np.triu(H1E, 1) - np.tril(H1E, -1))}, ValueError, 'SpinorFCISolver'),
        ({'eri': ERI[:3]}, ValueError, 'eri of shape'),
        ({'nelec': (5, 0)}, ValueError, 'do not fit'),
        ({'nelec': 2.5}, TypeError, 'not an integer'),
        ({'nroots': 37}, ValueError, 'only 36'),
        ({'cmin': -1}, ValueError, 'cmin'),
        ({'wfnsym': 'B1'}, ValueError, 'needs a point group'),
        ({'wfnsym': 1}, ValueError, 'set orbsym'),
        ({'orbsym': [0, 1, 0, 1]}, PointGroupSymmetryError, 'forbidden by orbsym'),
        ({'orbsym': [0, 0, 0, 0], 'wfnsym': 1}, WfnSymmetryError, 'no state of irrep 1'),
    ],
)
def test_bad_input_is_refused_by_name(changes, error, message):
    with pytest.raises(error, match=message):
        FCISolver().kernel(**{'h1e': H1E, 'eri': ERI, 'norb': 4, 'nelec': 4} | changes)


def test_impossible_spins_sizes_and_vectors_are_refused():
    with pytest.raises(ValueError, match=r'ss=1 is not S\(S\+1\)'):
        fci.addons.fix_spin_(FCISolver(), ss=1).kernel(H1E, ERI, 4, 4)
    with pytest.raises(WfnSymmetryError, match='2S = 0'):
        fci.addons.fix_spin_(FCISolver(), ss=0).kernel(H1E, ERI, 4, (3, 1))
    with pytest.raises(MemoryError, match='cmin=0'):
        FCISolver().set(cmin=0).kernel(*model(0, 20), 20, 20)
    with pytest.raises(ValueError, match='does not belong'):
        FCISolver().make_rdm1(np.ones(7), 4, 4)
