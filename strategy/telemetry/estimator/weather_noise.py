"""Adapts the filter's process noise for cloud, wind and the halts' sun to how large those errors have been.

The size of each error is the product of three things: its size in `STATES`, what the `Outlook` expects at that place
and lead time, and a factor that is learned by covariance matching. If the sizes are right, the filter's estimate x of
an error has the variance  (size^2 - P),  so the factor is scaled until the recent mean of x^2 agrees with that.

What was seen describes the weather system that the car was in. So it fades with the clock, in the night too.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from strategy.telemetry.estimator.ekf import STATES, KalmanFilter, to_row
from strategy.units import DAY, MINUTE, Array

_FIRST_GUESS_S = 40 * MINUTE  # The sizes in `STATES` count for as much as one gust does.
_MEMORY_S = DAY  # About this long a weather system lasts.
_LEAST_FACTOR = 0.25
_LARGEST_SQUARE = 9.0  # One storm must not widen the band for days. So no factor is over 3.
_LEAST_SEEN = 0.25
_CLOUD = {"sky": 1.0}
_HALTS = {"halt_tilt": 1.0}
_WIND = {"wind": 1.0, "gust": 1.0}


@dataclass
class NoiseFactor:
    """The learned factor on one kind of error: the `mean_square` that was seen in `seconds`, and a first guess of 1."""

    mean_square: float = 1.0
    seconds: float = 0.0

    @property
    def value(self) -> float:
        return float(self.value_after(0.0))

    def value_after(self, later_s: Array | float) -> Array:
        """Return the factor that is to be expected `later_s` from now, when less of what was seen still holds."""
        seconds = self.seconds * np.exp(-later_s / _MEMORY_S)
        mean_square = (_FIRST_GUESS_S + seconds * self.mean_square) / (_FIRST_GUESS_S + seconds)
        return np.asarray(np.maximum(np.sqrt(mean_square), _LEAST_FACTOR))

    def learn(self, ekf: KalmanFilter, states: dict[str, float], expected: Array, seconds: float) -> None:
        """Take in the sum of `states`, seen for `seconds`. `expected` is the outlook's factor on each state's size."""
        if not seconds:
            return
        sizes = to_row({name: STATES[name].prior_sd for name in states})
        # The share of the error that the filter can see. The rest it cannot tell from the car's own.
        seen = max(1 - ekf.sd_of(states) ** 2 / float(np.sum((sizes * ekf.noise_scale) ** 2)), _LEAST_SEEN)
        square = sum(ekf[name] for name in states) ** 2 / (seen * float(np.sum((sizes * expected) ** 2)))
        self.seconds += seconds * seen
        self.mean_square += (min(square, _LARGEST_SQUARE) - self.mean_square) * seconds * seen / self.seconds


@dataclass
class WeatherNoise:
    """The learned factors on the errors of cloud, of wind, and of the sun at a halt."""

    cloud: NoiseFactor = field(default_factory=NoiseFactor)
    wind: NoiseFactor = field(default_factory=NoiseFactor)
    halts: NoiseFactor = field(default_factory=NoiseFactor)

    def scale(self, expected: Array, later_s: Array | float = 0.0) -> Array:
        """Return the whole factor on each state's noise, from the outlook's. The last axis runs over the states.

        `later_s` is how far ahead each row of `expected` is.
        """
        scale = expected.copy()
        for factor, states in ((self.cloud, _CLOUD), (self.wind, _WIND), (self.halts, _HALTS)):
            scale *= 1 + (factor.value_after(later_s)[..., None] - 1) * to_row(states)
        return scale

    def forget(self, seconds: float) -> None:
        """Let what was seen fade, as `seconds` pass."""
        for factor in (self.cloud, self.wind, self.halts):
            factor.seconds *= math.exp(-seconds / _MEMORY_S)

    def learn(self, ekf: KalmanFilter, expected: Array, *, sun_s: float, load_s: float, halt_s: float) -> None:
        """Take in a step. The times are those for which the array and the load were measured, moving or halted."""
        self.cloud.learn(ekf, _CLOUD, expected, sun_s)
        self.wind.learn(ekf, _WIND, expected, load_s)
        self.halts.learn(ekf, _HALTS, expected, halt_s)
