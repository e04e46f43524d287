"""The lock that lets only one process at a time write to a live folder.

It is an exclusive SQLite transaction on an empty file. That is the operating system's own lock on every platform, so it
ends with the process, even after `kill -9`. The file that stays behind means nothing.
"""

import os
import sqlite3
import threading
from pathlib import Path
from weakref import WeakValueDictionary, finalize

from strategy.errors import InputError

FILE_NAME = "journal.lock"


class FolderLock:
    """A lock that lasts while anything refers to it. `changes` counts the changes to the race made under it."""

    def __init__(self, path: Path) -> None:
        self.changes = 0
        holder = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        finalize(self, holder.close)
        try:
            holder.execute("PRAGMA journal_mode = MEMORY")
            holder.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            text = (
                "{folder}: is in use by another live loop. Stop that one first, or give another folder. "
                "To plan from this race while it runs, use strategy replan --from."
            )
            raise InputError("live_folder_in_use", text, folder=path.parent) from None


_held = WeakValueDictionary[tuple[int, Path, int], FolderLock]()
_one_thread = threading.Lock()


def lock_folder(folder: Path) -> FolderLock:
    """Lock a folder, or share the lock that this process has on it. Raise `InputError` if another process has it."""
    path = folder / FILE_NAME
    with _one_thread:
        if not path.exists():
            path.touch()
        # A forked child is another process, and a folder that was deleted and made again is another folder.
        key = (os.getpid(), path.resolve(), path.stat().st_ino)
        lock = _held.get(key) or FolderLock(path)
        _held[key] = lock
    return lock
