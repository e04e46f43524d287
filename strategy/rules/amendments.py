"""The organiser's changes to the stops and the finish, made during the race. `Calendar` applies those to the hours.

An amendment does not reach into the past. It applies to a car unless that car has already come to the place that it
changes. Whoever knows where the car was decides that, and gives `amend_route` only the amendments that apply.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from strategy.files.spec import KeyProblem, suggest_name
from strategy.messages import Message
from strategy.rules.calendar import Calendar
from strategy.rules.compile import check_stops_together
from strategy.rules.layout import BaseRoute
from strategy.rules.race_table import AmendmentSpec, RaceSpec
from strategy.rules.stops import Stop
from strategy.units import KM, Measure


@dataclass(frozen=True)
class Amendment:
    """One change, in force from `from_s`. Distances are along the base route."""

    index: int  # its position in `race.amendments`
    from_s: float
    old_m: float  # where the stop or the finish was
    new_m: float  # where it is now
    stop_id: str | None  # None is the finish
    closes_s: float | None  # the stop's new closing time
    is_cancelled: bool
    summary: Message

    def find_first_m(self, route: BaseRoute) -> float:
        """Return the first place where this changes `route`, which may lack some of the earlier amendments."""
        if self.stop_id is None:
            return min(route.finish_m, self.new_m)
        stop_m = next((stop.distance_m for stop in route.stops if stop.id == self.stop_id), self.old_m)
        return stop_m if self.new_m == self.old_m else min(stop_m, self.new_m)


def compile_amendments(race: RaceSpec, route: BaseRoute, calendar: Calendar, measure: Measure) -> tuple[Amendment, ...]:
    """Check the amendments against the `route` as it was published, and return them in order of time."""
    published = route
    found: list[Amendment] = []
    for index, from_s in calendar.amendment_times:
        spec = race.amendments[index]
        if spec.drive_hours:
            continue
        amendment = _compile(spec, index, from_s, route, calendar, measure)
        amended = amend_route(published, [*found, amendment])
        key = f"race.amendments.{index}"
        try:
            check_stops_together([stop for stop in amended.stops if stop.kind != "delay"])
        except KeyProblem as error:
            raise KeyProblem(key, error.problem) from None
        if route.loops and not amended.loops:
            text = "would take away the race's last loop. Keep that stop, and set its loops to 0 in plan.loops."
            raise KeyProblem(key, "amendment_ends_loops", text)
        found.append(amendment)
        route = amended
    return tuple(found)


def amend_route(route: BaseRoute, amendments: Iterable[Amendment]) -> BaseRoute:
    """Return `route` with these changes. A finish that is brought back takes the stops beyond it away."""
    amendments = list(amendments)
    if not amendments:
        return route
    finish_m = route.finish_m
    stops = {stop.id: stop for stop in route.stops}
    for amendment in amendments:
        if amendment.stop_id is None:
            finish_m = amendment.new_m
        elif amendment.is_cancelled:
            del stops[amendment.stop_id]
        else:
            stops[amendment.stop_id] = _amend_stop(stops[amendment.stop_id], amendment)
    kept = [stop for stop in stops.values() if stop.kind != "finish" and stop.distance_m <= finish_m - 1]
    kept += [replace(stop, distance_m=finish_m) for stop in stops.values() if stop.kind == "finish"]
    return replace(route, finish_m=finish_m, stops=tuple(sorted(kept, key=lambda stop: stop.distance_m)))


def _amend_stop(stop: Stop, amendment: Amendment) -> Stop:
    if amendment.new_m != amendment.old_m:
        stop = replace(stop, distance_m=amendment.new_m)
    if amendment.closes_s is None:
        return stop
    loops_close_s = stop.loops_close_s
    if loops_close_s == stop.closes_s or (stop.night and loops_close_s > amendment.closes_s):
        loops_close_s = amendment.closes_s  # The loops close with their stop, unless the race says otherwise.
    return replace(stop, closes_s=amendment.closes_s, loops_close_s=loops_close_s)


def _compile(
    spec: AmendmentSpec, index: int, from_s: float, route: BaseRoute, calendar: Calendar, measure: Measure
) -> Amendment:
    key = f"race.amendments.{index}"
    if spec.stop is None:
        finish_m = round((spec.finish_km or 0.0) * KM, 3)
        _check_on_the_road(f"{key}.finish_km", finish_m, route.road.length_m, measure)
        summary = Message("finish_moved", "the finish is at {at_m:exact_place}", at_m=finish_m, measure=measure)
        return Amendment(index, from_s, route.finish_m, finish_m, None, None, False, summary)

    stop = _find_stop(spec.stop, route, f"{key}.stop")
    if stop.kind == "finish" and (spec.cancelled or spec.km is not None):
        raise KeyProblem(f"{key}.stop", "amends_the_finish", "{stop!r} is the finish. Give finish_km.", stop=stop.name)
    new_m = stop.distance_m
    closes_s = None
    changes = [Message("stop_cancelled", "is cancelled")] if spec.cancelled else []
    if spec.km is not None:
        new_m = round(spec.km * KM, 3)
        _check_on_the_road(f"{key}.km", new_m, route.finish_m - 1, measure)
        changes.append(Message("stop_moved", "is at {at_m:exact_place}", at_m=new_m, measure=measure))
    if spec.closes is not None:
        closes_s = _read_closing(spec.closes, stop, from_s, calendar, f"{key}.closes")
        _check_after_last_stage(stop, closes_s, route, calendar, f"{key}.closes")
        changes.append(Message("stop_closing_changed", "closes on {time}", time=calendar.say(closes_s)))
    summary = Message("stop_amended", "{stop} {changes}", stop=stop.name, changes=changes)
    return Amendment(index, from_s, stop.distance_m, new_m, stop.id, closes_s, spec.cancelled, summary)


def _find_stop(given: str, route: BaseRoute, key: str) -> Stop:
    """Find a stop by its name, or by its id."""
    stops = [stop for stop in route.stops if stop.kind != "delay"]
    found = [stop for stop in stops if given.strip().casefold() in (stop.id, stop.name.casefold())]
    if len(found) > 1:
        text = "{count} stops are called {name!r}. Give the id of one: {ids}."
        raise KeyProblem(key, "stop_is_ambiguous", text, count=len(found), name=given, ids=[stop.id for stop in found])
    if not found:
        names = [stop.name for stop in stops]
        text = "the race has no stop {name!r} at that time.{hint} Its stops are: {names}."
        raise KeyProblem(key, "amended_stop_unknown", text, name=given, hint=suggest_name(given, names), names=names)
    return found[0]


def _read_closing(given: str, stop: Stop, from_s: float, calendar: Calendar, key: str) -> float:
    closes_s = calendar.parse_key(given, key)
    earliest_s = max(from_s, stop.opens_s)
    latest_s = calendar.latest_end_s(stop.night) if stop.night else math.inf
    if closes_s < earliest_s:
        text = "must not be before {time}, since neither the amendment nor the stop holds before then. Check the day."
        raise KeyProblem(key, "amended_closing_too_early", text, time=calendar.say(earliest_s))
    if closes_s > latest_s:
        text = "is after day {day}'s driving ends, on {time}. Amend that day's drive_hours too."
        raise KeyProblem(key, "amended_closing_too_late", text, day=stop.night, time=calendar.say(latest_s))
    return closes_s


def _check_after_last_stage(stop: Stop, closes_s: float, route: BaseRoute, calendar: Calendar, key: str) -> None:
    for stage in reversed(route.stops):
        if stage.night and stage.distance_m < stop.distance_m and closes_s <= calendar.opens(stage.night + 1):
            text = "is before any car may leave {stage!r}, on the morning of day {day}. Check the day."
            raise KeyProblem(key, "amended_closing_before_stage", text, stage=stage.name, day=stage.night + 1)


def _check_on_the_road(key: str, place_m: float, end_m: float, measure: Measure) -> None:
    if place_m > end_m:
        text = "{place_m:exact_place} is off the route, which ends at {end_m:place}. Lower it."
        raise KeyProblem(key, "amended_place_off_route", text, place_m=place_m, end_m=end_m, measure=measure)
