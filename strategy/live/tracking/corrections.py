"""Check and apply the notes that correct the estimator's conclusions, and those for the organiser's amendments."""

import math
from copy import deepcopy

from strategy.case.case import Case
from strategy.errors import InputError
from strategy.files.spec import KeyProblem, suggest_name
from strategy.live.notes import Amend, AtStop, Confirm, Finished, OffTrailer, OnTrailer, Overrun, StopServed, Trailered
from strategy.messages import Message, add_context
from strategy.rules.stops import YARD_M, Stop
from strategy.telemetry.estimator import finish, halts, trailer
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.day_end import set_overrun
from strategy.telemetry.estimator.events import Event
from strategy.telemetry.estimator.gps import FAR_OFF_M
from strategy.telemetry.estimator.loops import skip_laps_before
from strategy.telemetry.estimator.progress import Step
from strategy.telemetry.estimator.steps import move_car, place_halt_again
from strategy.units import KM, MINUTE

Correction = AtStop | StopServed | Overrun | Finished | OnTrailer | OffTrailer | Trailered | Amend | Confirm

_TOLD_M = 100.0  # the standard deviation of a place that a strategist types
_ON_THE_LINE_M = 2.0


def check_correction(race: Case, note: Correction, belief: Belief) -> tuple[Correction, float]:
    """Return `note` as it is stored, and when it takes effect. Raises `InputError` if it does not fit the race."""
    case = belief.progress.as_driven(race)
    time_s = belief.time_s
    if isinstance(note, Amend):
        note = note.model_copy(update={"time": note.time or case.calendar.iso(time_s)})
        time_s = min(_parse_time(case, note.time), time_s)
    if isinstance(note, Overrun) and note.day is None:
        day = case.calendar.last_closed_day(time_s, note.minutes * MINUTE)
        note = note.model_copy(update={"day": min(max(day, 1), case.calendar.days)})
    if isinstance(note, Confirm) and note.event not in belief.progress.events:
        raise InputError("no_such_event", "There is no question about {event!r} to answer.", event=note.event)
    _correct(race, deepcopy(belief), note)
    return note, time_s


def apply_correction(race: Case, belief: Belief, note: Correction, time_s: float) -> None:
    """Change `belief` as `note` says. It fitted when it was told, but the case may have been edited since."""
    try:
        _correct(race, belief, note)
    except InputError as error:
        text = "The note of {when} does not fit the race, and is not used. {why} Undo it."
        belief.unfit_notes.append(Message("correction_unfit", text, when=race.calendar.say(time_s), why=error))


def _correct(race: Case, belief: Belief, note: Correction) -> None:
    """Apply `note`, or raise `InputError` with nothing changed."""
    progress = belief.progress
    case = progress.as_driven(race)
    match note:
        case AtStop():
            left_s = None if note.minutes_left is None else note.minutes_left * MINUTE
            put_at_stop(race, belief, _find_stop(case, belief, note.stop).id, left_s)
        case StopServed(served=True):
            _serve_stop(race, belief, _find_stop(case, belief, note.stop))
        case StopServed():
            _deny_stop(case, belief, _find_stop(case, belief, note.stop))
        case Overrun():
            _set_overrun(case, belief, note)
        case Finished():
            _set_finished(race, belief, note)
        case OnTrailer():
            _load(race, belief, note)
        case OffTrailer():
            _unload(race, belief, note)
        case Trailered():
            _check_km(case, note.km, belief.distance_m + KM)
            trailer.set_trailered(belief, min(note.km * KM, belief.distance_m))
        case Amend():
            _amend(race, belief, note)
        case Confirm() if note.event in progress.events:
            progress.events[note.event].settle()


def _now(belief: Belief) -> Step:
    return Step(belief.time_s, belief.time_s, belief.distance_m, 0.0, belief.ekf.sd("distance"))


def set_distance(race: Case, belief: Belief, distance_m: float) -> None:
    """Take the strategist's word for the car's place. If that takes back a jump to GPS, GPS is overruled."""
    progress = belief.progress
    is_far = abs(distance_m - belief.distance_m) > FAR_OFF_M
    for event in progress.events.values():
        if event.is_unsure and event.kind in ("position", "silence", "camp"):
            belief.gps.is_overruled |= is_far and event.kind == "position" and event.finding == "GPS"
            event.settle()
    belief.gps.rest = None
    belief.gps.run = None
    belief.gps.used_s = -math.inf if is_far else belief.gps.used_s
    belief.ekf.reset("distance", distance_m, _TOLD_M)
    if progress.finished_s is not None:
        finish.forget_finish(progress)
    move_car(race, progress, _now(belief), "note", YARD_M)
    if progress.as_driven(race).finish_m - distance_m <= _ON_THE_LINE_M and progress.standing_since_s is not None:
        finish.record_finish(progress, _now(belief), progress.standing_since_s).settle()


def _find_stop(case: Case, belief: Belief, given: str) -> Stop:
    """Find a stop by its id, or by its name. Of several with one name, take the nearest to the car."""
    found = [stop for stop in case.stops if given.strip().casefold() in (stop.id, stop.name.casefold())]
    if not found:
        names = [stop.name for stop in case.stops if stop.kind != "loop"]
        text = "The race has no stop {name!r}.{hint} Its stops are: {names}."
        raise InputError("noted_stop_unknown", text, name=given, hint=suggest_name(given, names), names=names or "none")
    return min(found, key=lambda stop: abs(stop.distance_m - belief.distance_m))


def put_at_stop(race: Case, belief: Belief, stop_id: str, left_s: float | None) -> None:
    """Take the strategist's word that the car is at a stop, with `left_s` to go or else since it halted."""
    progress = belief.progress
    case = progress.as_driven(race)
    index, stop = next((index, stop) for index, stop in enumerate(case.stops) if stop.id == stop_id)
    was_there = progress.stop == index and progress.halted_m is not None
    # Where GPS has the car near, it is the stop's km that is out.
    if not (belief.is_hearing("GPS") and abs(stop.distance_m - belief.distance_m) <= halts.MOVED_STOP_M):
        set_distance(race, belief, stop.distance_m)
    if progress.stop > index:
        progress.go_back_to(index)
    elif progress.stop < index:
        progress.put_at(case, Step(belief.time_s, belief.time_s, stop.distance_m, 0.0, 0.0), "note")
    if progress.standing_since_s is None:
        progress.standing_since_s = belief.time_s
    finish.forget_finish(progress)
    served_s = progress.served_s
    halts.count_time_stood(case, progress, stop, _now(belief))
    if was_there:
        progress.served_s = max(served_s, progress.served_s)
    if left_s is not None:
        progress.set_left(case, stop, belief.time_s, left_s)
    halt = halts.record_halt(case, progress, stop, _now(belief))
    halt.metres = belief.distance_m - stop.distance_m
    halt.shift_m = 0.0
    halt.seconds = progress.served_s
    halt.settle()
    progress.is_halt_guessed = False


def _serve_stop(race: Case, belief: Belief, stop: Stop) -> None:
    """Count `stop` as served. A car that had not come to it is moved there."""
    progress = belief.progress
    case = progress.as_driven(race)
    index = case.stops.index(stop)
    is_known_near = belief.is_hearing("GPS") and stop.distance_m - belief.distance_m <= halts.MOVED_STOP_M
    if index >= progress.stop and belief.distance_m < stop.distance_m and not is_known_near:
        set_distance(race, belief, stop.distance_m)
    event = progress.earlier_halt if index == progress.stop else None
    event = event or progress.find("stop", stop.id) or Event("stop", stop.id, "note", belief.time_s, stop.distance_m)
    if index == progress.stop - 1 and event.finding == "passed":
        progress.pay_debts(case, stop, belief.time_s)
    for passed in case.stops[progress.stop : index + 1]:
        progress.leave(case, passed, belief.time_s, has_paid=True)
    event.finding = "note"
    progress.record(event).settle()


def _deny_stop(case: Case, belief: Belief, stop: Stop) -> None:
    """Count `stop` as not served. If the car is still near it, it is ahead again, and otherwise it was missed."""
    progress = belief.progress
    index = case.stops.index(stop)
    if index > progress.stop:
        return
    last = progress.find("stop", stop.id)
    if index == progress.stop:
        halts.dismiss_halt(progress)
    elif index == progress.stop - 1 and belief.distance_m - stop.distance_m <= halts.MOVED_STOP_M:
        progress.go_back_to(index)
        if last and last.shift_m:  # The halt was taken as a landmark, and taught a false place and scale.
            belief.ekf.reset("distance", belief.distance_m - last.shift_m, last.doubt_m)
            belief.ekf.reset_to_prior("odometer_scale")
    progress.earlier_halt = None
    progress.record(Event("stop", stop.id, "denied", belief.time_s, belief.distance_m)).settle()


def _set_overrun(case: Case, belief: Belief, note: Overrun) -> None:
    calendar = case.calendar
    overrun_s = note.minutes * MINUTE
    least_s, most_s = calendar.reportable_overrun_s
    if not least_s <= overrun_s <= most_s:
        text = "{minutes:given}: give the minutes driven past the close, from {least:g} to {most:g}."
        raise InputError(
            "noted_overrun_wrong", text, minutes=note.minutes, least=least_s / MINUTE, most=most_s / MINUTE
        )
    day = note.day or 1
    if day > min(calendar.last_closed_day(belief.time_s, overrun_s), calendar.days):
        raise InputError("day_not_closed", "Day {day} has not closed yet, so it has no overrun.", day=day)
    set_overrun(belief.progress, day, overrun_s, calendar.closes(day), belief.distance_m)


def _set_finished(race: Case, belief: Belief, note: Finished) -> None:
    progress = belief.progress
    case = progress.as_driven(race)
    if not note.finished:
        progress.finished_s = None
        progress.record(Event("finish", "", "denied", belief.time_s, belief.distance_m)).settle()
        return
    time_s = progress.finished_s or progress.standing_since_s or belief.time_s
    if note.time:
        time_s = _parse_time(case, note.time)
    if not case.calendar.start_s < time_s <= belief.time_s + MINUTE:
        text = "The finish must be after the start, and no later than the race's clock, which is at {now}."
        raise InputError("finish_time_wrong", text, now=case.calendar.say(belief.time_s))
    if belief.distance_m < case.finish_m:
        if case.base.loops:  # The laps that were only advised have not been driven.
            skip_laps_before(race, progress, belief.distance_m, case.base.finish_m, 0.0)
        set_distance(race, belief, progress.as_driven(race).finish_m)
    finish.record_finish(progress, _now(belief), time_s).settle()


def _load(race: Case, belief: Belief, note: OnTrailer) -> None:
    progress = belief.progress
    case = progress.as_driven(race)
    if progress.finished_s is not None or case.is_on_a_track:
        raise InputError("no_road_to_ride", "The car has no road ahead of it to cover on a trailer.")
    end = None if note.to is None else _find_stop(case, belief, note.to)
    if end and not (end.ends_a_leg and end.distance_m > belief.distance_m):
        text = "A ride cannot end at {stop}. Give a control stop, a checkpoint or a stage's end that is ahead."
        raise InputError("ride_end_not_ahead", text, stop=end.name)
    ride = trailer.begin_ride(belief, belief.time_s, "note")
    ride.settle()
    if progress.standing_since_s is None:
        progress.standing_since_s = belief.time_s
    if case.place_at(belief.distance_m).stop_id and progress.halted_m is None:  # The lap that it is on is given up.
        trailer.carry_to(race, belief, trailer.find_route_m(race, belief), _now(belief))
    progress.ride_to = end.id if end and case.spec.race.trailering else None


def _unload(race: Case, belief: Belief, note: OffTrailer) -> None:
    progress = belief.progress
    case = progress.as_driven(race)
    if note.km is None and progress.ride is None:
        text = "The car is not taken to be on its trailer. Give the place where it was unloaded."
        raise InputError("not_on_trailer", text)
    if note.km is not None:
        _check_km(case, note.km, case.finish_m)
    if progress.ride is None:
        _load(race, belief, OnTrailer())
    assert progress.ride
    progress.ride.settle()
    if note.km is not None:
        step = Step(belief.time_s, belief.time_s, belief.distance_m, 0.0, _TOLD_M)
        trailer.carry_to(race, belief, case.place_at(note.km * KM).route_m, step)
        belief.gps.rest = None
    trailer.end_ride(progress)


def _amend(race: Case, belief: Belief, note: Amend) -> None:
    """Add an amendment. Unlike the case's, it applies to a stop that the car has passed without serving it."""
    progress = belief.progress
    before = progress.as_driven(race)
    trial = deepcopy(progress)
    trial.told_amendments += (note.model_dump_json(exclude={"kind"}, exclude_defaults=True),)
    try:
        amended = trial.with_told_amendments(race)
    except KeyProblem as error:
        raise InputError(error.problem) from None
    index = len(amended.spec.race.amendments) - 1
    change = next((one for one in amended.amendments if one.index == index), None)
    last = progress.find("stop", change.stop_id) if change else None
    is_served = last is not None and last.finding in ("served", "note", "carried") and not last.is_unsure
    if is_served and note.km is not None:
        raise InputError("amended_stop_served", "The car has served {stop} already, so it cannot move.", stop=note.stop)
    progress.told_amendments = trial.told_amendments
    if change is None or change.from_s > belief.time_s + MINUTE:
        return
    progress.amended[index] = True
    case = progress.as_driven(race)
    moved_id = change.stop_id if change.new_m != change.old_m else None
    behind = {stop.id for stop in before.stops[: progress.stop] if stop.id != moved_id}
    was_next = progress.next_stop(before)
    progress.stop = max((at + 1 for at, stop in enumerate(case.stops) if stop.id in behind), default=0)
    now_next = progress.next_stop(case)
    if not (was_next and now_next and now_next.id == was_next.id != moved_id):
        halts.dismiss_halt(progress)
    if last and moved_id:
        del progress.events[last.id]
    if case.finish_m != before.finish_m:
        finish.forget_finish(progress)
    place_halt_again(race, progress, _now(belief))


def _check_km(case: Case, km: float, most_m: float) -> None:
    if km * KM > most_m:
        text = "{km:given}: is too far. Give at most {most_m:length}."
        raise InputError("noted_km_too_far", text, km=km, most_m=most_m, measure=case.measure)


def _parse_time(case: Case, time: str) -> float:
    try:
        return case.calendar.parse(time)
    except ValueError as error:
        raise InputError(add_context(error, "`time`: {problem}")) from None
