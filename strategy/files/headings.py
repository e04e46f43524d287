"""Finding a table's row of headings, and which of them a reader wants."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from strategy.errors import InputError
from strategy.files.columns import Column, squash
from strategy.files.numbers import looks_numeric
from strategy.files.rows import Reading, Row, is_blank_or_comment

Chosen = Mapping[str, str | int]


@dataclass(frozen=True)
class Layout:
    """`above` are title rows. A file with no headings gets its columns' numbers, from 1."""

    above: list[Row]
    header: Row
    rows: list[Row]
    headless: bool = False


def match_columns(headings: list[str], columns: Sequence[Column], chosen: Chosen) -> dict[str, list[tuple[int, str]]]:
    """For each column that is present, the places and units of the headings that name it best."""
    matched = {}
    for column in columns:
        choice = chosen.get(column.name)
        ranked = [
            (*(column.match(heading) or (0, column.unit_in(heading))), place)
            for place, heading in enumerate(headings)
            if (
                column.match(heading)
                if choice is None
                else choice == place + 1 or squash(heading) == squash(str(choice))
            )
        ]
        if ranked:
            matched[column.name] = [(place, unit) for rank, unit, place in ranked if rank == min(ranked)[0]]
    return matched


def find_layout(
    readings: list[Reading], path: Path, columns: Sequence[Column], chosen: Chosen, sheet_key: str
) -> Layout:
    """The row, under any delimiter or on any sheet, that names most of `columns`."""
    named = {name: choice for name, choice in chosen.items() if isinstance(choice, str)}
    scored = [(max(_candidates(reading, columns, named), default=(0, 0)), reading) for reading in readings]
    best, reading = max(scored, key=lambda pair: pair[0][0], default=((0, 0), None))
    if reading is None or not best[0]:
        return _headless(readings, path, columns)
    if reading.sheet and len(rivals := [other.sheet or "" for score, other in scored if score[0] == best[0]]) > 1:
        raise InputError(f"{path}: the sheets {', '.join(rivals)} all look right. {sheet_key}")
    rows = reading.rows(path)
    at = next(index for index, (line, _) in enumerate(rows) if line >= -best[1])
    line, headings = rows[at]
    below = [row for row in rows[at + 1 :] if not is_blank_or_comment(row[1]) and row[1] != headings]
    if below and _is_units_row(below[0][1], columns):
        headings = [_with_unit(*pair) for pair in itertools.zip_longest(headings, below.pop(0)[1], fillvalue="")]
    return Layout(rows[:at], (line, headings), below)


def _candidates(reading: Reading, columns: Sequence[Column], chosen: Chosen) -> list[tuple[int, int]]:
    """Each wordy row's matches, and its line negated so that the first wins a tie."""
    wordy = (
        (line, cells[:500])
        for line, cells in reading.head
        if 2 * sum(map(looks_numeric, cells[:20])) <= len(cells[:20])
        and len(cells) > 1
        and len("".join(cells)) < 50_000
    )
    return [(len(match_columns(cells, columns, chosen)), -line) for line, cells in itertools.islice(wordy, 60)]


def _headless(readings: list[Reading], path: Path, columns: Sequence[Column]) -> Layout:
    # Commas last, since they may be decimal ones.
    for reading in (*readings[1:], *readings[:1]):
        first = next((cells for _, cells in reading.head if len(cells) > 1 and not is_blank_or_comment(cells)), [])
        if first and all(looks_numeric(cell) and not cell.endswith(",") for cell in first if cell.strip()):
            rows = [row for row in reading.rows(path) if len(row[1]) > 1 and not is_blank_or_comment(row[1])]
            return Layout([], (0, [str(place + 1) for place in range(len(first))]), rows, headless=True)
    wanted = ", ".join(column.name for column in columns[:8])
    raise InputError(f"{path}: no row of headings found. Start the file with one, from: {wanted}.")


def _is_units_row(cells: list[str], columns: Sequence[Column]) -> bool:
    units = {unit for column in columns for unit in column.units}
    dashes = all(cell.strip() in ("", "-") for cell in cells)
    return dashes or (any(squash(cell) in units for cell in cells) and not any(map(looks_numeric, cells)))


def _with_unit(heading: str, unit: str) -> str:
    return heading if squash(heading).endswith(squash(unit)) else f"{heading} ({unit})"
