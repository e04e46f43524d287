"""Adjusting an earlier plan to the car's new state, with every whole-number choice kept.

The loops, the rides, the camps, any dip and the last stop stay as they are, and SLP sets the speeds again from a warm
start. That is many times quicker than a new search, so a controller can do it every few minutes.
"""

import math
import time
from dataclasses import replace

from strategy.case.case import Case
from strategy.optimize.deadlines import meet_deadlines
from strategy.optimize.gate import accept_furthest, replay_if_legal
from strategy.optimize.iterate import plan_on_segments
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.shortfall import end_at_stop, extend_to_whole_race
from strategy.race.course import Course, Reserve
from strategy.race.plan import Plan
from strategy.race.replay import Replay

_FIRST_RADIUS = 0.012  # News since the last plan seldom moves the speeds by more.
_MOST_ILLEGAL_ITERATIONS = 6  # By then the trust region has had time to grow to its widest.


def adjust_plan(case: Case, earlier: Plan, reserve: Reserve) -> Replay | None:
    """Return the replay of the best plan with the choices of `earlier`, or None if they are no longer legal.

    `case` holds the car's new state, and is laid out with the earlier plan's loops and rides.
    """
    race = case
    if earlier.retires:
        last_stop = next((stop for stop in case.stops if stop.distance_m == earlier.retire_m), None)
        if last_stop is None or last_stop.distance_m < case.start.distance_m + 1:
            return None
        race = end_at_stop(case, last_stop)
    if race.opens(race.first_day) >= race.finish_closes_s:
        return None
    course = replace(Course.of(race, earlier.end_m), reserve=reserve)
    camps_m = {day: at_m for day, at_m in earlier.camp_m.items() if day >= case.first_day}
    dip = None
    if earlier.dip and earlier.dip.until_m > case.start.distance_m:  # SLP keeps it as shallow as it can be.
        dip = replace(earlier.dip, soc=min(course.pack.lowest_soc, case.floor))
    start = meet_deadlines(
        course, replace(plan_on_segments(earlier, course), camp_m=camps_m, dip=dip, retire_m=math.inf)
    )
    if start is None:
        return None
    found = refine(start, time.monotonic() + case.spec.plan.time_limit_s, _FIRST_RADIUS, should_stop=_is_hopeless)
    if not (found.converged and found.best.is_legal):
        return None
    played = replay_if_legal(course, found.best.plan)
    if played is None or not earlier.retires:
        return played
    whole_race = replace(extend_to_whole_race(played.plan, played.timeline, case), retire_m=earlier.retire_m)
    return accept_furthest(course.with_case(case), whole_race, earlier.retire_m)[0]


def _is_hopeless(so_far: SlpResult) -> bool:
    return so_far.is_hopeless or (so_far.iterations >= _MOST_ILLEGAL_ITERATIONS and not so_far.best.is_legal)
