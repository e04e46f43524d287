"""The quantities in a weather file: their names, units and bounds."""

import numpy as np

from strategy.files.columns import CELSIUS, DEGREES, IRRADIANCE, METRES_PER_SECOND, PASCALS, Column
from strategy.files.table import Table
from strategy.units import Array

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
    # Solcast's heading is in m/s. Open-Meteo has the same one, but always states its unit.
    Column("wind_speed", _WIND, METRES_PER_SECOND, implied={"windspeed10m": "ms"}),
    Column("wind_direction", ("wind direction 10m", "wind direction", "wind dir", "wd"), DEGREES),
)
IRRADIANCES = ("ghi", "dni", "dhi", "bhi")
# Pyranometers read slightly negative at night.
BOUNDS = dict.fromkeys(IRRADIANCES, (-20, 2000)) | {
    "temp_air": (-70, 65),
    "pressure": (40_000, 115_000),
    "wind_speed": (0, 75),
    "wind_direction": (-180, 360),
}
_NO_READING = (-999, -9999, -99.9, -999.9, 9999, 999999)


def table_values(table: Table) -> dict[str, Array]:
    """Each variable that a table has, in pvlib's units, with NaN where it is missing."""
    values = {}
    for name in (name for name in BOUNDS if name in table):
        written = table.as_written(name)
        missing = np.isnan(written) | np.isin(written, _NO_READING)
        if missing.all():
            continue
        factor, offset = (
            table.unit(name)
            if name != "pressure" or _states_unit(table)
            else (_pressure_factor(written[~missing]), 0.0)
        )
        with np.errstate(over="ignore"):
            values[name] = np.where(missing, np.nan, written * factor + offset)
        table.refuse_outside(name, values[name], *BOUNDS[name])
    return values


def _states_unit(table: Table) -> bool:
    return bool(table.found["pressure"].unit or "pressure" in table.options.units)


def _pressure_factor(values: Array) -> float:
    """At the ground, only one unit gives a pressure that there is."""
    usual = float(np.median(values))
    return next((factor for factor in (100.0, 1000.0) if 40_000 < usual * factor < 115_000), 1.0)
