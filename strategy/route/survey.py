"""From the points in a file to a road: repeats dropped, heights smoothed, dense points thinned."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from strategy.errors import InputError
from strategy.route.road import WGS84, Road
from strategy.units import KM, Array, Indices, Mask

MAX_LENGTH_M = 20_000 * KM
MAX_SLOPE = 0.5
SPACING_M = 1000.0
_FEWEST_PIECES = 200  # A short circuit keeps its corners.


@dataclass(frozen=True)
class Survey:
    """Points as read, in SI. Heights are NaN where missing; without distances they are measured on WGS84."""

    latitude: Array
    longitude: Array
    elevation_m: Array
    distance_m: Array | None = None
    limit: Array | None = None
    names: list[str] | None = None


def build_road(survey: Survey, path: Path, smoothing_m: float, notes: list[str]) -> Road:
    distance = _distances(survey, path)
    # Of points at one distance the last is kept, since its limit is the one that holds from there.
    distinct = np.append(np.diff(distance) > 0, True)
    if distinct.sum() < 2:
        raise InputError(f"{path}: a route needs at least two different points. Add more.")
    places = tuple((name, float(at)) for name, at in zip(survey.names or (), distance, strict=False) if name)
    limit = np.full(len(distance), np.inf) if survey.limit is None else survey.limit
    height = _filled(distance, survey.elevation_m, path, notes)[distinct]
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
    )
    steepest = int(np.argmax(np.abs(road.slope)))
    if abs(road.slope[steepest]) > MAX_SLOPE:
        raise InputError(
            f"{path}: the road at km {road.distance_m[steepest] / KM:g} has a slope of {road.slope[steepest]:.0%}. "
            "Check the heights there, and the units of height and distance."
        )
    return road


def _distances(survey: Survey, path: Path) -> Array:
    distance: Array
    if survey.distance_m is not None:
        distance = survey.distance_m - survey.distance_m[0]
    else:
        lengths = WGS84.line_lengths(survey.longitude, survey.latitude) if len(survey.latitude) > 1 else []
        distance = np.concatenate([[0.0], np.cumsum(lengths)])
    if distance[-1] > MAX_LENGTH_M:
        raise InputError(
            f"{path}: is {distance[-1] / KM:.0f} km long, over the limit of {MAX_LENGTH_M / KM:.0f} km. "
            "Check the unit of distance, and look for a stray point."
        )
    return np.round(distance, 3)


def _filled(distance: Array, height: Array, path: Path, notes: list[str]) -> Array:
    known = ~np.isnan(height)
    if not known.any():
        notes.append(f"{path.name} has no heights, so the road is taken as flat.")
        return np.zeros_like(distance)
    if not known.all():
        notes.append(f"{path.name}: {(~known).sum()} points without a height take it from their neighbours.")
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

    # Narrowing the window towards the ends keeps it centred, so a steady slope stays as it is.
    reach = np.minimum(window_m / 2, np.minimum(distance, distance[-1] - distance))
    crowded = (np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) < 0.99 * window_m) & (reach > 0)
    mean = (area_to(distance + reach) - area_to(distance - reach)) / np.where(crowded, 2 * reach, 1.0)
    return np.where(crowded, mean, height)


def _thinned(distance: Array, limit: Array) -> Mask:
    """Points about `SPACING_M` apart, and every point where the limit changes or a long straight begins."""
    spacing = min(SPACING_M, distance[-1] / _FEWEST_PIECES)
    changes = (np.diff(distance // spacing) > 0) | (limit[1:] != limit[:-1])
    kept: Mask = np.append(True, changes) | np.append(np.diff(distance) >= spacing, True)
    return kept
