"""Suggestions for a near miss: when a little reserve or overrun would save a night, a stop or the finish."""

import math
import time
from bisect import bisect_left
from dataclasses import replace
from functools import cache

from strategy.case.case import Case
from strategy.messages import Message
from strategy.optimize.shortfall import Obstacle
from strategy.optimize.solve import solve_within_floor
from strategy.race.course import Course
from strategy.race.replay import Replay
from strategy.rules.calendar import Calendar
from strategy.units import KM, MINUTE

# What counts as a little.
_MOST_RESERVE_PERCENT = 5
_MOST_OVERRUN_MIN = 15.0
# Both together buy no more than this, so a plan that is further off is not tried.
_NEAR_S = 45 * MINUTE
_NEAR_M = 60 * KM


def suggest_saving_a_night(played: Replay) -> list[Message]:
    """Say what would let a plan that finishes just after a night finish the day before."""
    case = played.course.case
    day = played.events[-1].day
    if case.stage_days or not played.crossed_line or day == case.first_day:
        return []
    if played.run.steps.end_s > case.opens(day) + _NEAR_S:
        return []
    course = played.course.with_case(replace(case, finish_by_day=day - 1))
    ways = _find_ways(course, "finish_soc", case.finish_soc, math.inf, time.monotonic() + case.spec.plan.time_limit_s)
    text = "The car could finish on day {day} with {ways}."
    return [Message("night_could_be_saved", text, day=day - 1, ways=ways)] if ways else []


def suggest_looser_rules(course: Course, obstacle: Obstacle, cutoff_s: float) -> list[Message]:
    """Say what reserve or overrun would get the car past the stop that it misses, or to the finish."""
    case = course.case
    stop = obstacle.stop
    if stop and obstacle.furthest and obstacle.arrival_s:
        if case.calendar.race_clock(obstacle.arrival_s) - case.calendar.race_clock(stop.latest_s) > _NEAR_S:
            return []
        race = course.with_case(case.ending_at(stop.distance_m))
        ways = _find_ways(race, "min_soc", case.floor, stop.latest_s, cutoff_s)
        text = "It could be at {stop} in time with {ways}."
        return [Message("stop_could_be_saved", text, stop=stop.name, ways=ways)] if ways else []
    if obstacle.binding != "days" or case.finish_m - obstacle.reached_m >= _NEAR_M:
        return []
    ways = _find_ways(course, "finish_soc", min(case.finish_soc, case.floor), math.inf, cutoff_s)
    return [Message("finish_could_be_saved", "It could finish with {ways}.", ways=ways)] if ways else []


def _find_ways(course: Course, key: str, level: float, by_s: float, cutoff_s: float) -> Message | None:
    """Say what would get the car to the end of `course` by `by_s`. A reserve lowers the plan's `key` from `level`."""
    case = course.case
    allowed_min = case.calendar.max_overrun_s / MINUTE
    longer_min = allowed_min if case.stage_days else max(allowed_min, _MOST_OVERRUN_MIN)  # A stage closes anyway.
    most_percent = min(_MOST_RESERVE_PERCENT, math.floor(level * 100 + 1e-6))

    @cache
    def overrun_used(percent: int, overrun_min: float) -> int | None:
        """Solve with looser rules. Return the whole minutes of overrun that the plan takes, or None if it fails."""
        looser = _with_overrun(case, overrun_min).with_plan(**{key: level - percent / 100})
        solution = solve_within_floor(course.with_case(looser), cutoff_s)
        if solution is None or not solution.iterate.is_legal or solution.iterate.finish_shortfall:
            return None
        timetable = solution.iterate.timetable
        return math.ceil(max(timetable.overrun_s.values()) / MINUTE) if timetable.end_s <= by_s else None

    def least_percent(overrun_min: float) -> int:
        return bisect_left(
            range(most_percent), True, key=lambda percent: overrun_used(percent, overrun_min) is not None
        )

    def say_reserve(percent: int) -> Message:
        text = "{percent}% of reserve (plan.{key} = {soc:.3g})"
        return Message("way_reserve", text, percent=percent, key=key, soc=level - percent / 100)

    def say_overrun(minutes: int) -> Message:
        return Message(
            "way_overrun", "{minutes} min of overrun (race.overrun.max_minutes = {minutes})", minutes=minutes
        )

    with_both_min = overrun_used(most_percent, longer_min)
    if with_both_min is None:
        return None
    ways = []
    alone_min = overrun_used(0, longer_min) if longer_min > allowed_min else None
    if alone_min is not None:
        if alone_min <= allowed_min:
            return None  # Nothing more is needed, so something else has been judged worth more.
        ways.append(say_overrun(alone_min))
    if most_percent and (with_both_min <= allowed_min or overrun_used(most_percent, allowed_min) is not None):
        percent = least_percent(allowed_min)
        ways += [say_reserve(percent)] if percent else []
    elif most_percent:
        # Beside an overrun that would do alone, the reserve is shown at its most, to make that overrun short.
        percent = most_percent if ways else least_percent(longer_min)
        overrun = say_overrun(overrun_used(percent, longer_min) or with_both_min)
        ways.append(Message("way_both", "{reserve} and {overrun}", reserve=say_reserve(percent), overrun=overrun))
    if len(ways) == 2:
        return Message("way_either", "{first}, or with {second}", first=ways[0], second=ways[1])
    return ways[0] if ways else None


def _with_overrun(case: Case, minutes: float) -> Case:
    race = case.spec.race
    race = race.model_copy(update={"overrun": race.overrun.model_copy(update={"max_minutes": minutes})})
    return replace(case, spec=case.spec.model_copy(update={"race": race}), calendar=Calendar(race))
