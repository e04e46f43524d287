"""A live folder's state, learned car and forecast, for the commands that start from the road."""

import contextlib
import math
import os
import tempfile
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from strategy.car.car import Car
from strategy.case.case import Case
from strategy.case.load import load_case, read_case, rebuild_case
from strategy.case.loops import say_loops
from strategy.case.position import Position, find_snap_distance_m
from strategy.errors import InputError
from strategy.files.atomic import write_file
from strategy.files.document import UNSET
from strategy.files.text import digest
from strategy.live.controller.adviser import load_margin_share
from strategy.live.controller.reserve import size_reserves
from strategy.live.controller.situation import Situation
from strategy.live.storage.journal import FILE_NAME, Journal
from strategy.live.tracking.loop_advice import apply_last_loop_advice
from strategy.live.tracking.tracker import Tracker, check_same_race, hash_case
from strategy.live.views.figures import list_learned
from strategy.messages import Message
from strategy.rules.rides import name_ride_end
from strategy.rules.state import RaceState
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook, build_learned_car
from strategy.telemetry.estimator.rest import make_rest_of_race
from strategy.units import KM, MINUTE
from strategy.weather.write import format_weather

_DIGITS = 4  # So that a batch's jobs are not all new whenever the last digit moves.


@dataclass(frozen=True)
class Handover:
    """What a live race hands to another command. `note` says what was taken.

    `overrides` are case keys: the learned car, the corrected forecast, the goal and the reserve, the amendments,
    tonight's camp, and any ride, delay or penalty.
    """

    position: Position
    overrides: dict[str, Any]
    note: str

    def position_under(self, typed: Position) -> Position:
        """Return the position with what was `typed` on top. A typed km or time drops the stop and the overrun."""
        given = {key: value for key, value in typed.items() if value is not None}
        dropped = {"soc"} if given.keys() & {"ah", "volts"} else set()
        dropped |= {"minutes_left", "overrun_min"} if given.keys() & {"km", "time"} else set()
        return cast(Position, {key: value for key, value in self.position.items() if key not in dropped} | given)


def read_handover(case: Case, folder: str | PathLike[str]) -> Handover:
    """Read what the loop in a live folder plans from. The journal is only read, so the loop may be running.

    A case takes its weather from a file, so the corrected forecast is saved in the folder's `forecasts`.
    """
    if not (Path(folder) / FILE_NAME).is_file():
        text = "{folder}: has no {file}. Give the folder of a live race."
        raise InputError("not_a_live_folder", text, folder=folder, file=FILE_NAME)
    journal = Journal(Path(folder), is_read_only=True)
    try:
        check_same_race(case, journal)
        car = journal.load_text("car")
        if car and not journal.has_current_beliefs:
            journal.use_scratch_beliefs()
            Tracker(_find_journals_case(case, journal, car), journal).replay_from(-math.inf)
        belief = journal.belief() if car else None
        outlook = Tracker(_with_own_weather(case), journal).outlook()
        margin_share = load_margin_share(journal)
        belief = belief and apply_last_loop_advice(case, journal, belief)
    finally:
        journal.close()
    if belief is None or car is None:
        text = "{folder}: has had no rows and no position yet, so there is nothing to start from."
        raise InputError("live_race_not_begun", text, folder=folder)
    if belief.progress.finished_s is not None:
        text = "{folder}: the car has finished, so there is no race left to plan."
        raise InputError("live_race_finished", text, folder=folder)

    progress = belief.progress
    driven = progress.as_driven(case)
    position, delays = _describe_position(driven, belief)
    situation = Situation(outlook, belief)
    overrides = _list_car_keys(_with_car(case, car), belief)
    overrides |= _list_plan_keys(situation.left, belief, outlook, has_reserve=margin_share > 0)
    overrides["weather"] = _save_forecast(driven, outlook, belief, Path(folder))
    camps_km = _find_camps_ahead(case, belief)
    if camps_km:
        overrides["plan.camp_km"] = camps_km
    if progress.told_amendments or not all(progress.amended.values()):
        amendments = (one for at, one in enumerate(driven.spec.race.amendments) if progress.amended.get(at, True))
        overrides["race.amendments"] = [one.model_dump(mode="json", exclude_defaults=True) for one in amendments]
    if delays:
        overrides["race.delays"] = [*(delay.model_dump(exclude_none=True) for delay in case.spec.race.delays), *delays]
    text = "From {folder}: {car_m:place.1} on {when} with {soc:.1%}, and the loop's learned car, forecast and reserve."
    car_m = (position["km"] or 0.0) * KM
    when = case.calendar.say(belief.time_s)
    note = Message("from_live_race", text, folder=folder, car_m=car_m, when=when, soc=belief.soc, measure=case.measure)
    return Handover(position, overrides, note)


def _round(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _list_car_keys(book: Case, belief: Belief) -> dict[str, Any]:
    """Return the keys of the learned car: its figures, its array's shape, and any groups that its pack has lost."""
    car = build_learned_car(book.car, belief)
    table = car.array.yield_by_sun
    assert table is not None
    shape = {name: np.round(getattr(table, name), _DIGITS - 1).tolist() for name in table.POINTS}
    overrides: dict[str, Any] = {found.key: _round(found.value) for found in list_learned(book, belief)}
    overrides["car.array.yield_by_sun"] = shape | {"relative_to": table.relative_to, "file": None}
    if belief.cells.groups_out:
        overrides["car.battery.bypassed"] = car.battery.bypassed
    return overrides


def _list_plan_keys(left: Case, belief: Belief, outlook: Outlook, has_reserve: bool) -> dict[str, Any]:
    """Return the keys that make a plan of `left`, the rest of the race, aim for what the loop does."""
    keys: dict[str, Any] = {"plan.goal": "rank"}
    if left.spec.plan.risk is not None:  # The reserve takes its place.
        keys["plan.risk"] = UNSET
    if left.rides or left.spec.plan.trailer:
        ends = [(ride.from_route_m / KM, name_ride_end(left.base, ride)) for ride in left.rides]
        keys["plan.trailer"] = [{"from_km": from_km, "to": to} for from_km, to in ends]
    if has_reserve:
        reserves = size_reserves(left, belief, outlook)
        points = zip(reserves.reserve.distance_m, reserves.reserve.soc, strict=True)
        keys["plan.reserve"] = [{"km": round(float(at_m) / KM, 1), "soc": _round(soc)} for at_m, soc in points]
        keys["plan.finish_soc"] = _round(min(left.finish_soc + reserves.at_the_line, 1.0))
    return keys


def _with_own_weather(case: Case) -> Case:
    """Return `case` with its file's weather. What-if changes are applied to the handover, so they must not be in it."""
    with contextlib.suppress(InputError):
        own = read_case(case.path, None)[0].weather
        if own != case.spec.weather:
            return rebuild_case(case, case.spec.model_copy(update={"weather": own}), str(case.path))
    return case


def _save_forecast(driven: Case, outlook: Outlook, belief: Belief, folder: Path) -> dict[str, Any]:
    """Save the corrected forecast under a name that follows from its contents. Return the `[weather]` that reads it."""
    weather = outlook.correct(belief)
    if driven.base.finish_m > weather.distance_m[-1]:  # An amendment has moved the finish on.
        weather = weather.regrid(np.append(weather.distance_m, driven.base.finish_m), weather.time_s)
    text = format_weather(weather, driven.calendar.iso)
    path = folder.resolve() / "forecasts" / f"{digest(text.encode())[:16]}.csv"
    if not os.access(folder, os.W_OK):
        path = Path(tempfile.mkdtemp()) / path.name
    if not path.is_file():
        write_file(path, text)
    own = outlook.case.spec.weather
    keys = {"file": str(path), "wind_factor": 1.0, "linke_turbidity": own.linke_turbidity}
    return keys | ({"beyond": own.beyond} if own.beyond else {})


def _with_car(case: Case, car_json: str) -> Case:
    return replace(case, spec=case.spec.model_copy(update={"car": Car.model_validate_json(car_json)}))


def _find_journals_case(case: Case, journal: Journal, car_json: str) -> Case:
    """Return the case that the race was run with, as nearly as it is known.

    `case` may have what-if changes, such as less sun. Applied to the past, they would be learned as a better array.
    """
    with contextlib.suppress(InputError):
        unchanged = load_case(case.path)
        if hash_case(unchanged) == journal.load_text("case"):
            return unchanged
    return _with_car(case, car_json)


def _find_camps_ahead(case: Case, belief: Belief) -> dict[str, float]:
    """Return the camps that are fixed, by day, if any that the strategist chose is still to come."""
    now = RaceState(belief.distance_m, max(belief.time_s, case.calendar.start_s), belief.soc, belief.speed)
    chosen = make_rest_of_race(belief.progress.as_driven(case), belief.progress, now, 0.0).spec.plan.camp_km
    return {str(day): km for day, km in chosen.items()} if chosen.keys() & belief.progress.camps.keys() else {}


def _describe_position(case: Case, belief: Belief) -> tuple[Position, list[dict[str, float]]]:
    """Return the car's position, and the delays that it owes at their km on the base route. `case` has its loops."""
    calendar = case.calendar
    progress = belief.progress
    time_s = max(belief.time_s, calendar.start_s)
    now = RaceState(belief.distance_m, time_s, belief.soc, belief.road_speed)
    state = make_rest_of_race(case, progress, now, belief.ekf.sd("distance")).start
    distance_m = state.distance_m
    clear_m = find_snap_distance_m(case) + 1  # A position that is nearer to a stop would be read as at that stop.
    stop = progress.penalty_stop(case)
    if progress.stop and state.stop_left_s is None:
        distance_m = max(distance_m, case.stops[progress.stop - 1].distance_m + clear_m)
    over_s = 0.0 if state.speed else progress.overrun_s(case, time_s)
    if calendar.overrun_served == "next_stop":  # It is owed for longer, and at a control stop is in the minutes left.
        over_s = progress.overruns_s[max(progress.overruns_s)] if state.owed_s else 0.0
    is_driving_on = bool(state.speed) and time_s > calendar.closes(calendar.day_of(time_s))
    position = Position(
        km=distance_m / KM,
        time=calendar.iso(time_s),
        soc=belief.soc,
        minutes_left=None if state.stop_left_s is None else state.stop_left_s / MINUTE,
        overrun_min=None if is_driving_on else over_s / MINUTE,
    )
    if progress.trailered_m and case.spec.race.trailering:
        position["trailered_km"] = min(progress.trailered_m, float(case.on_the_route(np.array(distance_m)))) / KM
    if case.base.loops:  # A car at a stop needs the loop ahead of it too, which is why it halts there.
        assert case.layout
        position["loops"] = say_loops(tuple(lap.loop.name for lap in case.layout.laps if lap.start_m <= distance_m))

    def delay(at_m: float, seconds: float) -> dict[str, float]:
        is_track = case.is_on_a_track
        route_m = at_m if is_track else float(case.on_the_route(np.array(at_m)))
        return {"km": (route_m + clear_m) / KM, "minutes": max(seconds, 0.0) / MINUTE}

    delays = []
    if math.isfinite(progress.held_until_s) and progress.held_until_s > time_s:
        held_s = calendar.race_clock(progress.held_until_s) - calendar.race_clock(time_s) - calendar.late_start(over_s)
        delays.append(delay(distance_m, held_s))
    if stop and progress.penalty_s and not (state.stop_left_s is not None and stop.distance_m == distance_m):
        delays.append(delay(stop.distance_m, progress.penalty_s))
    return position, delays
