"""Finds the loosest threshold at which a program is accurate enough, saving each point."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import inputs
import numpy as np
from cases import WAVENUMBER, Case
from programs import Machine, Point, Program

_SHORT, _REPEATS = 15, 3  # seconds, and runs


@dataclass(frozen=True)
class Reference:
    energies: list[float]
    uncertainty: float
    ndet: int


@dataclass(frozen=True)
class Comparison:
    """The points of each program on one case, from loose to tight."""

    case: Case
    reference: Reference
    points: dict[str, list[Point]]

    def errors(self, point: Point) -> tuple[float, float]:
        """The largest error of a total energy (Hartree) and of an excitation energy (cm^-1)."""
        errors = np.subtract(point.energies, self.reference.energies)
        return abs(errors).max(), abs(errors - errors[0]).max() * WAVENUMBER

    def accurate(self, point: Point) -> bool:
        if point.energies is None:
            return False
        total, splitting = self.errors(point)
        return bool(total <= self.case.accuracy and splitting <= (self.case.splitting or np.inf))

    def decisive(self, name: str) -> Point:
        """The quickest accurate point, or else the one at which the ladder ended."""
        accurate = filter(self.accurate, self.points[name])
        finished = [point for point in self.points[name] if point.energies]
        tightest = min((self.points[name].index(point) for point in finished[-1:]), default=-1)
        last = self.points[name][min(tightest + 1, len(self.points[name]) - 1)]
        return min(accurate, key=lambda point: point.seconds, default=last)


def case_folder(results: Path, name: str, case: Case) -> Path:
    folder = results / f'{name}-{inputs.digest(case.problem)}'
    folder.mkdir(parents=True, exist_ok=True)
    return folder.resolve()


def _save(path: Path, value: object) -> None:
    partial = path.with_suffix('.partial')
    partial.write_text(json.dumps(value, indent=1, default=dataclasses.asdict))
    partial.replace(path)


def reference(case: Case, folder: Path, machine: Machine) -> Reference:
    """A far tighter run of ours, extrapolated."""
    path = folder / f'reference-{case.reference[-1]:g}.json'
    if not path.exists():
        ci = inputs.solver(case.problem, folder)
        ci.run(cmin=list(case.reference), max_memory=machine.max_memory)
        if not ci.converged:
            raise RuntimeError(f'the reference of "{case.title}" has not converged')
        exact = ci.e_extrap is None
        energies = sorted(np.ravel(ci.e_tot if exact else ci.e_extrap).tolist())
        uncertainty = 0.0 if exact else float(np.max(ci.e_extrap_err))
        _save(path, Reference(energies, uncertainty, int(ci.ndet)))
    return Reference(**json.loads(path.read_text()))


def saved_points(program: Program, folder: Path) -> list[Point]:
    path = folder / f'{program.name}.json'
    return [Point(**point) for point in json.loads(path.read_text())] if path.exists() else []


def _quickest(program: Program, *arguments: Any) -> Point:
    """Other work on a machine can double a short run's time, so such a run is repeated."""
    runs = [program.measure(*arguments)]
    if runs[0].energies and runs[0].seconds < _SHORT:
        runs += [program.measure(*arguments) for _ in range(_REPEATS - 1)]
    return min(runs, key=lambda point: point.seconds)


def walk(
    program: Program,
    comparison: Comparison,
    folder: Path,
    machine: Machine,
    announce: Callable[[Point], None],
) -> None:
    """Tighten the threshold until a point is accurate or does not finish.

    If the very first is such a one, loosen it until a point is too coarse, so that a start that
    is too tight costs the program nothing.
    """
    ladder, points = program.ladder, comparison.points[program.name]

    def too_coarse(rung: int) -> bool:
        point = next((point for point in points if point.threshold == ladder[rung]), None)
        if point is None or point.failure or (not point.energies and point.seconds < machine.cap):
            points[:] = [other for other in points if other is not point]
            point = _quickest(program, comparison.case, ladder[rung], folder, machine)
            points.append(point)
            points.sort(key=lambda point: ladder.index(point.threshold))
            _save(folder / f'{program.name}.json', points)
        announce(point)
        return point.energies is not None and not comparison.accurate(point)

    start = comparison.case.starts.get(program.name)
    first = ladder.index(start) if start else 0
    tighten = too_coarse(first)
    for rung in range(first + 1, len(ladder)) if tighten else reversed(range(first)):
        if sum(bool(point.failure) for point in points) > 2 or too_coarse(rung) != tighten:
            break
