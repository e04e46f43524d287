"""Detecting the column of the car's height. Only a test drive needs it, since a race has the heights of its route."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.files import units
from strategy.files.text import squash
from strategy.telemetry.channels import Quantity
from strategy.telemetry.clock import Clock
from strategy.telemetry.detection.evidence import find_named_columns
from strategy.telemetry.headings import find_unit, is_height_heading
from strategy.telemetry.records.records import LogColumn, Records
from strategy.telemetry.signals import Signal

CHANNEL = "elevation_m"
HEIGHT = Quantity("height", "m", units.METRES, ("m", "ft"))
_ROADS_M = (-450.0, 6000.0)  # from the Dead Sea to the highest passes
_NEIGHBOURS = 9
_SPIKE_M = 30.0


@dataclass(frozen=True, eq=False)
class Height:
    """The column of heights, and its sound readings in metres. Its `unit` is assumed unless it `is_stated`."""

    heading: str
    unit: str
    is_stated: bool
    signal: Signal


def detect_height(records: Records, spec: TelemetrySpec, clock: Clock) -> Height | None:
    """Choose the column that the user names, or else the first whose heading says that it is a height."""
    columns = find_named_columns(records, spec, CHANNEL)
    if CHANNEL not in spec.columns:
        columns = [column for column in records.columns.values() if is_height_heading(column.heading)]
    for column in columns:
        stated = _find_stated_unit(column, spec)
        unit = HEIGHT.spell(stated) if stated else HEIGHT.usual
        signal = _drop_false_heights(Signal.of(records, clock.read(records), column.heading, HEIGHT, unit))
        if len(signal.time_s):
            return Height(column.heading, unit, bool(stated), signal)
    return None


def _find_stated_unit(column: LogColumn, spec: TelemetrySpec) -> str:
    """Return the unit that the user, a DBC file, the cells or the heading state, in that order, or else none."""
    given = spec.units.get(CHANNEL)
    if given is not None and squash(given) not in HEIGHT.units:
        text = "telemetry.units.{channel}: {unit!r} is no unit of {what}. Try {known}."
        raise InputError("log_unit_unknown", text, channel=CHANNEL, unit=given, what=HEIGHT.name, known=HEIGHT.guesses)
    stated = (given or "", column.unit, column.written_unit, find_unit(column.heading, HEIGHT))
    return next((squash(unit) for unit in stated if squash(unit) in HEIGHT.units), "")


def _drop_false_heights(signal: Signal) -> Signal:
    """Leave out spikes, heights that no road has, and the 0 that a receiver gives when it has no fix."""
    is_possible = (signal.values > _ROADS_M[0]) & (signal.values < _ROADS_M[1])
    others_m = signal.values[is_possible & (signal.values != 0)]
    if len(others_m) and abs(np.median(others_m)) > _SPIKE_M:
        is_possible &= signal.values != 0
    time_s = signal.time_s[is_possible]
    values = signal.values[is_possible]
    if not values.any():
        return Signal(np.zeros(0), np.zeros(0))
    is_sound = np.abs(values - median_filter(values, _NEIGHBOURS, mode="nearest")) < _SPIKE_M
    return Signal(time_s[is_sound], values[is_sound])
