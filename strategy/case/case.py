"""A problem, ready to solve."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from strategy.car.car import Car
from strategy.car.pack import Pack
from strategy.case.aims import MAX_DAYS
from strategy.case.calendar import Calendar
from strategy.case.state import RaceState
from strategy.case.stops import Stop as Stop
from strategy.case.tables import CaseSpec
from strategy.case.zones import Zone
from strategy.route.road import Road
from strategy.units import HOUR, KM, MINUTE
from strategy.weather.field import Field
from strategy.weather.source import Source


@dataclass(frozen=True, eq=False)
class Case:
    """Made by `load_case`. `stops` are those still to be served, and `notes` what the user should know.

    `camps` are the places where a convoy can spend a night, if the case lists any, with their distances.
    `on_the_road` is whether it starts from a reported state, not the start line, with `last_stop_m` behind it.
    `finish_by_day` brings the last day forward, for asking what it would take to finish by then.
    """

    name: str
    path: Path
    spec: CaseSpec
    road: Road
    source: Source
    weather: Field
    calendar: Calendar
    stops: tuple[Stop, ...]
    finish_m: float
    start: RaceState
    hashes: dict[str, str]
    notes: tuple[str, ...]
    zones: tuple[Zone, ...] = ()
    camps: tuple[tuple[str, float], ...] = ()
    on_the_road: bool = False
    last_stop_m: float = 0.0
    finish_by_day: int = MAX_DAYS

    def at(self, state: RaceState) -> "Case":
        """The rest of the race from `state`."""
        stops = [stop for stop in self.stops if stop.distance_m >= state.distance_m]
        if state.stop_left_s is not None and stops and stops[0].distance_m == state.distance_m:
            # The car has checked in, so the closing time is behind it.
            left_s = state.stop_left_s
            stops[0] = replace(stops[0], duration_s=left_s, closes_s=math.inf, extra_s=0.0, penalty_s=0.0, hold_s=0.0)
        behind_m = [stop.distance_m for stop in self.stops if stop.distance_m < state.distance_m]
        last_stop_m = max(behind_m, default=self.last_stop_m)
        return replace(self, start=state, stops=tuple(stops), on_the_road=True, last_stop_m=last_stop_m)

    def with_plan(self, **keys: Any) -> "Case":
        """With other values for some keys of `[plan]`."""
        return replace(self, spec=self.spec.with_plan(**keys))

    def ending_at(self, distance_m: float, *, with_reserve: bool = False) -> "Case":
        """With the finish line brought back, and no targets."""
        finish_soc = min(self.finish_soc, self.floor) if with_reserve else None
        stops = tuple(stop for stop in self.stops if stop.distance_m < distance_m)
        return replace(self, finish_m=distance_m, stops=stops).with_plan(day_end_soc={}, finish_soc=finish_soc)

    @property
    def car(self) -> Car:
        return self.spec.car

    @property
    def moving_share(self) -> float:
        """Of the time on the road. The rest is the allowance for unplanned stops, which is spread evenly."""
        return HOUR / (HOUR + self.spec.race.unplanned_minutes_per_hour * MINUTE)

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
        closed = ready_s > self.calendar.closes(day) - 0.01
        return day + (closed and not self.start.moving)

    @cached_property
    def last_day(self) -> int:
        """The last day allowed, or the last that the weather reaches."""
        return min(self.calendar.day_of(self.weather.time_s[-1] - 1), self.calendar.days, self.finish_by_day)

    @cached_property
    def deadline_s(self) -> float:
        return min(self.calendar.closes(self.last_day) + self.calendar.max_overrun_s, float(self.weather.time_s[-1]))

    @property
    def weather_ends_early(self) -> bool:
        return bool(self.weather.time_s[-1] < self.calendar.closes(self.calendar.days))

    def describe(self, distance_m: float) -> str:
        """A place in a strategist's words, such as `41 km before Katherine`."""
        places = [(stop.name, stop.distance_m) for stop in self.stops] + [*self.camps, *self.road.places]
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
