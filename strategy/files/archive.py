"""Opening zip files, such as workbooks and KMZ files, within limits on their size."""

import io
import zipfile
import zlib
from pathlib import Path

from strategy.errors import InputError

MAX_UNPACKED_BYTES = 300_000_000
MAX_MEMBERS = 10_000
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError, ValueError)


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def open_zip(data: bytes, path: Path) -> zipfile.ZipFile:
    """Open a zip file that is not too large. Its declared sizes can be trusted: `zipfile` never unpacks more."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except ZIP_ERRORS:
        raise damage_error(path) from None
    members = archive.infolist()
    if len(members) > MAX_MEMBERS or sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        text = "{path}: unpacks to more than the limit of {most_mb:g} MB or {most} files. Save only what is needed."
        raise InputError("zip_too_large", text, path=path, most_mb=MAX_UNPACKED_BYTES / 1e6, most=MAX_MEMBERS)
    return archive


def damage_error(path: Path) -> InputError:
    return InputError(
        "zip_damaged", "{path}: is damaged, cut short or locked with a password. Save it again.", path=path
    )
