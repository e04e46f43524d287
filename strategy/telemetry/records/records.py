"""Columns of text, which every layout of log is converted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from strategy.files.numbers import parse_plain_numbers, parse_quantity
from strategy.files.text import squash
from strategy.telemetry.headings import Meaning
from strategy.units import Array, Indices

# What dashboards write where a channel had nothing to report. NaN is not among them: that is a failed reading.
_SILENT = frozenset({"", "null", "undefined", "none"})
_SAMPLED_CELLS = 40
_LISTED_LETTERS = 250


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column's readings in `rows`. A garbled one is NaN. `units` has the unit written in each cell, if any is."""

    rows: Indices
    values: Array
    units: Sequence[str] = ()


class NumberCells(Sequence[str]):
    """Cells that were never text, such as decoded CAN signals. A cell is written out only when it is asked for."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        return NumberCells(self.values[index]) if isinstance(index, slice) else str(self.values[index])


@dataclass(frozen=True, eq=False)
class LogColumn:
    """One column: its `cells`, and the `rows` that they stand in. In a long table or a feed, it has few of the rows.

    A DBC file may tell its `unit` and its `meaning`, which must otherwise be read from the heading.
    """

    heading: str
    rows: Indices
    cells: Sequence[str]
    decimal: str = "."
    unit: str = ""
    meaning: Meaning | None = None

    @cached_property
    def numbers(self) -> Numbers:
        if isinstance(self.cells, NumberCells):
            return Numbers(self.rows, self.cells.values)
        plain = parse_plain_numbers(self.cells, self.decimal)
        if plain is not None:
            return Numbers(self.rows, plain)
        filled = (cell for cell in set(self.cells) if cell.strip().lower() not in _SILENT)
        read = {cell: parse_quantity(cell, self.decimal) for cell in filled}
        found = [read[cell] for cell in self.cells if cell in read]
        rows = self.rows[np.array([cell in read for cell in self.cells], dtype=bool)]
        units = [unit for _, unit in found]
        return Numbers(rows, np.array([value for value, _ in found]), units if any(units) else ())

    def sample(self, count: int = _SAMPLED_CELLS) -> list[str]:
        """Return about `count` cells from all along the column, without the empty ones."""
        spread = self.cells[:: max(len(self.cells) // count, 1)]
        return [cell.strip() for cell in spread if cell.strip()]

    @property
    def written_unit(self) -> str:
        """The unit after the number in its first cell, as in `120 V`."""
        return next((parse_quantity(cell, self.decimal)[1] for cell in self.sample(1)), "")


@dataclass(frozen=True, eq=False)
class Records:
    """The `count` rows of the file or feed called `name`. `damaged` counts the lines that could not be read as rows.

    A long table may list one series after another, so its rows are not `in_order` of time.
    """

    name: str
    count: int
    columns: dict[str, LogColumn]
    damaged: int = 0
    in_order: bool = True

    def find(self, wanted: str | int) -> LogColumn | None:
        """Find a column by its number from 1, by its heading, or by the heading's last part if only one ends so."""
        if isinstance(wanted, int):
            return list(self.columns.values())[wanted - 1] if 1 <= wanted <= len(self.columns) else None
        if wanted in self.columns:
            return self.columns[wanted]
        for part in (str, lambda heading: heading.rpartition(".")[2]):
            alike = [column for column in self.columns.values() if squash(part(column.heading)) == squash(wanted)]
            if len(alike) == 1:
                return alike[0]
        return None

    def list_headings(self) -> str:
        """Name the first headings, and count the rest."""
        headings = [heading[:_LISTED_LETTERS] for heading in self.columns]
        shown = int(np.searchsorted(np.cumsum([len(heading) for heading in headings]), _LISTED_LETTERS, side="right"))
        more = f", and {len(headings) - shown} more" if shown < len(headings) else ""
        return ", ".join(headings[:shown]) + more
