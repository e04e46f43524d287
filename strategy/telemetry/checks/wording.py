"""Puts the checks' findings into words. A log's notes and the live page's alerts share them."""

import math
from collections.abc import Callable
from typing import Any

from strategy.messages import Message, add_context
from strategy.telemetry.checks.faults import SENSORS, Fault, Sensor
from strategy.telemetry.checks.isolation import MILE
from strategy.telemetry.checks.timing import Timing
from strategy.units import DAY, HOUR, MINUTE

SayTime = Callable[[float], str]

NAMES: dict[Sensor, str] = {
    "speed": "The speed sensor",
    "odometer": "The odometer",
    "GPS": "GPS",
    "voltage": "The pack's voltage sensor",
    "current": "The pack's current sensor",
    "array": "The array's sensor",
    "pyranometer": "The pyranometer",
    "anemometer": "The anemometer",
}
_WITNESSES: dict[Sensor, str] = {
    "speed": "the distance covered and the power used",
    "odometer": "the speed",
    "GPS": "the speed",
    "voltage": "the current",
    "current": "the voltage, the array and the speed",
    "array": "the pack's current",
}
_UNIT_CAUSES: dict[tuple[Sensor, float], str] = {
    ("speed", MILE): "It may be in mph",
    ("speed", 3.6): "It may be in m/s",
    ("odometer", MILE): "It may be in miles",
    ("odometer", 1e-3): "It may be in metres",
    ("array", 1e3): "It may be in kW",
}
_CAUSES: dict[Sensor, str] = {
    "speed": "Check its unit and the wheel's size",
    "odometer": "Check its unit and the wheel's size",
    "voltage": "Check it, or say if cells were bypassed",
    "current": "Check its unit and the shunt",
    "array": "Check its unit, its shunt, and that every tracker is counted",
}


def describe_fault(fault: Fault, say_time: SayTime) -> Message:
    """Say which sensor is wrong, how, and when."""
    what = _describe_kind(fault)
    since = say_time(fault.since_s)
    if fault.is_open:
        text = add_context(what, "{problem}, since {since}.", since=since)
    else:
        text = add_context(what, "{problem}, from {since} to {until}.", since=since, until=say_time(fault.until_s))
    if fault.kind == "scaled" and fault.gain > 0:
        cause = _UNIT_CAUSES.get((fault.sensor, fault.gain), _CAUSES[fault.sensor])
        text = add_context(text, "{problem} {cause}.", cause=cause)
    if fault.rivals:
        rivals = " or the ".join(sensor for sensor, _ in fault.rivals)
        text = add_context(text, "{problem} If it is sound, the {rivals} reading is wrong.", rivals=rivals)
    return text


def _describe_kind(fault: Fault) -> Message:
    info = SENSORS[fault.sensor]
    which: dict[str, Any] = {"name": NAMES[fault.sensor], "sensor": fault.sensor}
    reading = f"{(fault.reading or 0.0) / info.size:.5g} {info.unit}"
    if fault.kind == "impossible":
        return Message("sensor_impossible", "{name} reads {reading}, which cannot be true", reading=reading, **which)
    if fault.kind == "dead":
        return Message("sensor_dead", "{name} reads 0 while the other sensors show that it should not", **which)
    if fault.kind in ("frozen", "repeated"):
        reading = "one place" if fault.sensor == "GPS" else reading
        return Message("sensor_frozen", "{name} is frozen at {reading}", reading=reading, **which)
    if fault.kind == "unsigned":
        text = "{name} has lost its sign or is reversed: charging reads as discharge"
        return Message("sensor_unsigned", text, **which)
    if fault.kind == "offset":
        return Message("sensor_offset", "{name} reads about {error_a:+.0f} A off", error_a=-fault.offset, **which)
    if fault.kind == "erratic":
        others = _WITNESSES[fault.sensor]
        return Message("sensor_erratic", "{name} does not agree with {others}", others=others, **which)
    if fault.gain < 0:
        return Message("sensor_reversed", "{name} is reversed: its sign is wrong", **which)
    times = float(f"{1 / fault.gain:.3g}")
    return Message("sensor_rescaled", "{name} reads about {times:g} times the true value", times=times, **which)


def describe_timing(timing: Timing, say_time: SayTime, say_date: SayTime) -> Message:
    """Say what is wrong with a run's clock, and what is done about it. Its verdict must not be "sound"."""
    run = timing.run
    size = say_duration(abs(timing.shift_s))
    way = "behind" if timing.shift_s > 0 else "ahead"
    if timing.verdict == "outside":
        text = (
            "The logger's clock says {date}, which is not in the race, so those rows are set aside. "
            "Check race.start and the logger."
        )
        return Message("rows_outside_the_race", text, date=say_date(run.first_s))
    if timing.verdict == "stray":
        text = "The logger's clock jumped to {date} for a few rows, which are set aside."
        return Message("clock_strayed", text, date=say_date(run.first_s))
    if timing.verdict == "dark":
        text = "By the logger's clock the car drives in sunlight at {when}, when it is dark. Its times may be wrong."
        return Message("clock_in_the_dark", text, when=say_time((run.driving_s or run.first_s) + timing.shift_s))
    if timing.verdict == "unsure" and run.jump:
        text = "The logger's clock jumped {way} by {size} to {when}. That is taken as {taken}, but may not be."
        is_forward = run.jump.seconds > 0
        return Message(
            "clock_may_have_stepped",
            text,
            way="forward" if is_forward else "back",
            size=say_duration(abs(run.jump.seconds)),
            when=say_time(timing.first_s),
            taken="a silence" if is_forward else "rows that came late",
        )
    if timing.verdict == "rollover":
        text = "The logger's clock says {date}, as after a GPS week number rolls over. That is corrected."
        return Message("clock_rolled_over", text, date=say_date(timing.cause.first_s))
    if timing.verdict == "zone":
        text = "The logger's clock seems to be {size} {way}, by a mix-up of UTC and local time. That is corrected."
        return Message("clock_in_another_zone", text, size=size, way=way, shift_h=timing.shift_s / HOUR)
    text = "The logger's clock is {size} {way} from {when}. Its times are corrected."
    when = say_time(timing.cause.first_s + timing.shift_s)
    return Message("clock_stepped", text, size=size, way=way, when=when, shift_h=timing.shift_s / HOUR)


def say_duration(seconds: float) -> str:
    for size_s, unit in ((365.25 * DAY, "year"), (DAY, "day")):
        if seconds >= size_s:
            return f"{seconds / size_s:.3g} {unit}{'' if math.isclose(seconds, size_s) else 's'}"
    return f"{seconds / HOUR:.3g} h" if seconds >= HOUR else f"{seconds / MINUTE:.2g} min"
