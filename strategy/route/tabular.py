"""Routes in tables: ours, the organiser's, and last year's spreadsheet."""

import math
from pathlib import Path

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import Column
from strategy.files.inference import adopt_lookalike, infer_column, list_chosen, note_missing, read_finite
from strategy.files.table import Table, TableOptions, parse_table
from strategy.files.units import DEGREES, KILOMETRES, KILOMETRES_PER_HOUR, METRES, guess_units, spell_unit
from strategy.route.heights import HIGHEST_M, LOWEST_M, ground_median_m, on_earth
from strategy.route.road import WGS84
from strategy.route.survey import Survey, find_strays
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
        "odometer",
        "km",
        "miles",
    ),
    KILOMETRES,
    implied={"km": "km", "miles": "mi"},
)
LATITUDE = Column("latitude", ("latitude", "lat"), DEGREES)
LONGITUDE = Column("longitude", ("longitude", "long", "lon", "lng"), DEGREES)
_HEIGHTS = ("elevation", "elev", "ele", "altitude", "alt", "height")
# `elev` is the organiser's heading, and `ele` is GPX's.
_HEIGHT = Column("elevation_m", _HEIGHTS, METRES, implied={"elev": "m", "ele": "m"}, assumed="m")
_LIMIT = Column("speed_limit_kmh", ("speed limit", "limit", "max speed"), KILOMETRES_PER_HOUR, assumed="km/h")
_NAME = Column("name", ("name", "place", "town", "location"), numeric=False)
_COLUMNS = (DISTANCE, LATITUDE, LONGITUDE, _HEIGHT, _LIMIT, _NAME)
_LENGTH_UNITS = ("km", "m", "mi", "ft")
_AGREEMENT = 0.2  # in logarithms: how near a distance column must be to the coordinates' own
_ABSURD = math.log(100)  # No winding road, and no rough coordinates, explain this.
_MAP_ERROR_M, _MAP_ERROR_SHARE = 40.0, 0.1
_LOWEST_TELLING_M = 100.0  # On lower ground, feet and metres differ by little more than the map's error.


def read_survey(
    data: bytes, path: Path, options: TableOptions, posted_limits: bool, notes: list[str], key: str = "route"
) -> Survey:
    table = require_coordinates(parse_table(data, path, _COLUMNS, notes, options, key, columns_without_headings))
    latitude, longitude = table.numbers("latitude", -90, 90), table.numbers("longitude", -180, 360)
    sound = ~find_strays(latitude, longitude)
    table = _check_distance(table, float(WGS84.line_length(longitude[sound], latitude[sound])) / KM)
    table = _choose_heights(table, latitude[sound], longitude[sound])
    if not posted_limits:
        table = table.without(_LIMIT.name)
    elif _LIMIT.name in table and not table.has_unit(_LIMIT.name):
        table = infer_column(table, _LIMIT.name, ("kmh", "ms"), _are_road_signs, "its round figures show")
    note_missing(table, (_HEIGHT, _LIMIT) if posted_limits else (_HEIGHT,))
    if _HEIGHT.name not in table and not table.find_lookalikes(_HEIGHT) and (unused := table.unused()):
        others = ", ".join(table.headings[place] for place in unused)[:200]
        notes.append(
            f"{path.name} has these columns unused: {others}. If one is the height, set {key}.columns.elevation_m."
        )
    return Survey(
        latitude=latitude,
        longitude=longitude,
        elevation_m=_read_heights(table) if _HEIGHT.name in table else np.full(len(table), np.nan),
        distance_m=_read_distances(table) if DISTANCE.name in table else None,
        limit=_read_limits(table) if _LIMIT.name in table else None,
        names=table.text("name") if "name" in table else None,
        columns=list_chosen(table),
    )


def columns_without_headings(numbered: Table) -> dict[str, int]:
    """Two coordinates and perhaps a height, where only one of the two can be the latitude."""
    if len(numbered.headings) <= 3:
        beyond_90 = [np.nanmax(np.abs(numbered.as_written(name)), initial=0) > 90 for name in ("1", "2")]
        if sum(beyond_90) == 1:
            names = ("longitude", "latitude") if beyond_90[0] else ("latitude", "longitude")
            return dict(zip((*names, "elevation_m"), range(1, len(numbered.headings) + 1), strict=False))
    return {}


def require_coordinates(table: Table) -> Table:
    for column in (LATITUDE, LONGITUDE):
        table = infer_column(table, column.name, ("deg",), _are_coordinates, "")
        table = adopt_lookalike(table, column, _are_coordinates)
    if "latitude" not in table or "longitude" not in table:
        mend = table.advise('columns = { latitude = "...", longitude = "..." }', "add them")
        raise InputError(
            f"{table.path}: has no latitude and longitude, only: {', '.join(table.headings)[:300]}. "
            f"The sun needs coordinates. {mend}"
        )
    north, east = (np.abs(table.as_written(name)) for name in ("latitude", "longitude"))
    if ((north > 90) & (north <= 180) & (east <= 90)).all():
        mend = table.advise("columns to name each by the other's heading", "swap the headings")
        raise InputError(f"{table.path}: its latitude is beyond 90, so it and the longitude seem swapped. {mend}")
    return table


def _are_coordinates(degrees: Array) -> bool:
    return bool(degrees.any() and np.median(np.abs(degrees)) <= 360)


def _check_distance(table: Table, measured_km: float) -> Table:
    """The coordinates choose between columns of distance, show the unit of one that has none, and check the rest."""
    if DISTANCE.name not in table or not measured_km:
        return table

    def misfit(km: float) -> float:
        return abs(math.log(km / measured_km)) if 0 < km < math.inf else math.inf

    table = infer_column(
        table, DISTANCE.name, _LENGTH_UNITS, lambda km: misfit(km[-1] - km[0]) < _AGREEMENT, "the coordinates show"
    )
    written, heading = read_finite(table, DISTANCE.name), table.found[DISTANCE.name].heading
    span = float(np.ptp(written)) if len(written) else 0.0

    def units_that_fit(length: float) -> list[str]:
        return guess_units(length, _LENGTH_UNITS, KILOMETRES, lambda km: misfit(float(km)) < _AGREEMENT)

    stated = table.stated_unit(DISTANCE.name)
    as_steps = units_that_fit(float(written.sum()))
    climbs = (np.diff(written) > 0).mean() > 0.8 if len(written) > 1 else True
    if as_steps and not climbs and (not stated or stated in as_steps):
        table.notes.append(
            f"{table.path.name}: {heading!r} is the length of each step, so the coordinates give the km."
        )
        return table.without(DISTANCE.name)
    stated_km = span * table.unit(DISTANCE.name)[0]
    disagreement = f"{heading!r} gives {stated_km:.1f} km, but the coordinates give {measured_km:.1f}."
    if misfit(stated_km) > _ABSURD and (others := units_that_fit(span)):
        mend = table.advise(
            f'units.distance_km = "{spell_unit(others[0], KILOMETRES)}" if it is so', "mend the heading"
        )
        raise InputError(f"{table.path}: {disagreement} {mend}")
    if span and misfit(stated_km) > 2 * _AGREEMENT:
        table.notes.append(f"{table.path.name}: {disagreement} Check its unit.")
    return table


def _choose_heights(table: Table, latitude: Array, longitude: Array) -> Table:
    """A column that holds heights, and where it has no unit, the one that a map of the ground bears out."""

    def are_heights(metres: Array) -> bool:
        return bool(metres.any() and on_earth(metres).mean() > 0.5)

    table = infer_column(table, _HEIGHT.name, ("m",), are_heights, "")
    table = adopt_lookalike(table, _HEIGHT, are_heights)
    if _HEIGHT.name not in table or table.has_unit(_HEIGHT.name):
        return table
    ground_m = ground_median_m(latitude, longitude) or 0.0

    def on_the_ground(metres: Array) -> bool:
        return abs(float(np.median(metres)) - ground_m) < _MAP_ERROR_M + _MAP_ERROR_SHARE * ground_m

    if ground_m < _LOWEST_TELLING_M:
        return table
    return infer_column(table, _HEIGHT.name, ("m", "ft"), on_the_ground, "a map of the ground shows")


def _read_heights(table: Table) -> Array:
    """A code for no reading is one value over and over. Many different ones are heights in another unit."""
    height = table.numbers(_HEIGHT.name, -np.inf, np.inf, gaps=True)
    if len(np.unique(height[np.isfinite(height) & ~on_earth(height)])) > max(len(height) / 10, 3):
        table.refuse_outside(_HEIGHT.name, height, LOWEST_M, HIGHEST_M)
    return height


def _are_road_signs(kmh: Array) -> bool:
    """Limits are posted in fives. One in m/s, to a tenth, is within 0.2 km/h of its sign."""
    return bool(kmh.max() <= 130.2 and np.abs(kmh - 5 * np.round(kmh / 5)).max() < 0.2)


def _read_distances(table: Table) -> Array:
    distance = table.numbers("distance_km", 0, 1e6)
    table.refuse("distance_km", np.diff(distance, prepend=0) < 0, "less than in the row before. Put the rows in order.")
    if distance[0] > 0.5:
        table.notes.append(f"{table.path.name} begins at km {distance[0]:g}, which is taken as km 0.")
    return distance * KM


def _read_limits(table: Table) -> Array:
    """A blank keeps the limit before it, as a road sign does."""
    limit = table.numbers("speed_limit_kmh", 1, 1000, gaps=True) * KMH
    last_sign = np.maximum.accumulate(np.where(np.isnan(limit), 0, np.arange(len(limit))))
    return np.nan_to_num(limit[last_sign], nan=np.inf)
