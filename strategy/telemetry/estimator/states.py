"""What the estimator does not know, and how well it knows each before the first row."""

import math
from dataclasses import dataclass

import numpy as np

from strategy.units import HOUR, KM, Array


@dataclass(frozen=True)
class Unknown:
    """It begins at `usual`, give or take `sd`, and is never outside `bounds`.

    A lasting one wanders by `walk` in a day. A passing one returns to `usual` over `fades_s` and over `fades_m`.
    """

    usual: float
    sd: float
    bounds: tuple[float, float] = (-math.inf, math.inf)
    walk: float = 0.0
    fades_s: float = math.inf
    fades_m: float = math.inf

    def left(self, seconds: Array | float, metres: Array | float) -> Array:
        """The share of what is seen now that still holds that much later and further on."""
        return np.asarray(np.exp(-seconds / self.fades_s - metres / self.fades_m))


# The sizes are assumed. Those that begin at 1 are shares of the case's own figure.
UNKNOWNS = {
    # Where the car is, in m, and the road's metres in one that the car counts.
    "distance": Unknown(0.0, 0.0, (0.0, math.inf)),
    "wheel": Unknown(1.0, 0.01, (0.9, 1.1), walk=0.001),
    # The pack, and its sensors: the current's offset in A, and the share by which the voltage is off the cell's curve.
    "soc": Unknown(1.0, 0.03, (0.0, 1.0), walk=0.05),
    "offset": Unknown(0.0, 0.5, (-5.0, 5.0), walk=0.05),
    "counting": Unknown(1.0, 0.03, (0.7, 1.5)),
    "resistance": Unknown(1.0, 0.3, (0.2, 5.0), walk=0.1),
    "curve": Unknown(0.0, 0.0012, fades_s=12 * HOUR),
    # The load. `parked` is in W over the case's, and `leak` is the share of the array's reading that is lost.
    "drag": Unknown(1.0, 0.1, (0.5, 2.5), walk=0.015),
    "rolling": Unknown(1.0, 0.2, (0.3, 3.0), walk=0.03),
    "parked": Unknown(0.0, 10.0, (-100.0, 200.0), walk=2.0),
    "leak": Unknown(0.0, 0.03, (-0.2, 0.2)),
    # Headwind that the forecast missed, in m/s: the day's, and this stretch's.
    "wind": Unknown(0.0, 1.8, (-15.0, 15.0), fades_s=12 * HOUR, fades_m=500 * KM),
    "gust": Unknown(0.0, 1.6, (-15.0, 15.0), fades_s=2 * HOUR, fades_m=60 * KM),
    # The array, and what tilting it yields. `sky` is the share of a clear sky's light that the forecast missed.
    "array": Unknown(1.0, 0.07, (0.05, 1.5), walk=0.02),
    "tilt": Unknown(1.0, 0.08, (0.3, 1.5), walk=0.01),
    # What tilting yields at this one halt, with its trees and its low sun. It says nothing of the next.
    "aim": Unknown(0.0, 0.25, (-1.5, 3.0), fades_s=3 * HOUR, fades_m=10 * KM),
    "sky": Unknown(0.0, 0.12, (-1.0, 1.0), fades_s=8 * HOUR, fades_m=400 * KM),
}
