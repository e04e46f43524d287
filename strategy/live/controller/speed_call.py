"""Chooses the speed to call to the driver: a whole number of km/h or mph, with hysteresis to keep it steady."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from strategy.live.controller.trim import UNDER_THE_LIMIT
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.units import KMH, MINUTE, Mask

_CALLED_S = 20 * MINUTE  # A call stands for about this much of the road ahead.
# Driving a share d off the best speed, and making it up later, loses about 1.5 d^2 of the time: here 2 s an hour.
_HELD_WITHIN = 0.018
_UNEVEN = 0.06  # A segment this far off the first has a reason of its own, and ends the call.


class Call(NamedTuple):
    """The race replayed with `kmh` on the road just ahead. If `kmh` is None, the plan's own speeds are used."""

    replay: Replay
    kmh: float | None

    @property
    def is_legal(self) -> bool:
        return self.replay.outcome == "finished"


def choose_call(course: Course, plan: Plan, held_kmh: float | None) -> Call:
    """Choose the call. If rounding breaks a limit, try rounding down, and then keep the plan's own speeds."""
    first = apply_call(course, plan, held_kmh)
    if first.is_legal:
        return first
    as_planned = Call(replay(course, plan), None)
    if not as_planned.is_legal:
        return first
    slower = apply_call(course, plan, None, math.floor)
    return slower if slower.is_legal else as_planned


def apply_call(course: Course, plan: Plan, held_kmh: float | None, whole: Callable[[float], int] = round) -> Call:
    """Replay the plan with `held_kmh` if that is near the plan's speed, or else with that speed rounded by `whole`."""
    plan = replace(plan, end_m=course.segment_edges[1:], speed=plan.speeds(course)[course.first_cells])
    ahead = _find_called_segments(course, plan)
    if not ahead.any():
        return Call(replay(course, plan), held_kmh)
    metres = np.diff(course.segment_edges)[ahead]
    best_kmh = float(metres.sum() / (metres / plan.speed[ahead]).sum()) / KMH
    unit = course.case.measure.speed
    kmh = whole(best_kmh * (KMH / unit)) * (unit / KMH)
    if held_kmh and abs(held_kmh - best_kmh) <= _HELD_WITHIN * best_kmh:
        kmh = held_kmh
    kmh = max(kmh, math.ceil(course.segment_speeds[0][ahead].max() / unit - 1e-6) * (unit / KMH))
    return Call(replay(course, replace(plan, speed=np.where(ahead, kmh * KMH, plan.speed))), kmh)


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
