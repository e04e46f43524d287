"""Adapts the filter's process noise for cloud, wind and the halts' sun to how large those errors have been.

The size of each error is the product of three things: its size in `STATES`, what the `Outlook` expects at that place
and lead time, and a factor that is learned by covariance matching. If the sizes are right, the filter's estimate x of
an error has the variance  (size^2 - P),  so the factor is scaled until the recent mean of x^2 agrees with that.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from strategy.telemetry.estimator.ekf import STATES, KalmanFilter, to_row
from strategy.units import HOUR, MINUTE, Array

_FIRST_GUESS_S = 40 * MINUTE  # The sizes in `STATES` count for as much as one gust does.
_MEMORY_S = 12 * HOUR  # of the time in which the error shows
_FACTOR_BOUNDS = (0.25, 2.0)
_LARGEST_SQUARE = 9.0  # One storm must not widen the band for days.
_LEAST_SEEN = 0.25
_CLOUD = {"sky": 1.0}
_HALTS = {"halt_tilt": 1.0}
_WIND = {"wind": 1.0, "gust": 1.0}


@dataclass
class NoiseFactor:
    """The learned factor on one kind of error. `seconds` is how long a time it rests on."""

    mean_square: float = 1.0
    seconds: float = _FIRST_GUESS_S

    @property
    def value(self) -> float:
        return min(max(math.sqrt(self.mean_square), _FACTOR_BOUNDS[0]), _FACTOR_BOUNDS[1])

    def learn(self, ekf: KalmanFilter, states: dict[str, float], expected: Array, seconds: float) -> None:
        """Take in the sum of `states`, seen for `seconds`. `expected` is the outlook's factor on each state's size."""
        sizes = to_row({name: STATES[name].prior_sd for name in states})
        # The share of the error that the filter can see. The rest it cannot tell from the car's own.
        seen = max(1 - ekf.sd_of(states) ** 2 / float(np.sum((sizes * ekf.noise_scale) ** 2)), _LEAST_SEEN)
        square = sum(ekf[name] for name in states) ** 2 / (seen * float(np.sum((sizes * expected) ** 2)))
        self.seconds = min(self.seconds + seconds * seen, _MEMORY_S)
        self.mean_square += (min(square, _LARGEST_SQUARE) - self.mean_square) * seconds * seen / self.seconds


@dataclass
class WeatherNoise:
    """The learned factors on the errors of cloud, of wind, and of the sun at a halt."""

    cloud: NoiseFactor = field(default_factory=NoiseFactor)
    wind: NoiseFactor = field(default_factory=NoiseFactor)
    halts: NoiseFactor = field(default_factory=NoiseFactor)

    def scale(self, expected: Array) -> Array:
        """Return the whole factor on each state's noise, from the outlook's. The last axis runs over the states."""
        learned = ((self.cloud, _CLOUD), (self.wind, _WIND), (self.halts, _HALTS))
        factors = {name: factor.value for factor, states in learned for name in states}
        return np.asarray(expected * [factors.get(name, 1.0) for name in STATES])

    def learn(self, ekf: KalmanFilter, expected: Array, *, sun_s: float, load_s: float, halt_s: float) -> None:
        """Take in a step. The times are those for which the array and the load were measured, moving or halted."""
        self.cloud.learn(ekf, _CLOUD, expected, sun_s)
        self.wind.learn(ekf, _WIND, expected, load_s)
        self.halts.learn(ekf, _HALTS, expected, halt_s)
