"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from strategy.files.text import squash
from strategy.units import Array

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"})

_SPACING = str.maketrans({"\u2212": "-", " ": None, "\u00a0": None, "\u202f": None, "'": None, "\u2019": None})
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NUMERIC = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?")
_WITH_UNIT = re.compile(r"(.*\d)\s*((?![eE]\d)[^\W\d][\w/²^]*|°[CF]?)")
_NEGATIVE_IN_ACCOUNTS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_DOTTED_DATE = re.compile(r"\d+\.\d\d?\.\d+")
_OTHER_MARK = {".": ",", ",": "."}


def looks_numeric(cell: str) -> bool:
    """Whether a cell begins as a number does. Dates and times do too."""
    first = cell.strip().lstrip("+-\u2212.")[:1]
    return first.isdigit() or (first == "(" and bool(_NEGATIVE_IN_ACCOUNTS.fullmatch(cell.strip())))


def find_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that shows it. `1,234` and `1.234` do not show it."""
    for cell in cells:
        text = cell.translate(_SPACING)
        mark = max(".,", key=text.rfind)
        if mark in text and _NUMERIC.fullmatch(text):
            if not _GROUPED[mark].fullmatch(text):
                return mark
            if text.count(mark) > 1:
                return _OTHER_MARK[mark]
    return None


def vote_decimal_mark(cells: Iterable[str]) -> str:
    """Return the decimal mark that most cells show. This is for logs, where any one cell may be garbled."""
    numbers = (split_unit(cell)[0] for cell in cells)
    votes = Counter(find_decimal_mark([number]) for number in numbers if not _DOTTED_DATE.fullmatch(number))
    return "," if votes[","] > votes["."] else "."


def parse_plain_numbers(cells: Sequence[str], decimal: str) -> Array | None:
    """Read a whole column quickly. Return None if some cell needs `parse_number`, which reads more forms."""
    if decimal != "." or "_" in "".join(cells):  # Python would read 1_000 as a number.
        return None
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return None


def split_unit(cell: str) -> tuple[str, str]:
    """Split a cell such as `120 V` into its number and its squashed unit. The unit is empty if there is none."""
    match = _WITH_UNIT.fullmatch(cell.strip())
    return (match[1], squash(match[2]) or "deg") if match else (cell, "")


def parse_quantity(cell: str, decimal: str) -> tuple[float, str]:
    """Read a number and any unit after it. The number is NaN if the cell is garbled."""
    number, unit = split_unit(cell)
    try:
        return parse_number(number, decimal), unit
    except ValueError:
        return math.nan, ""


def parse_number(cell: str, decimal: str) -> float:
    """Read a number with this decimal mark. Return NaN for a missing one, and raise `ValueError` for other text."""
    text = unicodedata.normalize("NFKC", cell).translate(_SPACING).strip()
    if text.lower() in MISSING:
        return math.nan
    negative = _NEGATIVE_IN_ACCOUNTS.fullmatch(text)
    if negative:
        text = f"-{negative[1] or negative[2]}"
    whole, mark, rest = text.partition(decimal)
    if _GROUPED[_OTHER_MARK[decimal]].fullmatch(whole):
        whole = whole.replace(_OTHER_MARK[decimal], "")
    text = f"{whole}.{rest}" if mark else whole
    if not _PLAIN.fullmatch(text):
        raise ValueError(cell)
    return float(text)
