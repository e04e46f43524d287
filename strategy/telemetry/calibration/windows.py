"""The stretches of a test drive in which the force at the wheels is known, cut into windows of about half a minute.

The force is known while the motor pulls. Nothing measures the brakes, and a tight turn adds to the tyres' resistance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.ndimage import binary_dilation, uniform_filter1d

from strategy.car.car import Car
from strategy.telemetry.calibration.outing import Outing
from strategy.units import HOUR, KM, KMH, Array, Indices, Mask

SHORTEST_WINDOW_S = 30.0
_MOST_WINDOWS = 120  # The time that a fit takes grows with the cube of their number.
_SLOWEST = 5 * KMH
_SMOOTHED_STEPS = 5
_PULLING = 0.3  # of the force that the case's car needs on a level road
_BRAKING_MS2 = 0.1  # beyond the deceleration of coasting
_TURNING_MS2 = 0.7
_STEADY_MS2 = 0.03
_NEWTON_STEPS = 4
_NEW_WIND_S = HOUR  # After a break of this long, the wind is another.
_FAR_M = 1000 * KM


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of all the outings, end to end. The fields that begin with `ends_` have a step's two samples.

    `force_n` is measured at the wheels, and `force_per_w` is its slope in the power. The wind is steady through each
    `session`, and blows against `direction`. With no GPS, the road is laid out as a straight line.
    """

    seconds: Array
    speed: Array
    acceleration: Array
    headwind: Array
    density: Array
    force_n: Array
    force_per_w: Array
    direction: Array
    session: Indices
    has_anemometer: Mask
    is_pulling: Mask
    is_rolling_down: Mask
    ends_time_s: Array
    ends_speed: Array
    ends_place_m: Array
    ends_height_m: Array

    @classmethod
    def of(cls, outings: Sequence[Outing], car: Car, aux_w: float) -> "Steps":
        parts: list[Steps] = []
        for outing in outings:
            parts.append(_measure_steps(outing, car, aux_w, int(parts[-1].session[-1]) + 1 if parts else 0))
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, which: Mask) -> "Steps":
        return Steps(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def distance_m(self) -> Array:
        return self.speed * self.seconds


def cut_windows(steps: Steps) -> tuple[Steps, Indices]:
    """Return the steps in which the motor pulls, and the number of each one's window. A window has no break."""
    pulling = steps[steps.is_pulling]
    run = np.cumsum(~steps.is_pulling | (np.diff(steps.session, prepend=0) != 0))[steps.is_pulling]
    window_s = max(SHORTEST_WINDOW_S, pulling.seconds.sum() / _MOST_WINDOWS)
    _, first, run = np.unique(run, return_index=True, return_inverse=True)
    before_s = np.cumsum(pulling.seconds) - pulling.seconds
    part = (before_s - before_s[first][run]) // window_s
    window = np.cumsum((np.diff(run, prepend=-1) != 0) | (np.diff(part, prepend=-1) != 0)) - 1
    longest = np.argsort(-np.bincount(window, pulling.seconds), kind="stable")[: 2 * _MOST_WINDOWS]
    is_kept = np.isin(window, longest)
    return pulling[is_kept], np.unique(window[is_kept], return_inverse=True)[1]


def _measure_steps(outing: Outing, car: Car, aux_w: float, first_session: int) -> Steps:
    steps = outing.steps
    nothing = np.zeros(len(steps.speed))
    speed = np.maximum(steps.speed, _SLOWEST)
    level_n = car.force(speed, nothing, nothing, steps.density)
    force_n, force_per_w = _invert_drive(car, steps.used_w - aux_w, speed, level_n)

    place_m = outing.place_m
    if place_m is None:
        place_m = np.outer(outing.distance_m + _FAR_M * first_session, [1.0, 0.0, 0.0])
    moved_m = np.diff(place_m, axis=0)
    direction = moved_m / np.maximum(np.linalg.norm(moved_m, axis=1, keepdims=True), 1e-9)
    turned = np.linalg.norm(np.diff(direction, axis=0, prepend=direction[:1]), axis=1)
    is_turning = turned * steps.speed > _TURNING_MS2 * steps.seconds
    is_braking = steps.acceleration < -_BRAKING_MS2 - level_n / car.mass_kg
    is_moving = outing.is_contiguous & (np.minimum(outing.speed[:-1], outing.speed[1:]) > _SLOWEST)
    # To judge each step by its own power would keep those whose noise happens to be high.
    is_idle = uniform_filter1d(force_n, _SMOOTHED_STEPS) < _PULLING * level_n
    is_slowing = uniform_filter1d(steps.acceleration, _SMOOTHED_STEPS) < -_STEADY_MS2

    def pair(samples: Array) -> Array:
        return np.stack([samples[:-1], samples[1:]], axis=1)

    return Steps(
        seconds=steps.seconds,
        speed=steps.speed,
        acceleration=steps.acceleration,
        headwind=steps.headwind,
        density=steps.density,
        force_n=force_n,
        force_per_w=force_per_w,
        direction=direction,
        session=first_session + np.cumsum(np.diff(outing.time_s) > _NEW_WIND_S),
        has_anemometer=np.full(len(speed), outing.has_anemometer),
        is_pulling=is_moving & ~is_idle & ~is_turning & ~binary_dilation(is_braking),
        is_rolling_down=is_moving & is_idle & ~is_slowing & (outing.height_m is None),
        ends_time_s=pair(outing.time_s),
        ends_speed=pair(outing.speed),
        ends_place_m=pair(place_m),
        ends_height_m=pair(np.full(len(outing.time_s), np.nan) if outing.height_m is None else outing.height_m),
    )


def _invert_drive(car: Car, bus_w: Array, speed: Array, guess_n: Array) -> tuple[Array, Array]:
    """Find the force at the wheels for which the drive takes `bus_w`, by Newton's method. Also return dF/dP."""
    force_n = guess_n
    for _ in range(_NEWTON_STEPS):
        pulling_n = np.maximum(force_n, 0.0)  # Below 0 the line goes straight on, so that noise averages out.
        taken_w = car.drive.bus_power(pulling_n, speed)
        force_per_w = 1 / (car.drive.bus_power(pulling_n + 1, speed) - taken_w)
        force_n = pulling_n + (bus_w - taken_w) * force_per_w
    return force_n, force_per_w
