"""Reading a route from a table, such as the organiser's file or a team's own spreadsheet."""

import math
from pathlib import Path

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import Column
from strategy.files.inference import adopt_lookalike, infer_column, list_chosen, note_missing, read_finite
from strategy.files.table import Table, TableOptions, parse_table
from strategy.files.text import tidy_name
from strategy.files.units import DEGREES, KILOMETRES, KILOMETRES_PER_HOUR, METRES, guess_units, spell_unit
from strategy.messages import Message, add_context
from strategy.route.heights import HIGHEST_M, LOWEST_M, ground_median_m, on_earth
from strategy.route.road import WGS84
from strategy.route.survey import Survey, find_strays
from strategy.units import KM, KMH, Array

_TOTALS = ("cumulative distance", "cum distance", "cum dist", "total distance", "chainage", "odometer")
DISTANCE = Column(
    "distance_km", ("distance", "dist", *_TOTALS, "km", "miles"), KILOMETRES, implied={"km": "km", "miles": "mi"}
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
# Two limits on |log(a distance column's length / the coordinates' length)|.
_AGREEMENT = 0.2
_ABSURD = math.log(100)  # No winding road, and no rough coordinates, explain this.
_MAP_ERROR_M = 40.0
_MAP_ERROR_SHARE = 0.1
_LOWEST_TELLING_M = 100.0  # On lower ground, feet and metres differ by little more than the map's error.


def read_survey(
    data: bytes, path: Path, options: TableOptions, posted_limits: bool, notes: list[str], key: str = "route"
) -> Survey:
    table = require_coordinates(parse_table(data, path, _COLUMNS, notes, options, key, columns_without_headings))
    latitude = table.numbers("latitude", -90, 90)
    longitude = table.numbers("longitude", -180, 360)
    sound = ~find_strays(latitude, longitude)
    table = _check_distance(table, float(WGS84.line_length(longitude[sound], latitude[sound])) / KM)
    table = _choose_heights(table, latitude[sound], longitude[sound])
    if not posted_limits:
        table = table.without(_LIMIT.name)
    elif _LIMIT.name in table and not table.has_unit(_LIMIT.name):
        table = infer_column(table, _LIMIT.name, ("kmh", "ms"), _are_road_signs, "its round figures show")
    note_missing(table, (_HEIGHT, _LIMIT) if posted_limits else (_HEIGHT,))
    if _HEIGHT.name not in table and not table.find_lookalikes(_HEIGHT) and table.unused():
        text = "{file} has these columns unused: {headings}. If one is the height, set {key}.columns.elevation_m."
        headings = ", ".join(table.headings[place] for place in table.unused())[:200]
        notes.append(Message("height_may_be_unused", text, file=path.name, headings=headings, key=key))
    return Survey(
        latitude=latitude,
        longitude=longitude,
        elevation_m=_read_heights(table) if _HEIGHT.name in table else np.full(len(table), np.nan),
        distance_m=_read_distances(table) if DISTANCE.name in table else None,
        limit=_read_limits(table) if _LIMIT.name in table else None,
        names=list(map(tidy_name, table.text("name"))) if "name" in table else None,
        columns=list_chosen(table),
    )


def columns_without_headings(numbered: Table) -> dict[str, int]:
    """Guess the columns of two coordinates and perhaps a height, if only one can be the latitude."""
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
        text = "{path}: has no latitude and longitude, only: {headings}. The sun needs coordinates. {mend}"
        headings = ", ".join(table.headings)[:300]
        raise InputError("coordinates_missing", text, path=table.path, headings=headings, mend=mend)
    north, east = (np.abs(table.as_written(name)) for name in ("latitude", "longitude"))
    if ((north > 90) & (north <= 180) & (east <= 90)).all():
        mend = table.advise("columns to name each by the other's heading", "swap the headings")
        text = "{path}: its latitude is beyond 90, so it and the longitude seem swapped. {mend}"
        raise InputError("coordinates_swapped", text, path=table.path, mend=mend)
    return table


def _are_coordinates(degrees: Array) -> bool:
    return bool(degrees.any() and np.median(np.abs(degrees)) <= 360)


def _check_distance(table: Table, measured_km: float) -> Table:
    """Choose the distance column, infer its unit and check it, all by the length that the coordinates give."""
    if not measured_km:
        return table

    def misfit(km: float) -> float:
        return abs(math.log(km / measured_km)) if 0 < km < math.inf else math.inf

    def units_that_fit(length: float) -> list[str]:
        return guess_units(length, _LENGTH_UNITS, KILOMETRES, lambda km: misfit(float(km)) < _AGREEMENT)

    def is_distance(written: Array) -> bool:
        rises_throughout = len(written) == len(table) and (np.diff(written) >= 0).all()
        return bool(rises_throughout and units_that_fit(float(np.ptp(written))))

    if DISTANCE.name not in table:
        table = adopt_lookalike(table, DISTANCE, is_distance, is_total=True)
    if DISTANCE.name not in table:
        return table
    table = infer_column(
        table, DISTANCE.name, _LENGTH_UNITS, lambda km: misfit(km[-1] - km[0]) < _AGREEMENT, "the coordinates show"
    )
    written = read_finite(table, DISTANCE.name)
    heading = table.found[DISTANCE.name].heading
    span = float(np.ptp(written)) if len(written) else 0.0
    stated = table.stated_unit(DISTANCE.name)
    as_steps = units_that_fit(float(written.sum()))
    climbs = (np.diff(written) > 0).mean() > 0.8 if len(written) > 1 else True
    if as_steps and not climbs and (not stated or stated in as_steps):
        text = "{file}: {heading!r} is the length of each step, so the coordinates give the km."
        table.notes.append(Message("distance_is_steps", text, file=table.path.name, heading=heading))
        return table.without(DISTANCE.name)
    stated_km = span * table.unit(DISTANCE.name)[0]
    text = "{heading!r} gives {stated_km:.1f} km, but the coordinates give {measured_km:.1f}."
    problem = Message("distance_disagrees", text, heading=heading, stated_km=stated_km, measured_km=measured_km)
    better_units = units_that_fit(span)
    if misfit(stated_km) > _ABSURD and better_units:
        unit = spell_unit(better_units[0], KILOMETRES)
        mend = table.advise(f'units.distance_km = "{unit}" if it is so', "mend the heading")
        raise InputError(add_context(problem, "{path}: {problem} {mend}", path=table.path, mend=mend))
    if span and misfit(stated_km) > 2 * _AGREEMENT:
        table.notes.append(add_context(problem, "{file}: {problem} Check its unit.", file=table.path.name))
    return table


def _choose_heights(table: Table, latitude: Array, longitude: Array) -> Table:
    """Choose the column of heights. If it has no unit, a world map decides between metres, feet and km."""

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
    return infer_column(table, _HEIGHT.name, ("m", "ft", "km"), on_the_ground, "a map of the ground shows")


def _read_heights(table: Table) -> Array:
    """Read the heights. A few impossible values are codes for no reading, but many different ones are an error."""
    height = table.numbers(_HEIGHT.name, -np.inf, np.inf, gaps=True)
    if len(np.unique(height[np.isfinite(height) & ~on_earth(height)])) > max(len(height) / 10, 3):
        table.refuse_outside(_HEIGHT.name, height, LOWEST_M, HIGHEST_M)
    return height


def _are_road_signs(kmh: Array) -> bool:
    """Say whether the limits are multiples of 5 km/h. One written in m/s, to a tenth, is within 0.2 km/h of that."""
    return bool(kmh.max() <= 130.2 and np.abs(kmh - 5 * np.round(kmh / 5)).max() < 0.2)


def _read_distances(table: Table) -> Array:
    distance = table.numbers("distance_km", 0, 1e6)
    backwards = Message("distance_falls", "less than in the row before. Put the rows in order.")
    table.refuse("distance_km", np.diff(distance, prepend=0) < 0, backwards)
    if distance[0] > 0.5:
        text = "{file} begins at km {first_km:g}, which is taken as km 0."
        table.notes.append(Message("route_starts_late", text, file=table.path.name, first_km=distance[0]))
    return distance * KM


def _read_limits(table: Table) -> Array:
    """Read the speed limits in m/s. A blank keeps the limit before it, as a road sign does."""
    limit = table.numbers("speed_limit_kmh", 1, 1000, gaps=True) * KMH
    last_sign = np.maximum.accumulate(np.where(np.isnan(limit), 0, np.arange(len(limit))))
    return np.nan_to_num(limit[last_sign], nan=np.inf)
