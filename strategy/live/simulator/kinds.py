"""The kinds of mishap that a rehearsal can have, with the sizes and lengths that each is drawn from."""

from dataclasses import dataclass
from typing import Literal

Range = tuple[float, float]

# The columns of a rehearsal's rows that each sensor fills.
CHANNELS = {
    "speed": ["speed_kmh"],
    "odometer": ["distance_km"],
    "gps": ["latitude", "longitude"],
    "voltage": ["battery_v"],
    "current": ["battery_a"],
    "array": ["solar_w"],
}
_SENSOR_MINUTES = (5.0, 180.0)
_GPS_WEEK_ROLLOVER_H = -1024 * 7 * 24


@dataclass(frozen=True)
class Kind:
    """One kind of mishap.

    `story` says what happens, with `{size}` in the unit that the user gives it. A size is drawn from one of `sizes`,
    and one that is given must lie within `limits`. A kind with no `sizes` has no size, and one with no `minutes` has no
    length to choose. With `may_last`, a third of the draws are never mended. `begins` is what it waits for.
    """

    story: str
    sizes: tuple[Range, ...] = ()
    minutes: Range | None = None
    may_last: bool = False
    begins: Literal["any time", "race start", "driving", "near a stop", "in camp"] = "any time"
    limits: Range = (-1e6, 1e6)


def _exactly(*sizes: float) -> tuple[Range, ...]:
    return tuple((size, size) for size in sizes)


def _either_way(low: float, high: float) -> tuple[Range, ...]:
    return (-high, -low), (low, high)


def _list_sensor_faults(channel: str, name: str, sentinels: tuple[float, ...], *factors: Range) -> dict[str, Kind]:
    """List the five ways in which any sensor can fail. A sentinel is the value that a failed sensor sends."""
    return {
        f"{channel}-frozen": Kind(f"{name} repeats its last reading", (), _SENSOR_MINUTES, True),
        f"{channel}-reversed": Kind(f"{name} has the wrong sign", (), _SENSOR_MINUTES, True),
        f"{channel}-rescaled": Kind(f"{name} reads {{size:g}} times the truth", factors, _SENSOR_MINUTES, True),
        f"{channel}-stuck": Kind(f"{name} sticks at {{size:g}}", _exactly(*sentinels), _SENSOR_MINUTES, True),
        f"{channel}-silent": Kind(f"{name} gives no reading", (), _SENSOR_MINUTES, True),
    }


_WRONG_GAINS = ((0.5, 0.85), (1.15, 2.0))
_WRONG_UNITS = _exactly(0.6214, 0.2778, 1.609)  # miles for km, m/s for km/h, and km for miles

# These change only what is logged.
LOGGING_KINDS = {
    **_list_sensor_faults("speed", "the speedometer", (0, 255, 655.35, -1), *_WRONG_GAINS, *_WRONG_UNITS),
    **_list_sensor_faults("odometer", "the odometer", (0, 65535, -1), *_WRONG_GAINS, *_exactly(0.6214, 1000)),
    **_list_sensor_faults("gps", "the GPS", (0, 999, -1), *_exactly(100, 0.01745)),  # as NMEA has it; in radians
    **_list_sensor_faults("voltage", "the pack's voltage", (0, 655.35, -99.9), (0.8, 0.95), (1.05, 1.2), (10, 10)),
    **_list_sensor_faults("current", "the pack's current", (0, -99.9, 327.67), *_WRONG_GAINS, *_exactly(0.1, 1000)),
    **_list_sensor_faults("array", "the array's power", (0, 65535, -999), *_WRONG_GAINS, *_exactly(0.001, 10)),
    "current-offset": Kind("the pack's current reads {size:+g} A off", _either_way(1, 6), _SENSOR_MINUTES, True),
    "all-frozen": Kind("every sensor repeats its last reading", (), _SENSOR_MINUTES),
    "odometer-restart": Kind("the odometer starts again from 0"),
    "gps-jump": Kind("the GPS puts the car {size:+g} km along the route", _either_way(4, 200), (1, 60)),
    "gps-late": Kind("the GPS has no fix from the start", (), (10, 180), begins="race start"),
    "clock-step": Kind(
        "the logger's clock is {size:+g} h off", (*_exactly(-1, 1, -9.5, 24), *_either_way(0.1, 3)), (20, 180), True
    ),
    "clock-frozen": Kind("the logger's clock stands still", (), _SENSOR_MINUTES),
    "stray-times": Kind(
        "a few rows are dated {size:+g} h off", (*_exactly(24, -24, _GPS_WEEK_ROLLOVER_H), *_either_way(1, 40)), (1, 3)
    ),
    "radio-silence": Kind("no rows come", (), (7, 240)),
    "late-laptop": Kind(
        "no rows come from the start, and then the odometer is at 0", (), (30, 1500), False, "race start"
    ),
    "wheel-spun": Kind("a lifted wheel is spun at {size:g} km/h", ((10, 90),), (1, 10), False, "in camp", (1, 300)),
    "moved-in-camp": Kind(
        "the car is moved {size:g} m to charge, and back before the start",
        ((50, 900),),
        None,
        False,
        "in camp",
        (1, 5e3),
    ),
}

# These change the true car or its race.
TRUE_KINDS = {
    "breakdown": Kind("the car breaks down", (), (5, 180), begins="driving"),
    "breakdown-before-stop": Kind(
        "the car breaks down {size:g} km short of a stop", ((0.5, 4),), (5, 70), False, "near a stop", (0.01, 100)
    ),
    "silent-breakdown": Kind("the car breaks down, and no rows come", (), (20, 300), begins="driving"),
    "trailer": Kind("the car rides {size:g} km on its trailer", ((10, 90),), None, False, "driving", (0.1, 5000)),
    "dead-group": Kind("{size:g} of the pack's series groups die", _exactly(1, 1, 2), limits=(1, 1000)),
    "bypassed-groups": Kind(
        "the crew halts, and bypasses {size:g} series groups",
        _exactly(1, 2, 3, 4),
        (5, 40),
        False,
        "driving",
        (1, 1000),
    ),
    "dead-string": Kind("the array loses {size:g}% of its power", ((10, 50),), limits=(1, 95)),
    "stop-moved": Kind("the organiser moves the next stop by {size:+g} km", _either_way(1, 12)),
    "stop-misplaced": Kind(
        "a stop is {size:+g} km from its place, and nobody says so", _either_way(1, 8), begins="near a stop"
    ),
    "finish-moved": Kind("the organiser moves the finish by {size:+g} km", ((-60, -5),), limits=(-1e4, -0.1)),
}

KINDS = LOGGING_KINDS | TRUE_KINDS
SILENT_KINDS = ("radio-silence", "silent-breakdown", "late-laptop")  # No rows come while these last.
