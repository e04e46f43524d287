"""The columns that a reader wants from a table, as text or as checked numbers. Every table but a log is read here."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import Column, match_columns
from strategy.files.layout import Policy, TableLayout, check_headings, find_layouts
from strategy.files.numbers import find_decimal_mark, parse_number, parse_plain_numbers, split_unit
from strategy.files.rows import list_splits
from strategy.files.spec import Spec, advise, suggest_name
from strategy.files.text import read_bytes, squash
from strategy.files.units import IMPERIAL, USUAL, spell_unit
from strategy.messages import Message, add_context
from strategy.units import Array, Mask

ARGUMENT = "--table"  # in place of a case key, where a table's options are given as an argument
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\xa0]")  # colour codes, controls and no-break spaces


class TableOptions(Spec):
    """The keys with which a user says what a file does not make clear."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None
    columns: dict[str, str | int] = {}
    units: dict[str, str] = {}


@dataclass(frozen=True)
class TableColumn:
    """A wanted `column` as the file has it. `unit` is squashed, and empty if the file states none."""

    column: Column
    heading: str
    unit: str
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The wanted columns that were `found` in a file, by name. `lines` has the line in the file of each row.

    `key` is the case table that holds its `options`, or `ARGUMENT`. What is assumed is added to `notes`.
    """

    path: Path
    headings: list[str]
    found: dict[str, TableColumn]
    lines: list[int]
    options: TableOptions
    key: str
    notes: list[str]
    layout: TableLayout | None = None
    wanted: Sequence[Column] = ()

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def __len__(self) -> int:
        return len(self.lines)

    def advise(self, option: str, otherwise: str) -> Message:
        return advise(self.key, option, otherwise)

    def error(self, row: int, problem: str) -> InputError:
        """Make the error for a problem in a row, counted from 0."""
        return InputError(add_context(problem, "{path}: row {row}: {problem}", path=self.path, row=self.lines[row]))

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                mend = self.advise_naming(next((one for one in self.wanted if one.name == name), Column(name)))
                text = "{path}: has no {name} column, only: {headings}. {mend}"
                headings = ", ".join(self.headings)[:300]
                raise InputError("column_missing", text, path=self.path, name=name, headings=headings, mend=mend)

    def unused(self) -> list[int]:
        """Return the places of the columns that have a heading and were not taken for anything."""
        used = {found.heading for found in self.found.values()}
        headed = self.layout and not self.layout.headless
        return [place for place, heading in enumerate(self.headings) if headed and heading and heading not in used]

    def find_lookalikes(self, column: Column) -> list[int]:
        """Return the places of the unused columns whose headings resemble this column's."""
        return [place for place in self.unused() if column.resembles(self.headings[place])]

    def advise_naming(self, column: Column) -> Message:
        """Say how to name a missing column, and which unused ones it may be."""
        like = [self.headings[place] for place in self.find_lookalikes(column)[:3]]
        if not like:
            return self.advise(f'columns.{column.name} = "its heading"', "add the column")
        mend = self.advise(f'columns.{column.name} = "{like[0]}" if so', "rename the right one")
        return Message("column_may_be", "It may be {like}. {mend}", like=" or ".join(map(repr, like)), mend=mend)

    def column_at(self, place: int, column: Column, unit: str) -> TableColumn:
        assert self.layout
        return _move_unit_out_of_cells(TableColumn(column, self.headings[place], unit, self.layout.column(place)))

    def with_column(self, found: TableColumn) -> "Table":
        return replace(self, found=self.found | {found.column.name: found})

    def without(self, name: str) -> "Table":
        return replace(self, found={other: found for other, found in self.found.items() if other != name})

    def refuse(self, name: str, wrong: Mask, problem: str) -> None:
        """Raise an error for the first row that is `wrong`, if any is. `problem` follows the heading and the cell."""
        if wrong.any():
            raise self._cell_error(name, int(np.argmax(wrong)), problem)

    def _cell_error(self, name: str, row: int, problem: str) -> InputError:
        found = self.found[name]
        text = "{heading} is {cell!r}, {problem}"
        return self.error(row, add_context(problem, text, heading=found.heading, cell=found.cells[row][:40]))

    def text(self, name: str) -> list[str]:
        """Return a column's cells as text that is safe to print."""
        return [_UNPRINTABLE.sub(" ", cell).strip() for cell in self.found[name].cells]

    def numbers(self, name: str, low: float, high: float, *, gaps: bool = False) -> Array:
        """Return a column in its base unit, checked against the bounds. With `gaps`, a missing cell is NaN."""
        self.require(name)
        factor, offset = self.unit(name)
        with np.errstate(over="ignore"):
            values = self.as_written(name) * factor + offset
        if not gaps:
            problem = Message("cell_empty", "but needs a number. Fill it in or delete the row.")
            self.refuse(name, np.isnan(values), problem)
        self.refuse_outside(name, values, low, high)
        return values

    def refuse_outside(self, name: str, values: Array, low: float, high: float) -> None:
        wrong = (values < low) | (values > high)
        text = "outside {low:g} to {high:g} for {name}. Check the value, and the unit in the heading."
        self.refuse(name, wrong, Message("cell_out_of_range", text, low=low, high=high, name=name))

    def as_written(self, name: str, garbled: bool = False) -> Array:
        """Return a column's numbers, not converted or checked. With `garbled`, a cell that is no number is NaN."""
        cells = self.found[name].cells
        plain = parse_plain_numbers(cells, self._decimal)
        if plain is not None:
            return plain
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            try:
                values[row] = parse_number(cell, self._decimal)
            except ValueError:
                if not garbled:
                    problem = Message("cell_not_a_number", "which is not a number. Mend or delete the row.")
                    raise self._cell_error(name, row, problem) from None
        return values

    def has_unit(self, name: str) -> bool:
        found = self.found[name]
        return bool(found.unit or name in self.options.units or squash(found.heading) == squash(name))

    def stated_unit(self, name: str) -> str:
        return squash(self.options.units.get(name, self.found[name].unit))

    def has_default_unit(self, name: str) -> bool:
        """Whether the unit is stated, or goes without saying, as degrees do for a latitude."""
        return self.has_unit(name) or self.found[name].column.units in USUAL

    def unit(self, name: str) -> tuple[float, float]:
        """Return the factor and the offset that convert a column to its base unit."""
        column = self.found[name].column
        heading = self.found[name].heading
        unit = self.stated_unit(name)
        if unit in column.units:
            return column.units[unit]
        if not column.units or (not unit and self.has_default_unit(name)):
            return 1.0, 0.0
        own = spell_unit(column.own_unit, column.units)
        mend = self.advise(f'units.{name} = "{own}" or whichever it is', "put the unit in the heading")
        if not unit and column.assumed and not any(other.unit in IMPERIAL for other in self.found.values()):
            text = "{file}: {heading!r} has no unit, and is taken as {unit}. {mend}"
            note = Message("unit_assumed", text, file=self.path.name, heading=heading, unit=column.assumed, mend=mend)
            self.notes.append(note)
            return column.units[squash(column.assumed)]
        text = "{path}: column {heading!r} has no unit that is known. {mend}"
        raise InputError("unit_unknown", text, path=self.path, heading=heading, mend=mend)

    @cached_property
    def _decimal(self) -> str:
        """The table's decimal mark. If no cell shows it, any cell with a comma is ambiguous."""
        numeric = [found for found in self.found.values() if found.column.numeric]
        mark = self.options.decimal or find_decimal_mark(itertools.chain(*(found.cells for found in numeric)))
        if mark:
            return mark
        mend = self.advise('decimal = "," or "."', "save it without thousands separators and with decimal points")
        problem = Message("decimal_mark_ambiguous", "which is ambiguous. {mend}", mend=mend)
        for found in numeric:
            self.refuse(found.column.name, np.array(["," in cell for cell in found.cells]), problem)
        return "."


def read_table(
    path: Path, columns: Sequence[Column], notes: list[str], options: TableOptions | None = None, key: str = ""
) -> Table:
    """Read the wanted `columns` of a file."""
    return parse_table(read_bytes(path), path, columns, notes, options, key)


def parse_table(
    data: bytes,
    path: Path,
    columns: Sequence[Column],
    notes: list[str],
    options: TableOptions | None = None,
    key: str = "",
    recognise: Callable[[Table], Mapping[str, int]] | None = None,
) -> Table:
    """Parse the wanted `columns` of a file that is already in memory. `recognise` is as for `build_table`."""
    options = options or TableOptions()
    layout = read_layout(data, path, columns, notes, options, key)
    return build_table(path, layout, columns, notes, options, key, recognise)


def read_layout(
    data: bytes, path: Path, columns: Sequence[Column], notes: list[str], options: TableOptions, key: str
) -> TableLayout:
    """Find the headings and the rows of a file, under the strict policy."""
    known = [column.name for column in columns]
    for name in (*options.columns, *options.units):
        if name not in known:
            text = "{path}: column {name!r} is not one of {known}.{hint}"
            raise InputError("column_unknown", text, path=path, name=name, known=known, hint=suggest_name(name, known))
    if not data.strip():
        raise InputError("file_empty", "{path}: is empty. Export or fetch it again.", path=path)
    named = {name: choice for name, choice in options.columns.items() if isinstance(choice, str)}
    units = {unit for column in columns for unit in column.units}
    policy = Policy(lambda cells: len(match_columns(cells, columns, named)), units, key)
    layouts = find_layouts(list_splits(data, path, notes, options.encoding, options.sheet), path, policy)
    if not layouts:
        text = "{path}: no row of headings found above two or more columns of numbers. Use headings from: {wanted}."
        raise InputError("no_table_found", text, path=path, wanted=[column.name for column in columns[:8]])
    if layouts[0].below:
        line, cells = layouts[0].below[0]
        text = "{file}: its footer is left out, from row {row}: {start!r}."
        notes.append(Message("footer_left_out", text, file=path.name, row=line, start=" ".join(cells).strip()[:40]))
    return layouts[0]


def build_table(
    path: Path,
    layout: TableLayout,
    columns: Sequence[Column],
    notes: list[str],
    options: TableOptions | None = None,
    key: str = "",
    recognise: Callable[[Table], Mapping[str, int]] | None = None,
) -> Table:
    """Take the wanted `columns` of a layout. If it has no headings, `recognise` may number them from their values."""
    options = options or TableOptions()
    headings = check_headings(path, layout)
    is_guessed = layout.headless and not options.columns
    if is_guessed:
        numbers = recognise(build_whole_table(path, layout, notes, options, key)) if recognise else {}
        if numbers:
            text = "{file} has no headings; its columns are taken as {names}."
            notes.append(Message("columns_recognised", text, file=path.name, names=list(numbers)))
            options = options.model_copy(update={"columns": numbers})
    matched = match_columns(headings, columns, options.columns)
    if layout.headless and not matched:
        examples = ", ".join(f"{column.name} = N" for column in columns[1:3])
        mend = advise(key, f"columns = {{ {examples}, ... }} by number", "add one")
        raise InputError("table_without_headings", "{path}: has no row of headings. {mend}", path=path, mend=mend)
    found = {}
    for column in columns:
        if column.name in matched:
            found[column.name] = _take_column(path, layout, column, matched[column.name], is_guessed)
        elif column.name in options.columns:
            text = "{path}: columns.{name}: no such heading. There are: {headings}."
            raise InputError("no_such_heading", text, path=path, name=column.name, headings=", ".join(headings)[:300])
    return Table(path, headings, found, [line for line, _ in layout.rows], options, key, notes, layout, columns)


def build_whole_table(path: Path, layout: TableLayout, notes: list[str], options: TableOptions, key: str) -> Table:
    """Take every column of a layout, named by its own heading."""
    headings = check_headings(path, layout)
    lines = [line for line, _ in layout.rows]
    found = {name: TableColumn(Column(name), name, "", layout.column(place)) for place, name in enumerate(headings)}
    return Table(path, headings, found, lines, options.model_copy(update={"units": {}}), key, notes)


def _take_column(
    path: Path, layout: TableLayout, column: Column, matches: list[tuple[int, str]], is_guessed: bool
) -> TableColumn:
    """Take the first of the places that match a column. Another with the same unit must have the same cells."""
    (place, unit), *others = matches
    line, headings = layout.header
    heading = headings[place].strip()
    cells = layout.column(place)
    if any(unit == other and cells != layout.column(at) for at, other in others):
        text = "{path}: row {row}: two columns are headed {heading!r}. Rename one."
        raise InputError("heading_repeated", text, path=path, row=line, heading=heading)
    if is_guessed:
        heading = f"column {heading}"
    elif layout.headless and column.name != "distance_km":
        heading = column.name  # A column that the user chose by its number is in the unit of the name that it is given.
    return _move_unit_out_of_cells(TableColumn(column, heading, unit, cells))


def _move_unit_out_of_cells(found: TableColumn) -> TableColumn:
    """Take the unit of cells such as `12 km` as the column's, if the heading does not state another.

    Only the first cell's unit is removed. A cell in any other unit stays as it is, and is refused as no number.
    """
    units = found.column.units
    _, unit = split_unit(next(filter(str.strip, found.cells), ""))
    if unit not in units or (found.unit and units.get(found.unit) != units[unit]):
        return found
    parts = zip(found.cells, map(split_unit, found.cells), strict=True)
    return replace(found, unit=unit, cells=[number if its == unit else cell for cell, (number, its) in parts])
