"""Solve the Hamiltonian of an FCIDUMP file by iCIPT2, or give the levels of an atom by name."""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from . import ICIPT2_4C, atomic_levels, from_fcidump
from .integrals.fcidump.reader import KINDS

_PROGRAM = 'python -m pyscf.icipt2_4c'
_ENERGIES = ('e_tot', 'e_var', 'e_pt2', 'e_extrap', 'e_extrap_err')


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f'error: {message}; see {_PROGRAM} --help\n')


def _thresholds(text: str) -> list[float]:
    try:
        values = [float(field) for field in text.split(',') if field]
    except ValueError:
        values = []
    if not values or not all(0 <= value < math.inf for value in values):
        raise argparse.ArgumentTypeError(f'{text!r} is not a number from 0 up, or a list of them')
    return values


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        _PROGRAM,
        usage='%(prog)s (FILE | --atom SPECIES) [options]',
        description=__doc__,
        epilog='Exit status: 0 done, 1 bad input or too little memory, 2 bad options, '
        '3 not converged (the results are printed), 130 interrupted.',
    )
    add = parser.add_argument
    add(
        'file',
        metavar='FILE',
        nargs='?',
        help='an FCIDUMP file over orbitals or spinors, gzipped or not',
    )
    add('--atom', metavar='SPECIES', help='instead of a file: an atom or ion, such as Tl or Pr3+')
    add('--nlevels', type=int, metavar='N', help='the levels of that atom (default: 2 to 13)')
    add('--nroots', type=int, metavar='N', help='states, partners counted (default 1)')
    add(
        '--cmin',
        type=_thresholds,
        nargs='+',
        metavar='C',
        help='the selection threshold (default 1e-4; 0 is exact); several are extrapolated',
    )
    add('--target-error', type=float, metavar='CM', help='in place of --cmin: the error in cm^-1')
    add('--no-pt2', action='store_true', help='leave out the second-order correction')
    add('--kind', choices=KINDS, help='what the indices count, where the file leaves it open')
    add('--chkfile', metavar='PATH', help='save the state here, and go on from it if it is there')
    add('--max-memory', type=float, metavar='MB', help="the limit on memory (default: PySCF's)")
    add('--verbose', type=int, default=3, metavar='N', help="PySCF's log level (default 3)")
    add('--json', action='store_true', help='print the results as JSON, and the log on stderr')
    options = parser.parse_args(arguments)
    if (options.file is None) == (options.atom is None):
        parser.error('give either FILE or --atom')
    if options.atom is None and options.nlevels is not None:
        parser.error('--nlevels goes with --atom; a file takes --nroots')
    if options.atom is not None and options.kind:
        parser.error('--kind describes a file, and does not go with --atom')
    return options


def _results(ci: ICIPT2_4C) -> dict[str, Any]:
    """What ``--json`` prints; energies are lists even for one root."""
    energies = {name: getattr(ci, name) for name in _ENERGIES}
    return {
        **{name: None if e is None else np.ravel(e).tolist() for name, e in energies.items()},
        **{name: getattr(ci, name) for name in ['cmin', 'ndet', 'converged', 'timings']},
        'levels': json.loads(ci.levels.to_json()),
    }


def _solve(options: argparse.Namespace) -> int:
    given = {
        'nroots': options.nroots,
        'cmin': options.cmin
        and sorted({c for values in options.cmin for c in values}, reverse=True),
        'target_error': options.target_error,
        'chkfile': options.chkfile,
        'max_memory': options.max_memory,
    }
    settings = {name: value for name, value in given.items() if value is not None}
    settings |= {'with_pt2': False} if options.no_pt2 else {}
    settings |= {'verbose': options.verbose, 'stdout': sys.stderr if options.json else sys.stdout}
    if options.atom is not None:
        ci = atomic_levels(options.atom, options.nlevels, **settings)
    else:
        ci = from_fcidump(options.file, options.kind, options.max_memory).run(
            **{'cmin': [1e-4]} | settings
        )
    if options.json:
        print(json.dumps(_results(ci), indent=1, default=lambda value: value.item()))
    elif options.atom is None:
        ci.analyze()
    elif options.verbose < 3:  # else the log has the table
        print(ci.levels)
    return 0 if ci.converged else 3


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(arguments)
    try:
        return _solve(options)
    except (ValueError, OSError, MemoryError, RuntimeError) as error:
        message = ' '.join(str(error).split()) or type(error).__name__
        for kind in KINDS:
            message = message.replace(f'kind={kind!r}', f'--kind {kind}')
        print(f'error: {message}', file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print('interrupted', file=sys.stderr)
        return 130


if __name__ == '__main__':
    sys.exit(main())
