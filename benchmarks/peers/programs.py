"""The programs, each with its ladder of thresholds and its settings."""

from __future__ import annotations

import dataclasses
import json
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import inputs
import process
from cases import Case
from worker import READY, RESULT

WORKER = Path(__file__).with_name('worker.py')
THRESHOLDS = [float(f'{digit}e-{power}') for power in range(2, 9) for digit in (5, 3, 2, 1)]


@dataclass(frozen=True)
class Machine:
    threads: int
    cap: float  # seconds for one point of a peer
    max_memory: float
    dice: str | None
    launcher: str
    peer_python: str


@dataclass(frozen=True)
class Point:
    """One run. Without energies it was stopped at ``seconds``, or it failed."""

    threshold: float
    seconds: float
    megabytes: float
    energies: list[float] | None = None
    size: int | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Program:
    """A program that ``worker.py`` runs."""

    name: str
    title: str
    parameter: str
    ladder: list[float]  # from loose to tight
    description: str
    spinors: bool = False
    spin_free: bool = False
    module: str | None = None  # what the peers' Python must have
    ours: bool = False
    needs_tuning: bool = False  # it has no settings of its own, and takes them from the case
    dialect: str = 'plain'  # of the FCIDUMP file that it reads

    def settings(self, case: Case) -> str:
        tuning = case.tuning.get(self.name, {})
        listed = ', '.join(f'{name} {value}'.strip() for name, value in tuning.items())
        return '; '.join(filter(None, [self.description, listed]))

    def absence(self, machine: Machine) -> str | None:
        """Why the program cannot run, if it cannot."""
        probe = f'import importlib.util as u; exit(not u.find_spec({self.module!r}))'
        if self.module and subprocess.run([machine.peer_python, '-c', probe]).returncode:
            return f'{machine.peer_python} has no {self.module}; install it, or give --peer-python'
        return None

    def measure(self, case: Case, threshold: float, folder: Path, machine: Machine) -> Point:
        job = dict(
            program='ours' if self.ours else self.name,
            threshold=threshold,
            problem=dataclasses.asdict(case.problem),
            accuracy=case.accuracy,
            folder=str(folder),
            threads=machine.threads,
            max_memory=machine.max_memory,
        )
        if not self.ours:
            job['fcidump'] = str(inputs.fcidump_path(case.problem, folder))
        python = machine.peer_python if self.module else sys.executable
        command = [python, str(WORKER), json.dumps(job)]
        log = folder / f'{self.name}-{threshold:g}.log'
        run = process.run(command, log, READY, machine.cap, machine.max_memory, machine.threads)
        shutil.rmtree(folder / 'scratch', ignore_errors=True)
        result = re.search(f'^{RESULT}(.*)', run.output, re.MULTILINE)
        if not result:
            return _unfinished(threshold, run, log, machine)
        return Point(threshold, megabytes=run.megabytes, **json.loads(result[1]))


class Dice(Program):
    """ZSHCI, with one MPI rank a core."""

    def absence(self, machine: Machine) -> str | None:
        if not machine.dice or not shutil.which(machine.dice):
            return 'give the path of its ZSHCI binary with --dice'
        launcher = shlex.split(machine.launcher)
        if launcher and not shutil.which(launcher[0]):
            return f'{launcher[0]} is not found; give --launcher'
        return None

    def measure(self, case: Case, threshold: float, folder: Path, machine: Machine) -> Point:
        integrals = inputs.fcidump_path(case.problem, folder, self.dialect)
        determinants = json.loads((folder / 'block.json').read_text())['determinants']
        options = dict(case.tuning[self.name])
        lines = [
            f'nocc {case.problem.nelec}',
            *(' '.join(map(str, occupied)) for occupied in determinants),
            'end',
            f'orbitals {integrals.name}',
            'readText',
            'noio',
            'seed 1',
            f'nroots {case.problem.nroots}',
            f'schedule\n0 {max(2 * threshold, 1e-3):g}\n{options.pop("loose")} {threshold:g}\nend',
            *(f'{name} {value}' for name, value in options.items()),
        ]
        (folder / 'dice.input').write_text('\n'.join(lines) + '\n')
        launcher = shlex.split(machine.launcher.replace('{n}', str(machine.threads)))
        command = [*launcher, str(Path(shutil.which(machine.dice)).resolve()), 'dice.input']
        log = folder / f'{self.name}-{threshold:g}.log'
        run = process.run(command, log, 'end_integral', machine.cap, machine.max_memory, threads=1)
        result = (
            r'^Writing energy +(\S+)' if 'deterministic' in options else r'^State:.* E: +(\S+),'
        )
        energies = [float(energy) for energy in re.findall(result, run.output, re.M)]
        if len(energies) != case.problem.nroots:
            return _unfinished(threshold, run, log, machine)
        reading = float(re.findall(r'DIFF: (\S+) s. MSG: end_integral', run.output)[-1])
        seconds = float(re.findall(r'Time\(s\): +(\S+)', run.output)[-1]) - reading
        size = re.findall(r'^ *\d+ +\d+ +\S+e-\d+ +(\d+) ', run.output, re.M)[-1]
        return Point(threshold, seconds, run.megabytes, sorted(energies), int(size))


def _unfinished(threshold: float, run: process.Finished, log: Path, machine: Machine) -> Point:
    failure = None if run.capped else f'{run.failure or "no result"}, see {log.name}'
    return Point(threshold, machine.cap, run.megabytes, failure=failure)


_DICE = dict(
    description="a rank a core; started from the block's lowest determinants",
    spinors=True,
    needs_tuning=True,
    dialect='dice',
)

PROGRAMS = {
    program.name: program
    for program in [
        Program(
            'ours',
            'iCIPT2',
            'cmin',
            THRESHOLDS,
            'defaults and wfnsym; one cmin, no extrapolation; natural spinors are timed',
            ours=True,
            spinors=True,
            spin_free=True,
        ),
        Dice('dice', 'Dice', 'epsilon1', THRESHOLDS, **_DICE),
        Program(
            'block2',
            'block2',
            'M',
            [50, 100, 150, 250, 350, 500, 750, 1000, 1500, 2000, 3000, 5000],
            'general-spin DMRG, real and with Omega where the integrals allow; Kramers pairs in '
            'Fiedler order, or local spinors along a chain; sweeps at M/4, M/2 and M',
            spinors=True,
            module='block2',
        ),
        Program(
            'fci',
            'stock FCI',
            'conv_tol',
            [float(f'1e-{power}') for power in range(2, 11)],
            'direct_spin0_symm',
            spin_free=True,
        ),
        Program(
            'sci',
            'fci.SCI',
            'select_cutoff',
            THRESHOLDS,
            'selected_ci_spin0_symm; ci_coeff_cutoff = select_cutoff',
            spin_free=True,
        ),
        Program(
            'pyci',
            'PyCI',
            'eps',
            THRESHOLDS,
            'heat-bath selection until the space grows by under 2%; ENPT2 with eps / 100',
            spin_free=True,
            module='pyci',
        ),
    ]
}
