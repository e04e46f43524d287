"""The search's answer, as a plan for the model to refine."""

import math
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.iterate import round_speeds
from strategy.optimize.search.dynamic_program import DynamicProgram, Schedule
from strategy.optimize.search.grid import Grid, Sections
from strategy.race.course import Course
from strategy.race.plan import Plan

DEFAULT_GRID = Grid(sections=50, speed_step=0.06)


@dataclass(frozen=True)
class InitialGuess:
    """`finish_s` is the search's own estimate on the race clock, infinite if it does not finish, and `day` its day.

    `nearly_day` is an earlier day on which the finish may be just within reach.
    """

    plan: Plan
    finish_s: float
    day: int
    nearly_day: int | None
    tick_s: float


def initial_guess(
    course: Course, grid: Grid = DEFAULT_GRID, cutoff_s: float = math.inf, earliest_day: int = 0
) -> InitialGuess | None:
    """None only if `earliest_day` leaves no schedule. Raises `OutOfTime` after `cutoff_s` on the monotonic clock."""
    case, sections = course.case, Sections(course, grid)
    if (schedule := DynamicProgram(sections, earliest_day).run(cutoff_s)) is None:
        return None
    day = case.last_day
    if math.isfinite(schedule.finish_s):
        day = min(case.calendar.day_of(float(case.calendar.wall_time(np.array(schedule.finish_s)))), day)
    nearly_day = schedule.nearly_day if schedule.nearly_day and schedule.nearly_day < day else None
    found = InitialGuess(_plan(sections, schedule), schedule.finish_s, day, nearly_day, sections.tick_s)
    # The sweep opens the reserve to any car that might finish that day. If this one used it and did not, it goes again.
    too_soon = schedule.reserve_s < case.calendar.race_clock(case.calendar.opens(day))
    if case.has_reserve and too_soon and day > earliest_day and (again := initial_guess(course, grid, cutoff_s, day)):
        return replace(again, nearly_day=nearly_day or again.nearly_day)
    return found


def _plan(sections: Sections, schedule: Schedule) -> Plan:
    course = sections.course
    slowest, fastest = course.segment_speeds
    # Beyond where the days run out, the model starts from the slowest speed.
    cruise = np.array(schedule.cruise + [float(slowest.max())] * (len(sections.all) - len(schedule.cruise)))
    by_section = Plan(np.array([section.end_m for section in sections.all]), cruise)
    cell_s = np.diff(course.cell_edges) / np.clip(by_section.speeds(course), *course.cell_speeds)
    speed = np.diff(course.segment_edges) / np.add.reduceat(cell_s, course.first_cells)
    stand_s = {
        section.start_m: seconds for section, seconds in zip(sections.all, schedule.stand_s, strict=False) if seconds
    }
    return Plan(course.segment_edges[1:], round_speeds(np.maximum(speed, slowest), fastest), stand_s=stand_s)
