"""A list of places where a convoy can stop, from any route format or a table, laid along the road."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from strategy.errors import InputError
from strategy.files.archive import is_zip
from strategy.files.columns import Column
from strategy.files.inference import adopt_lookalike
from strategy.files.table import Table, TableOptions, parse_table
from strategy.files.text import decode, read_bytes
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
    """A place as its file gives it, with NaN for what it does not."""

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


def read_places(spec: PlacesFile, road: Road, notes: list[str], key: str = "camps") -> tuple[tuple[str, float], ...]:
    """Names with their distance along the road in m, in order. `key` is the case table that holds `spec`."""
    path = Path(spec.file)
    data = read_bytes(path)
    drawing = read_drawing(data, path, notes, spec.encoding)
    listed = (
        _places_in_drawing(drawing, notes)
        if drawing
        else _places_in_table(_parse_places_table(data, path, spec, key, notes))
    )
    listed = _limit_count(listed, path, notes)
    found: dict[float, str] = {}
    left_out, doubtful = [], []
    for place in listed:
        distances_m, why_not = _locate_on_road(place, road)
        if not distances_m:
            left_out.append(f"{place.label} ({why_not})")
        elif _disagrees(place, road):
            doubtful.append(place.label)
        for along_m in distances_m:
            found[along_m] = found.get(along_m) or place.name
    if not found:
        raise InputError(
            f"{path}: none of its places is on the route: {_list_some(left_out)}. Check that it is for this route, "
            "the unit of its distances, and that latitude and longitude are not swapped."
        )
    if left_out:
        notes.append(f"{path.name}: {len(left_out)} of its {len(listed)} places are left out: {_list_some(left_out)}.")
    if doubtful:
        notes.append(
            f"{path.name}: the distance and coordinates disagree for {_list_some(doubtful)}. The distance is used."
        )
    return tuple((name or _by_km(along_m), along_m) for along_m, name in sorted(found.items()))


def _locate_on_road(place: _ListedPlace, road: Road) -> tuple[list[float], str]:
    """Each distance at which the road passes a place, and the reason to give if there is none."""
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
    if math.isnan(place.along_m) or not place.has_coordinates:
        return False
    approaches = road.passes.find(place.latitude, place.longitude)
    return all(abs(one.along_m - place.along_m) + one.away_m > _SURVEYS_DIFFER_M for one in approaches)


def _places_in_drawing(drawing: Drawing, notes: list[str]) -> list[_ListedPlace]:
    """Its pins; or else the points of its lines, if they are few; or else those of them that are named."""
    points = drawing.pins
    count = sum(len(part) for line in drawing.lines for part in line.parts)
    if not points and 0 < count <= _FEW_LINE_POINTS:
        names = {point[:2]: name for name, point in drawing.marks}
        rows = [row for line in drawing.lines for part in line.parts for row in part.tolist()]
        points = [(names.get((east, north), ""), (east, north, height)) for east, north, height in rows]
        notes.append(f"{drawing.path.name} has no waypoints, so the {count} points of its line are taken as places.")
    points = points or drawing.marks
    if not points:
        only = f", only a line of {count:,} points" if count else ""
        raise InputError(f"{drawing.path}: holds no waypoints or placemarks{only}. Export the places themselves.")
    return [_ListedPlace(_tidy(name), point[1], point[0]) for name, point in points]


def _parse_places_table(data: bytes, path: Path, spec: PlacesFile, key: str, notes: list[str]) -> Table:
    if data.strip() and not is_zip(data):
        rows = decode(data, path, [], spec.encoding).splitlines()
        if any(_DISTANCE.match(row) and not set(row) & set(",;\t|") for row in rows[:_TITLE_ROWS]) and _has_one_column(
            rows
        ):
            # The table reader finds headings by their separator, so it is given one.
            data = "\n".join(f"{row};" for row in rows).encode(spec.encoding or "utf-8")
    return parse_table(data, path, _COLUMNS, notes, spec, key, columns_without_headings)


def _has_one_column(rows: list[str]) -> bool:
    last = next((row for row in reversed(rows) if row.strip()), "")
    return len(last.split()) == 1 and not set(last) & set(";|")


def _places_in_table(table: Table) -> list[_ListedPlace]:
    if LATITUDE.name in table or LONGITUDE.name in table or table.find_lookalikes(LATITUDE):
        table = require_coordinates(table)
    table = _choose_distance(table)
    if _DISTANCE.name not in table and LATITUDE.name not in table:
        raise InputError(
            f"{table.path}: has neither distances nor coordinates, only: {', '.join(table.headings)[:300]}. "
            f"Places need km, miles, or latitude and longitude. {table.advise_naming(_DISTANCE)}"
        )

    def numbers(name: str, low: float, high: float) -> Array:
        return table.numbers(name, low, high, gaps=True) if name in table else np.full(len(table), np.nan)

    columns = numbers("latitude", -90, 90), numbers("longitude", -180, 360), numbers(_DISTANCE.name, -1e9, 1e9) * KM
    rows = np.column_stack(columns).tolist()
    listed = [_ListedPlace(_tidy(name), *row) for name, row in zip(_read_names(table), rows, strict=True)]
    return [place for place in listed if place.name.casefold() not in ("total", "sum")]  # A spreadsheet's last row.


def _choose_distance(table: Table) -> Table:
    """Beside coordinates, a distance with no unit is not needed. Without them, a heading like `Route km` will do."""
    if LATITUDE.name not in table:
        return adopt_lookalike(table, _DISTANCE, lambda km: True)
    unsure = _DISTANCE.name in table and not table.has_unit(_DISTANCE.name)
    return table.without(_DISTANCE.name) if unsure else table


def _read_names(table: Table) -> list[str]:
    if _NAME.name not in table and (like := table.find_lookalikes(_NAME)):
        table = table.with_column(table.column_at(like[0], _NAME, ""))
    return table.text(_NAME.name) if _NAME.name in table else [""] * len(table)


def _limit_count(listed: list[_ListedPlace], path: Path, notes: list[str]) -> list[_ListedPlace]:
    """A whole route's file will do, if it names its places."""
    if len(listed) <= MOST_PLACES:
        return listed
    named = [place for place in listed if place.name]
    if not 0 < len(named) <= MOST_PLACES:
        raise InputError(f"{path}: has {len(listed):,} places, over the limit of {MOST_PLACES:,}. List fewer.")
    notes.append(f"{path.name}: of its {len(listed):,} points, only the {len(named)} with names are taken as places.")
    return named


def _tidy(name: str) -> str:
    """One line, with no terminal's colour codes or other control characters."""
    plain = re.sub(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\x9f]", " ", unicodedata.normalize("NFC", name))
    return " ".join(plain.split())


def _by_km(along_m: float) -> str:
    return f"km {round(along_m / KM, 1):g}"


def _list_some(labels: list[str]) -> str:
    more = len(labels) - _MOST_NAMED
    return ", ".join(labels[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
