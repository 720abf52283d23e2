import json
import subprocess
import sys

import dense
import models
import pytest
from pyscf.tools import fcidump

from pyscf import fci, gto
from pyscf.icipt2_4c.__main__ import main
from pyscf.icipt2_4c.integrals.fcidump.writer import write_fcidump
from pyscf.icipt2_4c.integrals.given.detect import spinor_hamiltonian


@pytest.fixture(scope='module')
def spinors(tmp_path_factory):
    """A file of three electrons in eight spinors, and its spectrum."""
    path = tmp_path_factory.mktemp('command') / 'FCIDUMP.gz'
    integrals = models.spinor_model(1, [1, -1, 1, -1, 3, -3, 1, -1])
    write_fcidump(path, spinor_hamiltonian(*models.scramble(1, *integrals), 2.0)[0], 3)
    return str(path), dense.spectrum(*integrals, 3, 2.0)


@pytest.fixture(scope='module')
def orbitals(tmp_path_factory):
    """A stock file of LiH, and its ground state."""
    path = tmp_path_factory.mktemp('command') / 'FCIDUMP'
    mf = gto.M(atom='Li 0 0 0; H 0 0 1.6', basis='6-31g', symmetry='C2v', verbose=0).RHF().run()
    fcidump.from_scf(mf, str(path))
    return path, fci.FCI(mf).kernel()[0]


def test_json_stands_alone_on_stdout(spinors):
    path, spectrum = spinors
    options = ['--nroots', '6', '--cmin', '0', '--json', '--verbose', '5']
    command = [sys.executable, '-m', 'pyscf.icipt2_4c', path, *options]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert result['e_tot'] == pytest.approx(spectrum[:6], abs=1e-8)
    assert [level['degeneracy'] for level in result['levels']] == [2, 2, 2]
    assert result['converged'] is True and result['e_extrap'] is None


def test_a_ladder_is_extrapolated(orbitals, capsys):
    path, exact = orbitals
    assert main([str(path), '--cmin', '5e-4', '2e-3,1e-3', '--json']) == 0
    result = json.loads(capsys.readouterr().out)
    assert result['cmin'] == [2e-3, 1e-3, 5e-4]
    assert result['e_extrap'] == pytest.approx([exact], abs=1e-5)


def test_without_pt2_the_energy_is_variational(orbitals, capsys):
    path, exact = orbitals
    assert main([str(path), '--cmin', '1e-2', '--no-pt2', '--json']) == 0
    result = json.loads(capsys.readouterr().out)
    assert result['e_tot'] == result['e_var'] and result['e_tot'][0] > exact + 1e-6


def test_the_report_holds_the_energy_and_the_checkpoint_is_written(spinors, capsys, tmp_path):
    path, spectrum = spinors
    assert main([path, '--cmin', '0', '--chkfile', str(tmp_path / 'chk')]) == 0
    assert f'{spectrum[0]:.9f}'[:-3] in capsys.readouterr().out
    assert (tmp_path / 'chk').stat().st_size


def test_an_ambiguous_file_names_the_option(orbitals, capsys, tmp_path):
    path, exact = orbitals
    (tmp_path / 'f').write_text(path.read_text().replace('MS2=0,', ''))
    assert main([str(tmp_path / 'f')]) == 1
    assert '--kind orbitals or --kind spinors' in capsys.readouterr().err
    assert main([str(tmp_path / 'f'), '--kind', 'orbitals', '--cmin', '0', '--json']) == 0
    assert json.loads(capsys.readouterr().out)['e_tot'] == pytest.approx([exact], abs=1e-8)


@pytest.mark.parametrize(
    'options, status, cause',
    [
        (['missing'], 1, 'No such file'),
        (['FILE', '--nroots', '0'], 1, 'nroots'),
        (['FILE', '--nroots', '57'], 1, 'nroots'),
        (['FILE', '--max-memory', '0.001'], 1, 'max_memory'),
        (['FILE', '--cmin', 'nan'], 2, '--cmin'),
        (['FILE', '--kind', 'atoms'], 2, '--kind'),
        ([], 2, 'FILE'),
    ],
)
def test_an_error_is_one_line(spinors, capsys, options, status, cause):
    with pytest.raises(SystemExit) as stop:
        sys.exit(main([spinors[0] if word == 'FILE' else word for word in options] + ['--json']))
    output = capsys.readouterr()
    assert stop.value.code == status and not output.out
    assert output.err.count('\n') == 1 and cause in output.err
