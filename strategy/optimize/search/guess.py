"""The search's answer, as a plan for the model to refine."""

import math
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.search.stages import Grid, Stages
from strategy.optimize.search.sweep import Schedule, Sweep
from strategy.optimize.trial import as_written
from strategy.race.course import Course
from strategy.race.plan import Plan

USUAL = Grid(stages=50, speed_step=0.06)


@dataclass(frozen=True)
class Guess:
    """`finish_s` is the search's own estimate on the race clock, infinite if it does not finish, and `day` its day.

    `nearly_day` is an earlier day on which the finish may be just within reach.
    """

    plan: Plan
    finish_s: float
    day: int
    nearly_day: int | None
    tick_s: float


def guess(course: Course, grid: Grid = USUAL, until_s: float = math.inf, earliest_day: int = 0) -> Guess | None:
    """None only if `earliest_day` leaves no schedule. Raises `OutOfTime` after `until_s` on the monotonic clock."""
    case, stages = course.case, Stages(course, grid)
    if (schedule := Sweep(stages, earliest_day).run(until_s)) is None:
        return None
    day = case.last_day
    if math.isfinite(schedule.finish_s):
        day = min(case.calendar.day_of(float(case.calendar.wall_time(np.array(schedule.finish_s)))), day)
    nearly_day = schedule.nearly_day if schedule.nearly_day and schedule.nearly_day < day else None
    found = Guess(_plan(stages, schedule), schedule.finish_s, day, nearly_day, stages.tick_s)
    # The sweep opens the reserve to any car that might finish that day. If this one used it and did not, it goes again.
    too_soon = schedule.reserve_s < case.calendar.race_clock(case.calendar.opens(day))
    if case.has_reserve and too_soon and day > earliest_day and (again := guess(course, grid, until_s, day)):
        return replace(again, nearly_day=nearly_day or again.nearly_day)
    return found


def _plan(stages: Stages, schedule: Schedule) -> Plan:
    course = stages.course
    slowest, fastest = course.segment_speeds
    # Beyond where the days run out, the model starts from the slowest speed.
    cruise = np.array(schedule.cruise + [float(slowest.max())] * (len(stages.all) - len(schedule.cruise)))
    by_stage = Plan(np.array([stage.end_m for stage in stages.all]), cruise)
    cell_s = np.diff(course.cell_edges) / np.clip(by_stage.speeds(course), *course.cell_speeds)
    speed = np.diff(course.segment_edges) / np.add.reduceat(cell_s, course.first_cells)
    stand_s = {stage.start_m: seconds for stage, seconds in zip(stages.all, schedule.stand_s, strict=False) if seconds}
    return Plan(course.segment_edges[1:], as_written(np.maximum(speed, slowest), fastest), stand_s=stand_s)
