"""A feed that follows a log file while it is being written.

A file is recognised by the bytes before our place in it, not by its name. So a log that was renamed is read to its end,
and one that was cut short or replaced is read from its top. It is not held open, or Windows could not rename it.
"""

import glob
import json
import re
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import BinaryIO

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError, Unavailable
from strategy.files.archive import is_zip
from strategy.files.text import decode, digest, remove_zero_bytes
from strategy.messages import Message
from strategy.telemetry.can.formats import BLF_MARK, detect_text_format
from strategy.telemetry.feeds.feed import WAIT_S, Batch, Row
from strategy.telemetry.feeds.lines import HeadingRows, NewLines, parse_can_lines, parse_new_lines
from strategy.telemetry.records.read import build_policy

_PIECE_BYTES = 1_000_000  # A long log is caught up with piece by piece.
_OPENING_BYTES = 1024
_KNOWN_BY_BYTES = 512
_MOST_UNREAD = 5
_ROTATED = re.compile(r"\.[\d._-]+")  # after the log's own name, as in log.csv.1 and log.csv.2027-08-22


@dataclass(frozen=True)
class _Bookmark:
    """Our place in a log: the `offset`, a digest of the bytes just `behind` it, and the headings that hold there."""

    offset: int = 0
    behind: str = digest(b"")
    headings: HeadingRows = field(default_factory=list)
    held: list[list[str]] = field(default_factory=list)  # see `NewLines`


class GrowingFile:
    """Follows a table, JSON lines or a CAN log in a file. The last line is read only once it has its line end."""

    def __init__(self, path: Path, spec: TelemetrySpec, bookmark: str | None = None) -> None:
        if not path.parent.is_dir() or (path.exists() and not path.is_file()):
            text = "{path}: is no file, nor a place for one. Give the log that the logger writes."
            raise InputError("feed_not_a_file", text, path=path)
        self._path = path
        self._reading = path
        self._spec = spec
        self._policy = build_policy(spec)
        self._bookmark = _Bookmark(**json.loads(bookmark)) if bookmark else _Bookmark()
        self._unread = 0  # lines since the last that gave a row

    def read(self) -> Batch:
        try:
            rows = self._next_rows()
        except FileNotFoundError:
            raise Unavailable("feed_file_missing", "{path} is not there yet.", path=self._path) from None
        except OSError as error:
            text = "{path} cannot be read: {reason}."
            raise Unavailable("feed_file_unreadable", text, path=self._path, reason=error.strerror) from None
        except InputError as error:
            raise Unavailable(error.message) from None
        if not rows:
            time.sleep(WAIT_S)
            return Batch([], warnings=self._warn_of_unread_lines())
        return Batch(rows, json.dumps(asdict(self._bookmark)))

    def _warn_of_unread_lines(self) -> list[str]:
        if self._unread < _MOST_UNREAD:
            return []
        self._unread = 0
        text = (
            "{path}: lines are being added, but they cannot be read. Check that they match its headings, or are JSON."
        )
        return [Message("feed_lines_unreadable", text, path=self._reading)]

    def close(self) -> None:
        pass

    def _next_rows(self) -> list[Row]:
        if not self._has_our_place(self._reading):
            self._find_our_place()
        before = self._bookmark
        rows = self._read_on()
        if self._bookmark == before and self._reading != self._path:
            # A new file may go on under the old one's headings.
            self._reading = self._find_next_file(self._reading)
            self._bookmark = _Bookmark(headings=before.headings)
        return rows

    def _has_our_place(self, path: Path) -> bool:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return digest(_read_before(file, self._bookmark.offset)) == self._bookmark.behind

    def _find_our_place(self) -> None:
        """Find the file that the log was renamed to, or else start again from the top of the log."""
        namesakes = self._path.parent.glob(f"{glob.escape(self._path.stem)}*") if self._bookmark.offset else ()
        renamed = next(filter(self._has_our_place, namesakes), None)
        if renamed:
            self._reading = renamed
        elif self._path.stat().st_size:  # A drive that is unplugged, or a file half saved, may come back as it was.
            self._reading = self._path
            self._bookmark = _Bookmark(headings=self._bookmark.headings)

    def _find_next_file(self, finished: Path) -> Path:
        """Return the file to read after `finished`. The log may have been rotated several times while we were away."""
        later = [
            path
            for path in self._path.parent.glob(f"{glob.escape(self._path.name)}.*")
            if _ROTATED.fullmatch(path.name.removeprefix(self._path.name))
            and _modified_ns(path) > _modified_ns(finished)
        ]
        return min(later, key=_modified_ns, default=self._path)

    def _read_on(self) -> list[Row]:
        """Read the whole lines that follow the bookmark, up to one piece, and move the bookmark past them."""
        place = self._bookmark
        with self._reading.open("rb") as file:
            first = file.read(_OPENING_BYTES)
            behind = _read_before(file, place.offset)
            piece = file.read(_PIECE_BYTES)
        if digest(behind) != place.behind:
            return []  # It was rotated this moment.
        if first.startswith(BLF_MARK):
            text = "{path}: is a BLF log, which can be read only once it is closed. Give --replay, or log as text."
            raise InputError("feed_is_blf", text, path=self._reading)
        if is_zip(first):
            text = "{path}: is a workbook or an archive. Give a table in text, or JSON lines."
            raise InputError("feed_is_a_workbook", text, path=self._reading)
        width = _detect_character_width(first)
        lines = _cut_to_whole_lines(piece, width)
        if not lines and len(piece) < _PIECE_BYTES:
            return []
        rows, headings, held, unread = self._parse(_cut_to_whole_lines(first[: place.offset], width), lines)
        if not rows and not place.offset and len(piece) < _PIECE_BYTES:
            return []  # Every log of a series has the same headings, so they alone cannot mark this one.
        passed = lines or piece  # A line that is as long as a piece is no row, and is skipped.
        behind = (behind + passed)[-_KNOWN_BY_BYTES:]
        self._bookmark = _Bookmark(place.offset + len(passed), digest(behind), headings, held)
        self._unread = 0 if rows else self._unread + unread
        return rows

    def _parse(self, opening: bytes, lines: bytes) -> NewLines:
        def to_text(data: bytes) -> str:
            return decode(remove_zero_bytes(data), self._reading, [], self._spec.encoding)

        # They are decoded together, since only the opening has the mark that names the encoding.
        *top, text = to_text(opening + lines).split("\n", to_text(opening).count("\n"))
        top_text = "".join(f"{line}\n" for line in top)
        if detect_text_format(top_text + text[:_OPENING_BYTES]):
            return NewLines(parse_can_lines(top_text, text, self._reading, self._spec), [], [])
        return parse_new_lines(
            top_text, text, self._bookmark.headings, self._bookmark.held, self._reading, self._policy
        )


def _read_before(file: BinaryIO, offset: int) -> bytes:
    file.seek(max(offset - _KNOWN_BY_BYTES, 0))
    return file.read(min(offset, _KNOWN_BY_BYTES))


def _modified_ns(path: Path) -> int:
    return path.stat().st_mtime_ns


def _detect_character_width(first: bytes) -> int:
    """Return the bytes in a character: usually 1, but PowerShell writes UTF-16."""
    encoding = json.detect_encoding(first) if any(first[:4]) else "utf-8"
    return {"utf-16": 2, "utf-32": 4}.get(encoding[:6], 1)


def _cut_to_whole_lines(data: bytes, width: int) -> bytes:
    whole_letters = data[: len(data) - len(data) % width]
    end = max(whole_letters.rfind(b"\n"), whole_letters.rfind(b"\r")) + 1
    return data[: end + -end % width]
