"""Making a plan on time before SLP starts from it, because SLP needs many iterations to win back a missed day."""

import math
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.optimize.iterate import Iterate, round_speeds, seconds_to_go
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable
from strategy.units import MINUTE

_MOST_TRIES = 40
_SPARE_S = 5.0
_LEAST_SPEED_UP = 0.0005  # of the speed


def meet_deadlines(course: Course, plan: Plan) -> Iterate | None:
    """Speed up `plan` before each place that it is late for, ignoring the pack. Return None if no speed is enough."""
    case = course.case
    overrun_s = {**plan.overrun_s, case.last_day: case.calendar.max_overrun_s}
    plan = replace(plan, speed=round_speeds(course, plan.speed), overrun_s=overrun_s)
    if case.spec.race.overrun.started_minutes:
        # One second too many costs whole minutes the next day. So first try to keep each day to its planned overrun.
        meant_s = {day: case.closes(day) + round(seconds / MINUTE) * MINUTE for day, seconds in overrun_s.items()}
        return _speed_up_until_on_time(course, plan, meant_s) or _speed_up_until_on_time(course, plan, {})
    return _speed_up_until_on_time(course, plan, {})


def _speed_up_until_on_time(course: Course, plan: Plan, day_ends_s: dict[int, float]) -> Iterate | None:
    for _ in range(_MOST_TRIES):
        timetable = Timetable(course, plan)
        late = _first_late(timetable, course.case, day_ends_s)
        if late is None:
            return Iterate.of(course, plan)
        quicker = _speed_up(course, plan, timetable, *late)
        if quicker is None:
            return None
        plan = quicker
    return None


def _first_late(timetable: Timetable, case: Case, day_ends_s: dict[int, float]) -> tuple[float, float] | None:
    """Return the first place that the car is late for, and by how many seconds."""
    for visit in timetable.visits:
        if visit.stop is None:
            continue
        arrival_s = visit.arrival_s
        due_s = min(visit.stop.latest_s, day_ends_s.get(visit.stop.night, math.inf))
        if arrival_s > due_s:
            same_day = case.calendar.day_of(arrival_s) == case.calendar.day_of(due_s)
            return visit.distance_m, arrival_s - due_s if same_day else timetable.racing_seconds(due_s, arrival_s)
    return None if timetable.finished else (case.finish_m, seconds_to_go(timetable, case))


def _speed_up(course: Course, plan: Plan, timetable: Timetable, to_m: float, late_s: float) -> Plan | None:
    """Speed up the segments since the last wait or fixed night, to recover `late_s` by `to_m`.

    If all are at their limit, drop the stands among them instead. Return None if there are none to drop.
    """
    from_m = course.case.start.distance_m
    for visit in timetable.visits:
        has_wait = any(spell.kind == "wait" for spell in timetable.spells[visit.first : visit.after])
        if visit.stop and visit.distance_m < to_m and (visit.stop.night or has_wait):
            from_m = max(from_m, visit.distance_m)
    top_speed = round_speeds(course, course.segment_speeds[1])
    free = (plan.end_m > from_m) & (plan.end_m <= to_m + 1) & (plan.speed < top_speed)
    if not free.any():
        stand_s = {at_m: seconds for at_m, seconds in plan.stand_s.items() if not from_m <= at_m < to_m}
        return replace(plan, stand_s=stand_s) if len(stand_s) < len(plan.stand_s) else None
    driving_s = float((np.diff(course.segment_edges) / plan.speed)[free].sum())
    wanted_s = max(driving_s - late_s - _SPARE_S, driving_s / 2)
    factor = max(driving_s / wanted_s, 1 + _LEAST_SPEED_UP)
    return replace(plan, speed=round_speeds(course, np.where(free, plan.speed * factor, plan.speed)))
