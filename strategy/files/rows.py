"""The one tokenizer: it splits a table file into rows of cells, before anything is known of its columns."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from strategy.errors import InputError
from strategy.files.archive import damage_error, is_zip, open_zip
from strategy.files.records import holds_records, parse_records
from strategy.files.text import decode

MAX_ROWS = 2_000_000
MAX_CELLS = 40_000_000
MAX_COLUMNS = 20_000
_HEAD_ROWS = 1100  # Open-Meteo lists up to 1000 places above its headings.
_HEAD_CHARACTERS = 200_000
_HEAD_LINES = re.compile(r"(?:.{0,2000000}\n?){0,4}")  # However wide a table, its first rows are looked at.
_DELIMITERS = ",;\t| "
_LINES_IN_A_CELL = 4
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# A spreadsheet's errors also begin with #, and a row that holds one must not vanish.
_COMMENT = re.compile(r"```|//|#(?!#{2,}[^#\s]|[A-Z/0]+[!?]|N/A)")

Row = tuple[int, list[str]]  # the line's number, from 1, and its cells


@dataclass(frozen=True)
class Split:
    """One way to split a file into rows: by one delimiter, or from one sheet.

    `head` has the first rows, which are enough to choose between splits. Only the chosen one reads all of its rows.
    """

    head: list[Row]
    read_rows: Callable[[], Iterable[Row]]
    delimiter: str = ""
    sheet: str | None = None


def is_workbook(data: bytes) -> bool:
    return is_zip(data) or data.startswith(_OLD_EXCEL)


def is_blank_or_comment(cells: list[str]) -> bool:
    line = "".join(cells).strip()
    return not line or bool(_COMMENT.match(line))


def list_splits(data: bytes, path: Path, notes: list[str], encoding: str | None, sheet: str | None) -> list[Split]:
    """List the ways to split a workbook, a text file or JSON records into rows."""
    if is_workbook(data):
        return _split_workbook(data, path, sheet)
    text = decode(data, path, notes, encoding)
    if holds_records(text):
        rows = parse_records(text, path)
        return [Split(rows[:_HEAD_ROWS], lambda: _check_limits(rows, path))]
    return split_text(text, path)


def split_text(text: str, path: Path, is_tolerant: bool = False) -> list[Split]:
    """Split text by each delimiter that it holds. If `is_tolerant`, no row is refused, however damaged."""
    first_lines = _HEAD_LINES.match(text)
    top = text[: max(_HEAD_CHARACTERS, first_lines.end() if first_lines else 0)]

    def read_rows(delimiter: str) -> Iterator[Row]:
        rows = _tokenize(text, delimiter, path, is_tolerant)
        return rows if is_tolerant else _check_limits(rows, path)

    splits = []
    for delimiter in [mark for mark in _DELIMITERS if mark in top] or [","]:
        try:
            head = list(itertools.islice(_tokenize(top, delimiter, path, is_tolerant), _HEAD_ROWS))
        except InputError:
            head = []  # With another delimiter it may read well.
        splits.append(Split(head, partial(read_rows, delimiter), delimiter))
    return splits


def check_width(row: Row, path: Path) -> None:
    line, cells = row
    if len(cells) > MAX_COLUMNS:
        text = (
            "{path}: row {row}: has more than the limit of {most:,} columns. "
            "If it is transposed, give each quantity a column instead of a row."
        )
        raise InputError("table_too_wide", text, path=path, row=line, most=MAX_COLUMNS)


def _check_limits(rows: Iterable[Row], path: Path) -> Iterator[Row]:
    cell_count = 0
    for row_count, row in enumerate(rows, 1):
        check_width(row, path)
        cell_count += len(row[1])
        if row_count > MAX_ROWS or cell_count > MAX_CELLS:
            text = "{path}: has more than the limit of {most_rows:,} rows or {most_cells:,} cells. Thin it out."
            raise InputError("table_too_long", text, path=path, most_rows=MAX_ROWS, most_cells=MAX_CELLS)
        yield row


def _tokenize(text: str, delimiter: str, path: Path, is_tolerant: bool) -> Iterator[Row]:
    # A quote cannot reach past the end of its piece. So in a tolerant reading, each row is a piece of its own.
    pieces = _separate_rows(text) if is_tolerant and '"' in text else [(0, _iter_lines(text))]
    for lines_before, lines in pieces:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        while True:
            try:
                cells = next(reader)
            except StopIteration:
                break
            except csv.Error as error:
                if is_tolerant:
                    continue
                problem = "{path}: row {row}: is not a table ({reason}). Look for a stray quote."
                raise InputError("csv_malformed", problem, path=path, row=reader.line_num, reason=error) from None
            yield lines_before + reader.line_num, cells


def _iter_lines(text: str) -> Iterator[str]:
    """Yield the lines one by one, so that a long file is not held twice."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _separate_rows(text: str) -> Iterator[tuple[int, Iterable[str]]]:
    """Yield each row as one line, with the count of the lines before its last.

    A quoted cell may run over a few lines. A quote that is not closed by then is a stray one, and is dropped.
    """
    lines = text.split("\n")
    index = 0
    while index < len(lines):
        row = lines[index]
        if row.count('"') % 2:
            ahead = lines[index + 1 : index + _LINES_IN_A_CELL]
            more = next((count for count, line in enumerate(ahead, 1) if line.count('"') % 2), 0)
            row = " ".join([row, *ahead[:more]]) if more else row.replace('"', "")
            index += more
        yield index, [row]
        index += 1


def _split_workbook(data: bytes, path: Path, wanted: str | None) -> list[Split]:
    import openpyxl

    if data.startswith(_OLD_EXCEL):
        text = "{path}: is an old or locked Excel file. Save it as .xlsx with no password, or as CSV."
        raise InputError("old_excel_file", text, path=path)
    if "xl/workbook.xml" not in open_zip(data, path).namelist():
        text = "{path}: is a zip file, but not an Excel workbook. Unpack it, or save it as .xlsx or CSV."
        raise InputError("zip_not_a_workbook", text, path=path)

    def iter_rows(sheet: Any) -> Iterator[Row]:
        try:
            sheet.reset_dimensions()  # Some writers state them wrongly.
            for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                yield line, [_to_text(cell) for cell in cells]
        except Exception:  # openpyxl lets through whatever its parsers raise.
            raise damage_error(path) from None

    def split_sheet(sheet: Any) -> Split:
        head = list(itertools.islice(iter_rows(sheet), _HEAD_ROWS))
        return Split(head, lambda: _check_limits(iter_rows(sheet), path), sheet=sheet.title)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    except Exception:
        raise damage_error(path) from None
    titles = [sheet.title for sheet in sheets]
    if wanted is not None and wanted not in titles:
        text = "{path}: has no sheet {sheet!r}. Choose from: {sheets}."
        raise InputError("no_such_sheet", text, path=path, sheet=wanted, sheets=titles)
    return [split_sheet(sheet) for sheet in sheets if wanted in (None, sheet.title)]


def _to_text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        cell = (datetime.min + cell % timedelta(days=1)).time()
    if isinstance(cell, date | time):
        return cell.isoformat()
    return "" if cell is None else str(cell)
