"""The best single cruising speed: the yardstick for a plan, and a fallback."""

import numpy as np

from strategy.optimize.trial import TARGET_TOLERANCE, Trial, as_written, speed_range
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable
from strategy.units import KMH

_RESOLUTION = 0.005 * KMH
_FINEST_STRIDE = 0.1 * KMH


def steady_plan(course: Course, speed: float) -> Plan:
    slowest, fastest = speed_range(course)
    case = course.case
    overrun_s = {case.last_day: case.calendar.max_overrun_s}
    return Plan(course.segment_edges[1:], as_written(np.maximum(slowest, speed), fastest), overrun_s)


def best_steady(course: Course, no_faster_than_s: float = 0.0) -> Trial | None:
    """Slower is not always safer, since cloud moves, so this steps down from the top rather than bisecting."""
    fastest = speed_range(course)[1]
    bottom, speed = min(course.case.spec.plan.min_speed_kmh * KMH, float(fastest.max())), float(fastest.max())
    speed = _speed_for(course, no_faster_than_s, bottom, speed)
    too_fast = None
    while not (trial := Trial.of(course, steady_plan(course, speed))).legal:
        if speed <= bottom or trial.late_stops or trial.finish_lateness_s:
            return _before_it_is_too_late(course, speed, too_fast)
        too_fast, speed = speed, max(speed - _stride(trial, speed), bottom)
    return trial if too_fast is None else _fastest_between(trial, speed, too_fast)


def _speed_for(course: Course, race_time_s: float, slow: float, fast: float) -> float:
    """The lowest speed, to within 0.5 km/h, that is at least that quick."""
    while race_time_s and fast - slow > 0.5 * KMH:
        middle = (slow + fast) / 2
        quick = Timetable(course, steady_plan(course, middle)).race_time_s < race_time_s
        slow, fast = (slow, middle) if quick else (middle, fast)
    return fast


def _stride(trial: Trial, speed: float) -> float:
    """A drop in speed too small to pass over a legal one: even if all the power went as its cube, it would not do."""
    pack, run = trial.course.pack, trial.run
    packs_used = float(np.abs(run.flows.drive_w).mean(axis=0) @ run.steps.seconds) / pack.energy_j(1.0)
    misses = [abs(miss) - TARGET_TOLERANCE for miss in trial.target_misses.values()]
    soc_gap = max(trial.floor_shortfall, trial.finish_shortfall, *misses)
    excess = max((float(excess.max()) for excess in trial.excess.values()), default=0.0)
    fraction = max(soc_gap / (3 * packs_used + 1), excess / (1 + abs(excess)) / (3 + packs_used))
    return max(speed * min(fraction, 0.1), _FINEST_STRIDE)


def _before_it_is_too_late(course: Course, slow: float, fast: float | None) -> Trial | None:
    """The last stride may have jumped from too fast for the pack to too slow for the clock."""
    while fast is not None and fast - slow > _RESOLUTION:
        middle = (slow + fast) / 2
        trial = Trial.of(course, steady_plan(course, middle))
        if trial.legal:
            return _fastest_between(trial, middle, fast)
        slow, fast = (middle, fast) if trial.late_stops or trial.finish_lateness_s else (slow, middle)
    return None


def _fastest_between(best: Trial, slow: float, fast: float) -> Trial:
    while fast - slow > _RESOLUTION:
        middle = (slow + fast) / 2
        trial = Trial.of(best.course, steady_plan(best.course, middle))
        best, slow, fast = (trial, middle, fast) if trial.legal else (best, slow, middle)
    return best
