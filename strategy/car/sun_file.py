"""A file of the array's yield by the sun's place: a grid with angles down its side and along its top, or a list."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from strategy.car.measured import read_fractions
from strategy.errors import InputError
from strategy.files.columns import Column, match_columns
from strategy.files.layout import Layout, check_headings
from strategy.files.numbers import parse_number
from strategy.files.rows import Row, Split, is_blank_or_comment, list_splits
from strategy.files.shape import find_shape
from strategy.files.table import Table, TableColumn, TableOptions, parse_table
from strategy.files.text import read_bytes, squash
from strategy.files.units import DEGREES
from strategy.units import Array

_ELEVATION = Column("elevation_deg", ("sun elevation", "solar elevation", "elevation", "elev", "altitude"), DEGREES)
_BEARING = Column("bearing_deg", ("sun bearing", "relative bearing", "bearing", "relative azimuth", "azimuth"), DEGREES)
_YIELD = Column("beam_yield", ("beam yield", "yield", "factor", "ratio", "share"))
_COLUMNS = (_ELEVATION, _BEARING, _YIELD)
_ANGLE = re.compile(r"\D*?([+\-\u2212]?\d+(?:[.,]\d+)?(?:[eE][+-]\d+)?)\D*")  # as in 30, -30° or bearing_30
_ANY = 1e9  # The table itself says what is wrong with a yield.

Grid = tuple[Array, Array, Array]


def read_sun_file(path: Path, options: TableOptions, key: str, notes: list[str]) -> Grid:
    """Elevations, bearings, and a row of yields for each elevation."""
    data = read_bytes(path)
    found = list_splits(data, path, notes, options.encoding, options.sheet)
    if options.columns or any(map(_is_a_list, found)) or not (shape := find_shape(found)):
        return _read_list(parse_table(data, path, _COLUMNS, [], options, key))
    if shape.split.sheet and sum(bool(find_shape([sheet])) for sheet in found) > 1:
        raise InputError(f'{path}: has numbers on several sheets. Set {key}.sheet = "its name", or keep only one.')
    rows = [row for row in shape.split.read_rows() if row[0] >= shape.first[0] and not is_blank_or_comment(row[1])]
    return _read_grid(_build_grid_table(rows, path, options, key, notes))


def _is_a_list(reading: Split) -> bool:
    heads = (cells for _, cells in reading.head[:20])
    return any({"elevation_deg", "beam_yield"} <= match_columns(cells, _COLUMNS, {}).keys() for cells in heads)


def _read_list(table: Table) -> Grid:
    """Without bearings, the yield is the same all round."""
    given_bearing = table.numbers("bearing_deg", -360, 360) if "bearing_deg" in table else np.zeros(len(table))
    elevation_deg, row = np.unique(table.numbers("elevation_deg", -90, 90), return_inverse=True)
    bearing_deg, column = np.unique(given_bearing, return_inverse=True)
    given = read_fractions(table, "beam_yield", _ANY)
    if len(elevation_deg) * len(bearing_deg) > 2 * len(table):
        raise InputError(f"{table.path}: its points do not form a grid. Give every bearing at every elevation.")
    grid = np.full((len(elevation_deg), len(bearing_deg)), np.nan)
    grid[row, column] = given
    table.refuse("beam_yield", grid[row, column] != given, "but another row has the same angles. Keep one.")
    for at, across in np.argwhere(np.isnan(grid)):
        place = f"an elevation of {elevation_deg[at]:g} and a bearing of {bearing_deg[across]:g}"
        raise InputError(f"{table.path}: has no row for {place}. Add it.")
    return elevation_deg, bearing_deg, grid


def _build_grid_table(rows: Sequence[Row], path: Path, options: TableOptions, key: str, notes: list[str]) -> Table:
    """Its columns go by their places, and the first holds the angles down the side."""
    at = next((index for index, (_, cells) in enumerate(rows) if _is_grid_heading(cells)), None)
    if at is None:
        raise InputError(
            f"{path}: has no row of bearings along its top, and no columns headed elevation, bearing and yield. "
            "Give it one or the other."
        )
    layout = Layout([], rows[at], [row for row in rows[at + 1 :] if row[1] != rows[at][1]])
    headings = check_headings(path, layout)
    found = {}
    for place, heading in enumerate(headings):
        cells = [cell.replace("°", "") for cell in layout.column(place)]
        if place and not heading and "".join(cells).strip():
            raise InputError(f"{path}: row {rows[at][0]}: column {place + 1} has no angle at its top. Add it.")
        if heading or "".join(cells).strip():
            found[str(place)] = TableColumn(Column(str(place)), heading or "the first column", "", cells)
    return Table(path, headings, found, [line for line, _ in layout.rows], options, key, notes)


def _is_grid_heading(cells: list[str]) -> bool:
    filled = [cell for cell in cells[1:] if cell.strip()]
    return sum(bool(_ANGLE.fullmatch(cell)) for cell in filled) >= max(len(filled) - 1, 2)


def _read_grid(table: Table) -> Grid:
    side, *names = table.found
    down = table.numbers(side, -360, 360)
    along = np.array([_parse_angle(table, table.found[name].heading) for name in names])
    grid = np.column_stack([read_fractions(table, name, _ANY) for name in names])
    # Bearings go at least half-way round, so they are whichever angles pass 90.
    if np.abs(down).max() > 90 >= np.abs(along).max():
        down, along, grid = along, down, grid.T
    return (90 - down if "zenith" in squash(table.headings[0]) else down), along, grid


def _parse_angle(table: Table, heading: str) -> float:
    if not (match := _ANGLE.fullmatch(heading)):
        raise InputError(f"{table.path}: the heading {heading[:40]!r} is not an angle. Mend or delete that column.")
    return parse_number(match[1].replace(",", "."), ".")
