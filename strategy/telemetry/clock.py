"""A log's times as Unix seconds, in whichever form the logger writes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from strategy.files.times import SPREADSHEET_DAYS_TO_1970, join_dates, parse_times, to_unix
from strategy.files.units import SECONDS, convert
from strategy.telemetry.records.records import Records
from strategy.units import DAY, HOUR, Array

Form = Literal["dated", "time of day", "epoch", "spreadsheet days", "elapsed", "rows"]

_LATEST_S = 7e9  # the year 2191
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
        local_s = np.where((local_s >= 0) & (local_s < _LATEST_S), local_s, np.nan)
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
