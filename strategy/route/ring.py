"""The geometry of a ring, which is a road that comes back to its start."""

from dataclasses import replace

import numpy as np

from strategy.route.road import WGS84, Road
from strategy.units import Array

_SIDES = 8  # enough headings for a wind to average out
_SPACING_M = 250.0  # A track is driven 350 times, so each point counts 350 times.
_FEWEST_PIECES = 12  # A short lap keeps its shape.
_SAME_POINT_M = 1.0
_LEAST_HILL_M = 0.05


def make_polygon(latitude: float, longitude: float, elevation_m: float, length_m: float) -> Road:
    """Make a level ring in the shape of a regular polygon, with a corner at the given place."""
    radius_m = length_m / (2 * _SIDES * np.sin(np.pi / _SIDES))
    centre_east, centre_north, back_deg = WGS84.fwd(longitude, latitude, 90, radius_m)
    each = np.ones(_SIDES + 1)
    bearings_deg = back_deg + np.linspace(0, 360, _SIDES + 1)
    east, north, _ = WGS84.fwd(each * centre_east, each * centre_north, bearings_deg, each * radius_m)
    north[[0, -1]] = latitude
    east[[0, -1]] = longitude
    return Road(
        distance_m=np.linspace(0, length_m, _SIDES + 1),
        latitude=north,
        longitude=east,
        elevation_m=each * elevation_m,
        limit=each * np.inf,
        places=(),
        points_read=0,
        height_range_m=(elevation_m, elevation_m),
    )


def gap_m(road: Road) -> float:
    """Return the straight distance from a road's end to its start."""
    return float(WGS84.inv(road.longitude[0], road.latitude[0], road.longitude[-1], road.latitude[-1])[2])


def close_ring(road: Road) -> Road:
    """Close any gap with straight road, and take out the heights' drift evenly, so that a lap gains no energy."""
    gap = gap_m(road)
    if gap > _SAME_POINT_M:
        road = road.resample(np.append(road.distance_m, round(road.length_m + gap, 3)))
    drift_m = (road.elevation_m[-1] - road.elevation_m[0]) * road.distance_m / road.length_m

    def end_at_start(values: Array) -> Array:
        return np.append(values[:-1], values[0])

    return replace(
        road,
        latitude=end_at_start(road.latitude),
        longitude=end_at_start(road.longitude),
        elevation_m=end_at_start(road.elevation_m - drift_m),
    )


def lift_ring(road: Road, start_m: float) -> Road:
    """Shift all the heights, so that the ring starts at the height `start_m`."""
    lift_m = start_m - float(road.elevation_m[0])
    lowest_m, highest_m = road.height_range_m
    return replace(road, elevation_m=road.elevation_m + lift_m, height_range_m=(lowest_m + lift_m, highest_m + lift_m))


def rotate_ring(road: Road, start_m: float) -> Road:
    """Make the ring start at the point that is `start_m` along it."""
    points_m = road.distance_m[:-1]
    nearest_m = float(road.distance_m[np.abs(road.distance_m - start_m).argmin()])
    if abs(nearest_m - start_m) < _SAME_POINT_M:
        start_m = nearest_m % road.length_m
    order_m = np.concatenate([[start_m], points_m[points_m > start_m], points_m[points_m < start_m], [start_m]])
    distance_m = np.append((order_m[:-1] - start_m) % road.length_m, road.length_m)
    return replace(road.resample(order_m), distance_m=distance_m)


def thin_ring(road: Road) -> Road:
    """Keep points about `_SPACING_M` apart, and also every top and dip, and every change of limit or surface."""
    spacing_m = min(_SPACING_M, road.length_m / _FEWEST_PIECES)
    kept = np.append(True, np.diff(road.distance_m // spacing_m) > 0)
    kept |= np.append(np.diff(road.distance_m) >= spacing_m, True)
    for values in (road.limit, road.crr_factor):
        if values is not None:
            kept[1:] |= values[1:] != values[:-1]
    rises = np.diff(np.round(road.elevation_m / _LEAST_HILL_M))
    sloping = np.flatnonzero(rises)
    turns = rises[sloping[1:]] * rises[sloping[:-1]] < 0
    kept[sloping[1:][turns]] = True
    return road.resample(road.distance_m[kept])
