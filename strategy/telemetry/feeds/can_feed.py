"""A feed of CAN frames as they arrive, decoded into ten rows a second."""

import math
import time
from typing import Protocol

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import Unavailable
from strategy.telemetry.can.decoder import Decoder
from strategy.telemetry.can.frames import Frame
from strategy.telemetry.feeds.feed import Batch, Row
from strategy.telemetry.feeds.packets import stamp_arrival

_SURVEY_EVERY_S = 10.0  # Every device has sent something by then.
_PATIENCE_S = 3.0


class FrameSource(Protocol):
    def receive(self) -> list[Frame]:
        """Return the frames of the next `WAIT_S`. Raise `Unavailable` if the source is away: the next call retries."""

    def close(self) -> None: ...


class LiveDecoder:
    """Makes one row of the frames that came in one read. Its time is the laptop's, since frames carry none.

    Every few seconds a row also has the signals that are no channels, so that the user can see what is on the bus.
    """

    def __init__(self, spec: TelemetrySpec) -> None:
        self._spec = spec
        self._decoder = Decoder(spec)
        self._notes = list(self._decoder.database.notes)
        self._said: set[str] = set()
        self._surveyed_at = math.inf  # until the first frame
        self._has_given_rows = False

    def decode(self, frames: list[Frame]) -> Batch:
        decoder = self._decoder
        now = time.monotonic()
        if frames:
            self._surveyed_at = min(self._surveyed_at, now)
        for frame in frames:
            decoder.add(frame)
        row: Row = decoder.take_row()
        self._has_given_rows |= bool(row)
        if frames and not self._has_given_rows and now - self._surveyed_at > _PATIENCE_S:
            raise Unavailable(decoder.explain_no_rows())
        notes = self._notes
        self._notes = []
        if row and now - self._surveyed_at > _SURVEY_EVERY_S:
            self._surveyed_at = now
            row |= decoder.sample_other_signals()
            notes += [note for note in decoder.list_notes() if note not in self._said]
            self._said.update(notes)
        return Batch([stamp_arrival(row, self._spec)] if row else [], warnings=notes)


class CanFeed:
    """Listens to a source of frames. A frame that is sent while we are away is lost, so there is no bookmark."""

    def __init__(self, source: FrameSource, spec: TelemetrySpec) -> None:
        self._source = source
        self._decoder = LiveDecoder(spec)

    def read(self) -> Batch:
        return self._decoder.decode(self._source.receive())

    def close(self) -> None:
        self._source.close()
