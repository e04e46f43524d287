"""Reading a file's bytes, and decoding them however the file was saved."""

import codecs
import hashlib
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path

from strategy.errors import InputError
from strategy.messages import Message

MAX_FILE_BYTES = 200_000_000

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WIDE_TEXT = re.compile(rb"^\xff\xfe|\xfe\xff|(\0[^\0]){8}")
_PADDING = re.compile(r'(?<=[^\x00-\x1f])\x00{1,64}(?=[,;|"\t\r\n])')  # after a text, in an export with fixed widths
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\x9f]")  # colour codes and control characters
_PLAIN_PUNCTUATION = str.maketrans("\u2018\u2019\u201c\u201d\u2013", "''\"\"-")

_provided: ContextVar[Mapping[str, bytes] | None] = ContextVar("provided", default=None)


@contextmanager
def provide_files(files: Mapping[str, bytes]) -> Iterator[None]:
    """Make `read_bytes` take these paths from memory, as a worker on another machine must."""
    token = _provided.set({str(Path(name)): data for name, data in files.items()})
    try:
        yield
    finally:
        _provided.reset(token)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    files = _provided.get()
    if files and str(path) in files:
        return files[str(path)]
    try:
        with path.open("rb") as file:
            too_big = path.stat().st_size > limit
            # A pipe or a device has no size to check, so the read itself is bounded.
            data = b"" if too_big else file.read(-1 if path.is_file() else limit + 1)
    except FileNotFoundError:
        raise InputError("no_such_file", "{path}: no such file. Check the path.", path=path) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        text = "{path}: cannot be read ({reason}). Give the path of a readable file."
        raise InputError("file_unreadable", text, path=path, reason=reason) from None
    if too_big or len(data) > limit:
        text = "{path}: larger than the limit of {most_mb:g} MB. Cut it down to the race."
        raise InputError("file_too_large", text, path=path, most_mb=limit / 1e6)
    return data


def decode(data: bytes, path: Path, notes: list[str], encoding: str | None = None) -> str:
    """Return the text of a file, with Unix line ends. If the encoding had to be assumed, a note says so."""
    encoding = encoding or _detect_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            problem = "{path}: is not valid {encoding} text. Save it as UTF-8."
            raise InputError("wrong_encoding", problem, path=path, encoding=encoding) from None
        text = _decode_unknown(data, path, notes)
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        text = _PADDING.sub("", text)
    if "\x00" in text:
        raise InputError("file_not_text", "{path}: is not a text file. Save it as UTF-8 text.", path=path)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode_unknown(data: bytes, path: Path, notes: list[str]) -> str:
    """Decode bytes that are not valid UTF-8: as UTF-8 all the same if only a few are bad, or else as Windows-1252."""
    text = data.decode("utf-8", errors="replace")
    bad = text.count("\ufffd")
    not_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    if 3 * bad < not_ascii:
        note = "{file} has {count} bytes that are not UTF-8, and were read as Windows-1252. Check its names."
        notes.append(Message("stray_bytes", note, file=path.name, count=bad))
        return _ESCAPED_BYTE.sub(_decode_escaped_byte, data.decode("utf-8", errors="surrogateescape"))
    note = "{file} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8."
    notes.append(Message("encoding_assumed", note, file=path.name))
    return data.decode("cp1252", errors="replace")


def _decode_escaped_byte(match: re.Match[str]) -> str:
    return match[0].encode("utf-8", errors="surrogateescape").decode("cp1252", errors="replace")


def remove_zero_bytes(data: bytes) -> bytes:
    """Remove the zero bytes that a logger leaves when it loses power. UTF-16 and UTF-32 need theirs, and keep them."""
    return data if _WIDE_TEXT.search(data[:400]) else data.replace(b"\0", b"")


def _detect_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or a pattern of zero bytes, shows."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: in mostly Latin text every other byte is zero.
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return None


@lru_cache(maxsize=32_768)
def squash(text: str) -> str:
    """Keep only the letters and digits, in lower case, so that `Speed (km/h)` and `speed_kmh` are the same."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text.replace("º", "")).casefold())


def tidy_name(name: str) -> str:
    """Write a name as it would be typed: on one line, with plain quotes and spaces, and no terminal codes."""
    plain = _UNPRINTABLE.sub(" ", unicodedata.normalize("NFC", name)).translate(_PLAIN_PUNCTUATION)
    return " ".join(plain.split())


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
