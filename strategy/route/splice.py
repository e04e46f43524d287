"""The road as it is driven: the base route, with loops put in at their stops."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from strategy.route.road import Road
from strategy.units import Array

_SAME_POINT_M = 0.01  # A piece shorter than this would have rounding error for its slope.


def splice_loops(base: Road, end_m: float, inserts: Sequence[tuple[float, Road]]) -> Road:
    """Return `base` from 0 to `end_m`, with each loop put in at its distance along `base`.

    Loops at one place are driven in the order given. Each is shifted to start exactly on the base, at its height.
    A named place keeps the distance at which it is first reached, before any loops there.
    """
    inserts = sorted(inserts, key=lambda insert: insert[0])
    at_m = np.array([at for at, _ in inserts], dtype=float)
    if not 0 <= at_m.min(initial=0) <= at_m.max(initial=0) <= end_m <= base.length_m + _SAME_POINT_M:
        raise ValueError(f"Loops must lie between 0 and end_m, and end_m on the road of {base.length_m:g} m.")
    if not end_m and not inserts:
        raise ValueError("With no road and no loop there is nothing to drive.")
    trunk = _cut(base, end_m, at_m)
    loops = [loop for _, loop in inserts]
    joints = np.searchsorted(trunk.distance_m, at_m)
    added_m = np.concatenate([[0.0], np.cumsum([loop.length_m for loop in loops])])
    # Each loop's points but its last go in before the trunk's point at its stop, which then ends it.
    counts = np.array([len(loop.distance_m) - 1 for loop in loops], dtype=int)
    slots = np.repeat(joints, counts)
    firsts = np.cumsum(counts) - counts

    def weave(on_trunk: Array, on_loops: list[Array], starts: Array | None = None) -> Array:
        """Insert the loops' values among the trunk's. With `starts`, shift each loop's to begin at its start."""
        values = np.concatenate([np.empty(0), *on_loops])
        if starts is not None:
            values = values - np.repeat(values[firsts], counts) + np.repeat(starts, counts)
        return np.insert(on_trunk, slots, values)

    def weave_shifted(field: str) -> Array:
        on_trunk = getattr(trunk, field)
        return weave(on_trunk, [getattr(loop, field)[:-1] for loop in loops], on_trunk[joints])

    trunk_m = trunk.distance_m + added_m[np.searchsorted(at_m, trunk.distance_m, side="right")]
    trunk_headings = base.heading_rad[base.piece_at((trunk.distance_m[:-1] + trunk.distance_m[1:]) / 2)]
    has_surfaces = any(road.crr_factor is not None for road in (trunk, *loops))
    return replace(
        base,
        distance_m=weave(trunk_m, [loop.distance_m[:-1] for loop in loops], at_m + added_m[:-1]),
        latitude=weave_shifted("latitude"),
        longitude=weave_shifted("longitude"),
        elevation_m=weave_shifted("elevation_m"),
        limit=weave(trunk.limit, [loop.limit[:-1] for loop in loops]),
        crr_factor=weave(_crr_factors(trunk), [_crr_factors(loop)[:-1] for loop in loops]) if has_surfaces else None,
        known_heading_rad=weave(trunk_headings, [loop.heading_rad for loop in loops]),
        places=tuple((name, at + float(added_m[np.searchsorted(at_m, at)])) for name, at in base.places if at <= end_m),
    )


def _cut(base: Road, end_m: float, at_m: Array) -> Road:
    """Return `base` up to `end_m`, with a point at each of `at_m`."""
    cuts_m = np.unique([0.0, *at_m, end_m])
    points_m = base.distance_m[base.distance_m < end_m]
    after = np.searchsorted(cuts_m, points_m)
    clear = np.minimum(cuts_m[after] - points_m, np.abs(points_m - cuts_m[after - 1])) > _SAME_POINT_M
    distance_m = np.union1d(points_m[clear], cuts_m)
    # A cut that stands in for a point just ahead of it takes over that point's limit and surface.
    ahead = base.resample(distance_m + _SAME_POINT_M)
    return replace(base.resample(distance_m), limit=ahead.limit, crr_factor=ahead.crr_factor)


def _crr_factors(road: Road) -> Array:
    return np.ones(len(road.distance_m)) if road.crr_factor is None else road.crr_factor
