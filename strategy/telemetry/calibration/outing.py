"""A log from any road, as steps of a few seconds. Its hills and its wind are known only as far as it logs them."""

from dataclasses import dataclass, replace

import numpy as np
from pvlib.atmosphere import alt2pres
from scipy.ndimage import uniform_filter1d

from strategy.car.body import air_density
from strategy.car.car import Car
from strategy.telemetry.calibration.gain import Gain
from strategy.telemetry.calibration.intervals import Intervals, measure_used_w
from strategy.telemetry.checks.minutes import STANDING
from strategy.telemetry.checks.rows import find_contiguous
from strategy.telemetry.log import Log
from strategy.telemetry.placing import to_cartesian
from strategy.telemetry.signals import Signal
from strategy.units import KMH, Array, Mask

USUAL_AIR_C = 20.0
_STEP_S = 5.0
_MOSTLY_KNOWN = 0.8  # A sensor is used if it covers this share of the driving.
_LONGEST_BRIDGED_S = 20.0
_GPS_SHOWS_SPEED = 25 * KMH
_FEWEST_GPS_STEPS = 30
_SPEED_ERRORS = (0.01, 0.2)  # A smaller one is GPS's own, and a larger one is for the checks to name.
_SLOPE_STEPS = 5  # A height by GPS is too noisy for the slope of one step.
_STEEPEST = 0.25


@dataclass(frozen=True)
class Air:
    """What the user says of the air, where they say it. `altitude_m` is used only if no height is logged."""

    temperature_c: float | None = None
    altitude_m: float | None = None

    @property
    def celsius(self) -> float:
        return USUAL_AIR_C if self.temperature_c is None else self.temperature_c


@dataclass(frozen=True, eq=False)
class Outing:
    """A log's `steps`. Each lies between two samples, and is a gap in the log unless it `is_contiguous`.

    `predicted_w` is what the case's car would use in each. The other arrays have a value for each sample.
    `place_m` is a point in space by GPS. It and `height_m` are None if the log lacks them.
    The logged speed has been multiplied by `speed_gain`, to agree with GPS.
    """

    log: Log
    steps: Intervals
    predicted_w: Array
    is_contiguous: Mask
    time_s: Array
    speed: Array
    distance_m: Array
    ghi: Array
    place_m: Array | None
    speed_gain: float
    height_m: Array | None
    has_anemometer: bool

    @classmethod
    def of(cls, log: Log, height: Signal | None, car: Car, air: Air, gain: Gain) -> "Outing":
        """Average a log's rows into samples, and make a step from each sample to the next."""
        rows = log.readings
        sample = np.unique(log.time_s // _STEP_S, return_inverse=True)[1]

        def average(values: Array) -> Array:
            is_known = np.isfinite(values)
            counts = np.bincount(sample, is_known)
            return np.bincount(sample, np.where(is_known, values, 0.0)) / np.where(counts > 0, counts, np.nan)

        time_s = log.time_s[0] + average(log.time_s - log.time_s[0])
        speed = average(rows.speed)
        speed = np.where(speed < STANDING, 0.0, speed)

        def fill(values: Array) -> Array | None:
            """Bridge a sensor's dropouts, and average it. Return None if it misses too much of the driving."""
            is_known = np.isfinite(values)
            if not is_known.any():
                return None
            known = Signal(log.time_s[is_known], values[is_known])
            is_near = np.abs(known.time_s[known.nearest(time_s)] - time_s) < _LONGEST_BRIDGED_S
            if is_near[speed > 0].sum() < _MOSTLY_KNOWN * np.count_nonzero(speed):
                return None
            return average(np.interp(log.time_s, known.time_s, known.values))

        # A receiver repeats its last fix until it has the next.
        is_held = (np.diff(rows.latitude + rows.longitude, prepend=np.nan) == 0) & (rows.speed > STANDING)
        fixes = to_cartesian(np.where(is_held, np.nan, rows.latitude), rows.longitude)
        axes = [axis for axis in map(fill, fixes.T) if axis is not None]
        place_m = np.column_stack(axes) if len(axes) == fixes.shape[1] else None
        speed_gain = _measure_speed_gain(time_s, speed, place_m)
        speed = speed * speed_gain
        height_m = fill(height.at(log.time_s)) if height else None
        headwind = fill(rows.headwind)
        altitude_m = np.full(len(time_s), air.altitude_m or 0.0) if height_m is None else height_m
        seconds = np.diff(time_s)
        is_contiguous = find_contiguous(time_s)
        step_m = _between(speed) * seconds * is_contiguous
        distance_m = np.append(0.0, np.cumsum(step_m))
        steps = Intervals(
            time_s=_between(time_s),
            seconds=seconds * is_contiguous,
            distance_m=_between(distance_m),
            speed=_between(speed),
            acceleration=np.diff(speed) / seconds,
            slope=_estimate_slope(np.diff(altitude_m) * is_contiguous, step_m),
            crr_factor=np.ones(len(seconds)),
            headwind=np.zeros(len(seconds)) if headwind is None else _between(headwind),
            crosswind=np.zeros(len(seconds)),
            density=_between(air_density(alt2pres(altitude_m), np.array(air.celsius))),
            solar_w=_between(average(rows.solar_w)),
            used_w=_between(average(measure_used_w(log, car, gain))),
        )
        return cls(
            log=log,
            steps=steps,
            predicted_w=predict_power_w(steps, car),
            is_contiguous=is_contiguous,
            time_s=time_s,
            speed=speed,
            distance_m=distance_m,
            ghi=average(rows.ghi),
            place_m=place_m,
            speed_gain=speed_gain,
            height_m=height_m,
            has_anemometer=headwind is not None,
        )

    @property
    def is_standing(self) -> Mask:
        return np.asarray(self.is_contiguous & (self.steps.speed == 0))


def predict_power_w(steps: Intervals, car: Car) -> Array:
    """Predict the power that `car` uses in each step. Speeding up costs energy, even if the case plans without it."""
    for_a_second = replace(steps, seconds=np.ones(len(steps.seconds)))
    with_inertia = car.model_copy(update={"inertia_factor": max(car.inertia_factor, 1.0)})
    return steps.used_w + for_a_second.error_j(with_inertia)


def _between(values: Array) -> Array:
    return (values[1:] + values[:-1]) / 2


def _measure_speed_gain(time_s: Array, speed: Array, place_m: Array | None) -> float:
    """Return the speed by GPS over the logged speed. A wheel's size that is 3% out would put CdA 9% out."""
    if place_m is None:
        return 1.0
    moved_m = np.linalg.norm(np.diff(place_m, axis=0), axis=1)
    across_m = np.linalg.norm(place_m[2:] - place_m[:-2], axis=1)
    is_straight = across_m > (1 - _SPEED_ERRORS[0] / 4) * (moved_m[1:] + moved_m[:-1])
    logged_m = 2 * _between(_between(speed) * np.diff(time_s))
    is_usable = is_straight & (speed[1:-1] > _GPS_SHOWS_SPEED) & (time_s[2:] - time_s[:-2] < _LONGEST_BRIDGED_S)
    if is_usable.sum() < _FEWEST_GPS_STEPS:
        return 1.0
    gain = float(np.median(across_m[is_usable] / logged_m[is_usable]))
    return gain if _SPEED_ERRORS[0] < abs(gain - 1) < _SPEED_ERRORS[1] else 1.0


def _estimate_slope(rise_m: Array, step_m: Array) -> Array:
    run_m = np.maximum(uniform_filter1d(step_m, _SLOPE_STEPS), 1.0)
    return np.asarray(np.clip(uniform_filter1d(rise_m, _SLOPE_STEPS) / run_m, -_STEEPEST, _STEEPEST))
