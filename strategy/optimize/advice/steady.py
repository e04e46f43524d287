"""The best single cruising speed: a yardstick for a plan, and what is left when time runs out."""

import numpy as np

from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate, round_speeds
from strategy.race.course import Course
from strategy.race.physics import TOLERANCE
from strategy.race.plan import Plan
from strategy.units import KMH

_RESOLUTION = 0.004 * KMH
_LONGEST_STRIDE = 0.03  # of the speed: cloud moves, so a slower car is not always a safer one
_MOST_TRIES = 60
_HURRIED_STRIDE, _HURRIED_TRIES = 0.25, 8


def steady_plan(course: Course, speed: float) -> Plan:
    slowest, fastest = course.segment_speeds
    overrun_s = {course.case.last_day: course.case.calendar.max_overrun_s}
    return Plan(course.segment_edges[1:], round_speeds(np.maximum(slowest, speed), fastest), overrun_s)


def best_steady(course: Course, best: Iterate | None = None, *, hurried: bool = False) -> Iterate | None:
    """The first legal speed on the way down from the top, or from that of the `best` plan, which none should beat.

    A `hurried` one takes long strides, so it may pass over a legal speed.
    """
    stride, most_tries = (_HURRIED_STRIDE, _HURRIED_TRIES) if hurried else (_LONGEST_STRIDE, _MOST_TRIES)
    slowest, fastest = (float(bound.max()) for bound in course.segment_speeds)
    speed = _as_quick_as(best, course) if best else fastest
    tried: list[tuple[float, float]] = []  # each speed, and how much too fast it was
    too_fast, passed = fastest + _RESOLUTION, None
    for _ in range(most_tries):
        iterate = Iterate.of(course, steady_plan(course, speed))
        strain = _strain(iterate)
        tried.append((speed, strain))
        if strain <= TOLERANCE:
            passed = speed, iterate
        elif passed is None and (speed <= slowest or _is_too_slow(iterate)):
            return None
        else:
            too_fast = speed
        speed = _next_speed(iterate, tried)
        if passed is None:
            speed = min(max(speed, too_fast * (1 - stride)), too_fast - _RESOLUTION / 2)
            speed = max(speed, slowest)
        elif too_fast - passed[0] < 2 * _RESOLUTION or 0 <= speed + _RESOLUTION / 2 - passed[0] < _RESOLUTION:
            break
        elif not passed[0] < speed < too_fast:
            speed = min((passed[0] + too_fast) / 2, fastest)
    return passed[1] if passed and passed[1].is_legal and passed[1].is_on_target else None


def _as_quick_as(best: Iterate, course: Course) -> float:
    """The speed that spends as long driving."""
    lengths, (slowest, fastest) = np.diff(course.segment_edges), course.segment_speeds
    speeds = np.linspace(fastest.max(), slowest.max(), 50)
    seconds = (lengths / np.minimum(speeds[:, None], fastest)).sum(axis=1)
    return float(np.interp((lengths / best.plan.asked(course)[course.first_cells]).sum(), seconds, speeds))


def _strain(iterate: Iterate) -> float:
    """By how much the speed is too high for the pack or the car; negative while there is room."""
    case = iterate.course.case
    short_of_targets = [-miss - TARGET_TOLERANCE for miss in iterate.target_misses.values()]
    over_limits = [float(excess.max()) for excess in iterate.excess.values()]
    short_at_finish = case.finish_soc - float(iterate.run.soc[1, -1])
    return max(-float(iterate.headroom.min()), short_at_finish, *short_of_targets, *over_limits)


def _is_too_slow(iterate: Iterate) -> bool:
    surplus = any(miss > TARGET_TOLERANCE for miss in iterate.target_misses.values())
    return bool(iterate.late_stops) or not iterate.timetable.finished or surplus


def _next_speed(iterate: Iterate, tried: list[tuple[float, float]]) -> float:
    """Just under where the strain would reach zero: by the last two speeds, or as if all power went as its cube."""
    speed, strain = tried[-1]
    packs_used = float(np.abs(iterate.run.flows.drive_w).mean(axis=0) @ iterate.run.steps.seconds)
    slope = (3 * packs_used / iterate.course.pack.full_j + 3) / speed
    if len(tried) > 1 and tried[-2][0] != speed:
        slope = max((strain - tried[-2][1]) / (speed - tried[-2][0]), slope / 100)
    return speed - strain / slope - _RESOLUTION / 2
