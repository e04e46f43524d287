"""Places that a plan must reach on time: a camp, a stage's finish, the end of the loops.

On the way to one, it is the clock that sets the speed and not the pack.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from strategy.case.case import Case
from strategy.live.controller.trim import UNDER_THE_LIMIT
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.rules.windows import find_time_windows
from strategy.units import MINUTE

_TIGHT_S = 20 * MINUTE  # A stop that is reached with less to spare is an appointment too.
_EARLY_S = 2 * MINUTE  # The optimizer would be at a camp on the stroke of the close.
_LEAST_DRIVE_S = 10 * MINUTE  # So that the last few km are neither raced nor crawled.


@dataclass(frozen=True)
class Appointment:
    distance_m: float
    time_s: float


def has_stages(case: Case) -> bool:
    """Or loops, or a finish that closes: whatever makes a late car lose far more than its minutes."""
    return bool(case.layout or case.stage_days or math.isfinite(case.finish_closes_s))


def appointments(course: Course, plan: Plan) -> list[Appointment]:
    case, found = course.case, []
    if not (has_stages(case) or plan.camp_m):
        return []
    timetable = Timetable(course, plan)
    for window in find_time_windows(timetable):
        stop = window.stop
        if stop.night or (has_stages(case) and (window.wait_s or window.margin_s < _TIGHT_S)):
            spare_s = _EARLY_S if stop.night in plan.camp_m else 0.0
            found.append(Appointment(stop.distance_m, min(window.visit.arrival_s, stop.latest_s - spare_s)))
    if timetable.finished and case.finish_closes_s - timetable.end_s < _TIGHT_S:
        found.append(Appointment(case.finish_m, timetable.end_s))
    return found


def next_of(all_of_them: list[Appointment], case: Case) -> Appointment | None:
    return next((one for one in all_of_them if one.distance_m > case.start.distance_m + SAME_PLACE_M), None)


def hurry(course: Course, plan: Plan, due: Appointment) -> float:
    """The share by which the car must go faster to be there just on time. Negative is slower."""
    timetable = Timetable(course, plan)
    drives = timetable.drives
    drives = [steps for steps in drives if steps.distance_m[0, 0] < due.distance_m - SAME_PLACE_M]
    if not drives:
        return 0.0
    arrival_s = float(np.interp(due.distance_m, drives[-1].distance_m[1], drives[-1].time_s[1]))
    late_s = timetable.racing_seconds(due.time_s, arrival_s)
    free_s = sum(
        float(steps.seconds @ (steps.speed < course.cell_speeds[1][steps.cell] * UNDER_THE_LIMIT)) for steps in drives
    )
    return late_s / max(free_s - late_s, _LEAST_DRIVE_S)


def hurried(course: Course, plan: Plan, due: Appointment, share: float) -> Plan:
    """What is held at a speed limit stays there."""
    speed, edges = plan.speeds(course)[course.first_cells], course.segment_edges
    slowest, fastest = course.segment_speeds
    is_free = (edges[:-1] < due.distance_m - SAME_PLACE_M) & (speed < fastest * UNDER_THE_LIMIT)
    return replace(plan, end_m=edges[1:], speed=np.clip(speed * (1 + share * is_free), slowest, fastest))
