"""The one path from any case, at any state of the race, to the plan that is driven or to a refusal."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from strategy.case.camps import has_camps
from strategy.case.case import Case
from strategy.case.load import weather_ran_out
from strategy.errors import NoLegalPlan
from strategy.messages import Message
from strategy.optimize.advice import refusal
from strategy.optimize.advice.doubts import find_doubt
from strategy.optimize.advice.near_miss import suggest_looser_rules
from strategy.optimize.advice.needs import find_needs
from strategy.optimize.advice.steady import best_steady
from strategy.optimize.camps import choose_camps
from strategy.optimize.gate import accept_best, accept_furthest, score_plan
from strategy.optimize.hedge.hedge import hedge_plan
from strategy.optimize.iterate import Iterate
from strategy.optimize.loops.choose import drop_loop_today, with_best_loops, with_fewest_loops
from strategy.optimize.loops.values import ValueFunction
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.model.subproblem import LpSubproblem
from strategy.optimize.search.grid import DEFAULT_GRID, Grid
from strategy.optimize.shortfall import (
    Obstacle,
    ShortRace,
    ShortRaces,
    extend_to_whole_race,
    refuse_for_time_limit,
    stand_for_good,
)
from strategy.optimize.solve import Solution, solve, solve_from_warm_start
from strategy.race.amending import settle_amendments
from strategy.race.course import Course, Reserve
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.race.summary import CampChoice, Hedge, Shortfall
from strategy.rules.score import ControlStops, Score
from strategy.units import MINUTE

_ONLY_A_MARGIN_S = 5.0  # One speed that wins by less than this has merely spent the plan's safety margins.


@dataclass(frozen=True)
class Best:
    """The best plan as the replay drove it, and what explains it.

    `steady` is the best single speed. The duals of `subproblem` describe the plan as it was before any hedge.
    If the car cannot drive the route, `shortfall` says why. `short_race` is a race that ends where the plan does.
    """

    replay: Replay
    converged: bool
    iterations: int
    notes: tuple[Message, ...]
    steady: Iterate | None = None
    subproblem: LpSubproblem | None = None
    hedge: Hedge | None = None
    camps: list[CampChoice] | None = None
    shortfall: Shortfall | None = None
    short_race: Replay | None = None
    values: ValueFunction | None = None
    chose_rides: bool = False


def best_plan(
    case: Case,
    grid: Grid = DEFAULT_GRID,
    *,
    warm_start: Plan | None = None,
    reserve: Reserve | None = None,
    advise: bool = False,
) -> Best:
    """Find the best plan that the replay accepts. An earlier plan as `warm_start` saves the global search.

    With `advise`, a car that cannot finish is told what it would take, which costs several more solves.
    Raises `NoLegalPlan` if there is none, or `InputError` if the cause is that the weather data ends.
    """
    if warm_start:
        warm_start = replace(warm_start, retire_m=math.inf)
    plan_race = partial(_plan_race, grid=grid, warm_start=warm_start, reserve=reserve, advise=advise)
    return settle_amendments(case, plan_race, lambda best: best.replay)


def _plan_race(case: Case, grid: Grid, warm_start: Plan | None, reserve: Reserve | None, advise: bool) -> Best:
    course = Course.of(case)
    if reserve:
        course = replace(course, reserve=reserve)
    cutoff_s = time.monotonic() + case.spec.plan.time_limit_s
    as_given = course
    course, solution = _solve(course, grid, warm_start, cutoff_s)
    in_time = time.monotonic() <= cutoff_s

    steady = _find_steady(course, solution, in_time, is_warm_started=warm_start is not None)
    if steady and (solution is None or steady.sort_key < solution.iterate.sort_key):
        solution = _restart_from_steady(steady, solution, cutoff_s)
    if solution is None or not (solution.iterate.is_legal or in_time):
        raise refuse_for_time_limit(case)
    if not solution.iterate.is_legal:
        return _plan_short_race(course, solution.iterate, grid, cutoff_s, advise=advise)

    best = _plan_finish(course.case, solution, steady, warm_start, cutoff_s, in_time)
    best = replace(best, values=solution.values)
    if case.spec.plan.risk is not None:
        best = _hedge(best, grid, reserve)
    if len(course.case.rides) > len(case.rides):
        # Distance ranks such a plan, and it spends every minute of its stages. Minutes from the duals would mislead.
        best = replace(best, subproblem=None, chose_rides=True)
        if advise and not (case.rides or case.start.trailered_m):
            best = replace(best, shortfall=_explain_trailering(as_given, cutoff_s))
    return best


def _explain_trailering(course: Course, cutoff_s: float) -> Shortfall | None:
    """Say why the car cannot drive the whole route, and what it would take. Return None if there is no time to."""
    fewest = with_fewest_loops(course)
    driven = solve(fewest, cutoff_s)
    if driven is None or driven.iterate.is_legal or time.monotonic() > cutoff_s:
        return None
    with contextlib.suppress(NoLegalPlan):
        obstacle = ShortRaces(fewest, cutoff_s).find_obstacle(driven.iterate)
        why = Message("needs_the_trailer", "The car cannot drive the whole route: {why}.", why=obstacle.why)
        return Shortfall(obstacle.binding, why, find_needs(fewest, driven.iterate.plan, obstacle, cutoff_s))
    return None


def _solve(course: Course, grid: Grid, warm_start: Plan | None, cutoff_s: float) -> tuple[Course, Solution | None]:
    """Return the course, which has the chosen loops laid out if the race has any, and the solution on it."""
    if not course.case.layout:
        solution = solve_from_warm_start(course, warm_start, cutoff_s) if warm_start else None
        return course, solution or solve(course, cutoff_s, grid)
    solution = with_best_loops(course, cutoff_s)
    if solution is None:
        return course, None
    laid_out = replace(solution.iterate.course.case, finish_by_day=course.case.finish_by_day)
    return course.with_case(laid_out), solution


def _find_steady(course: Course, solution: Solution | None, in_time: bool, *, is_warm_started: bool) -> Iterate | None:
    """Find the best single speed, where it is a useful yardstick or the only plan that there is time for."""
    if course.case.scoring.is_by_distance or course.case.stage_days:  # The finish time is not what ranks the car.
        return None
    if solution is None or not in_time:
        return best_steady(course, hurried=not in_time)
    if is_warm_started or not solution.iterate.is_legal:
        return None
    return best_steady(course, solution.iterate)


def _restart_from_steady(steady: Iterate, solution: Solution | None, cutoff_s: float) -> Solution:
    """Improve a solution that a single speed has beaten."""
    if solution is None:
        return Solution(SlpResult(steady, 0, False, None), 0, None)
    if solution.iterate.is_legal and solution.iterate.race_time_s < steady.race_time_s + _ONLY_A_MARGIN_S:
        return replace(solution, slp=replace(solution.slp, best=steady))
    again = refine(steady, cutoff_s)
    slp = replace(again, legal_plans=solution.slp.legal_plans + again.legal_plans)
    return replace(solution, slp=slp, iterations=solution.iterations + again.iterations)


def _plan_short_race(course: Course, best: Iterate, grid: Grid, cutoff_s: float, *, advise: bool) -> Best:
    """Answer a race that cannot be finished. The `best` plan of it is not legal.

    The answer is the best plan of a short race, which is completed like any other, and then replayed in the whole race.
    """
    case = course.case
    races = ShortRaces(course, cutoff_s)
    obstacle = races.find_obstacle(best)
    if case.weather_ends_early and obstacle.binding == "days":
        raise weather_ran_out(case, obstacle.reached_m)
    found = None
    if case.spec.plan.goal != "finish":
        race = _choose_short_race(course, races, obstacle)
        found = _complete_short_race(course, race, grid, cutoff_s) if race else _stay_here(course)

    needs = find_needs(course, best.plan, obstacle, cutoff_s) if advise else []
    looser_rules = suggest_looser_rules(course, obstacle, cutoff_s) if advise else []
    if found is None:
        raise refusal.refuse_for_obstacle(obstacle, case, [*(need.message for need in needs), *looser_rules])
    if found.replay.outcome == "finished":
        return found
    found = _add_doubt(found, obstacle.doubt)
    why = Message("finish_out_of_reach", "The finish is out of reach: {why}.", why=obstacle.why)
    shortfall = Shortfall(obstacle.binding, why, needs)
    notes = (*found.notes, why, *_say_how_to_rejoin(case, obstacle), *looser_rules)
    return replace(found, shortfall=shortfall, notes=notes)


def _say_how_to_rejoin(case: Case, obstacle: Obstacle) -> list[Message]:
    """Tell a team that misses the end of a stage how to plan the next one. In this model, its race ends there."""
    stop = obstacle.stop
    if not (case.on_the_road and case.spec.race.trailering and stop and stop.kind == "stage"):
        return []
    text = (
        "This result counts nothing after {stop}. If the officials let you carry the car there and start the next "
        "stage, plan again from {stop}, and give the distance that was trailered."
    )
    return [Message("rejoin_at_next_stage", text, stop=stop.name)]


def _choose_short_race(course: Course, races: ShortRaces, obstacle: Obstacle) -> ShortRace | None:
    """Choose the race that gets furthest or, for the goal of rank, the race to the last stop if that scores as well."""
    to_last_stop = races.race_to_last_stop(obstacle) if course.case.spec.plan.goal == "rank" else None
    if to_last_stop is None or obstacle.furthest is None:
        return to_last_stop or obstacle.furthest

    def score(race: ShortRace) -> Score:
        iterate = race.solution.iterate
        return score_plan(course, extend_to_whole_race(iterate.plan, iterate.timetable, course.case))

    if course.case.targets and course.case.scoring.name == ControlStops.name:
        return to_last_stop  # Only this one aims at the targets, so their scores do not compare.
    return max(to_last_stop, obstacle.furthest, key=score)


def _complete_short_race(course: Course, race: ShortRace, grid: Grid, cutoff_s: float) -> Best:
    closes_s = next((stop.latest_s for stop in course.case.stops if stop.distance_m == race.case.finish_m), math.inf)
    best = _plan_finish(race.case, race.solution, None, None, cutoff_s, in_time=True, closes_s=closes_s)
    if race.case.spec.plan.risk is not None:
        best = _hedge(best, grid, course.reserve)
    short = best.replay
    reached_m = short.run.steps.place_at(min(short.run.steps.end_s, course.case.deadline_s))
    played, doubt = accept_furthest(course, extend_to_whole_race(short.plan, short.timeline, course.case), reached_m)
    return _add_doubt(replace(best, replay=played, short_race=short), doubt)


def _stay_here(course: Course) -> Best | None:
    """Answer for a car that can get no further. Return None if it is on the start line, and breaks a limit even so."""
    case = course.case
    plan = stand_for_good(Plan.steady(course, float(course.segment_speeds[0].max())), case, case.start.distance_m)
    played, _ = accept_furthest(course, plan, case.start.distance_m)
    return Best(played, True, 0, ()) if case.on_the_road or not played.of_kind("limit") else None


def _plan_finish(
    case: Case,
    solution: Solution,
    steady: Iterate | None,
    warm_start: Plan | None,
    cutoff_s: float,
    in_time: bool,
    closes_s: float = math.inf,
) -> Best:
    """Complete a legal solution: choose its camps, check its targets, and pass it through the gate."""
    camps = None
    notes: list[Message] = []
    if has_camps(case):
        free = Iterate.of(solution.iterate.course.with_case(case), solution.iterate.plan)
        camped = choose_camps(replace(solution.slp, best=free), cutoff_s, warm_start)
        camps = camped.choices
        notes = camped.notes
        # The search's estimate and the single speed are for a race that camps anywhere, so they do not apply.
        solution = Solution(camped.slp, solution.iterations + camped.slp.iterations, None)
        steady = None
    iterate = solution.iterate
    if _must_meet_targets(case) and not iterate.is_on_target:
        raise refusal.refuse_for_target(iterate) if in_time else refuse_for_time_limit(case)

    accepted = accept_best(iterate.course.with_case(case), iterate, _runners_up(case, solution, steady))
    notes += refusal.note_missed_targets(accepted.iterate)
    best = Best(accepted.replay, True, solution.iterations, tuple(notes))
    if accepted.iterate.plan.camp_m == iterate.plan.camp_m:
        best = replace(best, camps=camps)
    if accepted.doubt is None:  # Otherwise these figures come from a model that has just been contradicted.
        best = replace(best, steady=steady, subproblem=solution.slp.last_subproblem)
    return _add_doubt(best, accepted.doubt or find_doubt(solution, in_time, closes_s))


def _must_meet_targets(case: Case) -> bool:
    """Return whether a missed target is a refusal. At the start line the team can still choose another target."""
    return not case.on_the_road and case.spec.plan.goal == "finish"


def _runners_up(case: Case, solution: Solution, steady: Iterate | None) -> Iterator[Iterate]:
    """Yield the other plans found on the way that would do as an answer, in case the replay rejects the best."""
    best = solution.iterate
    for plan in (*solution.slp.legal_plans, *([steady.plan] if steady else [])):
        if plan is best.plan or plan.camp_m.keys() != best.plan.camp_m.keys():
            continue
        other = Iterate.of(best.course.with_case(case).cut_at(plan.end_m), plan)
        needs_another_camp = has_camps(case) and other.timetable.day > best.timetable.day
        misses_target = _must_meet_targets(case) and not other.is_on_target
        if other.is_legal and not needs_another_camp and not misses_target:
            yield other


def _hedge(unhedged: Best, grid: Grid, reserve: Reserve | None) -> Best:
    """Replace a plan with one that keeps to `plan.risk`. If that is impossible, give up one of today's loops."""
    try:
        hedged = hedge_plan(unhedged.replay)
    except NoLegalPlan:
        case = unhedged.replay.course.case
        fewer = drop_loop_today(unhedged.replay)
        if fewer is None and case.spec.plan.goal == "rank":  # To give up a stop for certain would rank lower still.
            text = (
                "This plan is not hedged: none that gets as far keeps the chance of the floor to plan.risk = {risk:g}."
            )
            return replace(unhedged, notes=(*unhedged.notes, Message("not_hedged", text, risk=case.spec.plan.risk)))
        if fewer is None:
            raise
        return best_plan(case.with_plan(loops={**case.spec.plan.loops, **fewer}), grid, reserve=reserve)
    # There are no runners-up, because no other plan is known to keep to the risk.
    accepted = accept_best(hedged.iterate.course, hedged.iterate)
    figures = replace(hedged.figures, cost_min=(accepted.replay.race_time_s - unhedged.replay.race_time_s) / MINUTE)
    notes = (*unhedged.notes, *hedged.notes)
    best = replace(unhedged, replay=accepted.replay, hedge=figures, camps=hedged.camps, notes=notes)
    return _add_doubt(best, accepted.doubt)


def _add_doubt(best: Best, doubt: Message | None) -> Best:
    """Mark a plan as not converged and say why, if there is a `doubt`. Duals hold only at an optimum, so they go."""
    if doubt is None:
        return best
    if best.replay.outcome == "finished":
        note = Message("not_converged", "The plan is legal, but may not be the best: {why}.", why=doubt)
    else:
        note = Message("furthest_not_converged", "Another plan may get further: {why}.", why=doubt)
    return replace(best, converged=False, subproblem=None, notes=(*best.notes, note))
