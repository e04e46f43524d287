"""Time zones, and the times in a table."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator

from strategy.files.table import Table
from strategy.units import Array

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d{1,2})(?::?(\d\d))?")


def parse_zone(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset such as +09:30."""
    try:
        if match := _OFFSET.fullmatch(name):
            offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
            return timezone(-offset if match[1] == "-" else offset)
        return UTC if name.upper() in ("UTC", "GMT", "Z") else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone. Write one like "Australia/Darwin" or "+09:30".') from None


def _checked_zone(name: str) -> str:
    parse_zone(name)
    return name


Zone = Annotated[str, AfterValidator(_checked_zone)]


def read_times(table: Table, name: str, zone: tzinfo | None) -> Array:
    """A column of ISO 8601 times as Unix seconds. `zone` is for those without an offset."""
    table.require(name)
    cells = table.text(name)
    seconds: dict[str, float] = {}
    for row, cell in enumerate(cells):
        if cell in seconds:
            continue
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            raise table.error(row, f"{cell[:40]!r} is not a time. Write it like 2027-08-22T08:00:00+09:30.") from None
        if moment.tzinfo is None and zone is None:
            mend = table.mend('timezone = "Australia/Darwin"', "add the offset to each time")
            raise table.error(row, f"{cell!r} has no time zone. {mend}")
        seconds[cell] = moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    return np.array([seconds[cell] for cell in cells])
