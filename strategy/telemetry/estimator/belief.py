"""The belief: everything that the estimator carries from one step to the next."""

import math
from dataclasses import dataclass, field

import numpy as np

from strategy.case.case import Case
from strategy.telemetry.estimator.array_drop import ArrayWatch
from strategy.telemetry.estimator.cells import Cells
from strategy.telemetry.estimator.ekf import STATES, KalmanFilter
from strategy.telemetry.estimator.progress import MOVING, Progress
from strategy.telemetry.estimator.stored import StoredArray, StoredMessage
from strategy.telemetry.estimator.weather_noise import WeatherNoise
from strategy.telemetry.mapping import COLUMNS
from strategy.units import KMH, MINUTE

_SILENT_S = 6 * MINUTE
_RUN_FIXES = 3
_TOWED_M = 300.0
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
    """The energy that the array has given and the car has used so far.

    `book_j` is what the case's car would have used in the forecast wind, and `car_j` what the learned car would have.
    """

    sun_j: float = 0.0
    used_j: float = 0.0
    book_j: float = 0.0
    car_j: float = 0.0


@dataclass
class Odometer:
    """The odometer's last reading, and what it should read by now. They differ while it is silent or stuck."""

    read_m: float = 0.0
    due_m: float = 0.0


@dataclass(frozen=True)
class Fix:
    """A GPS fix at `route_m` of the base route, taken when the car's estimated distance was `distance_m`."""

    time_s: float
    route_m: float
    distance_m: float


@dataclass
class GpsTrack:
    """What the fixes so far say about whether GPS is to be believed."""

    last: Fix | None = None
    agreed: Fix | None = None  # the last that did not dispute the estimate
    rest: Fix | None = None  # the first since the wheels last turned
    run: Fix | None = None  # the first of the steady run of `run_fixes` that dispute the estimate now
    run_fixes: int = 0
    used_s: float = -math.inf  # when GPS last corrected the estimate
    is_overruled: bool = False  # The strategist has said that GPS is wrong. That holds until it agrees again.

    @property
    def is_towed(self) -> bool:
        """Whether a steady run of fixes is moving on, while the wheels stand still."""
        if self.rest is None or self.run is None or self.last is None:
            return False
        return self.is_disputing and self.last.route_m - self.run.route_m > _TOWED_M

    @property
    def is_disputing(self) -> bool:
        """Whether enough fixes in a row dispute the estimate, and agree with one another, to be more than noise."""
        return self.run is not None and self.run_fixes >= _RUN_FIXES


@dataclass(eq=False)
class Belief:
    """The filter's estimate and the race's progress, at the time of `last_row`, which holds the `COLUMNS`.

    `heard_s` is when each sensor last gave a sound reading, and `disputed_s` when each last contradicted the others.
    `volts_shift` is added to the voltage curve after the strategist corrects the SoC, so that the two agree.
    `cruise` is the car's latest cruising speed. `unfit_notes` warn of notes that the case has been edited not to fit.
    """

    ekf: KalmanFilter
    last_row: StoredArray
    progress: Progress = field(default_factory=Progress)
    odometer: Odometer = field(default_factory=Odometer)
    gps: GpsTrack = field(default_factory=GpsTrack)
    cruise: float = _USUAL_CRUISE
    volts_shift: float = 0.0
    recent: RecentMeans = field(default_factory=RecentMeans)
    totals: Totals = field(default_factory=Totals)
    array_watch: ArrayWatch = field(default_factory=ArrayWatch)
    cells: Cells = field(default_factory=Cells)
    weather_noise: WeatherNoise = field(default_factory=WeatherNoise)
    heard_s: dict[str, float] = field(default_factory=dict)
    disputed_s: dict[str, float] = field(default_factory=dict)
    unfit_notes: list[StoredMessage] = field(default_factory=list)

    @classmethod
    def at_the_start(cls, case: Case, time_s: float = math.inf) -> "Belief":
        """Return the belief on the start line: at the start, or at `time_s` if that is earlier."""
        ekf = KalmanFilter.from_priors()
        ekf.reset("soc", case.start.soc, STATES["soc"].prior_sd)
        belief = cls(ekf, np.zeros(0))
        belief.skip_to(min(time_s, case.start.time_s), speed=0.0)
        belief.progress.take_amendments(case, belief.time_s, 0.0)
        return belief

    def skip_to(self, time_s: float, speed: float) -> None:
        """Move the clock, as if a row had come that held only the speed."""
        self.last_row = np.append([time_s, speed], np.full(len(COLUMNS) - 2, np.nan))

    @property
    def time_s(self) -> float:
        return float(self.last_row[0])

    @property
    def speed(self) -> float:
        return float(self.last_row[1])

    @property
    def road_speed(self) -> float:
        """The speed, or 0 if it is too low to count as moving."""
        return self.speed if self.speed > MOVING else 0.0

    @property
    def distance_m(self) -> float:
        return self.ekf["distance"]

    @property
    def soc(self) -> float:
        return self.ekf["soc"]

    @property
    def soc_sd(self) -> float:
        return self.ekf.sd("soc")

    def is_hearing(self, sensor: str) -> bool:
        return self.time_s - self.heard_s.get(sensor, -math.inf) < _SILENT_S
