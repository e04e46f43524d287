"""The trust region, which bounds one SLP step, and the scope, which says what the step may change."""

from dataclasses import dataclass

import numpy as np

from strategy.units import MINUTE, Array, Indices

# The LP keeps these margins, so that its linearisation error does not make the real plan illegal.
SOC_MARGIN = 1e-4  # above the floor
LIMIT_MARGIN = 3e-4  # under each of the car's limits, as a fraction
CLOCK_MARGIN_S = 4.0  # before a closing time

_LATE_S_PER_RADIUS = 300 * MINUTE  # The sun's curve bends over a few hours.
_SOC_PER_RADIUS = 3.0  # A day's driving uses up to three packs.
_LEAST_SOC = 0.005


@dataclass(frozen=True, eq=False)
class Scope:
    """What SLP may change. `legs`, if given, numbers each segment's leg, and each leg then has a single speed.

    Speeds and overruns before `speeds_from_m` stay as they are. So do stands before `stands_from_m`.
    """

    legs: Indices | None = None
    speeds_from_m: float = 0.0
    stands_from_m: float = 0.0


WHOLE_RACE = Scope()


@dataclass(frozen=True, eq=False)
class TrustRegion:
    """A box around the iterate. Each leg's time may change by the fraction `radius`, and the states in proportion."""

    radius: float
    soc_margin: float = SOC_MARGIN
    wider: Array | float = 0.0  # a larger radius for each segment that reached its bound in the last step
    knee_band: float = 0.0  # Steps this near above the knee keep to its current already, so they may go under it.
    least_late_s: float = 0.0
    frees_minutes: bool = False  # Even a narrow step may change a day's whole minutes of overrun.
    usual_stand_s: float = 4 * MINUTE  # The restart after a new stand is spread over this long.

    @property
    def segment_radius(self) -> Array:
        return np.maximum(self.radius, self.wider)

    @property
    def late_s(self) -> float:
        """How much earlier or later than in the iterate the car may be at any node."""
        return max(self.radius * _LATE_S_PER_RADIUS, self.least_late_s)

    @property
    def soc(self) -> float:
        """How much emptier than in the iterate the pack may be at any node."""
        return self.radius * _SOC_PER_RADIUS + _LEAST_SOC
