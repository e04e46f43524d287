"""A log's times as Unix seconds, in whichever form the logger writes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from strategy.files.times import SPREADSHEET_DAYS_TO_1970, join_dates, parse_times, to_unix
from strategy.files.units import SECONDS, convert
from strategy.telemetry.records.records import Records
from strategy.units import DAY, HOUR, Array, Indices

Form = Literal["dated", "time of day", "epoch", "spreadsheet days", "elapsed", "rows"]

EARLIEST_S = -DAY  # East of Greenwich, 1970 began before Unix time did.
LATEST_S = 7e9  # the year 2191
OVERTAKING_S = 30.0  # Rows may overtake each other by this much on their way.
_IN_ORDER = 0.9  # of the rows
_RESTART_S = {"time of day": HOUR, "elapsed": 60.0}  # A clock that goes back further than this has started again.


@dataclass(frozen=True)
class Clock:
    """How one log's times are read.

    `zone` is for times with no offset. `origin_s` is when elapsed time was zero. For a time of day, it is the local
    midnight before the first row. A log with no times has the form `rows`: each row counts as one second, which is
    enough to look at the log.
    """

    heading: str
    form: Form
    zone: tzinfo = UTC
    unit: str = "s"
    date_heading: str | None = None
    date_order: str = "dmy"
    origin_s: float = 0.0

    @property
    def is_dated(self) -> bool:
        return self.form in ("dated", "epoch", "spreadsheet days")

    def read(self, records: Records) -> Array:
        """Return the Unix time of each row, or NaN for a row with no time."""
        if self.form == "rows":
            return np.arange(records.count, dtype=float)
        time_s = np.full(records.count, np.nan)
        if self.heading not in records.columns:
            return time_s
        column = records.columns[self.heading]
        if self.form in ("dated", "time of day"):
            rows = column.rows
            times = parse_times(self.read_cells(records))
            offset_s = times.offset_s
            date_s = times.date_s[self.date_order] if self.is_dated else np.where(times.has_date, np.nan, 0.0)
            local_s = date_s + times.clock_s
        else:
            rows = column.numbers.rows
            counts = np.where(np.abs(column.numbers.values) < 1e20, column.numbers.values, np.nan)
            if self.form == "spreadsheet days":
                offset_s = np.full(len(rows), np.nan)
                local_s = np.round((counts - SPREADSHEET_DAYS_TO_1970) * DAY, 2)
            else:
                offset_s = np.zeros(len(rows))
                local_s = convert(counts, self.unit, SECONDS)
        if self.form in _RESTART_S:
            local_s = self.origin_s + (self._unwrap(local_s) if records.in_order else local_s)
        local_s = np.where((local_s >= 0) & (local_s < LATEST_S), local_s, np.nan)
        time_s[rows] = to_unix(local_s, offset_s, self.zone)
        return time_s

    def read_cells(self, records: Records) -> Sequence[str]:
        """Return the times as text, joined to their dates if those have a column of their own."""
        column = records.columns[self.heading]
        if self.date_heading is None or self.date_heading not in records.columns:
            return column.cells
        dates = records.columns[self.date_heading]
        date_of_row = dict(zip(dates.rows, dates.cells, strict=True))
        return join_dates((date_of_row.get(row, "") for row in column.rows), column.cells)

    def _unwrap(self, seconds: Array) -> Array:
        """Make the times run on where they start again: at midnight, or when the logger restarts."""
        known = np.flatnonzero(np.isfinite(seconds))
        steps = np.diff(seconds[known])
        if not len(steps) or np.mean(steps >= 0) < _IN_ORDER:
            return seconds
        # The median filter keeps one false time from counting as a restart.
        restarts = np.diff(median_filter(seconds[known], 5, mode="nearest")) < -_RESTART_S[self.form]
        added = np.zeros(len(seconds))
        added[known[1:]] = np.where(restarts, DAY if self.form == "time of day" else np.median(steps) - steps, 0.0)
        return seconds + np.cumsum(added)


def find_pieces(time_s: Array, longest_step_s: float = np.inf) -> list[slice]:
    """Cut times, in the order in which they came, wherever they go back or take too long a step."""
    steps_s = np.diff(time_s)
    cuts = np.flatnonzero((steps_s < -OVERTAKING_S) | (steps_s > longest_step_s)) + 1
    return [slice(first, end) for first, end in pairwise([0, *cuts.tolist(), len(time_s)]) if end > first]


def is_shuffled(time_s: Array) -> bool:
    """Whether times are in no useful order, as in a log that lists its newest row first."""
    steps_s = np.diff(time_s)
    return bool(np.count_nonzero(steps_s < 0) > max((1 - _IN_ORDER) * np.count_nonzero(steps_s), 2))


class Unfolded(NamedTuple):
    """Times in which each stretch that went back is put after all the others, so that none is mixed with another.

    The stretches begin at `starts_s`, and have had `added_s` added.
    """

    time_s: Array
    starts_s: Array
    added_s: Array

    def fold(self, time_s: Array) -> Array:
        """Turn unfolded times back into the logger's."""
        if len(self.starts_s) < 2:
            return time_s
        return np.round(time_s - self.added_s[np.searchsorted(self.starts_s, time_s, side="right") - 1], 3)


def unfold_times(row_s: Array, rows: Indices | None) -> Unfolded:
    """Unfold each row's time. Only `rows`, those of one channel, show where the clock goes back."""
    rows = np.zeros(0, dtype=int) if rows is None else rows[np.isfinite(row_s[rows])]
    pieces = [] if is_shuffled(row_s[rows]) else find_pieces(row_s[rows])
    time_s = row_s.copy()
    starts_s = [-np.inf]
    added_s = [0.0]
    edges = [0, *(int(rows[piece.start]) for piece in pieces[1:]), len(row_s)]
    for before, first, end in zip(edges, edges[1:], edges[2:], strict=False):
        starts_s.append(np.ceil(np.nanmax(time_s[before:first])) + HOUR)
        added_s.append(np.ceil(starts_s[-1] - np.nanmin(row_s[first:end])))
        time_s[first:end] += added_s[-1]
    return Unfolded(time_s, np.array(starts_s), np.array(added_s))
