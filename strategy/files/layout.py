"""Finding a table's headings and its rows of data. Every table is read this way, under one of two policies."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mode

from strategy.errors import InputError
from strategy.files.footer import split_footer
from strategy.files.numbers import looks_numeric
from strategy.files.rows import MAX_CELLS, MAX_COLUMNS, Row, Split, check_width, is_blank_or_comment
from strategy.files.shape import Shape, find_shape
from strategy.files.spec import advise
from strategy.files.text import squash

# How far to look for the headings. A cycler writes 100 rows of titles.
_MOST_ROWS_TRIED = 300
_MOST_CELLS_TRIED = 30_000
_TRANSPOSED = 5  # A table with no headings, and this many times more columns than rows, is transposed.
LONGER_ROWS = 3  # This many longer rows in turn are no accident.
_REGULAR = 0.8  # Where this share of the rows have one length, a shorter row was cut off.


@dataclass(frozen=True)
class Policy:
    """What a reader looks for in a table, and what it does about damage.

    `count_headings` says how many cells of a row are headings that the reader knows. `units` are the units that it
    knows, squashed. `key` is the case table that holds its options.

    A strict reader keeps every row, so that it can name a bad one. A tolerant reader, for logs, leaves damaged rows
    out and counts them. It also follows new headings part-way down, which a logger writes when it restarts.
    """

    count_headings: Callable[[list[str]], int]
    units: Collection[str]
    key: str
    is_tolerant: bool = False


@dataclass(frozen=True)
class TableLayout:
    """A table's title rows (`above`), its `header` with any units joined on, and its `rows` of data.

    A `headless` table is headed by its columns' numbers, from 1. `written` has the rows of headings and units as they
    stand in the file. `damaged` counts the rows that a tolerant reader left out, and `below` has the lines of text
    that a strict reader found beneath the data.
    """

    above: list[Row]
    header: Row
    rows: list[Row]
    headless: bool = False
    written: Sequence[list[str]] = ()
    damaged: int = 0
    below: Sequence[Row] = ()

    def column(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]


def find_layouts(splits: list[Split], path: Path, policy: Policy) -> list[TableLayout]:
    """Read the best split, as one layout for each row of headings. A file that holds no table gives none."""
    split, header_line, shape = choose_split(splits, path, policy)
    if header_line:
        above = [row for row in split.head if row[0] < header_line]
        rows: Iterator[Row] = itertools.islice(split.read_rows(), len(above), None)
        header = next(rows)
        start = TableLayout(above, header, [], written=[header[1]])
    elif shape:
        first_line, first = shape.first
        start = TableLayout([], (0, [str(place + 1) for place in range(len(first))]), [], headless=True)
        # A short row above the first whole one is data too, if it begins with a number.
        rows = (row for row in split.read_rows() if len(row[1]) > 1)
        rows = (row for row in rows if row[0] >= first_line or looks_numeric(row[1][0]))
    else:
        return []
    return [
        _drop_damaged_rows(layout) if policy.is_tolerant else _drop_footer(layout)
        for layout in _collect_rows(start, rows, policy)
    ]


def choose_split(splits: list[Split], path: Path, policy: Policy) -> tuple[Split, int, Shape | None]:
    """Choose the delimiter or the sheet that shows most known headings, or else the one with the likeliest shape.

    Return that split, the line of its headings (0 if it has none), and the likeliest shape.
    """
    if policy.is_tolerant:  # A log has several channels, so a delimiter that splits only its title is the wrong one.
        splits = [split for split in splits if _measure_width(split) > 2] or splits
    shape = find_shape(splits)
    if shape:
        check_width(shape.first, path)
        _check_not_transposed(shape, path, policy)
        if shape.split.delimiter != " ":  # The spaces in a title or a heading then separate nothing.
            splits = [split for split in splits if split.delimiter != " "]
        splits = sorted(splits, key=lambda split: split is not shape.split)  # The first wins a tie.
    headers = [_find_known_header(split, policy) for split in splits]
    most = max(count for count, _ in headers)
    best = [(split, line) for split, (count, line) in zip(splits, headers, strict=True) if count == most]
    split, line = best[0]
    if split.sheet and len(best) > 1 and (most or policy.is_tolerant):
        raise InputError(
            "sheet_ambiguous",
            "{path}: the sheets {sheets} all look right. {mend}",
            path=path,
            sheets=[rival.sheet for rival, _ in best],
            mend=advise(policy.key, 'sheet = "its name"', "keep only one"),
            advised_key=f"{policy.key}.sheet",
            advised_value='"its name"',
        )
    if shape and not most:
        line = _find_unknown_header(shape, policy)
    return split, line, shape


def check_headings(path: Path, layout: TableLayout) -> list[str]:
    """Check that a strictly read table has rows, and that each fits beneath its headings. Return the headings."""
    headings = [heading.strip() for heading in layout.header[1]]
    if not layout.rows:
        raise InputError(
            "table_without_rows", "{path}: has headings but no rows. Add the data beneath them.", path=path
        )
    if len(headings) * len(layout.rows) > MAX_CELLS:
        text = "{path}: has more than the limit of {most:,} cells. Thin it out."
        raise InputError("table_too_large", text, path=path, most=MAX_CELLS)
    for line, cells in layout.rows:
        if len(cells) > len(headings) and "".join(cells[len(headings) :]).strip():
            text = (
                "{path}: row {row}: has {cells} cells under {headings} headings. "
                "Put quotes round any cell that holds the separator."
            )
            raise InputError("row_too_long", text, path=path, row=line, cells=len(cells), headings=len(headings))
    return headings


def _measure_width(split: Split) -> int:
    """Return the usual length of the rows that hold a number."""
    return mode([len(cells) for _, cells in split.head if any(map(looks_numeric, cells))] or [0])


def _list_top_rows(split: Split, policy: Policy) -> list[Row]:
    """List the rows that may hold the headings. A log's comments cannot: InfluxDB's are full of known words."""
    if not policy.is_tolerant:
        return split.head
    return [row for row in split.head if not is_blank_or_comment(row[1])][:_MOST_ROWS_TRIED]


def _find_known_header(split: Split, policy: Policy) -> tuple[int, int]:
    """Return the most known headings that any row has, and the line of the first row that has so many."""
    best = (0, 0)
    budget = _MOST_CELLS_TRIED
    for line, cells in _list_top_rows(split, policy):
        is_wordy = 2 * sum(map(looks_numeric, cells[:20])) <= len(cells[:20])
        if is_wordy and 1 < len(cells) <= MAX_COLUMNS and budget > 0:
            budget -= max(len(cells), _MOST_CELLS_TRIED // _MOST_ROWS_TRIED)
            count = policy.count_headings(cells)
            if count > best[0]:
                best = (count, line)
    return best


def _find_unknown_header(shape: Shape, policy: Policy) -> int:
    """Return the line of the headings in a table where none of them is known, or 0 if it has no headings."""
    if not policy.is_tolerant:
        return shape.first[0] if shape.headed else 0
    # In a log, a word among numbers is damage. So the headings can only be above the first row of numbers.
    rows = _list_top_rows(shape.split, policy)
    numbers = [min(sum(map(looks_numeric, row[1])), 2) for row in rows]  # A title may have one number.
    first = numbers.index(max(numbers))
    return rows[first - 1][0] if first and len(rows[first - 1][1]) >= _measure_width(shape.split) else 0


def _collect_rows(layout: TableLayout, rows: Iterable[Row], policy: Policy) -> list[TableLayout]:
    """Add the rows of data to an empty layout. Under a tolerant policy, new headings start another layout."""
    finished = []
    for row in rows:
        cells = row[1]
        if is_blank_or_comment(cells) or cells in layout.written:
            continue
        if not layout.rows and not layout.headless and _is_units_row(cells, policy):
            line, headings = layout.header
            headings = [_add_unit(*pair) for pair in itertools.zip_longest(headings, cells, fillvalue="")]
            layout = replace(layout, header=(line, headings), written=[*layout.written, cells])
        elif not policy.is_tolerant or any(map(looks_numeric, cells)):
            layout.rows.append(row)
            if policy.is_tolerant and len(cells) > len(layout.header[1]) and not layout.headless:
                *done, layout = _split_at_inserted_columns(layout)
                finished += done
        elif policy.count_headings(cells):
            finished.append(layout)
            layout = TableLayout([], row, [], written=[cells])
    return [*finished, layout]


def _split_at_inserted_columns(layout: TableLayout) -> list[TableLayout]:
    """Start another layout if the last few rows have all gained cells, as when a logger's program is changed.

    The new cells are taken to be wherever the other cells then carry on best from the last whole row.
    """
    line, headings = layout.header
    width = len(headings)
    whole, *longer = (cells for _, cells in layout.rows[-LONGER_ROWS - 1 :])
    added = len(longer[-1]) - width if longer else 0
    is_lasting = len(longer) == LONGER_ROWS and all(
        len(cells) == width + added and any(cells[width:]) for cells in longer
    )
    if not is_lasting or len(whole) != width or 2 * added > width:
        return [layout]

    def measure_misfit(place: int) -> float:
        return sum(map(_compare_cells, whole, longer[0][:place] + longer[0][place + added :]))

    place = min(range(width, -1, -1), key=measure_misfit)
    widened = [*headings[:place], *["inserted cells"] * added, *headings[place:]]
    after = TableLayout([], (line, widened), layout.rows[-LONGER_ROWS:], written=[widened])
    return [replace(layout, rows=layout.rows[:-LONGER_ROWS]), after]


def _compare_cells(one: str, other: str) -> float:
    """Return how much two cells differ, from 0 to 1: numbers by their size, and other text by its length."""
    try:
        sizes = [float(cell.replace(",", ".")) for cell in (one, other)]
    except ValueError:
        return float(len(one) != len(other))
    return min(1.0, abs(sizes[0] - sizes[1]) / (abs(sizes[0]) + abs(sizes[1]) + 1))


def _is_units_row(cells: list[str], policy: Policy) -> bool:
    is_dashes = all(cell.strip() in ("", "-") for cell in cells)
    return is_dashes or (any(squash(cell) in policy.units for cell in cells) and not any(map(looks_numeric, cells)))


def _add_unit(heading: str, unit: str) -> str:
    return heading if squash(heading).endswith(squash(unit)) else f"{heading} ({unit})"


def _drop_damaged_rows(layout: TableLayout) -> TableLayout:
    """Leave out the rows that were cut off, or that ran into the next."""
    if not layout.rows:
        return layout
    width = len(layout.header[1])
    usual_length, count = Counter(len(cells) for _, cells in layout.rows).most_common(1)[0]
    shortest = min(usual_length, width) if count > _REGULAR * len(layout.rows) else 0
    whole = [row for row in layout.rows if len(row[1]) >= shortest and not any(row[1][width:])]
    return replace(layout, rows=whole, damaged=len(layout.rows) - len(whole))


def _drop_footer(layout: TableLayout) -> TableLayout:
    rows, below = split_footer(layout.rows)
    return replace(layout, rows=rows, below=below)


def _check_not_transposed(shape: Shape, path: Path, policy: Policy) -> None:
    """Refuse a table whose headings run down its first column, or that has none and is far wider than it is long."""
    split = shape.split
    rows = [cells for _, cells in split.head if len(cells) > 1]
    width = len(shape.first[1])
    if len(rows) >= width or policy.count_headings(shape.first[1]) > 1:
        return
    is_headed_down_the_side = policy.count_headings([cells[0] for cells in rows if looks_numeric(cells[1])]) > 1
    # A log that has only just begun is wider than it is long, too.
    is_flat = not (shape.headed or policy.is_tolerant) and width > _TRANSPOSED * len(rows)
    if (is_headed_down_the_side or is_flat) and not any(itertools.islice(split.read_rows(), len(split.head), None)):
        text = (
            "{path}: is transposed, with {rows} rows of {cells:,} cells. Give each quantity a column instead of a row."
        )
        raise InputError("table_transposed", text, path=path, rows=len(rows), cells=width)
