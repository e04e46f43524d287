"""Fitting the gain error between the array's current sensor and the pack's.

A standing car's load does not depend on the sun. If the two sensors say that it does, one reads high or the other
low. Nothing in a log tells which. So each is corrected by half of the gap, and the other half widens the errors.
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
    """The gap between the two sensors: the pack sees the array's logged power less the share `lost`.

    With no `error`, the logs could not show it.
    """

    lost: float = 0.0
    error: float | None = None

    @property
    def array(self) -> float:
        """The array's true power over its logged power."""
        return 1 - self.lost / 2

    @property
    def pack(self) -> float:
        """The pack's true power over its logged power."""
        return self.array / (1 - self.lost)

    @property
    def uncertainty(self) -> float:
        """The error that the gap leaves in any power, as a share of it."""
        return abs(self.lost) / 2


def fit_gain(logs: Sequence[Log]) -> Gain:
    """Fit `used = parked load + lost x array power` by linear regression, to five-minute means while standing."""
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
