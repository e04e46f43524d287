"""A telemetry log, cleaned and placed on the route."""

from dataclasses import dataclass
from datetime import time
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from strategy.case.case import Case
from strategy.errors import InputError
from strategy.files.columns import (
    AMPS,
    IRRADIANCE,
    KILOMETRES,
    KILOMETRES_PER_HOUR,
    METRES_PER_SECOND,
    VOLTS,
    WATTS,
    Column,
)
from strategy.files.table import Table, TableOptions, read_table
from strategy.files.times import TIME_COLUMNS, read_times
from strategy.units import DAY, KM, KMH, Array, Mask

_BATTERY, _SOLAR = ("battery", "batt", "pack"), ("solar", "array", "pv", "mppt", "sun")
_FEWEST_ROWS = 20
_FALSE_SPEED = 20 * KMH  # from its neighbours' median
_DROPOUT = 0.6  # of the usual voltage


def _named(parts: tuple[str, ...], *quantities: str) -> tuple[str, ...]:
    return tuple(f"{part} {quantity}" for quantity in quantities for part in parts)


COLUMNS = (
    *TIME_COLUMNS,
    Column("speed_kmh", ("speed", "vehicle speed", "velocity", "gps speed"), KILOMETRES_PER_HOUR, assumed="km/h"),
    Column("battery_v", (*_named((*_BATTERY, "main", "bus"), "voltage", "volt"), "voltage"), VOLTS, with_unit=_BATTERY),
    Column("battery_a", (*_named(_BATTERY, "current"), "current"), AMPS, with_unit=_BATTERY),
    Column("battery_w", _named(_BATTERY, "power", "watt"), WATTS, with_unit=_BATTERY),
    Column("solar_a", _named(_SOLAR, "current"), AMPS, with_unit=_SOLAR),
    Column("solar_w", _named(_SOLAR, "power", "watt"), WATTS, with_unit=_SOLAR),
    Column("distance_km", ("distance", "odometer"), KILOMETRES),
    Column("ghi", ("ghi", "irradiance"), IRRADIANCE),
    Column("headwind_ms", ("headwind",), METRES_PER_SECOND),
)


@dataclass(frozen=True, eq=False)
class Log:
    """Sound rows only, in SI, with the battery positive on discharge. `joined` is false after a gap."""

    path: Path
    time_s: Array
    distance_m: Array
    speed: Array
    volts: Array
    battery_w: Array
    solar_w: Array
    ghi: Array | None
    headwind: Array | None
    joined: Mask


@dataclass(frozen=True)
class Placing:
    """What the user says of a log: its race day, and the km at which it begins and ends."""

    day: int
    start_km: float | None
    end_km: float | None
    follows_m: float


def read_log(
    path: Path, case: Case, placing: Placing, options: TableOptions, charge_positive: bool, notes: list[str]
) -> Log:
    table = read_table(path, COLUMNS, notes, options, "--")
    table.require("speed_kmh", "battery_v")
    volts, speed = _noisy(table, "battery_v"), _noisy(table, "speed_kmh") * KMH
    battery_w = _power(table, "battery", volts) * (-1 if charge_positive else 1)
    solar_w = _power(table, "solar", case.car.chopper.bus_voltage_v if case.car.chopper else volts)
    more = {name: _noisy(table, name) for name in ("distance_km", "ghi", "headwind_ms") if name in table}
    time_s = _times(table, case, placing.day)

    sound = np.isfinite([volts, speed, battery_w, solar_w, *more.values()]).all(axis=0) & (volts > 0)
    if sound.any():
        sound &= (
            (volts > _DROPOUT * np.median(volts[sound])) & (volts < np.median(volts[sound]) / _DROPOUT) & (speed >= 0)
        )
    rows = np.flatnonzero(sound)
    rows = rows[np.unique(time_s[rows], return_index=True)[1]]
    if len(rows) >= _FEWEST_ROWS:
        rows = rows[np.abs(speed[rows] - median_filter(speed[rows], 7, mode="nearest")) < _FALSE_SPEED]
    if len(rows) < _FEWEST_ROWS:
        raise InputError(f"{path}: has only {len(rows)} sound rows, too few to fit to. Give a longer log.")
    steps_s = np.diff(time_s[rows])
    joined = np.append(False, steps_s <= max(4 * float(np.median(steps_s)), 30.0))
    if len(rows) < len(table) or not joined[1:].all():
        notes.append(
            f"{path.name}: {len(table) - len(rows)} rows with dropouts or false readings, "
            f"and {(~joined[1:]).sum()} gaps, are left out."
        )
    more = {name: values[rows] for name, values in more.items()}
    distance_m = _placed(path, case, placing, time_s[rows], speed[rows], more.get("distance_km"))
    return Log(
        path,
        time_s[rows],
        distance_m,
        speed[rows],
        volts[rows],
        battery_w[rows],
        solar_w[rows],
        more.get("ghi"),
        more.get("headwind_ms"),
        joined,
    )


def _noisy(table: Table, name: str) -> Array:
    """A radio link garbles cells, and those count as missing."""
    values = table.numbers(name, -np.inf, np.inf, gaps=True, garbled=True)
    if np.isnan(values).all():
        found = table.found[name]
        raise table.error(0, f"{found.heading} is {found.cells[0][:40]!r}, and no row has a number. Mend that column.")
    return np.where(np.abs(values) < 1e5, values, np.nan)


def _power(table: Table, part: str, volts: Array | float) -> Array:
    if f"{part}_w" in table:
        return _noisy(table, f"{part}_w")
    table.require(f"{part}_a")
    return _noisy(table, f"{part}_a") * volts


def _times(table: Table, case: Case, day: int) -> Array:
    calendar = case.calendar
    time_s = read_times(table, calendar.zone, calendar.local(calendar.at(day, time(12))).date())
    # A clock without a date starts again at midnight.
    return time_s + DAY * np.cumsum(np.diff(time_s, prepend=time_s[0]) < -DAY / 2)


def _placed(path: Path, case: Case, placing: Placing, time_s: Array, speed: Array, logged_km: Array | None) -> Array:
    if logged_km is None:
        driven = np.append(0, np.cumsum(np.diff(time_s) * (speed[1:] + speed[:-1]) / 2))
        start_m = placing.follows_m
    else:
        logged_m = median_filter(logged_km, 7, mode="nearest") * KM
        driven, start_m = logged_m - logged_m[0], logged_m[0] if logged_m[0] > KM else placing.follows_m
    start_m = start_m if placing.start_km is None else placing.start_km * KM
    if placing.end_km is not None:
        scale = (placing.end_km * KM - start_m) / max(driven[-1], 1.0)
        if not 0.8 < scale < 1.25:
            raise InputError(
                f"{path}: drives {driven[-1] / KM:.0f} km, not from km {start_m / KM:g} to "
                f"{placing.end_km:g}. Check --km."
            )
        driven = driven * scale
    if start_m < 0 or start_m + driven[-1] > 1.02 * case.road.length_m:
        end_km, length_km = (start_m + driven[-1]) / KM, case.road.length_m / KM
        raise InputError(
            f"{path}: runs to km {end_km:.0f}, off a route of {length_km:.0f} km. Give its start with --km."
        )
    return np.asarray(start_m + driven)
