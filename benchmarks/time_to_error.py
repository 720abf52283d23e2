"""Seconds until the excitations of open d and f shells are right, here and in another release.

Each halves cmin at its defaults. The run that counts is the first whose excitations, like those of
the next, are within the case's accuracy of a far tighter ladder. The mean field and the integrals
are not timed.

python benchmarks/time_to_error.py --release /path/to/another/environment/bin/python
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import header, row, saved
from open_shells import TIMED

FOLDER = Path(__file__).resolve().parent / 'results/open_shells'
ACCURACY = {'Fe': 5, 'Pr3+': 50, 'Au': 200, 'Ce3+': 30, 'Dy3+': 30, 'AgBr+': 20}  # cm^-1
REFERENCE_SECONDS = 40  # of CPU, for the last rung at least


def walk(name, cap, truth):
    """Print a line for each cmin. An alarm ends the process if a run takes over ``cap`` seconds."""
    ci, accurate = TIMED[name].solver(), 0
    for cmin in 1.6e-2 / 2 ** np.arange(14):
        signal.alarm(cap + 60 * (ci.e_tot is None))
        ours = [level.excitation for level in ci.run(cmin=cmin).levels[1:]]
        error = np.abs(np.subtract(ours, truth)).max() if len(ours) == len(truth) else np.inf
        seconds = sum(ci.timings.values()) - ci.timings['integrals']
        cost = 2e9 * ci.timings['pt2'] / max(ci._counts['pt2 terms'], 1)
        print(
            json.dumps({'cmin': cmin, 'error': error, 'seconds': seconds, 'ns': cost}), flush=True
        )
        accurate = (accurate + 1) * (error <= ACCURACY[name])
        if accurate == 2 or seconds > cap / 2:
            break


def points(python, name, cap, truth):
    command = [python, Path(__file__).resolve(), name, '--cap', str(cap), '--walk', str(truth)]
    run = subprocess.run(command, cwd=tempfile.gettempdir(), stdout=subprocess.PIPE, text=True)
    return [json.loads(line) for line in run.stdout.splitlines() if line.startswith('{')]


def decisive(found, accuracy, cap):
    """Its seconds and its cell. With no accurate run, a lower bound on the seconds."""
    misses = [k for k, point in enumerate(found) if point['error'] > accuracy]
    if (first := max(misses, default=-1) + 1) < len(found):
        point = found[first]
        return point['seconds'], '{cmin:g}: {error:.1f} cm^-1, {seconds:.2f} s'.format(**point)
    last = found[-1] if found else {'seconds': 0, 'error': np.inf}
    bound = last['seconds'] if last['seconds'] > cap / 2 else cap
    return bound, f'over {bound:.0f} s; {last["error"]:.0f} cm^-1 by then'


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('cases', nargs='*', default=list(TIMED))
    parser.add_argument('--release', help='the Python of another release; without it, references')
    parser.add_argument('--cap', type=int, default=60, help='seconds for a run')
    parser.add_argument('--walk', type=json.loads, help=argparse.SUPPRESS)
    options, ratios = parser.parse_args(), []
    if options.walk:
        sys.exit(walk(*options.cases, options.cap, options.walk))
    header('case', 'accuracy', 'reference: cmin, bar', 'ours', 'other', 'ratio', 'our ns a term')
    for name in options.cases:
        truth = saved(FOLDER / f'{name}.json', TIMED[name].ladders, REFERENCE_SECONDS)[-1]
        cells = [name, ACCURACY[name], f'{truth["cmin"]:.2g}, {max(truth["errors"]):.1f}']
        if options.release:
            pythons = sys.executable, options.release
            runs = [points(python, name, options.cap, truth['excitations']) for python in pythons]
            (FOLDER / f'{name}-points.json').write_text(json.dumps(runs))
            (ours, one), (other, two) = (decisive(r, ACCURACY[name], options.cap) for r in runs)
            ratios.append(other / ours)
            cells += [one, two, f'{ratios[-1]:.1f}', f'{runs[0][-1]["ns"]:.0f}']
        row(*cells)
    if ratios:
        print(f'\nGeometric mean: {np.exp(np.mean(np.log(ratios))):.1f}')
