"""The places where the race holds a car, from the case's keys."""

import math
from dataclasses import dataclass
from itertools import pairwise

from strategy.case.calendar import Calendar
from strategy.case.rules import RaceSpec, StopSpec
from strategy.files.spec import KeyProblem, nearest
from strategy.route.road import Road
from strategy.route.survey import BESIDE_ROAD_M
from strategy.units import KM


@dataclass(frozen=True)
class Stop:
    name: str
    distance_m: float
    duration_s: float
    may_tilt: bool
    opens_s: float = -math.inf
    closes_s: float = math.inf


def stops_of(race: RaceSpec, road: Road, finish_m: float, calendar: Calendar) -> tuple[Stop, ...]:
    stops = [_stop(spec, f"race.stops.{index}", road, finish_m, calendar) for index, spec in enumerate(race.stops)]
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
        stops.append(Stop("Roadside delay", at_m, delay.minutes * 60, may_tilt=False))
    return tuple(sorted(stops, key=lambda stop: stop.distance_m))


def _stop(spec: StopSpec, key: str, road: Road, finish_m: float, calendar: Calendar) -> Stop:
    distance_m = _stop_distance(spec, key, road)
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
    return Stop(spec.name, distance_m, spec.minutes * 60, spec.kind != "driver_change", *hours)


def _stop_distance(spec: StopSpec, key: str, road: Road) -> float:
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
