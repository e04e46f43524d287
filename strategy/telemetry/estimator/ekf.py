"""An extended Kalman filter over the `UNKNOWNS`, by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strategy.telemetry.estimator.states import UNKNOWNS
from strategy.telemetry.estimator.stored import StoredArray
from strategy.units import DAY, Array

Slopes = Mapping[str, float]  # how much a quantity changes with each unknown

_INDEX = {name: index for index, name in enumerate(UNKNOWNS)}
_USUAL, _SD, _WALK, _FADES_S, _FADES_M, _BOUNDS = (
    np.array([getattr(unknown, part) for unknown in UNKNOWNS.values()])
    for part in ("usual", "sd", "walk", "fades_s", "fades_m", "bounds")
)
_STARTLING = 3.0  # standard deviations


@dataclass(eq=False)
class Gaussian:
    mean: StoredArray
    covariance: StoredArray

    @classmethod
    def before_any_row(cls) -> "Gaussian":
        return cls(_USUAL.copy(), np.diag(_SD**2))

    def __getitem__(self, name: str) -> float:
        return float(self.mean[_INDEX[name]])

    def sd(self, name: str) -> float:
        return self.sd_of({name: 1.0})

    def sd_of(self, slopes: Slopes) -> float:
        row = _row(slopes)
        return math.sqrt(max(float(row @ self.covariance @ row), 0.0))

    def reset(self, name: str, value: float, sd: float) -> None:
        """Takes a value on trust, and forgets how it was tied to the others."""
        index = _INDEX[name]
        self.mean[index] = value
        self.covariance[index, :] = self.covariance[:, index] = 0.0
        self.covariance[index, index] = sd**2

    def forget(self, name: str) -> None:
        self.reset(name, UNKNOWNS[name].usual, UNKNOWNS[name].sd)

    def age(self, seconds: float, metres: float) -> None:
        """Passing unknowns fade, and lasting ones wander."""
        left = np.exp(-seconds / _FADES_S - metres / _FADES_M)
        self.mean = _USUAL + left * (self.mean - _USUAL)
        fresh = _SD**2 * (1 - left**2) + _WALK**2 * seconds / DAY
        self.covariance = self.covariance * np.outer(left, left) + np.diag(fresh)

    def move(self, name: str, by: float, slopes: Slopes, sd: float) -> None:
        """Adds an amount that itself depends on the unknowns, and has an error of its own."""
        index = _INDEX[name]
        change = np.eye(len(self.mean))
        change[index] += _row(slopes)
        self.covariance = change @ self.covariance @ change.T
        self.covariance[index, index] += sd**2
        self.mean[index] = np.clip(self.mean[index] + by, *_BOUNDS[index])

    def see(self, surprise: float, slopes: Slopes, sd: float, blame: str | None = None) -> None:
        """Learns from a reading that is `surprise` over what was expected.

        What is too startling to be chance is put down to `blame`, so that a sudden cloud does not become a worse array.
        With nothing to blame, the reading is doubted instead.
        """
        row, noise = _row(slopes), sd**2
        unexplained = (surprise / _STARTLING) ** 2 - self.sd_of(slopes) ** 2 - noise
        if unexplained > 0 and blame and slopes[blame]:
            self.covariance[_INDEX[blame], _INDEX[blame]] += unexplained * (_STARTLING / slopes[blame]) ** 2
        elif unexplained > 0:
            noise += unexplained * _STARTLING**2
        shared = self.covariance @ row
        variance = row @ shared + noise
        self.mean = np.clip(self.mean + shared * surprise / variance, *_BOUNDS.T)
        self.covariance = self.covariance - np.outer(shared, shared) / variance


def _row(slopes: Slopes) -> Array:
    row = np.zeros(len(_INDEX))
    for name, slope in slopes.items():
        row[_INDEX[name]] = slope
    return row
