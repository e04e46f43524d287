"""How far the array's sensor and the pack's disagree.

A standing car's load does not depend on the sun. If the two sensors say that it does, one reads high or the other
low. Nothing in a log tells which, so each is given half of the blame, and the other half is doubt.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import linregress

from strategy.telemetry.expected import WORST_GAIN
from strategy.telemetry.log import Log
from strategy.units import MINUTE

_WINDOW_S = 5 * MINUTE
_FEWEST_WINDOWS = 4
_FEWEST_ROWS = 3
_LEAST_SPREAD_W = 30.0  # of the array's power; under it, the sensor's own noise would pass for a gain
_MOST_ERROR = 0.02


@dataclass(frozen=True)
class Gain:
    """The pack sees the array's logged power less the share `lost`. Without an `error` that could not be told."""

    lost: float = 0.0
    error: float | None = None

    @property
    def array(self) -> float:
        """True power over logged power."""
        return 1 - self.lost / 2

    @property
    def pack(self) -> float:
        return self.array / (1 - self.lost)

    @property
    def uncertainty(self) -> float:
        """As a share of any power."""
        return abs(self.lost) / 2


def fit_gain(logs: Sequence[Log]) -> Gain:
    """The slope of `used = parked load + lost x array power`, over five-minute means while standing."""
    means = []
    for log in (log for log in logs if log.has("battery_w", "battery_a")):
        standing = log.readings.without(log.readings.speed > 0, "driving")
        window = np.unique((standing.time_s - log.time_s[0]) // _WINDOW_S, return_inverse=True)[1]
        rows = np.bincount(window)
        sums = [np.bincount(window, power) for power in (standing.solar_w, standing.used_w)]
        means.append((np.array(sums) / rows)[:, rows >= _FEWEST_ROWS])
    solar_w, used_w = np.hstack([np.zeros((2, 0)), *means])
    if len(solar_w) < _FEWEST_WINDOWS or solar_w.std() < _LEAST_SPREAD_W:
        return Gain()
    line = linregress(solar_w, used_w)
    if line.stderr > _MOST_ERROR or abs(line.slope) > WORST_GAIN:
        return Gain()
    return Gain(float(line.slope), float(line.stderr))
