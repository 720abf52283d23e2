import dataclasses
import gzip
import itertools
import os
import re

import dense
import models
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf.tools import fcidump as stock

from pyscf import ao2mo, fci, gto
from pyscf.icipt2_4c.integrals.fcidump import text as fcidump_text
from pyscf.icipt2_4c.integrals.fcidump.reader import read_fcidump
from pyscf.icipt2_4c.integrals.fcidump.writer import write_fcidump
from pyscf.icipt2_4c.integrals.given.detect import spinor_hamiltonian

OMEGA = [1, -1, -3, 3, 1, -1]  # unbarred spinors have m_j = 1/2, -3/2, ..., as in DIRAC
PLAIN, DICE, REAL = '{0.real:.16e} {0.imag:.16e}', '({0.real:.16e}, {0.imag:.16e})', '{0.real:.16e}'
HEADER = '&FCI NORB={n},NELEC=3,MS2=1,\n&END\n'
DIRAC = (
    '&FCI NORB={n:5},\n    NELEC=    3,\n    ORBSYM= 1, 2,\n    ISYM=    4,\n    IUHF=1,\n&END\n'
)


def line(number, value, indices):
    return (
        f'{number.format(value)} {" ".join(str(i + 1) for i in [*indices, -1, -1, -1, -1][:4])}\n'
    )


def listing(h1e, eri, number=PLAIN, header=HEADER, keep=lambda *indices: True, two_electron=None):
    """A file with the core energy 0.5, written without the package."""
    if two_electron is None:
        two_electron = [line(number, eri[tuple(x)], x) for x in np.argwhere(eri) if keep(*x)]
    one_electron = [line(number, h1e[tuple(x)], x) for x in np.argwhere(h1e)]
    lines = [header.format(n=len(h1e)), *two_electron, *one_electron, line(number, 0.5, [])]
    return ''.join(lines)


def unique(i, j, k, l):
    return (i, j, k, l) == max((i, j, k, l), (k, l, i, j), (j, i, l, k), (l, k, j, i))


def triangles(i, j, k, l):
    return i >= j and k >= l and (i, j) >= (k, l)


@pytest.fixture(scope='module')
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp('fcidump') / 'FCIDUMP'

    def read_content(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_fcidump(path, **options)

    return read_content


def assert_states(problem, h1e, eri, tolerance=1e-11):
    assert (problem.nelec, problem.hamiltonian.e_core) == (3, 0.5)
    models.assert_same_hamiltonian(problem.hamiltonian, problem.basis, h1e, eri, tolerance)


@pytest.fixture(scope='module')
def chain():
    """A symmetric H4 chain: its mean field, h1e and eri."""
    atoms = [('H', (0, 0, z)) for z in (-1.6, -0.6, 0.6, 1.6)]
    mf = gto.M(atom=atoms, basis='sto-3g', symmetry='D2h', verbose=0).RHF().run()
    mo = mf.mo_coeff
    return mf, mo.T @ mf.get_hcore() @ mo, ao2mo.restore(1, ao2mo.full(mf.mol, mo), 4)


@pytest.fixture(scope='module')
def atom():
    """Real integrals over the spinors of an s and a p shell, in Kramers pairs."""
    mol = gto.M(atom='Ne', basis={'Ne': [[0, [1.0, 1]], [1, [0.8, 1]]]}, verbose=0)
    h1e = mol.intor('int1e_kin_spinor') + 1e-3 * mol.intor('int1e_spnucsp_spinor')
    pairs = np.eye(8)[:, [1, 0, 3, 2, 6, 5, 7, 4]] * [1, 1, 1, -1, 1, -1, 1, 1]
    h1e, eri = models.rotate(h1e, dense.spinor_eri(mol, np.eye(8)), pairs)
    return h1e.real.round(13), eri.real.round(13)


@pytest.mark.parametrize('molpro_orbsym', [False, True])
def test_a_stock_file_has_the_stock_energy_and_its_symmetry(chain, tmp_path, molpro_orbsym):
    stock.from_scf(chain[0], str(tmp_path / 'f'), molpro_orbsym=molpro_orbsym)
    problem = read_fcidump(tmp_path / 'f')
    assert (problem.spin_free, problem.nelec, problem.ms2, problem.isym) == (True, 4, 0, 1)
    assert len(problem.hamiltonian.labels.classes()) == 4
    energy = models.spectrum(problem.hamiltonian, 4)[0]
    assert energy == pytest.approx(fci.FCI(chain[0]).kernel()[0], abs=1e-9)


@pytest.mark.parametrize('number', [PLAIN, DICE])
@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**31), only_unique=st.booleans(), symmetric=st.booleans())
def test_spinor_files_list_all_or_the_unique_integrals(read, number, seed, only_unique, symmetric):
    model = models.spinor_model(seed, OMEGA if symmetric else [0] * 5, time_reversal=symmetric)
    h1e, eri = models.scramble(seed, *model)
    listed = np.tril(h1e) if only_unique else h1e
    problem = read(listing(listed, eri, number, keep=lambda *x: unique(*x) or not only_unique))
    assert not problem.spin_free and problem.hamiltonian.labels.time_reversal == symmetric
    assert_states(problem, h1e, eri)


SLOPPY = {
    'D exponents': lambda text: text.replace('e', 'D'),
    'exponents without a letter': lambda text: re.sub('e([+-])', r'\g<1>0', text),
    'slash': lambda text: text.replace('&END', ' /'),
    'lower case': str.lower,
    'header on one line': lambda text: text.replace(',\n&END', ' &end'),
    'header on many': lambda text: text.replace(',', '\n').replace('=', ' =\n '),
    'dollars': lambda text: text.replace('&', '$'),
    'repeat counts': lambda text: text.replace('MS2', 'ORBSYM=4*1, PNTGRP=C1, MS2'),
    'byte-order mark': lambda text: text.encode('utf-8-sig'),
    'UTF-16': lambda text: text.encode('utf-16'),
    'CRLF': lambda text: text.replace('\n', '\r\n'),
    'CR': lambda text: text.replace('\n', '\r'),
    'blank lines': lambda text: '\n' + text.replace('\n', '\n \n'),
    'comments': lambda text: ('Å/2\n' + text.replace('\n', ' ! a/b\n# Å\n')).encode('latin-1'),
    'tabs': lambda text: text.replace(' ', '\t'),
    'commas': lambda text: text.replace(' ', ','),
    'plus signs': lambda text: re.sub(r'\n(\d)', r'\n+\1', text),
    'orbital energies': lambda text: text + '-0.3 1 0 0 0\n0.2 2 0 0 0\n',
    'no last newline': str.rstrip,
    'gzip': lambda text: gzip.compress(text.encode('utf-8-sig')),
}


@pytest.mark.parametrize('form', SLOPPY)
def test_files_as_people_have_them(read, chain, form, monkeypatch):
    monkeypatch.setattr(fcidump_text, '_CHUNK', 100)
    problem = read(SLOPPY[form](listing(*chain[1:], REAL, keep=triangles)))
    assert_states(problem, *models.spin_orbitals(*chain[1:]))


def test_real_numbers_over_spinors_need_the_argument(read, chain, atom):
    spin_orbitals = models.spin_orbitals(*chain[1:])
    for integrals, keep in [
        (atom, unique),
        (spin_orbitals, unique),
        (spin_orbitals, triangles),
        (models.spinor_model(1, [0] * 4, real=True), unique),
    ]:
        text = listing(*integrals, REAL, keep=keep)
        with pytest.raises(ValueError, match="kind='spinors'"):
            read(text)
        assert_states(read(text, kind='spinors'), *integrals)
        assert_states(read(text.replace('MS2', 'TREL=.TRUE.,MS2')), *integrals)


def test_orbitals_without_ms2_need_the_argument(read, chain):
    text = listing(*chain[1:], REAL).replace('MS2=1,', '')
    with pytest.raises(ValueError, match=r"no MS2.*kind='orbitals' or kind='spinors'"):
        read(text)
    assert_states(read(text, kind='orbitals'), *models.spin_orbitals(*chain[1:]))


@pytest.mark.parametrize('full_list', [False, True])
@pytest.mark.parametrize('order', [[0, 1, 2, 3, 4, 5], [0, 2, 4, 1, 3, 5]])
@pytest.mark.parametrize('additive, real', [(OMEGA, True), (OMEGA, False), ([0] * 6, False)])
def test_dirac_lists_kramers_unique_integrals_or_copies(read, additive, real, order, full_list):
    h1e, eri = models.spinor_model(2, additive, real=real)
    number, place = REAL if real else PLAIN, np.argsort(order)
    lines = [
        line(number, eri[tuple(x)], place[x ^ bar])
        for x in np.argwhere(eri)
        if x[0] % 2 == 0
        for bar in range(1 + full_list)
    ]
    h1e, eri = models.rotate(h1e, eri, np.eye(6)[:, order])
    assert_states(read(listing(h1e, eri, number, DIRAC, two_electron=lines)), h1e, eri)


def test_lists_that_leave_integrals_open_are_refused(read, atom):
    with pytest.raises(ValueError, match=r'line \d+ .*only one triangle'):
        read(listing(*atom, REAL, DIRAC, keep=triangles))
    broken = models.spinor_model(3, OMEGA, time_reversal=False)
    with pytest.raises(ValueError, match='time reversal cannot supply'):
        read(listing(*broken, keep=lambda i, j, k, l: i % 2 == 0))


START = '&FCI NORB=2,NELEC=2,MS2=0\n/\n'
END = '0.0 0 0 0 0\n'


@pytest.mark.parametrize(
    'text, cause',
    [
        ('', "line 1: .*'&FCI"),
        ('&FCI NORB=2,\nNELEC=2', 'line 2: the file is truncated'),
        ('&FCI NORB=2,NELEC=2\n0.5 1 1 1 1\n', "line 2: .*no '&END'"),
        ('&FCI NORB=2,NELEC=2 / 0.5 1 1 1 1\n' + END, 'line 1: text follows'),
        ('&FCI NELEC=2 /\n' + END, 'NORB is missing'),
        ('&FCI NORB=two,NELEC=2 /\n' + END, 'NORB must be one integer'),
        ('&FCI NORB=99999,NELEC=2 /\n' + END, 'NORB=99999 is out of the range'),
        ('&FCI NORB=2,NELEC=5 /\n' + END, 'NELEC=5 is out of the range'),
        ('&FCI NORB=2,NELEC=3,TREL=T /\n(0,0) 0 0 0 0\n', 'do not fit into NORB=2 spinors'),
        ('&FCI NORB=2,NELEC=2,MS2=4 /\n' + END, 'MS2=4 is impossible'),
        ('&FCI NORB=2,NELEC=2,MS2=0,IUHF=1 /\n' + END * 3, 'line 2 .*unrestricted'),
        (START + '0.5 1 1 1 1\n', 'line 3: .*truncated'),
        (START + '0.5 1 1', 'line 3 .*truncated'),
        (START + '\n0.5 1 3 1 1\n' + END, 'line 4 .*index 3 is out of the range'),
        (START + '0.5 1 -1 1 1\n' + END, 'line 3 .*index -1'),
        (START + '0.5 1 99999999999 1 1\n' + END, 'line 3 .*index 99999999999'),
        (START + '0.5 0 1 0 1\n' + END, 'line 3 .*count from 1'),
        (START + 'NaN 1 1 1 1\n' + END, 'line 3 .*NaN'),
        (START + '1e999 1 1 1 1\n' + END, 'line 3 .*infinite'),
        (START + '***** 1 1 1 1\n' + END, 'line 3 .*not a number'),
        (START + '0,5 1 1 1 1\n' + END, 'line 3 .*decimal comma'),
        (START + '0.5 0.1 1 1 1\n' + END, 'line 3 .*four whole numbers'),
        (START + '0.5 1 2 0 0\n0.6 2 1 0 0\n' + END, 'line 4 .* line 3 .*not Hermitian'),
        (START + '0.5 1 2 1 1\n0.6 1 1 2 1\n' + END, 'line 4 .* line 3 .*not Hermitian'),
        (START + '0 .5 1 2 1 2\n0 .5 2 1 2 1\n' + END, 'line 4 .* line 3 .*not Hermitian'),
        (START + '0.5 0.1 1 1 2 2\n' + END, 'line 3 .*must be real'),
        (START + '0.5 0.1 1 1 0 0\n' + END, 'line 3 .*must be real'),
        (START + '1.0 0 0 0 0\n' + END, 'line 4 .*one core energy'),
    ],
)
def test_errors_give_the_line_and_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=f'FCIDUMP: .*{cause}'):
        read(text)


def test_a_file_cut_anywhere_is_refused(read):
    text = listing(*models.spinor_model(4, [0, 0]), DICE).rstrip().encode()
    for content in text, gzip.compress(text):
        for length in range(len(content)):
            if content is text and length - text.rindex(b'\n') in (0, 1, 2):
                assert 'core energy' in read(content[:length]).warnings[0]  # all else is there
                continue
            with pytest.raises(ValueError):
                read(content[:length])


def test_arguments_are_checked(read, chain):
    with pytest.raises(ValueError, match='kind must be'):
        read(START + END, kind='spinor')
    with pytest.raises(MemoryError, match='max_memory'):
        read(listing(*chain[1:], REAL), max_memory=1e-3)
    with pytest.raises(MemoryError, match='2000 orbitals'):
        read(START.replace('NORB=2', 'NORB=2000') + END, max_memory=1000)


@pytest.mark.parametrize('name, dialect', [('a', 'plain'), ('a', 'dice'), ('a.gz', 'plain')])
@pytest.mark.parametrize('additive, real', [(OMEGA, True), ([0] * 6, False), ([0] * 3, False)])
def test_a_written_file_reads_back(tmp_path, name, dialect, additive, real):
    h1e, eri = models.spinor_model(5, additive, time_reversal=len(additive) == 6, real=real)
    written, _ = spinor_hamiltonian(h1e, eri, 0.5)
    write_fcidump(tmp_path / name, written, 3, dialect)
    problem = read_fcidump(tmp_path / name)
    assert_states(problem, h1e, eri)
    assert problem.hamiltonian.eri.data.nbytes == written.eri.data.nbytes
    assert (tmp_path / name).read_bytes().startswith(b'\x1f\x8b') == name.endswith('.gz')


@pytest.mark.parametrize('dialect', ['plain', 'dice'])
def test_a_written_file_needs_no_images_that_its_readers_do_not_add(tmp_path, dialect):
    """block2 adds none, and Dice (kl|ij) alone."""
    h1e, eri = models.spinor_model(6, [0] * 6)
    write_fcidump(tmp_path / 'f', spinor_hamiltonian(h1e, eri, 0.5)[0], 3, dialect)
    listed = np.zeros((7,) * 4, complex)
    for text in (tmp_path / 'f').read_text().split('&END\n')[1].splitlines():
        real, imaginary, *indices = re.sub('[(,)]', ' ', text).split()
        i, j, k, l = map(int, indices)
        listed[i, j, k, l] = complex(float(real), float(imaginary))
        if dialect == 'dice':
            listed[k, l, i, j] = listed[i, j, k, l]
    energies = dense.spectrum(listed[1:, 1:, 0, 0], listed[1:, 1:, 1:, 1:], 3, listed.flat[0].real)
    assert energies == pytest.approx(dense.spectrum(h1e, eri, 3, 0.5), abs=1e-11)


@pytest.mark.parametrize('failure', [KeyboardInterrupt(), OSError(28, 'No space left on device')])
def test_a_failed_write_keeps_the_old_file(tmp_path, failure):
    hamiltonian, _ = spinor_hamiltonian(*models.spinor_model(7, OMEGA))
    calls = itertools.count()

    def failing(*indices):
        if next(calls):
            raise failure
        return hamiltonian.eri(*indices)

    failing.layout = hamiltonian.eri.layout
    (tmp_path / 'f').write_text('old')
    with pytest.raises(type(failure)):
        write_fcidump(tmp_path / 'f', dataclasses.replace(hamiltonian, eri=failing), 3)
    assert os.listdir(tmp_path) == ['f'] and (tmp_path / 'f').read_text() == 'old'
