"""Parsing the lines that a radio or a microcontroller prints. We may join at any line, and any may be garbled."""

import re

from strategy.case.telemetry import TelemetrySpec
from strategy.files.numbers import looks_numeric
from strategy.telemetry.can.frames import Frame, mark_id
from strategy.telemetry.feeds.feed import Row
from strategy.telemetry.feeds.packets import parse_packet
from strategy.telemetry.headings import is_telemetry_heading

_NAME = r"[^\W\d][^=:,;|\t]*?"
_PAIR = re.compile(rf"\s*({_NAME})\s*[=:]\s*(\S[^=,;|\t]*?)\s*(?:[,;|\t]|$|\s(?=[^\W\d][\w.()\[\]/-]*\s*[=:]))")
_GARBLED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffd]")
_DELIMITERS = ("\t", ";", "|", ",")
_SLCAN = re.compile(r"(?:t([0-7][\dA-Fa-f]{2})|T([01][\dA-Fa-f]{7}))([0-8])((?:[\dA-Fa-f]{2})*)")
_CANDUMP = re.compile(r"(?:\S+\s+){0,2}(?:([0-7][\dA-Fa-f]{2})|([01][\dA-Fa-f]{7}))#((?:[\dA-Fa-f]{2}){0,8})")
_SLCAN_TIME_DIGITS = 4
_LONGEST_LINE_OF_PAIRS = 2000


def parse_frame_line(line: str) -> Frame | None:
    """Parse a CAN frame that is written as SLCAN, `t4021FF`, or as candump writes it, `402#FF`."""
    slcan = _SLCAN.fullmatch(line)
    found = slcan or _CANDUMP.fullmatch(line)
    if not found:
        return None
    digits = found.groups()[-1]
    if slcan:
        length = 2 * int(slcan[3])
        if len(digits) not in (length, length + _SLCAN_TIME_DIGITS):
            return None
        digits = digits[:length]
    return Frame(0.0, mark_id(int(found[1] or found[2], 16), found[2] is not None), bytes.fromhex(digits))


class LineParser:
    """Parses JSON objects, pairs such as `speed=80 volts=121.5`, and the rows of a table.

    A table's `headings` are those of the last line that had them. With none, its columns are known by number.
    """

    def __init__(self, spec: TelemetrySpec, headings: list[str]) -> None:
        self.headings = headings
        self._named = [heading for channel in spec.columns for heading in spec.named(channel)]
        self._named_width = max((number for number in self._named if isinstance(number, int)), default=0)
        self._last_width = 0
        self._offered: list[str] = []  # a line that looks like headings, which it is if a row fits it

    def parse(self, line: str) -> list[Row] | None:
        """Return a line's rows, or None if it cannot be read. A line of headings has no rows."""
        if _GARBLED.search(line):
            return None
        if line.startswith(("{", "[")) or line.endswith("}"):
            return [value for value in parse_packet(line.encode()) if isinstance(value, dict)] or None
        pairs = _parse_pairs(line)
        return [pairs] if pairs else self._parse_cells(line)

    def _parse_cells(self, line: str) -> list[Row] | None:
        delimiter = next((mark for mark in _DELIMITERS if mark in line), None)
        cells = [cell.strip().strip('"') for cell in line.removesuffix(delimiter or "").split(delimiter)]
        if not any(map(looks_numeric, cells)) and "=" not in line:
            # Without a delimiter it could be a sentence, such as "battery voltage low".
            known = sum(is_telemetry_heading(cell) or cell in self._named for cell in cells)
            is_headings = known >= (2 if delimiter else max(len(cells) - 1, 3))
            self._offered = cells if is_headings else self._offered
            return [] if is_headings else None
        if 2 * sum(looks_numeric(cell) or not cell for cell in cells) <= len(cells) - 1 or len(cells) < 2:
            return None
        # A line that has lost a part would put its readings under the wrong headings.
        is_steady = len(cells) == (self._last_width or len(cells))
        self._last_width = len(cells)
        if len(self._offered) == len(cells):
            self.headings = self._offered
        if (self.headings or self._offered) and not self._named_width:
            return [dict(zip(self.headings, cells, strict=True))] if len(cells) == len(self.headings) else None
        if not is_steady or len(cells) < self._named_width:
            return None
        names = self.headings if len(self.headings) == len(cells) else [f"column {n + 1}" for n in range(len(cells))]
        return [dict(zip(names, cells, strict=True))]


def _parse_pairs(line: str) -> Row:
    """Parse a line that is nothing but pairs of a name and a value, and has a number among them."""
    row: Row = {}
    at = 0
    while at < len(line) <= _LONGEST_LINE_OF_PAIRS:
        pair = _PAIR.match(line, at)
        if not pair or pair[1] in row:
            return {}
        row[pair[1]] = pair[2]
        at = pair.end()
    return row if any(value.lstrip("+-.")[:1].isdigit() for value in row.values()) else {}
