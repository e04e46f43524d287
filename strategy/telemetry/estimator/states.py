"""What the estimator does not know, and how well it knows each before the first row."""

import math
from dataclasses import dataclass

import numpy as np

from strategy.units import HOUR, KM, Array


@dataclass(frozen=True)
class StateModel:
    """It begins at `prior`, give or take `prior_sd`, and is never outside `bounds`.

    A lasting one wanders by `process_noise` in a day.
    A passing one returns to `prior` over `correlation_s` and over `correlation_m`.
    """

    prior: float
    prior_sd: float
    bounds: tuple[float, float] = (-math.inf, math.inf)
    process_noise: float = 0.0
    correlation_s: float = math.inf
    correlation_m: float = math.inf

    def decay(self, seconds: Array | float, metres: Array | float) -> Array:
        """The share of what is seen now that still holds that much later and further on."""
        return np.asarray(np.exp(-seconds / self.correlation_s - metres / self.correlation_m))


# The sizes are assumed. Those that begin at 1 are shares of the case's own figure.
STATES = {
    # Where the car is, in m, and the road's metres in one that the car counts.
    "distance": StateModel(0.0, 0.0, (0.0, math.inf)),
    "odometer_scale": StateModel(1.0, 0.01, (0.9, 1.1), process_noise=0.001),
    # The pack, and its sensors: the current's offset in A, and the share by which the voltage is off the cell's curve.
    "soc": StateModel(1.0, 0.03, (0.0, 1.0), process_noise=0.05),
    "current_offset": StateModel(0.0, 0.5, (-5.0, 5.0), process_noise=0.05),
    "soc_gain": StateModel(1.0, 0.03, (0.7, 1.5)),
    "resistance": StateModel(1.0, 0.3, (0.2, 5.0), process_noise=0.1),
    "ocv_error": StateModel(0.0, 0.0012, correlation_s=12 * HOUR),
    # The load. `parked` is in W over the case's, and `leak` is the share of the array's reading that is lost.
    "drag": StateModel(1.0, 0.1, (0.5, 2.5), process_noise=0.015),
    "rolling": StateModel(1.0, 0.2, (0.3, 3.0), process_noise=0.03),
    "parked_load": StateModel(0.0, 10.0, (-100.0, 200.0), process_noise=2.0),
    "array_loss": StateModel(0.0, 0.03, (-0.2, 0.2)),
    # Headwind that the forecast missed, in m/s: the day's, and this stretch's.
    "wind": StateModel(0.0, 1.8, (-15.0, 15.0), correlation_s=12 * HOUR, correlation_m=500 * KM),
    "gust": StateModel(0.0, 1.6, (-15.0, 15.0), correlation_s=2 * HOUR, correlation_m=60 * KM),
    # The array, and what tilting it yields. `sky` is the share of a clear sky's light that the forecast missed.
    "array": StateModel(1.0, 0.07, (0.05, 1.5), process_noise=0.02),
    "tilt": StateModel(1.0, 0.08, (0.3, 1.5), process_noise=0.01),
    # What tilting yields at this one halt, with its trees and its low sun. It says nothing of the next.
    "halt_tilt": StateModel(0.0, 0.25, (-1.5, 3.0), correlation_s=3 * HOUR, correlation_m=10 * KM),
    "sky": StateModel(0.0, 0.12, (-1.0, 1.0), correlation_s=8 * HOUR, correlation_m=400 * KM),
}
