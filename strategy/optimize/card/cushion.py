"""A cushion: spare charge that the blocks' speeds leave, so that rounding them can use it."""

from dataclasses import replace

import numpy as np

from strategy.race.course import Course
from strategy.units import HOUR, KM, Array

# The cushion is built up over the first hour, since a car may start at its floor.
_RAMP_S = HOUR
_RAMP_M = 70 * KM


def with_cushion(course: Course, soc: float) -> Course:
    """Return the course with `soc` added to the floor, on top of any hedge's margin, and to the finish target."""
    case = course.case
    old = course.caution
    if old.to_the_finish:
        at_m, ramp = _ramp(old.distance_m, case.start.distance_m, _RAMP_M, case.finish_m)
        caution = replace(old, distance_m=at_m, margin=old.margin_at(0 * at_m, at_m) + soc * ramp)
    else:
        old_s = np.append(old.time_s, old.time_s[-1] + 1)  # A hedge's margin ends at once.
        at_s, ramp = _ramp(old_s, case.opens(case.first_day), _RAMP_S, case.deadline_s)
        caution = replace(old, time_s=at_s, margin=old.margin_at(at_s, 0 * at_s) + soc * ramp)
    if case.finish_soc > case.floor:
        case = case.with_plan(finish_soc=min(case.finish_soc + soc, 1.0))
    return replace(course, case=case, caution=caution)


def _ramp(points: Array, start: float, length: float, end: float) -> tuple[Array, Array]:
    """Return `points` with the corners of a ramp added, and the ramp at each: 0 at `start`, and 1 after `length`."""
    points = np.union1d(points, [start, start + length, end])
    return points, np.clip((points - start) / length, 0, 1)
