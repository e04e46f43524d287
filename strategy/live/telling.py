"""What each note does to the belief."""

import math

import numpy as np

from strategy.case.case import Case
from strategy.case.position import Position, placed
from strategy.errors import InputError
from strategy.live.forecasts import spell_end_s, with_forecast
from strategy.live.notes import ByHand, CorrectKm, CorrectSoc, DeadString, Delay, NewForecast, Note, Penalty, SunShare
from strategy.telemetry.estimator.belief import Belief, Seen
from strategy.telemetry.estimator.estimator import Estimator
from strategy.units import KM, MINUTE

# How well a strategist is taken to know what they type.
_TOLD_SOC, _TOLD_M, _TOLD_ARRAY = 0.01, 100.0, 0.04


def checked_time_s(case: Case, note: Note, now_s: float, file: bytes | None) -> float:
    """When `note` takes effect. Raises `InputError` if it does not fit the race."""
    if isinstance(note, ByHand):
        return _by_hand(case, note, now_s).start.time_s
    if isinstance(note, CorrectKm) and note.km * KM >= case.finish_m:
        raise InputError(f"`km` {note.km:g}: is not on the way to the finish, which is at km {case.finish_m / KM:g}.")
    if isinstance(note, SunShare):
        spell_end_s(case, note, now_s)
    if isinstance(note, NewForecast):
        with_forecast(case, note.path, file or b"", now_s)
    return now_s


def take_in(estimator: Estimator, belief: Belief, note: Note, time_s: float) -> None:
    case, unknowns, progress = estimator.case, belief.unknowns, belief.progress
    match note:
        case NewForecast():  # What was seen was measured against the old one.
            for name in ("sky", "wind", "gust"):
                unknowns.forget(name)
        case SunShare():
            unknowns.forget("sky")
        case DeadString():
            unknowns.reset("array", unknowns["array"] * (1 - note.share), _TOLD_ARRAY)
            unknowns.forget("sky")
        case Penalty() if progress.next_stop(case):
            progress.penalty_s += note.minutes * MINUTE
        case Delay() | Penalty():
            ready_s = max(time_s, progress.ready_s(case, time_s))
            clock_s = case.calendar.race_clock(ready_s) + note.minutes * MINUTE
            progress.held_since_s, progress.held_until_s = time_s, float(case.calendar.wall_time(np.array(clock_s)))
        case CorrectSoc():
            _set_soc(estimator, belief, note.soc)
        case CorrectKm():
            _set_distance(case, belief, note.km * KM)
        case ByHand():
            _set_position(estimator, belief, note, time_s)


def _by_hand(case: Case, note: ByHand, now_s: float) -> Case:
    time = note.time or case.calendar.iso(max(now_s, case.calendar.start_s))
    left, overrun = note.minutes_left, note.overrun_min
    return placed(case, Position(km=note.km, time=time, soc=note.soc, minutes_left=left, overrun_min=overrun))


def _set_soc(estimator: Estimator, belief: Belief, soc: float) -> None:
    if belief.hears("voltage"):
        belief.volts_shift += float(np.diff(estimator.pack.ocv(np.array([soc, belief.soc])))[0])
    belief.unknowns.reset("soc", soc, _TOLD_SOC)


def _set_distance(case: Case, belief: Belief, distance_m: float) -> None:
    belief.unknowns.reset("distance", distance_m, _TOLD_M)
    belief.progress.put_at(case, distance_m)


def _set_position(estimator: Estimator, belief: Belief, note: ByHand, time_s: float) -> None:
    case, progress = estimator.case, belief.progress
    state = _by_hand(case, note, time_s).start
    if time_s > belief.time_s:
        moved_m = max(state.distance_m - belief.distance_m, 0.0)
        belief.unknowns.age(time_s - belief.time_s, moved_m)
        belief.odometer.due_m += moved_m
        belief.skip_to(time_s, state.speed)
        belief.seen = Seen()
    _set_soc(estimator, belief, state.soc)
    stop = next((stop for stop in case.stops if stop.distance_m == state.distance_m), None)
    progress.standing_since_s = time_s if stop or not state.speed else None
    _set_distance(case, belief, state.distance_m)
    if stop and state.stop_left_s is not None:
        progress.go_on_to(case.stops.index(stop))
        progress.halted_m, progress.served_s = stop.distance_m, stop.duration_s - state.stop_left_s
    if math.isfinite(state.not_before_s):
        progress.drove_until_s = -math.inf
        progress.held_since_s, progress.held_until_s = time_s, state.not_before_s
