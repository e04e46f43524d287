"""Figures as people read them."""

import math
import unicodedata
from datetime import datetime, timedelta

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
    "spilled_wh": "Spilled sun",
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
    from strategy.car.limits import LIMITS  # Not at the top: `strategy --help` imports this file.

    return LIMITS[name].label if name in LIMITS else _RULE_LABELS.get(name, name)


def make_printable(text: str) -> str:
    """Without the control characters that could move the cursor or reorder a line."""
    return "".join(
        char if char == "\n" or unicodedata.category(char) not in ("Cc", "Cf", "Cs") else " " for char in text
    )


def format_count(count: int, noun: str) -> str:
    """Such as `no loops`, `1 loop` or `3 loops`."""
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def format_minutes(minutes: float | None) -> str:
    if minutes is None:
        return ""
    return f"{minutes:.0f} min" if abs(minutes) < 120 else f"{minutes / 60:.1f} h"


def format_soc(soc: float | None) -> str:
    return "" if soc is None else f"{soc:.1%}"


def format_chance(share: float) -> str:
    """With the decimals that it takes for a small chance not to read as none, nor a large one as certain."""
    from_sure = 100 * min(share, 1 - share)
    decimals = 1 if from_sure <= 0 else max(1, -math.floor(math.log10(from_sure) + 1e-9))
    return f"{share:.{decimals}%}"


def round_speed(speed: float, limit: float) -> int:
    """To the nearest, but never rounded up past the limit."""
    return min(round(speed), math.floor(limit + 1e-6))


def format_number(value: float | None, decimals: int = 0) -> str:
    return "" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}"


def format_clock(moment: datetime) -> str:
    return f"{_add_half_second(moment):%H:%M}"


def format_day_and_clock(moment: datetime, known: datetime, known_day: int) -> str:
    """As `day 2 10:40`, counting from a moment whose day is known."""
    day = known_day + (_add_half_second(moment).date() - _add_half_second(known).date()).days
    return f"day {day} {format_clock(moment)}"


def _add_half_second(moment: datetime) -> datetime:
    return moment + timedelta(seconds=0.5)
