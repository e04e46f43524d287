"""Dates and times of day as people and spreadsheets write them."""

import re
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(
    r"(?:^|[T\s,]+)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>Z|UTC|GMT)?\s*(?P<offset>[+-]\d{1,2}(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"([+-])(\d{1,2})(?::?(\d\d))?")


class ParsedMoment(NamedTuple):
    """One cell, taken apart. `dates` holds each reading of its date: `dmy`, `mdy`, or `any` if there is only one."""

    dates: dict[str, date]
    seconds: float | None
    zone: tzinfo | None


def parse_offset(text: str) -> tzinfo | None:
    match = _OFFSET.fullmatch(text)
    return timezone(timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * int(match[1] + "1")) if match else None


def parse_moment(cell: str) -> ParsedMoment:
    """Raises `ValueError` if the cell is neither a date, a time of day, nor both."""
    text, seconds, zone = " ".join(cell.replace("\u2212", "-").split()), None, None
    if match := _CLOCK.search(text):
        hour, minute, second = (
            int(match["hour"]),
            int(match["minute"]),
            float((match["second"] or "0").replace(",", ".")),
        )
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].lower() == "p")
        seconds = hour * 3600 + minute * 60 + second
        if minute > 59 or second >= 61 or seconds > 86400:
            raise ValueError(cell)
        zone = parse_offset(match["offset"] or ("+0" if match["zone"] else ""))
        text = text[: match.start()]
    elif re.fullmatch(r"\d{8}(T\d{4,6}\S*|:\d{4})", text):  # The second is PVGIS's, always in UTC.
        whole = datetime.fromisoformat(f"{text[:8]}T{text[9:]}Z" if text[8] == ":" else text)
        return ParsedMoment({"any": whole.date()}, whole.hour * 3600 + whole.minute * 60 + whole.second, whole.tzinfo)
    if not text and seconds is None:
        raise ValueError(cell)
    return ParsedMoment(_parse_date(text) if text else {}, seconds, zone)


def _parse_date(text: str) -> dict[str, date]:
    words = re.findall(r"\d+|[a-z]{3,}", re.sub(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*", "", text.lower()))
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3 or max(map(len, filter(str.isdigit, words)), default=9) > 4:
        raise ValueError(text)
    first, second, third = (int(word) if word.isdigit() else _MONTHS.index(word[:3]) + 1 for word in words)
    if len(words[0]) == 4 and words[0].isdigit():
        return {"any": date(first, second, third)}
    year = third + 2000 * (third < 70) + 1900 * (70 <= third < 100)
    if not words[0].isdigit() or not words[1].isdigit():
        return {"any": date(year, second, first) if words[0].isdigit() else date(year, first, second)}
    readings = {}
    for order, (day, month) in {"dmy": (first, second), "mdy": (second, first)}.items():
        if month <= 12:
            readings[order] = date(year, month, day)
    if not readings:
        raise ValueError(text)
    return readings


def at_midnight(day: date) -> datetime:
    return datetime.combine(day, time())
