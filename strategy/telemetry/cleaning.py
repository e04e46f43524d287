"""Leaving false readings out of a log, and counting them. A false reading costs only its own row."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from strategy.telemetry.expected import BRIGHTEST_W_M2, FASTEST_KMH, MOST_PACK_W, STRONGEST_WIND, Expected
from strategy.telemetry.mapping import Readings
from strategy.units import DAY, KMH, MINUTE, Array, Mask

_NEEDED = ("speed", "volts", "battery_w", "solar_w")
_NEIGHBOURS = 7
_VOLTS_NEIGHBOURS = 61  # A pack's voltage moves slowly, and a logger that is switched off takes many rows to die.
# How far a reading may lie from its neighbours' median.
_SPEED_JUMP = 20 * KMH
_SUN_JUMP_W = 400.0
_VOLTS_JUMP = 0.15  # of the voltage
# A real surge of current pulls the voltage down by at least this resistance; a glitch does not.
_SURGE_W = 1500.0
_LEAST_PACK_OHM = 0.01
_ROLLING_BACK = -2 * KMH
_DARK_ARRAY_W = -100.0
_DEAD_S = MINUTE
_SHORTEST_GAP_S = 30.0
_GAP_STEPS = 4
# A few rows this far from all others have a wrong time.
STRAY_ROWS = 5
STRAY_S = 30 * MINUTE
_LONGEST_LOG_S = 30 * DAY


def clean(readings: Readings, expected: Expected) -> Readings:
    """Keep only the rows that are sound in speed, voltage and both powers, as far as the log has those channels."""
    readings = readings.without(_find_stray_times(readings.time_s), "wrong time")
    for part in _NEEDED:
        missing = np.isnan(getattr(readings, part))
        readings = readings.without(missing & ~missing.all(), "missing reading")
    possible = mask_impossible(readings, expected)
    impossible = np.zeros(len(readings), dtype=bool)
    for part in _NEEDED:
        impossible |= np.isnan(getattr(possible, part)) & ~np.isnan(getattr(readings, part))
    possible = possible.without(impossible, "impossible reading")
    possible = possible.without(find_spikes(possible), "spike")
    return possible.without(find_dead_sensors(possible, expected), "dead sensor")


def mask_impossible(readings: Readings, expected: Expected) -> Readings:
    """Replace each reading that cannot be true by NaN. Each row is judged alone, so this suits a live feed too."""

    def between(values: Array, low: float, high: float) -> Array:
        return np.where((values >= low) & (values <= high), values, np.nan)

    no_fix = (readings.latitude == 0) | (readings.longitude == 0)
    return replace(
        readings,
        speed=np.maximum(between(readings.speed, _ROLLING_BACK, FASTEST_KMH * KMH), 0),
        volts=np.where(expected.is_pack_voltage(readings.volts), readings.volts, np.nan),
        battery_w=between(readings.battery_w, -MOST_PACK_W, MOST_PACK_W),
        solar_w=between(readings.solar_w, _DARK_ARRAY_W, expected.most_solar_w),
        latitude=np.where(no_fix, np.nan, between(readings.latitude, -90, 90)),
        longitude=np.where(no_fix, np.nan, between(readings.longitude, -180, 360)),
        ghi=np.maximum(between(readings.ghi, -50, BRIGHTEST_W_M2), 0),
        headwind=between(readings.headwind, -STRONGEST_WIND, STRONGEST_WIND),
    )


def find_spikes(readings: Readings) -> Mask:
    """Find the rows that lie far from their neighbours' median, where no other channel explains the jump."""

    def off_median(values: Array, ends: str, neighbours: int = _NEIGHBOURS) -> Array:
        return np.asarray(np.abs(values - median_filter(values, neighbours, mode=ends)))

    # A log may end while the car brakes, so its last speed stands. Its last voltage is often the logger dying.
    speed = off_median(readings.speed, "nearest")
    volts = off_median(readings.volts, "mirror")
    power = off_median(readings.battery_w, "mirror")
    false_volts = off_median(readings.volts, "mirror", _VOLTS_NEIGHBOURS) > _VOLTS_JUMP * readings.volts
    # A voltage that is read less often than the current may miss a surge.
    is_watched = readings.paired & np.roll(readings.paired, 1) & np.roll(readings.paired, -1)
    glitch = (power > _SURGE_W) & (volts < _LEAST_PACK_OHM * power / readings.volts) & is_watched
    sun = off_median(readings.solar_w, "mirror")
    false_sun = (sun > _SUN_JUMP_W) & (power < sun / 3)  # A real flash or shadow shows in the pack's power too.
    return np.asarray((speed > _SPEED_JUMP) | false_volts | glitch | false_sun)


def find_dead_sensors(readings: Readings, expected: Expected) -> Mask:
    """Find the long spells in which the car drives on no current at all, or stands while the powers do not balance."""
    no_current = (readings.speed > 0) & (readings.battery_w == 0)
    least_w, most_w = expected.parked_range_w(readings.solar_w)
    unbalanced = (readings.speed == 0) & ((readings.used_w < least_w) | (readings.used_w > most_w))
    return _keep_long_spells(no_current, readings.time_s) | _keep_long_spells(unbalanced, readings.time_s)


def find_contiguous(time_s: Array) -> Mask:
    """Return, for each step from one row to the next, whether it is short enough not to be a gap in the log."""
    steps_s = np.diff(time_s)
    usual_s = float(np.median(steps_s)) if len(steps_s) else 0.0
    return steps_s <= max(_GAP_STEPS * usual_s, _SHORTEST_GAP_S)


def _keep_long_spells(rows: Mask, time_s: Array) -> Mask:
    """Keep only the runs of true `rows` that last long enough to show a dead sensor."""
    spell = np.cumsum(~rows)
    steps_s = np.diff(time_s, prepend=time_s[:1]) * (rows & np.roll(rows, 1))
    return rows & (np.bincount(spell, steps_s)[spell] >= _DEAD_S)


def _find_stray_times(time_s: Array) -> Mask:
    """Find the rows whose times are far from all the others."""
    if len(time_s) <= 2 * STRAY_ROWS:
        return np.zeros(len(time_s), dtype=bool)
    run = np.cumsum(np.diff(time_s, prepend=time_s[0]) > STRAY_S)
    # A logger counts from 1970 or 2000 until its clock is set.
    unset = np.abs(time_s - time_s[len(time_s) // 2]) > _LONGEST_LOG_S
    return np.asarray((np.bincount(run)[run] <= STRAY_ROWS) | unset)
