"""A first trial that keeps its appointments. The model trades speed for charge, but mends a missed day slowly."""

from dataclasses import replace

import numpy as np

from strategy.optimize.trial import Trial, as_written
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable, Visit

_MOST_TRIES = 40
_SPARE_S = 20.0
_LEAST_HURRY = 0.004  # of the speed


def on_time(course: Course, plan: Plan) -> Trial | None:
    """`plan`, with the driving before each stop that it is late for made quicker. None if no speed is enough."""
    slowest, fastest = course.segment_speeds
    plan = replace(plan, speed=as_written(np.maximum(plan.speed, slowest), fastest))
    for _ in range(_MOST_TRIES):
        timetable = Timetable(course, plan)
        late = next((visit for visit in timetable.visits if visit.stop and visit.arrival_s > visit.stop.latest_s), None)
        if late is None:
            return Trial.of(course, plan)
        if (hurried := _hurried(course, plan, timetable, late)) is None:
            return None
        plan = hurried
    return None


def _hurried(course: Course, plan: Plan, timetable: Timetable, late: Visit) -> Plan | None:
    """Since the last fixed night, for nothing before that can help."""
    assert late.stop is not None
    fixed = [visit for visit in timetable.visits if visit.stop and visit.stop.night and visit.after <= late.first]
    from_m = fixed[-1].distance_m if fixed else course.case.start.distance_m
    inside = (plan.end_m > from_m) & (plan.end_m <= late.distance_m + 1)
    fastest = course.segment_speeds[1]
    free = inside & (plan.speed < as_written(fastest, fastest))
    if not free.any():
        stand_s = {at_m: seconds for at_m, seconds in plan.stand_s.items() if not from_m <= at_m < late.distance_m}
        return replace(plan, stand_s=stand_s) if len(stand_s) < len(plan.stand_s) else None
    late_s = timetable.racing_seconds(late.stop.latest_s, late.arrival_s) + _SPARE_S
    driving_s = float((np.diff(course.segment_edges) / plan.speed)[free].sum())
    factor = max(driving_s / max(driving_s - late_s, driving_s / 2), 1 + _LEAST_HURRY)
    return replace(plan, speed=as_written(np.where(free, plan.speed * factor, plan.speed), fastest))
