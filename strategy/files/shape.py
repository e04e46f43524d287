"""The shape of a table, which shows its delimiter and its first row before any heading is understood."""

from collections import Counter
from dataclasses import dataclass

from strategy.files.numbers import MISSING, looks_numeric
from strategy.files.rows import Row, Split, is_blank_or_comment

_ROWS_BENEATH = 5  # enough to see which columns hold numbers


@dataclass(frozen=True)
class Shape:
    """A split with columns. `first` is its first row that is as wide as the data.

    The table is `headed` if that row has a word above a column of numbers.
    """

    split: Split
    first: Row
    headed: bool


def _measure_shape(split: Split) -> Shape | None:
    """Find a split's usual width, and its first row of that width. Return None if it has no columns of numbers."""
    rows = [row for row in split.head if len(row[1]) > 1 and not is_blank_or_comment(row[1]) and not _is_title(row[1])]
    numbers_by_width: Counter[int] = Counter()
    for _, cells in rows:
        numbers_by_width[len(cells)] += sum(map(_is_whole_cell, cells[:50]))
    if not numbers_by_width.total():
        return None
    width = numbers_by_width.most_common(1)[0][0]
    at = next(index for index, (_, cells) in enumerate(rows) if len(cells) == width)
    # The headings may end with a separator where the data do not, or the other way round.
    if at and abs(len(rows[at - 1][1]) - width) == 1 and _is_header(rows, at - 1, all_words=True):
        at -= 1
    return Shape(split, rows[at], _is_header(rows, at))


def find_shape(splits: list[Split]) -> Shape | None:
    """Return the shape of the likeliest split, or None if no split has columns of numbers."""
    return max(filter(None, map(_measure_shape, splits)), key=_rank_shape, default=None)


def _rank_shape(shape: Shape) -> tuple[bool, bool, bool]:
    """Give a likelier split a higher rank. A comma may be a decimal one, and a space may lie within a date."""
    delimiter = shape.split.delimiter
    cells = shape.first[1]
    other_delimiters = ";\t|"
    if delimiter == " " and (shape.headed or not all(map(_is_one_number, cells))):
        other_delimiters += ","
    is_clean = not any(mark in cell for cell in cells for mark in other_delimiters)
    return is_clean, shape.headed, delimiter != (" " if shape.headed else ",")


def _is_header(rows: list[Row], at: int, all_words: bool = False) -> bool:
    """Whether the row `at` has a word above a column of numbers, or with `all_words`, above every such column."""
    beneath = [cells for _, cells in rows[at + 1 : at + 1 + _ROWS_BENEATH]]
    above_numbers = [
        cell
        for place, cell in enumerate(rows[at][1])
        if any(place < len(cells) and looks_numeric(cells[place]) for cells in beneath)
    ]
    words = [not looks_numeric(cell) and cell.strip().lower() not in MISSING for cell in above_numbers]
    return any(words) and (all(words) or not all_words)


def _is_title(cells: list[str]) -> bool:
    """Whether a row is a title, which a spreadsheet pads with empty cells to the table's width."""
    filled = [cell for cell in cells if cell.strip()]
    return 2 * len(filled) < len(cells) and not any(map(looks_numeric, filled))


def _is_whole_cell(cell: str) -> bool:
    """Whether a cell is a number, and not one that a split at spaces has left with its comma."""
    return looks_numeric(cell) and not cell.endswith(",")


def _is_one_number(cell: str) -> bool:
    return cell.count(",") + cell.count(".") <= 1 and not cell.endswith(",")
