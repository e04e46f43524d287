"""Times of day and dates, as a case writes them."""

from contextlib import suppress
from datetime import date, datetime, time
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from strategy.files.dates import parse_time_of_day
from strategy.messages import Message


def parse_clock(value: Any) -> time:
    if isinstance(value, time):
        return value
    with suppress(ValueError):
        if isinstance(value, str):
            return parse_time_of_day(value)
    raise ValueError(
        Message("not_a_time_of_day", '{given} is not a time of day. Write it like "08:00".', given=repr(value))
    )


def parse_date_and_time(value: Any) -> datetime:
    moment = None
    with suppress(ValueError):
        if isinstance(value, str | date):
            moment = datetime.fromisoformat(str(value).strip())
    if moment is None or not 1900 < moment.year < 2200:
        text = "{given} is not a date and time. Write it like 2027-08-22T08:00:00."
        raise ValueError(Message("not_a_date_and_time", text, given=repr(value)))
    return moment


Clock = Annotated[time, BeforeValidator(parse_clock)]
Hours = tuple[Clock, Clock]
DateAndTime = Annotated[datetime, BeforeValidator(parse_date_and_time)]
Minutes = Annotated[float, Field(strict=True, ge=0, le=1440)]
