"""How the live page writes places, times and readings. A missing reading is shown as a dash."""

import math
from datetime import datetime, timedelta

from strategy.live.views.bands import TimeBand
from strategy.live.views.view import View
from strategy.report.common.words import format_clock, format_minutes, format_number
from strategy.report.race.sentences import format_race_time
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import KM

DASH = "\N{EN DASH}"


def format_age(seconds: float | None) -> str:
    if seconds is None:
        return DASH
    return f"{seconds:.0f} s" if seconds < 100 else format_minutes(seconds / 60)


def count_laps(km: float, view: View) -> int:
    """Count the laps of a track that are complete after `km` of driving."""
    lap_m = view.result.replay.course.case.base.road.length_m
    return math.floor((km * KM + SAME_PLACE_M) / lap_m)


def format_place(km: float, view: View) -> str:
    """Write a place. On a track, that is the lap which the car is on there, or has just ended."""
    case = view.result.replay.course.case
    if case.is_on_a_track:
        return f"lap {max(math.ceil((km * KM - SAME_PLACE_M) / case.base.road.length_m), 1)}"
    return case.measure.at(km * KM)


def format_time(moment: datetime, view: View) -> str:
    """Write a time, with its day unless that is today."""
    is_today = moment.date() == view.now.time.date()
    return format_clock(moment) if is_today else format_race_time(moment, view.result.figures)


def format_time_band(band: TimeBand, view: View) -> str:
    """Write a span of times. Its end has a day only if that is not the day of its beginning."""
    is_one_day = band.low.date() == band.high.date()
    return f"{format_time(band.low, view)} to {format_clock(band.high) if is_one_day else format_time(band.high, view)}"


def format_leaving_time(moment: datetime, view: View) -> str:
    """Write a time rounded up to the minute, so that nobody leaves early."""
    return format_time(moment + timedelta(seconds=59), view)


def format_reading(value: float | None, unit: str, decimals: int = 0) -> str:
    return DASH if value is None else f"{format_number(value, decimals)} {unit}"
