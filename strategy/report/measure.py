"""The units that a driver reads, in one place."""

import math
from dataclasses import dataclass

from strategy.race.course import SAME_PLACE_M
from strategy.units import KM, KMH


@dataclass(frozen=True)
class Measure:
    distance_word: str
    speed_word: str
    distance_m: float
    speed: float

    def place(self, distance_m: float) -> str:
        """To a tenth, unless it is whole."""
        return f"{distance_m / self.distance_m:.1f}".removesuffix(".0")

    def rough_place(self, distance_m: float, *, up: bool) -> int:
        units, slack = distance_m / self.distance_m, SAME_PLACE_M / self.distance_m
        return math.ceil(units - slack) if up else math.floor(units + slack)

    def whole_speed(self, speed: float) -> int:
        """Rounded down, so that a limit is never shown as more than it is."""
        return math.floor(speed / self.speed + 1e-6)


METRIC = Measure("km", "km/h", KM, KMH)
