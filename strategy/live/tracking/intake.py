"""Turns a frame, or a feed's records, into `Readings` in SI units."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.errors import InputError
from strategy.live.storage.journal import Journal
from strategy.live.tracking.arrivals import Arrivals
from strategy.live.tracking.stopped_clock import StoppedClock
from strategy.messages import Message, add_context
from strategy.telemetry.clock import is_shuffled
from strategy.telemetry.detection.detect import detect_channels
from strategy.telemetry.expected import Expected
from strategy.telemetry.headings import is_telemetry_heading
from strategy.telemetry.mapping import ChannelMap, Readings
from strategy.telemetry.records.read import build_feed_records
from strategy.telemetry.records.records import Records
from strategy.units import DAY, HOUR, KMH, MINUTE, Array

_NEEDED = ("time", "speed_kmh", "battery_v", "battery_a", "solar_w")
_FORECAST_AHEAD_S = 30 * MINUTE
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
_ALTERNATIVES = ({"solar_w", "solar_a"}, {"battery_w", "battery_a", "load_w", "load_a"})  # A feed has one of each.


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


@dataclass
class LateColumns:
    """A moment at which new headings came, after `count` records. `before` is how far the records had been read."""

    count: int
    before: ReaderState


class RecordReader:
    """Chooses a feed's columns as `calibrate` does a log's, but from whatever has come so far.

    Until some driving has settled the choice, the records themselves are journalled, and a better choice reads them all
    again. A new heading opens the choice again, for the records from then on.
    `problems` say which channels are missing, and `notes` what was assumed.
    """

    def __init__(self, case: Case, journal: Journal) -> None:
        self._case = case
        self._journal = journal
        self._state = journal.load("reading", ReaderState) or ReaderState()
        self._late = journal.load("late columns", list[LateColumns]) or []
        self._tail = deque[Any](maxlen=_TAIL)
        self._arrivals = Arrivals(case.calendar)
        self._clock = StoppedClock()
        self._headings: set[str] = set()
        self._problems: tuple[str, ...] = ()
        self.mapping: ChannelMap | None = None
        self.notes: tuple[str, ...] = ()
        self._settled_mapping: ChannelMap | None = None  # the choice before the last new headings
        first = 0
        for late in self._late:
            self._choose_columns(first, late.before.chosen_at)
            self._settled_mapping = self.mapping
            first = late.count
        if self._state.chosen_at:
            self._choose_columns(first, self._state.chosen_at)

    @property
    def problems(self) -> tuple[str, ...]:
        stalled = self._clock.find_problem() or self._arrivals.find_problem()
        return (*self._problems, stalled) if stalled else self._problems

    def read_frame(self, frame: pd.DataFrame) -> Readings:
        """Return the rows in `frame`. Call it inside `Journal.writing`."""
        rows = read_frame(frame, self._case)
        table = rows.table

        def describe(row: int) -> str:
            return str(table[row].tolist())

        self._arrivals.watch(rows.time_s, describe)
        dated_s = self._clock.date_lines(rows.time_s, describe)
        self._drop_withdrawn_rows(rows.time_s, 0.0)
        return replace(rows, time_s=dated_s)[np.isfinite(dated_s)]

    def _drop_withdrawn_rows(self, row_s: Array, shift_s: float) -> None:
        span_s = self._clock.take_withdrawn(row_s.max(initial=-math.inf))
        if span_s:
            self._journal.drop_rows(span_s[0] + shift_s, span_s[1] + shift_s + 1e-3)

    def read(self, records: Sequence[Any], now_s: float) -> Iterator[Readings]:
        """Yield the rows in `records`, or all rows again if the choice changed. Call it inside `Journal.writing`."""
        state = self._state
        journal = self._journal
        before = self.mapping
        built = build_feed_records("the feed", records, self._case.spec.telemetry)
        if state.settled and any(map(is_telemetry_heading, built.columns.keys() - self._headings)):
            self._open_the_choice()
        first = self._late[-1].count if self._late else 0
        if not state.settled or before is None:
            journal.add_records(records)
            count = journal.record_count()
            seen = state.chosen_at - first
            if count > first and count - first >= min(_GROWTH * seen, seen + _AT_LEAST_EVERY):
                state.day = state.day if before else self._case.calendar.day_of(now_s)
                state.chosen_at = count
                state.settled = self._choose_columns(first, count)
        if self.mapping == before:
            yield self._read_rows(records)
        else:
            yield from self._read_again(first)
        self._watch(records, built)
        journal.store("reading", state)

    def _open_the_choice(self) -> None:
        state = self._state
        self._late.append(LateColumns(self._journal.record_count(), replace(state)))
        self._journal.store("late columns", self._late)
        self._settled_mapping = self.mapping
        self._tail.clear()
        state.settled = False
        state.chosen_at = self._late[-1].count
        state.first_s = math.inf

    def _read_again(self, first: int) -> Iterator[Readings]:
        """Drop the rows that the records from `first` on gave, and read them by the new choice."""
        state = self._state
        journal = self._journal
        start = self._late[-1].before if self._late else ReaderState()
        journal.drop_rows(state.first_s - 1e-3, state.last_s)
        if _count_trackers(self.mapping) > _count_trackers(self._settled_mapping) > 0:
            journal.store("array whole since", start.last_s)
            journal.drop_findings(-math.inf)
            journal.drop_beliefs(-math.inf)
        state.shift_s = start.shift_s
        state.first_s = math.inf
        state.last_s = start.last_s
        self._tail.clear()
        for after in range(first, journal.record_count(), _SAMPLE):
            yield self._read_rows(journal.records(after, _SAMPLE))

    def _watch(self, records: Sequence[Any], built: Records) -> None:
        """Tell `Arrivals` which of the records gave a time and a reading."""
        if self.mapping is None:
            return
        has_reading = np.zeros(built.count, dtype=bool)
        for heading in {heading for source in self.mapping.sources.values() for heading in source.headings}:
            if heading in built.columns:
                numbers = built.columns[heading].numbers
                has_reading[numbers.rows[np.isfinite(numbers.values)]] = True
        stamped_s = self.mapping.clock.read(built)
        time_s = np.where(has_reading, stamped_s, np.nan)
        is_object = np.array([isinstance(record, Mapping) for record in records], dtype=bool)
        if is_object.sum() == built.count:
            line_s = np.full(len(records), np.nan)
            line_s[is_object] = time_s
            # A database may also hold a forecast. Its points lie far ahead of the car's, and are no fault.
            latest_s = np.fmax.reduce(time_s, initial=self._arrivals.last_s)
            is_forecast = np.zeros(len(records), dtype=bool)
            is_forecast[is_object] = stamped_s > latest_s + _FORECAST_AHEAD_S
            lines = np.flatnonzero(~is_forecast)
            self._arrivals.watch(line_s[lines], lambda line: repr(records[lines[line]]))

    def _choose_columns(self, first: int, count: int) -> bool:
        """Choose by the records up to `count`. Return whether those from `first` on have settled the choice."""
        spec = self._case.spec.telemetry
        start = max(count - _SAMPLE, 0)
        sample = self._journal.records(start, count - start)
        records = build_feed_records("the feed", sample, spec)
        self._headings.update(records.columns)
        latest = build_feed_records("the feed", sample[first - start :], spec) if first > start else records
        # A heading that no longer comes must not be chosen before the one that replaced it.
        records = replace(
            records, columns={name: one for name, one in records.columns.items() if name in latest.columns}
        )
        try:
            choice = detect_channels(records, spec, Expected.of(self._case), self._state.day)
        except InputError as error:
            self._problems = () if self._settled_mapping else (error.message,)
            return False
        problems = {} if self._settled_mapping else choice.problems
        self._problems = tuple(add_context(problem, "The feed {problem}") for problem in problems.values())
        if "time" in choice.problems:
            return False
        self.mapping = self._keep_what_is_settled(choice.mapping)
        notes = (add_context(note, "In the feed, {problem}") for note in choice.notes)
        self.notes = (_describe_columns(self.mapping), *notes)
        rows = self.mapping.read(latest)
        driving_s = rows.time_s[rows.speed > _DRIVING]
        has_driven = len(driving_s) >= _SETTLED_ROWS or (len(driving_s) > 20 and np.ptp(driving_s) > _SETTLED_S)
        return bool(has_driven and not problems)

    def _keep_what_is_settled(self, mapping: ChannelMap) -> ChannelMap:
        """Keep the clock's origin, and the reading of each column that was settled before new headings came."""
        if self.mapping and not mapping.clock.is_dated and mapping.clock.form == self.mapping.clock.form:
            mapping = replace(mapping, clock=replace(mapping.clock, origin_s=self.mapping.clock.origin_s))
        # The reasons change with every row, and are no cause to read again.
        sources = {name: replace(source, why="") for name, source in mapping.sources.items()}
        settled = self._settled_mapping
        if settled is None:
            return replace(mapping, sources=sources)
        new = {name: source for name, source in sources.items() if not settled.headings.issuperset(source.headings)}
        replaced = {name for family in _ALTERNATIVES if new.keys() & family for name in family}
        kept = {name: source for name, source in settled.sources.items() if name not in replaced}
        clock = settled.clock if mapping.clock.heading == settled.clock.heading else mapping.clock
        return replace(mapping, clock=clock, sources=kept | new)

    def _read_rows(self, records: Sequence[Any]) -> Readings:
        if self.mapping is None or not records:
            return Readings.empty()
        state = self._state
        form = self.mapping.clock.form
        again = self._tail if self.mapping.clock.is_dated else []
        lines = [record for record in (*again, *records) if isinstance(record, Mapping)]
        built = build_feed_records("the feed", lines, self._case.spec.telemetry)
        stamped_s = self.mapping.clock.read(built)
        if built.count == len(lines):  # Otherwise several lines have been joined into each row.
            stamped_s = self._clock.date_lines(stamped_s, lambda line: repr(lines[line]))
        rows = self.mapping.read(built, stamped_s)
        self._tail.extend(records)
        self._drop_withdrawn_rows(rows.time_s, state.shift_s)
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


def _count_trackers(mapping: ChannelMap | None) -> int:
    source = mapping.source("solar_w", "solar_a") if mapping else None
    return len(source.headings) if source else 0


def _describe_columns(mapping: ChannelMap) -> Message:
    columns = [f"time from {mapping.clock.heading!r}"]
    for name, source in mapping.sources.items():
        columns.append(f"{name} from {source.label} in {source.unit}{' reversed' if source.gain < 0 else ''}")
    return Message("feed_columns_taken", "The feed gives {columns}.", columns=columns)
