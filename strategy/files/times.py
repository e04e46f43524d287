"""Time zones, and the one reader for a column of times.

`parse_times` never fails: a cell that is no time becomes NaN. A log leaves such a row out, and `read_times` refuses it.
"""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from strategy.errors import InputError
from strategy.files.columns import Column, split_words
from strategy.files.dates import DATE_ORDERS, parse_moment, parse_offset
from strategy.files.table import Table
from strategy.messages import Message, add_context
from strategy.units import DAY, HOUR, MINUTE, Array, Mask

TIME_COLUMNS = (
    Column("time", ("time", "datetime", "date time", "timestamp", "local time", "time utc", "utc"), numeric=False),
    Column("date", numeric=False),
)
SPREADSHEET_DAYS_TO_1970 = 25569
_EPOCH = datetime(1970, 1, 1)
_EARLIEST_S = (datetime(1901, 1, 1) - _EPOCH).total_seconds()
_LATEST_S = (datetime(2200, 1, 1) - _EPOCH).total_seconds()
_COUNT = re.compile(r"\d{5}([.,]\d+)?|\d{9,10}([.,]\d+)?|\d{13}")  # a spreadsheet's days, or Unix s or ms

_Parts = tuple[float, float, float, float]  # one cell of `Times`: the date in each order, the clock and the offset


def parse_zone(name: str) -> tzinfo:
    """Read an IANA zone, or a fixed offset such as +09:30."""
    try:
        offset = parse_offset(name.removeprefix("UTC").removeprefix("GMT").strip())
        return offset or (UTC if name.upper() in ("UTC", "GMT", "Z") else ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        text = '{zone!r} is not a time zone. Write one like "Australia/Darwin" or "+09:30".'
        raise InputError("unknown_time_zone", text, zone=name) from None


def _check_zone(name: str) -> str:
    parse_zone(name)
    return name


def _to_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else value


Zone = Annotated[str, AfterValidator(_check_zone)]
Moment = Annotated[str, BeforeValidator(_to_text)]  # such as "day 2 10:40"; the race's calendar reads it


@dataclass(frozen=True, eq=False)
class Times:
    """A column of times, taken apart. A part that a cell does not give is NaN.

    `date_s` counts from 1970 to the date's midnight, for each of `DATE_ORDERS`. `clock_s` counts from that midnight.
    Their sum is the local time, which is `offset_s` ahead of UTC.
    """

    date_s: dict[str, Array]
    clock_s: Array
    offset_s: Array

    @property
    def has_date(self) -> Mask:
        return np.asarray(np.isfinite(self.date_s["dmy"]) | np.isfinite(self.date_s["mdy"]))

    @property
    def zone(self) -> tzinfo | None:
        """The first offset from UTC that is written, if any is."""
        offsets_s = self.offset_s[np.isfinite(self.offset_s)]
        return timezone(timedelta(seconds=offsets_s[0])) if len(offsets_s) else None


def parse_times(cells: Sequence[str], allow_counts: bool = False) -> Times:
    """Take a column of times apart. `allow_counts` also reads Unix times and a spreadsheet's days."""
    # Many rows may share a time, so each distinct cell is parsed once.
    distinct = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
    parts = np.fromiter((_parse_cell(cell.strip(), allow_counts) for cell in distinct), (float, 4), len(distinct))
    *dates_s, clock_s, offset_s = parts[[distinct[cell] for cell in cells]].T
    return Times(dict(zip(DATE_ORDERS, dates_s, strict=True)), clock_s, offset_s)


def join_dates(dates: Iterable[str], clocks: Iterable[str]) -> list[str]:
    """Join a column of dates to a column of times of day."""
    return [f"{_to_plain_date(day)} {clock}" for day, clock in zip(dates, clocks, strict=True)]


def _to_plain_date(cell: str) -> str:
    """Undo what a spreadsheet does to a date: it adds midnight, or writes its own count of days."""
    if len(cell) == 5 and cell.isascii() and cell.isdigit():
        return f"{_convert_count(int(cell)):%Y-%m-%d}"
    return cell.split(" 00:00")[0].split("T00:00")[0]


def to_unix(local_s: Array, offset_s: Array, zone: tzinfo) -> Array:
    """Convert local times to Unix seconds. `zone` is for the times whose own `offset_s` is NaN."""
    # Clocks change on the hour, so one look-up for each hour is enough.
    hours, hour_of_row = np.unique(np.nan_to_num(local_s) // HOUR, return_inverse=True)
    offsets = [zone.utcoffset(_EPOCH + timedelta(hours=hour)) or timedelta() for hour in hours]
    zone_offset_s = np.array([offset.total_seconds() for offset in offsets])[hour_of_row]
    return local_s - np.where(np.isnan(offset_s), zone_offset_s, offset_s)


def find_heading_zone(heading: str) -> tzinfo | None:
    """Return the zone that a heading states, as in `time_utc` or `Time (GMT+9:30)`."""
    if not {"utc", "gmt"} & set(split_words(heading)):
        return None
    offset = re.search(r"[+-][01]?\d(:?[0-5]\d)?(?!\d)", heading)
    return parse_offset(offset[0]) if offset else UTC


def read_times(table: Table, zone: tzinfo | None) -> Array:
    """Read a table's `time` column, with any `date` column, as Unix seconds. `zone` is for times with no offset."""
    name = "time" if "time" in table or "date" not in table else "date"
    table.require(name)
    cells = table.text(name)
    first = parse_times(cells[:1], allow_counts=True)
    if "date" in table and name == "time" and np.isfinite(first.clock_s[0]) and not first.has_date[0]:
        cells = join_dates(table.text("date"), cells)
    times = parse_times(cells, allow_counts=True)

    def refuse(wrong: Mask, problem: Message) -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            raise table.error(row, add_context(problem, "{cell!r} {problem}", cell=cells[row][:40]))

    text = "is not a time. Write it like 2027-08-22T08:00:00+09:30."
    refuse(~times.has_date & np.isnan(times.clock_s), Message("cell_not_a_time", text))

    orders = [order for order in DATE_ORDERS if np.isfinite(times.date_s[order][times.has_date]).all()]
    if len(orders) > 1 and not table.options.date_order:
        mend = table.advise('date_order = "dmy" or "mdy"', "write the dates year first")
        problem = Message(
            "date_order_ambiguous", "could have the day and the month either way round. {mend}", mend=mend
        )
        refuse(times.has_date & (times.date_s["dmy"] != times.date_s["mdy"]), problem)
    date_s = times.date_s[table.options.date_order or (orders or DATE_ORDERS)[0]]
    text = "has no usable date. Write it like 2027-08-22T08:00:00+09:30."
    refuse(~((date_s >= _EARLIEST_S) & (date_s < _LATEST_S)), Message("time_without_date", text))

    # A bare date is midnight on the same clock as the rows round it.
    offset_s = np.where(np.isnan(times.clock_s), _fill_forward(times.offset_s), times.offset_s)
    zone = find_heading_zone(table.found[name].heading) or zone
    if zone is None:
        mend = table.advise('timezone = "Australia/Darwin"', "add the offset to each time")
        refuse(np.isnan(offset_s), Message("time_without_zone", "has no time zone. {mend}", mend=mend))
    return to_unix(date_s + np.nan_to_num(times.clock_s), offset_s, zone or UTC)


def read_first_zone(table: Table) -> tzinfo | None:
    """Return the offset that a table's times are written with. The first may be a bare date, which has none."""
    return parse_times(table.text("time" if "time" in table else "date")[:2], allow_counts=True).zone


def _fill_forward(values: Array) -> Array:
    """Replace each NaN by the last number before it, or at the start by the first number."""
    is_known = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(is_known, np.arange(len(values)), np.argmax(is_known)))]


def _parse_cell(cell: str, allow_counts: bool) -> _Parts:
    if cell[4:5] == "-" and cell[13:14] == ":":
        with suppress(ValueError):  # `parse_moment` reads more forms, but is slower.
            return _take_apart(datetime.fromisoformat(cell))
    if allow_counts and _COUNT.fullmatch(cell):
        return _take_apart(_convert_count(float(cell.replace(",", "."))))
    try:
        dates, clock_s, zone = parse_moment(cell)
    except (ValueError, OverflowError):
        return math.nan, math.nan, math.nan, math.nan
    dmy_s, mdy_s = (_count_from_1970(dates[order]) if order in dates else math.nan for order in DATE_ORDERS)
    return dmy_s, mdy_s, math.nan if clock_s is None else clock_s, _measure_offset(zone)


def _convert_count(count: float) -> datetime:
    if count < 1e5:
        return _EPOCH + timedelta(days=-SPREADSHEET_DAYS_TO_1970, seconds=round(count * DAY))
    return _EPOCH.replace(tzinfo=UTC) + timedelta(seconds=count / 1000 if count > 1e11 else count)


def _take_apart(moment: datetime) -> _Parts:
    date_s = _count_from_1970(moment)
    clock_s = moment.hour * HOUR + moment.minute * MINUTE + moment.second + moment.microsecond / 1e6
    return date_s, date_s, clock_s, _measure_offset(moment.tzinfo)


def _count_from_1970(day: date) -> float:
    return (day.toordinal() - _EPOCH.toordinal()) * DAY


def _measure_offset(zone: tzinfo | None) -> float:
    offset = zone.utcoffset(None) if zone else None
    return math.nan if offset is None else offset.total_seconds()
