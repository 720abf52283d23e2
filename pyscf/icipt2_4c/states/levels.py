"""The levels that a calculation reports, and their table."""

from __future__ import annotations

import dataclasses
import html
import json
from dataclasses import dataclass
from typing import Any

from pyscf.data.nist import HARTREE2WAVENUMBER

from ..lib.tables import table

__all__ = ['HARTREE2WAVENUMBER', 'Level', 'Levels']


@dataclass(frozen=True)
class Level:
    """A degenerate manifold. ``energy`` is in Hartree; the other energies are in cm^-1."""

    energy: float  # averaged over the members, then extrapolated if there is a ladder
    excitation: float
    error: float | None  # of the excitation; None without a ladder
    degeneracy: int
    label: str
    spread: float | None  # between the members solved apart; None if only one was
    without_outer: float | None = None  # the excitation without the outer correction
    # From atomic_levels:
    configuration: str | None = None  # the leading one
    parity: str | None = None  # 'even' or 'odd'
    terms: tuple[tuple[str, float], ...] | None = None  # the leading LS terms, with their weights
    lande: float | None = None  # None for J = 0
    # Of a fitted molecule: an estimate of how far the excitation is from that of exact integrals.
    fitting_error: float | None = None
    # From atomic_levels: of the excitation, from the basis, higher orders and the selection.
    total_error: float | None = None
    # Where no LS term has most of a level: its leading relativistic configuration, and the weight.
    jj: tuple[str, float] | None = None
    # There too, if one has most of it: the jK term, as in '2p5(1/2) 3p 2[3/2]', and the weight.
    jk: tuple[str, float] | None = None


class Levels(list[Level]):
    """The levels in ascending energy; prints as a table."""

    def _rows(self) -> list[list[str]]:
        def shown(value: float | None) -> str:
            return '-' if value is None else f'{value:.2f}'

        rows = [
            ['level', 'label', 'degeneracy', 'energy/Eh', 'excitation/cm^-1', 'error', 'spread']
        ]
        for number, level in enumerate(self):
            figures = map(shown, (level.excitation, level.error, level.spread))
            rows.append(
                [str(number), level.label, str(level.degeneracy), f'{level.energy:.8f}', *figures]
            )
        extras: dict[str, list[str]] = {}
        if any(level.without_outer is not None for level in self):
            extras['without outer'] = [shown(level.without_outer) for level in self]
        if any(level.fitting_error is not None for level in self):
            extras['fitting error'] = [shown(level.fitting_error) for level in self]
        if any(level.total_error is not None for level in self):
            extras['total error'] = [shown(level.total_error) for level in self]
        if any(level.parity for level in self):
            extras['configuration'] = [level.configuration or '-' for level in self]
            extras['parity'] = [level.parity or '-' for level in self]
            extras['g'] = ['-' if level.lande is None else f'{level.lande:.4f}' for level in self]
            extras['terms'] = [
                ' + '.join(f'{weight:.0%} {name}' for name, weight in level.terms or ()) or '-'
                for level in self
            ]
        for name, labels in ('jj', [x.jj for x in self]), ('jK', [x.jk for x in self]):
            if any(labels):
                extras[name] = [f'{own[1]:.0%} {own[0]}' if own else '-' for own in labels]
        for name, cells in extras.items():
            for row, cell in zip(rows, [name, *cells], strict=True):
                row.append(cell)
        return rows

    def __repr__(self) -> str:
        return table(self._rows())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        lines = []
        for number, row in enumerate(self._rows()):
            tag = 'td' if number else 'th'
            lines.append(''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row))
        return '<table>' + ''.join(f'<tr>{line}</tr>' for line in lines) + '</table>'

    def to_json(self) -> str:
        return json.dumps([dataclasses.asdict(level) for level in self])

    def to_dataframe(self) -> Any:
        """A pandas data frame with one row per level."""
        import pandas

        return pandas.DataFrame(list(self))
