"""An extended Kalman filter over the `STATES`, by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strategy.telemetry.estimator.states import STATES
from strategy.telemetry.estimator.stored import StoredArray
from strategy.units import DAY, Array

Jacobian = Mapping[str, float]  # how much a quantity changes with each unknown

_INDEX = {name: index for index, name in enumerate(STATES)}
_USUAL, _SD, _WALK, _FADES_S, _FADES_M, _BOUNDS = (
    np.array([getattr(unknown, part) for unknown in STATES.values()])
    for part in ("prior", "prior_sd", "process_noise", "correlation_s", "correlation_m", "bounds")
)
GATE_SIGMAS = 3.0  # standard deviations


@dataclass(eq=False)
class KalmanFilter:
    mean: StoredArray
    covariance: StoredArray

    @classmethod
    def from_priors(cls) -> "KalmanFilter":
        return cls(_USUAL.copy(), np.diag(_SD**2))

    def __getitem__(self, name: str) -> float:
        return float(self.mean[_INDEX[name]])

    def sd(self, name: str) -> float:
        return self.sd_of({name: 1.0})

    def sd_of(self, jacobian: Jacobian) -> float:
        row = _row(jacobian)
        return math.sqrt(max(float(row @ self.covariance @ row), 0.0))

    def reset(self, name: str, value: float, sd: float) -> None:
        """Takes a value on trust, and forgets how it was tied to the others."""
        index = _INDEX[name]
        self.mean[index] = value
        self.covariance[index, :] = self.covariance[:, index] = 0.0
        self.covariance[index, index] = sd**2

    def reset_to_prior(self, name: str) -> None:
        self.reset(name, STATES[name].prior, STATES[name].prior_sd)

    def predict(self, seconds: float, metres: float) -> None:
        """Passing unknowns fade, and lasting ones wander."""
        left = np.exp(-seconds / _FADES_S - metres / _FADES_M)
        self.mean = _USUAL + left * (self.mean - _USUAL)
        fresh = _SD**2 * (1 - left**2) + _WALK**2 * seconds / DAY
        self.covariance = self.covariance * np.outer(left, left) + np.diag(fresh)

    def predict_increment(self, name: str, by: float, jacobian: Jacobian, sd: float) -> None:
        """Adds an amount that itself depends on the unknowns, and has an error of its own."""
        index = _INDEX[name]
        change = np.eye(len(self.mean))
        change[index] += _row(jacobian)
        self.covariance = change @ self.covariance @ change.T
        self.covariance[index, index] += sd**2
        self.mean[index] = np.clip(self.mean[index] + by, *_BOUNDS[index])

    def update(self, residual: float, jacobian: Jacobian, sd: float, blame: str | None = None) -> None:
        """Learns from a reading that is `residual` over what was expected.

        What is too startling to be chance is put down to `blame`, so that a sudden cloud does not become a worse array.
        With nothing to blame, the reading is doubted instead.
        """
        row, noise = _row(jacobian), sd**2
        unexplained = (residual / GATE_SIGMAS) ** 2 - self.sd_of(jacobian) ** 2 - noise
        if unexplained > 0 and blame and jacobian[blame]:
            self.covariance[_INDEX[blame], _INDEX[blame]] += unexplained * (GATE_SIGMAS / jacobian[blame]) ** 2
        elif unexplained > 0:
            noise += unexplained * GATE_SIGMAS**2
        shared = self.covariance @ row
        variance = row @ shared + noise
        self.mean = np.clip(self.mean + shared * residual / variance, *_BOUNDS.T)
        self.covariance = self.covariance - np.outer(shared, shared) / variance


def _row(jacobian: Jacobian) -> Array:
    row = np.zeros(len(_INDEX))
    for name, slope in jacobian.items():
        row[_INDEX[name]] = slope
    return row
