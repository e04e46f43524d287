"""A log file in any layout, as `Records`."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.files.archive import is_zip
from strategy.files.rows import list_splits
from strategy.files.text import decode, read_bytes, squash
from strategy.memory import no_collection
from strategy.telemetry.headings import is_telemetry_heading
from strategy.telemetry.records.delimited import heading_row, split_rows, table_records
from strategy.telemetry.records.long import pivot_to_wide
from strategy.telemetry.records.objects import flatten_objects, parse_objects
from strategy.telemetry.records.records import Records, with_decimal

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_HEAD_BYTES = 400
_TWO_BYTE_TEXT = re.compile(rb"^\xff\xfe|\xfe\xff|(\0[^\0]){8}")  # UTF-16 or UTF-32


def read_records(path: Path, spec: TelemetrySpec, notes: list[str]) -> Records:
    records = parse_records(read_bytes(path), path, spec, notes)
    if not records.count:
        raise InputError(f"{path}: has no rows of readings. Export it again, as a table or as JSON lines.")
    if records.count < len(records.columns):
        labels = next(iter(records.columns.values())).cells
        if len(set(filter(is_telemetry_heading, labels))) > 2:
            raise InputError(f"{path}: is transposed, with a row for each channel. Give each a column instead.")
    return records


@no_collection()
def parse_records(data: bytes, path: Path, spec: TelemetrySpec, notes: list[str]) -> Records:
    """A table with its headings, a workbook, or JSON lines. `path` only names it."""
    named = {squash(str(heading)) for channel in spec.columns for heading in spec.named(channel)}
    if is_zip(data) or data.startswith(_OLD_EXCEL):
        sheets = list_splits(data, path, notes, None, spec.sheet)
        scores = [heading_row((cells for _, cells in sheet.head), named)[0] for sheet in sheets]
        if scores.count(max(scores)) > 1:
            raise InputError(f'{path}: several sheets look like logs. Set telemetry.sheet = "its name".')
        rows = (cells for _, cells in sheets[scores.index(max(scores))].rows(path))
        return _finish(table_records(str(path), rows, named), spec)
    if not _TWO_BYTE_TEXT.search(data[:_HEAD_BYTES]):
        data = data.replace(b"\0", b"")  # A logger that loses power leaves these.
    text = decode(data, path, notes, spec.encoding)
    if _is_json(text):
        return build_feed_records(str(path), parse_objects(text), spec)
    return _finish(table_records(str(path), split_rows(text, named), named), spec)


def build_feed_records(name: str, objects: Iterable[Any], spec: TelemetrySpec) -> Records:
    """From mappings of heading to value, such as JSON packets or a frame's rows."""
    return _finish(flatten_objects(name, objects), spec)


def _is_json(text: str) -> bool:
    """The first line may be half of one."""
    lines = [line.lstrip("[ \t") for line in text[:100_000].split("\n") if line.strip("[ \t")]
    return any(line.startswith("{") for line in lines[:3])


def _finish(records: Records, spec: TelemetrySpec) -> Records:
    records = pivot_to_wide(records)
    return replace(records, columns=with_decimal(records.columns.values(), spec.decimal))
