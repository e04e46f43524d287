"""A live folder's state and learned car, for the commands that start from the road."""

import contextlib
import math
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from strategy.car.car import Car
from strategy.case.case import Case
from strategy.case.load import load_case
from strategy.case.loops import say_loops
from strategy.case.position import Position, find_snap_distance_m
from strategy.errors import InputError
from strategy.live.notes import NewForecast
from strategy.live.storage.journal import FILE_NAME, Journal
from strategy.live.tracking.loop_advice import apply_last_loop_advice
from strategy.live.tracking.tracker import Tracker, check_same_race, hash_case
from strategy.live.views.figures import list_learned
from strategy.messages import Message, add_context
from strategy.rules.state import RaceState
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import build_learned_car
from strategy.telemetry.estimator.rest import make_rest_of_race
from strategy.units import KM, MINUTE

_DIGITS = 4  # So that a batch's jobs are not all new whenever the last digit moves.


@dataclass(frozen=True)
class Handover:
    """What a live race hands to another command. `note` says what was taken.

    `overrides` are case keys: the learned car, tonight's camp, and any delay or penalty that is owed.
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
    """Read the position and the learned car from a live folder. Nothing is written, so the loop may be running."""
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
        notes = journal.notes()
        belief = belief and apply_last_loop_advice(case, journal, belief)
    finally:
        journal.close()
    if belief is None or car is None:
        text = "{folder}: has had no rows and no position yet, so there is nothing to start from."
        raise InputError("live_race_not_begun", text, folder=folder)
    if belief.progress.finished_s is not None:
        text = "{folder}: the car has finished, so there is no race left to plan."
        raise InputError("live_race_finished", text, folder=folder)

    book = _with_car(case, car)
    overrides: dict[str, Any] = {found.key: float(f"{found.value:.{_DIGITS}g}") for found in list_learned(book, belief)}
    overrides |= _list_learned_parts(book, belief)
    position, delays = _describe_position(belief.progress.as_driven(case), belief)
    camps_km = _find_camps_ahead(case, belief)
    if camps_km:
        overrides["plan.camp_km"] = camps_km
    too_late = {index for index, applies in belief.progress.amended.items() if not applies}
    if too_late:
        amendments = (one for index, one in enumerate(case.spec.race.amendments) if index not in too_late)
        overrides["race.amendments"] = [one.model_dump(mode="json", exclude_defaults=True) for one in amendments]
    if delays:
        overrides["race.delays"] = [*(delay.model_dump(exclude_none=True) for delay in case.spec.race.delays), *delays]
    text = (
        "From {folder}: {car_m:place.1} on {when} with {soc:.1%}, and the car as it has been learned. "
        "The weather is the case's."
    )
    car_m = (position["km"] or 0.0) * KM
    when = case.calendar.say(belief.time_s)
    note = Message("from_live_race", text, folder=folder, car_m=car_m, when=when, soc=belief.soc, measure=case.measure)
    forecasts = [told.note.path for told in notes if isinstance(told.note, NewForecast)]
    if forecasts:
        note = add_context(note, "{problem} The loop's is {forecast}.", forecast=forecasts[-1])
    return Handover(position, overrides, note)


def _list_learned_parts(book: Case, belief: Belief) -> dict[str, Any]:
    """Return the keys for the array's learned shape, and for any groups that the pack has lost."""
    car = build_learned_car(book.car, belief)
    table = car.array.yield_by_sun
    assert table is not None
    shape = {name: np.round(getattr(table, name), _DIGITS - 1).tolist() for name in table.POINTS}
    overrides: dict[str, Any] = {"car.array.yield_by_sun": shape | {"relative_to": table.relative_to, "file": None}}
    if belief.cells.groups_out:
        overrides["car.battery.bypassed"] = car.battery.bypassed
    return overrides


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
    if case.layout:  # A car at a stop needs the loop ahead of it too, which is why it halts there.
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
