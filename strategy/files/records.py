"""JSON that is really a table: a list of flat objects, or one such object on each line."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from strategy.errors import InputError

_FIRST_RECORD = re.compile(r'\s*(\[\s*\{\s*"[^{}\[\]]*\}\s*[,\]]|\{\s*"[^{}\[\]]*\}\s*\{)')
_COMMENT_LINE = re.compile(r"^[ \t]*(//|```).*", re.MULTILINE)
_HEAD_CHARACTERS = 20_000
_MOST_HEADINGS = 200
_HEADINGS_ROW = -1  # The headings are on no line of their own. They sort first, and 0 would mean that there are none.


def blank_comments(text: str) -> str:
    """Empty the lines of a JSON text that are comments or Markdown fences. No JSON string can run over a line's end."""
    return _COMMENT_LINE.sub("", text) if "//" in text or "```" in text else text


def holds_records(text: str) -> bool:
    """Tell from its start whether a text is a list of flat objects, or JSON lines."""
    return bool(_FIRST_RECORD.match(blank_comments(text[:_HEAD_CHARACTERS])))


def parse_records(text: str, path: Path) -> list[tuple[int, list[str]]]:
    """Return the rows of a text that `holds_records`, each with its number. The first has the headings."""
    text = blank_comments(text)
    is_list = text.lstrip().startswith("[")
    pieces = [(1, text)] if is_list else [(line, one) for line, one in enumerate(text.split("\n"), 1) if one.strip()]
    records = []
    for line, piece in pieces:
        try:
            records.append((line, json.loads(piece)))
        except (ValueError, RecursionError) as error:
            problem = "{path}: line {line}: is not valid JSON ({reason}). Mend or delete that line."
            line += getattr(error, "lineno", 1) - 1
            reason = getattr(error, "msg", "it is nested too deeply")
            raise InputError("record_malformed", problem, path=path, line=line, reason=reason) from None
    return tabulate_records(list(enumerate(records[0][1], 1)) if is_list else records, path)


def tabulate_records(records: Sequence[tuple[int, Any]], path: Path) -> list[tuple[int, list[str]]]:
    """Turn numbered objects into a row of headings, and then a row of cells for each object."""
    for number, record in records:
        if not isinstance(record, dict):
            text = "{path}: row {row}: is not a JSON object, as the other rows are. Mend or delete it."
            raise InputError("record_not_an_object", text, path=path, row=number)
    headings = list(dict.fromkeys(key for _, record in records for key in record))[:_MOST_HEADINGS]
    rows = [
        (number, ["" if record.get(key) is None else str(record[key]) for key in headings])
        for number, record in records
    ]
    return [(_HEADINGS_ROW, headings), *rows]
