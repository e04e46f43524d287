"""From the points in a file to a road: repeats dropped, heights smoothed, dense points thinned."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from strategy.errors import InputError
from strategy.route.road import WGS84, Road
from strategy.units import KM, Array, Indices, Mask

MAX_LENGTH_M = 20_000 * KM
MAX_SLOPE = 0.5
SPACING_M = 1000.0
BESIDE_ROAD_M = 5 * KM
_MOST_MARKS = 500
_SPIKE_M, _SPIKE_SLOPE = 25.0, 0.3
_FEWEST_PIECES = 200  # A short circuit keeps its corners.


@dataclass(frozen=True)
class Survey:
    """Points as read, in SI. Heights are NaN where missing; without distances they are measured on WGS84.

    `jumps` marks points that no road leads to from the one before. `marks` are names with a latitude and longitude.
    """

    latitude: Array
    longitude: Array
    elevation_m: Array
    distance_m: Array | None = None
    limit: Array | None = None
    names: list[str] | None = None
    jumps: Mask | None = None
    marks: tuple[tuple[str, float, float], ...] = ()


def build_road(survey: Survey, path: Path, smoothing_m: float, notes: list[str]) -> Road:
    survey = _without_strays(survey, path, notes)
    distance = _distances(survey, path)
    # Of points at one distance the last is kept, since its limit is the one that holds from there.
    distinct = np.append(np.diff(distance) > 0, True)
    if distinct.sum() < 2:
        raise InputError(f"{path}: a route needs at least two different points. Add more.")
    places = tuple((name, float(at)) for name, at in zip(survey.names or (), distance, strict=False) if name)
    limit = np.full(len(distance), np.inf) if survey.limit is None else survey.limit
    height = _cleaned(distance, survey.elevation_m, path, notes)[distinct]
    height_range_m = float(height.min()), float(height.max())
    distance, limit = distance[distinct], limit[distinct]
    height = _smoothed(distance, height, smoothing_m)
    kept = _thinned(distance, limit)
    road = Road(
        distance_m=distance[kept],
        latitude=survey.latitude[distinct][kept],
        longitude=survey.longitude[distinct][kept],
        elevation_m=height[kept],
        limit=limit[kept],
        places=places,
        points_read=len(survey.latitude),
        height_range_m=height_range_m,
    )
    steepest = int(np.argmax(np.abs(road.slope)))
    if abs(road.slope[steepest]) > MAX_SLOPE:
        raise InputError(
            f"{path}: the road at km {road.distance_m[steepest] / KM:g} has a slope of {road.slope[steepest]:.0%}. "
            "Check the heights there, and the units of height and distance."
        )
    nearby = [(name, *road.nearest(latitude, longitude)) for name, latitude, longitude in survey.marks[:_MOST_MARKS]]
    marked = tuple((name, round(at_m, 0)) for name, at_m, away_m in nearby if away_m < BESIDE_ROAD_M)
    return replace(road, places=tuple(sorted(places + marked, key=lambda place: place[1])))


def _without_strays(survey: Survey, path: Path, notes: list[str]) -> Survey:
    """A GPS with no fix leaves a point far from two close neighbours. It is moved onto the first of them."""
    if survey.distance_m is not None or len(survey.latitude) < 3:
        return survey
    latitude, longitude = survey.latitude.copy(), survey.longitude.copy()
    step = np.asarray(WGS84.line_lengths(longitude, latitude))
    far = np.flatnonzero(np.minimum(step[:-1], step[1:]) > max(20 * KM, 100 * float(np.median(step)))) + 1
    across = np.asarray(WGS84.inv(longitude[far - 1], latitude[far - 1], longitude[far + 1], latitude[far + 1])[2])
    if len(strays := far[across < step[far] / 20]):
        notes.append(f"{path.name}: {len(strays)} points far off the line, first point {strays[0] + 1}, are left out.")
    height = survey.elevation_m.copy()
    latitude[strays], longitude[strays], height[strays] = (
        latitude[strays - 1],
        longitude[strays - 1],
        height[strays - 1],
    )
    return replace(survey, latitude=latitude, longitude=longitude, elevation_m=height)


def _distances(survey: Survey, path: Path) -> Array:
    distance: Array
    if survey.distance_m is not None:
        distance = survey.distance_m - survey.distance_m[0]
    else:
        lengths = WGS84.line_lengths(survey.longitude, survey.latitude) if len(survey.latitude) > 1 else []
        distance = np.cumsum(np.append(0.0, lengths) * (True if survey.jumps is None else ~survey.jumps))
    if distance[-1] > MAX_LENGTH_M:
        raise InputError(
            f"{path}: is {distance[-1] / KM:.0f} km long, over the limit of {MAX_LENGTH_M / KM:.0f} km. "
            "Check the unit of distance, and look for a stray point."
        )
    return np.round(distance, 3)


def _cleaned(distance: Array, height: Array, path: Path, notes: list[str]) -> Array:
    """Missing heights, codes such as -9999 that stand for them, and spikes all take their neighbours' heights."""
    known = (height > -500) & (height < 9000)
    if not known.any() or not height[known].any():
        notes.append(f"{path.name} has no heights, or only zeros, so the road is taken as flat.")
        return np.zeros_like(distance)
    if not known.all():
        notes.append(f"{path.name}: {(~known).sum()} points without a height take it from their neighbours.")
    at, read = distance[known], height[known]
    if len(at) > 4:
        # Further from the local median than any road could climb between neighbouring points.
        spikes = np.abs(read - median_filter(read, 9, mode="mirror")) > _SPIKE_M + _SPIKE_SLOPE * median_filter(
            np.gradient(at), 9, mode="nearest"
        )
        if spikes.any():
            notes.append(
                f"{path.name}: {spikes.sum()} spikes in height, first at km {at[spikes][0] / KM:.1f}, are left out."
            )
        known[known] = ~spikes
    return np.where(known, height, np.interp(distance, distance[known], height[known]))


def _smoothed(distance: Array, height: Array, window_m: float) -> Array:
    """The mean height of the road within a window round each point.

    A point with no neighbour in its window has no noise to average away, and keeps its height.
    """
    gaps = np.diff(distance)
    area: Array = np.concatenate([[0.0], np.cumsum(gaps * (height[:-1] + height[1:]) / 2)])

    def area_to(at: Array) -> Array:
        before: Indices = np.clip(np.searchsorted(distance, at, side="right") - 1, 0, len(gaps) - 1)
        return area[before] + (at - distance[before]) * (height[before] + np.interp(at, distance, height)) / 2

    reach, length = window_m / 2, distance[-1]
    crowded = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) < 0.99 * window_m
    if not crowded.any():
        return height
    # Where the window would overhang an end, the road runs straight from the last whole window to that end.
    reach = min(reach, length / 2)
    centre = np.clip(distance, reach, length - reach)
    mean = (area_to(centre + reach) - area_to(centre - reach)) / (2 * reach)
    end = np.where(distance < centre, height[0], height[-1])
    return np.where(crowded, mean + (end - mean) * np.abs(distance - centre) / reach, height)


def _thinned(distance: Array, limit: Array) -> Mask:
    """Points about `SPACING_M` apart, and every point where the limit changes or a long straight begins."""
    spacing = min(SPACING_M, distance[-1] / _FEWEST_PIECES)
    changes = (np.diff(distance // spacing) > 0) | (limit[1:] != limit[:-1])
    kept: Mask = np.append(True, changes) | np.append(np.diff(distance) >= spacing, True)
    return kept
