"""Check the notes that the strategist types, and apply each to the belief."""

import math
from contextlib import suppress

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import list_loop_bounds, parse_loops, say_loops
from strategy.case.position import Position, place_car, read_soc
from strategy.errors import InputError
from strategy.live.notes import (
    Amend,
    ByHand,
    Camp,
    CorrectKm,
    CorrectSoc,
    DeadString,
    Delay,
    Finished,
    LoopsDriven,
    NewForecast,
    Note,
    PackChange,
    Penalty,
    SunShare,
)
from strategy.live.tracking.corrections import Correction, apply_correction, check_correction, put_at_stop, set_distance
from strategy.live.tracking.forecasts import apply_forecast, spell_end_s
from strategy.live.tracking.pack_notes import apply_pack_change, check_pack_change
from strategy.messages import Message, add_context
from strategy.telemetry.estimator.array_drop import ArrayWatch
from strategy.telemetry.estimator.belief import Belief, RecentMeans
from strategy.telemetry.estimator.day_end import set_overrun
from strategy.telemetry.estimator.estimator import Estimator
from strategy.telemetry.estimator.loops import set_loops
from strategy.telemetry.estimator.progress import MOVING
from strategy.units import HOUR, KM, MINUTE

# The standard deviations of what a strategist types.
_TOLD_SOC = 0.01
_TOLD_ARRAY = 0.04
_JUST_BEHIND_M = 1 * KM  # People type a place to the nearest km or mile.
_DISTANCE_SIGMAS = 2.0
# A time with no day is in the 24 hours that begin this long ago. Some are of the future, and some of the past.
_LOOKS_BACK_S = {
    (SunShare, "until"): 3 * HOUR,
    (ByHand, "time"): 3 * HOUR,
    (Amend, "closes"): 3 * HOUR,
    (Amend, "time"): 12 * HOUR,
    (Finished, "time"): 21 * HOUR,
}


def check_note(race: Case, note: Note, belief: Belief, file: bytes | None) -> tuple[Note, float]:
    """Return `note` as it is stored, and when it takes effect. Raises `InputError` if it does not fit the race."""
    case = belief.progress.as_driven(race)
    now_s = belief.time_s
    note = _add_days(case, note, now_s)
    if isinstance(note, CorrectSoc):
        _read_charge(belief.cells.change_case(case), note)
    if isinstance(note, PackChange):
        check_pack_change(case.car.battery, note)
    if isinstance(note, Correction):
        return check_correction(race, note, belief)
    if isinstance(note, ByHand):
        return note, _place_by_hand(belief.cells.change_case(case), note, now_s).start.time_s
    if isinstance(note, LoopsDriven):
        return _check_loops(case, note, belief), now_s
    if isinstance(note, CorrectKm) and note.km * KM >= case.finish_m:
        text = "{km:given}: is not on the way to the finish, which is at {finish_m:exact_place}."
        raise InputError("km_past_finish", text, km=note.km, finish_m=case.finish_m, measure=case.measure)
    if isinstance(note, Camp):
        _check_camp(case, note.km, belief)
    if isinstance(note, SunShare):
        spell_end_s(case, note, now_s)
    if isinstance(note, NewForecast):
        apply_forecast(race, note.path, file or b"", now_s)
    return note, now_s


def _add_days(case: Case, note: Note, now_s: float) -> Note:
    """Give a day to each time in `note` that has none, such as 09:40, so that it means the same in every replay."""
    dated = {
        field: case.calendar.add_day(getattr(note, field), now_s - before_s)
        for (kind, field), before_s in _LOOKS_BACK_S.items()
        if isinstance(note, kind) and getattr(note, field)
    }
    return note.model_copy(update=dated)


def _read_charge(case: Case, note: CorrectSoc | ByHand) -> float:
    return read_soc(case, Position(soc=note.soc, ah=note.ah, volts=note.volts), notes=[])


def _find_coming_day(case: Case, belief: Belief) -> int:
    """Return the day that is being driven, or else the next. A car that is moving may still be in its overrun."""
    calendar = case.calendar
    day = calendar.day_of(belief.time_s)
    end_s = calendar.latest_end_s(day) if belief.speed > MOVING else calendar.closes(day)
    return day if belief.time_s < end_s else day + 1


def _check_camp(case: Case, km: float, belief: Belief) -> None:
    day = _find_coming_day(case, belief)
    measure = case.measure
    if day >= case.calendar.days:
        text = "The race ends on day {day}, so no night is left to camp."
        raise InputError("no_night_left", text, day=case.calendar.days)
    stage = next((stop for stop in case.stops if stop.night == day), None)
    if stage:
        text = "Day {day} must end {place}, so there is no camp to choose."
        raise InputError("night_is_fixed", text, day=day, place=case.describe(stage.distance_m))
    if not belief.distance_m - _JUST_BEHIND_M <= km * KM < case.finish_m - 1:
        text = "A camp at {camp_m:exact_place} is not between the car at {car_m:place} and the finish at {end_m:place}."
        car_m = belief.distance_m
        raise InputError("camp_note_not_ahead", text, camp_m=km * KM, car_m=car_m, end_m=case.finish_m, measure=measure)


def _check_loops(case: Case, note: LoopsDriven, belief: Belief) -> LoopsDriven:
    """Check that the car can have driven these loops. Return the note, with the loop's name as the case spells it."""
    if case.layout is None:
        raise InputError("race_has_no_loops", "This race has no loops.")
    try:
        (name,) = parse_loops(case.layout.base, {note.loop: 1})
    except ValueError as error:
        raise InputError(add_context(error, "`loop`: {problem}")) from None
    site, loop = next((one.site, one.loop) for one in list_loop_bounds(case) if one.loop.name == name)
    since_m = belief.distance_m - site.arrive_m + _JUST_BEHIND_M + _DISTANCE_SIGMAS * belief.ekf.sd("distance")
    if since_m < 0:
        text = "The car has not come to {stop} yet. Give the loops that it has driven or is on."
        raise InputError("loop_not_reached", text, stop=site.stop.name)
    if (note.count - 1) * loop.road.length_m > since_m:
        text = (
            "{count:given}: the car has driven only {driven} since it came to {stop}. "
            "If it has driven more, correct the distance first."
        )
        driven = case.measure.length(max(belief.distance_m - site.arrive_m, 0.0))
        raise InputError("loops_not_driven", text, count=note.count, driven=driven, stop=site.stop.name)
    return note.model_copy(update={"loop": name})


def apply_note(estimator: Estimator, belief: Belief, note: Note, time_s: float) -> None:
    """Change `belief` as `note` says. A note about the loops is left to the tracker, since it changes the past."""
    ekf = belief.ekf
    progress = belief.progress
    case = progress.as_driven(estimator.case)
    if isinstance(note, NewForecast | SunShare | DeadString):  # The levels so far were measured against other figures.
        belief.array_watch = ArrayWatch()
    match note:
        case Camp():
            progress.camps[_find_coming_day(case, belief)] = case.place_at(note.km * KM)
        case NewForecast():  # What was seen was measured against the old one.
            for name in ("sky", "wind", "gust"):
                ekf.reset_to_prior(name)
        case SunShare():
            ekf.reset_to_prior("sky")
        case PackChange():
            apply_pack_change(case.car.battery, belief, note)
        case DeadString():
            ekf.reset("array", ekf["array"] * (1 - note.share), _TOLD_ARRAY)
            ekf.reset_to_prior("sky")
        case Penalty() if progress.penalty_stop(case):
            progress.penalty_s += note.minutes * MINUTE
        case Delay() | Penalty():
            ready_s = max(time_s, progress.ready_s(case, time_s))
            clock_s = case.calendar.race_clock(ready_s) + note.minutes * MINUTE
            progress.held_since_s = time_s
            progress.held_until_s = float(case.calendar.wall_time(np.array(clock_s)))
        case CorrectSoc():
            _set_soc(estimator, belief, _read_charge(belief.cells.change_case(estimator.case), note))
        case CorrectKm():
            set_distance(estimator.case, belief, note.km * KM)
        case ByHand():
            _set_what_fits(estimator, belief, note, time_s)
        case _ if isinstance(note, Correction):
            apply_correction(estimator.case, belief, note, time_s)


def _place_by_hand(case: Case, note: ByHand, now_s: float) -> Case:
    """Return the rest of the race from the position in `note`. The time and the loops default to the present ones."""
    time = note.time or case.calendar.iso(max(now_s, case.calendar.start_s))
    loops = note.loops or (say_loops(case.loops) if case.layout and not case.is_on_a_track else None)
    position = Position(km=note.km, time=time, soc=_read_charge(case, note), loops=loops)
    return place_car(case, position | {"minutes_left": note.minutes_left, "overrun_min": note.overrun_min})


def _set_soc(estimator: Estimator, belief: Belief, soc: float) -> None:
    if belief.is_hearing("voltage"):  # Without this shift, the voltage would soon pull the SoC back.
        belief.volts_shift += float(np.diff(estimator.find_pack(belief).ocv(np.array([soc, belief.soc])))[0])
    belief.ekf.reset("soc", soc, _TOLD_SOC)
    belief.cells.settle_soc()


def _set_what_fits(estimator: Estimator, belief: Belief, note: ByHand, time_s: float) -> None:
    """Apply as much of a position as fits. It all did when it was told, but the case may have been edited since."""
    try:
        _set_position(estimator, belief, note, time_s)
    except InputError as error:
        text = "The position given on {when} does not fit the case, and is not used in full. {why} Undo it."
        when = estimator.case.calendar.say(time_s)
        belief.unfit_notes.append(Message("position_note_unfit", text, when=when, why=error))
        for dropped in (["minutes_left"], ["minutes_left", "overrun_min", "loops"]):
            with suppress(InputError):
                _set_position(estimator, belief, note.model_copy(update=dict.fromkeys(dropped)), time_s)
                return
        _set_soc(estimator, belief, _read_charge(belief.cells.change_case(estimator.case), note))


def _set_position(estimator: Estimator, belief: Belief, note: ByHand, time_s: float) -> None:
    progress = belief.progress
    progress.take_amendments(estimator.case, time_s, belief.distance_m)
    here = _place_by_hand(belief.cells.change_case(progress.as_driven(estimator.case)), note, time_s)
    if here.layout:
        set_loops(estimator.case, progress, here.loops)
    case = progress.as_driven(estimator.case)
    state = here.start
    if time_s > belief.time_s:
        moved_m = max(state.distance_m - belief.distance_m, 0.0)
        belief.ekf.predict(time_s - belief.time_s, moved_m)
        belief.odometer.due_m += moved_m
        belief.skip_to(time_s, state.speed)
        belief.recent = RecentMeans()
    _set_soc(estimator, belief, state.soc)
    stop = next((stop for stop in case.stops if stop.distance_m == state.distance_m), None)
    progress.standing_since_s = time_s if stop or not state.speed else None
    set_distance(estimator.case, belief, state.distance_m)
    if stop and state.stop_left_s is not None:
        put_at_stop(estimator.case, belief, stop.id, state.stop_left_s)
    if note.overrun_min is not None:
        overrun_s = note.overrun_min * MINUTE
        day = case.calendar.last_closed_day(time_s, overrun_s)
        if 1 <= day <= case.calendar.days:
            set_overrun(progress, day, overrun_s, case.calendar.closes(day), state.distance_m)
    elif math.isfinite(state.not_before_s):  # It has just stopped, in its overrun.
        day = case.calendar.day_of(time_s)
        close_s = case.calendar.closes(day)
        set_overrun(progress, day, time_s - close_s, close_s, state.distance_m)
