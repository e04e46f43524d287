"""Writing that leaves either the old files or the new ones, never half of one."""

import contextlib
import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from strategy.errors import InputError


def write_files(folder: Path, contents: Mapping[str, str]) -> None:
    """Write every file aside first and only then move them into place, so a full disk spoils nothing."""
    staged = {folder / f".{name}.{uuid.uuid4().hex}.part": folder / name for name in contents}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for part, final in staged.items():
            if final.is_dir():
                raise InputError(f"{final}: is a folder. Move it, or write somewhere else.")
            with part.open("w", encoding="utf-8", newline="") as file:
                file.write(contents[final.name])
                file.flush()
                os.fsync(file.fileno())
        for part, final in staged.items():
            part.replace(final)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Make room, or choose another folder."
        ) from None
    finally:
        for part in staged:
            with contextlib.suppress(OSError):
                part.unlink()
