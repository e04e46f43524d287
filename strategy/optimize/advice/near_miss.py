"""When a little reserve or overrun would save a night, a stop or the finish."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from strategy.case.case import Case
from strategy.optimize.iterate import Iterate
from strategy.optimize.solve import solve
from strategy.race.course import Course
from strategy.race.replay import Replay
from strategy.rules.calendar import Calendar
from strategy.units import KM, MINUTE

# What counts as a little.
_MOST_RESERVE_PERCENT = 5
_MOST_OVERRUN_MIN = 15.0
# Both together buy no more than this, so a plan that is further off is not tried.
_NEAR_S, _NEAR_M = 45 * MINUTE, 60 * KM


def suggest_saving_a_night(played: Replay) -> list[str]:
    """For a plan that finishes just after a night."""
    case = played.course.case
    day = played.events[-1].day
    if (
        case.stage_days
        or not played.crossed_line
        or day == case.first_day
        or played.run.steps.end_s > case.opens(day) + _NEAR_S
    ):
        return []
    course = played.course.with_case(replace(case, finish_by_day=day - 1))
    ways = _ways(course, "finish_soc", case.finish_soc, math.inf, time.monotonic() + case.spec.plan.time_limit_s)
    return [f"The car could finish on day {day - 1} with {ways}."] if ways else []


def suggest_saving_the_finish(course: Course, reached_m: float, cutoff_s: float) -> list[str]:
    case = course.case
    near = case.finish_m - reached_m < _NEAR_M
    ways = near and _ways(course, "finish_soc", min(case.finish_soc, case.floor), math.inf, cutoff_s)
    return [f"It could finish with {ways}."] if ways else []


def suggest_saving_a_stop(course: Course, stop_m: float, cutoff_s: float) -> list[str]:
    case = course.case
    stop = next(stop for stop in case.stops if stop.distance_m == stop_m)
    if stop_m < case.start.distance_m + 1:
        return []
    ways = _ways(course.with_case(case.ending_at(stop_m)), "min_soc", case.floor, stop.latest_s, cutoff_s)
    return [f"It could be at {stop.name} in time with {ways}."] if ways else []


def _ways(course: Course, key: str, level: float, by_s: float, cutoff_s: float) -> str:
    """What would get the car to the end of `course` by `by_s`, in words. The reserve comes off `level`, by `key`."""
    case = course.case
    allowed_min = case.calendar.max_overrun_s / MINUTE
    longer_min = allowed_min if case.stage_days else max(allowed_min, _MOST_OVERRUN_MIN)  # A stage closes anyway.
    most_percent = min(_MOST_RESERVE_PERCENT, math.floor(level * 100 + 1e-6))

    @cache
    def attempt(percent: int, overrun_min: float) -> Iterate | None:
        looser = _with_overrun(case, overrun_min).with_plan(**{key: level - percent / 100})
        solved = solve(course.with_case(looser), cutoff_s)
        made_it = solved and solved.iterate.is_legal and not solved.iterate.finish_shortfall
        return solved.iterate if solved and made_it and solved.iterate.timetable.end_s <= by_s else None

    def reserve(percent: int) -> str:
        return f"{percent}% of reserve (plan.{key} = {level - percent / 100:.3g})"

    def overrun(iterate: Iterate) -> str:
        minutes = math.ceil(max(iterate.timetable.overrun_s.values()) / MINUTE)
        return f"{minutes} min of overrun (race.overrun.max_minutes = {minutes})" if minutes > allowed_min else ""

    if (both := attempt(most_percent, longer_min)) is None:
        return ""
    ways = []
    if longer_min > allowed_min and (overrunning := attempt(0, longer_min)):
        if not overrun(overrunning):
            return ""  # Nothing more is needed, so something else has been judged worth more.
        ways.append(overrun(overrunning))
    if most_percent and (not overrun(both) or attempt(most_percent, allowed_min)):
        least = _least(most_percent, lambda percent: attempt(percent, allowed_min) is not None)
        ways += [reserve(least)] if least else []
    elif most_percent:
        # Beside an overrun that would do alone, the reserve is shown at its most, to make that overrun short.
        least = most_percent if ways else _least(most_percent, lambda percent: attempt(percent, longer_min) is not None)
        ways.append(f"{reserve(least)} and {overrun(attempt(least, longer_min) or both)}")
    return ", or with ".join(ways)


def _least(most: int, works: Callable[[int], bool]) -> int:
    """By halving. It is known that `most` works."""
    fails = -1
    while most - fails > 1:
        middle = (fails + most + 1) // 2
        fails, most = (fails, middle) if works(middle) else (middle, most)
    return most


def _with_overrun(case: Case, minutes: float) -> Case:
    race = case.spec.race
    race = race.model_copy(update={"overrun": race.overrun.model_copy(update={"max_minutes": minutes})})
    return replace(case, spec=case.spec.model_copy(update={"race": race}), calendar=Calendar(race))
