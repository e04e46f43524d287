"""What may lie beneath a table's data: rows of totals, and lines of text such as a credit or a legend."""

import re

from strategy.files.dates import parse_moment
from strategy.files.numbers import looks_numeric
from strategy.files.rows import Row
from strategy.files.text import squash

_MOST_ROWS = 30
_ROWS_SAMPLED = 5
_LONGEST_NAME_WORDS = 2
_TOTALS = ("total", "totals", "grandtotal", "sum", "average", "mean", "min", "minimum", "max", "maximum")
_WORD = re.compile(r"[^\W\d_]{4,}")


def split_footer(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return the rows of data, and the lines of text beneath them. Rows of totals are left out of both."""
    numeric = {place for _, cells in rows[:_ROWS_SAMPLED] for place, cell in enumerate(cells) if _is_value(cell)}
    end = len(rows)
    while numeric and end > max(len(rows) - _MOST_ROWS, 1):
        cells = rows[end - 1][1]
        if not (_is_total(cells, numeric) or _is_text(cells, numeric)):
            break
        end -= 1
    return rows[:end], [row for row in rows[end:] if not _is_total(row[1], numeric)]


def _is_total(cells: list[str], numeric: set[int]) -> bool:
    """Whether a row is labelled as totals. The label must stand under numbers, since a place may be named Total."""
    return any(squash(cell) in _TOTALS for place, cell in enumerate(cells) if place in numeric)


def _is_text(cells: list[str], numeric: set[int]) -> bool:
    """Whether a row is a line of text. A separator in it may have cut off a number, as in `Source: BOM, 2024`."""
    under_numbers = [cell.strip() for place, cell in enumerate(cells) if place in numeric]
    values = sum(map(_is_value, under_numbers))
    has_sentence = any(" " in cell and _WORD.search(cell) and not _is_value(cell) for cell in under_numbers)
    if has_sentence:
        return 2 * values <= len(numeric)
    filled = [cell.strip() for cell in cells if cell.strip()]
    if values or len(filled) != 1:
        return False
    # A name in a whole row, with blanks beside it, is a place whose numbers are missing.
    is_whole_row = len(cells) > max(numeric) and not any(under_numbers)
    return not is_whole_row or len(filled[0].split()) > _LONGEST_NAME_WORDS or filled[0].endswith(":")


def _is_value(cell: str) -> bool:
    """Whether a cell is a number or a time, and not text such as `27 rows selected`."""
    if looks_numeric(cell) and (len(cell.split()) <= 2 or not _WORD.search(cell)):
        return True
    try:
        parse_moment(cell)
    except (ValueError, OverflowError):
        return False
    return True
