"""The speed that is called to the driver: a whole number of the case's units, held until changing it pays."""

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
    """The race with `kmh` on the road just ahead. None is a plan whose own speeds stand."""

    replay: Replay
    kmh: float | None

    @property
    def is_legal(self) -> bool:
        return self.replay.outcome == "finished"


def choose_call(course: Course, plan: Plan, held_kmh: float | None) -> Call:
    """Rather than break a limit for the sake of a whole number, it rounds down, and then leaves the plan alone."""
    first = apply_call(course, plan, held_kmh)
    if first.is_legal:
        return first
    as_planned = Call(replay(course, plan), None)
    if not as_planned.is_legal:
        return first
    slower = apply_call(course, plan, None, math.floor)
    return slower if slower.is_legal else as_planned


def apply_call(course: Course, plan: Plan, held_kmh: float | None, whole: Callable[[float], int] = round) -> Call:
    """With `held_kmh` if that is near enough to the plan's speed, and otherwise with that made `whole`."""
    plan = replace(plan, end_m=course.segment_edges[1:], speed=plan.speeds(course)[course.first_cells])
    ahead = _called_segments(course, plan)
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


def _called_segments(course: Course, plan: Plan) -> Mask:
    """Those just ahead in which the driver has a choice: not those held at a speed limit, nor any past a halt."""
    starts_m, speed = course.segment_edges[:-1], plan.speed
    seconds = np.diff(course.segment_edges) / speed
    halts_m = [at_m for at_m, _, _ in plan.intent(course.case).halts if at_m > starts_m[0] + 1]
    near = (np.cumsum(seconds) - seconds < _CALLED_S) & (starts_m < min(halts_m, default=math.inf))
    free = near & (speed < course.segment_speeds[1] * UNDER_THE_LIMIT)
    if not free.any():
        return free
    uneven = free & (np.abs(speed / speed[free][0] - 1) > _UNEVEN)
    return free & ~np.logical_or.accumulate(uneven)
