"""A piece of a table or of JSON lines, as rows."""

import itertools
from collections.abc import Collection

from strategy.files.numbers import looks_numeric
from strategy.files.rows import is_blank_or_comment
from strategy.telemetry.feeds.feed import Row
from strategy.telemetry.records.delimited import Cells, heading_row, split_rows, table_records
from strategy.telemetry.records.objects import parse_objects

_TELLING_LINES = 3  # The first may be half of one.
_ROWS_OF_UNITS = 2


def parse_new_lines(
    opening: str, text: str, headings: list[Cells], named: Collection[str]
) -> tuple[list[Row], list[Cells]]:
    """The rows in `text`, which stands under `headings`; and the headings that hold after it.

    The file's `opening` lines only show how it is written, which one new line might not.
    """
    if any(isinstance(value, dict) for value in itertools.islice(parse_objects(opening + text), _TELLING_LINES)):
        return [value for value in parse_objects(text) if isinstance(value, dict)], []
    in_opening = len(list(split_rows(opening, named))) - 1
    lines = itertools.islice(split_rows(opening + text, named), in_opening, None)
    table = [*headings, *(cells for cells in lines if not is_blank_or_comment(cells))]
    records = table_records("", table, named)
    rows: list[Row] = [{} for _ in range(records.count)]
    for column in records.columns.values():
        for row, cell in zip(column.rows, column.cells, strict=True):
            if cell:
                rows[row][column.heading] = cell
    if headings := _last_headings(table, named):
        return rows, headings
    # Until the headings are written, a title with a number in it would pass for a row.
    return [row for row in rows if sum(map(looks_numeric, row.values())) > 1], []


def _last_headings(table: list[Cells], named: Collection[str]) -> list[Cells]:
    """With any units beneath them. A logger that restarts may write others."""
    known, at = heading_row(table, named)
    if known <= 1:
        return list(itertools.takewhile(_is_words, table))[-1:]
    for index, cells in enumerate(table):
        is_headings = _is_words(cells) and heading_row([cells], named)[0] > 1
        # Straight under the headings, such a row holds their units.
        if is_headings and not all(map(_is_words, table[at + 1 : index])):
            at = index
    return [table[at], *itertools.takewhile(_is_words, table[at + 1 : at + 1 + _ROWS_OF_UNITS])]


def _is_words(cells: Cells) -> bool:
    return not any(map(looks_numeric, cells))
