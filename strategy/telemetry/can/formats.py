"""Reading frames from the logs that CAN tools write: candump, Vector's ASC and BLF, and PCAN's TRC.

The libraries parse the frames. This module adds what they lack: going on after a damaged line, and keeping a time that
has no zone apart from the zone of this laptop.
"""

import io
import itertools
import re
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, BinaryIO

from strategy.errors import InputError
from strategy.files.times import SPREADSHEET_DAYS_TO_1970
from strategy.telemetry.can.frames import Frame, convert_message, mark_id
from strategy.units import DAY

BLF_MARK = b"LOGG\x90\0"  # with the size of its header, so that a title such as LOGGER is not taken for it
_SIGNS = {
    "candump": re.compile(
        r"^\s*(\([\d .:-]+\)\s+)?[\w.-]+\s+([\dA-F]{3}|[\dA-F]{8})(#[\dA-FR#]*( [RT])?\s*$|\s+\[\d+\]\s+[\dA-F]{2}\b)",
        re.I | re.M,
    ),
    "asc": re.compile(r"^\s*(base\s+(hex|dec)\b|\d+\.\d+\s+\d+\s+[\dA-F]+x?\s+[RT]x\s+d\s)", re.I | re.M),
    "trc": re.compile(r"^\s*(;\$FILEVERSION=|\d+\)\s+[\d.]+\s+[\dA-F]{4,8}\s+\d\s)", re.M),
}
_CANDUMP_ERROR = re.compile(r"\s[23][\dA-F]{7}(#|\s+\[)", re.I)  # an error frame, which is no damage to the log
_NOT_CONTENT = re.compile(r"\x1b\[[\d;]*m|[\0\x1a\ufeff]")
_ASC_DATE = re.compile(
    r"^\s*(?:date|begin\s+triggerblock)\s+\w+\s+(\w+)\s+(\d+)\s+(\d+):(\d+):([\d.]+)\s*([ap]m)?\s+(\d{4})", re.I | re.M
)
_ASC_EVENT = re.compile(r"\s*(\d+\.\d+)(\s.*)")
_TRC_START = re.compile(r"^\s*;\$STARTTIME=(\d+(?:[.,]\d+)?)", re.M)
_TRC_KEYS = re.compile(r";\$(?:FILEVERSION|COLUMNS)=\S+")
# Vector's tools write English or German.
_MONTHS = ("jan", "feb", "mar mär mrz", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov", "dec dez")


def detect_text_format(opening: str) -> str | None:
    """Return the format of the CAN log that begins with this text, or None if it is no CAN log."""
    return next((name for name, sign in _SIGNS.items() if sign.search(_clean(opening))), None)


class FrameReader:
    """Reads one log, and counts its `damaged` lines. If it `is_local`, its times are a wall clock's, read as UTC.

    In a log that `counts_from_last`, each line has the time since the line before.
    """

    def __init__(self, name: str) -> None:
        self.damaged = 0
        self.is_local = False
        self.counts_from_last = False
        self._name = name

    def read_text(self, opening: str, lines: Iterable[str]) -> Iterator[Frame]:
        """Read any lines of a log. The log's `opening` only tells its format and when it began."""
        readers = {"candump": self._read_candump, "asc": self._read_asc, "trc": self._read_trc}
        cleaned = (_clean(line).strip() for line in lines)
        return readers[detect_text_format(opening) or "candump"](_clean(opening), filter(None, cleaned))

    def read_blf(self, file: BinaryIO) -> Iterator[Frame]:
        import can
        from can.io.blf import BLFParseError

        try:
            reader = can.BLFReader(file)
            self.is_local = reader.start_timestamp > 0
            yield from filter(None, map(convert_message, reader))
        except (BLFParseError, struct.error, zlib.error, ValueError):
            self.damaged += 1  # The logger lost power, so the rest is missing.

    def _read_candump(self, opening: str, lines: Iterator[str]) -> Iterator[Frame]:
        self.counts_from_last = _has_time_steps(opening)
        time_s = 0.0
        for frame in self._parse_candump(lines):
            time_s = time_s + frame.time_s if self.counts_from_last else frame.time_s
            yield frame._replace(time_s=time_s) if self.counts_from_last else frame

    def _parse_candump(self, lines: Iterator[str]) -> Iterator[Frame]:
        from cantools.logreader import Parser

        parser = Parser(tz=UTC)
        for line in lines:
            try:
                found = parser.parse(line.upper())
            except (ValueError, OverflowError, OSError):
                found = None
            if found is None:
                self.damaged += not _CANDUMP_ERROR.search(line)
            elif found.timestamp is None and not line.startswith("("):
                text = "{path}: its frames have no times. Record it again, with candump -l."
                raise InputError("can_log_without_times", text, path=self._name)
            elif found.timestamp is not None and not found.is_remote_frame:
                frame_id = mark_id(found.frame_id, found.is_extended_frame)
                yield Frame(self._to_seconds(found.timestamp), frame_id, found.data)

    def _to_seconds(self, moment: datetime | timedelta) -> float:
        if isinstance(moment, timedelta):
            return moment.total_seconds()
        self.is_local = moment.tzinfo is None
        return moment.replace(tzinfo=UTC).timestamp()

    def _read_asc(self, opening: str, lines: Iterator[str]) -> Iterator[Frame]:
        import can

        base = "dec" if re.search(r"base\s+dec", opening, re.I) else "hex"
        self.counts_from_last = re.search(r"timestamps\s+relative", opening, re.I) is not None
        first_s = _parse_asc_date(opening)
        self.is_local = first_s is not None

        def list_events() -> Iterator[str]:
            """Yield each event's line with its whole time. A log may have several measurements, each from 0."""
            start_s = first_s or 0.0
            time_s = 0.0
            for line in lines:
                event = _ASC_EVENT.match(line)
                if event:
                    time_s = float(event[1]) + (time_s if self.counts_from_last else 0.0)
                    yield f"{start_s + time_s:.3f}{event[2]}"
                elif line.lower().startswith("date") and first_s is not None:
                    start_s = _parse_asc_date(line) or start_s
                    time_s = 0.0

        return self._read_past_damage(can.ASCReader, [f"base {base}", "no internal events logged"], list_events())

    def _read_trc(self, opening: str, lines: Iterator[str]) -> Iterator[Frame]:
        import can

        start = _TRC_START.search(opening)
        start_s = (float(start[1].replace(",", ".")) - SPREADSHEET_DAYS_TO_1970) * DAY if start else 0.0
        self.is_local = start is not None
        header = _TRC_KEYS.findall(opening)
        rows = (line for line in lines if not line.startswith(";"))
        for frame in self._read_past_damage(can.TRCReader, header, rows):
            yield frame._replace(time_s=frame.time_s + start_s)

    def _read_past_damage(
        self, reader: Callable[[Any], Any], header: list[str], lines: Iterator[str]
    ) -> Iterator[Frame]:
        """Read lines with one of python-can's readers. It gives up at a damaged line, so start another there."""
        for first in lines:
            try:
                yield from filter(None, map(convert_message, reader(_Lines(itertools.chain(header, [first], lines)))))
            except (ValueError, LookupError, OverflowError):
                self.damaged += 1


class _Lines(io.TextIOBase):
    """Lines that look like a file to python-can."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines

    def __next__(self) -> str:  # type: ignore[override]
        return next(self._lines)


def _clean(text: str) -> str:
    """Remove a terminal's colours, as `candump -c` writes, and the marks that editors and power cuts leave."""
    return _NOT_CONTENT.sub("", text).replace("\u00a0", " ")


def _has_time_steps(opening: str) -> bool:
    """Whether each time is the step from the frame before, as `candump -t d` writes. Such times often fall."""
    times_s = [float(text) for text in re.findall(r"^\s*\((\d{1,3}\.\d+)\)", opening, re.M)]
    rises = sum(later > earlier for earlier, later in itertools.pairwise(times_s))
    return len(times_s) > 10 and times_s[-1] < 60 and rises < 0.75 * len(times_s) and times_s != sorted(times_s)


def _parse_asc_date(text: str) -> float | None:
    """Return the first date in an ASC log's text, read as UTC, or None if it has none that can be read."""
    found = _ASC_DATE.search(text)
    if not found:
        return None
    name, day, hour, minute, second, half, year = found.groups()
    month = next((number for number, names in enumerate(_MONTHS, 1) if name[:3].lower() in names.split()), 0)
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    try:
        return datetime(int(year), month, int(day), hours, int(minute), tzinfo=UTC).timestamp() + float(second)
    except (ValueError, OverflowError):
        return None
