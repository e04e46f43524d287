"""Long tables, with a name and a value in each row, as InfluxDB and Grafana export them."""

import itertools
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from strategy.files.text import squash
from strategy.telemetry.headings import LONG_NAMES, LONG_VALUES, rank_time_heading
from strategy.telemetry.records.records import LogColumn, Records

_NO_TAGS = ("result", "table", "start", "stop", "unit", "units")
_MOST_TAG_VALUES = 200
# A series of so few rows is only a garbled tag, if its name has enough rows for so many such series.
_GARBLED_ROWS = 3
_MOST_SERIES = 20


def pivot_to_wide(records: Records) -> Records:
    """Give each series of a long table a column, headed like `measurement.tag.field`. Return any other as it is."""
    by_word = {squash(heading): column for heading, column in records.columns.items()}
    name = next((by_word[word] for word in LONG_NAMES if word in by_word), None)
    value = next((by_word[word] for word in LONG_VALUES if word in by_word), None)
    clocks = [column for column in records.columns.values() if rank_time_heading(column.heading) is not None]
    if name is None or value is None or not clocks:
        return records

    def in_every_row(column: LogColumn | None) -> list[str]:
        cells = np.full(records.count, "", dtype=object)
        if column:
            cells[column.rows] = column.cells
        return list(cells)

    names = in_every_row(name)
    values = in_every_row(value)
    times = in_every_row(clocks[0])
    units = in_every_row(by_word.get("unit") or by_word.get("units"))
    others = {
        word: in_every_row(column)
        for word, column in by_word.items()
        if column not in (name, value, *clocks) and word not in _NO_TAGS and not word.startswith("column")
    }
    tags = [cells for word, cells in others.items() if word == "measurement" or _separates_series(cells, names, times)]

    series = defaultdict[tuple[str, ...], list[int]](list)
    for row, key in enumerate(zip(*tags, names, units, strict=True)):
        series[key].append(row)
    columns = {column.heading: column for column in clocks}
    rows_of_name = Counter(names)
    strays = 0
    for (*parts, unit), rows in series.items():
        heading = ".".join(part.strip() for part in parts if part) + (f" ({unit})" if unit else "")
        if len(rows) <= _GARBLED_ROWS < rows_of_name[parts[-1]] / _MOST_SERIES:
            strays += len(rows)  # A garbled tag would pass for one more tracker.
        else:
            columns[heading] = LogColumn(heading, np.array(rows), [values[row] for row in rows])
    return replace(records, columns=columns, in_order=False, damaged=records.damaged + strays)


def _separates_series(tag: list[str], names: list[str], times: list[str]) -> bool:
    """Whether a tag tells apart series that overlap in time. A tracker's number does, and a driver's name does not."""
    if len(set(tag)) > _MOST_TAG_VALUES:
        return False
    seen = defaultdict[tuple[str, str], list[tuple[int, str]]](list)
    for name, label, time in zip(names, tag, times, strict=True):
        seen[name, label].append((len(time), time))  # ISO times and counts both sort by length and text.
    spans = sorted((name, min(moments), max(moments)) for (name, _), moments in seen.items())
    return any(one[0] == other[0] and other[1] <= one[2] for one, other in itertools.pairwise(spans))
