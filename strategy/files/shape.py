"""What a table's shape shows before any heading is understood: its separator, its width and its first row."""

from collections import Counter
from dataclasses import dataclass

from strategy.files.numbers import MISSING, looks_numeric
from strategy.files.rows import Row, Split, is_blank_or_comment

_ROWS_BENEATH = 5  # enough to see which columns hold numbers


@dataclass(frozen=True)
class Shape:
    """`first` is the first row as wide as the data. It is `headed` if it has a word above a column of numbers."""

    reading: Split
    first: Row
    headed: bool


def _measure_shape(reading: Split) -> Shape | None:
    """None if this reading does not split the file into columns."""
    rows = [
        row for row in reading.head if len(row[1]) > 1 and not is_blank_or_comment(row[1]) and not _is_title(row[1])
    ]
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
    return Shape(reading, rows[at], _is_header(rows, at))


def find_shape(readings: list[Split]) -> Shape | None:
    """A separator that splits the headings too is the likeliest. Commas may be decimal ones, and spaces in a date."""
    shapes = [shape for reading in readings if (shape := _measure_shape(reading))]
    return max(shapes, key=_rank_shape, default=None)


def _rank_shape(shape: Shape) -> tuple[bool, bool, bool]:
    delimiter, cells = shape.reading.delimiter, shape.first[1]
    left_over = ";\t|" + "," * (delimiter == " " and (shape.headed or not all(map(_is_one_number, cells))))
    split_cleanly = not any(mark in cell for cell in cells for mark in left_over)
    return split_cleanly, shape.headed, delimiter != (" " if shape.headed else ",")


def _is_header(rows: list[Row], at: int, all_words: bool = False) -> bool:
    beneath = [cells for _, cells in rows[at + 1 : at + 1 + _ROWS_BENEATH]]
    above_numbers = [
        cell
        for place, cell in enumerate(rows[at][1])
        if any(place < len(cells) and looks_numeric(cells[place]) for cells in beneath)
    ]
    words = [not looks_numeric(cell) and cell.strip().lower() not in MISSING for cell in above_numbers]
    return any(words) and (all(words) or not all_words)


def _is_title(cells: list[str]) -> bool:
    """A spreadsheet pads a title with empty cells to the table's width."""
    filled = [cell for cell in cells if cell.strip()]
    return 2 * len(filled) < len(cells) and not any(map(looks_numeric, filled))


def _is_whole_cell(cell: str) -> bool:
    return looks_numeric(cell) and not cell.endswith(",")


def _is_one_number(cell: str) -> bool:
    return cell.count(",") + cell.count(".") <= 1 and not cell.endswith(",")
