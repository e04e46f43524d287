"""The journal's SQLite connection: opening it, its lock, its transactions, and the causes of its failures."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from strategy.errors import InputError, Unavailable
from strategy.live.storage.folder_lock import FolderLock, lock_folder
from strategy.messages import Message

_IN_USE = "Another program is writing to it, such as a database viewer or a backup. Close that program."
_NO_RIGHT = "The folder or its drive is read-only, or belongs to another user. Check its permissions."
_DRIVE = "Check that the drive is plugged in, works, and has space."
_DAMAGED = "The file is damaged, or is no journal. Keep it, and give another folder."
_REMEDIES = {
    sqlite3.SQLITE_FULL: "Free some disk space.",
    sqlite3.SQLITE_BUSY: _IN_USE,
    sqlite3.SQLITE_LOCKED: _IN_USE,
    sqlite3.SQLITE_READONLY: _NO_RIGHT,
    sqlite3.SQLITE_PERM: _NO_RIGHT,
    sqlite3.SQLITE_CANTOPEN: _NO_RIGHT,
    sqlite3.SQLITE_IOERR: _DRIVE,
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
}


class Database:
    """An SQLite file in a live folder. `failure` is why the last write failed, if it did.

    Only one process may write to it. Within that process, it may be opened again while it is still open. Once one of
    them changes the race, the others are out of date, and raise `InputError` whenever they are used.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.failure: str | None = None
        self._connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        self._lock: FolderLock | None = None
        self._changes_seen = 0
        self._is_race_changed = False  # by the transaction under way. Storing advice does not change it.

    @property
    def _db(self) -> sqlite3.Connection:
        self.check_is_current()
        return self._connection

    def check_is_current(self) -> None:
        """Raise `InputError` if another object has changed the race since this one opened it."""
        if self._lock and self._lock.changes != self._changes_seen:
            text = (
                "{folder}: another Live object has changed this race, so this one is out of date. "
                "Use only one for a folder, or open the folder again."
            )
            raise InputError("live_object_out_of_date", text, folder=self.path.parent)

    def _become_writer(self) -> None:
        self._lock = lock_folder(self.path.parent)
        self._changes_seen = self._lock.changes
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute("PRAGMA fullfsync = ON")  # Without it, macOS leaves the data in the drive's cache.

    def close(self) -> None:
        self._connection.close()
        self._lock = None

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Run the block as one transaction. Raise `Unavailable`, with nothing changed, if it cannot be written."""
        self._is_race_changed = False
        try:
            self._db.execute("BEGIN IMMEDIATE")
            yield
            self._db.execute("COMMIT")
        except sqlite3.DatabaseError as error:
            remedy = _find_remedy(error)
            if remedy is None and not isinstance(error, sqlite3.OperationalError):
                raise
            text = "{path}: cannot be written ({error}). {remedy} Nothing was changed."
            self.failure = Message("journal_not_written", text, path=self.path, error=error, remedy=remedy or _DRIVE)
            raise Unavailable(self.failure) from None
        finally:
            if self._connection.in_transaction:
                self._connection.execute("ROLLBACK")
        self.failure = None
        if self._lock and self._is_race_changed:
            self._lock.changes += 1
            self._changes_seen = self._lock.changes


@contextmanager
def explain_failure_to_open(path: Path) -> Iterator[None]:
    """Turn a failure of the disk or of SQLite into an `InputError` that gives its remedy."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        text = "{path}: cannot be opened as a journal ({error}). {remedy}"
        remedy = _find_remedy(error) or "Give another folder."
        raise InputError("journal_unreadable", text, path=path, error=error, remedy=remedy) from None


def _find_remedy(error: Exception) -> str | None:
    """Return what the user can do about an error, or None if it is not a failure of the file."""
    extended_code = getattr(error, "sqlite_errorcode", 0)
    return _REMEDIES.get(extended_code & 0xFF)
