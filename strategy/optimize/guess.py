"""First guesses for the refinement, from the global search."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.optimize.search import Found, Rules, search
from strategy.optimize.stages import Grid, Stages
from strategy.optimize.trial import as_written, speed_range
from strategy.race.course import Course
from strategy.race.plan import Plan

SCOUT = Grid(stages=35, speed_step=0.08)
USUAL = Grid(stages=100, speed_step=0.06)
_SCOUT_ERROR = 0.02
_LEEWAY = 0.03


def full_rules(case: Case) -> Rules:
    finish_by_s = case.calendar.race_clock(case.deadline_s, driving=True)
    return Rules(finish_by_s, reserve_day=case.first_day, targets=case.targets)


def guesses(course: Course, grid: Grid, out_of_time: Callable[[], bool], only_best: bool = False) -> Iterator[Plan]:
    """The best plan on the grid first. Later ones are for when the earlier cannot be made legal."""
    rules, stages, scout = full_rules(course.case), Stages(course, grid), Stages(course, SCOUT)
    yield from _best_plans(stages, scout, rules, out_of_time)
    if only_best:
        return
    yield from _best_plans(stages, scout, replace(rules, leeway=_LEEWAY), out_of_time)
    if rules.targets:
        yield from _best_plans(stages, scout, replace(rules, may_waste=True), out_of_time)


def _best_plans(stages: Stages, scout: Stages, rules: Rules, out_of_time: Callable[[], bool]) -> Iterator[Plan]:
    case = stages.course.case
    # A quick pass bounds the finish, which lets the real one drop every car that is already too late.
    scouted = search(scout, rules, out_of_time)
    bound_s = min(rules.finish_by_s, scouted.finish_clock_s * (1 + _SCOUT_ERROR) + stages.tick_s)
    # The reserve opens on the last day only, and which day that is comes out of the search itself.
    day = case.first_day
    if scouted.finished:
        day = max(day, _day_at(case, scouted.finish_clock_s * (1 - _SCOUT_ERROR)))
    while day <= case.last_day:
        found = search(stages, replace(rules, reserve_day=day, finish_by_s=bound_s), out_of_time)
        if not found.finished and bound_s < rules.finish_by_s:
            bound_s = rules.finish_by_s
            continue
        if not found.finished:
            return
        finish_day = _day_at(case, found.finish_clock_s)
        if finish_day <= day or not case.has_reserve:
            yield _plan(stages, found, finish_day)
        if not case.has_reserve or finish_day < day:
            return
        day = max(day + 1, finish_day)


def _day_at(case: Case, clock_s: float) -> int:
    """With a reserve, the day on which a finish at that clock falls if it takes the longest overrun."""
    calendar = case.calendar
    earliest_s = calendar.wall_time(np.array(max(clock_s - calendar.max_overrun_s * case.has_reserve, 0.0)))
    return min(calendar.day_of(float(earliest_s)), case.last_day)


def _plan(stages: Stages, found: Found, finish_day: int) -> Plan:
    course, case = stages.course, stages.course.case
    roads = [index for index, stage in enumerate(stages.all) if stage.stop is None]
    by_stage = Plan(np.array([stages.all[index].end_m for index in roads]), found.cruise[roads])
    seconds = np.add.reduceat(
        np.diff(course.cell_edges) / np.clip(by_stage.speeds(course), *course.speed_range()), course.first_cells
    )
    slowest, fastest = speed_range(course)
    speed = as_written(np.maximum(np.diff(course.segment_edges) / seconds, slowest), fastest)
    overrun_s = dict.fromkeys(
        (case.last_day, finish_day) if case.has_reserve else (case.last_day,), case.calendar.max_overrun_s
    )
    return Plan(course.segment_edges[1:], speed, overrun_s)
