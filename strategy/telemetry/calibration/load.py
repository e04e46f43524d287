"""CdA, Crr and auxiliary load, fitted to the energy that the car used in each few minutes.

The wind that the case does not know is fitted too, as an error with a known size. That keeps it from being mistaken for
drag, and makes the uncertainties honest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from strategy.car.car import Car
from strategy.errors import InputError
from strategy.race.ambient import Posture
from strategy.race.course import Course
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.calibration.telemetry import Log
from strategy.units import KM, MINUTE, WH, Array, Indices
from strategy.weather.field import bracket

_WINDOW_S = 5 * MINUTE
_SMOOTHING_S = 20.0  # Whole km/h, differenced, would be mostly noise.
_WIND_STRETCH_M = 100 * KM
_SHORTEST_M = 5 * KM
# In m/s at the car: the error over a whole log, and from stretch to stretch.
_WIND_ERROR = {"measured": (0.1, 0.1), "file": (0.4, 0.5), "unknown": (1.5, 1.0)}
_PRIOR_ERROR = 0.25
_AUX_SCALE_W = 40.0
# In the order in which they are given up: the most that each may be in doubt, and why it would be.
_SEPARABLE = {
    "aux_w": (0.3, "the log has too little standing or slow driving to tell it from rolling"),
    "parked_aux_w": (0.3, "the car hardly stands still in the log"),
    "crr": (0.2, "the speed varies too little to tell rolling from drag"),
    "cda_m2": (0.13, "drag cannot be told from the unknown wind"),
}


@dataclass(frozen=True, eq=False)
class Intervals:
    """The time between each two joined rows of a log, and the conditions in it."""

    seconds: Array
    distance_m: Array
    speed: Array
    acceleration: Array
    slope: Array
    headwind: Array
    density: Array
    used_w: Array
    window: Indices

    @classmethod
    def of(cls, course: Course, log: Log) -> "Intervals":
        kept = log.joined[1:]

        def between(values: Array) -> Array:
            return ((values[1:] + values[:-1]) / 2)[kept]

        road, seconds, at_m, time_s = (
            course.case.road,
            np.diff(log.time_s),
            between(log.distance_m),
            between(log.time_s),
        )
        piece, _ = bracket(road.distance_m, at_m)
        _, east, north, density = course.ambient.sample(Posture.DRIVING, at_m, time_s)
        headwind: Array = -(east * np.sin(road.heading_rad[piece]) + north * np.cos(road.heading_rad[piece]))
        smooth = uniform_filter1d(log.speed, max(round(_SMOOTHING_S / np.median(seconds)), 1), mode="nearest")
        chopper, battery_w = course.car.chopper, log.battery_w
        if chopper:
            battery_w = battery_w - chopper.idle_w
            battery_w = battery_w * np.where(battery_w > 0, chopper.efficiency, 1 / chopper.efficiency)
        speed = between(log.speed)
        # Standing and driving never share a window, since only standing shows the auxiliary load alone.
        window = np.unique((time_s - time_s[:1]) // _WINDOW_S * 2 + (speed > 0), return_inverse=True)[1]
        headwind = headwind if log.headwind is None else between(log.headwind)
        acceleration, used_w = (np.diff(smooth) / seconds)[kept], between(battery_w + log.solar_w)
        return cls(seconds[kept], at_m, speed, acceleration, road.slope[piece], headwind, density, used_w, window)

    def error_j(self, car: Car, more_wind: Array | float = 0.0) -> Array:
        """The model's energy less the log's."""
        force = car.force(self.speed, self.slope, self.headwind + more_wind, self.density)
        force = force + car.inertia_factor * car.mass_kg * self.acceleration
        return (car.drive.bus_power(force, self.speed) + car.aux_power(self.speed) - self.used_w) * self.seconds

    def errors_wh(self, car: Car, stretch_m: float = 25 * KM) -> Array:
        """Over each whole stretch of road, with the stops in it but not the standing before and after."""
        moving = np.flatnonzero(self.speed > 0)
        if not len(moving):
            return np.array([])
        on_road = slice(moving[0], moving[-1] + 1)
        stretch = (np.maximum.accumulate(self.distance_m[on_road]) - self.distance_m[moving[0]]) // stretch_m
        return np.bincount(stretch.astype(int), self.error_j(car)[on_road])[:-1] / WH


def fit_load(course: Course, logs: Sequence[Log]) -> list[Estimate]:
    problem = _Problem(course, logs)
    free, reasons = list(problem.names), {}
    while True:
        values, alone, errors = problem.solve(free)
        doubtful = [
            name
            for name in _SEPARABLE
            if name in free and alone[name] > _SEPARABLE[name][0] * problem.scale(name, values[name])
        ]
        if not doubtful:
            break
        free.remove(doubtful[0])
        reasons[doubtful[0]] = _SEPARABLE[doubtful[0]][1]
    if "cda_m2" in reasons and problem.wind_known:
        reasons["cda_m2"] = "the log is too short or too slow to show the drag"
    return [
        Estimate(
            name, getattr(course.car, name), values[name], errors[name] if name in free else None, reasons.get(name, "")
        )
        for name in problem.names
    ]


class _Problem:
    """Unknowns are scaled so that each prior is 0 with an error of 1: first the car's, then the wind's."""

    def __init__(self, course: Course, logs: Sequence[Log]) -> None:
        self.car, self.logs = course.car, [Intervals.of(course, log) for log in logs]
        if sum(float(part.speed @ part.seconds) for part in self.logs) < _SHORTEST_M:
            raise InputError(
                f"{logs[0].path}: the car drives under {_SHORTEST_M / KM:g} km, too little to fit to. "
                "Give a longer log."
            )
        self.names = ["cda_m2", "crr", "aux_w", *(["parked_aux_w"] if self.car.parked_aux_w is not None else [])]
        from_case = "file" if course.case.spec.weather.source is None else "unknown"
        self.wind_errors = [_WIND_ERROR[from_case if log.headwind is None else "measured"] for log in logs]
        self.wind_known = _WIND_ERROR["unknown"] not in self.wind_errors
        self.stretches = [np.unique(part.distance_m // _WIND_STRETCH_M, return_inverse=True)[1] for part in self.logs]
        self.wind_starts = np.cumsum([len(self.names), *(stretch.max(initial=0) + 2 for stretch in self.stretches)])
        self.seconds = np.concatenate([np.bincount(part.window, part.seconds) for part in self.logs])
        self.standing = np.concatenate([np.bincount(part.window, part.speed) == 0 for part in self.logs])
        self.noise: Array = np.ones(len(self.seconds))

    def scale(self, name: str, value: float) -> float:
        return max(value, _AUX_SCALE_W if name.endswith("_w") else 0.002 if name == "crr" else 0.0)

    def values(self, x: Array) -> dict[str, float]:
        priors = {name: getattr(self.car, name) for name in self.names}
        return {
            name: float(prior + self.scale(name, prior) * step)
            for (name, prior), step in zip(priors.items(), x, strict=False)
        }

    def misfit(self, x: Array) -> Array:
        """Each window's error, scaled so that a short window counts for less."""
        car, errors = self.car.model_copy(update=self.values(x)), []
        for part, stretch, first, (whole, local) in zip(
            self.logs, self.stretches, self.wind_starts, self.wind_errors, strict=False
        ):
            errors.append(
                np.bincount(part.window, part.error_j(car, whole * x[first] + local * x[first + 1 + stretch]))
            )
        return np.concatenate(errors) / np.sqrt(self.seconds * _WINDOW_S)

    def solve(self, free: list[str]) -> tuple[dict[str, float], ...]:
        """The values with only `free` ones moved, their errors, and those errors if the other priors are wrong."""
        x = np.zeros(self.wind_starts[-1])
        moves = np.append([name in free for name in self.names], np.ones(len(x) - len(self.names), dtype=bool))
        lowest = np.full(len(x), -np.inf)
        lowest[: len(self.names)] = [
            -0.99 * (prior := getattr(self.car, name)) / self.scale(name, prior) - 1e-9 for name in self.names
        ]

        def residuals(moved: Array) -> Array:
            x[moves] = moved
            return np.append(self.misfit(x) / self.noise, moved)

        for _ in range(3):
            self.noise = self._noise(self.misfit(x))
            x[moves] = least_squares(
                residuals, x[moves], bounds=(lowest[moves], np.inf), loss="soft_l1", f_scale=3, xtol=1e-5
            ).x
        self.noise = self._noise(base := self.misfit(x))
        slopes = np.array([(self.misfit(x + 1e-4 * unit) - base) / 1e-4 / self.noise for unit in np.eye(len(x))])
        inverse = np.linalg.inv(slopes[moves] @ slopes[moves].T + np.eye(moves.sum()))
        leak = inverse @ slopes[moves] @ slopes[~moves].T * _PRIOR_ERROR
        variances = np.diag(inverse), np.diag(inverse) + (leak**2).sum(axis=1)
        scales = {name: self.scale(name, getattr(self.car, name)) for name in free}
        return self.values(x), *(
            {name: scales[name] * float(part) ** 0.5 for name, part in zip(free, whole, strict=False)}
            for whole in variances
        )

    def _noise(self, misfit: Array) -> Array:
        """In W, for standing and for driving. Errors that carry from window to window count as fewer, larger ones."""
        noise = np.ones(len(misfit))
        for kind in (self.standing, ~self.standing):
            if (errors := misfit[kind]).size:
                carry = np.clip(errors[1:] @ errors[:-1] / max(float(errors @ errors), 1e-12), 0, 0.8)
                noise[kind] = max(
                    float(np.sqrt(np.mean(errors**2) * (1 + carry) / (1 - carry))), 1.0 + 20 / len(errors)
                )
        return noise
