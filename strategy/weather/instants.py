"""Our own weather table: instants at distances along the route."""

from pathlib import Path

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import CELSIUS, DEGREES, IRRADIANCE, METRES_PER_SECOND, PASCALS, Column
from strategy.files.table import Table, TableOptions, read_table
from strategy.files.times import TIME_COLUMNS, parse_zone, read_times
from strategy.route.read import DISTANCE
from strategy.route.road import Road
from strategy.units import HOUR, KM, Array, Indices
from strategy.weather.field import Field, wind_vector
from strategy.weather.synthetic import MILD_AIR_C, standard_pressure

MAX_GRID_POINTS = 5_000_000
_EDGE_REACH = 0.02  # of the route: how far the outermost places' weather is taken to hold
_LONGEST_GAP_S = 14 * HOUR  # a night

_COLUMNS = (
    *TIME_COLUMNS,
    DISTANCE,
    Column("ghi", units=IRRADIANCE),
    Column("dhi", units=IRRADIANCE),
    Column("temp_air", units=CELSIUS),
    Column("pressure", units=PASCALS),
    Column("wind_speed", units=METRES_PER_SECOND),
    Column("wind_direction", units=DEGREES),
)


def read_instants(
    path: Path, options: TableOptions, timezone: str | None, road: Road, finish_m: float, notes: list[str]
) -> Field:
    table = read_table(path, _COLUMNS, notes, options, "weather")
    time_s = read_times(table, parse_zone(timezone) if timezone else None)
    distance_m = table.numbers("distance_km", -1e5, 1e5) * KM
    places = np.unique(distance_m)
    reach = _EDGE_REACH * road.length_m
    if places[0] > reach or places[-1] < finish_m - reach:
        raise InputError(
            f"{path}: distance_km covers km {places[0] / KM:g} to {places[-1] / KM:g}, but the race runs from km 0 to "
            f"{finish_m / KM:g}. Add rows for the rest of the route."
        )
    values = _values(table, road, distance_m, notes)
    order = np.lexsort((time_s, distance_m))
    repeated = np.zeros(len(table), dtype=bool)
    repeated[order[1:]] = (np.diff(time_s[order]) == 0) & (np.diff(distance_m[order]) == 0)
    table.refuse("time", repeated, "which this distance already has. Delete one of the two rows.")
    stations = np.split(order, np.flatnonzero(np.diff(distance_m[order])) + 1)
    first, last = max(time_s[rows[0]] for rows in stations), min(time_s[rows[-1]] for rows in stations)
    times = np.unique(time_s[(time_s >= first) & (time_s <= last)])
    if len(times) < 2 or len(times) * len(places) > MAX_GRID_POINTS:
        raise InputError(f"{path}: its distances do not share their times. Give every distance the same run of times.")
    for rows in stations:
        _refuse_holes(table, rows, time_s[rows])
    layers = {
        name: np.array([np.interp(times, time_s[rows], column[rows]) for rows in stations])
        for name, column in values.items()
    }
    return Field(road, places, times, dhi=layers.pop("dhi", None), **layers)


def _values(table: Table, road: Road, distance_m: Array, notes: list[str]) -> dict[str, Array]:
    # Pyranometers read slightly negative at night.
    values = {
        name: np.maximum(table.numbers(name, -20, 2000), 0) for name in ("ghi", "dhi") if name == "ghi" or name in table
    }
    zeros: Array = np.zeros(len(table))
    values["temp_air"] = table.numbers("temp_air", -60, 65) if "temp_air" in table else zeros + MILD_AIR_C
    values["pressure"] = (
        table.numbers("pressure", 40_000, 115_000) if "pressure" in table else standard_pressure(road, distance_m)
    )
    speed, direction = zeros, zeros
    if "wind_speed" in table:
        speed, direction = table.numbers("wind_speed", 0, 75), table.numbers("wind_direction", -180, 360)
    values["wind_east"], values["wind_north"] = wind_vector(speed, direction)
    for name, instead in (("temp_air", f"{MILD_AIR_C:g} C"), ("wind_speed", "still air")):
        if name not in table:
            notes.append(f"{table.path.name} has no {name} column, so {instead} is assumed.")
    return values


def _refuse_holes(table: Table, rows: Indices, time_s: Array) -> None:
    """A regular series that skips more than a night is missing data, not a long ramp."""
    steps = np.diff(time_s)
    if (
        len(steps) >= 24
        and np.mean(steps == np.median(steps)) > 0.8
        and np.median(steps) < _LONGEST_GAP_S < steps.max()
    ):
        row = int(rows[np.argmax(steps) + 1])
        raise table.error(row, f"follows a gap of {steps.max() / HOUR:.0f} h. Add the missing rows.")
