"""The race's SQLite file: every row, note and piece of advice, and the beliefs that were worked out from them.

Each `writing` block is on the disk when it ends, or else leaves no trace.

Most of the file is permanent: rows, records, notes, advice, the loops advised, bookmarks, the feed's reading state and
each day's expectation. To change how one of those is stored, raise `_FORMAT` and convert older files in `upgrade`.
The beliefs are derived, so their classes may change freely: `BELIEF_VERSION` follows them, and a journal that has
another version has its beliefs worked out again.
"""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from strategy.errors import InputError
from strategy.live.notes import Note, Told, read_note
from strategy.live.storage.database import Database, explain_failure_to_open
from strategy.telemetry.checks.runs import Run, Runs
from strategy.telemetry.checks.sensors import Findings
from strategy.telemetry.clock import EARLIEST_S, LATEST_S
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ekf import STATES
from strategy.telemetry.estimator.stored import dumps, hash_layout, loads
from strategy.telemetry.mapping import COLUMNS, Readings

T = TypeVar("T")

FILE_NAME = "journal.sqlite"
_FORMAT = 2  # Format 1 has the same tables, but no versions of what is derived.
_BELIEF_MEANING = 2  # Raise this when a stored field keeps its name and type, but comes to mean something else.
_CHANNELS = COLUMNS[1:]
# A row's key is the logger's time in ms, plus this much for each run before its own. So runs never share a key.
_RUN_MS = 2**43
_ROW = f"(time_ms - ?) / 1000.0, {', '.join(_CHANNELS)}"


class Point(NamedTuple):
    """A belief's main figures, for charts. Units are SI."""

    time_s: float
    distance_m: float
    soc: float
    soc_sd: float
    doubt_soc: float
    speed: float | None
    sun_w: float | None
    forecast_sun_w: float | None
    headwind: float | None
    forecast_headwind: float | None

    @classmethod
    def of(cls, belief: Belief) -> "Point":
        return cls(
            belief.time_s, belief.distance_m, belief.soc, belief.soc_sd, belief.cells.doubt_soc, **vars(belief.recent)
        )


# The filter's states and a row's columns are stored by position, so their order is part of the version.
BELIEF_VERSION = hash_layout(Belief, hash_layout(Findings), list(STATES), COLUMNS, Point._fields, _BELIEF_MEANING)

_BELIEFS = f"beliefs (tick INTEGER PRIMARY KEY, {', '.join(f'{name} REAL' for name in Point._fields)}, json TEXT)"
_FINDINGS = "findings (step INTEGER PRIMARY KEY, json TEXT)"
_TABLES = f"""
CREATE TABLE rows (time_ms INTEGER PRIMARY KEY, {", ".join(f"{name} REAL" for name in _CHANNELS)}, stray INTEGER);
CREATE TABLE records (id INTEGER PRIMARY KEY, json TEXT);
CREATE TABLE notes (id INTEGER PRIMARY KEY, time_s REAL, json TEXT, file BLOB, undone INTEGER);
CREATE TABLE advice (
    id INTEGER PRIMARY KEY, time_s REAL, km REAL, soc REAL, speed_kmh REAL, wait_until_s REAL, is_old INTEGER
);
CREATE TABLE {_BELIEFS};
CREATE TABLE kept (name TEXT PRIMARY KEY, text TEXT);
PRAGMA user_version = {_FORMAT};
"""
# The loops that were advised from each moment on, knowing the notes up to `note`. Format 1 may lack it.
_LOOPS_TABLE = "CREATE TABLE IF NOT EXISTS loops (time_s REAL PRIMARY KEY, note INTEGER, json TEXT)"
# A row that comes again changes nothing, unless it brings a channel that was missing.
_ADD_ROW = f"""
INSERT INTO rows (time_ms, {", ".join(_CHANNELS)}) VALUES ({", ".join("?" * len(COLUMNS))})
ON CONFLICT DO UPDATE SET stray = NULL, {", ".join(f"{name} = coalesce({name}, excluded.{name})" for name in _CHANNELS)}
WHERE stray OR {" OR ".join(f"({name} IS NULL AND excluded.{name} IS NOT NULL)" for name in _CHANNELS)}
"""


class Journal(Database):
    """Reads and writes the journal in a folder.

    One that `is_read_only` takes no lock. It sees the race as it was when it was opened, while the live loop writes on.
    """

    def __init__(self, folder: Path, is_read_only: bool = False) -> None:
        with explain_failure_to_open(folder / FILE_NAME), ExitStack() as on_failure:
            folder.mkdir(parents=True, exist_ok=True)
            super().__init__(folder / FILE_NAME)
            on_failure.callback(self.close)
            if is_read_only:
                self._db.execute("BEGIN")
                self._check_format()
            else:
                self._open_to_write()
            on_failure.pop_all()

    def _open_to_write(self) -> None:
        is_new = not self._fetch_one("SELECT count(*) FROM sqlite_master")
        if not is_new:
            self._check_format()
        self._become_writer()
        if is_new:
            self._db.executescript(f"BEGIN; {_TABLES} COMMIT;")

    def _check_format(self) -> None:
        found = self._fetch_one("PRAGMA user_version")
        if 1 <= found <= _FORMAT:
            return
        if found > _FORMAT:
            text = (
                "{path}: was written by a later release, in format {found}. This release reads up to format {latest}, "
                "and has changed nothing. Update solar-strategy to open it."
            )
            raise InputError("journal_from_later_release", text, path=self.path, found=found, latest=_FORMAT)
        raise InputError("not_a_journal", "{path}: is not a race's journal. Give another folder.", path=self.path)

    @property
    def has_current_beliefs(self) -> bool:
        """Whether the beliefs were stored in the layout that this release reads."""
        return self.load_text("belief version") == BELIEF_VERSION

    def upgrade(self) -> None:
        """Bring the file to this release's format, with no beliefs. Work them out again in the same transaction."""
        self._db.execute(_LOOPS_TABLE)
        self._db.execute("DROP TABLE beliefs")
        self._db.execute(f"CREATE TABLE {_BELIEFS}")
        self._db.execute("DROP TABLE IF EXISTS findings")
        self._db.execute(f"CREATE TABLE {_FINDINGS}")
        self._db.execute(f"PRAGMA user_version = {_FORMAT}")
        self.store_text("belief version", BELIEF_VERSION)

    def use_scratch_beliefs(self) -> None:
        """Hide the stored beliefs behind an empty temporary table, until `close`. The file itself is not changed."""
        self._db.execute(f"CREATE TEMP TABLE {_BELIEFS}")
        self._db.execute(f"CREATE TEMP TABLE {_FINDINGS}")
        for table in ("kept", "notes"):  # The checks write to these.
            self._db.execute(f"CREATE TEMP TABLE {table} AS SELECT * FROM main.{table}")
        self._db.execute("CREATE UNIQUE INDEX temp.kept_names ON kept (name)")

    def load_text(self, name: str) -> str | None:
        found: str | None = self._fetch_one("SELECT text FROM kept WHERE name = ?", name)
        return found

    def store_text(self, name: str, text: str) -> None:
        self._db.execute("INSERT OR REPLACE INTO kept VALUES (?, ?)", (name, text))

    def load(self, name: str, kind: type[T]) -> T | None:
        text = self.load_text(name)
        return None if text is None else loads(kind, text)

    def store(self, name: str, value: object) -> None:
        self.store_text(name, dumps(value))

    def runs(self) -> Runs:
        """Return the runs that the rows are in. A journal from before they were stored has all its rows in one."""
        stored = self.load("runs", Runs)
        if stored:
            return stored
        first_ms, last_ms = self._db.execute(
            "SELECT min(time_ms), max(time_ms) FROM rows WHERE stray IS NULL"
        ).fetchone()
        return Runs([] if first_ms is None else [Run(0, first_ms / 1000, last_ms / 1000)])

    def store_runs(self, runs: Runs) -> None:
        self.store("runs", runs)

    def add_rows(self, run: int, rows: Readings) -> float | None:
        """Store rows that are in order of time. Return the time of the first that brought anything new, or None."""
        table = rows.table
        keys = np.round(table[:, 0] * 1000).astype(np.int64) + run * _RUN_MS
        # SQLite stores NaN as NULL.
        values = ((int(key), *row.tolist()) for key, row in zip(keys, table[:, 1:], strict=True))
        for row in values:
            if self._db.execute(_ADD_ROW, row).rowcount:
                self._db.executemany(_ADD_ROW, values)
                return _to_time_s(run, row[0])
        return None

    def read_rows(self, run: int, after_s: float, until_s: float) -> Readings:
        """Return a run's rows between two of the logger's times."""
        query = f"SELECT {_ROW} FROM rows WHERE time_ms > ? AND time_ms <= ? AND stray IS NULL"
        found = self._db.execute(query, (run * _RUN_MS, _to_key(run, after_s), _to_key(run, until_s)))
        return Readings.of_table(np.array(found.fetchall(), dtype=float).reshape(-1, len(COLUMNS)))

    def next_row_s(self, run: int, after_s: float) -> float:
        """Return the logger's time of a run's first row after a time, or inf."""
        query = "SELECT time_ms FROM rows WHERE time_ms > ? AND time_ms <= ? AND stray IS NULL ORDER BY time_ms"
        key = self._fetch_one(query, _to_key(run, after_s), _to_key(run, math.inf))
        return math.inf if key is None else _to_time_s(run, key)

    def drop_rows(self, after_s: float, until_s: float) -> None:
        """Delete the rows between two of the logger's times, which are about to be read again from their records."""
        runs = self.runs().runs
        kept = []
        for run in runs:
            query = "DELETE FROM rows WHERE time_ms > ? AND time_ms <= ?"
            self._db.execute(query, (_to_key(run.id, after_s), _to_key(run.id, until_s)))
            query = "SELECT min(time_ms), max(time_ms) FROM rows WHERE time_ms > ? AND time_ms <= ? AND stray IS NULL"
            ends = self._db.execute(query, (_to_key(run.id, -math.inf), _to_key(run.id, math.inf))).fetchone()
            if ends[0] is not None:
                kept.append(replace(run, first_s=_to_time_s(run.id, ends[0]), last_s=_to_time_s(run.id, ends[1])))
        if kept != runs:  # The rows may have had any shift, so all is worked out again.
            self.drop_beliefs(-math.inf)
            self.drop_findings(-math.inf)
        self.store_runs(Runs(kept))

    def findings(self) -> Findings:
        """Return what the checks had found by their latest step."""
        text = self._fetch_one("SELECT json FROM findings ORDER BY step DESC")
        return Findings() if text is None else loads(Findings, text)

    def add_findings(self, step_end_s: float, findings: Findings) -> None:
        self._db.execute("INSERT INTO findings VALUES (?, ?)", (round(step_end_s), dumps(findings)))

    def drop_findings(self, since_s: float) -> float:
        """Delete the findings from the step that holds this time on. Return when the last step that is left ends."""
        self._db.execute("DELETE FROM findings WHERE step >= ?", (since_s,))
        return float(self._fetch_one("SELECT max(step) FROM findings") or -math.inf)

    def add_records(self, records: Sequence[Any]) -> None:
        texts = ((json.dumps(record, default=str, skipkeys=True),) for record in records)
        self._is_race_changed = True
        self._db.executemany("INSERT INTO records (json) VALUES (?)", texts)

    def record_count(self) -> int:
        return int(self._fetch_one("SELECT max(id) FROM records") or 0)

    def records(self, after: int, most: int) -> list[Any]:
        found = self._db.execute("SELECT json FROM records WHERE id > ? ORDER BY id LIMIT ?", (after, most))
        return [json.loads(text) for (text,) in found]

    def add_note(self, time_s: float, note: Note, file: bytes | None) -> int:
        query = "INSERT INTO notes (time_s, json, file) VALUES (?, ?, ?)"
        return int(self._db.execute(query, (time_s, note.model_dump_json(), file)).lastrowid or 0)

    def undo(self, note_id: int) -> None:
        self._db.execute("UPDATE notes SET undone = 1 WHERE id = ?", (note_id,))

    def move_note(self, note_id: int, time_s: float) -> None:
        self._db.execute("UPDATE notes SET time_s = ? WHERE id = ?", (time_s, note_id))

    def redo(self, note_id: int) -> None:
        self._db.execute("UPDATE notes SET undone = NULL WHERE id = ?", (note_id,))

    def notes(self, *, undone: bool = False) -> list[Told]:
        """Return the notes that stand, or else those that are `undone`, in the order in which they take effect."""
        query = "SELECT id, time_s, json FROM notes WHERE (undone IS NOT NULL) = ? ORDER BY time_s, id"
        found = self._db.execute(query, (undone,))
        return [Told(number, time_s, read_note(json.loads(text))) for number, time_s, text in found]

    def file_of(self, note_id: int) -> bytes:
        return bytes(self._fetch_one("SELECT file FROM notes WHERE id = ?", note_id))

    def add_advice(self, time_s: float, km: float, soc: float, kmh: float, wait_s: float | None, is_old: bool) -> None:
        self._db.execute("INSERT INTO advice VALUES (NULL, ?, ?, ?, ?, ?, ?)", (time_s, km, soc, kmh, wait_s, is_old))

    def last_call_kmh(self) -> float | None:
        found: float | None = self._fetch_one("SELECT speed_kmh FROM advice ORDER BY id DESC")
        return found

    def add_loops(self, time_s: float, counts: Mapping[str, int]) -> None:
        query = "INSERT OR REPLACE INTO loops VALUES (?, (SELECT coalesce(max(id), 0) FROM notes), ?)"
        self._db.execute(query, (time_s, json.dumps(counts)))

    def drop_loops(self, after_s: float) -> None:
        self._db.execute("DELETE FROM loops WHERE time_s > ?", (after_s,))

    def loops(self, after_s: float, until_s: float) -> list[tuple[float, int, dict[str, int]]]:
        """Return the advice at `after_s`, and any since, each as (time, the last note that it knew, counts)."""
        if not self._fetch_one("SELECT count(*) FROM sqlite_master WHERE name = 'loops'"):
            return []
        first_s = self._fetch_one("SELECT max(time_s) FROM loops WHERE time_s <= ?", after_s) or -math.inf
        query = "SELECT * FROM loops WHERE time_s >= ? AND time_s < ? ORDER BY time_s"
        return [(time_s, note, json.loads(text)) for time_s, note, text in self._db.execute(query, (first_s, until_s))]

    def last_before_s(self, distance_m: float) -> float:
        """Return when the car was last believed to be short of a place."""
        return float(self._fetch_one("SELECT max(time_s) FROM beliefs WHERE distance_m < ?", distance_m) or -math.inf)

    def add_belief(self, tick_end_s: float, belief: Belief) -> None:
        point = Point.of(belief)
        query = f"INSERT OR REPLACE INTO beliefs VALUES (?, {'?, ' * len(point)}?)"
        self._db.execute(query, (round(tick_end_s), *point, dumps(belief)))

    def drop_beliefs(self, since_s: float) -> None:
        """Delete the belief of the tick that holds this time, and all later ones."""
        self._is_race_changed = True  # Every new row, note or case leads here.
        self._db.execute("DELETE FROM beliefs WHERE tick >= ?", (since_s,))

    def last_tick_end_s(self) -> float:
        return float(self._fetch_one("SELECT max(tick) FROM beliefs") or -math.inf)

    def belief(self, by_s: float = math.inf) -> Belief | None:
        """Return the latest belief, or the last that was held by a time."""
        text = self._fetch_one("SELECT json FROM beliefs WHERE time_s <= ? ORDER BY tick DESC", by_s)
        return None if text is None else loads(Belief, text)

    def points(self, most: int) -> list[Point]:
        """Return about `most` points, evenly spaced in time and ending with the latest."""
        first = self._fetch_one("SELECT min(tick) FROM beliefs") or 0
        last = self._fetch_one("SELECT max(tick) FROM beliefs") or 0
        query = f"SELECT max(tick), {', '.join(Point._fields)} FROM beliefs GROUP BY tick / ? ORDER BY 1"
        return [Point(*row[1:]) for row in self._db.execute(query, ((last - first) // most + 1,))]

    def _fetch_one(self, query: str, *values: object) -> Any:
        """Return the first value that a query finds, or None."""
        cursor = self._db.execute(query, values)
        row = cursor.fetchone()
        cursor.close()
        return row and row[0]


def _to_key(run: int, time_s: float) -> int:
    return run * _RUN_MS + round(1000 * min(max(time_s, EARLIEST_S), LATEST_S))


def _to_time_s(run: int, key: int) -> float:
    return (key - run * _RUN_MS) / 1000
