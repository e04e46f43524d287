"""Planning a race."""

import math
import time
from dataclasses import replace
from typing import Any

from strategy.case.case import Case
from strategy.optimize import explain
from strategy.optimize.card_table import with_card
from strategy.optimize.hedge import hedged
from strategy.optimize.solve import Solved, solve
from strategy.optimize.stages import Grid, Stages
from strategy.race import frames
from strategy.race.course import Course
from strategy.race.result import Result, result_of
from strategy.units import HOUR, KM, KMH, MINUTE

FINE = Grid(stages=250, speed_step=0.02)
_UNCONVERGED = "The search stopped before it converged: the plan is legal, but may not be the best."


def plan(case: Case, *, verify: bool = False, card: bool = False) -> Result:
    """The earliest legal finish, replayed. Raises `NoLegalPlan` if there is none.

    With `verify`, a much finer search follows, and the summary says how far the plan is from what that finds.
    With `card`, the result has a pace card too.
    """
    began = time.perf_counter()
    solved, figures, notes = best_plan(case)
    result = planned_result(solved, "plan", time.perf_counter() - began, tuple(notes), **figures)
    result = with_card(result) if card else result
    return _verified(result, solved) if verify else result


def best_plan(case: Case) -> tuple[Solved, dict[str, Any], list[str]]:
    return hedged_if_asked(solve(Course.of(case), case.spec.plan.time_limit_s))


def hedged_if_asked(solved: Solved) -> tuple[Solved, dict[str, Any], list[str]]:
    """The plan, more figures for its summary, and notes."""
    if solved.replay.course.case.spec.plan.risk is None:
        return solved, {}, []
    solved, figures, notes = hedged(solved)
    return solved, {"hedge": figures}, notes


def planned_result(
    solved: Solved, command: str, solve_seconds: float, notes: tuple[str, ...] = (), **more: Any
) -> Result:
    steady = solved.steady if solved.steady and solved.steady.outcome == "finished" else None
    duals = solved.refined.explained_by
    result = result_of(
        solved.replay,
        command,
        notes if solved.converged else (*notes, _UNCONVERGED),
        steady_race_time_h=steady and steady.race_time_s / HOUR,
        steady_speed_kmh=steady and round(float(steady.plan.speed.max()) / KMH, 3),
        solve_seconds=solve_seconds,
        converged=solved.converged,
        rounds=solved.rounds,
        binding_limits=explain.binding_limits(solved.replay),
        minutes_per_percent=duals and explain.minutes_per_percent(duals),
        **more,
    )
    ends_m = result.plan["end_km"].to_numpy() * KM
    result.plan["minutes_per_100wh"] = explain.minutes_per_100_wh(duals, ends_m) if duals else math.nan
    by_day = result.plan.groupby("day")["minutes_per_100wh"].mean().dropna()
    for day in result.summary["days"]:
        day["minutes_per_100wh"] = float(by_day[day["day"]]) if day["day"] in by_day else None
    return result


def _verified(result: Result, solved: Solved) -> Result:
    began, course = time.perf_counter(), solved.replay.course
    found = solve(course, math.inf, FINE).replay
    gap_s, stages = solved.replay.race_time_s - found.race_time_s, Stages(course, FINE)
    check = {
        "race_time_h": found.race_time_s / HOUR,
        "gap_min": gap_s / MINUTE,
        "gap_percent": 100 * gap_s / found.race_time_s,
        "is_bound": False,  # It is another legal plan, and a finer grid still might beat it.
        "stage_km": stages.stage_m / KM,
        "tick_s": stages.tick_s,
        "seconds": time.perf_counter() - began,
    }
    return replace(result, summary=result.summary | {"verify": check}, _tables={"verify-plan": frames.plan(found)})
