"""What the benchmarks share: a fresh process for each measurement, and Markdown tables."""

import json
import multiprocessing
import resource
import sys


def peak_megabytes():
    unit = 1 if sys.platform == 'darwin' else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def in_fresh_process(function, *args, cap=None):
    """The function's result, or None if it is stopped after ``cap`` seconds."""
    with multiprocessing.get_context('spawn').Pool(1) as pool:
        try:
            return pool.apply_async(function, args).get(cap)
        except multiprocessing.TimeoutError:
            return None


def saved(path, function, *args):
    """The function's result, from a JSON file if an earlier run has left it there."""
    if not path.exists():
        result = function(*args)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(result))
    return json.loads(path.read_text())


def row(*cells):
    print('| ' + ' | '.join(map(str, cells)) + ' |', flush=True)


def header(*cells):
    print()
    row(*cells)
    print('|---' * len(cells) + '|')
