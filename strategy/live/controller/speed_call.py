"""Chooses the speed to call to the driver: a whole number of km/h or mph, with hysteresis to keep it steady."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.units import KMH, MINUTE, Mask

UNDER_THE_LIMIT = 0.999  # A speed above this share of the limit is held there.
_CALLED_S = 20 * MINUTE  # A call stands for about this much of the road ahead.
# Driving a share d off the best speed, and making it up later, loses about 1.5 d^2 of the time: here 2 s an hour.
_HELD_WITHIN = 0.018
_UNEVEN = 0.06  # A segment this far off the first has a reason of its own, and ends the call.
_TROUBLES = ("limit", "stop_missed", "loop_closed", "out_of_time")


class Call(NamedTuple):
    """The race replayed with `kmh` on the road just ahead. If `kmh` is None, the plan's own speeds are used."""

    replay: Replay
    kmh: float | None


def choose_call(course: Course, plan: Plan, held_kmh: float | None) -> Call:
    """Choose the held call, or else the nearest whole speed, that does no more harm than the plan's own speeds."""
    plan = replace(plan, end_m=course.segment_edges[1:], speed=plan.speeds(course)[course.first_cells])
    ahead = _find_called_segments(course, plan)
    if not ahead.any():
        return Call(replay(course, plan), held_kmh)
    as_planned = None
    for kmh in _list_candidates(course, plan, ahead, held_kmh):
        called = replay(course, replace(plan, speed=np.where(ahead, kmh * KMH, plan.speed)))
        if not called.of_kind(*_TROUBLES):
            return Call(called, kmh)
        as_planned = as_planned or replay(course, plan)
        if _list_troubles(called) <= _list_troubles(as_planned):
            return Call(called, kmh)
    assert as_planned is not None
    return Call(as_planned, None)


def find_best_speed(course: Course, plan: Plan) -> float:
    """Return the plan's mean speed over the road that a call would cover."""
    plan = replace(plan, end_m=course.segment_edges[1:], speed=plan.speeds(course)[course.first_cells])
    ahead = _find_called_segments(course, plan)
    return _average_speed(course, plan, ahead) if ahead.any() else float(plan.speed[0])


def _list_troubles(played: Replay) -> set[tuple[str, str]]:
    return {(event.kind, event.name) for event in played.of_kind(*_TROUBLES)}


def _list_candidates(course: Course, plan: Plan, ahead: Mask, held_kmh: float | None) -> list[float]:
    """List the speeds that might be called, in km/h, with the best first."""
    unit = course.case.measure.speed
    best = _average_speed(course, plan, ahead)
    slowest = math.ceil(course.segment_speeds[0][ahead].max() / unit - 1e-6)
    wholes = sorted({math.floor(best / unit), math.ceil(best / unit)}, key=lambda whole: abs(whole * unit - best))
    if held_kmh and abs(held_kmh * KMH - best) <= _HELD_WITHIN * best:
        wholes.insert(0, round(held_kmh * KMH / unit))
    return list(dict.fromkeys(max(whole, slowest) * (unit / KMH) for whole in wholes))


def _average_speed(course: Course, plan: Plan, ahead: Mask) -> float:
    metres = np.diff(course.segment_edges)[ahead]
    return float(metres.sum() / (metres / plan.speed[ahead]).sum())


def _find_called_segments(course: Course, plan: Plan) -> Mask:
    """Mark the segments that a call covers: those just ahead, before any halt, that are not at a speed limit."""
    starts_m = course.segment_edges[:-1]
    speed = plan.speed
    seconds = np.diff(course.segment_edges) / speed
    halts_m = [at_m for at_m, _, _ in plan.intent(course.case).halts if at_m > starts_m[0] + 1]
    near = (np.cumsum(seconds) - seconds < _CALLED_S) & (starts_m < min(halts_m, default=math.inf))
    free = near & (speed < course.segment_speeds[1] * UNDER_THE_LIMIT)
    if not free.any():
        return free
    uneven = free & (np.abs(speed / speed[free][0] - 1) > _UNEVEN)
    return free & ~np.logical_or.accumulate(uneven)
