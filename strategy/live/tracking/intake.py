"""Turns a frame, or a feed's records, into `Readings` in SI units."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.errors import InputError
from strategy.live.storage.journal import Journal
from strategy.messages import add_context
from strategy.telemetry.clock import is_shuffled
from strategy.telemetry.detection.detect import detect_channels
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import ChannelMap, Readings
from strategy.telemetry.records.read import build_feed_records
from strategy.units import DAY, HOUR, KMH, MINUTE, Array

_NEEDED = ("time", "speed_kmh", "battery_v", "battery_a", "solar_w")
_SAMPLE = 3000  # records: the latest, by which the columns are chosen
_TAIL = 100  # records: read again with the next, since a row's channels may come apart
_GROWTH = 1.5  # The columns are chosen again when the records have grown by this much,
_AT_LEAST_EVERY = 600  # or by this many.
_DRIVING = 20 * KMH
# Driving is what shows units and signs. The choice is settled after this long, or this many rows, of it.
_SETTLED_S = 3 * MINUTE
_SETTLED_ROWS = 150
_LATEST_S = 3 * HOUR  # A time of day that is further behind than this is the next day's.
_RESTARTED_S = MINUTE


def read_frame(frame: pd.DataFrame, case: Case) -> Readings:
    """Read a frame that has the standard columns. A time with no zone is in the race's zone."""
    if "time" not in frame.columns and frame.index.name == "time":
        frame = frame.reset_index()
    missing = [name for name in _NEEDED if name not in frame.columns]
    if len(frame) and missing:
        text = "`frame`: has no {column} column. It needs {needed}."
        raise InputError("frame_lacks_column", text, column=missing[0], needed=list(_NEEDED))

    def read_column(name: str) -> Array:
        if name not in frame.columns or name == "battery_w":
            return np.full(len(frame), np.nan)
        values = pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        sign = -1 if name == "battery_a" and case.spec.telemetry.charge_positive else 1
        return np.where(np.abs(values) < 1e12, sign * values, np.nan)

    time_s = read_times(frame["time"], case) if len(frame) else np.zeros(0)
    rows = Readings.of_channels(time_s, read_column)[np.isfinite(time_s)]
    return rows[np.argsort(rows.time_s, kind="stable")] if is_shuffled(rows.time_s) else rows


def read_times(times: pd.Series, case: Case) -> Array:
    if pd.api.types.is_numeric_dtype(times):
        return np.asarray(times.to_numpy(dtype=float, na_value=np.nan))
    if not pd.api.types.is_datetime64_any_dtype(times):
        return np.array([_parse_time(cell, case) for cell in times])
    if times.dt.tz is None:
        times = times.dt.tz_localize(case.calendar.zone, ambiguous="NaT", nonexistent="NaT")
    return np.asarray((times - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(dtype=float, na_value=np.nan))


def _parse_time(cell: object, case: Case) -> float:
    try:
        return case.calendar.parse(str(cell))
    except ValueError:
        return math.nan


@dataclass
class ReaderState:
    """How far the records have been read. `chosen_at` is their count when the columns were last chosen.

    `shift_s` is added to a clock that has no date. The rows made so far lie between `first_s` and `last_s`.
    """

    chosen_at: int = 0
    settled: bool = False
    day: int = 1
    shift_s: float = 0.0
    first_s: float = math.inf
    last_s: float = -math.inf


class RecordReader:
    """Chooses a feed's columns as `calibrate` does a log's, but from whatever has come so far.

    Until some driving has settled the choice, the records themselves are journalled, and a better choice reads them all
    again. `problems` say which channels are missing, and `notes` what was assumed.
    """

    def __init__(self, case: Case, journal: Journal) -> None:
        self._case = case
        self._journal = journal
        self._state = journal.load("reading", ReaderState) or ReaderState()
        self._tail = deque[Any](maxlen=_TAIL)
        self._mapping: ChannelMap | None = None
        self.problems: tuple[str, ...] = ()
        self.notes: tuple[str, ...] = ()
        if self._state.chosen_at:
            self._choose_columns()

    @property
    def mapping(self) -> ChannelMap | None:
        return self._mapping

    def read(self, records: Sequence[Any], now_s: float) -> Iterator[Readings]:
        """Yield the rows in `records`, or all rows again if the choice changed. Call it inside `Journal.writing`."""
        state = self._state
        journal = self._journal
        before = self._mapping
        if not state.settled or before is None:
            journal.add_records(records)
            count = journal.record_count()
            if count >= min(_GROWTH * state.chosen_at, state.chosen_at + _AT_LEAST_EVERY) and count:
                state.day = state.day if before else self._case.calendar.day_of(now_s)
                state.chosen_at = count
                self._choose_columns()
        if self._mapping == before:
            yield self._read_rows(records)
        else:
            journal.drop_rows(state.first_s - 1e-3, state.last_s)
            state.shift_s = 0.0
            state.first_s = math.inf
            state.last_s = -math.inf
            self._tail.clear()
            for after in range(0, journal.record_count(), _SAMPLE):
                yield self._read_rows(journal.records(after, _SAMPLE))
        journal.store("reading", state)

    def _choose_columns(self) -> None:
        state = self._state
        spec = self._case.spec.telemetry
        sample = self._journal.records(max(state.chosen_at - _SAMPLE, 0), min(state.chosen_at, _SAMPLE))
        records = build_feed_records("the feed", sample, spec)
        try:
            choice = detect_channels(records, spec, Expected.of(self._case), state.day)
        except InputError as error:
            self.problems = (error.message,)
            return
        self.problems = tuple(add_context(problem, "The feed {problem}") for problem in choice.problems.values())
        self.notes = tuple(add_context(note, "In the feed, {problem}") for note in choice.notes)
        if "time" in choice.problems:
            return
        mapping = choice.mapping
        if self._mapping and not mapping.clock.is_dated and mapping.clock.form == self._mapping.clock.form:
            mapping = replace(mapping, clock=replace(mapping.clock, origin_s=self._mapping.clock.origin_s))
        # The reasons change with every row, and are no cause to read again.
        sources = {name: replace(source, why="") for name, source in mapping.sources.items()}
        self._mapping = replace(mapping, sources=sources)
        rows = mapping.read(records)
        driving_s = rows.time_s[rows.speed > _DRIVING]
        has_driven = len(driving_s) >= _SETTLED_ROWS or (len(driving_s) > 20 and np.ptp(driving_s) > _SETTLED_S)
        state.settled = bool(has_driven and not choice.problems)

    def _read_rows(self, records: Sequence[Any]) -> Readings:
        if self._mapping is None or not records:
            return Readings.empty()
        state = self._state
        form = self._mapping.clock.form
        again = self._tail if self._mapping.clock.is_dated else []
        rows = self._mapping.read(build_feed_records("the feed", [*again, *records], self._case.spec.telemetry))
        self._tail.extend(records)
        if not len(rows):
            return rows
        # A clock with no date goes back at midnight, or when the logger restarts. The rows must still go forward.
        behind_s = state.last_s - (float(np.median(rows.time_s)) + state.shift_s)
        if form == "time of day" and behind_s > _LATEST_S:
            state.shift_s += DAY * math.ceil((behind_s - _LATEST_S) / DAY)
        elif form == "elapsed" and behind_s > _RESTARTED_S:
            state.shift_s = state.last_s + 1 - float(rows.time_s[0])
        rows = replace(rows, time_s=rows.time_s + state.shift_s)
        state.first_s = min(state.first_s, rows.time_s.min())
        state.last_s = max(state.last_s, rows.time_s.max())
        return rows
