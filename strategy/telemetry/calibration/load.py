"""Fitting CdA, Crr and the auxiliary load to the energy that the car used in each few minutes.

The method is iteratively reweighted least squares with Gaussian priors, which gives the maximum a posteriori estimate.
The wind that the case does not know is fitted too, as nuisance parameters of a known size, so that it is not mistaken
for drag. A wind that blows one way all week cannot be told from drag at all, so it only widens the errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from strategy.car.car import Car
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.calibration.intervals import Intervals
from strategy.units import HOUR, KM, MINUTE, Array, Indices, Mask


@dataclass(frozen=True)
class WindError:
    """The unknown headwind at the car, as one standard deviation in m/s: for a day, for each 100 km, and all week."""

    day: float
    stretch: float
    week: float


# These sizes are assumed.
MEASURED_WIND = WindError(0.1, 0.1, 0.1)
FORECAST_WIND = WindError(0.4, 0.5, 0.3)
# A real race had days on end of 5 m/s that no forecast held, which is two such deviations.
UNKNOWN_WIND = WindError(1.5, 1.0, 2.5)

_WINDOW_S = 5 * MINUTE
_WIND_STRETCH_M = 100 * KM
_NIGHT_S = 6 * HOUR
_PRIOR_ERROR = 0.25
_SMALLEST_SCALE = {"cda_m2": 0.0, "crr": 0.002, "aux_w": 40.0, "parked_aux_w": 40.0}
_DIFFERENCE_STEP = 1e-4
_REWEIGHTINGS = 3  # of weighing the windows by their scatter, and fitting again
# In the order in which they are given up: the most that each may be in doubt, and why it would be.
_SEPARABLE = {
    "aux_w": (0.3, "the log has too little standing or slow driving to tell it from rolling"),
    "parked_aux_w": (0.3, "the car hardly stands still in the log"),
    "crr": (0.2, "the speed varies too little to tell rolling from drag"),
    "cda_m2": (0.13, "drag cannot be told from the unknown wind"),
}


@dataclass(frozen=True)
class LoadFit:
    """The fitted values, and two measures of the fit.

    `misfit` is the RMS error left in five minutes of driving, as a share of the mean power. `energy_ratio` is the
    energy that driving took, over what the case's car would have taken.
    """

    estimates: list[Estimate]
    misfit: float
    energy_ratio: float


@dataclass(frozen=True)
class _Solution:
    """The car's values from one solve, with two standard deviations for each.

    `formal_errors` hold if the kept priors are right and the week is calm. `errors` allow for neither being so.
    """

    values: dict[str, float]
    formal_errors: dict[str, float]
    errors: dict[str, float]
    misfit_w: float


def fit_load(car: Car, logs: Sequence[Intervals], winds: Sequence[WindError]) -> LoadFit:
    """Fit all the values. While the logs cannot pin one down, keep its prior and fit the others again."""
    used_j = sum(float((log.used_w * log.seconds)[log.speed > 0].sum()) for log in logs)
    energy_ratio = used_j / (used_j + sum(float(log.error_j(car)[log.speed > 0].sum()) for log in logs))
    driving_w = max(used_j / sum(float(log.seconds[log.speed > 0].sum()) for log in logs), 1.0)
    problem = _LeastSquares(car, logs, winds)
    free = list(problem.names)
    reasons = {}
    best = found = problem.solve(free)
    while doubtful := [name for name in _SEPARABLE if name in free and _is_doubtful(name, found)]:
        free.remove(doubtful[0])
        reasons[doubtful[0]] = _SEPARABLE[doubtful[0]][1]
        found = problem.solve(free)
    if "cda_m2" in reasons and UNKNOWN_WIND not in winds:
        reasons["cda_m2"] = "the log is too short or too slow to show the drag"
    # A value whose prior is 0 has its bound a hair under 0, and may come to rest there.
    estimates = [
        Estimate(name, getattr(car, name), max(found.values[name], 0.0), found.errors.get(name), reasons.get(name, ""))
        for name in problem.names
    ]
    return LoadFit(estimates, best.misfit_w / driving_w, energy_ratio)


def _is_doubtful(name: str, found: _Solution) -> bool:
    return found.formal_errors[name] > _SEPARABLE[name][0] * max(found.values[name], _SMALLEST_SCALE[name])


class _Windows:
    """One log in windows of a few minutes. Each lies within one day and one stretch, so it has one unknown wind."""

    def __init__(self, log: Intervals, wind: WindError) -> None:
        day = np.cumsum(np.diff(log.time_s, prepend=log.time_s[0]) > _NIGHT_S, dtype=np.int64)
        stretch = _number_groups(day, log.distance_m // _WIND_STRETCH_M)
        # Standing and driving never share a window, since only standing shows the auxiliary load alone.
        self.window = _number_groups(stretch, (log.time_s - log.time_s[0]) // _WINDOW_S, log.speed > 0)
        first = np.unique(self.window, return_index=True)[1]
        self.log = log
        self.seconds = np.bincount(self.window, log.seconds)
        self.standing = log.speed[first] == 0
        # The wind in each window, for one deviation of each of the log's unknown winds.
        self.wind_basis = np.hstack([wind.day * _one_hot(day[first]), wind.stretch * _one_hot(stretch[first])])
        self.week = np.full(len(first), wind.week)

    def misfit(self, car: Car, wind: Array) -> Array:
        """Return each window's residual in W, scaled so that a short window counts for less."""
        error_j = np.bincount(self.window, self.log.error_j(car, wind[self.window]))
        return np.asarray(error_j / np.sqrt(self.seconds * _WINDOW_S))


class _LeastSquares:
    """The least-squares problem. Its unknowns `x` are the car's values and then the winds.

    Each is scaled so that its prior has a mean of 0 and a standard deviation of 1.
    """

    def __init__(self, car: Car, logs: Sequence[Intervals], winds: Sequence[WindError]) -> None:
        self.car = car
        self.logs = [_Windows(log, wind) for log, wind in zip(logs, winds, strict=True)]
        self.names = ["cda_m2", "crr", "aux_w", *(["parked_aux_w"] if car.parked_aux_w is not None else [])]
        self.priors = np.array([getattr(car, name) for name in self.names])
        self.scales = np.maximum(self.priors, [_SMALLEST_SCALE[name] for name in self.names])
        self.wind_basis = block_diag(*(log.wind_basis for log in self.logs))
        self.week = np.concatenate([log.week for log in self.logs])
        self.standing = np.concatenate([log.standing for log in self.logs])
        self.splits = np.cumsum([len(log.seconds) for log in self.logs])[:-1]

    def values(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, map(float, self.priors + self.scales * x[: len(self.names)]), strict=True))

    def misfit(self, x: Array, more_wind: float = 0.0) -> Array:
        car = self.car.model_copy(update=self.values(x))
        winds = np.split(self.wind_basis @ x[len(self.names) :] + more_wind, self.splits)
        return np.concatenate([log.misfit(car, wind) for log, wind in zip(self.logs, winds, strict=True)])

    def differentiate(self, x: Array) -> tuple[Array, Array]:
        """Return the residuals' Jacobian in the unknowns, and their slope in the week's wind, by finite differences.

        Each window has only one wind, so one difference serves for all the winds.
        """
        base = self.misfit(x)
        to_car = [
            (self.misfit(x + _DIFFERENCE_STEP * unit) - base) / _DIFFERENCE_STEP
            for unit in np.eye(len(self.names), len(x))
        ]
        to_wind = (self.misfit(x, _DIFFERENCE_STEP) - base) / _DIFFERENCE_STEP
        return np.column_stack([*to_car, to_wind[:, None] * self.wind_basis]), to_wind * self.week

    def solve(self, free: list[str]) -> _Solution:
        """Fit the `free` values of the car, and the winds. The other values keep their priors."""
        x = np.zeros(len(self.names) + self.wind_basis.shape[1])
        moves = np.ones(len(x), dtype=bool)
        moves[: len(self.names)] = [name in free for name in self.names]
        lowest = np.full(len(x), -np.inf)
        lowest[: len(self.names)] = -0.99 * self.priors / self.scales - 1e-9
        priors = np.eye(moves.sum())

        def residuals(moved: Array, noise: Array) -> Array:
            x[moves] = moved
            return np.append(self.misfit(x) / noise, moved)

        def jacobian(moved: Array, noise: Array) -> Array:
            x[moves] = moved
            return np.vstack([self.differentiate(x)[0][:, moves] / noise[:, None], priors])

        for _ in range(_REWEIGHTINGS):
            keys = {"loss": "soft_l1", "f_scale": 3, "xtol": 1e-5, "args": (self._estimate_noise(self.misfit(x)),)}
            x[moves] = least_squares(residuals, x[moves], jacobian, (lowest[moves], np.inf), **keys).x

        return self._estimate_errors(x, moves, free)

    def _estimate_errors(self, x: Array, moves: Mask, free: list[str]) -> _Solution:
        """Find the errors of a solution from its covariance, and from the errors of what was not fitted."""
        misfit = self.misfit(x)
        noise = self._estimate_noise(misfit)[:, None]
        to_unknowns, to_week = self.differentiate(x)
        fitted = to_unknowns[:, moves] / noise
        unfitted = np.column_stack([_PRIOR_ERROR * to_unknowns[:, ~moves], to_week]) / noise
        covariance = np.linalg.inv(fitted.T @ fitted + np.eye(moves.sum()))
        # How far one standard deviation of each value that was not fitted would move each one that was.
        leak = covariance @ fitted.T @ unfitted
        scales = self.scales[moves[: len(self.names)]]
        formal_errors, errors = (
            dict(zip(free, map(float, scales * np.sqrt(variance[: len(free)])), strict=True))
            for variance in (np.diag(covariance), np.diag(covariance) + (leak**2).sum(axis=1))
        )
        return _Solution(self.values(x), formal_errors, errors, float(np.sqrt(np.mean(misfit[~self.standing] ** 2))))

    def _estimate_noise(self, misfit: Array) -> Array:
        """Estimate each window's noise in W: one figure for standing, and one for driving.

        Residuals that are autocorrelated tell less than independent ones, so their noise is taken as larger.
        """
        noise = np.ones(len(misfit))
        for kind in (self.standing, ~self.standing):
            errors = misfit[kind]
            if errors.size:
                correlation = np.clip(errors[1:] @ errors[:-1] / max(float(errors @ errors), 1e-12), 0, 0.8)
                variance = np.mean(errors**2) * (1 + correlation) / (1 - correlation)
                noise[kind] = max(float(np.sqrt(variance)), 1.0 + 20 / len(errors))
        return noise


def _number_groups(*keys: Array | Indices | Mask) -> Indices:
    """Give each distinct combination of the keys a number from 0, in sorted order."""
    number = np.zeros(len(keys[0]), dtype=int)
    for key in keys:
        distinct, index = np.unique(key, return_inverse=True)
        number = np.unique(number * len(distinct) + index, return_inverse=True)[1]
    return number


def _one_hot(numbers: Indices) -> Array:
    return np.eye(numbers.max() + 1)[numbers]
