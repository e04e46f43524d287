"""Routes in tables: ours, the organiser's, and last year's spreadsheet."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import DEGREES, KILOMETRES, KILOMETRES_PER_HOUR, METRES, Column
from strategy.files.table import Table, TableOptions, parse_table
from strategy.route.road import WGS84
from strategy.route.survey import Survey
from strategy.units import KM, KMH, Array

DISTANCE = Column(
    "distance_km",
    (
        "distance",
        "dist",
        "cumulative distance",
        "cum distance",
        "cum dist",
        "total distance",
        "chainage",
        "km",
        "miles",
    ),
    KILOMETRES,
    implied={"km": "km", "miles": "mi"},
)
LATITUDE = Column("latitude", ("latitude", "lat"), DEGREES)
LONGITUDE = Column("longitude", ("longitude", "long", "lon", "lng"), DEGREES)
_HEIGHTS = ("elevation", "elev", "ele", "altitude", "alt", "height")
_COLUMNS = (
    DISTANCE,
    LATITUDE,
    LONGITUDE,
    # `elev` is the organiser's heading, and `ele` is GPX's.
    Column("elevation_m", _HEIGHTS, METRES, implied={"elev": "m", "ele": "m"}, assumed="m"),
    Column("speed_limit_kmh", ("speed limit", "limit", "max speed"), KILOMETRES_PER_HOUR, assumed="km/h"),
    Column("name", ("name", "place", "town", "location"), numeric=False),
)
_AGREEMENT = 0.2  # in logarithms: how near a distance column must be to the coordinates' own


def read_survey(data: bytes, path: Path, options: TableOptions, posted_limits: bool, notes: list[str]) -> Survey:
    table = parse_table(data, path, _COLUMNS, notes, options, "route", _columns_without_headings)
    if "latitude" not in table or "longitude" not in table:
        mend = table.mend('columns = { latitude = "...", longitude = "..." }', "add them")
        raise InputError(
            f"{path}: has no latitude and longitude, only: {', '.join(table.headings)[:300]}. "
            f"The sun needs coordinates. {mend}"
        )
    latitude, longitude = table.numbers("latitude", -90, 90), table.numbers("longitude", -180, 360)
    distance_m = None
    if "distance_km" in table:
        table = _with_distance_unit(table, float(WGS84.line_length(longitude, latitude)) / KM)
        distance_m = _distances(table)
    no_heights = np.full(len(table), np.nan)
    return Survey(
        latitude=latitude,
        longitude=longitude,
        elevation_m=table.numbers("elevation_m", -np.inf, np.inf, gaps=True) if "elevation_m" in table else no_heights,
        distance_m=distance_m,
        limit=_limits(table) if "speed_limit_kmh" in table and posted_limits else None,
        names=table.text("name") if "name" in table else None,
    )


def _columns_without_headings(numbered: Table) -> dict[str, int]:
    """Two coordinates and perhaps a height, where only one of the two can be the latitude."""
    if len(numbered.headings) <= 3:
        beyond_90 = [np.nanmax(np.abs(numbered.as_written(name)), initial=0) > 90 for name in ("1", "2")]
        if sum(beyond_90) == 1:
            names = ("longitude", "latitude") if beyond_90[0] else ("latitude", "longitude")
            return dict(zip((*names, "elevation_m"), range(1, len(numbered.headings) + 1), strict=False))
    return {}


def _with_distance_unit(table: Table, measured_km: float) -> Table:
    """The coordinates show the unit of a distance column that states none, and check one that does."""
    values, heading = table.as_written("distance_km"), table.found["distance_km"].heading
    span = float(np.ptp(values[np.isfinite(values)])) if np.isfinite(values).any() else 0.0
    if not span or not measured_km:
        return table
    fits = [
        unit for unit in ("km", "m", "mi", "ft") if abs(math.log(span * KILOMETRES[unit][0] / measured_km)) < _AGREEMENT
    ]
    if fits and not table.has_unit("distance_km"):
        table.notes.append(f"{table.path.name}: {heading!r} has no unit; the coordinates show that it is {fits[0]}.")
        return replace(
            table, options=table.options.model_copy(update={"units": table.options.units | {"distance_km": fits[0]}})
        )
    if not abs(math.log((stated_km := span * table.unit("distance_km")[0]) / measured_km)) < 2 * _AGREEMENT:
        table.notes.append(
            f"{table.path.name}: {heading!r} gives {stated_km:.1f} km, "
            f"but the coordinates give {measured_km:.1f}. Check its unit."
        )
    return table


def _distances(table: Table) -> Array:
    distance = table.numbers("distance_km", 0, 1e6)
    table.refuse("distance_km", np.diff(distance, prepend=0) < 0, "less than in the row before. Put the rows in order.")
    if distance[0] > 0.5:
        table.notes.append(f"{table.path.name} begins at km {distance[0]:g}, which is taken as km 0.")
    return distance * KM


def _limits(table: Table) -> Array:
    """A blank keeps the limit before it, as a road sign does."""
    limit = table.numbers("speed_limit_kmh", 1, 1000, gaps=True) * KMH
    last_sign = np.maximum.accumulate(np.where(np.isnan(limit), 0, np.arange(len(limit))))
    return np.nan_to_num(limit[last_sign], nan=np.inf)
