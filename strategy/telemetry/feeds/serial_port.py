"""A feed of the lines that a serial radio prints. Nothing is ever written to the port."""

import contextlib
import json
import math
import os
import re
import time

import serial

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError, Unavailable
from strategy.messages import Message
from strategy.telemetry.can.frames import Frame
from strategy.telemetry.feeds.address import Device
from strategy.telemetry.feeds.can_feed import LiveDecoder
from strategy.telemetry.feeds.feed import WAIT_S, Batch, Row
from strategy.telemetry.feeds.packets import stamp_time
from strategy.telemetry.feeds.radio_lines import LineParser, parse_frame_line

_USUAL_BAUD = 115_200
_LONGEST_LINE = 16_384  # bytes
_MOST_BYTES = 1_000_000
_LINE_END = re.compile(rb"[\r\n]")
_PATIENCE_S = 5.0  # Garbled lines for less than this are only noise.
_SLOWEST_S = 15.0  # Loggers write more often than this.


class SerialPort:
    """Reads a source such as `serial://COM3?baud=9600`, and opens it again when it is plugged back in.

    What is sent while we are away is lost. The bookmark holds a table's headings, which a car prints only as it starts.
    """

    def __init__(self, device: Device, spec: TelemetrySpec, bookmark: str | None = None) -> None:
        if not device.path:
            raise InputError("serial_port_missing", "Name the port: serial:///dev/ttyUSB0, or serial://COM3.")
        self._name = device.path
        self._baud = device.rate or _USUAL_BAUD
        self._spec = spec
        self._parser = LineParser(spec, json.loads(bookmark) if bookmark else [])
        self._decoder = LiveDecoder(spec) if spec.can else None
        self._port: serial.Serial | None = None
        self._unfinished = b""
        self._is_mid_line = False
        # When the first and the latest bytes came, of those since the last line that could be read.
        self._lost_since = math.inf
        self._lost_until = 0.0

    def read(self) -> Batch:
        headings = self._parser.headings
        rows: list[Row] = []
        frames: list[Frame] = []
        for line in self._receive_lines():
            frame = parse_frame_line(line)
            found = [] if frame else self._parser.parse(line)
            frames += [frame] if frame else []
            rows += found or []
            if found is not None:
                self._lost_since = math.inf
        if self._lost_until - self._lost_since > _PATIENCE_S and time.monotonic() - self._lost_until < _SLOWEST_S:
            text = "What comes from {name} is not lines of readings. Check the speed, which is ?baud={baud}."
            raise Unavailable("serial_unreadable", text, name=self._name, baud=self._baud)
        decoded = self._decode(frames)
        bookmark = json.dumps(self._parser.headings) if self._parser.headings != headings else None
        rows = [stamp_time(row, self._spec) for row in rows]
        return Batch(rows + decoded.rows, bookmark, warnings=decoded.warnings)

    def close(self) -> None:
        if self._port:
            with contextlib.suppress(OSError):
                self._port.close()
        self._port = None
        self._unfinished = b""

    def _decode(self, frames: list[Frame]) -> Batch:
        if self._decoder:
            return self._decoder.decode(frames)
        text = "CAN frames are coming, which mean nothing without the car's DBC file. Set telemetry.can.dbc."
        return Batch([], warnings=[Message("serial_frames_without_dbc", text)] if frames else [])

    def _receive_lines(self) -> list[str]:
        """Return the lines that end within the next `WAIT_S`."""
        is_new = self._port is None
        try:
            self._port = self._port or serial.Serial(self._name, self._baud, timeout=WAIT_S, exclusive=True)
            data = self._port.read(_MOST_BYTES)
        except Exception as error:  # An unplugged port fails as OSError, termios.error or TypeError.
            self.close()
            number = getattr(error, "errno", None)
            text = "Cannot read the serial port {name}: {reason}. Is it plugged in, and free of other programs?"
            reason = os.strerror(number) if number else str(error)[:200]
            raise Unavailable("serial_away", text, name=self._name, reason=reason) from None
        if is_new:
            self._is_mid_line = bool(data)  # What comes at once may be the end of a line.
        if data:
            self._lost_until = time.monotonic()
            self._lost_since = min(self._lost_since, self._lost_until)
        *lines, self._unfinished = _LINE_END.split(self._unfinished + data)
        if lines and self._is_mid_line:
            self._is_mid_line = False
            lines = lines if lines[0].startswith(b"{") else lines[1:]
        if len(self._unfinished) > _LONGEST_LINE:
            self._unfinished = b""
            self._is_mid_line = True
        texts = (line.decode(self._spec.encoding or "utf-8", errors="replace").strip("\0\ufeff \t") for line in lines)
        return [text for text in texts if text]
