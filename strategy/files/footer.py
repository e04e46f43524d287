"""What may lie beneath a table's data: rows of totals, and lines of text such as a credit or a legend."""

import re

import numpy as np

from strategy.files.dates import parse_moment
from strategy.files.numbers import looks_numeric, parse_quantity, vote_decimal_mark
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
    lines: list[Row] = []
    while numeric and end > max(len(rows) - _MOST_ROWS, 1):
        if not _is_total(rows, end - 1, numeric):
            if not _is_text(rows[end - 1][1], numeric):
                break
            lines.insert(0, rows[end - 1])
        end -= 1
    return rows[:end], lines


def _is_total(rows: list[Row], at: int, numeric: set[int]) -> bool:
    """Whether a row has totals. A place may be named Total, so a label among names counts only if a sum is right."""
    cells = rows[at][1]
    labels = {place for place, cell in enumerate(cells) if squash(cell) in _TOTALS}
    if not labels or labels & numeric:
        return bool(labels)
    for place in numeric & set(range(len(cells))):
        column = [row[place] for _, row in rows[: at + 1] if place < len(row)]
        decimal = vote_decimal_mark(column)
        *above, last = (parse_quantity(cell, decimal)[0] for cell in column)
        if np.count_nonzero(above) > 1 and np.isclose(np.nansum(above), last, rtol=1e-4):
            return True
    return False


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
