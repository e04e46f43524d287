"""Formats for single figures: numbers, times, chances and names."""

import math
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `--help` imports this module, and must not wait for NumPy.
    from strategy.race.summary import StopTimes

BUDGET_LABELS = {
    "sun_wh": "From the sun",
    "pack_wh": "From the pack",
    "grid_wh": "From the grid",
    "aero_wh": "Air drag",
    "rolling_wh": "Rolling",
    "climb_wh": "Net climb",
    "motion_wh": "Change of speed",
    "drive_and_brakes_wh": "Drive and brakes",
    "aux_wh": "Auxiliary load",
    "chopper_loss_wh": "Chopper loss",
    "pack_loss_wh": "Pack loss",
    "spilled_wh": "Sun not stored",
}

_RULE_LABELS = {
    "floor": "SoC floor",
    "full_pack": "Full pack",
    "charge_limit": "Charging limit",
    "speed_limit": "Speed limit",
    "min_speed": "Minimum speed",
    "closing_time": "Closing time",
    "opening_time": "Opening time",
    "day_end_soc": "Day-end target",
    "finish_soc": "Finish target",
    "stop_missed": "Stop missed",
    "out_of_time": "Out of days",
    "days": "Out of days",
    "camp": "Camp",
    "loop_closed": "Loop closed",
    "risk": "Risk",
}


def name_limit(name: str) -> str:
    """Return the label of a limit of the car, or of a rule of the race."""
    from strategy.car.limits import LIMITS  # Not at the top: `strategy --help` imports this file.

    return LIMITS[name].label if name in LIMITS else _RULE_LABELS.get(name, name)


def make_printable(text: str) -> str:
    """Replace control characters with spaces, since they could move the cursor or reorder a line."""
    return "".join(
        char if char == "\n" or unicodedata.category(char) not in ("Cc", "Cf", "Cs") else " " for char in text
    )


def format_count(count: int, noun: str) -> str:
    """Word a count, such as `no loops`, `1 loop` or `3 loops`."""
    return f"1 {noun}" if count == 1 else f"{count or 'no'} {noun}s"


def format_list(items: Sequence[str], most: int) -> str:
    """Join the first `most` items, and say how many more there are."""
    shown = ", ".join(items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def format_minutes(minutes: float | None) -> str:
    if minutes is None:
        return ""
    return f"{minutes:.0f} min" if abs(minutes) < 120 else f"{minutes / 60:.1f} h"


def format_soc(soc: float | None) -> str:
    return "" if soc is None else f"{soc:.1%}"


def format_chance(share: float) -> str:
    """Write a chance as a percentage, with enough decimals that it does not round to 0% or 100%."""
    to_certainty = 100 * min(share, 1 - share)
    decimals = 1 if to_certainty <= 0 else max(1, -math.floor(math.log10(to_certainty) + 1e-9))
    return f"{share:.{decimals}%}"


def round_speed(speed: float, limit: float) -> int:
    """Round a speed to a whole number, but never up past the limit."""
    return min(round(speed), math.floor(limit + 1e-6))


def format_number(value: float | None, decimals: int = 0) -> str:
    """Write a number, or nothing for None. Adding 0.0 turns a rounded -0 into 0."""
    return "" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}"


def say_closing_margin(margin_min: float) -> str:
    return f"{format_minutes(abs(margin_min))} {'before' if margin_min >= 0 else 'after'} it closes"


def format_clock(moment: datetime) -> str:
    return f"{_add_half_second(moment):%H:%M}"


def format_day_and_clock(moment: datetime, known: datetime, known_day: int) -> str:
    """Write a time like `day 2 10:40`, counting days from the moment `known`, which is on `known_day`."""
    day = known_day + (_add_half_second(moment).date() - _add_half_second(known).date()).days
    return f"day {day} {format_clock(moment)}"


def _add_half_second(moment: datetime) -> datetime:
    """A clock drops the seconds, so without this a time of 10:39:59.999 would read as 10:39."""
    return moment + timedelta(seconds=0.5)


def say_how_to_use_car(folder: Path) -> str:
    """Say how a case takes the fitted car that was written to `folder`."""
    line = f'use = "{(folder / "car.toml").as_posix()}"'
    return f"To plan with this car, replace the [car] tables of your case with one [car] table that holds: {line}"


def name_stop(stop: "StopTimes") -> str:
    """Name a stop. One that is only for a change of driver says so, since it has no hours to explain it."""
    return f"{stop.name} (driver change)" if stop.kind == "driver_change" else stop.name
