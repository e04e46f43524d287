"""The one form that every layout of log is brought to."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strategy.files.numbers import find_decimal_mark, parse_number
from strategy.files.text import squash
from strategy.units import Array, Indices

# What dashboards write where a channel had nothing to report. NaN is not among them: that is a failed reading.
_SILENT = frozenset({"", "null", "undefined", "none"})
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d][\w/²^]*|°)")
_AS_IN_ACCOUNTS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_SAMPLED_CELLS = 40


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column's readings in `rows`; NaN where garbled. `units` are those written in the cells, if any are."""

    rows: Indices
    values: Array
    units: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class LogColumn:
    """The `cells` that stand in `rows`. A sparse or a long table has few rows for each column."""

    heading: str
    rows: Indices
    cells: Sequence[str]
    decimal: str = "."

    @cached_property
    def numbers(self) -> Numbers:
        if self.decimal == "." and "_" not in "".join(self.cells):
            try:
                return Numbers(self.rows, np.array(self.cells, dtype=float))
            except ValueError:
                pass  # The slow way reads more forms.
        read = {cell: self._number(cell) for cell in set(self.cells) if cell.strip().lower() not in _SILENT}
        found = [read[cell] for cell in self.cells if cell in read]
        rows = self.rows[np.array([cell in read for cell in self.cells], dtype=bool)]
        units = [unit for _, unit in found]
        return Numbers(rows, np.array([value for value, _ in found]), units if any(units) else ())

    def sample(self, count: int = _SAMPLED_CELLS) -> list[str]:
        """Cells from all along the column, without the empty ones."""
        spread = self.cells[:: max(len(self.cells) // count, 1)]
        return [cell.strip() for cell in spread if cell.strip()]

    @property
    def written_unit(self) -> str:
        """The one after the number in its first cell, as in `120 V`."""
        return next((self._number(cell)[1] for cell in self.sample(1)), "")

    def _number(self, cell: str) -> tuple[float, str]:
        if negative := _AS_IN_ACCOUNTS.fullmatch(cell.strip()):
            cell = f"-{negative[1] or negative[2]}"
        with_unit = _WITH_UNIT.fullmatch(cell.strip())
        for text, unit in [(cell, ""), *([with_unit.groups()] if with_unit else [])]:
            try:
                return parse_number(text, self.decimal), squash(unit)
            except ValueError:
                continue
        return np.nan, ""


@dataclass(frozen=True, eq=False)
class Records:
    """`count` rows from the file or feed called `name`, beside `damaged` ones that were no rows at all.

    A long table may list one series after another, so its rows are not `in_order` of time.
    """

    name: str
    count: int
    columns: dict[str, LogColumn]
    damaged: int = 0
    in_order: bool = True

    def find(self, wanted: str | int) -> LogColumn | None:
        """By number from 1, by heading, or by the heading's last part if only one column ends so."""
        if isinstance(wanted, int):
            return list(self.columns.values())[wanted - 1] if 1 <= wanted <= len(self.columns) else None
        if wanted in self.columns:
            return self.columns[wanted]
        for part in (str, lambda heading: heading.rpartition(".")[2]):
            alike = [column for column in self.columns.values() if squash(part(column.heading)) == squash(wanted)]
            if len(alike) == 1:
                return alike[0]
        return None

    def listed(self) -> str:
        headings = ", ".join(self.columns)
        return headings if len(headings) < 300 else f"{headings[:300]}..."


def with_decimal(columns: Iterable[LogColumn], given: str | None) -> dict[str, LogColumn]:
    """The columns by heading, with the decimal mark that most of their cells show."""
    columns = list(columns)
    cells = itertools.chain.from_iterable(column.sample() for column in columns)
    numbers = (match[1] if (match := _WITH_UNIT.fullmatch(cell)) else cell for cell in cells)
    votes = Counter(find_decimal_mark([number]) for number in numbers if not re.fullmatch(r"\d+\.\d\d?\.\d+", number))
    mark = given or ("," if votes[","] > votes["."] else ".")
    return {column.heading: LogColumn(column.heading, column.rows, column.cells, mark) for column in columns}
