"""Reading a log in any layout, or the rows of a feed, as `Records`."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.files.layout import Policy, TableLayout, find_layouts
from strategy.files.numbers import looks_numeric, vote_decimal_mark
from strategy.files.rows import is_workbook, list_splits, split_text
from strategy.files.text import decode, read_bytes, remove_zero_bytes, squash
from strategy.memory import no_collection
from strategy.telemetry.can.log import describe_columns, is_can_log, read_can_log
from strategy.telemetry.channels import UNITS
from strategy.telemetry.headings import is_telemetry_heading
from strategy.telemetry.records.long import pivot_to_wide
from strategy.telemetry.records.objects import flatten_objects, parse_objects
from strategy.telemetry.records.records import LogColumn, Records

_MOST_CELLS_COUNTED = 500
_LONGEST_UNIT = 20


def read_records(path: Path, spec: TelemetrySpec, notes: list[str]) -> Records:
    if is_can_log(path):
        return read_can_log(path, spec, notes)
    records = parse_records(read_bytes(path), path, spec, notes)
    if not records.count:
        text = "{path}: has no rows of readings. Export it again, as a table or as JSON lines."
        raise InputError("log_without_rows", text, path=path)
    return records


@no_collection()
def parse_records(data: bytes, path: Path, spec: TelemetrySpec, notes: list[str]) -> Records:
    """Parse a table, a workbook or JSON lines. `path` is only the name for messages."""
    if is_workbook(data):
        splits = list_splits(data, path, notes, None, spec.sheet)
    else:
        text = decode(remove_zero_bytes(data), path, notes, spec.encoding)
        if _is_json(text):
            return build_feed_records(str(path), parse_objects(text), spec)
        splits = split_text(text, path, is_tolerant=True)
    return _finish(stack_layouts(str(path), find_layouts(splits, path, build_policy(spec))), spec)


def build_feed_records(name: str, objects: Iterable[Any], spec: TelemetrySpec) -> Records:
    """Build records from mappings of heading to value, such as JSON packets or a frame's rows."""
    return _finish(flatten_objects(name, objects), spec)


def build_policy(spec: TelemetrySpec) -> Policy:
    """Tell the table reader how to read a log: tolerantly, and by the channels' headings or those the user gave."""
    named = {squash(str(heading)) for channel in spec.columns for heading in spec.named(channel)}

    def count_headings(cells: list[str]) -> int:
        filled = [cell for cell in cells[:_MOST_CELLS_COUNTED] if cell]
        if 2 * sum(looks_numeric(cell) or squash(cell[:_LONGEST_UNIT]) in UNITS for cell in filled) >= len(filled):
            return 0
        count = sum(squash(cell) in named or is_telemetry_heading(cell) for cell in filled)
        return count if count > 1 else 0  # A title may well hold one such word.

    return Policy(count_headings, UNITS, "telemetry", is_tolerant=True)


def stack_layouts(name: str, layouts: list[TableLayout]) -> Records:
    """Put a log's tables one under another. Columns with the same heading become one."""
    spans = defaultdict[str, list[range]](list)
    texts = defaultdict[str, list[str]](list)
    count = 0
    for layout in layouts:
        width = max((len(cells) for _, cells in layout.rows), default=0)
        for place, heading in zip(range(width), _name_columns(layout), strict=False):
            spans[heading].append(range(count, count + len(layout.rows)))
            texts[heading] += layout.column(place)
        count += len(layout.rows)
    every_row = np.arange(count)
    found = {
        heading: LogColumn(heading, every_row if len(cells) == count else np.concatenate(spans[heading]), cells)
        for heading, cells in texts.items()
    }
    return Records(name, count, found, damaged=sum(layout.damaged for layout in layouts))


def _name_columns(layout: TableLayout) -> Iterator[str]:
    """Yield a distinct name for each column. A missing or repeated heading gets the column's number."""
    seen = {""}
    for number, written in enumerate(layout.header[1], 1):
        heading = "" if layout.headless else written.strip()
        yield f"{heading} column {number}".strip() if heading in seen else heading
        seen.add(heading)


def _is_json(text: str) -> bool:
    """Whether the text is JSON objects. Several lines are tried, since the first may be half of one."""
    lines = [line.lstrip("[ \t") for line in text[:100_000].split("\n") if line.strip("[ \t")]
    return any(line.startswith("{") for line in lines[:3])


def _finish(records: Records, spec: TelemetrySpec) -> Records:
    """Give each series a column, and each column the log's decimal mark."""
    records = pivot_to_wide(records)
    if spec.can:
        with contextlib.suppress(InputError):  # Only frames need the DBC file, and they were decoded before this.
            records = describe_columns(records, spec)
    columns = records.columns.values()
    mark = spec.decimal or vote_decimal_mark(cell for column in columns for cell in column.sample())
    return replace(records, columns={column.heading: replace(column, decimal=mark) for column in columns})
