"""Build a `Case` from its files, with the checks that involve more than one table."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from strategy.case.amending import lay_out_route
from strategy.case.camps import check_chosen_camps, compile_camps
from strategy.case.case import Case
from strategy.case.case_file import CarCase, CaseSpec
from strategy.case.loops import choose_fewest_loops, with_rides
from strategy.errors import InputError, NoLegalPlan
from strategy.files.bundled import list_bundled, locate
from strategy.files.document import Document
from strategy.files.spec import KeyProblem, key_error, key_error_as_written, validate
from strategy.files.text import digest, read_bytes
from strategy.messages import Message, message_of
from strategy.route.loop import LoopRoute, read_loop
from strategy.route.read import read_route
from strategy.route.road import Road
from strategy.rules.amendments import amend_route, compile_amendments
from strategy.rules.calendar import Calendar
from strategy.rules.compile import compile_stops, compile_track_days, with_delays
from strategy.rules.layout import BaseRoute
from strategy.rules.race_table import RaceSpec
from strategy.rules.rides import make_ride
from strategy.rules.state import RaceState
from strategy.rules.zones import compile_zones
from strategy.units import KM, KMH, MINUTE
from strategy.weather.source import Source

DEFAULT_CASE = "bwsc-2027"
MAX_SEGMENTS = 20_000
# Surveys of one road differ in length by a few parts in a thousand.
_SURVEY_SPREAD = 0.005


def load_case(case: str | PathLike[str] = DEFAULT_CASE, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case, with its route and its weather, and check it.

    Parameters
    ----------
    case : str or path, default "bwsc-2027"
        A case file in TOML, or the name of a bundled case.
    overrides : mapping, optional
        Values to use in place of the file's, by key path, such as ``{"car.mass_kg": 280}``. A key's name ends in its
        unit.

    Returns
    -------
    Case
        The input to `plan`, `replan` and `simulate`. Its `notes` are warnings about the files.

    Raises
    ------
    InputError
        If a file cannot be read, or a key is wrong. The message names the file and the key, and says what to do.

    Examples
    --------
    >>> case = strategy.load_case("bwsc-2027", {"car.mass_kg": 280})
    >>> case.name, case.car.mass_kg
    ('bwsc-2027', 280.0)
    """
    spec, document = read_case(case, overrides)
    try:
        return _build_case(spec, document.path, [*document.notes, *_warn_of_replaced_allowances(spec.race, document)])
    except KeyProblem as error:
        raise key_error_as_written(document.data, document.origin, error.key, error.problem) from None


def _warn_of_replaced_allowances(race: RaceSpec, document: Document) -> list[Message]:
    """Warn of each allowance that the user has set, but that `race.breakdowns` replaces."""
    in_use = {
        "unplanned_minutes_per_hour": race.halt_allowance_minutes,
        "stop_extra_minutes": race.stop_allowance_minutes,
    }
    text = (
        "race.{key} has no effect, because race.breakdowns replaces it with {minutes:.1f}. "
        'Remove it, or set race.breakdowns = "none".'
    )
    return [
        Message("allowance_replaced", text, key=key, minutes=minutes)
        for key, minutes in in_use.items()
        if key in race.model_fields_set
        and getattr(race, key) != minutes
        and Path(document.origin(("race", key))) not in list_bundled("race").values()
    ]


def read_case(case: str | PathLike[str], overrides: Mapping[str, Any] | None) -> tuple[CaseSpec, Document]:
    """Read and check a case's keys, without opening its route or its weather."""
    document = Document.read(locate(str(case), "case", Path()), overrides or {})
    return validate(CaseSpec, document.data, document.origin), document


def read_car_case(case: str | PathLike[str], overrides: Mapping[str, Any] | None) -> tuple[CarCase, Document]:
    """Read and check only a case's car and its `[telemetry]` table. It need not have a race."""
    document = Document.read(locate(str(case), "case", Path()), overrides or {})
    return validate(CarCase, document.data, document.origin), document


def race_window(calendar: Calendar) -> tuple[float, float]:
    """Return the first and the last moment at which a car may drive."""
    return calendar.start_s, calendar.latest_end_s(calendar.days)


def rebuild_case(like: Case | None, spec: CaseSpec, origin: str, path: Path | None = None) -> Case:
    """Build the case for `spec`, reusing the road and the weather of `like` if it can. Errors name `origin`."""
    try:
        return _build_case(spec, path or (like.path if like else Path()), [], like)
    except KeyProblem as error:
        raise key_error(origin, error.key, error.problem) from None


def _build_case(spec: CaseSpec, path: Path, notes: list[str], like: Case | None = None) -> Case:
    calendar = Calendar(spec.race)
    hashes = hash_inputs(spec)
    if calendar.opens(1) >= calendar.closes(1):
        text = "is after that day's close: {start}. Start earlier."
        raise KeyProblem("race.start", "start_after_close", text, start=calendar.iso(calendar.start_s))
    has_same_files = like is not None and like.hashes | {"case": ""} == hashes | {"case": ""}
    if like and not (has_same_files and like.spec.route == spec.route):
        like = None
    base = _build_base_route(spec, calendar, like, notes)
    window = race_window(calendar)
    amendments = compile_amendments(spec.race, base, calendar, spec.measure)
    road = base.road
    weather_m = _find_furthest_finish_m(spec.race, base.finish_m) or road.length_m
    if like and like.source.can_serve(spec.weather, road, weather_m, window):
        source = like.source
    else:
        source = Source(spec.weather, road, weather_m, window)
    notes += _scrutineer(spec)
    case = Case(
        name=path.stem,
        path=path,
        spec=spec,
        road=road,
        source=source,
        weather=source.field(spec.weather, calendar.parse),
        calendar=calendar,
        stops=(),
        finish_m=base.finish_m,
        start=RaceState(0.0, calendar.start_s, spec.plan.start_soc),
        hashes=hashes,
        notes=tuple(dict.fromkeys((*notes, *spec.car.notes, *road.notes, *source.notes))),
        zones=base.zones,
        published=base,
        base=base,
        amendments=amendments,
    )
    case = lay_out_route(case, frozenset(), choose_fewest_loops(amend_route(base, amendments), spec.plan.loops))
    case = _with_fixed_rides(case)
    # A forecast from the middle of the race is enough to re-plan with, so only planning needs it to cover the start.
    if case.weather.time_s[0] >= window[1] or case.weather.time_s[-1] <= calendar.start_s:
        check_weather_covers_start(case)
    _check_plan(case)
    return case


def _with_fixed_rides(case: Case) -> Case:
    """Lay `case` out with the rides of `plan.trailer`."""
    given = case.spec.plan.trailer
    if not given:
        return case
    try:
        carried = with_rides(case, tuple(make_ride(case.base, ride.from_km, ride.to) for ride in given))
    except ValueError as error:
        raise KeyProblem("plan.trailer", message_of(error)) from None
    lost = [name for name in case.loops if name not in carried.loops]
    if lost:
        text = "a car that comes by trailer drives no loop, and plan.loops asks for {name!r}. Remove one of them."
        raise KeyProblem("plan.trailer", "ride_loses_fixed_loop", text, name=lost[0])
    return carried


def read_road(spec: CaseSpec) -> Road:
    """Read the base route, or a track's lap."""
    track = spec.race.track
    if track and spec.route:  # A recorded lap takes the place of the race's own.
        keys = spec.route.model_dump(include=set(LoopRoute.model_fields), exclude_unset=True)
        return read_loop(LoopRoute.model_validate(keys), None, [], "route")
    if track:
        place = None if track.file else (track.latitude or 0.0, track.longitude or 0.0, track.elevation_m)
        return read_loop(track, place, [], "race.track")
    assert spec.route is not None
    if spec.route.lines is None and any(stop.loops for stop in spec.race.stops):
        return read_route(spec.route.model_copy(update={"lines": "base"}))  # The file may hold the loops too.
    return read_route(spec.route)


def _build_base_route(spec: CaseSpec, calendar: Calendar, like: Case | None, notes: list[str]) -> BaseRoute:
    race = spec.race
    road = like.weather.road if like and like.spec.race.track == race.track else read_road(spec)
    if race.track:
        days = compile_track_days(road, race, spec.car.max_speed_kmh, calendar)
        return BaseRoute(road, 0.0, days, compile_zones(race), ())
    finish_m = _find_finish_m(race, road, notes)
    stops = with_delays(compile_stops(race, road, finish_m, calendar, notes), race, finish_m)
    camps = compile_camps(race, road, _find_furthest_finish_m(race, finish_m), notes)
    load_s = race.trailering.load_minutes * MINUTE if race.trailering else 0.0
    return BaseRoute(road, finish_m, stops, compile_zones(race), camps, load_s)


def _find_furthest_finish_m(race: RaceSpec, finish_m: float) -> float:
    """Return how far the camps and the weather must reach, since an amendment may move the finish on."""
    return max([finish_m, *(round(one.finish_km * KM, 3) for one in race.amendments if one.finish_km)])


def check_race_is_on(case: Case) -> None:
    """Check that the race has days left, and that there is weather for them."""
    km = case.start.distance_m / KM
    place = case.measure.exactly_at(case.start.distance_m)
    if case.first_day <= case.calendar.days and case.opens(case.first_day) >= case.finish_closes_s:
        text = "No legal plan: the finish closed on {closed}, with the car at {place}."
        closed = case.calendar.say(case.finish_closes_s)
        raise NoLegalPlan(Message("finish_already_closed", text, closed=closed, place=place), "closing_time", km)
    if case.first_day > case.calendar.days:
        text = "No legal plan: the {days} days allowed (race.days) are over, at {place}."
        raise NoLegalPlan(Message("days_already_over", text, days=case.calendar.days, place=place), "days", km)
    check_weather_covers_start(case)


def check_weather_covers_start(case: Case) -> None:
    first_s, last_s = case.weather.time_s[[0, -1]]
    if first_s > case.start.time_s or last_s <= case.opens(case.first_day):
        first, last, needed = (
            f"{case.calendar.local(at):%Y-%m-%d %H:%M}" for at in (first_s, last_s, case.start.time_s)
        )
        text = (
            "{source}: the weather does not cover the race. It runs from {first} to {last}, "
            "and is needed from {needed}. Use weather for those dates, or change race.start."
        )
        source = case.spec.weather.label
        raise InputError("weather_misses_start", text, source=source, first=first, last=last, needed=needed)


def weather_ran_out(case: Case, reached_m: float) -> InputError:
    """Make the error for weather that ends with the car at `reached_m`, short of the finish."""
    text = (
        "{source}: the weather does not cover the race. It ends on {end}, with the car at {car} of {whole:.0f}. "
        'Use weather that reaches day {days}, or set weather.beyond = "typical".'
    )
    where: dict[str, Any] = {"car": case.measure.at(reached_m), "whole": case.measure.from_km(case.finish_m / KM)}
    end = case.calendar.say(case.deadline_s)
    return InputError(
        "weather_runs_out", text, source=case.spec.weather.label, end=end, days=case.calendar.days, **where
    )


def _scrutineer(spec: CaseSpec) -> list[str]:
    """Return a warning for each rule that the car breaks. It is still planned, as a team may be asking "what if?"."""
    race = spec.race
    car = spec.car
    found: list[str] = []
    is_allowed, reason = race.pack_check(car.battery)
    if is_allowed is False:
        found.append(Message("pack_over_limit", "The pack is over this race's limit: {reason}.", reason=reason))
    if race.array_limit_m2 and car.array.area_m2 > race.array_limit_m2:
        text = "The array is over this race's limit: {area_m2:g} m2, of {limit_m2:g} allowed."
        found.append(Message("array_over_limit", text, area_m2=car.array.area_m2, limit_m2=race.array_limit_m2))
    if race.min_speed and min(car.max_speed_kmh, car.chopper_top_speed / KMH) < race.min_speed.kmh:
        text = "The car cannot reach this race's minimum speed of {min_kmh:g} km/h."
        found.append(Message("car_too_slow", text, min_kmh=race.min_speed.kmh))
    return found


def _find_finish_m(race: RaceSpec, road: Road, notes: list[str]) -> float:
    if race.finish_km is None:
        return road.length_m
    finish_m = round(race.finish_km * KM, 3)
    if finish_m > road.length_m * (1 + _SURVEY_SPREAD):
        text = "km {km:g} is off the route, which ends at km {end_km:.1f}. Lower it."
        raise KeyProblem("race.finish_km", "finish_off_route", text, km=race.finish_km, end_km=road.length_m / KM)
    if finish_m > road.length_m:
        text = "The route ends at km {end_km:.1f}, short of race.finish_km = {finish_km:g}; the race ends there."
        notes.append(Message("route_short_of_finish", text, end_km=road.length_m / KM, finish_km=race.finish_km))
    return min(finish_m, road.length_m)


def _check_plan(case: Case) -> None:
    plan = case.spec.plan
    _check_above_floor(case, "plan.start_soc", plan.start_soc)
    for day, target in plan.day_end_soc.items():
        if day > case.calendar.days:
            text = "the race has only {days} days. Remove it."
            raise KeyProblem(f"plan.day_end_soc.{day}", "no_such_day", text, days=case.calendar.days)
        _check_above_floor(case, f"plan.day_end_soc.{day}", target)
    check_chosen_camps(case)
    if plan.min_speed_kmh > case.car.max_speed_kmh:
        text = "is above car.max_speed_kmh, which is {max_kmh:g}. Lower it."
        raise KeyProblem("plan.min_speed_kmh", "min_speed_above_top", text, max_kmh=case.car.max_speed_kmh)
    if case.finish_m > MAX_SEGMENTS * plan.segment_km * KM:
        shortest = math.ceil(case.finish_m / MAX_SEGMENTS) / KM
        text = "gives more than the limit of {most} segments. Use {shortest_km:g} or more."
        raise KeyProblem("plan.segment_km", "too_many_segments", text, most=MAX_SEGMENTS, shortest_km=shortest)


def _check_above_floor(case: Case, key: str, soc: float) -> None:
    if soc < case.floor:
        why = " (the pack's knee)" if case.spec.plan.min_soc is None else ""
        text = "{soc:g} is below the floor of {floor_soc:g}{why}. Raise it, or lower plan.min_soc."
        raise KeyProblem(key, "soc_below_floor", text, soc=soc, floor_soc=case.floor, why=why)


def hash_inputs(spec: CaseSpec) -> dict[str, str]:
    """Hash the case's keys and the contents of its files. Paths are left out, so moving a file changes nothing."""
    paths: Any = {"route": {"file"}, "weather": {"file": True, "stations": {"__all__": {"file"}}}}
    paths["race"] = {"camps_from": {"file"}, "track": {"file"}, "stops": {"__all__": {"loops": {"__all__": {"file"}}}}}
    paths["telemetry"] = {"can": {"dbc": {"__all__": {"file"}}}}
    keys = spec.model_dump_json(exclude=paths, exclude_defaults=True)
    hashes = {"case": digest(keys.encode())}
    if spec.route:
        hashes["route"] = digest(read_bytes(Path(spec.route.file)))
    if spec.race.files:
        hashes["race"] = digest("".join(digest(read_bytes(Path(file))) for file in spec.race.files).encode())
    weather = [digest(read_bytes(Path(file))) for file in spec.weather.files]
    if weather:
        hashes["weather"] = weather[0] if len(weather) == 1 else digest("".join(weather).encode())
    return hashes
