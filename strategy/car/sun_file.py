"""Reading the array's yield from a file: a grid with angles down its side and along its top, or a list of points."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from strategy.car.measured import read_fractions
from strategy.errors import InputError
from strategy.files.columns import Column, match_columns
from strategy.files.footer import split_footer
from strategy.files.layout import TableLayout, check_headings
from strategy.files.numbers import parse_number
from strategy.files.rows import Row, Split, is_blank_or_comment, list_splits
from strategy.files.shape import find_shape
from strategy.files.spec import advise
from strategy.files.table import Table, TableColumn, TableOptions, parse_table
from strategy.files.text import read_bytes, squash
from strategy.files.units import DEGREES
from strategy.messages import Message
from strategy.units import Array

_ELEVATION = Column("elevation_deg", ("sun elevation", "solar elevation", "elevation", "elev", "altitude"), DEGREES)
_BEARING = Column("bearing_deg", ("sun bearing", "relative bearing", "bearing", "relative azimuth", "azimuth"), DEGREES)
_YIELD = Column("beam_yield", ("beam yield", "yield", "factor", "ratio", "share"))
_COLUMNS = (_ELEVATION, _BEARING, _YIELD)
_ANGLE = re.compile(r"\D*?([+\-\u2212]?\d+(?:[.,]\d+)?(?:[eE][+-]\d+)?)\D*")  # as in 30, -30° or bearing_30
_ANY = 1e9  # Any yield is read here, because `SunTable` gives a better message for a wrong one.

Grid = tuple[Array, Array, Array]


def read_sun_file(path: Path, options: TableOptions, key: str, notes: list[str]) -> Grid:
    """Return the elevations, the bearings, and a row of yields for each elevation."""
    data = read_bytes(path)
    splits = list_splits(data, path, notes, options.encoding, options.sheet)
    is_a_list = options.columns or any(map(_is_a_list, splits))
    shape = None if is_a_list else find_shape(splits)
    if not shape:
        return _read_list(parse_table(data, path, _COLUMNS, [], options, key))
    if shape.split.sheet and sum(bool(find_shape([sheet])) for sheet in splits) > 1:
        text = '{path}: has numbers on several sheets. Set {key}.sheet = "its name", or keep only one.'
        raise InputError("grid_on_several_sheets", text, path=path, key=key)
    rows = [row for row in shape.split.read_rows() if row[0] >= shape.first[0] and not is_blank_or_comment(row[1])]
    return _read_grid(_build_grid_table(rows, path, options, key, notes))


def _is_a_list(split: Split) -> bool:
    heads = (cells for _, cells in split.head[:20])
    return any({"elevation_deg", "beam_yield"} <= match_columns(cells, _COLUMNS, {}).keys() for cells in heads)


def _read_list(table: Table) -> Grid:
    """Read a table with a row for each point. Without bearings, the yield is the same all round."""
    given_bearing = table.numbers("bearing_deg", -360, 360) if "bearing_deg" in table else np.zeros(len(table))
    elevation_deg, row = np.unique(table.numbers("elevation_deg", -90, 90), return_inverse=True)
    bearing_deg, column = np.unique(given_bearing, return_inverse=True)
    given = read_fractions(table, "beam_yield", _ANY)
    if len(elevation_deg) * len(bearing_deg) > 2 * len(table):
        text = "{path}: its points do not form a grid. Give every bearing at every elevation."
        raise InputError("points_not_a_grid", text, path=table.path)
    grid = np.full((len(elevation_deg), len(bearing_deg)), np.nan)
    grid[row, column] = given
    repeated = Message("angles_repeated", "but another row has the same angles. Keep one.")
    table.refuse("beam_yield", grid[row, column] != given, repeated)
    for at, across in np.argwhere(np.isnan(grid)):
        text = "{path}: has no row for an elevation of {up_deg:g} and a bearing of {round_deg:g}. Add it."
        raise InputError(
            "grid_has_hole", text, path=table.path, up_deg=elevation_deg[at], round_deg=bearing_deg[across]
        )
    return elevation_deg, bearing_deg, grid


def _build_grid_table(rows: Sequence[Row], path: Path, options: TableOptions, key: str, notes: list[str]) -> Table:
    """Make a table whose columns are named by their position. The first holds the angles down the side."""
    at = next((index for index, (_, cells) in enumerate(rows) if _is_grid_heading(cells)), None)
    if at is None:
        text = (
            "{path}: has no row of bearings along its top, and no columns headed elevation, bearing and yield. {mend}"
        )
        mend = advise(key, 'columns = { elevation_deg = "...", beam_yield = "..." }', "give it one or the other")
        raise InputError("grid_lacks_headings", text, path=path, mend=mend)
    beneath, _ = split_footer([row for row in rows[at + 1 :] if row[1] != rows[at][1]])
    layout = TableLayout([], rows[at], beneath)
    headings = check_headings(path, layout)
    found = {}
    for place, heading in enumerate(headings):
        cells = [cell.replace("°", "") for cell in layout.column(place)]
        if place and not heading and "".join(cells).strip():
            text = "{path}: row {row}: column {column} has no angle at its top. Add it."
            raise InputError("grid_lacks_angle", text, path=path, row=rows[at][0], column=place + 1)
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
        down, along = along, down
        grid = grid.T
    return (90 - down if "zenith" in squash(table.headings[0]) else down), along, grid


def _parse_angle(table: Table, heading: str) -> float:
    match = _ANGLE.fullmatch(heading)
    if not match:
        text = "{path}: the heading {heading!r} is not an angle. Mend or delete that column."
        raise InputError("heading_not_an_angle", text, path=table.path, heading=heading[:40])
    return parse_number(match[1].replace(",", "."), ".")
