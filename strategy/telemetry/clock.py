"""A log's times, however they are written, as Unix seconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from strategy.files.dates import at_midnight, parse_moment
from strategy.telemetry.records.records import Records
from strategy.units import DAY, HOUR, Array

Form = Literal["dated", "time of day", "epoch", "spreadsheet days", "elapsed", "rows"]

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": HOUR}
SPREADSHEET_DAYS_TO_1970 = 25569
_EPOCH = datetime(1970, 1, 1)
_LATEST_S = 7e9  # the year 2191
_IN_ORDER = 0.9  # of the rows
_RESTART_S = {"time of day": HOUR, "elapsed": 60.0}


@dataclass(frozen=True)
class Clock:
    """How one log's times are read.

    `zone` is for times without an offset. `origin_s` is when elapsed time was zero, or for a time of day, the
    midnight that begins the first row's date as the log's own clock would show it. A log without
    times is read by its `rows`, a second each, which is enough to look at it.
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
        """For each row; NaN where it has no time."""
        if self.form == "rows":
            return np.arange(records.count, dtype=float)
        time_s = np.full(records.count, np.nan)
        if self.heading not in records.columns:
            return time_s
        column = records.columns[self.heading]
        if self.form in ("dated", "time of day"):
            rows = column.rows
            shown_s, offset_s = wall_clock(self.cells(records), self.date_order, dated=self.form == "dated")
        else:
            rows, counts = column.numbers.rows, column.numbers.values
            shown_s = np.where(np.abs(counts) < 1e20, counts, np.nan) * SECONDS_IN[self.unit]
            offset_s = np.zeros(len(rows))
        if self.form == "spreadsheet days":
            shown_s, offset_s = np.round((shown_s - SPREADSHEET_DAYS_TO_1970) * DAY, 2), offset_s + np.nan
        if self.form in _RESTART_S:
            shown_s = self.origin_s + (self._continued(shown_s) if records.in_order else shown_s)
        shown_s = np.where((shown_s >= 0) & (shown_s < _LATEST_S), shown_s, np.nan)
        time_s[rows] = shown_s - np.where(np.isnan(offset_s), zone_offset(self.zone, shown_s), offset_s)
        return time_s

    def cells(self, records: Records) -> Sequence[str]:
        """The times as text, with their dates if those have a column of their own."""
        column = records.columns[self.heading]
        if self.date_heading is None or self.date_heading not in records.columns:
            return column.cells
        dates = records.columns[self.date_heading]
        days = (cell.split(" 00:00")[0].split("T00:00")[0] for cell in dates.cells)
        day_of = dict(zip(dates.rows, days, strict=True))
        return [f"{day_of.get(row, '')} {cell}" for row, cell in zip(column.rows, column.cells, strict=True)]

    def _continued(self, seconds: Array) -> Array:
        """A time of day starts again each day, and elapsed time when the logger restarts."""
        known = np.flatnonzero(np.isfinite(seconds))
        steps = np.diff(seconds[known])
        if not len(steps) or np.mean(steps >= 0) < _IN_ORDER:
            return seconds
        lasting = np.diff(median_filter(seconds[known], 5, mode="nearest")) < -_RESTART_S[self.form]
        added = np.zeros(len(seconds))
        added[known[1:]] = lasting * (DAY if self.form == "time of day" else np.median(steps) - steps)
        return seconds + np.cumsum(added)


def wall_clock(cells: Sequence[str], date_order: str, dated: bool) -> tuple[Array, Array]:
    """What each cell's clock shows, in s from 1970 or else from midnight, and its offset from UTC. NaN if unknown."""
    read = {cell: _shown(cell.strip(), date_order, dated) for cell in set(cells)}
    shown_s, offset_s = np.array([read[cell] for cell in cells], dtype=float).reshape(-1, 2).T
    return shown_s, offset_s


def zone_offset(zone: tzinfo, shown_s: Array) -> Array:
    """Looked up once an hour, since clocks change on the hour."""
    hours, hour = np.unique(np.nan_to_num(shown_s) // HOUR, return_inverse=True)
    offsets = [zone.utcoffset(_EPOCH + timedelta(hours=at)) or timedelta() for at in hours]
    return np.array([offset.total_seconds() for offset in offsets])[hour]


def _shown(cell: str, date_order: str, dated: bool) -> tuple[float, float]:
    try:
        moment = _moment(cell, date_order, dated)
    except (ValueError, OverflowError, KeyError):
        return np.nan, np.nan
    offset = moment.utcoffset()
    return (moment.replace(tzinfo=None) - _EPOCH).total_seconds(), np.nan if offset is None else offset.total_seconds()


def _moment(cell: str, date_order: str, dated: bool) -> datetime:
    if dated and cell[4:5] == "-" and cell[13:14] == ":":
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            pass  # The slow way reads more forms.
    dates, seconds, zone = parse_moment(cell)
    if seconds is None or bool(dates) != dated:
        raise ValueError(cell)
    midnight = at_midnight(dates.get("any") or dates[date_order]) if dated else _EPOCH
    return (midnight + timedelta(seconds=seconds)).replace(tzinfo=zone)
