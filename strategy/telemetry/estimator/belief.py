"""All that the estimator carries from one row to the next."""

import math
from dataclasses import dataclass, field

import numpy as np

from strategy.case.case import Case
from strategy.telemetry.estimator.ekf import KalmanFilter
from strategy.telemetry.estimator.progress import Progress
from strategy.telemetry.estimator.states import STATES
from strategy.telemetry.estimator.stored import StoredArray
from strategy.telemetry.mapping import COLUMNS
from strategy.units import KMH, MINUTE

_SILENT_S = 6 * MINUTE
_USUAL_CRUISE = 70 * KMH  # until the car has shown its own


@dataclass
class RecentMeans:
    """Means over the last few minutes, in SI. None is a reading that is missing."""

    speed: float | None = None
    sun_w: float | None = None
    forecast_sun_w: float | None = None
    headwind: float | None = None
    forecast_headwind: float | None = None


@dataclass
class Totals:
    """Energy so far. `book_j` is the case's car's in the forecast wind, and `car_j` the learned car's."""

    sun_j: float = 0.0
    used_j: float = 0.0
    book_j: float = 0.0
    car_j: float = 0.0


@dataclass
class Odometer:
    """Its last reading, and what it should read by now. They differ while it is silent or stuck."""

    read_m: float = 0.0
    due_m: float = 0.0


@dataclass(eq=False)
class Belief:
    """As it stands at `last_row`, which has a value for each of `COLUMNS`.

    `heard_s` is when each sensor last gave a sound reading, and `disputed_s` when each last contradicted the others.
    `volts_shift` is how far the strategist has put the pack off its voltage curve by correcting the SoC.
    """

    ekf: KalmanFilter
    last_row: StoredArray
    progress: Progress = field(default_factory=Progress)
    odometer: Odometer = field(default_factory=Odometer)
    cruise: float = _USUAL_CRUISE
    volts_shift: float = 0.0
    recent: RecentMeans = field(default_factory=RecentMeans)
    totals: Totals = field(default_factory=Totals)
    heard_s: dict[str, float] = field(default_factory=dict)
    disputed_s: dict[str, float] = field(default_factory=dict)

    @classmethod
    def at_the_start(cls, case: Case, time_s: float = math.inf) -> "Belief":
        """On the start line, at `time_s` if that is before the start."""
        ekf = KalmanFilter.from_priors()
        ekf.reset("soc", case.start.soc, STATES["soc"].prior_sd)
        belief = cls(ekf, np.zeros(0))
        belief.skip_to(min(time_s, case.start.time_s), speed=0.0)
        return belief

    def skip_to(self, time_s: float, speed: float) -> None:
        """As if a row had come that told only the speed."""
        self.last_row = np.append([time_s, speed], np.full(len(COLUMNS) - 2, np.nan))

    @property
    def time_s(self) -> float:
        return float(self.last_row[0])

    @property
    def speed(self) -> float:
        return float(self.last_row[1])

    @property
    def distance_m(self) -> float:
        return self.ekf["distance"]

    @property
    def soc(self) -> float:
        return self.ekf["soc"]

    def is_hearing(self, sensor: str) -> bool:
        return self.time_s - self.heard_s.get(sensor, -math.inf) < _SILENT_S
