"""The best single cruising speed: a yardstick for a plan, and what is left when time runs out."""

import numpy as np

from strategy.optimize.trial import TARGET_TOLERANCE, Trial, as_written
from strategy.race.course import Course
from strategy.race.physics import TOLERANCE
from strategy.race.plan import Plan
from strategy.units import KMH

_RESOLUTION = 0.004 * KMH
_LONGEST_STRIDE = 0.03  # of the speed: cloud moves, so a slower car is not always a safer one
_MOST_TRIALS = 60
_HURRIED_STRIDE, _HURRIED_TRIALS = 0.25, 8


def steady_plan(course: Course, speed: float) -> Plan:
    slowest, fastest = course.segment_speeds
    overrun_s = {course.case.last_day: course.case.calendar.max_overrun_s}
    return Plan(course.segment_edges[1:], as_written(np.maximum(slowest, speed), fastest), overrun_s)


def best_steady(course: Course, best: Trial | None = None, *, hurried: bool = False) -> Trial | None:
    """The first legal speed on the way down from the top, or from that of the `best` plan, which none should beat.

    A `hurried` one takes long strides, so it may pass over a legal speed.
    """
    stride, trials = (_HURRIED_STRIDE, _HURRIED_TRIALS) if hurried else (_LONGEST_STRIDE, _MOST_TRIALS)
    slowest, fastest = (float(bound.max()) for bound in course.segment_speeds)
    speed = _as_quick_as(best, course) if best else fastest
    tried: list[tuple[float, float]] = []  # each speed, and how much too fast it was
    too_fast, kept = fastest + _RESOLUTION, None
    for _ in range(trials):
        trial = Trial.of(course, steady_plan(course, speed))
        strain = _strain(trial)
        tried.append((speed, strain))
        if strain <= TOLERANCE:
            kept = speed, trial
        elif kept is None and (speed <= slowest or _too_slow(trial)):
            return None
        else:
            too_fast = speed
        speed = _next_speed(trial, tried)
        if kept is None:
            speed = min(max(speed, too_fast * (1 - stride)), too_fast - _RESOLUTION / 2)
            speed = max(speed, slowest)
        elif too_fast - kept[0] < 2 * _RESOLUTION or 0 <= speed + _RESOLUTION / 2 - kept[0] < _RESOLUTION:
            break
        elif not kept[0] < speed < too_fast:
            speed = min((kept[0] + too_fast) / 2, fastest)
    return kept[1] if kept and kept[1].legal and kept[1].on_target else None


def _as_quick_as(best: Trial, course: Course) -> float:
    """The speed that spends as long driving."""
    lengths, (slowest, fastest) = np.diff(course.segment_edges), course.segment_speeds
    speeds = np.linspace(fastest.max(), slowest.max(), 50)
    seconds = (lengths / np.minimum(speeds[:, None], fastest)).sum(axis=1)
    return float(np.interp((lengths / best.plan.asked(course)[course.first_cells]).sum(), seconds, speeds))


def _strain(trial: Trial) -> float:
    """By how much the speed is too high for the pack or the car; negative while there is room."""
    case = trial.course.case
    short_of_targets = [-miss - TARGET_TOLERANCE for miss in trial.target_misses.values()]
    over_limits = [float(excess.max()) for excess in trial.excess.values()]
    short_at_finish = case.finish_soc - float(trial.run.soc[1, -1])
    return max(-float(trial.headroom.min()), short_at_finish, *short_of_targets, *over_limits)


def _too_slow(trial: Trial) -> bool:
    surplus = any(miss > TARGET_TOLERANCE for miss in trial.target_misses.values())
    return bool(trial.late_stops) or not trial.timetable.finished or surplus


def _next_speed(trial: Trial, tried: list[tuple[float, float]]) -> float:
    """Just under where the strain would reach zero: by the last two speeds, or as if all power went as its cube."""
    speed, strain = tried[-1]
    packs_used = float(np.abs(trial.run.flows.drive_w).mean(axis=0) @ trial.run.steps.seconds)
    slope = (3 * packs_used / trial.course.pack.full_j + 3) / speed
    if len(tried) > 1 and tried[-2][0] != speed:
        slope = max((strain - tried[-2][1]) / (speed - tried[-2][0]), slope / 100)
    return speed - strain / slope - _RESOLUTION / 2
