"""A first iterate that keeps its appointments. The model trades speed for charge, but mends a missed day slowly."""

import math
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.optimize.iterate import TO_GO_SPEED, Iterate, round_speeds
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable
from strategy.units import MINUTE

_MOST_TRIES = 40
_SPARE_S = 5.0
_LEAST_HURRY = 0.0005  # of the speed


def meet_deadlines(course: Course, plan: Plan) -> Iterate | None:
    """`plan`, with the driving before each place that it is late for made quicker. None if no speed is enough."""
    case, (slowest, fastest) = course.case, course.segment_speeds
    overrun_s = {**plan.overrun_s, case.last_day: case.calendar.max_overrun_s}
    plan = replace(plan, speed=round_speeds(np.maximum(plan.speed, slowest), fastest), overrun_s=overrun_s)
    if case.spec.race.overrun.started_minutes:
        # A second too many costs a minute or two the next day, which is then later still. So each day keeps its own.
        meant_s = {day: case.closes(day) + round(seconds / MINUTE) * MINUTE for day, seconds in overrun_s.items()}
        return _speed_up_until_on_time(course, plan, meant_s) or _speed_up_until_on_time(course, plan, {})
    return _speed_up_until_on_time(course, plan, {})


def _speed_up_until_on_time(course: Course, plan: Plan, day_ends_s: dict[int, float]) -> Iterate | None:
    for _ in range(_MOST_TRIES):
        timetable = Timetable(course, plan)
        if (late := _first_late(timetable, course.case, day_ends_s)) is None:
            return Iterate.of(course, plan)
        if (hurried := _speed_up(course, plan, timetable, *late)) is None:
            return None
        plan = hurried
    return None


def _first_late(timetable: Timetable, case: Case, day_ends_s: dict[int, float]) -> tuple[float, float] | None:
    """Where, and by how many seconds."""
    for visit in timetable.visits:
        if visit.stop is None:
            continue
        arrival_s, due_s = visit.arrival_s, min(visit.stop.latest_s, day_ends_s.get(visit.stop.night, math.inf))
        if arrival_s > due_s:
            same_day = case.calendar.day_of(arrival_s) == case.calendar.day_of(due_s)
            return visit.distance_m, arrival_s - due_s if same_day else timetable.racing_seconds(due_s, arrival_s)
    if timetable.finished:
        return None
    return case.finish_m, (case.finish_m - timetable.end_m) / TO_GO_SPEED + timetable.unserved_s


def _speed_up(course: Course, plan: Plan, timetable: Timetable, to_m: float, late_s: float) -> Plan | None:
    """Since the car last waited, for a stop or a fixed night, as no speed before that can help."""
    before = [visit for visit in timetable.visits if visit.stop and visit.distance_m < to_m]
    nights_m = [visit.distance_m for visit in before if visit.stop and visit.stop.night]
    waits_m = [
        visit.distance_m
        for visit in before
        if any(spell.kind == "wait" for spell in timetable.spells[visit.first : visit.after])
    ]
    from_m, fastest = max([course.case.start.distance_m, *nights_m, *waits_m]), course.segment_speeds[1]
    free = (plan.end_m > from_m) & (plan.end_m <= to_m + 1) & (plan.speed < round_speeds(fastest, fastest))
    if not free.any():
        stand_s = {at_m: seconds for at_m, seconds in plan.stand_s.items() if not from_m <= at_m < to_m}
        return replace(plan, stand_s=stand_s) if len(stand_s) < len(plan.stand_s) else None
    driving_s = float((np.diff(course.segment_edges) / plan.speed)[free].sum())
    factor = max(driving_s / max(driving_s - late_s - _SPARE_S, driving_s / 2), 1 + _LEAST_HURRY)
    return replace(plan, speed=round_speeds(np.where(free, plan.speed * factor, plan.speed), fastest))
