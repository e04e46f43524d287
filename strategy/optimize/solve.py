"""From a course to its best plan: the search finds the shape of the race, and the model refines it."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.iterate import Iterate, round_speeds
from strategy.optimize.model.linearisation import Linearisation
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.model.subproblem import LpSubproblem
from strategy.optimize.model.trust_region import TrustRegion
from strategy.optimize.search.dynamic_program import OutOfTime
from strategy.optimize.search.grid import Grid
from strategy.optimize.search.initial_guess import DEFAULT_GRID, InitialGuess, initial_guess
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.units import HOUR, KM, MINUTE

_KNEE_BAND = 0.04  # of SoC: about an hour's use at the knee's current, so that a leap lands well beyond the kink
_LEAP_RADIUS, _MOST_LEAPS = 0.2, 3  # Slowing to that current may take a fifth of the speed.
_RETRY_MARGINS = (0.007, 0.02)  # of the pack: the search's usual error over a day, then more than its worst
_WORTH_A_CUT_S = 10.0  # Less is within what the rounds leave anyway.
_WARM_START_RADIUS = 0.012  # News since the last plan seldom moves the speeds by more.


@dataclass(frozen=True)
class Solution:
    """`estimate` is the search's own answer, if it had time for one."""

    slp: SlpResult
    iterations: int
    estimate: InitialGuess | None

    @property
    def iterate(self) -> Iterate:
        return self.slp.best


def solve(course: Course, cutoff_s: float = math.inf, grid: Grid = DEFAULT_GRID) -> Solution | None:
    """The best plan by the ranks, which breaks a rule only if every plan does. None if `cutoff_s` passes first.

    Much hangs on the day of the finish: its reserve, its overrun, and one more night's load and sun. No small change
    of speed can weigh that, so each day that is in doubt is solved for itself.
    """
    first, attempts = None, list[SlpResult]()
    with contextlib.suppress(OutOfTime):
        first = initial_guess(course, grid, cutoff_s)
        assert first is not None
        attempts.append(_finishing_by(course, first.day, first.plan, cutoff_s))
        if first.nearly_day and (sooner := initial_guess(_by(course, first.nearly_day), grid, cutoff_s)):
            attempts.append(_finishing_by(course, first.nearly_day, sooner.plan, cutoff_s))
        attempts += _on_later_days(course, attempts[0].best, first.day, grid, cutoff_s)
        # The search takes the benefit of its own error, which may lead down a way that is just not there.
        for caution in _RETRY_MARGINS:
            if any(found.best.is_safe for found in attempts):
                break
            wary = initial_guess(course, replace(grid, caution=caution), cutoff_s)
            attempts += [_finishing_by(course, wary.day, wary.plan, cutoff_s)] if wary else []
    if not attempts:
        return None
    # Each was judged in a race cut short at its own day, so one that did not finish is judged again in the real one.
    attempts = [found if found.best.timetable.finished else _in_full(found, course) for found in attempts]
    best = min(attempts, key=lambda found: found.best.sort_key)
    return Solution(best, sum(found.iterations for found in attempts), first)


def _on_later_days(course: Course, latest: Iterate, day: int, grid: Grid, cutoff_s: float) -> Iterator[SlpResult]:
    """After an attempt on `day` that was in doubt: the next day's, and more until one reaches the line."""
    while day < course.case.last_day and _might_gain_by_a_night(latest):
        later = initial_guess(course, grid, cutoff_s, earliest_day=day + 1)
        camping = replace(latest.plan, overrun_s={**latest.plan.overrun_s, day: 0.0})
        day, plan = (later.day, later.plan) if later else (day + 1, camping)
        # The latest plan may have segments of its own, cut at its camps.
        found = _finishing_by(course if later else latest.course.with_case(course.case), day, plan, cutoff_s)
        yield found
        latest = found.best
        if latest.timetable.finished or not latest.is_safe:
            return


def solve_from_warm_start(course: Course, warm_start: Plan, cutoff_s: float = math.inf) -> Solution | None:
    """From an earlier plan, with no search. None if it ends badly, or if the day of the finish is in doubt."""
    slowest, fastest = course.segment_speeds
    speed = round_speeds(np.maximum(warm_start.asked(course)[course.first_cells], slowest), fastest)
    # Standing is left to the model to choose again, since some of the earlier plan's may have been done.
    ahead = {at: seconds for at, seconds in warm_start.stand_s.items() if at > course.case.start.distance_m + KM}
    iterate = Iterate.of(course, Plan(course.segment_edges[1:], speed, warm_start.overrun_s, ahead))
    found = refine(iterate, cutoff_s, _WARM_START_RADIUS)
    best, case = found.best, course.case
    early_in_the_day = (
        best.timetable.day > case.first_day and best.timetable.end_s < case.opens(best.timetable.day) + HOUR
    )
    if not (found.converged and best.is_legal) or early_in_the_day or _might_gain_by_a_night(best):
        return None
    return Solution(found, found.iterations, None)


def _by(course: Course, day: int) -> Course:
    return course if day >= course.case.last_day else course.with_case(replace(course.case, finish_by_day=day))


def _finishing_by(course: Course, day: int, plan: Plan, cutoff_s: float) -> SlpResult:
    plan = replace(plan, overrun_s={**plan.overrun_s, day: course.case.calendar.max_overrun_s})
    found = refine(Iterate.of(_by(course, day), plan), cutoff_s)
    return _apart_at_camps(_under_the_knee(found, cutoff_s), cutoff_s)


def _under_the_knee(found: SlpResult, cutoff_s: float) -> SlpResult:
    """Going under the knee means slowing first, which no small step gains by. So a round is made to try it."""
    for _ in range(_MOST_LEAPS):
        if not (found.last_subproblem and found.last_subproblem.is_held_by_knee()):
            break
        if (
            leap := LpSubproblem.solve(
                Linearisation(found.best, TrustRegion(_LEAP_RADIUS, knee_band=_KNEE_BAND)), cutoff_s
            )
        ) is None:
            break
        before, found = found, _better(found, refine(Iterate.of(found.best.course, leap.plan()), cutoff_s))
        if found.best is before.best:
            break
    return found


def _better(first: SlpResult, second: SlpResult) -> SlpResult:
    return replace(
        min(first, second, key=lambda found: found.best.sort_key), iterations=first.iterations + second.iterations
    )


def _apart_at_camps(found: SlpResult, cutoff_s: float) -> SlpResult:
    """A segment with a camp in it has one speed for dusk and dawn. If it is long enough to matter, it is cut there."""
    iterate, course = found.best, found.best.course
    camps_m = np.array([round(iterate.run.steps.distance_m[0, step]) for step in iterate.night_starts.values()])
    camp = np.searchsorted(course.segment_edges, camps_m, side="right") - 1
    before, after = (iterate.plan.speed[np.clip(camp + side, 0, len(iterate.plan.speed) - 1)] for side in (-1, 1))
    # Speeds that are a fraction e out cost about 1.5 e^2 of the time, and each half is out by half their difference.
    lost_s = 1.5 * (np.log(after / before) / 2) ** 2 * np.diff(course.segment_edges)[camp] / iterate.plan.speed[camp]
    if not (lost_s > _WORTH_A_CUT_S).any():
        return found
    finer = course.cut_at(np.union1d(course.segment_edges, camps_m))
    plan = replace(iterate.plan, end_m=finer.segment_edges[1:], speed=iterate.plan.asked(finer)[finer.first_cells])
    return _better(found, refine(Iterate.of(finer, plan), cutoff_s))


def _might_gain_by_a_night(iterate: Iterate) -> bool:
    timetable, case = iterate.timetable, iterate.course.case
    hurried = timetable.end_s > case.closes(timetable.day) - MINUTE
    return not iterate.late_stops and (not iterate.is_legal or hurried or iterate.finish_shortfall > 0)


def _in_full(found: SlpResult, course: Course) -> SlpResult:
    return replace(found, best=Iterate.of(found.best.course.with_case(course.case), found.best.plan))
