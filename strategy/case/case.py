"""A problem, ready to solve."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from strategy.car.car import Car
from strategy.car.pack import Pack
from strategy.case.calendar import Calendar
from strategy.case.tables import CaseSpec
from strategy.route.road import Road
from strategy.units import KM
from strategy.weather.field import Field
from strategy.weather.source import Source


@dataclass(frozen=True)
class Stop:
    name: str
    distance_m: float
    duration_s: float
    may_tilt: bool
    opens_s: float = -math.inf
    closes_s: float = math.inf


@dataclass(frozen=True)
class Start:
    """Where planning begins. The car comes at `speed`, and stands until `not_before_s`.

    A car found in a bad way has until `recover_by_s` to get back above the floor. Until then it may stand at any SoC,
    and drive down to `recovery_soc`.
    """

    distance_m: float
    time_s: float
    soc: float
    not_before_s: float = -math.inf
    speed: float = 0.0
    recover_by_s: float = -math.inf
    recovery_soc: float = 1.0


@dataclass(frozen=True, eq=False)
class Case:
    """Made by `load_case`. `stops` are those still to be served, and `notes` what the user should know."""

    name: str
    path: Path
    spec: CaseSpec
    road: Road
    source: Source
    weather: Field
    calendar: Calendar
    stops: tuple[Stop, ...]
    finish_m: float
    start: Start
    hashes: dict[str, str]
    notes: tuple[str, ...]

    @property
    def car(self) -> Car:
        return self.spec.car

    @cached_property
    def floor(self) -> float:
        given = self.spec.plan.min_soc
        return Pack(self.car.battery).knee if given is None else given

    @property
    def finish_soc(self) -> float:
        given = self.spec.plan.finish_soc
        return self.floor if given is None else given

    @property
    def has_reserve(self) -> bool:
        """Whether the last day may go below the floor."""
        return self.finish_soc < self.floor

    @property
    def targets(self) -> dict[int, float]:
        return self.spec.plan.day_end_soc

    @property
    def first_day(self) -> int:
        """The first day with any driving time left."""
        ready_s = max(self.start.time_s, self.start.not_before_s)
        day = self.calendar.day_of(ready_s)
        return day + (ready_s > self.calendar.closes(day) - 0.01)

    @cached_property
    def last_day(self) -> int:
        """The last day allowed, or the last that the weather reaches."""
        return min(self.calendar.day_of(self.weather.time_s[-1] - 1), self.calendar.days)

    @cached_property
    def deadline_s(self) -> float:
        return min(self.calendar.closes(self.last_day) + self.calendar.max_overrun_s, float(self.weather.time_s[-1]))

    @property
    def weather_ends_early(self) -> bool:
        return self.deadline_s < self.calendar.closes(self.calendar.days)

    def describe(self, distance_m: float) -> str:
        """A place in a strategist's words, such as `41 km before Katherine`."""
        places = [(stop.name, stop.distance_m) for stop in self.stops] + list(self.road.places)
        if not places:
            return f"km {distance_m / KM:.0f}"
        name, at = min(places, key=lambda place: abs(place[1] - distance_m))
        gap_km = (distance_m - at) / KM
        return (
            f"at {name}" if abs(gap_km) < 0.5 else f"{abs(gap_km):.0f} km {'past' if gap_km > 0 else 'before'} {name}"
        )

    def opens(self, day: int) -> float:
        """When the car may set off on `day`, before any penalty from the night before."""
        return max(self.calendar.opens(day), self.start.time_s, self.start.not_before_s)

    def closes(self, day: int) -> float:
        return min(self.calendar.closes(day), self.deadline_s)
