"""Places where a convoy can stop: reading them from a map file or a table, and locating them on the road."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from strategy.errors import InputError
from strategy.files.archive import is_zip
from strategy.files.columns import Column
from strategy.files.inference import adopt_lookalike, read_finite
from strategy.files.table import Table, TableOptions, parse_table
from strategy.files.text import decode, read_bytes, squash, tidy_name
from strategy.messages import Message
from strategy.route.lines import Drawing, read_drawing
from strategy.route.road import Road
from strategy.route.tabular import DISTANCE, LATITUDE, LONGITUDE, columns_without_headings, require_coordinates
from strategy.units import KM, Array

MOST_PLACES = 1000
_OFF_ROAD_M = 2 * KM  # A town's pin may be this far from its bypass. Further is a detour that no plan counts.
_BEND_SHARE = 0.25  # Between a route's points the real road may stray by this share of their spacing.
_FEW_LINE_POINTS = 100  # More are a drawing of the road, not a choice of places.
_SURVEYS_DIFFER_M = 15 * KM  # Surveys of the Stuart Highway differ by up to 12 km.
_ROUNDING_M = 500.0  # The finish, to the nearest km, is still on the road.
_MOST_NAMED = 8
_TITLE_ROWS = 20

_NAME = Column("name", ("name", "place", "camp", "campsite", "site", "town", "location", "stop"), numeric=False)
_DISTANCE = replace(
    DISTANCE,
    stems=(*DISTANCE.stems, "kilometres", "kilometers", "mile", "mi"),
    implied={**DISTANCE.implied, "kilometres": "km", "kilometers": "km", "mile": "mi", "mi": "mi"},
)
_COLUMNS = (_DISTANCE, LATITUDE, LONGITUDE, _NAME)


class PlacesFile(TableOptions):
    file: str


@dataclass(frozen=True)
class _ListedPlace:
    """A place as its file gives it, with NaN for anything that is missing."""

    name: str
    latitude: float
    longitude: float
    along_m: float = math.nan

    @property
    def has_coordinates(self) -> bool:
        return not math.isnan(self.latitude + self.longitude)

    @property
    def label(self) -> str:
        position = f"{self.latitude:g}, {self.longitude:g}" if self.has_coordinates else "one with no name"
        return self.name[:40] or position


def read_places(
    spec: PlacesFile, road: Road, notes: list[str], key: str = "race.camps_from"
) -> tuple[tuple[str, float], ...]:
    """Return each place's name and its distance along the road in m, in order. `key` is the table of `spec`."""
    path = Path(spec.file)
    data = read_bytes(path)
    drawing = read_drawing(data, path, notes, spec.encoding)
    if drawing:
        listed = _places_in_drawing(drawing, notes)
    else:
        listed = _places_in_table(_parse_places_table(data, path, spec, key, notes))
    listed = _limit_count(listed, path, notes)
    found: dict[float, str] = {}
    left_out = []
    doubtful = []
    for place in listed:
        distances_m, why_not = _locate_on_road(place, road)
        if not distances_m:
            left_out.append(f"{place.label} ({why_not})")
        elif _disagrees(place, road):
            doubtful.append(place.label)
        for along_m in distances_m:
            found[along_m] = found.get(along_m) or place.name
    places = _list_some(left_out)
    if not found:
        text = (
            "{path}: none of its places is on the route: {places}. Check that it is for this route, "
            "the unit of its distances, and that latitude and longitude are not swapped."
        )
        raise InputError("no_place_on_route", text, path=path, places=places)
    if left_out:
        text = "{file}: {count} of its {total} places are left out: {places}."
        notes.append(
            Message("places_left_out", text, file=path.name, count=len(left_out), total=len(listed), places=places)
        )
    if doubtful:
        text = "{file}: the distance and coordinates disagree for {places}. The distance is used."
        notes.append(Message("places_disagree", text, file=path.name, places=_list_some(doubtful)))
    return tuple((name or f"km {round(along_m / KM, 1):g}", along_m) for along_m, name in sorted(found.items()))


def _locate_on_road(place: _ListedPlace, road: Road) -> tuple[list[float], str]:
    """Return each distance at which the road passes a place, and the reason to give if there is none."""
    if not math.isnan(place.along_m):
        on_road = 0 <= place.along_m <= road.length_m + _ROUNDING_M
        why_not = f"at km {place.along_m / KM:g}, and the route runs from 0 to {road.length_m / KM:.1f}"
        return [min(round(place.along_m, 3), road.length_m)] if on_road else [], why_not
    if not place.has_coordinates:
        return [], "no distance or coordinates"
    approaches = road.passes.find(place.latitude, place.longitude)
    distances_m = []
    for one in approaches:
        bends_m = _BEND_SHARE * one.spacing_m if 0 < one.along_m < road.length_m else 0.0
        if one.away_m <= _OFF_ROAD_M + bends_m:
            distances_m.append(min(round(one.along_m, 0), road.length_m))
    return distances_m, f"{approaches[0].away_m / KM:.1f} km off the route"


def _disagrees(place: _ListedPlace, road: Road) -> bool:
    """Say whether a place's distance is far from everywhere that its coordinates could put it."""
    if math.isnan(place.along_m) or not place.has_coordinates:
        return False
    approaches = road.passes.find(place.latitude, place.longitude)
    return all(abs(one.along_m - place.along_m) + one.away_m > _SURVEYS_DIFFER_M for one in approaches)


def _places_in_drawing(drawing: Drawing, notes: list[str]) -> list[_ListedPlace]:
    """Take a drawing's pins. With none, take the points of its lines if they are few, or else the named ones."""
    points = drawing.pins
    count = sum(len(part) for line in drawing.lines for part in line.parts)
    if not points and 0 < count <= _FEW_LINE_POINTS:
        names = {point[:2]: name for name, point in drawing.marks}
        rows = [row for line in drawing.lines for part in line.parts for row in part.tolist()]
        points = [(names.get((east, north), ""), (east, north, height)) for east, north, height in rows]
        text = "{file} has no waypoints, so the {count} points of its line are taken as places."
        notes.append(Message("line_taken_as_places", text, file=drawing.path.name, count=count))
    points = points or drawing.marks
    if not points:
        only = f", only a line of {count:,} points" if count else ""
        text = "{path}: holds no waypoints or placemarks{only}. Export the places themselves."
        raise InputError("drawing_has_no_places", text, path=drawing.path, only=only)
    return [_ListedPlace(name, point[1], point[0]) for name, point in points]


def _parse_places_table(data: bytes, path: Path, spec: PlacesFile, key: str, notes: list[str]) -> Table:
    if data.strip() and not is_zip(data):
        rows = decode(data, path, [], spec.encoding).splitlines()
        has_lone_heading = any(_DISTANCE.match(row) and not set(row) & set(",;\t|") for row in rows[:_TITLE_ROWS])
        if has_lone_heading and _has_one_column(rows):
            # The table reader finds headings by their separator, so it is given one.
            data = "\n".join(f"{row};" for row in rows).encode(spec.encoding or "utf-8")
    return parse_table(data, path, _COLUMNS, notes, spec, key, columns_without_headings)


def _has_one_column(rows: list[str]) -> bool:
    last = next((row for row in reversed(rows) if row.strip()), "")
    return len(last.split()) == 1 and not set(last) & set(";|")


def _places_in_table(table: Table) -> list[_ListedPlace]:
    table = _take_x_and_y(table)
    if LATITUDE.name in table or LONGITUDE.name in table or table.find_lookalikes(LATITUDE):
        table = require_coordinates(table)
    table = _choose_distance(table)
    if _DISTANCE.name not in table and LATITUDE.name not in table:
        text = (
            "{path}: has neither distances nor coordinates, only: {headings}. "
            "Places need km, miles, or latitude and longitude. {mend}"
        )
        headings = ", ".join(table.headings)[:300]
        mend = table.advise_naming(_DISTANCE)
        raise InputError("places_lack_position", text, path=table.path, headings=headings, mend=mend)

    def numbers(name: str, low: float, high: float) -> Array:
        return table.numbers(name, low, high, gaps=True) if name in table else np.full(len(table), np.nan)

    columns = numbers("latitude", -90, 90), numbers("longitude", -180, 360), numbers(_DISTANCE.name, -1e9, 1e9) * KM
    rows = np.column_stack(columns).tolist()
    listed = [_ListedPlace(tidy_name(name), *row) for name, row in zip(_read_names(table), rows, strict=True)]
    return [place for place in listed if place.name.casefold() not in ("total", "sum")]  # A spreadsheet's last row.


def _take_x_and_y(table: Table) -> Table:
    """Take the columns X and Y as the longitude and the latitude, as a GIS writes them, if nothing else gives them."""
    places = {squash(table.headings[place]): place for place in table.unused()}
    if LATITUDE.name in table or LONGITUDE.name in table or _DISTANCE.name in table or not {"x", "y"} <= places.keys():
        return table
    table = table.with_column(table.column_at(places["x"], LONGITUDE, ""))
    table = table.with_column(table.column_at(places["y"], LATITUDE, ""))
    if np.abs(read_finite(table, LONGITUDE.name)).max(initial=0) > 360:
        text = "{path}: its X and Y are not degrees. Export the places in WGS84 (EPSG:4326), not in a map's grid."
        raise InputError("places_not_in_degrees", text, path=table.path)
    return table


def _choose_distance(table: Table) -> Table:
    """Drop a distance with no unit if there are coordinates. If there are none, accept a heading like `Route km`."""
    if LATITUDE.name not in table:
        return adopt_lookalike(table, _DISTANCE, lambda km: True, is_total=True)
    unsure = _DISTANCE.name in table and not table.has_unit(_DISTANCE.name)
    return table.without(_DISTANCE.name) if unsure else table


def _read_names(table: Table) -> list[str]:
    like = [] if _NAME.name in table else table.find_lookalikes(_NAME)
    if like:
        table = table.with_column(table.column_at(like[0], _NAME, ""))
    return table.text(_NAME.name) if _NAME.name in table else [""] * len(table)


def _limit_count(listed: list[_ListedPlace], path: Path, notes: list[str]) -> list[_ListedPlace]:
    """Keep only the named places of a very long list, so that a whole route's file can be used."""
    if len(listed) <= MOST_PLACES:
        return listed
    named = [place for place in listed if place.name]
    if not 0 < len(named) <= MOST_PLACES:
        text = "{path}: has {count:,} places, over the limit of {most:,}. List fewer."
        raise InputError("too_many_places", text, path=path, count=len(listed), most=MOST_PLACES)
    text = "{file}: of its {count:,} points, only the {named} with names are taken as places."
    notes.append(Message("only_named_places", text, file=path.name, count=len(listed), named=len(named)))
    return named


def _list_some(labels: list[str]) -> str:
    more = len(labels) - _MOST_NAMED
    return ", ".join(labels[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
