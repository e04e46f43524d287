"""Removes false readings from rows before the filter sees them. The rest of such a row is still used."""

from dataclasses import replace

import numpy as np

from strategy.telemetry.cleaning import find_spikes, mask_impossible
from strategy.telemetry.expected import MOST_PACK_W, Expected
from strategy.telemetry.mapping import COLUMNS, Readings
from strategy.units import Array

_SAMPLE_S = 5.0
_SPIKES_SHOW_S = 10.0  # Between rows further apart than this, any change may be real.
_FEWEST_ROWS = 10
_SUNNY_W = 50.0
_STUCK_A = 2.0  # The voltage must answer a swing of current this large.
_NOT_AVERAGED = [COLUMNS.index(name) for name in ("time_s", "odometer_m", "latitude", "longitude")]


def screen_rows(rows: Readings, expected: Expected, is_full: bool) -> Readings:
    """Replace readings that cannot be true with NaN, and average the rows down to one every few seconds."""
    # A logger that loses the car's bus writes zeros, and any speed.
    dropout = (rows.volts == 0) & (np.nan_to_num(rows.amps) == 0) & (np.nan_to_num(rows.solar_w) == 0)
    rows = mask_impossible(rows, expected)
    is_false = dropout
    if len(rows) >= _FEWEST_ROWS and np.median(np.diff(rows.time_s)) <= _SPIKES_SHOW_S:
        is_false = dropout | find_spikes(rows)
    busy = (rows.speed > 0) | (rows.solar_w > _SUNNY_W)
    no_current = (rows.amps == 0) & busy & (not is_full)  # Only a full pack can truly take none.
    too_much = np.abs(rows.amps) > MOST_PACK_W / expected.resting_v[0]
    sound = replace(
        rows,
        speed=np.where(is_false, np.nan, rows.speed),
        volts=np.where(is_false | _is_voltage_stuck(rows, expected), np.nan, rows.volts),
        amps=np.where(is_false | no_current | too_much, np.nan, rows.amps),
        solar_w=np.where(is_false, np.nan, rows.solar_w),
    )
    return Readings.of_table(_downsample(sound.table))


def _is_voltage_stuck(rows: Readings, expected: Expected) -> bool:
    known = np.isfinite(rows.volts + rows.amps)
    if known.sum() < _FEWEST_ROWS or not expected.car.battery.cell.resistance_ohm:
        return False
    return bool(np.ptp(rows.volts[known]) == 0 and np.ptp(rows.amps[known]) > _STUCK_A)


def _downsample(table: Array) -> Array:
    """Merge the rows of each few seconds: the mean of each reading, but the latest time and place."""
    firsts = np.unique(np.ceil(table[:, 0] / _SAMPLE_S), return_index=True)[1]
    if len(firsts) == len(table):
        return table
    known = np.isfinite(table)
    counts = np.add.reduceat(known.astype(float), firsts)
    means = np.add.reduceat(np.where(known, table, 0.0), firsts) / np.where(counts > 0, counts, np.nan)
    latest = np.maximum.reduceat(known * np.arange(len(table))[:, None], firsts)
    lasts = np.where(counts > 0, np.take_along_axis(table, latest, axis=0), np.nan)
    means[:, _NOT_AVERAGED] = lasts[:, _NOT_AVERAGED]
    return means
