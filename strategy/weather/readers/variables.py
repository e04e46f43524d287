"""The variables in a weather file: their names, units and bounds.

GHI, DHI and BHI are the global, diffuse and beam irradiance on a horizontal surface. DNI is the direct normal one.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from strategy.errors import InputError
from strategy.files.columns import Column
from strategy.files.inference import ChosenColumn, infer_column, note_missing
from strategy.files.table import Table
from strategy.files.text import squash
from strategy.files.units import CELSIUS, DEGREES, IRRADIANCE, METRES_PER_SECOND, PASCALS, spell_unit
from strategy.route.heights import HIGHEST_M
from strategy.units import DAY, Array
from strategy.weather.station import Station

_WIND = ("wind speed 10m", "wind speed", "wind", "ws")
VARIABLES = (
    Column("ghi", ("ghi", "shortwave radiation", "global horizontal irradiance", "irradiance"), IRRADIANCE),
    Column("dni", ("dni", "direct normal irradiance"), IRRADIANCE),
    Column("dhi", ("dhi", "diffuse radiation", "diffuse horizontal irradiance"), IRRADIANCE),
    Column("bhi", ("bhi", "direct radiation", "ebh"), IRRADIANCE),
    Column(
        "temp_air",
        ("air temp", "temperature 2m", "air temperature", "temperature", "temp", "temp air"),
        CELSIUS,
        implied={"airtemp": "c"},
        assumed="C",
    ),
    Column("pressure", ("surface pressure", "pressure", "air pressure"), PASCALS),
    # Solcast's heading is in m/s. Open-Meteo has the same one; see `dialects.py`.
    Column("wind_speed", _WIND, METRES_PER_SECOND, implied={"windspeed10m": "ms"}),
    Column("wind_direction", ("wind direction 10m", "wind direction", "wind dir", "wd"), DEGREES),
)
BY_NAME = {column.name: column for column in VARIABLES}
IRRADIANCES = ("ghi", "dni", "dhi", "bhi")
# Pyranometers read slightly negative at night.
BOUNDS = dict.fromkeys(IRRADIANCES, (-20, 2000)) | {
    "temp_air": (-70, 65),
    "pressure": (40_000, 115_000),
    "wind_speed": (0, 75),
    "wind_direction": (-180, 360),
}
_NO_READING = (-999, -9999, -99.9, -999.9, 9999, 999999)
_COMPASS = ("n", "nne", "ne", "ene", "e", "ese", "se", "sse", "s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw")
_NO_DIRECTION = ("calm", "vrb", "var", "variable")
_DIMMEST_NOON_W = 20.0  # under the thickest cloud
_HOTTEST_C = 57.0
_HOTTEST_MEDIAN_C = 45.0


def infer_variables(table: Table, span_s: float) -> Table:
    """Choose each variable's column and unit so that its values are plausible. `span_s` is the table's duration."""
    if span_s > 0.9 * DAY:  # Only then must it have a noon.
        for name in IRRADIANCES:
            table = _infer(table, name, ("wm2", "kwm2"), _has_a_noon)
        _refuse_if_dim(table)
    if "temp_air" in table and table.found["temp_air"].heading != "temp_air":  # Our own heading means C.
        table = _infer(table, "temp_air", ("c", "f", "k"), _is_air)
    table = _infer(table, "pressure", ("pa", "hpa", "kpa", "inhg"), _is_ground_pressure, evidence="")
    table = _infer(_read_compass_points(table), "wind_direction", ("deg", "rad"), _is_bearing)
    note_missing(table, [BY_NAME[name] for name in ("temp_air", "wind_speed", "wind_direction")])
    return table


def _read_compass_points(table: Table) -> Table:
    """Turn wind directions such as `SSE` or `north-east` into degrees. A calm or variable wind has no direction."""
    if "wind_direction" not in table:
        return table
    found = table.found["wind_direction"]
    degrees = {}
    cells = table.text("wind_direction")
    for cell in set(cells):
        letters = re.sub(r"(n)orth|(e)ast|(s)outh|(w)est", lambda word: word[0][0], squash(cell))
        if letters in _COMPASS:
            degrees[cell] = (
                f"{_COMPASS.index(letters) * 225}e-1"  # 22.5 degrees a point, in a form that has no decimal mark
            )
        elif letters in _NO_DIRECTION:
            degrees[cell] = ""
    if not degrees:
        return table
    return table.with_column(replace(found, unit="deg", cells=[degrees.get(cell, cell) for cell in cells]))


def _infer(
    table: Table, name: str, units: tuple[str, ...], fits: Callable[[Array], bool], evidence: str = "its size shows"
) -> Table:
    return infer_column(table, name, units, fits, evidence, codes=_NO_READING)


def _has_a_noon(light_w: Array) -> bool:
    return bool(_DIMMEST_NOON_W < np.quantile(light_w, 0.99) <= BOUNDS["ghi"][1])


def _refuse_if_dim(table: Table) -> None:
    """Refuse a GHI that is not zero but never reaches daylight. It is probably an energy."""
    if "ghi" not in table or "ghi" in table.options.units:
        return
    peak = float(np.nan_to_num(_read_in_base_unit(table, "ghi")).max())
    if 0 < peak < _DIMMEST_NOON_W:
        mend = table.advise("columns.ghi to a column in W/m2", "convert it")
        heading = table.found["ghi"].heading
        text = "{path}: {heading!r} is never above {peak:g}, so is not in W/m2. Is it MJ/m2? {mend}"
        raise InputError("irradiance_too_dim", text, path=table.path, heading=heading, peak=peak, mend=mend)


def _is_air(celsius: Array) -> bool:
    low, middle, high = np.quantile(celsius, [0.01, 0.5, 0.99])
    return bool(low > BOUNDS["temp_air"][0] and middle < _HOTTEST_MEDIAN_C and high < _HOTTEST_C)


def _is_ground_pressure(pascals: Array) -> bool:
    return bool(BOUNDS["pressure"][0] < np.median(pascals) < BOUNDS["pressure"][1])


def _is_bearing(degrees: Array) -> bool:
    """Say whether these are degrees. Angles that all lie within 2 pi, and are not whole numbers, are radians."""
    largest = np.abs(degrees).max()
    return bool(largest <= 360.1 and (largest > 2 * np.pi or (degrees == degrees.round()).all()))


def read_variables(table: Table) -> dict[str, Array]:
    """Read each variable that the table has, in pvlib's units, with NaN where it is missing."""
    values = {name: _read_in_base_unit(table, name) for name in BOUNDS if name in table}
    for name, column in values.items():
        table.refuse_outside(name, column, *BOUNDS[name])
    return _drop_empty(values)


def _read_in_base_unit(table: Table, name: str) -> Array:
    written = table.as_written(name)
    missing = np.isnan(written) | np.isin(written, _NO_READING)
    factor, offset = (1.0, 0.0) if missing.all() else table.unit(name)
    with np.errstate(over="ignore"):
        return np.where(missing, np.nan, written * factor + offset)


def _drop_empty(values: dict[str, Array]) -> dict[str, Array]:
    return {name: column for name, column in values.items() if not np.isnan(column).all()}


def build_pvlib_station(path: Path, source: str, time_s: Array, frame: pd.DataFrame, place: Sequence[Any]) -> Station:
    """Make a station of instants from what pvlib read. `place` is a latitude, a longitude and a height.

    In a service's own file, a value outside its bounds is a code for a missing reading.
    """
    if len(time_s) < 2 or not np.isfinite(time_s).all():
        raise ValueError("too few rows")
    values = {}
    for name, (low, high) in BOUNDS.items():
        if name in frame:
            column = frame[name].to_numpy(dtype=float)
            values[name] = np.where((column >= low) & (column <= high), column, np.nan)
    values = _drop_empty(values)
    units = {name: spell_unit(BY_NAME[name].own_unit, BY_NAME[name].units) for name in values}
    latitude, longitude, height_m = map(float, place)
    station = Station(
        path,
        source,
        time_s,
        (values,),
        "instant",
        coordinates=(latitude, longitude),
        elevation_m=height_m if abs(height_m) < HIGHEST_M else None,
        columns=tuple(ChosenColumn(path.name, name, "as pvlib reads it", unit) for name, unit in units.items()),
    )
    return station.at_rows(np.unique(time_s, return_index=True)[1])


def make_pvlib_error(path: Path, source: str, error: Exception) -> InputError:
    text = "{path}: is not a whole {source} file ({reason!r}). Download it again."
    return InputError("download_incomplete", text, path=path, source=source, reason=str(error)[:80])
