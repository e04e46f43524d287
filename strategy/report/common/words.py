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


def limit_label(name: str) -> str:
    from strategy.car.limits import LIMITS  # Not at the top: `strategy --help` imports this file.

    return LIMITS[name].label if name in LIMITS else _RULE_LABELS.get(name, name)


def printable(text: str) -> str:
    """Without the control characters that could move the cursor or reorder a line."""
    return "".join(
        char if char == "\n" or unicodedata.category(char) not in ("Cc", "Cf", "Cs") else " " for char in text
    )


def counted(count: int, noun: str) -> str:
    """Such as `no loops`, `1 loop` or `3 loops`."""
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def margin(minutes: float | None) -> str:
    if minutes is None:
        return ""
    return f"{minutes:.0f} min" if abs(minutes) < 120 else f"{minutes / 60:.1f} h"


def percent(soc: float | None) -> str:
    return "" if soc is None else f"{soc:.1%}"


def chance(share: float) -> str:
    """With the decimals that it takes for a small chance not to read as none, nor a large one as certain."""
    from_sure = 100 * min(share, 1 - share)
    decimals = 1 if from_sure <= 0 else max(1, -math.floor(math.log10(from_sure) + 1e-9))
    return f"{share:.{decimals}%}"


def whole_speed(speed: float, limit: float) -> int:
    """To the nearest, but never rounded up past the limit."""
    return min(round(speed), math.floor(limit + 1e-6))


def number(value: float | None, decimals: int = 0) -> str:
    return "" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}"


def clock(moment: datetime) -> str:
    return f"{_to_the_second(moment):%H:%M}"


def day_and_clock(moment: datetime, known: datetime, known_day: int) -> str:
    """As `day 2 10:40`, counting from a moment whose day is known."""
    day = known_day + (_to_the_second(moment).date() - _to_the_second(known).date()).days
    return f"day {day} {clock(moment)}"


def _to_the_second(moment: datetime) -> datetime:
    return moment + timedelta(seconds=0.5)
