"""The faults that a sensor can have, the corrections that the strategist can give, and what each does to the rows."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from strategy.telemetry.mapping import Readings
from strategy.units import KM, KMH, MINUTE, Array, Mask

Sensor = Literal["speed", "odometer", "GPS", "voltage", "current", "array", "pyranometer", "anemometer"]
# A sensor is "dead" if it reads 0, "unsigned" if it has lost its minus sign, and "erratic" if nothing simpler fits.
# It is "repeated" if the logger sends its last row again and again, and so may well read what a working sensor would.
Kind = Literal["impossible", "dead", "frozen", "repeated", "scaled", "offset", "unsigned", "erratic"]


class SensorInfo(NamedTuple):
    """The `fields` of `Readings` that a sensor gives, and the `unit` that people read it in, with its `size` in SI."""

    fields: tuple[str, ...]
    unit: str
    size: float = 1.0


SENSORS: dict[Sensor, SensorInfo] = {
    "speed": SensorInfo(("speed",), "km/h", KMH),
    "odometer": SensorInfo(("odometer_m",), "km", KM),
    "GPS": SensorInfo(("latitude", "longitude"), "deg"),
    "voltage": SensorInfo(("volts",), "V"),
    "current": SensorInfo(("amps", "battery_w"), "A"),
    "array": SensorInfo(("solar_w",), "W"),
    "pyranometer": SensorInfo(("ghi",), "W/m2"),
    "anemometer": SensorInfo(("headwind",), "m/s"),
}


@dataclass(frozen=True)
class Fault:
    """A sensor's fault, in the rows after `since_s` and up to `until_s`.

    The true value seems to be the reading times `gain`, plus `offset`. `reading` is what a stuck sensor shows.
    A fault `is_measured` if a second sensor of the same thing gives that gain. `rivals` would explain the rows nearly
    as well. A frozen reading `is_error_code` if no car could hold it.
    """

    sensor: Sensor
    kind: Kind
    since_s: float = -math.inf
    until_s: float = math.inf
    gain: float = 1.0
    offset: float = 0.0
    reading: float | None = None
    is_measured: bool = False
    is_error_code: bool = False
    rivals: tuple[tuple[Sensor, float], ...] = ()  # each with its gain

    @property
    def is_open(self) -> bool:
        return self.until_s == math.inf

    @property
    def treatment(self) -> Literal["corrected", "in doubt", "set aside"]:
        """What is done with the readings. A speed that is in doubt still moves the car, but teaches nothing."""
        if self.kind == "scaled" and self.is_measured:
            return "corrected"
        return "in doubt" if self.kind == "scaled" and self.sensor == "speed" else "set aside"

    def covers(self, time_s: Array) -> Mask:
        return (time_s > self.since_s) & (time_s <= self.until_s)


@dataclass(frozen=True)
class Correction:
    """What the strategist has said of a sensor, for the rows after `since_s`. `offset` is in SI."""

    sensor: Sensor
    since_s: float
    gain: float = 1.0
    offset: float = 0.0
    use: Literal["checked", "always", "never"] = "checked"


def read_sensor(rows: Readings, sensor: Sensor) -> Array:
    """Return a sensor's readings. Those of GPS are its latitudes."""
    return np.asarray(getattr(rows, SENSORS[sensor].fields[0]))


def set_aside(rows: Readings, sensor: Sensor, where: Mask) -> Readings:
    """Replace some of a sensor's readings with NaN."""
    if not where.any():
        return rows
    changed: dict[str, Any] = {name: np.where(where, np.nan, getattr(rows, name)) for name in SENSORS[sensor].fields}
    return replace(rows, **changed)


def rescale(rows: Readings, sensor: Sensor, where: Mask, gain: float, offset: float = 0.0) -> Readings:
    """Multiply some of a sensor's readings by `gain`, and add `offset`."""
    values = read_sensor(rows, sensor)
    changed: dict[str, Any] = {SENSORS[sensor].fields[0]: np.where(where, values * gain + offset, values)}
    rows = replace(rows, **changed)
    return replace(rows, battery_w=np.where(where, rows.volts * rows.amps, rows.battery_w))


def find_correction(corrections: Sequence[Correction], sensor: Sensor, time_s: float) -> Correction:
    """Return the correction that holds at a time. `corrections` are in the order given, and a later one wins."""
    holding = (one for one in reversed(corrections) if one.sensor == sensor and one.since_s < time_s)
    return next(holding, Correction(sensor, -math.inf))


def apply_corrections(rows: Readings, corrections: Sequence[Correction]) -> Readings:
    corrected_since_s = dict.fromkeys(SENSORS, math.inf)
    for one in reversed(corrections):
        where = (rows.time_s > one.since_s) & (rows.time_s <= corrected_since_s[one.sensor])
        corrected_since_s[one.sensor] = min(corrected_since_s[one.sensor], one.since_s)
        if one.use == "never":
            rows = set_aside(rows, one.sensor, where)
        else:
            rows = rescale(rows, one.sensor, where, one.gain, one.offset)
    return rows


def apply_faults(rows: Readings, faults: Iterable[Fault]) -> Readings:
    """Correct or set aside the readings that the faults cover."""
    for fault in faults:
        if not len(rows) or fault.until_s < rows.time_s[0] or fault.since_s >= rows.time_s[-1]:
            continue
        where = fault.covers(rows.time_s)
        if fault.kind == "dead":
            where &= read_sensor(rows, fault.sensor) == 0
        if fault.treatment == "corrected":
            # A fault's ends are known only to the minute, and a sound reading must not be "corrected".
            is_at_an_end = (rows.time_s <= fault.since_s + MINUTE) | (rows.time_s > fault.until_s - MINUTE)
            rows = set_aside(rescale(rows, fault.sensor, where, fault.gain), fault.sensor, where & is_at_an_end)
        elif fault.treatment == "set aside":
            rows = set_aside(rows, fault.sensor, where)
    return rows
