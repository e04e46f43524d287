"""Finding a table's row of headings, and which of them a reader wants."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from strategy.errors import InputError
from strategy.files.columns import Column
from strategy.files.numbers import looks_numeric
from strategy.files.rows import MAX_CELLS, MAX_COLUMNS, Row, Split, is_blank_or_comment, refuse_if_too_wide
from strategy.files.shape import Shape, find_shape
from strategy.files.text import squash

Chosen = Mapping[str, str | int]
_MOST_ROWS_TRIED, _MOST_CELLS_TRIED = 200, 20_000  # as headings: a cycler writes 100 rows of titles
_TRANSPOSED = 5  # cells in a row for each row


@dataclass(frozen=True)
class Layout:
    """`above` are title rows. A file with no headings gets its columns' numbers, from 1."""

    above: list[Row]
    header: Row
    rows: list[Row]
    headless: bool = False

    def column(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]


def check_headings(path: Path, layout: Layout) -> list[str]:
    """The headings, once it is sure that there are rows and that each fits beneath them."""
    headings = [heading.strip() for heading in layout.header[1]]
    if not layout.rows:
        raise InputError(f"{path}: has headings but no rows. Add the data beneath them.")
    if len(headings) * len(layout.rows) > MAX_CELLS:
        raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells. Thin it out.")
    for line, cells in layout.rows:
        if len(cells) > len(headings) and "".join(cells[len(headings) :]).strip():
            raise InputError(
                f"{path}: row {line}: has {len(cells)} cells under {len(headings)} headings. "
                "Put quotes round any cell that holds the separator."
            )
    return headings


def match_columns(headings: list[str], columns: Sequence[Column], chosen: Chosen) -> dict[str, list[tuple[int, str]]]:
    """For each column that is present, the places and units of the headings that name it best."""
    matched = {}
    for column in columns:
        if column.name in chosen:
            places = _find_chosen(chosen[column.name], headings)
            ranked = [(*(column.match(headings[at]) or (0, column.unit_in(headings[at]))), at) for at in places]
        else:
            ranked = [(*found, at) for at, heading in enumerate(headings) if (found := column.match(heading))]
        if ranked:
            best = min(ranked)[0]
            matched[column.name] = [(place, unit) for rank, unit, place in ranked if rank == best]
    return matched


def _find_chosen(choice: str | int, headings: list[str]) -> list[int]:
    """By number, or by the heading as it is typed, or else by its letters alone."""
    if isinstance(choice, int) and 1 <= choice <= len(headings):
        return [choice - 1]
    exact = [place for place, heading in enumerate(headings) if heading.strip() == str(choice).strip()]
    return exact or [place for place, heading in enumerate(headings) if squash(heading) == squash(str(choice))]


def find_layout(readings: list[Split], path: Path, columns: Sequence[Column], chosen: Chosen, sheet_key: str) -> Layout:
    """The row, under any delimiter or on any sheet, that names most of `columns`; or else the one above the data."""
    shape = find_shape(readings)
    if shape:
        refuse_if_too_wide(shape.first, path)
        _refuse_if_transposed(shape, path, columns)
    if shape and shape.reading.delimiter != " ":
        # The spaces in a title or a heading then separate nothing.
        readings = [reading for reading in readings if reading.delimiter != " "]
    named = {name: choice for name, choice in chosen.items() if isinstance(choice, str)}
    scored = [(max(_candidates(reading, columns, named), default=(0, 0)), reading) for reading in readings]
    best, reading = max(
        scored, key=lambda pair: (pair[0][0], bool(shape and shape.reading is pair[1])), default=((0, 0), None)
    )
    if reading is None or not best[0]:
        return _by_shape(shape, path, columns)
    if reading.sheet and len(rivals := [other.sheet or "" for score, other in scored if score[0] == best[0]]) > 1:
        raise InputError(f"{path}: the sheets {', '.join(rivals)} all look right. {sheet_key}")
    return _headed(reading.rows(path), -best[1], columns)


def _headed(rows: list[Row], from_line: int, columns: Sequence[Column]) -> Layout:
    at = next(index for index, (line, _) in enumerate(rows) if line >= from_line)
    line, headings = rows[at]
    below = [row for row in rows[at + 1 :] if not is_blank_or_comment(row[1]) and row[1] != headings]
    if below and _is_units_row(below[0][1], columns):
        headings = [_with_unit(*pair) for pair in itertools.zip_longest(headings, below.pop(0)[1], fillvalue="")]
    return Layout(rows[:at], (line, headings), below)


def _candidates(reading: Split, columns: Sequence[Column], chosen: Chosen) -> list[tuple[int, int]]:
    """Each wordy row's matches, and its line negated so that the first wins a tie."""
    found, budget = [], _MOST_CELLS_TRIED
    for line, cells in reading.head:
        wordy = 2 * sum(map(looks_numeric, cells[:20])) <= len(cells[:20])
        if wordy and 1 < len(cells) <= MAX_COLUMNS and budget > 0:
            found.append((len(match_columns(cells, columns, chosen)), -line))
            budget -= max(len(cells), _MOST_CELLS_TRIED // _MOST_ROWS_TRIED)
    return found


def _by_shape(shape: Shape | None, path: Path, columns: Sequence[Column]) -> Layout:
    if shape is None:
        wanted = ", ".join(column.name for column in columns[:8])
        raise InputError(f"{path}: no row of headings found. Start the file with one, from: {wanted}.")
    rows, (first_line, first) = shape.reading.rows(path), shape.first
    if shape.headed:
        return _headed(rows, first_line, columns)
    # A short row above the first whole one is data too, if it begins with a number.
    data = [
        (line, cells)
        for line, cells in rows
        if len(cells) > 1 and not is_blank_or_comment(cells) and (line >= first_line or looks_numeric(cells[0]))
    ]
    return Layout([], (0, [str(place + 1) for place in range(len(first))]), data, headless=True)


def _refuse_if_transposed(shape: Shape, path: Path, columns: Sequence[Column]) -> None:
    """Its headings run down the first column, or it has none and is far wider than it is long."""
    rows, width = [cells for _, cells in shape.reading.head if len(cells) > 1], len(shape.first[1])
    if len(rows) >= width or len(match_columns(shape.first[1], columns, {})) > 1:
        return
    down_the_side = len(match_columns([cells[0] for cells in rows if looks_numeric(cells[1])], columns, {})) > 1
    whole = next(itertools.islice(shape.reading.rest(), len(shape.reading.head), None), None) is None
    if whole and (down_the_side or (not shape.headed and width > _TRANSPOSED * len(rows))):
        raise InputError(
            f"{path}: seems to be transposed: it has {len(rows)} rows of {width:,} cells. "
            "Give each quantity a column instead of a row."
        )


def _is_units_row(cells: list[str], columns: Sequence[Column]) -> bool:
    units = {unit for column in columns for unit in column.units}
    dashes = all(cell.strip() in ("", "-") for cell in cells)
    return dashes or (any(squash(cell) in units for cell in cells) and not any(map(looks_numeric, cells)))


def _with_unit(heading: str, unit: str) -> str:
    return heading if squash(heading).endswith(squash(unit)) else f"{heading} ({unit})"
