"""One date, time of day or duration, as people and spreadsheets write it."""

import math
import re
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple

from strategy.units import DAY, HOUR, MINUTE

DATE_ORDERS = ("dmy", "mdy")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(
    r"(?:^|[T\s,]+)(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>Z|UTC|GMT)?\s*(?P<offset>[+-]\d{1,2}(?::?\d\d)?)?$",
    re.IGNORECASE,
)
# Days are written `1d`, `1 day,`, `1-` or `1.`, or as a spreadsheet's first dates.
_DURATION = re.compile(
    r"(?:(?:1900-01-)?(?P<days>\d{1,4})(?:\s*d[a-z]*,?\s*|[-.T ]))?"
    r"(?P<hours>\d{1,5}):(?P<minutes>\d\d?):(?P<seconds>\d\d?(?:[.,]\d*)?)"
)
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_OFFSET = re.compile(r"([+-])(\d{1,2})(?::?(\d\d))?")


class ParsedMoment(NamedTuple):
    """The parts of a written moment: its date, its seconds since midnight and its zone. Any of them may be missing.

    `dates` has the date for each order in which it can be read: `dmy` (day first) and `mdy` (month first).
    """

    dates: dict[str, date]
    seconds: float | None
    zone: tzinfo | None


def parse_offset(text: str) -> tzinfo | None:
    """Read an offset from UTC, such as +09:30. Return None for any other text."""
    match = _OFFSET.fullmatch(text)
    if not match:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def parse_moment(cell: str) -> ParsedMoment:
    """Read a date, a time of day, or both. Raise `ValueError` for any other text."""
    text = " ".join(cell.replace("\u2212", "-").split())
    clock = _CLOCK.search(text)
    if clock:
        dates = _parse_date(text[: clock.start()]) if clock.start() else {}
        zone = parse_offset(clock["offset"] or ("+0" if clock["zone"] else ""))
        return ParsedMoment(dates, _count_seconds(clock), zone)
    if re.fullmatch(r"\d{8}:\d{4}", text):  # PVGIS writes this, always in UTC.
        text = text.replace(":", "T") + "Z"
    if re.fullmatch(r"\d{8}T\d{4,6}\S*", text):
        moment = datetime.fromisoformat(text)
        seconds = moment.hour * HOUR + moment.minute * MINUTE + moment.second
        return ParsedMoment(dict.fromkeys(DATE_ORDERS, moment.date()), seconds, moment.tzinfo)
    return ParsedMoment(_parse_date(text), None, None)


def parse_time_of_day(text: str) -> time:
    """Read a time in whole seconds, such as 08:30, 8.30 or 8am, with no date or zone. Raise `ValueError` otherwise."""
    dates, seconds, zone = parse_moment(text.replace(".", ":", 1))
    if dates or zone or seconds is None or seconds % 1 or seconds >= DAY:
        raise ValueError(text)
    return (datetime.min + timedelta(seconds=seconds)).time()


def parse_duration(cell: str) -> float:
    """Read a duration such as `1d 02:03:04.5` as seconds. Return NaN for any other text."""
    match = _DURATION.fullmatch(cell)
    if not match:
        return math.nan
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
    return days * DAY + hours * HOUR + minutes * MINUTE + seconds


def _count_seconds(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    minute = int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"] and hour <= 12:
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    seconds = hour * HOUR + minute * MINUTE + second
    if minute > 59 or second >= 61 or seconds > DAY:
        raise ValueError(clock[0])
    return seconds


def _parse_date(text: str) -> dict[str, date]:
    """Return the date for each order in which the text can be read. Raise `ValueError` if there is none."""
    words = re.findall(r"\d+|[a-z]{3,}", _WEEKDAY.sub("", text.lower()))
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3 or max(map(len, filter(str.isdigit, words)), default=9) > 4:
        raise ValueError(text)
    first, second, third = (int(word) if word.isdigit() else _MONTHS.index(word[:3]) + 1 for word in words)
    if len(words[0]) == 4 and words[0].isdigit():  # The year comes first.
        return dict.fromkeys(DATE_ORDERS, date(first, second, third))
    year = third
    if year < 100:
        year += 2000 if year < 70 else 1900
    if not words[0].isdigit():
        return dict.fromkeys(DATE_ORDERS, date(year, first, second))
    if not words[1].isdigit():
        return dict.fromkeys(DATE_ORDERS, date(year, second, first))
    if min(first, second) > 12:
        raise ValueError(text)
    orders = {"dmy": (second, first), "mdy": (first, second)}
    return {order: date(year, month, day) for order, (month, day) in orders.items() if month <= 12}
