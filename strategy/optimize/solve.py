"""From a course to its best plan: dynamic programming finds the shape of the race, and SLP refines the speeds.

SLP is a local method. So each choice that no small step can change is refined separately, and the best result wins.
Throughout the optimizer, `cutoff_s` is the `time.monotonic()` at which to stop computing.
"""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.dip import close_dip, is_held_by_floor, last_stop_made_m, say_cost_of_floor
from strategy.optimize.iterate import Iterate, plan_on_segments, round_speeds
from strategy.optimize.loops.values import ValueFunction
from strategy.optimize.model.linearisation import Linearisation
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.model.subproblem import LpSubproblem
from strategy.optimize.model.trust_region import TrustRegion
from strategy.optimize.ranks import SAME_DIP
from strategy.optimize.search.dynamic_program import OutOfTime
from strategy.optimize.search.grid import DEFAULT_GRID, Grid
from strategy.optimize.search.initial_guess import InitialGuess, initial_guess
from strategy.race.course import Course
from strategy.race.plan import Dip, Plan
from strategy.units import HOUR, KM, MINUTE

_KNEE_BAND = 0.04  # of SoC: about an hour's use at the knee's current, so that a leap lands well beyond the kink
_LEAP_RADIUS = 0.2  # Slowing to that current may take a fifth of the speed.
_MOST_LEAPS = 3
_HOPELESS_S = 45 * MINUTE  # The search is never this much later than the best plan.
_MERGED_RADIUS = 0.03
_RETRY_MARGINS = (0.007, 0.02)  # of the pack: the search's usual error over a day, then more than its worst
_WORTH_A_CUT_S = 20.0  # The real gain is at most this bound, and SLP's own tolerance is about 10 s.
_WARM_START_RADIUS = 0.012  # News since the last plan seldom moves the speeds by more.


@dataclass(frozen=True)
class Solution:
    """The best SLP run, the `iterations` of all runs, and the global search's `estimate`, if there was a search."""

    slp: SlpResult
    iterations: int
    estimate: InitialGuess | None
    values: ValueFunction | None = None  # of the dynamic programme that chose its loops

    @property
    def iterate(self) -> Iterate:
        return self.slp.best


def solve(course: Course, cutoff_s: float = math.inf, grid: Grid = DEFAULT_GRID) -> Solution | None:
    """Find the best plan, which breaks a rule only if every plan does. Return None if `cutoff_s` passes first.

    An SoC target that is far out of reach can pull SLP just over one of the car's limits. The remedy is feasibility
    restoration: find a legal plan with no targets, and approach the targets from there.
    """
    case = course.case
    found = _solve_above_or_under_floor(course, cutoff_s, grid)
    if found is None or found.iterate.is_safe or not (case.targets or case.finish_soc > case.floor):
        return found
    plain = case.with_plan(day_end_soc={}, finish_soc=min(case.finish_soc, case.floor))
    restored = _solve_above_or_under_floor(course.with_case(plain), cutoff_s, grid)
    if restored is None or not restored.iterate.is_legal:
        return found
    slp = refine(Iterate.of(restored.iterate.course.with_case(case), restored.iterate.plan), cutoff_s)
    return Solution(slp, found.iterations + restored.iterations + slp.iterations, found.estimate)


def _solve_above_or_under_floor(course: Course, cutoff_s: float, grid: Grid) -> Solution | None:
    """Solve above the floor. If that breaks a rule on the road, solve again with a dip, since the rules rank higher."""
    case = course.case
    above = solve_within_floor(course, cutoff_s, grid)
    if above is None or above.iterate.is_legal or not case.on_the_road or not is_held_by_floor(above.iterate):
        return above
    dip = Dip(min(course.pack.lowest_soc, case.floor), case.finish_m, say_cost_of_floor(above.iterate))
    under = None
    with contextlib.suppress(OutOfTime):
        under = _solve_with_dip(course, cutoff_s, grid, dip, above.iterate)
    if under is None or not under.iterate.is_safe:
        return above
    slp = close_dip(under.slp, cutoff_s)
    return Solution(slp, above.iterations + slp.iterations, under.estimate)


def _solve_with_dip(course: Course, cutoff_s: float, grid: Grid, dip: Dip, above: Iterate) -> Solution | None:
    """Solve with no more of `dip` than the rules need. Return None if it makes no more of them than `above` does."""

    def solve_until(until_m: float) -> Solution | None:
        return solve_within_floor(course, cutoff_s, replace(grid, dip=replace(dip, until_m=until_m)))

    guess = initial_guess(course, replace(grid, dip=dip), cutoff_s)
    assert guess is not None
    rough = Iterate.of(course, guess.plan)
    made_m = last_stop_made_m(rough, _HOPELESS_S)
    if max([rough.to_go_s, *(late_s for _, late_s in rough.late_stops)]) <= _HOPELESS_S:
        # Beyond the last stop that needs it, a dip could only buy time. So the floor is first kept as a rule there.
        needs_only_stops = above.is_safe and above.timetable.finished
        ends_m = [above.late_stops[-1][0].distance_m] if needs_only_stops else []
        for until_m in (*ends_m, dip.until_m):
            under = solve_until(until_m)
            if under is None or under.iterate.is_legal:
                return under
            made_m = last_stop_made_m(under.iterate)
    # The car cannot finish either way. It may still dip for a stop, but not merely to fail by less.
    made_without_m = last_stop_made_m(above)
    under = solve_until(made_m) if made_m > made_without_m else None
    return under if under and last_stop_made_m(under.iterate) > made_without_m else None


def solve_within_floor(course: Course, cutoff_s: float = math.inf, grid: Grid = DEFAULT_GRID) -> Solution | None:
    """Find the best plan that keeps the floor, except in any dip that the `grid` allows.

    The day of the finish decides the reserve, the overrun and the number of nights. So each likely day has its own run.
    """
    first = None
    attempts: list[SlpResult] = []
    with contextlib.suppress(OutOfTime):
        first = initial_guess(course, grid, cutoff_s)
        assert first is not None
        attempts.append(_refine_for_day(course, first.day, first.plan, cutoff_s))
        if first.nearly_day:
            sooner = initial_guess(_ending_by(course, first.nearly_day), grid, cutoff_s)
            if sooner:
                attempts.append(_refine_for_day(course, first.nearly_day, sooner.plan, cutoff_s))
        attempts += _try_later_days(course, attempts[0].best, first.day, grid, cutoff_s)
        # The search is a little optimistic, so its schedule may be just out of reach. Then it runs again with a margin.
        for margin in _RETRY_MARGINS:
            if any(attempt.best.is_safe for attempt in attempts):
                break
            cautious = initial_guess(course, replace(grid, margin=margin), cutoff_s)
            if cautious:
                attempts.append(_refine_for_day(course, cautious.day, cautious.plan, cutoff_s))
    if not attempts:
        return None
    best = _best_of(*(_judge_in_full_race(attempt, course) for attempt in attempts))
    return Solution(best, best.iterations, first)


def solve_from_warm_start(course: Course, warm_start: Plan, cutoff_s: float = math.inf) -> Solution | None:
    """Refine an earlier plan, with no global search. Return None if that fails, or the finish day is in doubt."""
    case = course.case
    speed = round_speeds(course, plan_on_segments(warm_start, course).speed)
    # The LP chooses any stand here afresh, since the car may have done part of the earlier plan's.
    stands_ahead = {at_m: seconds for at_m, seconds in warm_start.stand_s.items() if at_m > case.start.distance_m + KM}
    start = Iterate.of(course, Plan(course.segment_edges[1:], speed, warm_start.overrun_s, stands_ahead))
    found = refine(start, cutoff_s, _WARM_START_RADIUS)
    timetable = found.best.timetable
    ends_early_in_day = timetable.day > case.first_day and timetable.end_s < case.opens(timetable.day) + HOUR
    if not (found.converged and found.best.is_legal) or ends_early_in_day or _might_gain_by_a_night(found.best):
        return None
    return Solution(found, found.iterations, None)


def _try_later_days(course: Course, latest: Iterate, day: int, grid: Grid, cutoff_s: float) -> Iterator[SlpResult]:
    """Try the days after `day` until one reaches the line, if another night might beat the `latest` attempt."""
    while day < course.case.last_day and _might_gain_by_a_night(latest):
        later = initial_guess(course, grid, cutoff_s, earliest_day=day + 1)
        if later:
            day = later.day
            found = _refine_for_day(course, day, later.plan, cutoff_s)
        else:
            camping = replace(latest.plan, overrun_s={**latest.plan.overrun_s, day: 0.0})
            day += 1
            # The latest plan may have segments of its own, cut at its camps.
            found = _refine_for_day(latest.course.with_case(course.case), day, camping, cutoff_s)
        yield found
        latest = found.best
        if latest.timetable.finished or not latest.is_safe:
            return


def _might_gain_by_a_night(iterate: Iterate) -> bool:
    timetable = iterate.timetable
    is_hurried = timetable.end_s > iterate.course.case.closes(timetable.day) - MINUTE
    return not iterate.late_stops and (not iterate.is_legal or is_hurried or iterate.finish_shortfall > 0)


def _ending_by(course: Course, day: int) -> Course:
    return course if day >= course.case.last_day else course.with_case(replace(course.case, finish_by_day=day))


def _refine_for_day(course: Course, day: int, plan: Plan, cutoff_s: float) -> SlpResult:
    """Refine `plan` in a race that must end on `day`."""
    plan = replace(plan, overrun_s={**plan.overrun_s, day: course.case.calendar.max_overrun_s})
    found = refine(Iterate.of(_ending_by(course, day), plan), cutoff_s)
    return _try_cutting_at_camps(try_leaps(found, cutoff_s), cutoff_s)


def try_leaps(found: SlpResult, cutoff_s: float) -> SlpResult:
    """Try the changes that lead out of SLP's usual local optima, and return the best run."""
    for leap in (_try_under_the_knee, _try_new_stands, _try_merging_stands):
        found = leap(found, cutoff_s)
    return found


def _try_under_the_knee(found: SlpResult, cutoff_s: float) -> SlpResult:
    """Try to use the charge below the knee. The car must slow down first, so only a forced long step finds this."""
    for _ in range(_MOST_LEAPS):
        if not (found.last_subproblem and found.last_subproblem.is_held_by_knee()):
            break
        before = found.best
        leap = LpSubproblem.solve(Linearisation(before, TrustRegion(_LEAP_RADIUS, knee_band=_KNEE_BAND)), cutoff_s)
        if leap is None:
            break
        found = _best_of(found, refine(Iterate.of(before.course, leap.plan()), cutoff_s))
        if found.best is before:
            break
    return found


def _try_new_stands(found: SlpResult, cutoff_s: float) -> SlpResult:
    """Try to stand at new places, if the car stands at all. Only a long stand may be worth its restart."""
    before = found.best
    if not before.plan.stand_s:
        return found
    leap = LpSubproblem.solve(Linearisation(before, TrustRegion(_LEAP_RADIUS, usual_stand_s=math.inf)), cutoff_s)
    if leap is None or not leap.opens_a_stand():
        return found
    return _best_of(found, refine(Iterate.of(before.course, leap.plan()), cutoff_s))


def _try_merging_stands(found: SlpResult, cutoff_s: float) -> SlpResult:
    """Try to move each stand to the halt before or after it. That saves a restart, which no small step can show."""
    iterate = found.best
    # A merge may leave a small fault, which SLP then mends. So it is judged at the LP's prices, as a step is.
    prices = found.last_subproblem.penalty_prices() if found.last_subproblem else iterate.weights
    for at_m in sorted(iterate.plan.stand_s, reverse=True):
        if time.monotonic() > cutoff_s:
            break
        halts_m = np.unique([iterate.course.case.start.distance_m, *_list_halts_m(iterate)])
        stand_s = dict(iterate.plan.stand_s)
        seconds = stand_s.pop(at_m)
        course = iterate.course
        for to_m in [*halts_m[halts_m < at_m][-1:].tolist(), *halts_m[halts_m > at_m][:1].tolist()]:
            merged = Iterate.of(
                course, replace(iterate.plan, stand_s=stand_s | {to_m: stand_s.get(to_m, 0.0) + seconds})
            )
            iterate = min(iterate, merged, key=lambda one: one.merit(prices))
    return found if iterate is found.best else _best_of(found, refine(iterate, cutoff_s, _MERGED_RADIUS))


def _list_halts_m(iterate: Iterate) -> list[float]:
    """List the places where the car halts. A camp on the open road is given as the last whole metre before it."""
    visits_m = [visit.distance_m for visit in iterate.timetable.visits]
    camps_m = [spell.end_m for spell in iterate.timetable.spells if spell.kind == "night"]
    start_m = iterate.course.case.start.distance_m
    return visits_m + [math.floor(at_m) for at_m in camps_m if at_m not in visits_m and at_m > start_m + 1]


def _try_cutting_at_camps(found: SlpResult, cutoff_s: float) -> SlpResult:
    """Cut the segments at the camps and refine again, if it costs time that dusk and dawn share one segment's speed."""
    iterate = found.best
    course = iterate.course
    speed = iterate.plan.speed
    camps_m = np.array([round(iterate.run.steps.distance_m[0, step]) for step in iterate.night_starts.values()])
    # At the most, the evening could be driven as the segment before it is, and the morning as the segment after it.
    own = np.searchsorted(course.segment_edges[1:-1], camps_m, side="right")
    evening_m = camps_m - course.segment_edges[own]
    morning_m = course.segment_edges[own + 1] - camps_m
    evening_s = evening_m * np.abs(1 / speed[np.maximum(own - 1, 0)] - 1 / speed[own])
    morning_s = morning_m * np.abs(1 / speed[np.minimum(own + 1, len(speed) - 1)] - 1 / speed[own])
    if not (evening_s + morning_s > _WORTH_A_CUT_S).any():
        return found
    finer = course.cut_at(np.union1d(course.segment_edges, camps_m))
    return _best_of(found, refine(Iterate.of(finer, plan_on_segments(iterate.plan, finer)), cutoff_s))


def _judge_in_full_race(found: SlpResult, course: Course) -> SlpResult:
    """Evaluate a plan that did not finish by its own day again, with all the days of the real race."""
    if found.best.timetable.finished:
        return found
    return replace(found, best=Iterate.of(found.best.course.with_case(course.case), found.best.plan))


def _best_of(*runs: SlpResult) -> SlpResult:
    """Return the best run, with the iterations and the legal plans of them all. No time makes up for a larger dip."""
    least_dip = min((run.best.dip_size for run in runs if run.best.is_legal), default=math.inf)
    shallow = [run for run in runs if run.best.dip_size <= least_dip + SAME_DIP]
    return replace(
        min(shallow, key=lambda run: run.best.sort_key),
        iterations=sum(run.iterations for run in runs),
        legal_plans=tuple(plan for run in runs for plan in run.legal_plans),
    )
