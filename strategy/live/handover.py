"""A live folder's state and learned car, for the commands that start from the road."""

import math
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

from strategy.car.car import Car
from strategy.case.case import Case
from strategy.case.position import Position
from strategy.case.state import RaceState
from strategy.errors import InputError
from strategy.live.journal import FILE_NAME, Journal
from strategy.live.notes import NewForecast
from strategy.live.tracker import check_same_race
from strategy.live.viewing import learned
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.progress import MOVING
from strategy.units import KM, MINUTE

_CLEAR_OF_A_STOP_M = 61.0  # Nearer than this, a position is taken to be at the stop.
_DIGITS = 4  # So that a batch's jobs are not all new whenever the last digit moves.


@dataclass(frozen=True)
class Handover:
    """`overrides` are case keys: the learned car, and any delay or penalty that is owed. `note` says what was taken."""

    position: Position
    overrides: dict[str, Any]
    note: str

    def position_under(self, typed: Position) -> Position:
        """With what was `typed` on top. Another km or time ends what was known of the stop and the overrun."""
        given = {key: value for key, value in typed.items() if value is not None}
        dropped = {"soc"} if given.keys() & {"ah", "volts"} else set()
        dropped |= {"minutes_left", "overrun_min"} if given.keys() & {"km", "time"} else set()
        return cast(Position, {key: value for key, value in self.position.items() if key not in dropped} | given)


def handover(case: Case, folder: str | PathLike[str]) -> Handover:
    """It only reads, so the loop may be running. The learned car is `case`'s, changed as the loop has seen."""
    if not (Path(folder) / FILE_NAME).is_file():
        raise InputError(f"{folder}: has no {FILE_NAME}. Give the folder of a live race.")
    journal = Journal(Path(folder))
    try:
        check_same_race(case, journal)
        belief, notes, car = journal.belief(), journal.notes(), journal.text("car")
    finally:
        journal.close()
    if belief is None or car is None:
        raise InputError(f"{folder}: has had no rows and no position yet, so there is nothing to start from.")
    if belief.progress.finished_s is not None:
        raise InputError(f"{folder}: the car has finished, so there is no race left to plan.")

    book = replace(case, spec=case.spec.model_copy(update={"car": Car.model_validate_json(car)}))
    overrides: dict[str, Any] = {found.key: float(f"{found.value:.{_DIGITS}g}") for found in learned(book, belief)}
    position, delays = _position(case, belief)
    if delays:
        overrides["race.delays"] = [*(delay.model_dump(exclude_none=True) for delay in case.spec.race.delays), *delays]
    note = (
        f"From {folder}: km {position['km']:.1f} on {case.calendar.say(belief.time_s)} with {belief.soc:.1%}, "
        "and the car as it has been learned. The weather is the case's."
    )
    forecasts = [told.note.path for told in notes if isinstance(told.note, NewForecast)]
    return Handover(position, overrides, f"{note} The loop's is {forecasts[-1]}." if forecasts else note)


def _position(case: Case, belief: Belief) -> tuple[Position, list[dict[str, float]]]:
    calendar, progress = case.calendar, belief.progress
    time_s = max(belief.time_s, calendar.start_s)
    now = RaceState(belief.distance_m, time_s, belief.soc, belief.speed * (belief.speed > MOVING))
    state = progress.rest_of(case, now, belief.unknowns.sd("distance")).start
    distance_m, stop = state.distance_m, progress.next_stop(case)
    if progress.stop and state.stop_left_s is None:
        distance_m = max(distance_m, case.stops[progress.stop - 1].distance_m + _CLEAR_OF_A_STOP_M)
    over_s = 0.0 if state.speed else progress.overrun_s(case, time_s)
    is_driving_on = bool(state.speed) and time_s > calendar.closes(calendar.day_of(time_s))
    position = Position(
        km=distance_m / KM,
        time=calendar.iso(time_s),
        soc=belief.soc,
        minutes_left=None if state.stop_left_s is None else state.stop_left_s / MINUTE,
        overrun_min=None if is_driving_on else over_s / MINUTE,
    )
    delays = []
    if math.isfinite(progress.held_until_s) and progress.held_until_s > time_s:
        held_s = calendar.race_clock(progress.held_until_s) - calendar.race_clock(time_s) - calendar.late_start(over_s)
        delays.append({"km": (distance_m + _CLEAR_OF_A_STOP_M) / KM, "minutes": max(held_s, 0.0) / MINUTE})
    if stop and progress.penalty_s and state.stop_left_s is None:
        delays.append({"km": (stop.distance_m + _CLEAR_OF_A_STOP_M) / KM, "minutes": progress.penalty_s / MINUTE})
    return position, delays
