"""The dynamic programme's schedule, as a plan for SLP to start from."""

import math
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.iterate import average_on_segments
from strategy.optimize.search.dynamic_program import DynamicProgram, Schedule
from strategy.optimize.search.grid import DEFAULT_GRID, Grid, Sections
from strategy.race.course import Course
from strategy.race.plan import Plan


@dataclass(frozen=True)
class InitialGuess:
    """The search's plan, and its own estimate of the finish."""

    plan: Plan
    finish_s: float  # on the race clock; infinite if the car does not finish
    day: int
    nearly_day: int | None  # an earlier day on which the finish may be just within reach
    tick_s: float


def initial_guess(
    course: Course, grid: Grid = DEFAULT_GRID, cutoff_s: float = math.inf, earliest_day: int = 0
) -> InitialGuess | None:
    """Run the global search. Return None only if `earliest_day` leaves no schedule. May raise `OutOfTime`."""
    case = course.case
    sections = Sections(course, grid)
    schedule = DynamicProgram(sections, earliest_day).run(cutoff_s)
    if schedule is None:
        return None
    day = case.last_day
    if math.isfinite(schedule.finish_s):
        day = min(case.calendar.day_of(float(case.calendar.wall_time(np.array(schedule.finish_s)))), day)
    nearly_day = schedule.nearly_day if schedule.nearly_day and schedule.nearly_day < day else None
    # The search opens the reserve to any car that might finish that day. If this one used it and did not, search again.
    used_too_soon = schedule.reserve_s < case.calendar.race_clock(case.calendar.opens(day))
    if case.has_reserve and used_too_soon and day > earliest_day:
        again = initial_guess(course, grid, cutoff_s, day)
        if again:
            return replace(again, nearly_day=nearly_day or again.nearly_day)
    plan = replace(_plan(sections, schedule), overrun_s={day: case.calendar.max_overrun_s})
    return InitialGuess(plan, schedule.finish_s, day, nearly_day, sections.tick_s)


def _plan(sections: Sections, schedule: Schedule) -> Plan:
    """Turn a speed for each section into a speed for each segment."""
    course = sections.course
    # Beyond where the days run out, SLP starts from the slowest speed.
    unreached = [float(course.segment_speeds[0].max())] * (len(sections.all) - len(schedule.cruise))
    by_section = Plan(np.array([section.end_m for section in sections.all]), np.array(schedule.cruise + unreached))
    stands = zip(sections.all, schedule.stand_s, strict=False)
    stand_s = {section.start_m: seconds for section, seconds in stands if seconds}
    return average_on_segments(replace(by_section, stand_s=stand_s, dip=sections.grid.dip), course)
