"""Finds the sensors that are stuck: at an impossible reading, at zero, or frozen at their last value."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from strategy.telemetry.checks.faults import SENSORS, Fault, Sensor, read_sensor
from strategy.telemetry.checks.minutes import LONGEST_STEP_S
from strategy.telemetry.expected import Expected
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import COARSEST_ODOMETER_M, integrate_speed
from strategy.units import KMH, MINUTE, Array, Indices, Mask

_REFUSED_S = 2 * MINUTE  # A logger that is switched off gives false readings for about a minute.
_FROZEN_S = 3 * MINUTE
_FROZEN_PARKED_S = 10 * MINUTE  # Little changes in a parked car.
_SAME = 1e-9  # Means of equal readings differ by their rounding.
# A sensor that resolves steps this small shows its own noise, so it seldom gives the same reading twice.
_FINE_STEP: dict[Sensor, float] = {
    "speed": 0.2 * KMH,
    "voltage": 0.02,
    "current": 0.1,
    "array": 2.0,
    "pyranometer": 1.0,
    "anemometer": 0.1,
}
_OF_MOTION: tuple[Sensor, ...] = ("speed", "odometer", "GPS")
_FEWEST_BEFORE = 10
_MOST_BEFORE = 120
_LIVELY = 0.6  # of the samples differ from the one before
_SURPRISE = 20.0  # minus the logarithm of the chance that a working sensor repeats so often
_CODE_W = 3000.0  # No car holds this much power to the last digit, so it is an error code.
_MOVING = 5 * KMH
_SUNNY_W = 50.0
_DRIVING_SHARE = 0.3  # of the cruising power. A wheel that is spun on a stand takes less.
# What the other sensors must show, to prove that a reading should have changed.
_POWER_SWING_W = 300.0
_VOLTS_SWING = 0.5
_SWING_STEPS = 3
_DRIVEN_M = {"GPS": 1000.0, "odometer": 1.5 * COARSEST_ODOMETER_M}


def update_stuck(
    faults: list[Fault], sound: Readings, refused: Readings, new_s: float, expected: Expected
) -> list[Fault]:
    """End the faults of sensors that work again, and add those that show in the samples after `new_s`."""
    faults = [_end_if_working(fault, sound, new_s) if fault.is_open else fault for fault in faults]
    frozen: list[Fault] = []
    for sensor in reversed(SENSORS):  # The sensors of motion come last, since the others may prove them frozen.
        free_s = max((fault.until_s for fault in faults if fault.sensor == sensor), default=-math.inf)
        found = [*_find_refused(sensor, sound, refused), *_find_frozen(sensor, sound, new_s, expected)]
        if sensor in _OF_MOTION:
            found += _find_repeated(sensor, sound, frozen)
        for fault in sorted(found, key=lambda fault: fault.since_s):
            if fault.until_s > max(free_s, new_s - 1) and free_s < math.inf:
                faults.append(replace(fault, since_s=max(fault.since_s, free_s)))
                free_s = fault.until_s
        if sensor not in _OF_MOTION:
            frozen += [fault for fault in faults if fault.sensor == sensor and fault.kind == "frozen"]
    return faults


def _end_if_working(fault: Fault, sound: Readings, new_s: float) -> Fault:
    is_new = (sound.time_s > new_s) & np.isfinite(read_sensor(sound, fault.sensor))
    rows = np.flatnonzero(is_new)
    if fault.kind == "frozen":
        has_moved = [~_is_same(values[rows], fault.reading or 0.0) for values in _list_forms(sound, fault.sensor)]
        rows = rows[np.all(has_moved, axis=0)]
    if fault.kind == "repeated":
        rows = np.flatnonzero((sound.time_s > max(new_s, fault.since_s + 1)) & _find_changed_rows(sound))
    return replace(fault, until_s=_just_before(sound.time_s[rows[0]])) if len(rows) else fault


def _find_refused(sensor: Sensor, sound: Readings, refused: Readings) -> Iterator[Fault]:
    """Yield each long spell in which a sensor gives only readings that cannot be true."""
    values = read_sensor(refused, sensor)
    if not np.isfinite(values).any():
        return
    is_sound = np.isfinite(read_sensor(sound, sensor))
    rows = np.flatnonzero(is_sound | np.isfinite(values))
    for first, end in _list_runs(is_sound[rows].astype(float)):
        spell = rows[first:end]
        reading = float(np.median(values[spell]))
        if not is_sound[spell[0]] and np.ptp(sound.time_s[spell]) >= _REFUSED_S:
            since_s, until_s = _find_edges(sound.time_s[rows], first, end)
            yield Fault(sensor, "impossible" if reading else "dead", since_s, until_s, reading=reading)


def _find_repeated(sensor: Sensor, rows: Readings, frozen: list[Fault]) -> Iterator[Fault]:
    """Yield each spell in which the whole row repeats, and two other sensors are known to be `frozen`.

    A standing car's speed and place repeat anyway, so this is the only way to tell that those are frozen too.
    """
    if len(frozen) < 2:
        return
    values = read_sensor(rows, sensor)
    for first, end in _list_runs(np.cumsum(_find_changed_rows(rows)).astype(float)):
        since_s, until_s = _find_edges(rows.time_s, first, end)
        last_s = rows.time_s[end - 1]
        witnesses = {one.sensor for one in frozen if one.since_s < last_s and since_s < one.until_s}
        if len(witnesses) >= 2 and last_s - since_s >= _FROZEN_S and np.isfinite(values[first:end]).any():
            yield Fault(sensor, "repeated", since_s, until_s, reading=float(np.nanmax(values[first:end])))


def _find_changed_rows(rows: Readings) -> Mask:
    """Find the rows in which any reading differs from that sensor's last one."""
    has_changed = np.zeros(len(rows), dtype=bool)
    for values in rows.table.T[1:]:
        known = np.flatnonzero(np.isfinite(values))
        has_changed[known[1:]] |= ~_is_same(values[known[1:]], values[known[:-1]])
    return has_changed


def _find_frozen(sensor: Sensor, rows: Readings, new_s: float, expected: Expected) -> Iterator[Fault]:
    """Yield each spell in which a sensor repeats one reading, although a working one would have changed."""
    for values in _list_forms(rows, sensor):
        known = np.flatnonzero(np.isfinite(values))
        time_s = rows.time_s[known]
        for first, end in _list_runs(values[known]):
            since_s, until_s = _find_edges(time_s, first, end)
            reading = float(values[known[first]])
            if until_s < new_s or (reading == 0 and sensor != "odometer"):
                continue
            spell = known[first:end]
            is_code = sensor == "current" and abs(reading) * expected.resting_v[0] > _CODE_W and abs(reading) < 1e3
            if time_s[end - 1] - time_s[first] < _FROZEN_S and not is_code:
                continue
            before = known[max(first - _MOST_BEFORE, 0) : first + 1]
            is_proved = is_code or _should_have_changed(sensor, rows, spell, before, expected)
            if is_proved or _has_lost_its_noise(sensor, rows, values, spell, before, expected):
                yield Fault(sensor, "frozen", since_s, until_s, reading=reading, is_error_code=is_code)


def _list_forms(rows: Readings, sensor: Sensor) -> list[Array]:
    """List what the sensor itself may measure. An array's power is often a current times the pack's voltage."""
    values = read_sensor(rows, sensor)
    if sensor == "GPS":
        return [values + rows.longitude * 1e-3]  # It changes if either does, and still shows the latitude.
    return [values, values / rows.volts] if sensor == "array" else [values]


def _has_lost_its_noise(
    sensor: Sensor, rows: Readings, values: Array, spell: Indices, before: Indices, expected: Expected
) -> bool:
    """Whether a sensor that changed from sample to sample has repeated itself too often for that to be chance."""
    is_moving = rows.speed > _MOVING
    is_driving = bool(is_moving[spell].mean() > 0.5)
    if sensor not in _FINE_STEP or (sensor == "voltage" and expected.may_be_full(values[spell[:1]]).any()):
        return False
    is_charging = (rows.solar_w[spell] > _SUNNY_W).all() and np.ptp(rows.time_s[spell]) >= _FROZEN_PARKED_S
    if not (is_driving or is_charging):
        return False
    is_alike = is_moving[before[1:]] | (not is_driving)
    has_changed = ~_is_same(values[before[1:]], values[before[:-1]])[is_alike]
    steps = np.abs(np.diff(read_sensor(rows, sensor)[before]))[is_alike][has_changed]
    if len(has_changed) < _FEWEST_BEFORE or has_changed.mean() < _LIVELY:
        return False
    # Noise goes both ways. A reading that only rose or fell may well have settled.
    turns = np.count_nonzero(np.diff(np.sign(np.diff(values[before]))[is_alike][has_changed]))
    is_noisy = turns >= 3 and steps.min() <= _FINE_STEP[sensor] * max(1, _MOST_BEFORE / 4 / len(steps)) * (1 + 1e-6)
    chance_of_a_repeat = ((~has_changed).sum() + 0.5) / (len(has_changed) + 1)
    return bool(is_noisy and -(len(spell) - 1) * math.log(chance_of_a_repeat) > _SURPRISE)


def _should_have_changed(sensor: Sensor, rows: Readings, spell: Indices, before: Indices, expected: Expected) -> bool:
    """Whether the other sensors show that this one should have changed during the spell."""
    speed = np.nan_to_num(rows.speed[spell])
    cruising_w = expected.cruising_w(speed)
    if sensor in _DRIVEN_M:
        used_w = (rows.volts * rows.amps + rows.solar_w)[spell]
        driven = np.where(used_w < _DRIVING_SHARE * cruising_w, 0.0, speed)
        steps_m = integrate_speed(rows.time_s[spell], driven)
        is_heard = np.diff(rows.time_s[spell]) <= LONGEST_STEP_S  # In a silence the car may have stood.
        return bool(steps_m[is_heard].sum() > _DRIVEN_M[sensor])
    if sensor == "current":
        is_full = expected.may_be_full(rows.volts[spell]) & (rows.solar_w[spell] > cruising_w)
        pack_w = np.where(np.isnan(rows.speed[spell]) | is_full, np.nan, cruising_w - rows.solar_w[spell])
        return _measure_swing(pack_w) > _POWER_SWING_W
    if sensor == "voltage" and expected.is_mid_curve(rows.volts[spell[:1]]).all():
        amps = rows.amps[spell]
        if not _measure_swing(amps):
            return False
        coulombs = np.cumsum(np.nan_to_num(amps) * np.diff(rows.time_s[spell], prepend=rows.time_s[spell[0]]))
        drop_v = amps * expected.pack.resistance_ohm + coulombs * expected.volts_per_coulomb(rows.volts[spell])
        steps_v = np.abs(np.diff(rows.volts[before]))
        step_v = steps_v[steps_v > _SAME].min(initial=1.0)
        return _measure_swing(drop_v) > max(_VOLTS_SWING, _SWING_STEPS * step_v)
    return False


def _measure_swing(values: Array) -> float:
    """Return the range of the values, without the two highest and the two lowest."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[-3] - known[2]) if len(known) > 5 else 0.0


def _list_runs(values: Array) -> list[tuple[int, int]]:
    """List each run of two or more equal values, as its first index and the index after its last."""
    if not len(values):
        return []
    edges = np.concatenate([[0], np.flatnonzero(~_is_same(values[1:], values[:-1])) + 1, [len(values)]])
    return [(int(edges[run]), int(edges[run + 1])) for run in np.flatnonzero(np.diff(edges) > 1)]


def _find_edges(time_s: Array, first: int, end: int) -> tuple[float, float]:
    """Return `since_s` and `until_s` for a run of samples. A run that reaches the last sample has not ended."""
    return _just_before(time_s[first]), _just_before(time_s[end]) if end < len(time_s) else math.inf


def _just_before(time_s: float) -> float:
    return float(time_s) - 1e-3


def _is_same(one: Array, other: Array | float) -> Mask:
    return np.asarray(np.abs(one - other) <= _SAME * np.abs(one))
