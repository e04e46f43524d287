"""The one table reader, behind routes, weather and plans."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import USUAL, Column, squash
from strategy.files.numbers import decimal_mark, parse_number
from strategy.files.spec import Spec, nearest
from strategy.files.text import decode, read_bytes
from strategy.units import Array, Mask

_HEADER_WITHIN = 100  # rows
# A spreadsheet's errors also begin with #, and a row that holds one must not vanish.
_COMMENT = re.compile(r"```|#(?!#{2,}[^#\s]|[A-Z/0]+[!?]|N/A)")
_DELIMITERS = ",;\t|"

Row = tuple[int, list[str]]


class TableOptions(Spec):
    """Keys that settle what a file leaves open."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    columns: dict[str, str] = {}
    units: dict[str, str] = {}


@dataclass(frozen=True)
class Found:
    column: Column
    heading: str
    unit: str
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, as text. `key` is the case table that holds its options, or `--` for flags."""

    path: Path
    headings: list[str]
    found: dict[str, Found]
    lines: list[int]
    options: TableOptions
    key: str

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def __len__(self) -> int:
        return len(self.lines)

    def mend(self, option: str, otherwise: str) -> str:
        if self.key == "--":
            return f"Give --table {option.replace(' = ', '=')}, or {otherwise}."
        return f"Set {self.key}.{option}, or {otherwise}." if self.key else f"To mend it, {otherwise}."

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}: row {self.lines[row]}: {problem}")

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                mend = self.mend(f'columns.{name} = "its heading"', "add the column")
                raise InputError(f"{self.path}: has no {name} column, only: {', '.join(self.headings)[:300]}. {mend}")

    def refuse(self, name: str, wrong: Mask, problem: str) -> None:
        """Raise for the first row that is `wrong`."""
        if wrong.any():
            row, found = int(np.argmax(wrong)), self.found[name]
            raise self.error(row, f"{found.heading} is {found.cells[row][:40]!r}, {problem}")

    def text(self, name: str) -> list[str]:
        return [cell.strip() for cell in self.found[name].cells]

    def numbers(self, name: str, low: float, high: float, *, gaps: bool = False, garbled: bool = False) -> Array:
        """A column in its own unit, within bounds. `gaps` lets missing cells be NaN, and `garbled` text too."""
        self.require(name)
        factor, offset = self._unit(self.found[name])
        with np.errstate(over="ignore"):
            values = self.as_written(name, garbled) * factor + offset
        if not gaps:
            self.refuse(name, np.isnan(values), "but needs a number. Fill it in or delete the row.")
        problem = f"outside {low:g} to {high:g} for {name}. Check the value, and the unit in the heading."
        self.refuse(name, (values < low) | (values > high), problem)
        return values

    def as_written(self, name: str, garbled: bool = False) -> Array:
        cells = self.found[name].cells
        if self._decimal == "." and "_" not in "".join(cells):
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass  # The slow way reads more forms, and names the row.
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = parse_number(cell, self._decimal)
            except ValueError:
                if garbled:
                    values[row] = np.nan
                    continue
                problem = f"{self.found[name].heading} is {cell[:40]!r}, which is not a number. Mend or delete the row."
                raise self.error(row, problem) from None
        return values

    def _unit(self, found: Found) -> tuple[float, float]:
        column = found.column
        unit = squash(self.options.units.get(column.name, found.unit))
        if not column.units or unit in column.units:
            return column.units.get(unit, (1.0, 0.0))
        own = next(name for name, scale in column.units.items() if scale == (1.0, 0.0))
        if not unit and squash(found.heading) == squash(column.name):
            return 1.0, 0.0
        if not unit and column.units in USUAL:
            return 1.0, 0.0
        mend = self.mend(f'units.{column.name} = "{own}"', f"put the unit in the heading, as in '{column.name}'")
        raise InputError(f"{self.path}: column {found.heading!r} has no unit that is known. {mend}")

    @cached_property
    def _decimal(self) -> str:
        numeric = [found for found in self.found.values() if found.column.numeric]
        if mark := self.options.decimal or decimal_mark(itertools.chain(*(found.cells for found in numeric))):
            return mark
        for found in numeric:
            mend = self.mend('decimal = "," or "."', "save it without thousands separators and with decimal points")
            self.refuse(
                found.column.name, np.array(["," in cell for cell in found.cells]), f"which is ambiguous. {mend}"
            )
        return "."


def read_table(
    path: Path, columns: Sequence[Column], notes: list[str], options: TableOptions | None = None, key: str = ""
) -> Table:
    text = decode(read_bytes(path), path, notes, options.encoding if options else None)
    return parse_table(text, path, columns, options, key)


def parse_table(
    text: str, path: Path, columns: Sequence[Column], options: TableOptions | None = None, key: str = ""
) -> Table:
    """Find the heading row that names most of `columns`, and take the rows beneath it."""
    options = options or TableOptions()
    for name in (*options.columns, *options.units):
        if name not in (known := [column.name for column in columns]):
            raise InputError(f"{path}: column {name!r} is not one of {', '.join(known)}.{nearest(name, known)}")
    header, delimiter = _find_header(text, path, columns, options)
    rows = [row for row in _rows(text, delimiter, path) if row[0] > header[0] and _holds_data(row[1], header[1])]
    if rows and _is_units_row(rows[0][1], columns):
        header = (
            header[0],
            [_with_unit(*pair) for pair in itertools.zip_longest(header[1], rows.pop(0)[1], fillvalue="")],
        )
    return _table(path, header, rows, columns, options, key)


def _is_units_row(cells: list[str], columns: Sequence[Column]) -> bool:
    units = {unit for column in columns for unit in column.units}
    return any(squash(cell) in units for cell in cells) and not any(cell.strip(" -")[:1].isdigit() for cell in cells)


def _with_unit(heading: str, unit: str) -> str:
    return heading if squash(heading).endswith(squash(unit)) else f"{heading} ({unit})"


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}: row {reader.line_num}: is not a table ({error}). Save it as CSV.") from None


def _find_header(text: str, path: Path, columns: Sequence[Column], options: TableOptions) -> tuple[Row, str]:
    candidates = [
        (len(_match(row[1], columns, options)), -row[0], row, delimiter)
        for delimiter in _DELIMITERS
        for row in itertools.islice(_rows(text[:100_000], delimiter, path), _HEADER_WITHIN)
        if any(cell.strip()[:1].isalpha() for cell in row[1][:200]) and not _mostly_numbers(row[1])
    ]
    matches, _, header, delimiter = max(candidates, key=lambda found: found[:2], default=(0, 0, (0, []), ""))
    if not matches:
        wanted = ", ".join(column.name for column in columns)
        raise InputError(f"{path}: no row of headings found. Start the file with one, from: {wanted}.")
    return header, delimiter


def _mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(cell.strip().lstrip("-")[:1].isdigit() for cell in cells) > len(cells)


def _match(headings: list[str], columns: Sequence[Column], options: TableOptions) -> dict[str, list[tuple[int, str]]]:
    """For each column that is present, the places and units of the headings that name it best."""
    matched = {}
    for column in columns:
        chosen = options.columns.get(column.name)
        ranked = [
            (*(column.match(heading) or (0, column.unit_in(heading))), place)
            for place, heading in enumerate(headings)
            if (column.match(heading) if chosen is None else squash(heading) == squash(chosen))
        ]
        if ranked:
            matched[column.name] = [(place, unit) for rank, unit, place in ranked if rank == min(ranked)[0]]
    return matched


def _holds_data(cells: list[str], headings: list[str]) -> bool:
    line = "".join(cells).strip()
    return bool(line) and not _COMMENT.match(line) and cells != headings


def _table(
    path: Path, header: Row, rows: list[Row], columns: Sequence[Column], options: TableOptions, key: str
) -> Table:
    headings = [heading.strip() for heading in header[1]]
    if not rows:
        raise InputError(f"{path}: has headings but no rows. Add the data beneath them.")
    for line, cells in rows:
        if len(cells) > len(headings) and "".join(cells[len(headings) :]).strip():
            raise InputError(
                f"{path}: row {line}: has {len(cells)} cells under {len(headings)} headings. "
                "Put quotes round any cell that holds the separator."
            )
    matched, found = _match(headings, columns, options), {}
    for column in (column for column in columns if column.name in matched):
        (place, unit), *others = matched[column.name]
        if any(unit == other for _, other in others):
            raise InputError(f"{path}: row {header[0]}: two columns are headed {headings[place]!r}. Rename one.")
        cells = [cells[place] if place < len(cells) else "" for _, cells in rows]
        found[column.name] = Found(column, headings[place], unit, cells)
    for name in options.columns.keys() - found.keys():
        raise InputError(f"{path}: columns.{name}: no such heading. There are: {', '.join(headings)[:300]}.")
    return Table(path, headings, found, [line for line, _ in rows], options, key)
