"""The tables, in Markdown, and the plot of error against time."""

from __future__ import annotations

import math
from pathlib import Path

from ladder import Comparison
from programs import PROGRAMS, Point


def outcome(comparison: Comparison, point: Point) -> str:
    if point.energies is None:
        return point.failure or f'stopped at {point.seconds:g} s'
    total, splitting = comparison.errors(point)
    return f'{total * 1e3:.2g} mEh' + f', {splitting:.2f} cm^-1' * bool(comparison.case.splitting)


def _table(heading: str, rows: list[list[str]]) -> str:
    names = heading.split('|')
    lines = [names, ['---'] * len(names), *rows]
    return ''.join(f'| {" | ".join(line)} |\n' for line in lines)


def _times(comparison: Comparison) -> list[list[str]]:
    names = [name for name, points in comparison.points.items() if points and PROGRAMS[name].ours]
    ours = list(filter(comparison.accurate, map(comparison.decisive, names)))
    rows = []
    for name in filter(comparison.points.get, comparison.points):
        program, point = PROGRAMS[name], comparison.decisive(name)
        bound = '' if comparison.accurate(point) else '> '
        ratios = ['', '']
        if not program.ours:
            ratios = [
                ', '.join(f'{bound}{getattr(point, cost) / getattr(own, cost):.1f}' for own in ours)
                for cost in ('seconds', 'megabytes')
            ]
        times = ['', ''] if point.failure else [f'{bound}{point.seconds:.3g}', ratios[0]]
        rows.append(
            [
                '' if rows else comparison.case.title,
                program.title,
                f'{program.parameter} {point.threshold:g}',
                f'{point.size:,}' if point.size else '',
                outcome(comparison, point),
                *times,
                f'{bound}{point.megabytes:.0f}',
                ratios[1],
            ]
        )
    return rows


def _reference(comparison: Comparison) -> list[str]:
    case, reference = comparison.case, comparison.reference
    problem, limits = case.problem, [(case.accuracy * 1e3, 'mEh'), (case.splitting, 'cm^-1')]
    tightest = {
        PROGRAMS[name].title: finished[-1]
        for name, points in comparison.points.items()
        if not PROGRAMS[name].ours and (finished := [point for point in points if point.energies])
    }
    return [
        case.title,
        f'{problem.ncas}, {problem.nelec}',
        ', '.join(f'{size:g} {unit}' for size, unit in limits if size and math.isfinite(size)),
        f'{reference.energies[0]:.6f} +- {reference.uncertainty:.0e}',
        f'{case.reference[-1]:g}, {reference.ndet:,}',
        '; '.join(f'{title} {outcome(comparison, point)}' for title, point in tightest.items()),
    ]


def tables(comparisons: list[Comparison]) -> str:
    """Time to equal accuracy, the references with their cross-checks, and the settings."""
    heading = 'case|program|threshold|size|error|time (s)|over ours|memory (MB)|over ours'
    times = _table(heading, [row for comparison in comparisons for row in _times(comparison)])
    heading = 'case|spinors, electrons|accuracy|reference (Eh)|its cmin, size|tightest peer off by'
    references = _table(heading, list(map(_reference, comparisons)))
    settings: dict[tuple[str, str], list[str]] = {}
    for comparison in comparisons:
        for name in filter(comparison.points.get, comparison.points):
            key = PROGRAMS[name].title, PROGRAMS[name].settings(comparison.case)
            settings.setdefault(key, []).append(comparison.case.title.split(',')[0])
    rows = [[*key, ', '.join(titles)] for key, titles in settings.items()]
    return '\n'.join([times, references, _table('program|settings|cases', rows)])


def plot(comparisons: list[Comparison], path: Path) -> None:
    from matplotlib.figure import Figure

    comparisons = [each for each in comparisons if math.isfinite(each.case.accuracy)]
    if not comparisons:
        return
    columns = min(4, len(comparisons))
    rows = math.ceil(len(comparisons) / columns)
    figure = Figure(figsize=(3.6 * columns, 3.1 * rows), layout='constrained')
    for place, comparison in enumerate(comparisons):
        axes = figure.add_subplot(rows, columns, place + 1, xscale='log', yscale='log')
        axes.set(title=comparison.case.title, xlabel='time (s)', ylabel='largest error (mEh)')
        axes.axhline(comparison.case.accuracy * 1e3, color='gray', linestyle=':', label='accuracy')
        for name, points in comparison.points.items():
            color, title = f'C{list(PROGRAMS).index(name)}', PROGRAMS[name].title
            finished = [point for point in points if point.energies]
            errors = [max(comparison.errors(point)[0] * 1e3, 1e-7) for point in finished]
            if finished:
                axes.plot([p.seconds for p in finished], errors, 'o-', color=color, label=title)
            if points and not (last := comparison.decisive(name)).energies and not last.failure:
                axes.axvline(last.seconds, color=color, linestyle='--', label=f'{title} stopped')
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    figure.legend(lines.values(), lines, loc='outside lower center', ncols=5)
    figure.savefig(path, dpi=130)
