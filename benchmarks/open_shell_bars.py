"""The error bars of excitations in open d and f shells, against a ladder 16 or more times tighter.

python benchmarks/open_shell_bars.py              # the cases on which no constant was chosen
python benchmarks/open_shell_bars.py --training
"""

import argparse
from pathlib import Path

import numpy as np
from measuring import header, row, saved
from open_shells import HELD_OUT, TRAINING

FOLDER = Path(__file__).parent / 'results/open_shell_bars'
SECONDS, TIGHTER = 10, 16


def errors_and_bars(ladders):
    """Levels of one label are matched in order."""
    truth = ladders[-1]
    for ladder in ladders:
        if ladder['cmin'] >= TIGHTER * truth['cmin']:
            left = list(zip(truth['labels'], truth['excitations'], strict=True))
            columns = ladder['labels'], ladder['excitations'], ladder['errors']
            for label, value, bar in zip(*columns, strict=True):
                if true := next((each for each in left if each[0] == label), None):
                    left.remove(true)
                    yield abs(value - true[1]), bar


def summary(name, pairs):
    errors, bars = np.transpose(pairs)
    medians = f'{np.median(errors):.1f}', f'{np.median(bars):.1f}'
    row(name, f'{np.sum(errors <= 2 * bars)} of {len(bars)}', *medians)


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--training', action='store_true')
    training, pooled = parser.parse_args().training, []
    header('case', 'within two bars', 'median error', 'median bar')
    for name, case in (TRAINING if training else HELD_OUT).items():
        pairs = list(errors_and_bars(saved(FOLDER / f'{name}.json', case.ladders, SECONDS)))
        summary(name, pairs)
        pooled += pairs
    summary('all', pooled)
