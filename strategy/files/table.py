"""The one table reader, behind routes, weather, plans and telemetry."""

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
from strategy.files.layout import Layout, Policy, check_headings, find_layouts
from strategy.files.numbers import find_decimal_mark, parse_number, parse_plain_numbers, split_unit
from strategy.files.rows import list_splits
from strategy.files.spec import Spec, advise, suggest_name
from strategy.files.text import read_bytes, squash
from strategy.files.units import IMPERIAL, USUAL, spell_unit
from strategy.messages import add_context
from strategy.units import Array, Mask

ARGUMENT = "--table"  # in place of a case key, where a table's options are given as an argument
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\xa0]")  # colour codes, controls and no-break spaces


class TableOptions(Spec):
    """Keys that settle what a file leaves open."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None
    columns: dict[str, str | int] = {}
    units: dict[str, str] = {}


@dataclass(frozen=True)
class TableColumn:
    column: Column
    heading: str
    unit: str
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, as text. `key` is the case table that holds its options, or `--` for flags."""

    path: Path
    headings: list[str]
    found: dict[str, TableColumn]
    lines: list[int]
    options: TableOptions
    key: str
    notes: list[str]
    layout: Layout | None = None
    wanted: Sequence[Column] = ()

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def __len__(self) -> int:
        return len(self.lines)

    def advise(self, option: str, otherwise: str) -> str:
        return advise(self.key, option, otherwise)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(add_context(problem, "{path}: row {row}: {problem}", path=self.path, row=self.lines[row]))

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                mend = self.advise_naming(next((one for one in self.wanted if one.name == name), Column(name)))
                raise InputError(f"{self.path}: has no {name} column, only: {', '.join(self.headings)[:300]}. {mend}")

    def unused(self) -> list[int]:
        """The places of the headings that were taken for nothing."""
        used = {found.heading for found in self.found.values()}
        headed = self.layout and not self.layout.headless
        return [place for place, heading in enumerate(self.headings) if headed and heading and heading not in used]

    def find_lookalikes(self, column: Column) -> list[int]:
        return [place for place in self.unused() if column.resembles(self.headings[place])]

    def advise_naming(self, column: Column) -> str:
        like = [self.headings[place] for place in self.find_lookalikes(column)[:3]]
        if not like:
            return self.advise(f'columns.{column.name} = "its heading"', "add the column")
        mend = self.advise(f'columns.{column.name} = "{like[0]}" if so', "rename the right one")
        return f"It may be {' or '.join(map(repr, like))}. {mend}"

    def column_at(self, place: int, column: Column, unit: str) -> TableColumn:
        assert self.layout
        return _move_unit_out_of_cells(TableColumn(column, self.headings[place], unit, self.layout.column(place)))

    def with_column(self, found: TableColumn) -> "Table":
        return replace(self, found=self.found | {found.column.name: found})

    def without(self, name: str) -> "Table":
        return replace(self, found={other: found for other, found in self.found.items() if other != name})

    def refuse(self, name: str, wrong: Mask, problem: str) -> None:
        """Raise for the first row that is `wrong`."""
        if wrong.any():
            row, found = int(np.argmax(wrong)), self.found[name]
            raise self.error(row, f"{found.heading} is {found.cells[row][:40]!r}, {problem}")

    def text(self, name: str) -> list[str]:
        return [_UNPRINTABLE.sub(" ", cell).strip() for cell in self.found[name].cells]

    def numbers(self, name: str, low: float, high: float, *, gaps: bool = False, garbled: bool = False) -> Array:
        """A column in its own unit, within bounds. `gaps` lets missing cells be NaN, and `garbled` text too."""
        self.require(name)
        factor, offset = self.unit(name)
        with np.errstate(over="ignore"):
            values = self.as_written(name, garbled) * factor + offset
        if not gaps:
            self.refuse(name, np.isnan(values), "but needs a number. Fill it in or delete the row.")
        self.refuse_outside(name, values, low, high)
        return values

    def refuse_outside(self, name: str, values: Array, low: float, high: float) -> None:
        problem = f"outside {low:g} to {high:g} for {name}. Check the value, and the unit in the heading."
        self.refuse(name, (values < low) | (values > high), problem)

    def as_written(self, name: str, garbled: bool = False) -> Array:
        cells = self.found[name].cells
        plain = parse_plain_numbers(cells, self._decimal)
        if plain is not None:
            return plain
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

    def has_unit(self, name: str) -> bool:
        found = self.found[name]
        return bool(found.unit or name in self.options.units or squash(found.heading) == squash(name))

    def stated_unit(self, name: str) -> str:
        return squash(self.options.units.get(name, self.found[name].unit))

    def has_default_unit(self, name: str) -> bool:
        """Whether a heading with no unit means the column's own: it is our name for it, or there is a usual one."""
        return self.has_unit(name) or self.found[name].column.units in USUAL

    def unit(self, name: str) -> tuple[float, float]:
        """The factor and offset that take a column to its own unit."""
        found, column = self.found[name], self.found[name].column
        unit = self.stated_unit(name)
        if unit in column.units:
            return column.units[unit]
        if not column.units or (not unit and self.has_default_unit(name)):
            return 1.0, 0.0
        own = spell_unit(column.own_unit, column.units)
        mend = self.advise(f'units.{name} = "{own}" or whichever it is', "put the unit in the heading")
        if not unit and column.assumed and not any(other.unit in IMPERIAL for other in self.found.values()):
            self.notes.append(
                f"{self.path.name}: {found.heading!r} has no unit, and is taken as {column.assumed}. {mend}"
            )
            return column.units[squash(column.assumed)]
        raise InputError(f"{self.path}: column {found.heading!r} has no unit that is known. {mend}")

    @cached_property
    def _decimal(self) -> str:
        numeric = [found for found in self.found.values() if found.column.numeric]
        if mark := self.options.decimal or find_decimal_mark(itertools.chain(*(found.cells for found in numeric))):
            return mark
        for found in numeric:
            mend = self.advise('decimal = "," or "."', "save it without thousands separators and with decimal points")
            self.refuse(
                found.column.name, np.array(["," in cell for cell in found.cells]), f"which is ambiguous. {mend}"
            )
        return "."


def read_table(
    path: Path, columns: Sequence[Column], notes: list[str], options: TableOptions | None = None, key: str = ""
) -> Table:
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
    options = options or TableOptions()
    layout = read_layout(data, path, columns, notes, options, key)
    return recognised_table(path, layout, columns, notes, options, key, recognise)


def recognised_table(
    path: Path,
    layout: Layout,
    columns: Sequence[Column],
    notes: list[str],
    options: TableOptions,
    key: str,
    recognise: Callable[[Table], Mapping[str, int]] | None,
) -> Table:
    """`recognise` may name the columns of a file with no headings, from their values."""
    if layout.headless and not options.columns and recognise:
        numbered = build_whole_table(path, layout, notes, options, key)
        if places := recognise(numbered):
            notes.append(f"{path.name} has no headings; its columns are taken as {', '.join(places)}.")
            options = options.model_copy(update={"columns": places})
    return build_table(path, layout, columns, notes, options, key)


def read_layout(
    data: bytes, path: Path, columns: Sequence[Column], notes: list[str], options: TableOptions, key: str
) -> Layout:
    for name in (*options.columns, *options.units):
        if name not in (known := [column.name for column in columns]):
            raise InputError(f"{path}: column {name!r} is not one of {', '.join(known)}.{suggest_name(name, known)}")
    if not data.strip():
        raise InputError(f"{path}: is empty. Export or fetch it again.")
    named = {name: choice for name, choice in options.columns.items() if isinstance(choice, str)}
    units = {unit for column in columns for unit in column.units}
    policy = Policy(lambda cells: len(match_columns(cells, columns, named)), units, key)
    layouts = find_layouts(list_splits(data, path, notes, options.encoding, options.sheet), path, policy)
    if not layouts:
        text = "{path}: no row of headings found. Start the file with one, from: {wanted}."
        raise InputError("no_table_found", text, path=path, wanted=[column.name for column in columns[:8]])
    return layouts[0]


def build_table(
    path: Path,
    layout: Layout,
    columns: Sequence[Column],
    notes: list[str],
    options: TableOptions | None = None,
    key: str = "",
) -> Table:
    options, headings = options or TableOptions(), check_headings(path, layout)
    matched, found = match_columns(headings, columns, options.columns), {}
    if layout.headless and not matched:
        numbers = ", ".join(f"{column.name} = N" for column in columns[1:3])
        raise InputError(
            f"{path}: has no row of headings. {advise(key, f'columns = {{ {numbers}, ... }} by number', 'add one')}"
        )
    for column in (column for column in columns if column.name in matched):
        (place, unit), *others = matched[column.name]
        cells = layout.column(place)
        if any(unit == other and cells != layout.column(at) for at, other in others):
            raise InputError(f"{path}: row {layout.header[0]}: two columns are headed {headings[place]!r}. Rename one.")
        # A column chosen by its number is in the unit of the name that it is given.
        heading = column.name if layout.headless and column.name != "distance_km" else headings[place]
        found[column.name] = _move_unit_out_of_cells(TableColumn(column, heading, unit, cells))
    for name in options.columns.keys() - found.keys():
        raise InputError(f"{path}: columns.{name}: no such heading. There are: {', '.join(headings)[:300]}.")
    return Table(path, headings, found, [line for line, _ in layout.rows], options, key, notes, layout, columns)


def build_whole_table(path: Path, layout: Layout, notes: list[str], options: TableOptions, key: str) -> Table:
    """Every column, under its own heading."""
    headings, lines = check_headings(path, layout), [line for line, _ in layout.rows]
    found = {name: TableColumn(Column(name), name, "", layout.column(place)) for place, name in enumerate(headings)}
    return Table(path, headings, found, lines, options.model_copy(update={"units": {}}), key, notes)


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
