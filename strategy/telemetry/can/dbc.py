"""Loading one DBC file with cantools, even if it has the faults that editing by hand leaves.

Most faults are in comments and attributes, which decoding does not need. So cantools is given only the other lines.
"""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from strategy.errors import InputError
from strategy.files.text import decode, remove_zero_bytes
from strategy.messages import Message
from strategy.telemetry.can.frames import EXTENDED

if TYPE_CHECKING:
    from cantools.database.can import Message as Layout

_MESSAGE = re.compile(r"\s*BO_\s+(\d+)\s+\w+\s*:")
_SIGNAL = re.compile(r"\s*SG_\s+(\w+)[\s\w]*:")
# These say that a signal is a float, or when a multiplexed one is present.
_ABOUT_A_SIGNAL = re.compile(r"\s*(?:SIG_VALTYPE_|SG_MUL_VAL_)\s+(\d+)\s+(\w+)")
_FIRST_NUMBER = re.compile(r"\d+")
_LAST_STANDARD_ID = 0x7FF
_MOST_LINES_NAMED = 8


def parse_dbc(data: bytes, path: Path, notes: list[str]) -> "list[Layout]":
    """Return the layout of each message in a DBC file. If some lines had to be left out, a note says which."""
    # Windows-1252 is this format's usual encoding, so it needs no note.
    text = decode(remove_zero_bytes(data), path, []).replace("\u00a0", " ")
    lines, dangling = _keep_layout_lines(text.split("\n"))
    if not any(lines):
        problem = "{path}: is no DBC file: it has no message, which is a line such as BO_ 1026 BusMeasurement: 8 Motor."
        raise InputError("dbc_without_messages", problem, path=path)
    if dangling:
        note = "{file}: left out what is about a message or signal that the file does not have, at line {lines}."
        notes.append(Message("dbc_dangling_lines", note, file=path.name, lines=dangling[:_MOST_LINES_NAMED]))
    return _load("\n".join(lines), path)


def _load(text: str, path: Path) -> "list[Layout]":
    import cantools

    database = cantools.database.Database(strict=False)
    try:
        database.add_dbc_string(text)
    except Exception as error:  # Its parser raises many kinds.
        problem = "{path}: cannot be read as a DBC file: {reason}. Mend that line."
        reason = " ".join(str(error).split())[:200].rstrip(".")
        raise InputError("dbc_malformed", problem, path=path, reason=reason) from None
    return database.messages


def _keep_layout_lines(lines: list[str]) -> tuple[list[str], list[int]]:
    """Blank all lines but those that say how to decode a frame. Also return the numbers of those that dangle."""
    kept = [""] * len(lines)
    dangling = []
    signals = set()
    frame_id = None
    for index, line in enumerate(lines):
        message = _MESSAGE.match(line)
        signal = _SIGNAL.match(line)
        if message:
            frame_id = int(message[1])
            kept[index] = _mark_extended(line)
        elif signal and frame_id is not None:
            signals.add((frame_id, signal[1]))
            kept[index] = line
        elif signal:
            dangling.append(index + 1)
        elif line.split()[:1] == ["SG_"] and frame_id is not None:
            kept[index] = line  # A signal must not go missing without a word, so cantools will refuse it.
        elif line.strip() and (not line.lstrip().startswith("//") or "BO_" in line):
            frame_id = None
    for index, line in enumerate(lines):
        about = _ABOUT_A_SIGNAL.match(line)
        if about and (int(about[1]), about[2]) in signals:
            kept[index] = _mark_extended(line).partition("//")[0].rstrip().removesuffix(";") + ";"
        elif about:
            dangling.append(index + 1)
    return kept, sorted(dangling)


def _mark_extended(line: str) -> str:
    """Mark the line's id as extended if it is too large to be anything else. Some tools leave the mark out."""

    def mark(number: re.Match[str]) -> str:
        frame_id = int(number[0])
        return str(frame_id | EXTENDED if frame_id > _LAST_STANDARD_ID else frame_id)

    return _FIRST_NUMBER.sub(mark, line, count=1)
