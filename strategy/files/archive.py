"""Zip files, which is what workbooks and KMZ files are, opened within bounds."""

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
    """The declared sizes can be relied on, since `zipfile` never unpacks more than they say."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except ZIP_ERRORS:
        raise damage_error(path) from None
    members = archive.infolist()
    if len(members) > MAX_MEMBERS or sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB or {MAX_MEMBERS} "
            "files. Save only what is needed."
        )
    return archive


def damage_error(path: Path) -> InputError:
    return InputError(f"{path}: is damaged, cut short or locked with a password. Save it again.")
