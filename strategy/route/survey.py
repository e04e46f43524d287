"""Building a road from a file's points: strays and repeats are dropped, heights smoothed, dense points thinned."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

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
_LONG_STEP_M = 5 * KM  # A jump is at least this long,
_LONG_STEP_RATIO = 10  # and this many times as long as most of the steps near it.
_NEARBY_STEPS = 10
_FEW_LONG_STEPS = 4
_LONGEST_STRAIGHT_M = 20 * KM
_MOST_LONG_STEPS = 5000
_NEAR_ZERO_DEGREES = 5.0  # A made-up route may truly pass through 0, 0.
_FEWEST_PIECES = 200  # A short circuit keeps its corners.


@dataclass(frozen=True)
class Survey:
    """A route's points as they were read, in SI units.

    A missing height is NaN. Missing distances are measured on WGS84. `jumps` marks the points that follow a gap
    between the file's lines. Those gaps are road only if `count_jumps`. `marks` are names with a latitude and a
    longitude.
    """

    latitude: Array
    longitude: Array
    elevation_m: Array
    distance_m: Array | None = None
    limit: Array | None = None
    names: list[str] | None = None
    jumps: Mask | None = None
    count_jumps: bool = False
    marks: tuple[tuple[str, float, float], ...] = ()
    columns: tuple[ChosenColumn, ...] = ()


def build_road(survey: Survey, path: Path, smoothing_m: float, notes: list[str]) -> Road:
    survey = _drop_strays(survey, path, notes)
    distance = _measure_distances(survey, path)
    if survey.distance_m is None:
        _note_long_steps(survey, distance, path, notes)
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
        if survey.jumps is not None and not survey.count_jumps:
            steps[survey.jumps] = 0.0
        distance = np.cumsum(steps)
    if distance[-1] > MAX_LENGTH_M:
        text = (
            "{path}: is {km:.0f} km long, over the limit of {most_km:.0f} km. "
            "Check the unit of distance, and look for a stray point."
        )
        raise InputError("route_too_long", text, path=path, km=distance[-1] / KM, most_km=MAX_LENGTH_M / KM)
    return np.round(distance, 3)


def _note_long_steps(survey: Survey, distance: Array, path: Path, notes: list[str]) -> None:
    """Warn of steps that are far longer than those round them, since points are then missing or out of order."""
    steps = np.diff(distance)
    if survey.jumps is not None:
        steps[survey.jumps[1:]] = 0.0  # Those have a note of their own.
    moving = np.flatnonzero(steps > 0)
    long_steps = []
    for index in np.flatnonzero(steps[moving] > _LONG_STEP_M)[:_MOST_LONG_STEPS]:
        nearby = np.delete(
            steps[moving[max(index - _NEARBY_STEPS, 0) : index + _NEARBY_STEPS + 1]], min(index, _NEARBY_STEPS)
        )
        if len(nearby) > 2 and steps[moving[index]] > _LONG_STEP_RATIO * np.quantile(nearby, 0.75):
            long_steps.append(moving[index])
    if len(long_steps) > _FEW_LONG_STEPS:  # A route planner leaves out the points along every straight.
        long_steps = [step for step in long_steps if steps[step] > _LONGEST_STRAIGHT_M]
    if long_steps:
        longest = max(long_steps, key=lambda step: steps[step])
        text = (
            "{file}: it jumps {jump_km:.1f} km after point {point}, at km {at_km:.1f}{others}. That is counted as "
            "straight road. Check that no points are missing there, and that they are in order."
        )
        others = f", and has {len(long_steps) - 1} shorter jumps" if len(long_steps) > 1 else ""
        where: dict[str, Any] = {"point": longest + 1, "at_km": distance[longest] / KM, "jump_km": steps[longest] / KM}
        notes.append(Message("route_jumps", text, file=path.name, others=others, **where))


def _choose_points(distance: Array, limit: Array) -> Mask:
    """Keep points about `SPACING_M` apart, and each point where the limit changes or a long straight begins."""
    spacing = min(SPACING_M, distance[-1] / _FEWEST_PIECES)
    changes = (np.diff(distance // spacing) > 0) | (limit[1:] != limit[:-1])
    kept: Mask = np.append(True, changes) | np.append(np.diff(distance) >= spacing, True)
    return kept
