"""The checks that judge each row by itself or by its neighbours: impossible readings, dropouts and spikes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from strategy.telemetry.checks.faults import Sensor, set_aside
from strategy.telemetry.expected import BRIGHTEST_W_M2, FASTEST_KMH, MOST_PACK_W, STRONGEST_WIND, Expected
from strategy.telemetry.mapping import COLUMNS, Readings
from strategy.units import KMH, Array, Mask

_SAMPLE_S = 5.0
_NOT_AVERAGED = [COLUMNS.index(name) for name in ("time_s", "odometer_m", "latitude", "longitude")]
_FEWEST_ROWS = 3
_SPIKES_SHOW_S = 10.0  # Between rows further apart than this, any change of speed or sun may be real.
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
_IDLE_A = 0.5
_SUNNY_W = 50.0
_NEARLY_ALL = 0.9
_SHORTEST_GAP_S = 30.0
_GAP_STEPS = 4


@dataclass(frozen=True, eq=False)
class Screened:
    """The `sound` readings of some rows, and the `refused` ones that cannot be true. Each has NaN for the others.

    Spikes and dropouts are in neither, since they pass and need no alert.
    """

    sound: Readings
    refused: Readings
    is_spike: Mask


def screen_rows(rows: Readings, expected: Expected) -> Screened:
    """Find the false readings in rows. The rest of such a row is kept."""
    # A logger that loses the car's bus writes zeros, and any speed.
    is_dropout = (rows.volts == 0) & ~(np.abs(rows.amps) > _IDLE_A) & (np.nan_to_num(rows.solar_w) == 0)
    no_fix = (rows.latitude == 0) | (rows.longitude == 0)
    rows = set_aside(rows, "GPS", no_fix)
    for sensor in ("speed", "voltage", "current", "array"):
        rows = set_aside(rows, sensor, is_dropout)
    rows = set_aside(rows, "odometer", is_dropout & (rows.odometer_m == 0))

    sound = _mask_impossible(rows, expected)
    refused = Readings.of_table(np.where(np.isnan(sound.table), rows.table, np.nan))
    is_spike = np.zeros(len(rows), dtype=bool)
    for sensor, where in _find_spikes(sound, expected).items():
        sound = set_aside(sound, sensor, where)
        is_spike |= where
    return Screened(sound, replace(refused, time_s=rows.time_s), is_spike)


def _mask_impossible(rows: Readings, expected: Expected) -> Readings:
    """Replace each reading that cannot be true by NaN."""

    def between(values: Array, low: float, high: float) -> Array:
        return np.where((values >= low) & (values <= high), values, np.nan)

    is_swapped = expected.is_pack_voltage(rows.amps) & np.isfinite(rows.volts) & ~expected.is_pack_voltage(rows.volts)
    rows = replace(
        set_aside(rows, "current", is_swapped),
        speed=np.maximum(between(rows.speed, _ROLLING_BACK, FASTEST_KMH * KMH), 0),
        volts=np.where(expected.is_pack_voltage(rows.volts), rows.volts, np.nan),
        solar_w=between(rows.solar_w, _DARK_ARRAY_W, expected.most_solar_w),
        ghi=np.maximum(between(rows.ghi, -50, BRIGHTEST_W_M2), 0),
        headwind=between(rows.headwind, -STRONGEST_WIND, STRONGEST_WIND),
    )
    rows = set_aside(rows, "GPS", (np.abs(rows.latitude) > 90) | (rows.longitude < -180) | (rows.longitude > 360))
    pack_w = np.where(np.isnan(rows.amps), rows.battery_w, rows.amps * np.fmax(rows.volts, expected.resting_v[0]))
    return set_aside(rows, "current", (np.abs(pack_w) > MOST_PACK_W) | _find_dead_current(rows, expected))


def _find_dead_current(rows: Readings, expected: Expected) -> Mask:
    """Find the rows in which the current is exactly 0, although the car drives or the sun shines."""
    is_zero = (rows.amps == 0) & ((rows.speed > 0) | (rows.solar_w > _SUNNY_W))
    if not is_zero.any():
        return np.asarray(is_zero)
    has_sun_to_spare = ~(rows.solar_w < _NEARLY_ALL * expected.cruising_w(np.nan_to_num(rows.speed)))
    is_full = expected.may_be_full(rows.volts) & has_sun_to_spare
    # A current that passes through zero reads exactly 0 now and then.
    repeats = np.append(False, is_zero[:-1]) | np.append(is_zero[1:], False)
    return np.asarray(is_zero & repeats & ~is_full)


def _find_spikes(rows: Readings, expected: Expected) -> dict[Sensor, Mask]:
    """Find each sensor's readings that lie far from their neighbours' median, where no other sensor explains that."""
    if len(rows) < _FEWEST_ROWS:
        return {}

    def off_median(values: Array, ends: str, neighbours: int = _NEIGHBOURS) -> Array:
        known = np.isfinite(values)
        off = np.full(len(values), np.nan)
        if known.any():
            off[known] = np.abs(values[known] - median_filter(values[known], neighbours, mode=ends))
        return off

    volts = off_median(rows.volts, "mirror")
    power = off_median(rows.volts * rows.amps, "mirror")
    # A voltage that is read less often than the current may miss a surge.
    is_watched = rows.paired & np.roll(rows.paired, 1) & np.roll(rows.paired, -1)
    is_glitch = (power > _SURGE_W) & (volts < _LEAST_PACK_OHM * power / rows.volts) & is_watched
    if np.median(np.diff(rows.time_s)) > _SPIKES_SHOW_S:
        return {"current": is_glitch} if expected.pack.resistance_ohm > _LEAST_PACK_OHM else {}
    sun = off_median(rows.solar_w, "mirror")
    by_odometer = np.diff(rows.odometer_m, prepend=np.nan) / np.maximum(np.diff(rows.time_s, prepend=np.nan), 1e-3)
    is_counted = (by_odometer > 0) & (np.abs(rows.speed - by_odometer) < _SPEED_JUMP)
    # Rows may end while the car brakes, so the last speed stands. The last voltage is often the logger dying.
    return {
        "speed": (off_median(rows.speed, "nearest") > _SPEED_JUMP) & ~is_counted,
        "voltage": off_median(rows.volts, "mirror", _VOLTS_NEIGHBOURS) > _VOLTS_JUMP * rows.volts,
        "current": is_glitch,
        "array": (sun > _SUN_JUMP_W) & (power < sun / 3),  # A real flash or shadow shows in the pack's power too.
    }


def downsample(rows: Readings) -> Readings:
    """Merge the rows of each few seconds: the mean of each reading, but the latest time and place."""
    firsts = np.unique(np.ceil(rows.time_s / _SAMPLE_S), return_index=True)[1]
    if len(firsts) == len(rows):
        return rows
    table = rows.table
    known = np.isfinite(table)
    counts = np.add.reduceat(known.astype(float), firsts)
    means = np.add.reduceat(np.where(known, table, 0.0), firsts) / np.where(counts > 0, counts, np.nan)
    latest = np.maximum.reduceat(known * np.arange(len(table))[:, None], firsts)
    lasts = np.where(counts > 0, np.take_along_axis(table, latest, axis=0), np.nan)
    means[:, _NOT_AVERAGED] = lasts[:, _NOT_AVERAGED]
    return Readings.of_table(means)


def find_contiguous(time_s: Array) -> Mask:
    """Return, for each step from one row to the next, whether it is short enough not to be a gap in the log."""
    steps_s = np.diff(time_s)
    usual_s = float(np.median(steps_s)) if len(steps_s) else 0.0
    return steps_s <= max(_GAP_STEPS * usual_s, _SHORTEST_GAP_S)
