"""Atomic writing: a folder ends with all its old files or all the new ones, and the user's own work is kept."""

import contextlib
import itertools
import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from strategy.errors import InputError
from strategy.files.text import digest
from strategy.messages import Message

RECORD = ".strategy-written.json"  # the digest of each file that we wrote in a folder


def write_files(
    folder: Path, contents: Mapping[str, str], stale: Collection[str] = (), inputs: Iterable[Path] = ()
) -> list[str]:
    """Write `contents` and remove the `stale` files, all or none. Return a note of any files that were kept.

    A file in the way is kept under another name if we did not write it, if it was edited since,
    or if it is one of the `inputs` that the new files were made from.
    """
    new = {name: text.encode("utf-8") for name, text in contents.items()}
    gone = [name for name in stale if name not in new and (folder / name).is_file()]
    if not new and not gone:
        return []
    record = _read_record(folder)
    were_read = {path.resolve() for path in inputs}
    kept = {}
    for name in (*new, *gone):
        old = _digest_file(folder / name)
        if old is None or (name in new and old == digest(new[name])):
            continue
        if old != record.get(name) or (folder / name).resolve() in were_read:
            kept[name] = _find_free_name(folder / name)
    record = {name: old for name, old in record.items() if name not in gone}
    record |= {name: digest(data) for name, data in new.items()}
    _swap(folder, new | dict.fromkeys(gone) | {RECORD: json.dumps(record, indent=1).encode()}, kept)
    renamed = [f"{name} as {path.name}" for name, path in kept.items()]
    text = "In {folder}, what may be your own work was kept: {renamed}."
    return [Message("files_kept", text, folder=folder, renamed=renamed)] if kept else []


def write_file(path: Path, text: str) -> None:
    """Write one file, whole or not at all. It keeps no record, so use it only where no user's file can be."""
    _swap(path.parent, {path.name: text.encode("utf-8")}, {})


def _read_record(folder: Path) -> dict[str, str]:
    """Read the digests of the files that we wrote. With no record, or a damaged one, every file is the user's."""
    try:
        return dict(json.loads((folder / RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _digest_file(path: Path) -> str | None:
    with _report_os_errors(path):
        if path.is_dir():
            raise InputError("folder_in_the_way", "{path}: is a folder. Move it, or write somewhere else.", path=path)
        return digest(path.read_bytes()) if path.is_file() else None


def _find_free_name(path: Path) -> Path:
    marks = itertools.chain(["kept"], (f"kept-{number}" for number in itertools.count(2)))
    names = (path.with_name(f"{path.stem}.{mark}{path.suffix}") for mark in marks)
    return next(name for name in names if not os.path.lexists(name))


def _swap(folder: Path, new: Mapping[str, bytes | None], kept: Mapping[str, Path]) -> None:
    """Replace the files, or remove those whose data is None. If any step fails, put the old ones back.

    Every new file is written to a scratch name, and every old one is copied, before any file is replaced.
    """
    parts = {name: _scratch_path(folder / name) for name in new}
    copies = {name: kept.get(name) or _scratch_path(folder / name) for name in new if os.path.lexists(folder / name)}
    spare = {*parts.values(), *copies.values()}
    changed: list[str] = []
    try:
        for name, data in new.items():
            with _report_os_errors(folder / name):
                folder.mkdir(parents=True, exist_ok=True)
                if name in copies:
                    shutil.copy2(folder / name, copies[name], follow_symlinks=False)
                if data is not None:
                    _write_and_sync(parts[name], data)
        for name, data in new.items():
            with _report_os_errors(folder / name):
                if data is None:
                    (folder / name).unlink(missing_ok=True)
                else:
                    parts[name].replace(folder / name)
            changed.append(name)
        spare -= set(kept.values())
    except BaseException:  # Ctrl-C too.
        for name in changed:
            spare.discard(copies.get(name, folder))  # If it cannot go back, it is the only copy.
            _restore(folder / name, copies.get(name))
        raise
    finally:
        for path in spare:
            with contextlib.suppress(OSError):
                path.unlink()


def _scratch_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")


def _write_and_sync(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _restore(path: Path, copy: Path | None) -> None:
    with contextlib.suppress(OSError):
        if copy:
            copy.replace(path)
        else:
            path.unlink()


@contextlib.contextmanager
def _report_os_errors(path: Path) -> Iterator[None]:
    """Turn an `OSError` into an `InputError` that names the file."""
    try:
        yield
    except OSError as error:
        locked = isinstance(error, PermissionError) and os.path.lexists(path)
        mend = "If it is open in Excel or another program, close it" if locked else "Make room"
        if isinstance(error, NotADirectoryError | FileExistsError):
            mend = "A file has the name of one of its folders. Rename that"
        text = "{path}: cannot write there ({reason}), so the folder is as it was. {mend}, or choose another folder."
        raise InputError("cannot_write", text, path=path, reason=error.strerror or error, mend=mend) from None
