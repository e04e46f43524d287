"""The `Case`: a race, a car and the weather, checked and ready to plan."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from strategy.car.car import Car
from strategy.car.pack import Pack
from strategy.case.case_file import CaseSpec
from strategy.messages import say_unnamed_place
from strategy.route.road import Road
from strategy.rules.amendments import Amendment
from strategy.rules.calendar import Calendar
from strategy.rules.layout import BaseRoute, Choice, Layout, Place, Ride
from strategy.rules.race_table import MAX_DAYS
from strategy.rules.rulebook import Rulebook
from strategy.rules.score import ControlStops, Distance, ElapsedTime, Laps, Scoring
from strategy.rules.state import RaceState
from strategy.rules.stops import Stop
from strategy.rules.zones import Zone
from strategy.units import HOUR, KM, MINUTE, Array, Indices, Mask, Measure
from strategy.weather.field import Field
from strategy.weather.source import Source


@dataclass(frozen=True, eq=False)
class Case:
    """A race, a car and the weather, checked and ready to plan. `load_case` makes one, and it never changes.

    In a race with loops, distances count the loops that are driven. Only the weather goes by the base route.
    """

    name: str
    path: Path
    spec: CaseSpec
    road: Road
    source: Source
    weather: Field
    calendar: Calendar
    stops: tuple[Stop, ...]  # those that are still to be served
    finish_m: float
    start: RaceState
    hashes: dict[str, str]
    notes: tuple[str, ...]  # warnings for the user
    published: BaseRoute  # the whole race before any amendment, without its loops
    base: BaseRoute  # the same with the amendments that are in force
    amendments: tuple[Amendment, ...] = ()
    skipped_amendments: frozenset[int] = frozenset()  # the indices of those that do not apply to this car
    zones: tuple[Zone, ...] = ()
    camps: tuple[tuple[str, float], ...] = ()  # the names and distances of the places to spend a night, if listed
    layout: Layout | None = None  # Only a race with loops or trailering has one.
    finish_closes_s: float = math.inf
    lap_is_lost: bool = False  # The loop that the car is on will end too late to count, but must still be driven.
    on_the_road: bool = False  # `start` is a reported state, not the start line.
    last_stop_m: float = 0.0  # the place of the last stop behind the car
    finish_by_day: int = MAX_DAYS  # an earlier last day, for asking what it would take to finish by then
    extra_time_s: float = 0.0  # a longer last day, for asking how late the car would be
    ends_short: str = ""  # If `ending_at` has brought the finish line back, this says where to, in words.
    later_stage_days: frozenset[int] = frozenset()  # The stages beyond it still make the car overrun on their days.

    def at(self, state: RaceState) -> "Case":
        """Return the rest of the race, from `state` on."""
        stops = [stop for stop in self.stops if stop.distance_m >= state.distance_m]
        if stops and stops[0].distance_m == state.distance_m:
            stops[0] = _as_reached(stops[0], state.stop_left_s)
        behind_m = [stop.distance_m for stop in self.stops if stop.distance_m < state.distance_m]
        last_stop_m = max(behind_m, default=self.last_stop_m)
        return replace(self, start=state, stops=tuple(stops), on_the_road=True, last_stop_m=last_stop_m)

    def with_plan(self, **keys: Any) -> "Case":
        """Return this case with other values for some keys of `[plan]`."""
        return replace(self, spec=self.spec.with_plan(**keys))

    def ending_at(self, distance_m: float, *, with_reserve: bool = False) -> "Case":
        """Return this case with its finish line brought back to `distance_m`, and with no SoC targets."""
        finish_soc = min(self.finish_soc, self.floor) if with_reserve else None
        stops = tuple(stop for stop in self.stops if stop.distance_m < distance_m)
        camp_km = {day: km for day, km in self.spec.plan.camp_km.items() if km * KM < distance_m - 1}
        short = replace(self, finish_m=distance_m, stops=stops, ends_short=self.describe(distance_m))
        short = replace(short, later_stage_days=self.stage_days | self.later_stage_days)
        return short.with_plan(day_end_soc={}, finish_soc=finish_soc, camp_km=camp_km)

    @property
    def amendments_in_force(self) -> list[Amendment]:
        return [amendment for amendment in self.amendments if amendment.index not in self.skipped_amendments]

    @property
    def car(self) -> Car:
        return self.spec.car

    @property
    def measure(self) -> Measure:
        """The units in which to tell people a distance or a speed."""
        return self.spec.measure

    @property
    def is_on_a_track(self) -> bool:
        return self.base.is_track

    @property
    def scoring(self) -> Scoring:
        """How the race ranks its cars."""
        if self.layout:
            return Laps() if self.is_on_a_track else Distance()
        has_control_stops = any(stop.kind == "control" for stop in self.spec.race.stops)
        return ControlStops() if has_control_stops else ElapsedTime()

    @property
    def moving_share(self) -> float:
        """The share of its time on the road that the car moves. The rest is spread evenly, for unplanned stops."""
        return HOUR / (HOUR + self.spec.race.halt_allowance_minutes * MINUTE)

    def crr_factor_of(self, piece: Indices) -> Array:
        """Return the factor on the car's Crr for these pieces of `road`: their surface's, times the race's."""
        return self.road.crr_factor_of(piece) * self.spec.race.crr_factor

    @cached_property
    def floor(self) -> float:
        """The lowest SoC that a plan may use. It is the pack's knee, unless the case gives `plan.min_soc`."""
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
        """The SoC that the team wants at the end of some days, by day."""
        return self.spec.plan.day_end_soc

    @cached_property
    def rulebook(self) -> Rulebook:
        """The clock rules from `start` on. They are run no further than the weather reaches."""
        return Rulebook(
            calendar=self.calendar,
            start=self.start,
            stops=self.stops,
            finish_m=self.finish_m,
            finish_closes_s=self.finish_closes_s,
            horizon_s=float(self.weather.time_s[-1]),
            finish_by_day=self.finish_by_day,
            road=self.weather.road,
            layout=self.layout,
            extra_time_s=self.extra_time_s,
            later_stage_days=self.later_stage_days,
        )

    @property
    def first_day(self) -> int:
        return self.rulebook.first_day

    @property
    def last_day(self) -> int:
        return self.rulebook.last_day

    @property
    def deadline_s(self) -> float:
        return self.rulebook.deadline_s

    @property
    def weather_ends_early(self) -> bool:
        return bool(self.weather.time_s[-1] < min(self.calendar.closes(self.calendar.days), self.finish_closes_s))

    @property
    def stage_days(self) -> frozenset[int]:
        return self.rulebook.stage_days

    @property
    def loops(self) -> Choice:
        return self.layout.choice if self.layout else ()

    @property
    def rides(self) -> tuple[Ride, ...]:
        return self.layout.rides if self.layout else ()

    def is_carried(self, distance_m: Array) -> Mask:
        """Return whether the car is on its trailer at each distance."""
        return self.layout.is_carried(distance_m) if self.layout else np.zeros(np.shape(distance_m), dtype=bool)

    def may_stand_at(self, distance_m: float) -> bool:
        """Return whether a plan may halt here to charge. Once the trailer has set off, it does not."""
        if not (self.rides and self.is_carried(np.array(distance_m))):
            return True
        return any(stop.distance_m == distance_m for stop in self.stops)

    def on_the_route(self, distance_m: Array) -> Array:
        """Turn distances driven into distances along the base route, which is what the weather goes by."""
        return self.layout.on_the_route(distance_m) if self.layout else distance_m

    def place_at(self, distance_m: float) -> Place:
        """Turn a distance driven into a place, which stays where it is when the loops change."""
        return self.layout.place_at(distance_m) if self.layout else Place(distance_m)

    def distance_to(self, place: Place) -> float:
        return self.layout.distance_to(place) if self.layout else place.route_m

    def describe(self, distance_m: float) -> str:
        """Say where a distance is in a strategist's words, such as `41 km before Katherine`."""
        looped = [site for site in self.layout.sites if site.laps] if self.layout else []
        for site in looped:
            if site.arrive_m < distance_m <= site.leave_m + 1:
                is_on_a_loop = distance_m < site.leave_m - 1
                if self.is_on_a_track:
                    return "on the track" if is_on_a_loop else "at the line"
                return f"on a loop from {site.stop.name}" if is_on_a_loop else f"at {site.stop.name}"
        places = [(stop.name, stop.distance_m) for stop in self.stops if stop.kind not in ("loop", "load")]
        places += [
            (one.stop.name, one.leave_m) for one in looped if self.start.distance_m <= one.leave_m < self.finish_m
        ]
        places += [*self.camps, *self.road.places]
        unit_m = self.measure.distance_m
        if not places:
            return say_unnamed_place(round(distance_m / unit_m) * unit_m, self.measure)
        name, place_m = min(places, key=lambda place: abs(place[1] - distance_m))
        gap_m = distance_m - place_m
        if abs(gap_m) < unit_m / 2:
            return f"at {name}"
        return f"{self.measure.length(abs(gap_m))} {'past' if gap_m > 0 else 'before'} {name}"

    def opens(self, day: int) -> float:
        return self.rulebook.opens(day)

    def closes(self, day: int) -> float:
        return self.rulebook.closes(day)


def _as_reached(stop: Stop, left_s: float | None) -> Stop:
    """Return `stop` as it applies to a car that is there, with `left_s` still to serve if it has checked in.

    The closing time does not matter to a car that has checked in, or that has ended its stage.
    """
    if left_s is not None:
        stop = replace(stop, duration_s=left_s, extra_s=0.0, penalty_s=0.0, hold_s=0.0)
    checked_in = left_s is not None or stop.kind == "stage"
    return replace(stop, due_s=math.inf, closes_s=math.inf if checked_in else stop.closes_s)
