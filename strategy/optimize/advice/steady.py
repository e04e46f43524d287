"""The best single cruising speed: a yardstick for a plan, and the fallback when the time limit leaves no other."""

import numpy as np

from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate, plan_on_segments, round_speeds
from strategy.race.course import Course
from strategy.race.physics import TOLERANCE
from strategy.race.plan import Plan
from strategy.units import KMH

_RESOLUTION = 0.004 * KMH
_LONGEST_STRIDE = 0.03  # of the speed: cloud moves, so a slower car is not always a safer one
_MOST_TRIES = 60
_HURRIED_STRIDE = 0.25
_HURRIED_TRIES = 8


def steady_plan(course: Course, speed: float) -> Plan:
    overrun_s = {course.case.last_day: course.case.calendar.max_overrun_s}
    return Plan(course.segment_edges[1:], round_speeds(course, np.array(speed)), overrun_s)


def best_steady(course: Course, best: Iterate | None = None, *, hurried: bool = False) -> Iterate | None:
    """Find the fastest legal single speed, by the secant method with bisection as its safeguard.

    It works down from the top speed, or from the mean speed of the `best` plan, which no single speed should beat.
    A `hurried` search takes long strides, so it may pass over a legal speed.
    """
    stride = _HURRIED_STRIDE if hurried else _LONGEST_STRIDE
    slowest, fastest = (float(bound.max()) for bound in course.segment_speeds)
    speed = _as_quick_as(best, course) if best else fastest
    tried: list[tuple[float, float]] = []  # each speed, and its violation
    too_fast = fastest + _RESOLUTION
    safe_speed = 0.0
    safe = None
    for _ in range(_HURRIED_TRIES if hurried else _MOST_TRIES):
        iterate = Iterate.of(course, steady_plan(course, speed))
        violation = _violation(iterate)
        tried.append((speed, violation))
        if violation <= TOLERANCE:
            safe_speed = speed
            safe = iterate
        elif safe is None and (speed <= slowest or _is_too_slow(iterate)):
            return None
        else:
            too_fast = speed
        speed = _next_speed(iterate, tried)
        if safe is None:
            speed = min(max(speed, too_fast * (1 - stride)), too_fast - _RESOLUTION / 2)
            speed = max(speed, slowest)
        elif too_fast - safe_speed < 2 * _RESOLUTION or 0 <= speed + _RESOLUTION / 2 - safe_speed < _RESOLUTION:
            break
        elif not safe_speed < speed < too_fast:
            speed = min((safe_speed + too_fast) / 2, fastest)
    return safe if safe and safe.is_legal and safe.is_on_target else None


def _as_quick_as(best: Iterate, course: Course) -> float:
    """Return the single speed that spends as long driving as `best` does."""
    lengths = np.diff(course.segment_edges)
    slowest, fastest = course.segment_speeds
    speeds = np.linspace(fastest.max(), slowest.max(), 50)
    seconds = (lengths / np.minimum(speeds[:, None], fastest)).sum(axis=1)
    return float(np.interp((lengths / plan_on_segments(best.plan, course).speed).sum(), seconds, speeds))


def _violation(iterate: Iterate) -> float:
    """Return the worst violation that too much speed causes. It is negative while there is room to go faster."""
    short_of_targets = [-miss - TARGET_TOLERANCE for miss in iterate.target_misses.values()]
    over_limits = [float(excess.max()) for excess in iterate.excess.values()]
    short_at_finish = iterate.course.case.finish_soc - float(iterate.run.soc[1, -1])
    return max(-float(iterate.headroom.min()), short_at_finish, *short_of_targets, *over_limits)


def _is_too_slow(iterate: Iterate) -> bool:
    surplus = any(miss > TARGET_TOLERANCE for miss in iterate.target_misses.values())
    return bool(iterate.late_stops) or not iterate.timetable.finished or surplus


def _next_speed(iterate: Iterate, tried: list[tuple[float, float]]) -> float:
    """Aim just under the speed with no violation. The first slope assumes that power goes as speed cubed."""
    speed, violation = tried[-1]
    packs_used = float(np.abs(iterate.run.flows.drive_w).mean(axis=0) @ iterate.run.steps.seconds)
    slope = (3 * packs_used / iterate.course.pack.full_j + 3) / speed
    if len(tried) > 1 and tried[-2][0] != speed:
        slope = max((violation - tried[-2][1]) / (speed - tried[-2][0]), slope / 100)
    return speed - violation / slope - _RESOLUTION / 2
