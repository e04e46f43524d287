"""Time zones, and the times in a table."""

import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from strategy.files.columns import Column
from strategy.files.dates import ParsedMoment, at_midnight, parse_moment, parse_offset
from strategy.files.table import Table
from strategy.units import Array


def parse_zone(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset such as +09:30."""
    try:
        if offset := parse_offset(name.removeprefix("UTC").removeprefix("GMT").strip()):
            return offset
        return UTC if name.upper() in ("UTC", "GMT", "Z") else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone. Write one like "Australia/Darwin" or "+09:30".') from None


def _check_zone(name: str) -> str:
    parse_zone(name)
    return name


def _as_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else value


Zone = Annotated[str, AfterValidator(_check_zone)]
Moment = Annotated[str, BeforeValidator(_as_text)]  # such as "day 2 10:40"; the race's calendar reads it


TIME_COLUMNS = (
    Column("time", ("time", "datetime", "date time", "timestamp", "local time", "time utc", "utc"), numeric=False),
    Column("date", numeric=False),
)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def read_times(table: Table, zone: tzinfo | None, first_date: date | None = None) -> Array:
    """The `time` column, with any `date` column, as Unix seconds.

    `zone` is for times without an offset, and `first_date` for a clock without dates.
    """
    name = "time" if "time" in table or "date" not in table else "date"
    table.require(name)
    cells = table.text(name)
    if "date" in table and name == "time" and not _read(table, 0, cells[0]).dates:
        cells = [
            f"{day.split(' 00:00')[0].split('T00:00')[0]} {clock}"
            for day, clock in zip(table.text("date"), cells, strict=True)
        ]
    if re.search(r"\b(utc|gmt)\b", table.found[name].heading.lower().replace("_", " ")):
        zone = _zone_in_heading(table.found[name].heading)
    first_rows = {cell: row for row, cell in reversed(list(enumerate(cells)))}
    written = {cell: _read(table, row, cell) for cell, row in sorted(first_rows.items(), key=lambda item: item[1])}
    order = _date_order(table, written, first_rows)
    seconds = {}
    last_zone = next((found.zone for found in written.values() if found.zone), None)
    for cell, (dates, clock_s, own_zone) in written.items():
        last_zone = own_zone or last_zone
        if clock_s is None:  # Midnight, written as a bare date: it is on the same clock as the rows round it.
            own_zone = last_zone
        day = dates.get("any") or dates.get(order) or (None if dates else first_date)
        if day is None or not 1900 < day.year < 2200:
            raise table.error(
                first_rows[cell], f"{cell[:40]!r} has no usable date. Write it like 2027-08-22T08:00:00+09:30."
            )
        if own_zone is None and zone is None:
            mend = table.advise('timezone = "Australia/Darwin"', "add the offset to each time")
            raise table.error(first_rows[cell], f"{cell!r} has no time zone. {mend}")
        seconds[cell] = (
            (at_midnight(day) + timedelta(seconds=clock_s or 0)).replace(tzinfo=own_zone or zone).timestamp()
        )
    return np.array([seconds[cell] for cell in cells])


def read_first_zone(table: Table) -> tzinfo | None:
    """The offset that the times are written with. The first may be a bare date, which has none."""
    cells = table.text("time" if "time" in table else "date")[:2]
    return next((zone for row, cell in enumerate(cells) if (zone := _read(table, row, cell).zone)), None)


def _zone_in_heading(heading: str) -> tzinfo:
    match = re.search(r"[+-]\d{1,2}(:?\d\d)?", heading)
    return (parse_offset(match[0]) if match else None) or UTC


def _read(table: Table, row: int, cell: str) -> ParsedMoment:
    try:
        if re.fullmatch(r"\d{5}([.,]\d+)?|\d{9,10}([.,]\d+)?|\d{13}", cell):
            return _counted(float(cell.replace(",", ".")))
        return parse_moment(cell)
    except (ValueError, OverflowError):
        raise table.error(row, f"{cell[:40]!r} is not a time. Write it like 2027-08-22T08:00:00+09:30.") from None


def _counted(count: float) -> ParsedMoment:
    """A spreadsheet's days, or Unix seconds or milliseconds."""
    if count < 1e5:
        moment, zone = _SPREADSHEET_EPOCH + timedelta(seconds=round(count * 86400)), None
    else:
        moment, zone = datetime(1970, 1, 1) + timedelta(seconds=count / 1000 if count > 1e11 else count), UTC
    return ParsedMoment({"any": moment.date()}, (moment - at_midnight(moment.date())).total_seconds(), zone)


def _date_order(table: Table, written: dict[str, ParsedMoment], first_rows: dict[str, int]) -> str:
    """Day first or month first, where only one of them reads every row."""
    doubtful = {cell: found.dates for cell, found in written.items() if found.dates and "any" not in found.dates}
    orders = [order for order in ("dmy", "mdy") if all(order in dates for dates in doubtful.values())]
    if table.options.date_order or len(orders) < 2:
        return table.options.date_order or (orders[0] if orders else "dmy")
    for cell, dates in doubtful.items():
        if dates["dmy"] != dates["mdy"]:
            mend = table.advise('date_order = "dmy" or "mdy"', "write the dates year first")
            raise table.error(first_rows[cell], f"in {cell!r} the day and the month could be either way round. {mend}")
    return "dmy"
