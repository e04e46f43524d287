"""Reduces samples to a mean for each minute, which is what the sensors are compared by."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from strategy.route.road import Road
from strategy.telemetry.checks.faults import Sensor
from strategy.telemetry.mapping import Readings
from strategy.telemetry.placing import COARSEST_ODOMETER_M, Locator, to_cartesian
from strategy.units import KMH, MINUTE, Array

COMPARED: tuple[Sensor, ...] = ("speed", "odometer", "GPS", "voltage", "current", "array")
STANDING = 1 * KMH
LONGEST_STEP_S = 5 * MINUTE  # Across a longer silence, anything may have happened.
WINDING = 6.0  # The most winding track is this many times as long as a minute's straight line.
_OFF_ROUTE_STRETCH = 1.3
_AROUND_M = 500.0
_STRAIGHT = 0.97  # the distance across two steps, as a share of their lengths


@dataclass(frozen=True, eq=False)
class Minutes:
    """The minutes that have samples. Each ends at `end_s`, and its samples' mean time is `time_s`.

    `means` has a row for each of the `COMPARED` sensors. Those of the odometer and GPS are speeds.
    `speed_range` is how much the speed varied, and `odometer_error` is the error that its coarse steps leave.
    GPS cuts corners, so the road may be up to `gps_stretch` times as long as it shows.
    """

    end_s: Array
    time_s: Array
    means: Array
    speed_range: Array
    odometer_error: Array
    gps_stretch: Array

    def __len__(self) -> int:
        return len(self.end_s)


def average_minutes(rows: Readings, road: Road | None) -> Minutes:
    end_s, firsts = np.unique(np.ceil(rows.time_s / MINUTE) * MINUTE, return_index=True)

    def average(values: Array) -> Array:
        known = np.isfinite(values)
        counts = np.add.reduceat(known.astype(float), firsts)
        return np.asarray(np.add.reduceat(np.where(known, values, 0.0), firsts) / np.where(counts > 0, counts, np.nan))

    speed_before = np.append(rows.speed[0], rows.speed[:-1])
    fastest = np.fmax.reduceat(np.fmax(rows.speed, speed_before), firsts)
    slowest = np.fmin.reduceat(np.fmin(rows.speed, speed_before), firsts)
    by_odometer, odometer_error = _differentiate_odometer(rows)
    by_gps, gps_stretch = _differentiate_gps(rows, end_s, road)
    means = [average(rows.speed), average(by_odometer), by_gps, average(rows.volts), average(rows.amps)]
    return Minutes(
        end_s=end_s,
        time_s=average(rows.time_s - end_s[0]) + end_s[0],
        means=np.array([*means, average(rows.solar_w)]),
        speed_range=np.nan_to_num(fastest - slowest),
        odometer_error=average(odometer_error),
        gps_stretch=gps_stretch,
    )


def _differentiate_odometer(rows: Readings) -> tuple[Array, Array]:
    """Return the odometer's speed at each sample, and its error. It is measured from one change to the next."""
    speed = np.full(len(rows), np.nan)
    error = np.full(len(rows), np.nan)
    known = np.flatnonzero(np.isfinite(rows.odometer_m))
    if len(known) < 2:
        return speed, error
    time_s = rows.time_s[known]
    metres = rows.odometer_m[known]
    steps_m = np.diff(metres)
    is_coarse = ((steps_m == 0) & (rows.speed[known[1:]] > STANDING)).any()
    resolution_m = steps_m[steps_m > 0].min(initial=COARSEST_ODOMETER_M) if is_coarse else 0.0
    changes = np.unique(np.concatenate([[0], np.flatnonzero(steps_m) + 1, [len(known) - 1]]))
    after = np.searchsorted(changes, np.arange(1, len(known)))
    seconds = np.diff(time_s[changes])[after - 1]
    counted_m = np.diff(metres[changes])[after - 1]
    is_inexact = (after == 1) | (counted_m == 0) | (seconds > 2 * MINUTE)
    speed[known[1:]] = np.where(np.diff(time_s) <= LONGEST_STEP_S, counted_m / seconds, np.nan)
    error[known[1:]] = resolution_m / seconds * np.where(is_inexact, 1.0, np.diff(time_s) / seconds / 2)
    return speed, error


def _differentiate_gps(rows: Readings, end_s: Array, road: Road | None) -> tuple[Array, Array]:
    """Return the speed by GPS in each minute, from the last new fix of each, and how much it may fall short."""
    speed = np.full(len(end_s), np.nan)
    stretch = np.full(len(end_s), WINDING)
    fixed = np.flatnonzero(np.isfinite(rows.latitude + rows.longitude))
    # A receiver repeats its last fix until it has the next.
    is_new = (np.diff(rows.latitude[fixed], prepend=0) != 0) | (np.diff(rows.longitude[fixed], prepend=0) != 0)
    fixed = fixed[is_new]
    path = to_cartesian(rows.latitude[fixed], rows.longitude[fixed])
    path_m = np.cumsum(np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1))
    minute = np.searchsorted(end_s, rows.time_s[fixed])
    is_last = np.diff(minute, append=len(end_s)) > 0
    fixed = fixed[is_last]
    minute = minute[is_last]
    if len(fixed) < 3:
        return speed, stretch
    points = path[is_last]
    steps_m = np.linalg.norm(np.diff(points, axis=0), axis=1)
    seconds = np.diff(rows.time_s[fixed])
    speed[minute[1:]] = np.where((seconds > MINUTE / 3) & (seconds < 2 * MINUTE), steps_m / seconds, np.nan)
    bends = np.linalg.norm(points[2:] - points[:-2], axis=1) < _STRAIGHT * (steps_m[1:] + steps_m[:-1])
    is_winding = np.append(bends[0], bends) | np.append(bends, bends[-1]) | (bends.mean() > 0.5)
    by_route = (
        _measure_route_stretch(road, rows.latitude[fixed], rows.longitude[fixed]) if road else np.ones(len(fixed))
    )
    stretch[minute[1:]] = np.where(is_winding, WINDING, np.maximum(by_route[1:], by_route[:-1]))
    # In a car park, a minute may end where it began. Only the fixes in between show that.
    detour = np.diff(path_m[is_last]) / np.maximum(steps_m, 1.0)
    stretch[minute[1:]] = np.where(detour > _OFF_ROUTE_STRETCH, WINDING * detour, stretch[minute[1:]])
    return speed, stretch


def _measure_route_stretch(road: Road, latitude: Array, longitude: Array) -> Array:
    """Return the route's length near each fix, over the straight line's. A coarse route leaves out bends."""
    along_m = _make_locator(road).along_m(latitude, longitude)
    middle_m = np.clip(np.nan_to_num(along_m), _AROUND_M, max(road.length_m - _AROUND_M, _AROUND_M))
    behind, ahead = (to_cartesian(*road.locate(middle_m + side_m)[:2]) for side_m in (-_AROUND_M, _AROUND_M))
    stretch = 2 * _AROUND_M / np.maximum(np.linalg.norm(ahead - behind, axis=1), 2 * _AROUND_M / WINDING)
    return np.where(np.isnan(along_m), _OFF_ROUTE_STRETCH, np.maximum(stretch, 1.0))


@lru_cache(maxsize=2)
def _make_locator(road: Road) -> Locator:
    return Locator(road)
