"""The one path from any case, at any state, to the plan that is driven or to a refusal."""

import time
from dataclasses import dataclass, replace

from strategy.case.camps import has_camps
from strategy.case.case import Case
from strategy.errors import NoLegalPlan
from strategy.optimize.advice.doubts import find_doubt
from strategy.optimize.advice.refusal import find_shortfall, missed_aim, nearest_aims, out_of_time, refusal
from strategy.optimize.advice.steady import best_steady
from strategy.optimize.camps import choose_camps
from strategy.optimize.hedge.hedge import hedge_plan
from strategy.optimize.iterate import Iterate
from strategy.optimize.loops.choose import drop_loop_today, with_best_loops
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.model.subproblem import LpSubproblem
from strategy.optimize.search.grid import Grid
from strategy.optimize.search.initial_guess import DEFAULT_GRID
from strategy.optimize.solve import Solution, solve, solve_from_warm_start
from strategy.race.amending import settle_amendments
from strategy.race.course import Course, Reserve
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.race.summary import CampChoice, Hedge

_ONLY_A_MARGIN_S = 5.0  # One speed that wins by less than this has merely spent the plan's safety margins.


@dataclass(frozen=True)
class Best:
    """`steady` is the best single speed. `duals` explain the plan as it was before any hedge."""

    replay: Replay
    steady: Iterate | None
    duals: LpSubproblem | None
    converged: bool
    iterations: int
    notes: tuple[str, ...]
    hedge: Hedge | None = None
    camps: list[CampChoice] | None = None


def best_plan(
    case: Case, grid: Grid = DEFAULT_GRID, *, warm_start: Plan | None = None, reserve: Reserve | None = None
) -> Best:
    """Raises `NoLegalPlan`, or `InputError` if it is the weather that runs out.

    At the start line a target that cannot be met is refused, since the team can still choose another. On the road the
    race goes on, so the plan comes as near as it can. An earlier plan to start `warm_start` saves the search.
    """
    return settle_amendments(case, lambda race: _plan_race(race, grid, warm_start, reserve), lambda best: best.replay)


def _plan_race(case: Case, grid: Grid, warm_start: Plan | None, reserve: Reserve | None) -> Best:
    course, asked = Course.of(case), case.spec.plan
    course = replace(course, reserve=reserve) if reserve else course
    cutoff_s = time.monotonic() + asked.time_limit_s
    if case.layout:
        solution = with_best_loops(course, cutoff_s, warm_start)
        case = replace(solution.iterate.course.case, finish_by_day=case.finish_by_day) if solution else case
        course = course.with_case(case)
    else:
        solution = (warm_start and solve_from_warm_start(course, warm_start, cutoff_s)) or solve(course, cutoff_s, grid)
    in_time = time.monotonic() <= cutoff_s
    # One speed is no yardstick for a plan that follows on from another, nor legal where the model found nothing.
    needless = solution is not None and in_time and (warm_start is not None or not solution.iterate.is_legal)
    needless |= case.scoring.is_by_distance or bool(case.stage_days)  # Nor where the time is not what ranks the car.
    steady = (
        None
        if needless
        else best_steady(course, solution.iterate if solution and in_time else None, hurried=not in_time)
    )
    if steady and (solution is None or steady.sort_key < solution.iterate.sort_key):
        solution = _from_one_speed(steady, solution, cutoff_s)
    if solution is None or not (solution.iterate.is_legal or in_time):
        raise out_of_time(case)

    iterate, notes = solution.iterate, list[str]()
    if not iterate.is_legal:
        shortfall = find_shortfall(iterate, course, cutoff_s)
        if asked.goal == "finish" or shortfall.plan is None or case.weather_ends_early:
            raise refusal(shortfall, course, cutoff_s)
        notes.append(f"The finish is out of reach: {shortfall.why}. This plan gets furthest.")
        played = replay(course.cut_at(shortfall.plan.end_m), shortfall.plan)
        return Best(played, None, None, solution.slp.converged, solution.iterations, tuple(notes))
    camps = None
    if has_camps(case):
        whole = Iterate.of(iterate.course.with_case(case), iterate.plan)
        camped = choose_camps(replace(solution.slp, best=whole), cutoff_s, warm_start)
        # The search's estimate and the single speed are for a race that camps anywhere.
        solution, steady = Solution(camped.slp, solution.iterations + camped.slp.iterations, None), None
        iterate, camps, notes = solution.iterate, camped.choices, camped.notes
    if not iterate.is_on_target and not case.on_the_road and asked.goal == "finish":
        raise missed_aim(iterate) if in_time else out_of_time(case)

    notes += nearest_aims(iterate)
    why_not = find_doubt(solution, in_time)
    notes += [f"The plan is legal, but may not be the best: {why_not}."] if why_not else []
    best = Best(
        replay(iterate.course.with_case(case), iterate.plan),
        steady,
        solution.slp.last_subproblem,
        not why_not,
        solution.iterations,
        tuple(notes),
        camps=camps,
    )
    if asked.risk is None:
        return best
    try:
        played, figures, camps, more_notes = hedge_plan(best.replay)
    except NoLegalPlan:
        if (fewer := drop_loop_today(best.replay)) is None:
            raise
        return best_plan(case.with_plan(loops={**asked.loops, **fewer}), grid, reserve=reserve)
    return replace(best, replay=played, hedge=figures, camps=camps, notes=(*best.notes, *more_notes))


def _from_one_speed(steady: Iterate, solution: Solution | None, cutoff_s: float) -> Solution:
    if solution is None:
        return Solution(SlpResult(steady, 0, False, None), 0, None)
    if solution.iterate.is_legal and solution.iterate.race_time_s < steady.race_time_s + _ONLY_A_MARGIN_S:
        return replace(solution, slp=replace(solution.slp, best=steady))
    again = refine(steady, cutoff_s)
    return replace(solution, slp=again, iterations=solution.iterations + again.iterations)
