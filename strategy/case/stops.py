"""The places where the race holds a car, from the case's keys."""

import math
from dataclasses import dataclass
from itertools import pairwise

from strategy.case.calendar import Calendar
from strategy.case.rules import Place, RaceSpec
from strategy.files.spec import KeyProblem, nearest
from strategy.route.road import Road
from strategy.route.survey import BESIDE_ROAD_M
from strategy.units import KM, MINUTE


@dataclass(frozen=True)
class Stop:
    """The car waits for it to open, serves `duration_s` of racing time, and is then held for `hold_s` by the wall.

    `extra_s` and `penalty_s` are the parts of the duration that are lost in practice, and served as a penalty.
    With a `night`, the car stays until that day is over, and should be here by `due_s` to do so.
    """

    name: str
    distance_m: float
    duration_s: float
    may_tilt: bool
    opens_s: float = -math.inf
    closes_s: float = math.inf
    kind: str = "control"
    extra_s: float = 0.0
    penalty_s: float = 0.0
    hold_s: float = 0.0
    night: int = 0
    due_s: float = math.inf

    @property
    def latest_s(self) -> float:
        """For a plan to arrive."""
        return min(self.closes_s, self.due_s)

    def held_until(self, arrival_s: float, served_s: float, calendar: Calendar) -> float:
        return min(served_s + self.hold_s, calendar.opens(calendar.day_of(arrival_s) + 1))


def stops_of(race: RaceSpec, road: Road, finish_m: float, calendar: Calendar) -> tuple[Stop, ...]:
    if (hold := race.design_hold) and hold.stop not in (names := [spec.name for spec in race.stops]):
        known = f" Its stops are: {', '.join(names)}." if names else ""
        raise KeyProblem("race.design_hold.stop", f"the race has no stop {hold.stop!r}.{known}")
    stops = [_stop(race, index, road, finish_m, calendar) for index in range(len(race.stops))]
    stops.sort(key=lambda stop: stop.distance_m)
    for before, after in pairwise(stops):
        if after.distance_m - before.distance_m < 1:
            raise KeyProblem(
                "race.stops", f"{before.name!r} and {after.name!r} are at the same km. Make them one stop."
            )
    for index, delay in enumerate(race.delays):
        at_m = round(delay.distance_m(finish_m), 0)
        if not 0 <= at_m <= finish_m - 1:
            raise KeyProblem(
                f"race.delays.{index}",
                f"km {at_m / KM:g} is off the route, which finishes at km {finish_m / KM:g}. Move it.",
            )
        while any(abs(stop.distance_m - at_m) < 2 for stop in stops):
            at_m += 2 if at_m < finish_m / 2 else -2  # A delay at a stop is just beside it.
        stops.append(Stop("Roadside delay", at_m, delay.minutes * MINUTE, may_tilt=False, kind="delay"))
    return tuple(sorted(stops, key=lambda stop: stop.distance_m))


def _stop(race: RaceSpec, index: int, road: Road, finish_m: float, calendar: Calendar) -> Stop:
    spec, key = race.stops[index], f"race.stops.{index}"
    distance_m = distance_to(spec, key, road)
    if distance_m > finish_m - 1:
        raise KeyProblem(
            f"{key}.km",
            f"{spec.name!r} at km {distance_m / KM:g} is off the route, which finishes at km {finish_m / KM:g}. "
            "Move it before the finish, or remove it.",
        )
    hours = []
    for name, text, default in (("opens", spec.opens, -math.inf), ("closes", spec.closes, math.inf)):
        try:
            hours.append(default if text is None else calendar.parse(text))
        except ValueError as error:
            raise KeyProblem(f"{key}.{name}", str(error)) from None
    if hours[0] > hours[1]:
        raise KeyProblem(f"{key}.closes", f"{spec.name!r} closes before it opens. Check both times.")
    is_official = spec.kind != "driver_change"
    extra_s, penalty_s = race.stop_extra_minutes * MINUTE * is_official, spec.penalty_minutes * MINUTE
    hold = race.design_hold
    return Stop(
        name=spec.name,
        distance_m=distance_m,
        duration_s=spec.minutes * MINUTE + extra_s + penalty_s,
        may_tilt=is_official,
        opens_s=hours[0],
        closes_s=hours[1],
        kind=spec.kind,
        extra_s=extra_s,
        penalty_s=penalty_s,
        hold_s=hold.minutes * MINUTE if hold and hold.stop == spec.name else 0.0,
    )


def distance_to(spec: Place, key: str, road: Road) -> float:
    if spec.km is not None:
        return round(spec.km * KM, 3)
    if spec.coordinates:
        at_m, away_m = road.nearest(*spec.coordinates)
        if away_m > BESIDE_ROAD_M:
            raise KeyProblem(
                key, f"{spec.name!r} is {away_m / KM:.0f} km off the route. Check its latitude and longitude."
            )
        return round(at_m, 0)
    places = {name.casefold(): at for name, at in road.places}
    if spec.name.casefold() not in places:
        raise KeyProblem(
            key,
            f"has no km, and the route names no {spec.name!r}.{nearest(spec.name, places)} Give its km or coordinates.",
        )
    return places[spec.name.casefold()]
