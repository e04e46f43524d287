"""A table file as rows of text, before anything is known of its columns."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from strategy.errors import InputError
from strategy.files.archive import damage_error, is_zip, open_zip
from strategy.files.text import decode

MAX_ROWS = 2_000_000
MAX_CELLS = 40_000_000
MAX_COLUMNS = 20_000
_HEAD_ROWS = 1100  # Open-Meteo lists up to 1000 places above its headings.
_HEAD_CHARACTERS = 200_000
_HEAD_LINES = re.compile(r"(?:.{0,2000000}\n?){0,4}")  # However wide a table, its first rows are looked at.
_DELIMITERS = ",;\t| "
# A spreadsheet's errors also begin with #, and a row that holds one must not vanish.
_COMMENT = re.compile(r"```|//|#(?!#{2,}[^#\s]|[A-Z/0]+[!?]|N/A)")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Split:
    """One way to take a file as rows: by one delimiter, or from one sheet."""

    sheet: str | None
    head: list[Row]
    rest: Callable[[], Iterator[Row]]
    delimiter: str = ""

    def rows(self, path: Path) -> list[Row]:
        rows, cells = [], 0
        for row in self.rest():
            rows.append(row)
            refuse_if_too_wide(row, path)
            if len(rows) > MAX_ROWS or (cells := cells + len(row[1])) > MAX_CELLS:
                raise InputError(
                    f"{path}: has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Thin it out."
                )
        return rows


def refuse_if_too_wide(row: Row, path: Path) -> None:
    if len(row[1]) > MAX_COLUMNS:
        raise InputError(
            f"{path}: row {row[0]}: has more than the limit of {MAX_COLUMNS:,} columns. "
            "If it is transposed, give each quantity a column instead of a row."
        )


def is_blank_or_comment(cells: list[str]) -> bool:
    line = "".join(cells).strip()
    return not line or bool(_COMMENT.match(line))


def list_splits(data: bytes, path: Path, notes: list[str], encoding: str | None, sheet: str | None) -> list[Split]:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or locked Excel file. Save it as .xlsx with no password, or as CSV.")
    if is_zip(data):
        return _split_sheets(data, path, sheet)
    text = decode(data, path, notes, encoding)
    return [_delimited(text, delimiter, path) for delimiter in _DELIMITERS]


def _delimited(text: str, delimiter: str, path: Path) -> Split:
    def rows(text: str) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(
                f"{path}: row {reader.line_num}: is not a table ({error}). Look for a stray quote."
            ) from None

    first_lines = _HEAD_LINES.match(text)
    length = max(_HEAD_CHARACTERS, first_lines.end() if first_lines else 0)
    try:
        head = list(itertools.islice(rows(text[:length]), _HEAD_ROWS))
    except InputError:
        head = []  # With another delimiter it may read well.
    return Split(None, head, lambda: rows(text), delimiter)


def _split_sheets(data: bytes, path: Path, wanted: str | None) -> list[Split]:
    import openpyxl

    if "xl/workbook.xml" not in open_zip(data, path).namelist():
        raise InputError(f"{path}: is a zip file, but not an Excel workbook. Unpack it, or save it as .xlsx or CSV.")

    def rows(sheet: Any) -> Iterator[Row]:
        try:
            sheet.reset_dimensions()  # Some writers state them wrongly.
            for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                yield line, [_to_text(cell) for cell in cells]
        except Exception:  # openpyxl lets through whatever its parsers raise.
            raise damage_error(path) from None

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    except Exception:
        raise damage_error(path) from None
    if wanted is not None and wanted not in (titles := [sheet.title for sheet in sheets]):
        raise InputError(f"{path}: has no sheet {wanted!r}. Choose from: {', '.join(titles)}.")
    return [
        Split(sheet.title, list(itertools.islice(rows(sheet), _HEAD_ROWS)), lambda sheet=sheet: rows(sheet))  # type: ignore[misc]
        for sheet in sheets
        if wanted in (None, sheet.title)
    ]


def _to_text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        cell = (datetime.min + cell % timedelta(days=1)).time()
    return cell.isoformat() if isinstance(cell, date | time) else "" if cell is None else str(cell)
