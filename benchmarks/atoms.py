"""atomic_levels at its defaults, against the NIST Atomic Spectra Database.

python benchmarks/atoms.py TABLE --seed 2028 --plot periodic_table.png   # 40 species at random
python benchmarks/atoms.py TABLE Cs 'Fe+'                                # these, with their levels
python benchmarks/atoms.py                                               # those of levels.csv here

TABLE is a CSV file with the columns species, J, level_cm, and parity or a term that ends in *.
The draw is among its neutral atoms and single ions with ten levels. The lowest ten are matched by J
and parity. A species' error is the mean relative error of its excited levels; a missing level, or
no answer in 300 CPU seconds, counts as 100%. A run goes on where it stopped.
"""

import argparse
import csv
import random
import signal
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
from measuring import header, in_fresh_process, peak_megabytes, row, saved
from pyscf.data.elements import ELEMENTS

from pyscf import icipt2_4c
from pyscf.icipt2_4c.recipes.atomic.species import Species

LEVELS, CAP = 10, 300


def measured(path):
    species = {}
    with path.open() as file:
        for level in csv.DictReader(file):
            species.setdefault(level['species'], []).append(level)
    return species


def solve(name, levels):
    """For each measured level, our excitation and its total error, or None."""

    def stop(*_):
        raise TimeoutError(f'no answer in {CAP} CPU seconds')

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, CAP)
    start, found, left = time.process_time(), [], []
    try:
        ci = icipt2_4c.atomic_levels(name, len(levels), verbose=0)
        left, remark = list(ci.levels), '' if ci.converged else 'not converged'
    except (TimeoutError, MemoryError, RuntimeError, ValueError) as error:
        remark = str(error)
    signal.setitimer(signal.ITIMER_PROF, 0)
    for level in levels:
        parity = level.get('parity') or ('odd' if '*' in level['term'] else 'even')
        kind = 2 * Fraction(level['J']) + 1, parity
        own = next((x for x in left if (x.degeneracy, x.parity) == kind), None)
        found.append(own and (own.excitation, own.total_error))
        left = [x for x in left if x is not own]
    seconds = time.process_time() - start
    return {'levels': found, 'seconds': seconds, 'megabytes': peak_megabytes(), 'remark': remark}


def place(z):
    """The column and the row of an element."""
    starts = 1, 3, 11, 19, 37, 55, 87, 119
    period = np.searchsorted(starts, z, 'right') - 1
    before, after = z - starts[period], starts[period + 1] - 1 - z
    if before < 2 and z != 2:
        return before, period
    return (17 - after, period) if after < 16 else (before, period + 2.4)


def plot(errors, path):
    from matplotlib import colors, pyplot

    scale = colors.BoundaryNorm([0, 0.3, 1, 3, 10, 100.1], 5)
    shades = colors.ListedColormap(['#2166ac', '#92c5de', '#fee8a8', '#f4a582', '#b2182b'])
    ax = pyplot.subplots(figsize=(9, 4.8), layout='constrained')[1]
    for z in range(1, 119):
        x, y = place(z)
        for charge in 0, 1:
            error = errors.get(Species(z, charge))
            shade = '#f2f2f2' if error is None else shades(scale(error))
            ax.add_patch(pyplot.Rectangle((x + 0.46 * charge, y), 0.46, 0.92, color=shade, lw=0))
        ax.text(x + 0.46, y + 0.48, ELEMENTS[z], ha='center', va='center', size=9)
    ax.set(xlim=(0, 18), ylim=(9.4, 0), title='Left half: the atom. Right half: its single ion')
    ax.set_axis_off()
    bar = ax.figure.colorbar(pyplot.cm.ScalarMappable(scale, shades), ax=ax, shrink=0.7)
    bar.set_ticks([0.3, 1, 3, 10], labels=['0.3', '1', '3', '10'])
    bar.set_label('mean error of the levels, %')
    ax.figure.savefig(path, dpi=100)


def summary(errors, results, distances, bars):
    sizes = np.array(list(errors.values()))
    header('figure', 'value')
    row('median error', f'{np.median(sizes):.2f}%')
    row('species within 1% and 3%', f'{np.mean(sizes < 1):.0%}, {np.mean(sizes < 3):.0%}')
    row(
        'median and largest CPU time',
        '{:.0f} s, {:.0f} s'.format(*np.percentile([r['seconds'] for r in results], [50, 100])),
    )
    row(
        'median and largest peak memory',
        '{:.0f} MB, {:.0f} MB'.format(*np.percentile([r['megabytes'] for r in results], [50, 100])),
    )
    row('levels within their total error', f'{np.mean(np.less_equal(distances, bars)):.0%}')
    row('median total error over median error', f'{np.median(bars) / np.median(distances):.1f}')


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        'table', nargs='?', type=Path, default=Path(__file__).with_name('levels.csv')
    )
    parser.add_argument('species', nargs='*')
    parser.add_argument('--seed', type=int, help='draw the species at random')
    parser.add_argument('--count', type=int, default=40, help='of the species drawn')
    parser.add_argument(
        '--folder',
        type=Path,
        default=Path(__file__).parent / 'results/atoms',
        help='for the results',
    )
    parser.add_argument('--plot', help='a periodic table to write')
    options = parser.parse_args()
    table = measured(options.table)
    names = options.species or list(table)
    if options.seed is not None:
        known = [n for n in names if len(table[n]) >= LEVELS and Species.parse(n).charge in (0, 1)]
        names = random.Random(options.seed).sample(sorted(known), options.count)
    errors, results, distances, bars = {}, [], [], []
    header('species', 'error, %', 'CPU s', 'MB', 'NIST, and ours less NIST, in cm^-1', 'remark')
    for name in names:
        levels = table[name][: LEVELS if options.seed is not None else None]
        result = saved(
            options.folder / f'{name}-{len(levels)}.json', in_fresh_process, solve, name, levels
        )
        shares, cells = [], []
        for level, ours in zip(levels[1:], result['levels'][1:], strict=True):
            nist = float(level['level_cm'])
            shares.append(min(abs(ours[0] / nist - 1), 1) if ours else 1)
            cells.append(f'{nist:.0f} ' + (f'{ours[0] - nist:+.0f}' if ours else 'missing'))
            if ours:
                distances.append(abs(ours[0] - nist))
                bars.append(ours[1])
        errors[Species.parse(name)] = error = 100 * np.mean(shares)
        results.append(result)
        row(
            name,
            f'{error:.2f}',
            f'{result["seconds"]:.0f}',
            f'{result["megabytes"]:.0f}',
            ', '.join(cells),
            result['remark'],
        )
    summary(errors, results, distances, bars)
    if options.plot:
        plot(errors, options.plot)


if __name__ == '__main__':
    main()
