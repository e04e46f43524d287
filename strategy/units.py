"""Array types, and common units in SI. Multiply by a unit to convert to SI, and divide by it to convert back."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

KM = 1000.0
MILE = 1609.344
MINUTE = 60.0
HOUR = 3600.0
DAY = 86400.0
KMH = KM / HOUR
MPH = MILE / HOUR
WH = HOUR
AH = HOUR
ZERO_CELSIUS = 273.15

_TO_THE_METRE_M = 0.6  # Plans give distances to the metre, so one that is this near a whole km is at it.


def format_duration(hours: float) -> str:
    """Word a length of time, such as `39 h 05 min`."""
    minutes = round(hours * 60)
    return f"{minutes // 60} h {minutes % 60:02d} min"


@dataclass(frozen=True)
class Measure:
    """The units in which people read distances and speeds: km or miles. Files always keep km.

    Its methods take metres and m/s. `distance_m` and `speed` are the sizes of its units, in metres and m/s.
    """

    distance_word: str
    place_word: str
    speed_word: str
    distance_m: float
    speed: float

    def at(self, distance_m: float, digits: int = 0) -> str:
        """Word a place, such as `km 322` or `mile 200`."""
        return f"{self.place_word} {distance_m / self.distance_m:.{digits}f}"

    def exactly_at(self, distance_m: float) -> str:
        """Word a place to a tenth unless it is whole, such as `km 322` or `mile 200.1`."""
        return f"{self.place_word} {self.place(distance_m)}"

    def length(self, distance_m: float, digits: int = 0) -> str:
        """Word a length, such as `41 km`, `25 miles` or `1 mile`."""
        number = f"{distance_m / self.distance_m:.{digits}f}"
        return f"{number} {self.place_word if number == '1' else self.distance_word}"

    def pace(self, speed: float, digits: int = 0) -> str:
        """Word a speed, such as `85 km/h` or `53 mph`."""
        return f"{speed / self.speed:.{digits}f} {self.speed_word}"

    def from_km(self, km: float) -> float:
        """Convert a result's distance to these units."""
        return km * (KM / self.distance_m)

    def from_kmh(self, kmh: float) -> float:
        return kmh * (KMH / self.speed)

    def place(self, distance_m: float) -> str:
        """Word a place without its unit, to a tenth unless it is whole."""
        return f"{distance_m / self.distance_m:.1f}".removesuffix(".0")

    def rough_place(self, distance_m: float, *, up: bool) -> int:
        """Round a place up or down to a whole km or mile."""
        units = distance_m / self.distance_m
        slack = _TO_THE_METRE_M / self.distance_m
        return math.ceil(units - slack) if up else math.floor(units + slack)

    def whole_speed(self, speed: float) -> int:
        """Round a speed down to a whole km/h or mph, so that a limit is never shown as more than it is."""
        slack = 1e-6 if self.speed == KMH else 0.04  # Files hold 65 mph as 104.6 km/h, which is a little less.
        return math.floor(speed / self.speed + slack)


METRIC = Measure("km", "km", "km/h", KM, KMH)
MILES = Measure("miles", "mile", "mph", MILE, MPH)
