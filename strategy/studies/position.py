"""Where the car is now, as the strategist reports it, checked and made into a case that starts there."""

import math
from dataclasses import replace
from datetime import datetime

from strategy.car.pack import Pack
from strategy.case.case import Case, Start, Stop
from strategy.errors import InputError
from strategy.units import AH, KM, KMH, MINUTE

_AT_STOP_M = 60.0
_ODOMETER_ERROR_M = 5 * KM
_METER_ERROR = 0.02


def state_of_charge(case: Case, soc: float | None, ah: float | None, volts: float | None, notes: list[str]) -> float:
    pack = Pack(case.car.battery)
    if sum(value is not None for value in (soc, ah, volts)) != 1:
        raise InputError("Give the pack's charge in one way: --soc, --ah (left in the pack) or --volts (at rest).")
    if ah is not None:
        if not 0 <= ah * AH <= pack.capacity_c * (1 + _METER_ERROR):
            raise InputError(
                f"--ah {ah:g}: the pack holds 0 to {pack.capacity_c / AH:.1f} Ah. Give the charge that is left."
            )
        return min(ah * AH / pack.capacity_c, 1.0)
    if volts is not None:
        return _from_volts(pack, volts, notes)
    assert soc is not None
    if not 0 <= soc <= 1:
        raise InputError(f"--soc {soc:g}: give a fraction from 0 to 1, or a percentage with its sign, such as 62%.")
    return soc


def _from_volts(pack: Pack, volts: float, notes: list[str]) -> float:
    if not pack.empty_v * (1 - _METER_ERROR) <= volts <= pack.full_v * (1 + _METER_ERROR):
        raise InputError(
            f"--volts {volts:g}: the pack rests between {pack.empty_v:.1f} and {pack.full_v:.1f} V. "
            "Give the whole pack's voltage."
        )
    low, soc, high = (pack.soc_at_rest(volts * factor) for factor in (0.998, 1, 1.002))
    if high - low > 0.5:
        raise InputError(
            f"--volts {volts:g}: the pack's curve is too flat there to tell the charge. Use --soc or --ah."
        )
    notes.append(f"{volts:g} V at rest is {soc:.1%}; a meter that is 0.2% out makes it {low:.1%} to {high:.1%}.")
    return soc


def moment(case: Case, time: str | datetime) -> float:
    calendar = case.calendar
    try:
        time_s = calendar.parse(time.isoformat() if isinstance(time, datetime) else time)
    except ValueError as error:
        raise InputError(f"--time: {error}") from None
    if time_s < calendar.start_s:
        raise InputError(
            f"--time: {calendar.iso(time_s)} is before the start, {calendar.iso(calendar.start_s)}. Check the day."
        )
    return time_s


def case_from(
    case: Case,
    km: float,
    time_s: float,
    soc: float,
    minutes_left: float | None,
    overrun_min: float | None,
    notes: list[str],
) -> Case:
    if not 0 <= km * KM < case.finish_m - 1:
        raise InputError(f"--km {km:g}: is not on the way to the finish. Give 0 to just under {case.finish_m / KM:g}.")
    distance_m, here = _stop_here(case, round(km * KM, 3), minutes_left, notes)
    ahead = tuple(stop for stop in case.stops if stop.distance_m > distance_m + 1)
    not_before_s = _late_start(case, time_s, overrun_min, notes)
    day = case.calendar.day_of(time_s)
    racing = max(case.calendar.opens(day), not_before_s) < time_s < case.calendar.closes(day)
    start = Start(
        distance_m, time_s, soc, not_before_s, _mean_speed(case, distance_m, time_s) if racing and not here else 0.0
    )
    return replace(case, start=start, stops=here + ahead)


def _mean_speed(case: Case, distance_m: float, time_s: float) -> float:
    """The race so far, taken as the speed that the car is doing now."""
    stopped_s = sum(stop.duration_s for stop in case.stops if stop.distance_m < distance_m)
    return min(distance_m / max(case.calendar.race_clock(time_s) - stopped_s, 1.0), case.car.max_speed_kmh * KMH)


def _stop_here(
    case: Case, distance_m: float, minutes_left: float | None, notes: list[str]
) -> tuple[float, tuple[Stop, ...]]:
    """The car's place, moved onto a stop that it is at, and what is left of that stop."""
    stop = min(case.stops, key=lambda stop: abs(stop.distance_m - distance_m), default=None)
    gap_m = abs(stop.distance_m - distance_m) if stop else math.inf
    if stop and minutes_left is None and gap_m <= _AT_STOP_M:
        notes.append(f"Taken as just arrived at {stop.name}. If some of the stop is served, give --minutes-left.")
        return stop.distance_m, (stop,)
    if minutes_left is None:
        return distance_m, ()
    if stop is None or gap_m > _ODOMETER_ERROR_M:
        nearest = f" The nearest is {stop.name}, at km {stop.distance_m / KM:g}." if stop else ""
        raise InputError(f"--minutes-left: there is no stop at km {distance_m / KM:g}.{nearest}")
    if not 0 <= minutes_left <= 24 * 60:
        raise InputError(f"--minutes-left {minutes_left:g}: give the minutes still to serve at {stop.name}, from 0.")
    # The car has checked in, so the closing time is behind it.
    return stop.distance_m, (replace(stop, duration_s=minutes_left * MINUTE, closes_s=math.inf),)


def _late_start(case: Case, time_s: float, overrun_min: float | None, notes: list[str]) -> float:
    calendar = case.calendar
    day = calendar.day_of(time_s)
    past_close_s = time_s - calendar.closes(day)
    if overrun_min is None:
        if not 1 < past_close_s <= calendar.max_overrun_s + 1:
            return -math.inf
        overrun_min = past_close_s / MINUTE
        notes.append(f"Taken as just stopped, {overrun_min:.0f} min after the close. If not, give --overrun-min.")
    if not 0 <= overrun_min <= 120:
        raise InputError(f"--overrun-min {overrun_min:g}: give the minutes driven past the last close, from 0 to 120.")
    morning = min(day + (past_close_s >= 0), calendar.days + 1)
    return calendar.opens(morning) + calendar.late_start(overrun_min * MINUTE)
