"""The speed that is called to the driver: a whole number, held until changing it pays."""

import math
from dataclasses import replace

import numpy as np

from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.units import KMH, MINUTE, Mask

_CALLED_S = 20 * MINUTE  # A call stands for about this much of the road ahead.
# Driving a share d off the best speed, and making it up later, loses about 1.5 d^2 of the time: here 2 s an hour.
_HELD_WITHIN = 0.018
_UNEVEN = 0.06  # A segment this far off the first has a reason of its own, and ends the call.


def called(course: Course, plan: Plan, held_kmh: int | None) -> tuple[Replay, int | None]:
    """The race with a whole speed on the road just ahead, and that speed.

    It is `held_kmh` if that is near enough. Rather than break a limit it rounds down, and then leaves the plan alone.
    """
    speed = plan.speeds(course)[course.first_cells]
    plan = replace(plan, end_m=course.segment_edges[1:], speed=speed)
    ahead = _called_segments(course, plan)
    if not ahead.any():
        return replay(course, plan), held_kmh
    metres = np.diff(course.segment_edges)[ahead]
    best_kmh = float(metres.sum() / (metres / speed[ahead]).sum()) / KMH
    is_near = held_kmh is not None and abs(held_kmh - best_kmh) <= max(_HELD_WITHIN * best_kmh, 0.5)
    slowest_kmh = math.ceil(course.segment_speeds[0][ahead].max() / KMH - 1e-6)
    first_choice = held_kmh if held_kmh and is_near else round(best_kmh)
    for kmh in dict.fromkeys(max(choice, slowest_kmh) for choice in (first_choice, math.floor(best_kmh))):
        played = replay(course, replace(plan, speed=np.where(ahead, kmh * KMH, speed)))
        if played.outcome == "finished":
            return played, kmh
    as_planned = replay(course, plan)
    return (as_planned, None) if as_planned.outcome == "finished" else (played, kmh)


def _called_segments(course: Course, plan: Plan) -> Mask:
    """Those just ahead in which the driver has a choice: not those held at a speed limit, nor any past a halt."""
    starts_m, speed = course.segment_edges[:-1], plan.speed
    seconds = np.diff(course.segment_edges) / speed
    halts_m = [at_m for at_m, _, _ in plan.halts(course.case) if at_m > starts_m[0] + 1]
    near = (np.cumsum(seconds) - seconds < _CALLED_S) & (starts_m < min(halts_m, default=math.inf))
    free = near & (speed < course.segment_speeds[1] * 0.999)
    if not free.any():
        return free
    uneven = free & (np.abs(speed / speed[free][0] - 1) > _UNEVEN)
    return free & ~np.logical_or.accumulate(uneven)
