"""Finding where on the road each row of a log was, from the speed, the odometer and GPS."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from strategy.errors import InputError
from strategy.messages import Message
from strategy.route.road import Road
from strategy.telemetry.expected import FASTEST_KMH
from strategy.telemetry.mapping import Readings
from strategy.units import KM, KMH, MINUTE, Array, Mask

_EARTH_RADIUS_M = 6_371_000.0
COARSEST_ODOMETER_M = 1.7 * KM  # It may count whole miles.
_LONGEST_BRIDGED_S = 30 * MINUTE
_ROAD_STEP_M = 100.0
_NEAR_ROAD_M = 3 * KM  # A coarse route cuts corners.
_MOSTLY = 0.5
_FEWEST_FIXES = 10
_FIXES_COMPARED = 15
_MOST_DRIFT = 1.25  # between a speedometer and the road
_PAST_THE_END = 1.02


class Misplaced(InputError):
    """A log does not fit the place or the day that it is said to be from."""


@dataclass(frozen=True)
class Placement:
    """Where the user says that a log begins and ends.

    If neither the user nor the log tells, it begins at `follows_m`. If that is None too, it is not on the route.
    """

    start_m: float | None = None
    end_m: float | None = None
    follows_m: float | None = 0.0


@dataclass(frozen=True, eq=False)
class Track:
    """The distance along the route of each row, what it was found `by`, and whether the car was on the route at all."""

    distance_m: Array
    by: str
    on_route: bool = True
    notes: tuple[str, ...] = ()


def place_log(readings: Readings, road: Road | None, placing: Placement, name: str, has_loops: bool = False) -> Track:
    """Find the distance of each row: by what the user says, or else by GPS, or else by an odometer from the start line.

    In a race that `has_loops`, the distance is all that was driven, which neither GPS nor the road's length tells.
    """
    driven, notes = integrate_distance(readings)
    counted = readings.odometer_m[np.isfinite(readings.odometer_m)]
    by = "odometer" if len(counted) else "speed"
    if road is None:
        return Track(driven + (placing.start_m or 0.0), by, notes=notes)
    longest_m = np.inf if has_loops else _PAST_THE_END * road.length_m
    has_fixes = np.isfinite(readings.latitude + readings.longitude).sum() >= _FEWEST_FIXES
    if placing.start_m is None and has_fixes and not has_loops:
        distance_m = _place_by_gps(readings, driven, road)
        if distance_m is not None:
            return Track(distance_m, "GPS", notes=notes)
        text = "by GPS it does not follow the case's route, so its road is taken as level and its weather as unknown."
        return Track(driven, by, on_route=False, notes=(*notes, Message("log_off_route", text)))

    start_m = placing.start_m
    if start_m is None:
        if placing.follows_m is None:
            note = Message("log_not_placed", "with no km given, its road is taken as level.")
            return Track(driven, by, on_route=False, notes=(*notes, note))
        from_the_line = len(counted) and KM < counted[0] <= longest_m - driven[-1]
        start_m = float(counted[0]) if from_the_line else placing.follows_m
    if placing.end_m is not None:
        scale = (placing.end_m - start_m) / max(driven[-1], 1.0)
        if not 1 / _MOST_DRIFT < scale < _MOST_DRIFT:
            raise Misplaced(
                "log_length_differs",
                "{path}: drives {driven_km:.0f} km, not from km {start_km:g} to {end_km:g}.",
                path=name,
                driven_km=driven[-1] / KM,
                start_km=start_m / KM,
                end_km=placing.end_m / KM,
            )
        driven = driven * scale
    end_m = start_m + driven[-1]
    if start_m < 0 or end_m > longest_m:
        text = "{path}: runs from km {start_km:.0f} to {end_km:.0f}, off a route of {route_km:.0f} km."
        raise Misplaced(
            "log_past_route", text, path=name, start_km=start_m / KM, end_km=end_m / KM, route_km=road.length_m / KM
        )
    return Track(start_m + driven, by, notes=notes)


def _place_by_gps(readings: Readings, driven: Array, road: Road) -> Array | None:
    """Correct the distance driven by the GPS fixes. Return None if the car is off the road, on laps, or going back."""
    fixed = np.flatnonzero(np.isfinite(readings.latitude + readings.longitude))
    along_m = Locator(road).along_m(readings.latitude[fixed], readings.longitude[fixed])
    near = np.isfinite(along_m)
    if near.mean() < _MOSTLY:
        return None
    rows = fixed[near]
    ahead_m = median_filter(along_m[near] - driven[rows], _FIXES_COMPARED, mode="mirror")
    if ahead_m[0] - ahead_m[-1] > _MOSTLY * driven[-1] + _NEAR_ROAD_M:
        return None
    distance_m = driven + np.interp(readings.time_s, readings.time_s[rows], ahead_m)
    return np.maximum.accumulate(np.maximum(distance_m, 0))


def integrate_distance(readings: Readings) -> tuple[Array, tuple[str, ...]]:
    """Return the distance from the first row, and notes. The odometer counts where it is sound, and else the speed."""
    steps_m = integrate_speed(readings.time_s, np.nan_to_num(readings.speed))
    seconds = np.diff(readings.time_s)
    counted_m, sound = diff_odometer(readings.time_s, readings.odometer_m)
    unseen = (seconds > _LONGEST_BRIDGED_S) & (steps_m > 0) & ~sound
    notes = []
    counted = readings.odometer_m[readings.odometer_m > 0]
    resets = int((np.diff(median_filter(counted, 5, mode="nearest")) < -KM).sum())
    if resets:
        text = "the odometer starts again {count} {times}; the speed bridges that."
        notes.append(Message("odometer_reset", text, count=resets, times="times" if resets > 1 else "time"))
    if unseen.any():
        text = "it is silent for {silent_min:.0f} min while driving, and the distance in that time is unknown."
        notes.append(Message("log_silent_while_driving", text, silent_min=seconds[unseen].sum() / MINUTE))
    return np.append(0.0, np.cumsum(np.where(sound, counted_m, steps_m * ~unseen))), tuple(notes)


def integrate_speed(time_s: Array, speed: Array) -> Array:
    """Return the distance from each row to the next, by the trapezoid rule."""
    return np.diff(time_s) * (speed[1:] + speed[:-1]) / 2


def diff_odometer(time_s: Array, odometer_m: Array) -> tuple[Array, Mask]:
    """Return the distance from each row to the next, and whether it is sound: not a reset, a jump or a dropout."""
    before = np.roll(odometer_m, 1)
    after = np.roll(odometer_m, -1)
    out_of_line = (before <= after) & ((odometer_m < before) | (odometer_m > after))
    steps_m = np.diff(np.where(out_of_line | (odometer_m == 0), np.nan, odometer_m))
    return steps_m, (steps_m >= 0) & (steps_m <= FASTEST_KMH * KMH * np.diff(time_s) + COARSEST_ODOMETER_M)


class Locator:
    """Finds GPS fixes on a road. Make it once for a race."""

    def __init__(self, road: Road) -> None:
        self._along_m = np.linspace(0, road.length_m, int(road.length_m / _ROAD_STEP_M) + 2)
        self._tree = KDTree(to_cartesian(*road.locate(self._along_m)[:2]))

    def along_m(self, latitude: Array, longitude: Array) -> Array:
        """Return the distance along the road of the point nearest to each fix, or NaN for a fix far from the road."""
        _, nearest = self._tree.query(to_cartesian(latitude, longitude), distance_upper_bound=_NEAR_ROAD_M)
        return np.asarray(np.append(self._along_m, np.nan)[nearest])


def to_cartesian(latitude: Array, longitude: Array) -> Array:
    """Convert coordinates to points in m from the Earth's centre. A sphere is close enough to tell what is near."""
    north = np.radians(latitude)
    east = np.radians(longitude)
    axes = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return np.asarray(_EARTH_RADIUS_M * np.column_stack(axes))
