"""Reading JSON objects as rows: the lines of a file, or the packets of a feed."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from strategy.telemetry.records.records import LogColumn, Records

_DEEPEST = 6
# What C and Arduino print for a number that failed. Python's own reader takes only NaN and Infinity.
_BARE_NAN = re.compile(r"(?<=[:,\[])\s*[-+]?(?:nan|NAN|inf|INF|ovf)(?=\s*[,}\]])")
_TRAILING_COMMA = re.compile(r",\s*(?=}?\s*$)")


def parse_objects(text: str) -> Iterator[Any]:
    """Parse one JSON list, or else one value a line. A line that is not JSON gives None."""
    whole = _parse_json(text) if text.lstrip().startswith("[") else None
    if isinstance(whole, list):
        return iter(whole)
    return (_parse_json(_TRAILING_COMMA.sub("", line)) for line in text.split("\n") if line.strip())


def flatten_objects(name: str, objects: Iterable[Any]) -> Records:
    """Make a row of each object. They need not share their keys. Nested keys get headings such as `pack.voltage`."""
    rows = defaultdict[str, list[int]](list)
    cells = defaultdict[str, list[str]](list)
    count = damaged = 0
    for record in objects:
        if not isinstance(record, Mapping):
            damaged += 1
            continue
        for heading, value in _flatten(record.items(), "", _DEEPEST):
            rows[heading].append(count)
            cells[heading].append(str(value))
        count += 1
    columns = {heading: LogColumn(heading, np.array(rows[heading]), cells[heading]) for heading in rows}
    return Records(name, count, columns, damaged)


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        mended = _BARE_NAN.sub("NaN", text)
        return None if mended == text else _parse_json(mended)


def _flatten(pairs: Iterable[tuple[Any, Any]], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, value in pairs:
        if not isinstance(value, dict | list):
            if value is not None:
                yield f"{prefix}{key}", value
        elif depth:
            inner = value.items() if isinstance(value, dict) else enumerate(value, 1)
            yield from _flatten(inner, f"{prefix}{key}.", depth - 1)
