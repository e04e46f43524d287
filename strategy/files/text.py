"""Bytes to text, however the file was saved."""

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

_provided: ContextVar[Mapping[str, bytes] | None] = ContextVar("provided", default=None)


@contextmanager
def provide_files(files: Mapping[str, bytes]) -> Iterator[None]:
    """Read these paths from memory, as a worker on another machine must."""
    token = _provided.set({str(Path(name)): data for name, data in files.items()})
    try:
        yield
    finally:
        _provided.reset(token)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    if (files := _provided.get()) and str(path) in files:
        return files[str(path)]
    try:
        with path.open("rb") as file:
            too_big = path.stat().st_size > limit
            # A pipe or a device has no size to check, so the read itself is bounded.
            data = b"" if too_big else file.read(-1 if path.is_file() else limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Give the path of a readable file.") from None
    if too_big or len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB. Cut it down to the race.")
    return data


def decode(data: bytes, path: Path, notes: list[str], encoding: str | None = None) -> str:
    """The text of a file, with Unix line ends. A code page that had to be assumed is added to `notes`."""
    encoding = encoding or _detect_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(f"{path}: is not valid {encoding} text. Save it as UTF-8.") from None
        text = data.decode("utf-8", errors="replace")
        # Far more good accents than bad bytes: UTF-8 with a stray byte, which should not spoil every name.
        if (bad := text.count("\ufffd")) * 3 < len(text) - len(text.encode("ascii", errors="ignore")):
            notes.append(f"{path.name} has {bad} bytes that are not UTF-8, shown as \ufffd. Check its names.")
        else:
            text = data.decode("cp1252", errors="replace")
            notes.append(
                f"{path.name} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8."
            )
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        raise InputError(f"{path}: is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def remove_zero_bytes(data: bytes) -> bytes:
    """Remove the zero bytes that a logger leaves when it loses power. UTF-16 and UTF-32 need theirs, and keep them."""
    return data if _WIDE_TEXT.search(data[:400]) else data.replace(b"\0", b"")


def _detect_encoding(data: bytes) -> str | None:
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
    """Letters and digits alone, in lower case: `Speed (km/h)` and `speed_kmh` are the same heading."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text.replace("º", "")).casefold())


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
