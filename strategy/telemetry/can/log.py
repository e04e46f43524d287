"""Reading a CAN log as `Records`. The file is streamed, and only the readings that may be channels are kept."""

import gzip
import io
import json
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.messages import add_context
from strategy.telemetry.can.database import load_database
from strategy.telemetry.can.decoder import Decoder, Values
from strategy.telemetry.can.formats import BLF_MARK, FrameReader, detect_text_format
from strategy.telemetry.can.frames import Frame
from strategy.telemetry.records.records import LogColumn, NumberCells, Records
from strategy.units import Array

_OPENING_BYTES = 8192
_GZIP_MARK = b"\x1f\x8b"
_READ_ERRORS = (OSError, EOFError, zlib.error)


def is_can_log(path: Path) -> bool:
    """Tell a CAN log by how it begins, whatever its name. This does not need the extra."""
    try:
        opening = _read_opening(path) if path.is_file() else b""
    except (*_READ_ERRORS, ValueError):
        return False  # The reader of tables will say why.
    return opening.startswith(BLF_MARK) or detect_text_format(_decode_opening(opening)) is not None


def read_can_log(path: Path, spec: TelemetrySpec, notes: list[str]) -> Records:
    """Decode a log. Each signal that it has gets a column, which is empty if the signal cannot be a channel."""
    try:
        decoder = Decoder(spec)
    except InputError as error:
        raise InputError(add_context(error, "{log}: is a CAN log. {problem}", log=path)) from None
    reader = FrameReader(str(path))
    times_s, kept = _gather_columns(decoder.list_rows(_read_frames(path, reader)))
    found = [add_context(note, "{log}: {problem}", log=path.name) for note in decoder.list_notes()]
    notes += [*decoder.database.notes, *found]

    heard = [column for frame_id in decoder.latest for column in decoder.database.messages[frame_id].columns]
    # Messages list only the first headings, so those that may be channels come first.
    heard.sort(key=lambda column: (not column.is_kept, not column.unit, column.heading))
    empty = np.zeros(0, dtype=int)
    columns = [kept.get(column.heading) or LogColumn(column.heading, empty, ()) for column in heard]
    by_heading = {column.heading: column for column in (build_time_column(times_s, reader.is_local), *columns)}
    records = Records(str(path), len(times_s), by_heading, reader.damaged + decoder.damaged)
    if not records.count:
        raise InputError(add_context(decoder.explain_no_rows(), "{path}: {problem}", path=path))
    return describe_columns(records, spec)


def describe_columns(records: Records, spec: TelemetrySpec) -> Records:
    """Give each column that is headed as a signal the unit and the meaning that its DBC file tells."""
    known = load_database(spec).columns
    columns = {
        heading: replace(column, unit=known[heading].unit, meaning=known[heading].meaning)
        for heading, column in records.columns.items()
        if heading in known
    }
    return replace(records, columns=records.columns | columns)


def _open(path: Path) -> BinaryIO:
    with path.open("rb") as file:
        is_packed = file.read(len(_GZIP_MARK)) == _GZIP_MARK
    return cast(BinaryIO, gzip.open(path)) if is_packed else path.open("rb")


def _read_opening(path: Path) -> bytes:
    with _open(path) as file:
        return file.read(_OPENING_BYTES)


def _detect_encoding(opening: bytes) -> str:
    if any(opening[:4]) and json.detect_encoding(opening) != "utf-8":
        return json.detect_encoding(opening)
    return "latin-1" if b"M\xe4r" in opening else "utf-8"  # Only a German month can matter.


def _decode_opening(opening: bytes) -> str:
    return opening.decode(_detect_encoding(opening), errors="replace").replace("\r", "\n")


def _read_frames(path: Path, reader: FrameReader) -> Iterator[Frame]:
    opening = _read_opening(path)
    with _open(path) as file:
        if opening.startswith(BLF_MARK):
            frames = reader.read_blf(file)
        else:
            lines = io.TextIOWrapper(file, _detect_encoding(opening), errors="replace")
            frames = reader.read_text(_decode_opening(opening), lines)
        try:
            yield from frames
        except (EOFError, zlib.error, gzip.BadGzipFile):
            reader.damaged += 1  # It was cut short while it was being packed.


def _gather_columns(rows: Iterable[tuple[float, Values]]) -> tuple[Array, dict[str, LogColumn]]:
    """Return the rows' times, and a column for each heading. A reading takes 16 bytes."""
    times_s = array("d")
    numbers: dict[str, array[int]] = defaultdict(lambda: array("q"))
    values: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for time_s, row in rows:
        for heading, value in row.items():
            numbers[heading].append(len(times_s))
            values[heading].append(value)
        times_s.append(time_s)
    columns = {
        heading: LogColumn(heading, np.asarray(numbers[heading]), NumberCells(np.asarray(values[heading])))
        for heading in values
    }
    return np.asarray(times_s), columns


def build_time_column(times_s: Array, is_local: bool) -> LogColumn:
    """Make the column of times. A wall clock's are dates with no zone, so that the zone is chosen as for any log."""
    rows = np.arange(len(times_s))
    if not is_local:
        return LogColumn("time (s)", rows, NumberCells(times_s))
    moments = np.round(times_s * 1000).astype("datetime64[ms]")
    return LogColumn("time", rows, np.datetime_as_string(moments).tolist())
