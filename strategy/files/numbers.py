"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"})

_SPACING = str.maketrans({"\u2212": "-", " ": None, "\u00a0": None, "\u202f": None, "'": None, "\u2019": None})
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NUMERIC = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?")
_OTHER = {".": ",", ",": "."}


def looks_numeric(cell: str) -> bool:
    """True of dates and times too."""
    return cell.strip().lstrip("+-\u2212.")[:1].isdigit()


def find_decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the first telling cell shows. `1,234` and `1.234` tell nothing."""
    for cell in cells:
        text = cell.translate(_SPACING)
        mark = max(".,", key=text.rfind)
        if mark in text and _NUMERIC.fullmatch(text):
            if not _GROUPED[mark].fullmatch(text):
                return mark
            if text.count(mark) > 1:
                return _OTHER[mark]
    return None


def parse_number(cell: str, decimal: str) -> float:
    """NaN for a cell that says it is missing; `ValueError` for one that is no number."""
    text = unicodedata.normalize("NFKC", cell).translate(_SPACING).strip()
    if text.lower() in MISSING:
        return float("nan")
    whole, mark, rest = text.partition(decimal)
    if _GROUPED[_OTHER[decimal]].fullmatch(whole):
        whole = whole.replace(_OTHER[decimal], "")
    text = f"{whole}.{rest}" if mark else whole
    if not _PLAIN.fullmatch(text):
        raise ValueError(cell)
    return float(text)
