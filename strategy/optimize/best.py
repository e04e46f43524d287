"""The one path from any case, at any state, to the plan that is driven or to a refusal."""

import time
from dataclasses import dataclass, replace

from strategy.case.camps import has_camps
from strategy.case.case import Case
from strategy.errors import NoLegalPlan
from strategy.optimize.advice.doubts import doubt
from strategy.optimize.advice.refusal import furthest, missed_aim, nearest_aims, out_of_time, refusal
from strategy.optimize.advice.steady import best_steady
from strategy.optimize.camps import in_camps
from strategy.optimize.hedge.hedge import hedged
from strategy.optimize.loops.choose import a_loop_fewer_today, with_best_loops
from strategy.optimize.model.refine import Refined, refine
from strategy.optimize.model.round import Round
from strategy.optimize.search.guess import USUAL
from strategy.optimize.search.stages import Grid
from strategy.optimize.solve import Solved, solve, solve_near
from strategy.optimize.trial import Trial
from strategy.race.course import Course, Reserve
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.race.summary import CampChoice, Hedge

_ONLY_A_MARGIN_S = 5.0  # One speed that wins by less than this has merely spent the plan's safety margins.


@dataclass(frozen=True)
class Best:
    """`steady` is the best single speed. `duals` explain the plan as it was before any hedge."""

    replay: Replay
    steady: Trial | None
    duals: Round | None
    converged: bool
    rounds: int
    notes: tuple[str, ...]
    hedge: Hedge | None = None
    camps: list[CampChoice] | None = None


def best_plan(case: Case, grid: Grid = USUAL, *, like: Plan | None = None, reserve: Reserve | None = None) -> Best:
    """Raises `NoLegalPlan`, or `InputError` if it is the weather that runs out.

    At the start line a target that cannot be met is refused, since the team can still choose another. On the road the
    race goes on, so the plan comes as near as it can. An earlier plan to start `like` saves the search.
    """
    course, asked = Course.of(case), case.spec.plan
    course = replace(course, reserve=reserve) if reserve else course
    until_s = time.monotonic() + asked.time_limit_s
    if case.layout:
        solved = with_best_loops(course, until_s, like)
        case = replace(solved.trial.course.case, finish_by_day=case.finish_by_day) if solved else case
        course = course.with_case(case)
    else:
        solved = (like and solve_near(course, like, until_s)) or solve(course, until_s, grid)
    in_time = time.monotonic() <= until_s
    # One speed is no yardstick for a plan that follows on from another, nor legal where the model found nothing.
    needless = solved is not None and in_time and (like is not None or not solved.trial.legal)
    needless |= bool(case.layout or case.stage_days)  # Nor where the time is not what ranks the car.
    steady = (
        None if needless else best_steady(course, solved.trial if solved and in_time else None, hurried=not in_time)
    )
    if steady and (solved is None or steady.standing < solved.trial.standing):
        solved = _from_one_speed(steady, solved, until_s)
    if solved is None or not (solved.trial.legal or in_time):
        raise out_of_time(case)

    trial, notes = solved.trial, list[str]()
    if not trial.legal:
        shortfall = furthest(trial, course, until_s)
        if asked.goal == "finish" or shortfall.plan is None or case.weather_ends_early:
            raise refusal(shortfall, course, until_s)
        notes.append(f"The finish is out of reach: {shortfall.why}. This plan gets furthest.")
        played = replay(course.cut_at(shortfall.plan.end_m), shortfall.plan)
        return Best(played, None, None, solved.refined.settled, solved.rounds, tuple(notes))
    camps = None
    if has_camps(case):
        whole = Trial.of(trial.course.with_case(case), trial.plan)
        camped = in_camps(replace(solved.refined, best=whole), until_s, like)
        # The search's estimate and the single speed are for a race that camps anywhere.
        solved, steady = Solved(camped.refined, solved.rounds + camped.refined.rounds, None), None
        trial, camps, notes = solved.trial, camped.choices, camped.notes
    if not trial.on_target and not case.on_the_road and asked.goal == "finish":
        raise missed_aim(trial) if in_time else out_of_time(case)

    notes += nearest_aims(trial)
    why_not = doubt(solved, in_time)
    notes += [f"The plan is legal, but may not be the best: {why_not}."] if why_not else []
    best = Best(
        replay(trial.course.with_case(case), trial.plan),
        steady,
        solved.refined.last_round,
        not why_not,
        solved.rounds,
        tuple(notes),
        camps=camps,
    )
    if asked.risk is None:
        return best
    try:
        played, figures, camps, more_notes = hedged(best.replay)
    except NoLegalPlan:
        if (fewer := a_loop_fewer_today(best.replay)) is None:
            raise
        return best_plan(case.with_plan(loops={**asked.loops, **fewer}), grid, reserve=reserve)
    return replace(best, replay=played, hedge=figures, camps=camps, notes=(*best.notes, *more_notes))


def _from_one_speed(steady: Trial, solved: Solved | None, until_s: float) -> Solved:
    if solved is None:
        return Solved(Refined(steady, 0, False, None), 0, None)
    if solved.trial.legal and solved.trial.race_time_s < steady.race_time_s + _ONLY_A_MARGIN_S:
        return replace(solved, refined=replace(solved.refined, best=steady))
    again = refine(steady, until_s)
    return replace(solved, refined=again, rounds=solved.rounds + again.rounds)
