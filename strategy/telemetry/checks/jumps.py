"""Judges a jump in the rows' times: did that time really pass, or was the logger's clock changed?

The readings tell. If the clock was changed, they carry on from one row to the next as if there were no jump.
"""

import math
from dataclasses import dataclass

import numpy as np

from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import to_cartesian
from strategy.units import DAY, HOUR, KMH, MINUTE

ALIKE = 4.0  # Rows that differ by less than this many times the noise could be neighbours.
DRIVING = 20 * KMH
_ZONE_STEP_S = 30 * MINUTE
_LATE_S = 5.0  # A row may come this much later than its usual step.
# How much neighbouring rows differ.
_VOLTS_SHARE = 0.0015
_SUN_SHARE = 0.03
_SUN_W = 15.0
_SPEED = 8 * KMH
_PLACE_M = 100.0
_LEAST_RACING_S = MINUTE


@dataclass(frozen=True)
class Jump:
    """A jump between two rows that came one after the other, from the logger's time `from_s`.

    `seconds` is how much it exceeds the rows' usual step. It `is_round` if that is a whole number of half hours.
    The readings `carry_on` if they could be neighbours, and it `is_step` if they prove that no time passed.
    `has_place` says whether an odometer or GPS was there to tell.
    """

    from_s: float
    seconds: float
    is_round: bool
    carry_on: bool
    is_step: bool
    has_place: bool


def judge_jump(before: Readings, after: Readings, step_s: float, expected: Expected) -> Jump:
    """Judge the jump between two single rows. `step_s` is the usual time between rows."""
    from_s = float(before.time_s[0])
    seconds = float(after.time_s[0]) - from_s - step_s
    rounded_s = round(seconds / _ZONE_STEP_S) * _ZONE_STEP_S
    is_round = rounded_s != 0 and abs(seconds - rounded_s) <= min(2 * step_s, MINUTE) + _LATE_S
    difference = measure_difference(before, after, step_s, expected)
    has_place = not math.isnan(_measure_distance_m(before, after))
    speed = float(np.minimum(before.speed, after.speed)[0])
    calendar = expected.calendar
    # A logger that is off all night misses no racing, and that is no sign of anything.
    is_night = calendar and 0 <= calendar.race_clock(from_s + seconds) - calendar.race_clock(from_s) < _LEAST_RACING_S

    would_move = has_place and speed > DRIVING and abs(seconds) > 4 * step_s
    would_charge = _would_charge(before, abs(seconds), expected)
    if is_round and rounded_s % DAY == 0:
        is_proved = True
    elif seconds < 0:
        is_proved = would_move or (is_round and would_charge and difference <= 1)
    elif is_night:
        is_proved = False
    elif has_place:  # The car may have stood for all that time, but then the sun would have charged its pack.
        is_proved = would_move + would_charge + is_round >= 2
    else:
        is_proved = is_round and would_charge and difference <= 1
    carry_on = difference <= ALIKE
    return Jump(from_s, rounded_s if is_round else seconds, is_round, carry_on, carry_on and is_proved, has_place)


def measure_difference(before: Readings, after: Readings, step_s: float, expected: Expected) -> float:
    """Return how much two single rows differ, as a multiple of what neighbours do. It is inf if nothing tells."""
    resting_v = [row.volts[0] + expected.ohm * np.nan_to_num(row.amps[0]) for row in (before, after)]
    drop_v = 0.1 * abs(np.nan_to_num(after.amps[0] - before.amps[0]))  # The true resistance may differ.
    reach_m = 2 * step_s * np.nan_to_num(np.fmax(before.speed, after.speed)[0]) + _PLACE_M
    metres = _measure_distance_m(before, after)
    differences = np.abs(
        [
            (resting_v[1] - resting_v[0]) / (_VOLTS_SHARE * resting_v[0] + drop_v / ALIKE + 1e-9),
            (after.solar_w[0] - before.solar_w[0]) / (_SUN_W + _SUN_SHARE * abs(before.solar_w[0])),
            (after.speed[0] - before.speed[0]) / _SPEED,
            0.0 * metres if -_PLACE_M < metres <= reach_m else ALIKE + abs(metres) / reach_m,
        ]
    )
    if not math.isnan(metres):  # The place tells more than the sun and the speed, which can change at any moment.
        differences[1:3] = np.minimum(differences[1:3], ALIKE)
    return float(np.nanmax(differences)) if np.isfinite(differences).any() else math.inf


def _measure_distance_m(before: Readings, after: Readings) -> float:
    """Return how far the car moved between two single rows, by GPS or the odometer. It is NaN without either."""
    latitude = np.append(before.latitude, after.latitude)
    longitude = np.append(before.longitude, after.longitude)
    by_odometer_m = float(after.odometer_m[0] - before.odometer_m[0])
    if not latitude.all() or not np.isfinite(latitude + longitude).all():
        return by_odometer_m
    by_gps_m = float(np.linalg.norm(np.diff(to_cartesian(latitude, longitude), axis=0)))
    return by_odometer_m if abs(by_odometer_m) > by_gps_m else by_gps_m  # On a track, GPS comes round again.


def _would_charge(row: Readings, seconds: float, expected: Expected) -> bool:
    """Whether the pack's voltage would clearly have risen, had the car stood in this sun for that long."""
    if not row.volts[0] > 0 or expected.may_be_full(row.volts).any():
        return False
    coulombs = row.solar_w / row.volts * min(seconds, HOUR)
    return bool((coulombs * expected.volts_per_coulomb(row.volts) > 2 * ALIKE * _VOLTS_SHARE * row.volts).any())
