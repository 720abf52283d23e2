"""Solve the Hamiltonian of an FCIDUMP file by iCIPT2. Energies are in Hartree."""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from . import ICIPT2_4C, from_fcidump
from .integrals.fcidump.reader import KINDS

_PROGRAM = 'python -m pyscf.icipt2_4c'
_ENERGIES = ('e_tot', 'e_var', 'e_pt2', 'e_extrap', 'e_extrap_err')
_LEVEL = ('energy', 'excitation', 'error', 'degeneracy', 'label', 'spread')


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
        usage='%(prog)s FILE [options]',
        description=__doc__,
        epilog='Exit status: 0 done, 1 bad input or too little memory, 2 bad options, '
        '3 not converged (the results are printed), 130 interrupted.',
    )
    add = parser.add_argument
    add('file', metavar='FILE', help='an FCIDUMP file over orbitals or spinors, gzipped or not')
    add('--nroots', type=int, default=1, metavar='N', help='states, partners counted (default 1)')
    add(
        '--cmin',
        type=_thresholds,
        nargs='+',
        default=[[1e-4]],
        metavar='C',
        help='the selection threshold (default 1e-4; 0 is exact); several are extrapolated',
    )
    add('--no-pt2', action='store_true', help='leave out the second-order correction')
    add('--kind', choices=KINDS, help='what the indices count, where the file leaves it open')
    add('--chkfile', metavar='PATH', help='save the state here, and go on from it if it is there')
    add('--max-memory', type=float, metavar='MB', help="the limit on memory (default: PySCF's)")
    add('--verbose', type=int, default=3, metavar='N', help="PySCF's log level (default 3)")
    add('--json', action='store_true', help='print the results as JSON, and the log on stderr')
    return parser.parse_args(arguments)


def _results(ci: ICIPT2_4C) -> dict[str, Any]:
    """What ``--json`` prints; energies are lists even for one root."""
    energies = {name: getattr(ci, name) for name in _ENERGIES}
    return {
        **{name: None if e is None else np.ravel(e).tolist() for name, e in energies.items()},
        **{name: getattr(ci, name) for name in ['cmin', 'ndet', 'converged', 'timings']},
        'levels': [{name: getattr(level, name) for name in _LEVEL} for level in ci.levels],
    }


def _solve(options: argparse.Namespace) -> int:
    ci = from_fcidump(options.file, options.kind, options.max_memory)
    ci.stdout = sys.stderr if options.json else sys.stdout
    ci.run(
        nroots=options.nroots,
        cmin=sorted({value for values in options.cmin for value in values}, reverse=True),
        with_pt2=not options.no_pt2,
        chkfile=options.chkfile,
        verbose=options.verbose,
    )
    if options.json:
        print(json.dumps(_results(ci), indent=1, default=lambda value: value.item()))
    else:
        ci.analyze()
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
