"""Decoding frames into rows. A row has the mean of each signal over a tenth of a second, however fast the bus is."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from strategy.case.telemetry import DbcFile, TelemetrySpec
from strategy.messages import Message, add_context
from strategy.telemetry.can.database import CanColumn, CanMessage, load_database
from strategy.telemetry.can.frames import Frame, format_id

ROWS_A_SECOND = 10
_LATEST_S = 7e9  # the year 2191
_MOST_IDS = 5000  # A damaged log may hold any number.
_MOST_IDS_NAMED = 8
_MOST_SIGNALS_NAMED = 20

Values = dict[str, float]  # by heading


class Decoder:
    """Decodes the frames of one log or bus. It keeps the `latest` data of each id, and counts `damaged` frames."""

    def __init__(self, spec: TelemetrySpec) -> None:
        self.database = load_database(spec)
        self.latest: dict[int, bytes] = {}
        self.damaged = 0
        self._unknown_ids: set[int] = set()
        self._kept = {
            frame_id: [column for column in message.columns if column.is_kept]
            for frame_id, message in self.database.messages.items()
        }
        self._readings: dict[str, tuple[float, int]] = {}  # the sum and the count

    def add(self, frame: Frame) -> None:
        """Add a frame's readings to the row that is being gathered."""
        columns = self._kept.get(frame.id)
        if columns is None:
            if len(self._unknown_ids) < _MOST_IDS:
                self._unknown_ids.add(frame.id)
            return
        self.latest[frame.id] = frame.data
        if columns:
            for heading, value in self._decode(self.database.messages[frame.id], frame.data, columns).items():
                total, count = self._readings.get(heading, (0.0, 0))
                self._readings[heading] = (total + value, count + 1)

    def take_row(self) -> Values:
        """Return the mean of each signal's readings since the last call."""
        row = {heading: total / count for heading, (total, count) in self._readings.items()}
        self._readings = {}
        return row

    def list_rows(self, frames: Iterable[Frame]) -> Iterator[tuple[float, Values]]:
        """Yield the time and the readings of each row, by the frames' own times."""
        step = None
        for frame in frames:
            if not 0 <= frame.time_s < _LATEST_S:
                self.damaged += 1
                continue
            frame_step = round(frame.time_s * ROWS_A_SECOND)
            # A logger with two buses writes their frames slightly out of order.
            if step is None or not step - 1 <= frame_step <= step:
                if step is not None and self._readings:
                    yield step / ROWS_A_SECOND, self.take_row()
                step = frame_step
            self.add(frame)
        if step is not None and self._readings:
            yield step / ROWS_A_SECOND, self.take_row()

    def sample_other_signals(self) -> Values:
        """Return the latest reading of each signal that is not kept."""
        row: Values = {}
        for frame_id, data in self.latest.items():
            message = self.database.messages[frame_id]
            row |= self._decode(message, data, [column for column in message.columns if not column.is_kept])
        return row

    def list_notes(self) -> list[str]:
        """Say which DBC files have matched no frame, and which ids are in none of them."""
        messages = self.database.messages
        heard = {messages[frame_id].file for frame_id in self.latest}
        files = dict.fromkeys(message.file for message in messages.values())
        notes: list[str] = [self._describe_silent_file(file) for file in files if file not in heard]
        if self._unknown_ids:
            text = "No DBC file has {count} of the ids, such as {ids}. If a device is missing, add its file and offset."
            ids = [format_id(frame_id) for frame_id in sorted(self._unknown_ids)[:_MOST_IDS_NAMED]]
            notes.append(Message("can_ids_unknown", text, count=len(self._unknown_ids), ids=ids))
        return notes

    def explain_no_rows(self) -> Message:
        """Say why the frames so far have given no reading."""
        heard = [column for frame_id in self.latest for column in self.database.messages[frame_id].columns]
        if heard and not any(column.is_kept for column in heard):
            text = (
                "No signal's name says that it is a channel. There are: {headings}. "
                "Set {advised_key} = {advised_value}, and the same for the other channels."
            )
            return Message(
                "can_signals_unknown",
                text,
                headings=[column.heading for column in heard[:_MOST_SIGNALS_NAMED]],
                advised_key="telemetry.columns.battery_v",
                advised_value='"its heading"',
            )
        if self._unknown_ids or heard:
            return Message("can_not_decoded", "No frame gives a reading. {notes:sentences}", notes=self.list_notes())
        return Message("can_without_frames", "It has no frames that can be read as candump, ASC, BLF or TRC.")

    def _describe_silent_file(self, file: DbcFile) -> Message:
        """Say that a file matches no frame, and suggest the offset at which it would match most unknown ids."""
        text = "No frame matches {file} at the offset {offset:#x}."
        note = Message("dbc_matches_nothing", text, file=Path(file.file).name, offset=file.offset)
        own_ids = [frame_id for frame_id, message in self.database.messages.items() if message.file == file]
        shifts = Counter(seen - own for seen in self._unknown_ids for own in own_ids if abs(seen - own) < 2**29)
        most = max(shifts.values(), default=0)
        best = sorted(file.offset + shift for shift, count in shifts.items() if count == most)
        if most < 2 or len(best) > _MOST_IDS_NAMED // 2:
            return note
        return add_context(note, "{problem} It may be at {offsets:#x}.", offsets=best)

    def _decode(self, message: CanMessage, data: bytes, columns: list[CanColumn]) -> Values:
        from cantools.database import DecodeError

        try:
            raw = message.layout.decode_simple(data, decode_choices=False, scaling=False, allow_truncated=True)
        except DecodeError:
            self.damaged += 1
            return {}
        values = {}
        for column in columns:
            value = raw.get(column.signal)
            if isinstance(value, int | float) and value != column.missing and math.isfinite(value):
                values[column.heading] = value * column.scale + column.offset
        return values
