"""Time to equal accuracy beside other programs, on the same integrals and the same cores.

Every point is saved as it is measured, and a second call goes on from there. Reading or
transforming the integrals is timed for no program.
"""

from __future__ import annotations

import argparse
import functools
import shutil
import sys
from pathlib import Path

import inputs
import ladder
import report
from cases import CASES, CHECKS
from programs import PROGRAMS, Machine, Point, Program


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser('python benchmarks/peers', description=__doc__)
    add = parser.add_argument
    add('--cases', nargs='+', choices=CASES | CHECKS, default=list(CASES))
    add('--programs', nargs='+', choices=PROGRAMS, help='default: those that each case names')
    add('--redo', nargs='+', choices=PROGRAMS, default=[], help='forget the saved points of these')
    add('--prepare', action='store_true', help='only make the integrals and the references')
    add('--report', action='store_true', help='only show what is saved')
    add('--dice', metavar='PATH', help="Dice's ZSHCI binary")
    add('--launcher', default='mpirun -n {n}', help='starts {n} ranks of Dice (%(default)s)')
    add('--peer-python', default=sys.executable, metavar='PATH', help='has block2 and qc-pyci')
    add('--threads', type=int, default=2, help='cores for each program (%(default)s)')
    add('--cap', type=float, default=180, help='seconds for one point (%(default)s)')
    add('--max-memory', type=float, default=16000, help='MB for one point (%(default)s)')
    add('--results', type=Path, default=Path(__file__).parents[1] / 'results' / 'peers')
    arguments = parser.parse_args()
    python = shutil.which(arguments.peer_python)
    if not python:
        parser.error(f'--peer-python {arguments.peer_python} is not an executable')
    arguments.peer_python = str(Path(python).absolute())
    return arguments


def announce(comparison: ladder.Comparison, program: Program, point: Point) -> None:
    cost = f', {point.seconds:.3g} s, {point.megabytes:.0f} MB' * bool(point.energies)
    outcome = report.outcome(comparison, point)
    print(
        f'  {program.title}, {program.parameter} {point.threshold:g}: {outcome}{cost}', flush=True
    )


def compare(name: str, arguments: argparse.Namespace, machine: Machine) -> ladder.Comparison:
    case = (CASES | CHECKS)[name]
    print(case.title, flush=True)
    folder = ladder.case_folder(arguments.results, name, case)
    for program in arguments.redo:
        (folder / f'{program}.json').unlink(missing_ok=True)
    points = {name: ladder.saved_points(program, folder) for name, program in PROGRAMS.items()}
    comparison = ladder.Comparison(case, ladder.reference(case, folder, machine), points)
    for program in map(PROGRAMS.get, [] if arguments.report else arguments.programs or case.starts):
        if not (program.spin_free if case.problem.spin_free else program.spinors):
            continue
        if program.needs_tuning and program.name not in case.tuning:
            print(f'  {program.title} is skipped: cases.py has no settings for it on this case')
        elif absence := program.absence(machine):
            print(f'  {program.title} is skipped: {absence}')
        elif not arguments.prepare:
            show = functools.partial(announce, comparison, program)
            ladder.walk(program, comparison, folder, machine, show)
        elif not program.ours:
            inputs.fcidump_path(case.problem, folder, program.dialect)
    return comparison


def main() -> None:
    arguments = parse_arguments()
    machine = Machine(**{name: getattr(arguments, name) for name in Machine.__annotations__})
    comparisons = [compare(name, arguments, machine) for name in arguments.cases]
    if arguments.prepare:
        return
    tables = report.tables(comparisons)
    print(f'\n{tables}')
    (arguments.results / 'peers.md').write_text(tables)
    try:
        report.plot(comparisons, arguments.results / 'peers.png')
    except ModuleNotFoundError:
        print('The plot is skipped: it needs matplotlib.')
    print(f'Saved in {arguments.results}.')


if __name__ == '__main__':
    main()
