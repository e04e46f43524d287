"""What one round of the model may change, and how far it may move from its iterate."""

from dataclasses import dataclass

import numpy as np

from strategy.units import MINUTE, Array, Indices

SOC_MARGIN = 1e-4  # kept above the floor, for what the model gets wrong
LIMIT_MARGIN = 3e-4  # and under each of the car's limits
CLOCK_MARGIN_S = 4.0  # and before a closing time

# For each unit of `radius`: the sun bends over a few hours, and a day's driving uses up to three packs.
_LATE_S = 300 * MINUTE
_SOC = 3.0
_LEAST_SOC = 0.005


@dataclass(frozen=True, eq=False)
class Scope:
    """With `legs`, which numbers each segment's leg, each of those has one speed.

    Speeds before `speeds_from_m` stay as they are, and so does the overrun of a camp there; stands likewise.
    """

    legs: Indices | None = None
    speeds_from_m: float = 0.0
    stands_from_m: float = 0.0


WHOLE_RACE = Scope()


@dataclass(frozen=True, eq=False)
class TrustRegion:
    """Speeds may change by `radius`, and the clock and the charge in proportion.

    Segments that are still on their way somewhere may have a `wider` fraction. Steps within `knee_band` above the
    knee keep to its current already, which frees them to go under it. The clock may always move by `least_late_s`.
    """

    radius: float
    soc_margin: float = SOC_MARGIN
    wider: Array | float = 0.0
    knee_band: float = 0.0
    least_late_s: float = 0.0

    @property
    def reach(self) -> Array:
        """For each segment, or one for all."""
        return np.maximum(self.radius, self.wider)

    @property
    def late_s(self) -> float:
        return max(self.radius * _LATE_S, self.least_late_s)

    @property
    def soc(self) -> float:
        return self.radius * _SOC + _LEAST_SOC
