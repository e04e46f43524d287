"""Times of day and dates, as a case writes them."""

import re
from datetime import date, datetime, time
from typing import Annotated, Any

from pydantic import BeforeValidator, Field


def parse_clock(value: Any) -> time:
    if isinstance(value, time):
        return value
    match = re.fullmatch(r"(\d{1,2})(?:[:.](\d\d)(?::(\d\d))?)? ?([ap]m)?", str(value).strip().lower())
    if isinstance(value, str) and match and (match[2] or match[4]):
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        if match[4] and hour <= 12:
            hour = hour % 12 + 12 * (match[4] == "pm")
        if hour < 24 and minute < 60 and second < 60:
            return time(hour, minute, second)
    raise ValueError(f'{value!r} is not a time of day. Write it like "08:00".')


def _date_and_time(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(str(value).strip()) if isinstance(value, str | date) else None
    except ValueError:
        moment = None
    if moment is None or not 1900 < moment.year < 2200:
        raise ValueError(f"{value!r} is not a date and time. Write it like 2027-08-22T08:00:00.")
    return moment


Clock = Annotated[time, BeforeValidator(parse_clock)]
Hours = tuple[Clock, Clock]
DateAndTime = Annotated[datetime, BeforeValidator(_date_and_time)]
Minutes = Annotated[float, Field(strict=True, ge=0, le=1440)]
