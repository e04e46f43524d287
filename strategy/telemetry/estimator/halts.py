"""Infer from the car's halts which stops it has served.

A halt near a stop may be a breakdown, and the car's estimated place may be out. So any halt that could be the stop is
held for the stop's whole time, which cannot draw a penalty, and the strategist is asked. A stop stays open to a better
halt until the car is out of its reach.
"""

import math

from strategy.case.case import Case
from strategy.rules.calendar import LONGEST_OVERRUN_S
from strategy.rules.stops import YARD_M, Stop
from strategy.telemetry.estimator.events import Event, Finding
from strategy.telemetry.estimator.progress import (
    ON_THE_ROAD,
    REACH_SIGMAS,
    RED_LIGHT_S,
    SLOWING_S,
    Progress,
    Step,
    find_reach_m,
)
from strategy.units import KM, MINUTE

ENOUGH = 0.5  # A stop counts as served if the car stood there for at least this share of the required time.
MOVED_STOP_M = 10 * KM  # An organiser who moves a stop keeps it in the same town.
_SURE_M = 1 * KM  # However vague its place is, a car that halts further from a stop may be elsewhere.
_SHUFFLE_M = 100.0  # A car that moves less than this is still at the same halt.
_BREAK_S = 5 * MINUTE  # Beyond a stop's reach, a shorter halt is not taken for it.
_TIMING_S = MINUTE  # The crew's watch and the telemetry differ by this much, plus the time between two rows.


def find_rule_s(stop: Stop) -> float:
    """Return the time that the rules hold a car at `stop`."""
    return stop.duration_s - stop.extra_s


def has_its_own_reason(case: Case, progress: Progress, time_s: float, is_flat: bool) -> bool:
    """Return whether the close of day or a flat pack explains a halt that began at `time_s`.

    They do not at the end of today's stage, where the car is meant to arrive at the close, and nearly flat.
    """
    stop = progress.next_stop(case)
    day = case.calendar.day_of(time_s)
    is_closed = time_s > case.calendar.closes(day) - SLOWING_S
    return (is_flat or is_closed) and not (stop and stop.night == day)


def begin_halt(case: Case, progress: Progress, step: Step, is_flat: bool) -> None:
    """Decide whether a car that has just halted may be at its next stop. The further off, the longer it must stand."""
    stop = progress.next_stop(case)
    if stop is None or progress.halted_m is not None or stop.is_passed_at(step.start_s):
        return
    off_m = step.distance_m - stop.distance_m
    if progress.ride and progress.ride_to not in (None, stop.id):
        return
    if abs(off_m) <= YARD_M:
        progress.proof_s = 0.0
    elif has_its_own_reason(case, progress, step.end_s, is_flat):
        may_be_there = abs(off_m) <= min(_find_error_m(step.doubt_m), step.reach_m)
        if may_be_there and find_rule_s(stop) and not progress.find("stop", stop.id):
            event = Event("stop", stop.id, "near", step.start_s, step.distance_m, step.doubt_m, metres=off_m)
            progress.record(event).is_unsure = True
        return
    elif abs(off_m) <= step.reach_m:
        progress.proof_s = RED_LIGHT_S
    elif abs(off_m) <= MOVED_STOP_M and stop.is_counted and find_rule_s(stop) and not progress.ride:
        progress.proof_s = _BREAK_S
    else:
        return
    progress.halted_m = step.distance_m


def update_while_standing(case: Case, progress: Progress, step: Step, is_flat: bool) -> None:
    """Count a step of standing towards the stop that the car is at, if it is at one."""
    if progress.halted_m is None:
        _reopen_last_stop(case, progress, step, is_flat)
    stop = progress.next_stop(case)
    racing_s = progress.racing_s(case, step.start_s, step.end_s)
    if stop is None or progress.halted_m is None:
        progress.standing_s += racing_s
        return
    progress.stops_s += racing_s
    progress.served_s += progress.racing_s(case, max(step.start_s, stop.opens_s), step.end_s)
    if not progress.is_at_a_stop(step.end_s):
        return
    halt = record_halt(case, progress, stop, step)
    if progress.is_halt_guessed and not step.is_guessed:
        # The car may have come at the very end of the silence, so its time counts from there.
        halt.other = progress.served_s
        halt.time_s = step.end_s
        halt.finding = "here"
        halt.is_unsure |= min(halt.other, find_rule_s(stop)) > _TIMING_S
        progress.served_s = 0.0
    halt.seconds = progress.served_s


def count_time_stood(case: Case, progress: Progress, stop: Stop, step: Step) -> None:
    """Take the car to have been at `stop`, its next, from when it halted until the end of `step`."""
    since_s = step.end_s - progress.stood_s(step.end_s)
    progress.halted_m = step.distance_m
    progress.proof_s = 0.0
    progress.served_s = progress.racing_s(case, max(since_s, stop.opens_s), step.end_s)
    stood_s = min(progress.racing_s(case, since_s, step.end_s), progress.standing_s)
    progress.standing_s -= stood_s
    progress.stops_s += stood_s


def record_halt(case: Case, progress: Progress, stop: Stop, step: Step) -> Event:
    """Return the event of the halt at `stop`, the next one. If it is new, any earlier halt there is kept in mind."""
    last = progress.find("stop", stop.id)
    if last and last.finding == "here":
        return last
    has_earlier = last is not None and last.seconds > 0 and last.finding != "denied"
    progress.earlier_halt = last if has_earlier else None
    shift_m = last.shift_m if last else 0.0
    doubt_m = max(step.doubt_m, last.doubt_m) if last and shift_m else step.doubt_m
    off_m = step.distance_m - shift_m - stop.distance_m
    since_s = step.end_s - progress.stood_s(step.end_s)
    halt = Event("stop", stop.id, "here", since_s, step.distance_m, doubt_m, metres=off_m, shift_m=shift_m)
    is_second = last is not None and last.finding != "denied" and (last.seconds > RED_LIGHT_S or shift_m != 0)
    is_off = abs(off_m) > min(_find_error_m(doubt_m), _SURE_M)
    has_hold = find_rule_s(stop) > 0
    ends_the_road = stop.ends_a_stage and not case.is_on_a_track  # A car that stays short of it misses the stage.
    halt.is_unsure = (has_hold and (is_second or is_off)) or (ends_the_road and is_off and off_m < 0)
    if progress.ride and progress.ride.metres and case.spec.race.trailering and stop.ends_a_leg:
        progress.ride_to = stop.id
    return progress.record(halt)


def _reopen_last_stop(case: Case, progress: Progress, step: Step, is_flat: bool) -> None:
    """Go back to the stop just left, if this halt may be the real one."""
    stood_s = progress.stood_s(step.end_s)
    if not progress.stop or stood_s < RED_LIGHT_S or progress.finished_s is not None or progress.ride:
        return
    stop = case.stops[progress.stop - 1]
    last = progress.find("stop", stop.id)
    if last is None or last.is_told or last.finding not in ("served", "assumed", "passed") or not find_rule_s(stop):
        return
    off_m = step.distance_m - last.shift_m - stop.distance_m
    within_m = find_reach_m(last.doubt_m)
    if last.finding != "served" and stop.is_counted:
        within_m = max(within_m, MOVED_STOP_M)
    elif max(abs(last.metres), last.doubt_m) <= YARD_M and not last.is_unsure and _has_left_on_time(last, stop):
        # A breakdown in the stop's own yard seldom lasts just the stop's time. This halt must fit better to replace it.
        within_m = abs(last.metres) - _SHUFFLE_M
    elif not last.is_unsure and abs(last.metres) <= _find_error_m(last.doubt_m):
        # The likelihood ratio of the two halts: this one is rejected if it fits worse by that many standard deviations.
        within_m = min(within_m, math.hypot(last.metres, REACH_SIGMAS * last.doubt_m))
    has_reason = has_its_own_reason(case, progress, step.end_s - stood_s, is_flat)
    if abs(off_m) > within_m or (has_reason and last.finding != "passed"):
        return
    progress.go_back_to(progress.stop - 1)
    count_time_stood(case, progress, stop, Step(step.start_s, step.start_s, step.distance_m, 0.0, step.doubt_m))


def _has_left_on_time(halt: Event, stop: Stop) -> bool:
    return not halt.short_s and halt.seconds <= stop.duration_s + _BREAK_S


def update_while_driving(case: Case, progress: Progress, step: Step) -> Event | None:
    """Follow a car that leaves a halt, or passes a stop. Return the halt, if one has just been taken as the stop."""
    served = None
    stop = progress.next_stop(case)
    if stop and progress.halted_m is not None:
        served = _set_off(case, progress, stop, step)
    while (stop := progress.next_stop(case)) and step.distance_m > stop.distance_m + step.reach_m:
        if progress.halted_m is not None:  # It is only being moved about, at a stop whose km is out.
            break
        halt = progress.find("stop", stop.id)
        if halt and halt.finding == "left" and _is_enough(case, progress, stop, halt, step.end_s):
            served = _serve(case, progress, stop, halt, step.end_s)
        else:
            _pass(case, progress, stop, step)
    return served


def _set_off(case: Case, progress: Progress, stop: Stop, step: Step) -> Event | None:
    """End the halt at `stop`, unless the car is only being moved a little. Return the halt if it was the stop."""
    assert progress.halted_m is not None
    left_s = progress.left_s(case, stop, step.end_s)
    is_released = left_s <= _TIMING_S + step.end_s - step.start_s
    if step.distance_m < progress.halted_m + _SHUFFLE_M and not (is_released and step.speed > ON_THE_ROAD):
        return None
    halt = progress.find("stop", stop.id)
    if halt is None or halt.finding != "here":
        dismiss_halt(progress)
        return None
    is_in_the_yard = halt.metres > -_SHUFFLE_M and step.distance_m < progress.halted_m + YARD_M
    if is_in_the_yard and not is_released and step.speed <= ON_THE_ROAD:  # It is being moved to a place in the sun.
        return None
    halt.finding = "left"
    halt.short_s = 0.0 if is_released else left_s
    halt.is_unsure = not is_released
    earlier = progress.earlier_halt
    if earlier and not halt.is_told and _measure_misfit(earlier, stop) < _measure_misfit(halt, stop):
        dismiss_halt(progress)
        halt = progress.record(earlier)
        halt.finding = "left"
    is_short_of_it = halt.metres < -(YARD_M if halt.short_s else _find_error_m(halt.doubt_m))
    may_be_ahead = is_short_of_it and not halt.is_told and stop.kind != "loop" and not stop.night
    if may_be_ahead or not _is_enough(case, progress, stop, halt, step.end_s):
        dismiss_halt(progress)
        return None
    return _serve(case, progress, stop, halt, step.end_s)


def dismiss_halt(progress: Progress) -> None:
    """Take the present halt not to be the stop, which is still ahead."""
    served_s = min(max(progress.served_s, 0.0), progress.stops_s)
    progress.stops_s -= served_s
    progress.standing_s += served_s
    progress.go_on_to(progress.stop)


def _measure_misfit(halt: Event, stop: Stop) -> tuple[bool, bool, float]:
    """Rank the halts that could be `stop`: by their place, then by their length, since a crew leaves when it may."""
    is_elsewhere = abs(halt.metres) > _find_error_m(halt.doubt_m)
    return halt.short_s > 0, is_elsewhere, abs(halt.seconds - stop.duration_s)


def _find_error_m(doubt_m: float) -> float:
    """Return how far a car's estimated place may be from a stop, if it is in the yard and the case's km is right."""
    return YARD_M + REACH_SIGMAS * doubt_m


def _is_enough(case: Case, progress: Progress, stop: Stop, halt: Event, time_s: float) -> bool:
    if stop.night:
        return time_s > case.calendar.closes(stop.night) + LONGEST_OVERRUN_S
    return not halt.short_s or halt.seconds >= ENOUGH * find_rule_s(stop)


def _serve(case: Case, progress: Progress, stop: Stop, halt: Event, time_s: float) -> Event | None:
    """Take `halt` as the stop. Return it, if it says where the car is."""
    if not (halt.short_s or progress.is_halt_guessed):
        for earlier in progress.events.values():  # The stop settles where the car is, and what it owes.
            may_hide_loops = earlier.kind == "silence" and earlier.finding == "GPS"
            earlier.is_unsure &= earlier.kind == "trailer" or may_hide_loops
    is_carried = stop.id == progress.ride_to
    halt.finding = "carried" if is_carried else "assumed" if progress.is_halt_guessed else "served"
    halt.is_unsure = halt.short_s > 0 and halt.finding == "served"
    progress.leave(case, stop, time_s, has_paid=not is_carried)
    is_landmark = (stop.duration_s or stop.night) and abs(halt.metres) <= find_reach_m(halt.doubt_m)
    return halt if is_landmark and halt.finding == "served" else None


def _pass(case: Case, progress: Progress, stop: Stop, step: Step) -> None:
    """Put a stop behind the car that has not served it."""
    finding: Finding = "passed"
    if stop.id == progress.ride_to:
        finding = "carried"
    elif stop.is_passed_at(step.end_s):
        finding = "closed"
    elif step.is_guessed:
        finding = "assumed"
    event = progress.record(Event("stop", stop.id, finding, step.end_s, stop.distance_m, step.doubt_m))
    event.is_unsure = finding == "passed" and (find_rule_s(stop) > RED_LIGHT_S or stop.ends_a_stage)
    progress.leave(case, stop, step.end_s, has_paid=finding == "assumed" or not find_rule_s(stop))
