"""Building a road from a file's points: strays and repeats are dropped, heights smoothed, dense points thinned."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from strategy.errors import InputError
from strategy.files.inference import ChosenColumn
from strategy.messages import Message
from strategy.route.heights import clean_heights, smooth_heights
from strategy.route.road import WGS84, Road
from strategy.units import KM, Array, Mask

MAX_LENGTH_M = 20_000 * KM
MAX_SLOPE = 0.5
SPACING_M = 1000.0
BESIDE_ROAD_M = 5 * KM
_MOST_MARKS = 500
_STRAY_M = 20 * KM  # A stray point is at least this far off the line,
_STRAY_STEPS = 100  # and at least this many of the usual steps.
_STRAY_END_M = 500 * KM  # An end has one neighbour to judge by, so it must be much further.
_NEAR_ZERO_DEGREES = 5.0  # A made-up route may truly pass through 0, 0.
_FEWEST_PIECES = 200  # A short circuit keeps its corners.


@dataclass(frozen=True)
class Survey:
    """A route's points as they were read, in SI units.

    A missing height is NaN. Missing distances are measured on WGS84. `jumps` marks the points that no road leads to
    from the point before. `marks` are names with a latitude and a longitude.
    """

    latitude: Array
    longitude: Array
    elevation_m: Array
    distance_m: Array | None = None
    limit: Array | None = None
    names: list[str] | None = None
    jumps: Mask | None = None
    marks: tuple[tuple[str, float, float], ...] = ()
    columns: tuple[ChosenColumn, ...] = ()


def build_road(survey: Survey, path: Path, smoothing_m: float, notes: list[str]) -> Road:
    survey = _drop_strays(survey, path, notes)
    distance = _measure_distances(survey, path)
    # Of points at one distance the last is kept, since its limit is the one that holds from there.
    distinct = np.append(np.diff(distance) > 0, True)
    if distinct.sum() < 2:
        raise InputError("route_too_short", "{path}: a route needs at least two different points. Add more.", path=path)
    places = tuple((name, float(at)) for name, at in zip(survey.names or (), distance, strict=False) if name)
    limit = np.full(len(distance), np.inf) if survey.limit is None else survey.limit
    height = clean_heights(distance, survey.elevation_m, path, notes)[distinct]
    height_range_m = float(height.min()), float(height.max())
    distance = distance[distinct]
    limit = limit[distinct]
    height = smooth_heights(distance, height, smoothing_m)
    kept = _choose_points(distance, limit)
    road = Road(
        distance_m=distance[kept],
        latitude=survey.latitude[distinct][kept],
        longitude=survey.longitude[distinct][kept],
        elevation_m=height[kept],
        limit=limit[kept],
        places=places,
        points_read=len(survey.latitude),
        height_range_m=height_range_m,
        columns=survey.columns,
    )
    steepest = int(np.argmax(np.abs(road.slope)))
    if abs(road.slope[steepest]) > MAX_SLOPE:
        text = (
            "{path}: the road at km {km:g} has a slope of {slope:.0%}. "
            "Check the heights there, and the units of height and distance."
        )
        raise InputError(
            "road_too_steep", text, path=path, km=road.distance_m[steepest] / KM, slope=road.slope[steepest]
        )
    for name, latitude, longitude in survey.marks[:_MOST_MARKS]:
        along_m, away_m = road.nearest(latitude, longitude)
        if away_m < BESIDE_ROAD_M:
            places += ((name, round(along_m, 0)),)
    return replace(road, places=tuple(sorted(places, key=lambda place: place[1])))


def _drop_strays(survey: Survey, path: Path, notes: list[str]) -> Survey:
    """Move each stray point onto the last good one."""
    stray = find_strays(survey.latitude, survey.longitude)
    if not stray.any():
        return survey
    text = "{file}: {points} points far off the line, first point {first}, are left out."
    notes.append(Message("stray_points", text, file=path.name, points=stray.sum(), first=stray.argmax() + 1))
    good = np.maximum.accumulate(np.where(stray, stray.argmin(), np.arange(len(stray))))
    return replace(
        survey, latitude=survey.latitude[good], longitude=survey.longitude[good], elevation_m=survey.elevation_m[good]
    )


def find_strays(latitude: Array, longitude: Array) -> Mask:
    """Mark the points of a GPS with no fix: at 0, 0, or far from two close neighbours, or far beyond an end."""
    stray: Mask = (latitude == 0) & (longitude == 0)
    if stray.all() or np.hypot(latitude, longitude)[~stray].min() < _NEAR_ZERO_DEGREES:
        stray[:] = False
    rows = np.flatnonzero(~stray)
    if len(rows) < 3:
        return stray
    north = latitude[rows]
    east = longitude[rows]
    step = np.asarray(WGS84.line_lengths(east, north))
    far = step > max(_STRAY_M, _STRAY_STEPS * float(np.median(step)))
    lone = np.flatnonzero(far[:-1] & far[1:]) + 1
    across = np.asarray(WGS84.inv(east[lone - 1], north[lone - 1], east[lone + 1], north[lone + 1])[2])
    stray[rows[lone[across < step[lone] / 20]]] = True
    for end, inner in ((0, 1), (-1, -2)):
        stray[rows[end]] |= far[end] and not far[inner] and step[end] > _STRAY_END_M
    return stray


def _measure_distances(survey: Survey, path: Path) -> Array:
    distance: Array
    if survey.distance_m is not None:
        distance = survey.distance_m - survey.distance_m[0]
    else:
        lengths = WGS84.line_lengths(survey.longitude, survey.latitude) if len(survey.latitude) > 1 else []
        steps = np.append(0.0, lengths)
        if survey.jumps is not None:
            steps[survey.jumps] = 0.0
        distance = np.cumsum(steps)
    if distance[-1] > MAX_LENGTH_M:
        text = (
            "{path}: is {km:.0f} km long, over the limit of {most_km:.0f} km. "
            "Check the unit of distance, and look for a stray point."
        )
        raise InputError("route_too_long", text, path=path, km=distance[-1] / KM, most_km=MAX_LENGTH_M / KM)
    return np.round(distance, 3)


def _choose_points(distance: Array, limit: Array) -> Mask:
    """Keep points about `SPACING_M` apart, and each point where the limit changes or a long straight begins."""
    spacing = min(SPACING_M, distance[-1] / _FEWEST_PIECES)
    changes = (np.diff(distance // spacing) > 0) | (limit[1:] != limit[:-1])
    kept: Mask = np.append(True, changes) | np.append(np.diff(distance) >= spacing, True)
    return kept
