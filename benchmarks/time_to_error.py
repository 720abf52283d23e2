"""Seconds until the excitations of open d and f shells are right, here and in another release.

Each halves cmin at its defaults. A run counts if its excitations, like those of all tighter runs up
to three in a row, are within 2% of a far tighter ladder. The quickest is taken. The mean field and
the integrals are not timed.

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
ACCURACY = 2  # per cent of each excitation
REFERENCE_SECONDS = {'AgBr+': 300}  # of CPU for the last rung, at least; else 40


def walk(name, cap, truth):
    """Print a line for each cmin. An alarm ends the process if a run takes over ``cap`` seconds."""
    ci, accurate = TIMED[name].solver(), 0
    for cmin in 1.6e-2 / 2 ** np.arange(14):
        signal.alarm(cap + 60 * (ci.e_tot is None))
        ours = [level.excitation for level in ci.run(cmin=cmin).levels[1:]]
        error = (
            100 * np.abs(np.divide(ours, truth) - 1).max() if len(ours) == len(truth) else np.inf
        )
        seconds = sum(ci.timings.values()) - ci.timings['integrals']
        cost = 2e9 * ci.timings['pt2'] / max(ci._counts['pt2 terms'], 1)
        print(
            json.dumps({'cmin': cmin, 'error': error, 'seconds': seconds, 'ns': cost}), flush=True
        )
        accurate = (accurate + 1) * (error <= ACCURACY)
        if accurate == 3 or seconds > cap / 2:
            break


def points(python, name, cap, truth):
    command = [python, Path(__file__).resolve(), name, '--cap', str(cap), '--walk', str(truth)]
    run = subprocess.run(command, cwd=tempfile.gettempdir(), stdout=subprocess.PIPE, text=True)
    return [json.loads(line) for line in run.stdout.splitlines() if line.startswith('{')]


def decisive(found, cap):
    """Its seconds and its cell. With no accurate run, a lower bound on the seconds."""
    misses = [k for k, point in enumerate(found) if point['error'] > ACCURACY]
    if (first := max(misses, default=-1) + 1) < len(found):
        point = min(found[first:], key=lambda point: point['seconds'])
        return point['seconds'], '{cmin:g}: {error:.1f}%, {seconds:.2f} s'.format(**point)
    last = found[-1] if found else {'seconds': 0, 'error': np.inf}
    bound = last['seconds'] if last['seconds'] > cap / 2 else cap
    return bound, f'over {bound:.0f} s; {last["error"]:.1f}% by then'


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('cases', nargs='*', default=list(TIMED))
    parser.add_argument('--release', help='the Python of another release; without it, references')
    parser.add_argument('--cap', type=int, default=150, help='seconds for a run')
    parser.add_argument('--walk', type=json.loads, help=argparse.SUPPRESS)
    options, ratios = parser.parse_args(), []
    if options.walk:
        sys.exit(walk(*options.cases, options.cap, options.walk))
    header('case', 'reference: cmin, bar', 'ours', 'other', 'ratio', 'our ns a term')
    for name in options.cases:
        seconds = REFERENCE_SECONDS.get(name, 40)
        truth = saved(FOLDER / f'{name}.json', TIMED[name].ladders, seconds)[-1]
        bar = np.divide(truth['errors'], truth['excitations']).max()
        cells = [name, f'{truth["cmin"]:.2g}, {100 * bar:.1f}%']
        if options.release:
            pythons = sys.executable, options.release
            runs = [points(python, name, options.cap, truth['excitations']) for python in pythons]
            (FOLDER / f'{name}-points.json').write_text(json.dumps(runs))
            (ours, one), (other, two) = (decisive(r, options.cap) for r in runs)
            ratios.append(other / ours)
            cells += [one, two, f'{ratios[-1]:.1f}', f'{runs[0][-1]["ns"]:.0f}']
        row(*cells)
    if ratios:
        print(f'\nGeometric mean: {np.exp(np.mean(np.log(ratios))):.1f}')
