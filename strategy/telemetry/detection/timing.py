"""Detecting which column of a log is the time, and its form, unit and zone."""

from dataclasses import replace
from datetime import UTC, time, tzinfo

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.files.dates import DATE_ORDERS
from strategy.files.text import squash
from strategy.files.times import find_heading_zone, parse_times, parse_zone
from strategy.files.units import SECONDS, guess_units, standardise_unit
from strategy.messages import Message, add_context
from strategy.rules.calendar import Calendar
from strategy.telemetry.clock import Clock
from strategy.telemetry.detection.evidence import Rejected, advise_key, find_named_columns
from strategy.telemetry.expected import Expected
from strategy.telemetry.headings import rank_time_heading, split_heading
from strategy.telemetry.records.records import LogColumn, Records
from strategy.units import DAY, MINUTE, Array

# A form that tells more has a lower rank, which is better.
_FORM_RANKS = {"dated": 0, "epoch": 0, "spreadsheet days": 0, "time of day": 1, "elapsed": 2}
_UNNAMED = 99  # the rank of a heading that does not name the time
_MOSTLY = 0.5
_FEWEST_TO_STICK = 20  # One packet may be many rows of a long table.
_EPOCH_S = (9e8, 4e9)  # 1998 to 2096
_SPREADSHEET_DAYS = (36_000, 73_000)
_LONGEST_SPREADSHEET_STEP = 0.005  # Seven minutes as days, but faster than any logger as seconds.
_ELAPSED_STEP_S = (0.005, 120.0)
_NEAR_THE_RACE_S = 15 * DAY
_MOMENTS_TRIED = 50
_ROWS_AT_AN_END = 30
_GLANCE = 5  # cells to try of a column that is not headed as a time, since a log may have hundreds


def detect_clock(records: Records, spec: TelemetrySpec, calendar: Calendar | None, day: int) -> Clock:
    """Choose the column that tells most about the time. Raise `Rejected` if no column is a clock that runs."""
    named = find_named_columns(records, spec, "time")
    dates = next(iter(find_named_columns(records, spec, "date")), None) or records.find("date")
    clocks = []
    causes = []
    for column in named or records.columns.values():
        rank = 0 if named else rank_time_heading(column.heading)
        try:
            clock = _detect_form(records, column, dates, spec, is_named=rank is not None)
            clocks.append((_FORM_RANKS[clock.form], _UNNAMED if rank is None else rank, clock))
        except Rejected as cause:
            if rank is not None:
                causes.append(f"{column.heading!r} {cause}")
    if not clocks and not named and all(heading.startswith("column ") for heading in records.columns):
        problem = Message("log_without_headings", "has no row of headings.")
        raise Rejected(advise_key(problem, "columns.time", "N", " for the time and each channel, counting from 1"))
    if not clocks:
        found = "; ".join(causes[:3]) or f"there are only: {records.list_headings()}"
        problem = Message("log_without_time", "has no time that can be used: {why}.", why=found)
        raise Rejected(advise_key(problem, "columns.time", '"its heading"'))
    clock = min(clocks, key=lambda ranked: ranked[:2])[2]
    if clock.form == "dated":
        clock = replace(clock, date_order=spec.date_order or _detect_date_order(records, clock, calendar))
    zone = find_stated_zone(records, clock, spec) or (calendar.zone if calendar else UTC)
    return anchor_clock(replace(clock, zone=zone), records, spec, calendar, day)


def find_stated_zone(records: Records, clock: Clock, spec: TelemetrySpec) -> tzinfo | None:
    """Return the zone that the case, the times themselves or the heading state, if any does."""
    if clock.form == "epoch":
        return UTC
    if spec.timezone:
        return parse_zone(spec.timezone)
    return parse_times(clock.read_cells(records)[:10]).zone or find_heading_zone(clock.heading)


def anchor_clock(clock: Clock, records: Records, spec: TelemetrySpec, calendar: Calendar | None, day: int) -> Clock:
    """Give a date to a clock that has none.

    A time of day is put on race day `day`. Elapsed time begins at `spec.start`, or else when that day opens.
    """
    if clock.form not in ("time of day", "elapsed") or calendar is None:
        return replace(clock, origin_s=DAY)
    first_s = _find_first_time(replace(clock, origin_s=DAY), records)
    if not is_stopwatch(clock, records):
        midnight_s = calendar.at(day, time())
        return replace(clock, origin_s=DAY + DAY * np.ceil((midnight_s - first_s) / DAY))
    try:
        start_s = calendar.parse(spec.start) if spec.start else calendar.opens(min(day, calendar.days + 1))
    except ValueError as error:
        raise InputError(add_context(error, "{path}: telemetry.start: {problem}", path=records.name)) from None
    in_utc = replace(clock, zone=UTC, origin_s=0.0)
    return replace(in_utc, origin_s=start_s - _find_first_time(in_utc, records))


def is_stopwatch(clock: Clock, records: Records) -> bool:
    """Whether a clock counts from the logger's start. A time of day that begins at 0:00 does too."""
    if clock.form == "time of day":
        return _find_first_time(Clock(clock.heading, clock.form), records) < MINUTE
    return clock.form == "elapsed"


def measure_dark_share(time_s: Array, expected: Expected) -> float:
    """Return the share of these times at which it is dark all along the road."""
    return float(np.mean(expected.is_dark(time_s[:: len(time_s) // _MOMENTS_TRIED + 1])))


def _find_first_time(clock: Clock, records: Records) -> float:
    """Find when a log begins, whichever way its rows are sorted. One false time does not move the answer."""
    column = records.columns[clock.heading]
    cells = [*column.cells[:_ROWS_AT_AN_END], *column.cells[_ROWS_AT_AN_END:][-_ROWS_AT_AN_END:]]
    ends_only = {clock.heading: replace(column, rows=np.arange(len(cells)), cells=cells)}
    time_s = clock.read(replace(records, count=len(cells), columns=ends_only))
    known = time_s[np.isfinite(time_s)]
    if not len(known):
        return 0.0
    ends = (known[:5], known[-5:])
    early = min(ends, key=lambda end: float(np.median(end)))
    return float(early[np.abs(early - np.median(early)) <= 10 * MINUTE].min(initial=np.median(early)))


def _detect_form(
    records: Records, column: LogColumn, dates: LogColumn | None, spec: TelemetrySpec, is_named: bool
) -> Clock:
    """Detect how a column writes the time. Unless it `is_named` as a time, it must give whole dates and times."""
    cells = column.sample() if is_named else column.sample(_GLANCE)
    if not cells:
        raise Rejected("channel_empty", "is empty")
    if len(set(cells)) == 1 and len(set(column.cells)) == 1 and len(column.cells) > _FEWEST_TO_STICK:
        raise Rejected("clock_stuck", "is stuck at {cell}", cell=cells[0][:40])

    times = parse_times(cells)
    if any(np.isfinite(date_s + times.clock_s).mean() > _MOSTLY for date_s in times.date_s.values()):
        return Clock(column.heading, "dated")
    if (np.isfinite(times.clock_s) & ~times.has_date).mean() > _MOSTLY:
        if dates and dates is not column:
            return Clock(column.heading, "dated", date_heading=dates.heading)
        return Clock(column.heading, "time of day")
    sampled = LogColumn(column.heading, np.arange(len(cells)), cells, column.decimal).numbers.values
    if np.isfinite(sampled).sum() <= _MOSTLY * len(cells):
        raise Rejected("channel_not_a_time", "is {cell!r}, which is not a time", cell=cells[0][:40])
    middle = float(np.median(sampled[np.isfinite(sampled)]))
    epoch_units = guess_units(middle, ("s", "ms", "us", "ns"), SECONDS, lambda s: _EPOCH_S[0] < s < _EPOCH_S[1])
    if epoch_units:
        return Clock(column.heading, "epoch", unit=epoch_units[0])
    if not is_named:
        raise Rejected("channel_not_a_date", "is not a time")
    return _detect_counter(column, middle, spec)


def _detect_counter(column: LogColumn, middle: float, spec: TelemetrySpec) -> Clock:
    """Detect a spreadsheet's days, or the time since the logger started and its unit. `middle` is the median count."""
    words = [squash(spec.units["time"])] if "time" in spec.units else split_heading(column.heading)
    stated = [word for word in (*column.numbers.units[:1], *reversed(words)) if word in SECONDS]
    if stated:
        return Clock(column.heading, "elapsed", unit=standardise_unit(stated[0], SECONDS))
    counts = np.unique(column.numbers.values[np.abs(column.numbers.values) < _EPOCH_S[1] * 1e3])
    step = float(np.median(np.diff(counts))) if len(counts) > 1 else 0.0
    if _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1] and step < _LONGEST_SPREADSHEET_STEP:
        return Clock(column.heading, "spreadsheet days")

    def is_plausible(step_s: Array) -> bool:
        span_s = step_s * len(counts)
        return bool(_ELAPSED_STEP_S[0] <= step_s <= _ELAPSED_STEP_S[1] and MINUTE <= span_s <= 2 * DAY)

    fitting = guess_units(step, ("s", "ms", "us"), SECONDS, is_plausible)
    if len(fitting) != 1 or "time" in spec.units:
        text = 'rises by {step:g} a row, in no unit that is sure (set telemetry.units.time = "s" or "ms")'
        raise Rejected("clock_unit_unknown", text, step=step)
    return Clock(column.heading, "elapsed", unit=fitting[0])


def _detect_date_order(records: Records, clock: Clock, calendar: Calendar | None) -> str:
    """Choose day first or month first: the one that reads more rows, or else the one that falls near the race."""
    cells = clock.read_cells(records)
    cells = cells[:: len(cells) // 1000 + 1]
    times = parse_times(cells)
    local_s = {order: times.date_s[order] + times.clock_s for order in DATE_ORDERS}
    counts = {order: int(np.isfinite(local_s[order]).sum()) for order in DATE_ORDERS}
    is_ambiguous = np.abs(local_s["dmy"] - local_s["mdy"]) > 0
    if np.mean(~is_ambiguous) > _MOSTLY and all(counts.values()):
        return max(counts, key=counts.__getitem__)
    fitting = [order for order in DATE_ORDERS if counts[order] > _MOSTLY * len(cells)]
    if len(fitting) > 1 and calendar:
        fitting = [one for one in fitting if abs(np.nanmedian(local_s[one]) - calendar.start_s) < _NEAR_THE_RACE_S]
    if len(fitting) != 1:
        text = "in {cell!r} the day and the month could be either way round."
        problem = Message("log_date_order_ambiguous", text, cell=cells[0][:40])
        raise Rejected(advise_key(problem, "date_order", '"dmy"', ' or "mdy"'))
    return fitting[0]
