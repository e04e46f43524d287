"""How the live page writes places, times and readings. A missing reading is shown as a dash."""

from datetime import datetime

from strategy.live.views.view import View
from strategy.report.common.words import format_clock, format_minutes, format_number
from strategy.report.race.sentences import format_race_time
from strategy.units import KM

DASH = "\N{EN DASH}"


def format_age(seconds: float | None) -> str:
    if seconds is None:
        return DASH
    return f"{seconds:.0f} s" if seconds < 100 else format_minutes(seconds / 60)


def format_place(km: float, view: View) -> str:
    return view.result.measure.at(km * KM)


def format_time(moment: datetime, view: View) -> str:
    """Write a time, with its day unless that is today."""
    is_today = moment.date() == view.now.time.date()
    return format_clock(moment) if is_today else format_race_time(moment, view.result.figures)


def format_reading(value: float | None, unit: str, decimals: int = 0) -> str:
    return DASH if value is None else f"{format_number(value, decimals)} {unit}"
