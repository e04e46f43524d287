"""Compile the `[race]` table's stops into `Stop` objects, with their places, hours and loops."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from strategy.files.spec import KeyProblem, suggest_name
from strategy.files.text import tidy_name
from strategy.route.loop import read_loop
from strategy.route.road import Road
from strategy.route.survey import BESIDE_ROAD_M
from strategy.rules.calendar import Calendar
from strategy.rules.race_table import PlaceSpec, RaceSpec, StopSpec
from strategy.rules.stops import Loop, Stop
from strategy.units import KM, KMH, MINUTE


def compile_stops(
    race: RaceSpec, road: Road, finish_m: float, calendar: Calendar, notes: list[str]
) -> tuple[Stop, ...]:
    """Return the race's stops in order along the road. A stop of the kind `finish` is the last, at `finish_m`."""
    hold = race.design_hold
    names = [spec.name for spec in race.stops]
    if hold and hold.stop not in names:
        known = f" Its stops are: {', '.join(names)}." if names else ""
        text = "the race has no stop {name!r}.{hint}"
        raise KeyProblem("race.design_hold.stop", "hold_stop_unknown", text, name=hold.stop, hint=known)
    stops = []
    for index, spec in enumerate(race.stops):
        key = f"race.stops.{index}"
        distance_m = _locate_stop(spec, key, road, finish_m)
        stop = _with_hours(_make_stop(race, index, distance_m), spec, key, calendar)
        stops.append(replace(stop, loops=_read_loops(race, spec, key, road, distance_m, notes)))
    stops.sort(key=lambda stop: stop.distance_m)
    check_stops_together(stops)
    return tuple(stops)


def with_delays(stops: tuple[Stop, ...], race: RaceSpec, finish_m: float) -> tuple[Stop, ...]:
    """Return `stops` with the race's roadside delays added, each as a stop of its own."""
    for index, delay in enumerate(race.delays):
        at_m = round(delay.distance_m(finish_m), 0)
        if not 0 <= at_m <= finish_m - 1:
            text = "km {km:g} is off the route, which finishes at km {finish_km:g}. Move it."
            raise KeyProblem(f"race.delays.{index}", "delay_off_route", text, km=at_m / KM, finish_km=finish_m / KM)
        stops = add_delay(stops, f"delay-{index}", at_m, delay.minutes * MINUTE, finish_m)
    return stops


def add_delay(stops: tuple[Stop, ...], stop_id: str, at_m: float, length_s: float, finish_m: float) -> tuple[Stop, ...]:
    """Return `stops` with one more: a delay at the roadside, with the array flat."""
    step_m = 2 if at_m < finish_m / 2 else -2
    while any(abs(stop.distance_m - at_m) < 2 for stop in stops):
        at_m += step_m  # Two stops cannot share a place.
    delay = Stop(stop_id, "Roadside delay", at_m, length_s, False, "delay")
    return tuple(sorted((*stops, delay), key=lambda stop: stop.distance_m))


def compile_track_days(lap: Road, race: RaceSpec, max_speed_kmh: float, calendar: Calendar) -> tuple[Stop, ...]:
    """Return a stop for each day of a track race. A day is a stage from the line to the line, whose loop is the lap."""
    overrun_s = calendar.max_overrun_s
    if calendar.overrun_served == "never":
        # A lap counts only if it began before the flag. That is certain if it ends within the quickest lap's time.
        limits_kmh = [zone.kmh for zone in race.speed_limits if zone.from_km == 0 and zone.to_km * KM >= lap.length_m]
        overrun_s = min(overrun_s, lap.length_m / (min([max_speed_kmh, *limits_kmh]) * KMH))
    return tuple(
        Stop(
            id=f"day-{day}",
            name=f"Day {day}",
            distance_m=0.0,
            kind="stage" if day < calendar.days else "finish",
            night=day,
            ends_a_stage=True,
            loops=(Loop(f"Day {day}", lap, speed=(race.loop_kmh or math.inf) * KMH),),
            loops_close_s=calendar.closes(day) + overrun_s,
        )
        for day in range(1, calendar.days + 1)
    )


def _make_stop(race: RaceSpec, index: int, distance_m: float) -> Stop:
    spec = race.stops[index]
    is_timed = spec.kind in ("control", "media", "checkpoint")
    extra_s = race.stop_allowance_minutes * MINUTE if is_timed else 0.0
    penalty_s = spec.penalty_minutes * MINUTE
    hold = race.design_hold
    return Stop(
        id=f"stop-{index}",
        name=spec.name,
        distance_m=distance_m,
        duration_s=spec.minutes * MINUTE + extra_s + penalty_s,
        may_tilt=spec.kind != "driver_change",
        kind=spec.kind,
        extra_s=extra_s,
        penalty_s=penalty_s,
        hold_s=hold.minutes * MINUTE if hold and hold.stop == spec.name else 0.0,
    )


def _with_hours(stop: Stop, spec: StopSpec, key: str, calendar: Calendar) -> Stop:
    """Return `stop` with its opening, closing and release times, and with its night if it ends a stage."""

    def moment(name: str, default: float) -> float:
        given = getattr(spec, name)
        return default if given is None else calendar.parse_key(given, f"{key}.{name}")

    opens_s = moment("opens", -math.inf)
    closes_s = moment("closes", math.inf)
    if spec.kind in ("stage", "finish"):
        day = spec.day or calendar.day_of(closes_s)
        days_needed = day + 1 if spec.kind == "stage" else day
        if days_needed > calendar.days:
            text = "{stop!r} closes on day {day}, which needs more days than race.days. Raise that."
            raise KeyProblem(key, "stage_after_last_day", text, stop=spec.name, day=day)
        closes_s = min(closes_s, calendar.latest_end_s(day))
        sealed_until_s = calendar.closes(day) if spec.sealed else -math.inf
        stop = replace(stop, night=day, ends_a_stage=True, sealed_until_s=sealed_until_s)
    if opens_s > closes_s:
        text = "{stop!r} closes before it opens. Check both times."
        raise KeyProblem(f"{key}.closes", "stop_closes_before_opening", text, stop=spec.name)
    loops_close_s = min(moment("loops_close", closes_s), closes_s if stop.night else math.inf)
    release_s = moment("leaves", -math.inf)
    return replace(stop, opens_s=opens_s, closes_s=closes_s, release_s=release_s, loops_close_s=loops_close_s)


def _read_loops(
    race: RaceSpec, spec: StopSpec, key: str, road: Road, distance_m: float, notes: list[str]
) -> tuple[Loop, ...]:
    latitude, longitude, elevation_m = (float(part[0]) for part in road.locate(np.array([distance_m])))
    return tuple(
        Loop(
            name=loop.name or (spec.name if len(spec.loops) == 1 else f"{spec.name} {chr(ord('A') + index)}"),
            road=read_loop(loop, (latitude, longitude, elevation_m), notes, f"{key}.loops.{index}"),
            before_s=loop.minutes_before * MINUTE,
            after_s=loop.minutes_after * MINUTE,
            speed=(loop.kmh or race.loop_kmh or math.inf) * KMH,
        )
        for index, loop in enumerate(spec.loops)
    )


def check_stops_together(stops: Sequence[Stop]) -> None:
    """Check that the stops are apart, that their nights are in order, and that each loop has its own name."""
    for before, after in pairwise(stops):
        if after.distance_m - before.distance_m < 1:
            text = "{first!r} and {second!r} are at the same km. Make them one stop."
            raise KeyProblem("race.stops", "stops_at_same_place", text, first=before.name, second=after.name)
    for before, after in pairwise(stop for stop in stops if stop.night):
        if after.night <= before.night:
            text = (
                "{stop!r} closes on day {day}, before the car may leave {before!r}. Check their days and their places."
            )
            raise KeyProblem("race.stops", "stages_overlap", text, stop=after.name, day=after.night, before=before.name)
    names = [loop.name.casefold() for stop in stops for loop in stop.loops]
    for name in names:
        if names.count(name) > 1 or "=" in name:
            text = "a loop's name must be its own, with no '=', and {name!r} is not. Rename it."
            raise KeyProblem("race.stops", "loop_name_unusable", text, name=name)


def _locate_stop(spec: StopSpec, key: str, road: Road, finish_m: float) -> float:
    if spec.kind == "finish":
        return finish_m
    distance_m = locate_place(spec, key, road)
    if distance_m > finish_m - 1:
        mend = 'Set its kind to "finish".' if spec.kind == "stage" else "Move it before the finish, or remove it."
        text = "{stop!r} at km {km:g} is off the route, which finishes at km {finish_km:g}. {mend}"
        km = distance_m / KM
        raise KeyProblem(f"{key}.km", "stop_off_route", text, stop=spec.name, km=km, finish_km=finish_m / KM, mend=mend)
    return distance_m


def locate_place(spec: PlaceSpec, key: str, road: Road) -> float:
    """Return the distance to a stop or a camp: from its km, its coordinates, or its name in the route's file."""
    if spec.km is not None:
        return round(spec.km * KM, 3)
    if spec.coordinates:
        at_m, away_m = road.nearest(*spec.coordinates)
        if away_m > BESIDE_ROAD_M:
            text = "{name!r} is {away_km:.0f} km off the route. Check its latitude and longitude."
            raise KeyProblem(key, "place_far_from_route", text, name=spec.name, away_km=away_m / KM)
        return round(at_m, 0)
    places = {name.casefold(): at for name, at in road.places}
    name = tidy_name(spec.name).casefold()
    if name not in places:
        text = "has no km, and the route names no {name!r}.{hint} Give its km or coordinates."
        raise KeyProblem(key, "place_not_located", text, name=spec.name, hint=suggest_name(spec.name, places))
    return places[name]
