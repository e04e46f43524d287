"""Reads a note as a strategist types it: with the charge in volts or Ah, and with times that have no day."""

import re
from typing import Any

from strategy.case.case import Case
from strategy.case.position import Position, read_soc
from strategy.errors import InputError
from strategy.live.notes import Note, read_note
from strategy.rules.calendar import Calendar
from strategy.units import HOUR

_TIME_OF_DAY = re.compile(r"\s*([01]?\d|2[0-3])[:.]([0-5]\d(?::[0-5]\d)?)\s*")
_TIME_FIELDS = ("time", "until", "since")
_THIS_AFTERNOON_S = 6 * HOUR


def read_typed_note(fields: dict[str, Any], case: Case, now_s: float) -> Note:
    """Make a note from a form's fields. `case` has the pack as it is now, and `now_s` is the time in the race."""
    fields = dict(fields)
    if fields.get("kind") in ("position", "soc"):
        fields["soc"] = _take_charge(fields, case)
    for name in _TIME_FIELDS:
        if isinstance(fields.get(name), str):
            fields[name] = _add_the_day(fields[name], case.calendar, now_s, is_past=name == "since")
    return read_note(fields)


def _take_charge(fields: dict[str, Any], case: Case) -> Any:
    """Remove any volts and Ah from `fields`, and return the SoC."""
    volts = fields.pop("volts", None)
    ah = fields.pop("ah", None)
    soc = fields.get("soc")
    if soc is not None and volts is None and ah is None:
        return soc
    if not all(isinstance(value, int | float | None) for value in (volts, ah)):
        raise InputError("charge_not_a_number", "Give `volts` or `ah` as a number.")
    return read_soc(case, Position(soc=soc, volts=volts, ah=ah), notes=[])


def _add_the_day(text: str, calendar: Calendar, now_s: float, is_past: bool) -> str:
    """Turn a time such as "09:40" into "day 2 09:40". It is today's, but in the evening a morning is tomorrow's."""
    match = _TIME_OF_DAY.fullmatch(text)
    if not match:
        return text
    clock = f"{int(match[1]):02d}:{match[2]}"
    day = max(calendar.day_of(now_s), 1)
    is_long_gone = calendar.parse(f"day {day} {clock}") < now_s - _THIS_AFTERNOON_S
    if now_s >= calendar.closes(day) and is_long_gone and not is_past:
        day += 1
    return f"day {day} {clock}"
