"""The extended Kalman filter (EKF): its state vector, and its predict and update equations.

In the textbook's letters, x is the `mean` and P the `covariance`. F and Q are the process model's Jacobian and noise,
and H and R a measurement's. The nonlinear models are in the other modules: each evaluates its model at x, and passes
in the result with its Jacobian. Measurements are scalars, taken one after another, so no matrix is inverted.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from strategy.telemetry.estimator.stored import StoredArray
from strategy.units import DAY, HOUR, KM, Array

Jacobian = Mapping[str, float]  # One row: the derivative with respect to each state, by name. The rest are 0.

GATE_SIGMAS = 3.0  # A residual of more standard deviations than this is an outlier.


@dataclass(frozen=True)
class StateModel:
    """One state's prior, and how it changes by itself. Its estimate is clipped to `bounds`.

    A lasting state is a random walk: `process_noise` is the standard deviation of its drift in a day.
    A passing state, such as a cloud, is a first-order Gauss-Markov process: it decays towards `prior`, by a factor of e
    for each `correlation_s` of time and each `correlation_m` of road, while its uncertainty returns to `prior_sd`.
    """

    prior: float
    prior_sd: float
    bounds: tuple[float, float] = (-math.inf, math.inf)
    process_noise: float = 0.0
    correlation_s: float = math.inf
    correlation_m: float = math.inf

    def decay(self, seconds: Array | float, metres: Array | float) -> Array:
        """Return the share of the state's departure from its prior that is left after this time and distance."""
        return np.asarray(np.exp(-seconds / self.correlation_s - metres / self.correlation_m))


# The state vector. "Factor" means a multiple of the case's own figure.
# The sizes are assumed, except the voltage's and the wind's, which were tuned on Wakayama University's logs of 2025.
STATES = {
    "distance": StateModel(0.0, 0.0, (0.0, math.inf)),  # m from the start line
    "odometer_scale": StateModel(1.0, 0.01, (0.9, 1.1), process_noise=0.001),  # true metres for each one counted
    "soc": StateModel(1.0, 0.03, (0.0, 1.0), process_noise=0.05),  # the state of charge
    "current_offset": StateModel(0.0, 0.5, (-5.0, 5.0), process_noise=0.05),  # A that the sensor reads too high
    "soc_gain": StateModel(1.0, 0.03, (0.7, 1.5)),  # the case's capacity divided by the true capacity
    "resistance": StateModel(1.0, 0.3, (0.2, 5.0), process_noise=0.1),  # factor on the pack's resistance
    "ocv_error": StateModel(0.0, 0.0012, correlation_s=12 * HOUR),  # relative error of the open-circuit voltage
    "drag": StateModel(1.0, 0.1, (0.5, 2.5), process_noise=0.015),  # factor on CdA
    "rolling": StateModel(1.0, 0.2, (0.3, 3.0), process_noise=0.03),  # factor on Crr
    "parked_load": StateModel(0.0, 10.0, (-100.0, 200.0), process_noise=2.0),  # W more than the case's, when parked
    "array_loss": StateModel(0.0, 0.03, (-0.2, 0.2)),  # share of the array's reading that never reaches the bus
    # Headwind that the forecast missed, in m/s: a weather system's part, and a part for this stretch of road.
    "wind": StateModel(0.0, 1.8, (-15.0, 15.0), correlation_s=DAY, correlation_m=1000 * KM),
    "gust": StateModel(0.0, 1.6, (-15.0, 15.0), correlation_s=2 * HOUR, correlation_m=60 * KM),
    "array": StateModel(1.0, 0.15, (0.05, 1.3), process_noise=0.02),  # factor on the array's power
    # The array's shape: see `array_shape.py`.
    "low_sun": StateModel(0.0, 0.3, (-1.5, 1.0), process_noise=0.01),
    "sun_ahead": StateModel(0.0, 0.15, (-0.6, 0.6), process_noise=0.005),
    "sun_right": StateModel(0.0, 0.05, (-0.4, 0.4), process_noise=0.005),  # Most cars are nearly symmetric.
    "tilt": StateModel(1.0, 0.08, (0.3, 1.5), process_noise=0.01),  # further factor while the array is tilted
    # The share of tilting's gain that the crew takes at a stop in racing hours. Some crews tilt only in camp.
    "stop_tilt": StateModel(1.0, 0.5, (0.0, 1.2), process_noise=0.05),
    # Added to `tilt` at this halt alone, for its trees and for how well the array is aimed.
    "halt_tilt": StateModel(0.0, 0.25, (-1.5, 3.0), correlation_s=3 * HOUR, correlation_m=10 * KM),
    # Light that the forecast missed, as a share of a clear sky's. A cloud makes it negative.
    "sky": StateModel(0.0, 0.12, (-1.0, 1.0), correlation_s=8 * HOUR, correlation_m=400 * KM),
}

_INDEX = {name: index for index, name in enumerate(STATES)}
_PRIOR = np.array([state.prior for state in STATES.values()])
_PRIOR_SD = np.array([state.prior_sd for state in STATES.values()])
_BOUNDS = np.array([state.bounds for state in STATES.values()])
_PROCESS_NOISE = np.array([state.process_noise for state in STATES.values()])
_CORRELATION_S = np.array([state.correlation_s for state in STATES.values()])
_CORRELATION_M = np.array([state.correlation_m for state in STATES.values()])


@dataclass(eq=False)
class KalmanFilter:
    """A Gaussian estimate of the `STATES`. `ekf["soc"]` is one state's mean.

    `noise_scale` multiplies each state's process noise, as a standard deviation. The estimator sets it at each step.
    """

    mean: StoredArray
    covariance: StoredArray
    noise_scale: StoredArray = field(default_factory=lambda: np.ones(len(STATES)))

    @classmethod
    def from_priors(cls) -> "KalmanFilter":
        return cls(_PRIOR.copy(), np.diag(_PRIOR_SD**2))

    def __getitem__(self, name: str) -> float:
        return float(self.mean[_INDEX[name]])

    def project(self, seconds: Array, metres: Array) -> dict[str, Array]:
        """Return each state's mean after each of these times and distances. The filter does not change."""
        decay, _ = find_transition(seconds[:, None], metres[:, None])
        return dict(zip(STATES, (_PRIOR + decay * (self.mean - _PRIOR)).T, strict=True))

    def sd(self, name: str) -> float:
        """Return one state's standard deviation."""
        return self.sd_of({name: 1.0})

    def sd_of(self, jacobian: Jacobian) -> float:
        """Return the standard deviation of a quantity that depends on the states:  sqrt(H P H')."""
        row = to_row(jacobian)
        return math.sqrt(max(float(row @ self.covariance @ row), 0.0))

    def predict(self, seconds: float, metres: float) -> None:
        """Predict how every state changes by itself:  x = prior + F (x - prior),  P = F P F' + Q.

        F is diagonal, and holds each state's decay, which is 1 for a lasting state.
        """
        decay, process_noise = find_transition(seconds, metres)
        self.mean = _PRIOR + decay * (self.mean - _PRIOR)
        self.covariance = self.covariance * np.outer(decay, decay) + np.diag(process_noise * self.noise_scale**2)

    def predict_increment(self, name: str, increment: float, jacobian: Jacobian, noise_sd: float) -> None:
        """Predict a state that an input drives, as the current drives the SoC:  x += increment,  P = F P F' + Q.

        `jacobian` is the increment's, so F is the identity plus that in the state's row. This is what correlates the
        SoC with the current's offset, so that a later voltage can correct both. `noise_sd` is the input's own error.
        """
        index = _INDEX[name]
        transition = np.eye(len(self.mean))
        transition[index] += to_row(jacobian)
        self.mean[index] = np.clip(self.mean[index] + increment, *_BOUNDS[index])
        self.covariance = transition @ self.covariance @ transition.T
        self.covariance[index, index] += noise_sd**2

    def update(self, residual: float, jacobian: Jacobian, noise_sd: float, blame: str | None = None) -> None:
        """Correct the states with one measurement:  S = H P H' + R,  K = P H' / S,  x += K y,  P -= K S K'.

        The `residual` y, also called the innovation, is the measurement minus its prediction. R is `noise_sd` squared.

        An outlier is not thrown away. Instead S is inflated: not at all at the gate, and to about y squared far beyond.
        If `blame` names a state, the extra variance goes into that state, which is taken to have jumped and absorbs
        most of the residual. So a sudden cloud changes `sky`, and not `array`. Otherwise it goes into R, and the
        measurement changes little.
        """
        row = to_row(jacobian)
        noise_variance = noise_sd**2
        expected_variance = self.sd_of(jacobian) ** 2 + noise_variance
        extra_variance = max(residual**2 - GATE_SIGMAS**2 * expected_variance, 0.0)
        if blame and jacobian[blame]:
            self.covariance[_INDEX[blame], _INDEX[blame]] += extra_variance / jacobian[blame] ** 2
        else:
            noise_variance += extra_variance

        residual_variance = row @ self.covariance @ row + noise_variance
        gain = self.covariance @ row / residual_variance
        self.mean = np.clip(self.mean + gain * residual, *_BOUNDS.T)
        self.covariance = self.covariance - np.outer(gain, gain) * residual_variance

    def reset(self, name: str, value: float, sd: float) -> None:
        """Set a state from outside knowledge, and clear its correlations with the others."""
        index = _INDEX[name]
        self.mean[index] = value
        self.covariance[index, :] = 0.0
        self.covariance[:, index] = 0.0
        self.covariance[index, index] = sd**2

    def reset_to_prior(self, name: str) -> None:
        self.reset(name, STATES[name].prior, STATES[name].prior_sd * self.noise_scale[_INDEX[name]])


Estimate = KalmanFilter | Mapping[str, Array]  # The states by name: as they are now, or as projected along a path.


def find_transition(seconds: Array | float, metres: Array | float) -> tuple[Array, Array]:
    """Return the diagonals of F and Q for a step of this time and distance. Their last axis runs over the states."""
    decay = np.exp(-seconds / _CORRELATION_S - metres / _CORRELATION_M)
    return decay, _PRIOR_SD**2 * (1 - decay**2) + _PROCESS_NOISE**2 * seconds / DAY


def to_row(jacobian: Jacobian) -> Array:
    """Put values that are given by name into the order of the state vector."""
    row = np.zeros(len(_INDEX))
    for name, derivative in jacobian.items():
        row[_INDEX[name]] = derivative
    return row
