"""A test drive's SQLite file. It holds each row as it came, so that a drive which is killed can go on."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from strategy.live.storage.database import Database, explain_failure_to_open
from strategy.telemetry.feeds.feed import Row

FILE_NAME = "test-drive.sqlite"
_TABLES = """
CREATE TABLE IF NOT EXISTS records (id INTEGER PRIMARY KEY, json TEXT);
CREATE TABLE IF NOT EXISTS bookmarks (source TEXT PRIMARY KEY, text TEXT);
"""


def to_json_line(row: Row) -> str:
    return json.dumps(row, default=str, skipkeys=True) + "\n"


class DriveStore(Database):
    """Opens the file in a folder, or makes it. `earlier_rows` are those that it held."""

    def __init__(self, folder: Path) -> None:
        with explain_failure_to_open(folder / FILE_NAME), ExitStack() as on_failure:
            folder.mkdir(parents=True, exist_ok=True)
            super().__init__(folder / FILE_NAME)
            on_failure.callback(self.close)
            self._become_writer()
            self._db.executescript(_TABLES)
            found = self._db.execute("SELECT json FROM records ORDER BY id")
            self.earlier_rows: list[Row] = [json.loads(text) for (text,) in found]
            self.bookmarks: dict[str, str] = dict(self._db.execute("SELECT * FROM bookmarks"))
            on_failure.pop_all()

    def add(self, rows: Sequence[Row], bookmark: tuple[str, str] | None) -> None:
        """Put rows on the disk, together with the name of their source and its bookmark."""
        with self.writing():
            self._db.executemany("INSERT INTO records (json) VALUES (?)", ((to_json_line(row),) for row in rows))
            if bookmark:
                self._db.execute("INSERT OR REPLACE INTO bookmarks VALUES (?, ?)", bookmark)
