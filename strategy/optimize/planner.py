"""Planning a race, from the start line or from the road."""

import math
import time as timer
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from os import PathLike

from strategy.case.camps import with_camp_tonight
from strategy.case.case import Case
from strategy.case.position import Position
from strategy.optimize.advice import explain
from strategy.optimize.advice.against import EarlierPlan, compare_with_earlier
from strategy.optimize.advice.near_miss import suggest_saving_a_night
from strategy.optimize.advice.now import advise_now
from strategy.optimize.best import Best, best_plan
from strategy.optimize.card.pacing import add_pace_card
from strategy.optimize.loops.advice import advised
from strategy.optimize.loops.behind import place_car_by_plan
from strategy.optimize.search.grid import Grid, Sections
from strategy.race.course import Reserve
from strategy.race.figures import summary_of
from strategy.race.ledger import read_ledger
from strategy.race.plan import Plan
from strategy.race.result import Result
from strategy.race.summary import Planning, Verify
from strategy.units import HOUR, KM, KMH, MINUTE

_FINE = Grid(sections=250, speed_step=0.02)


def plan(case: Case, *, verify: bool = False, card: bool = False) -> Result:
    """The earliest legal finish, replayed. Raises `NoLegalPlan` if there is none, unless `plan.goal` is distance.

    With `verify`, a much finer search follows, and the summary says how far the plan is from what that finds.
    With `card`, the result has a pace card too, and is compared with one speed a day.
    """
    result = _plan(case, "plan", card)
    return _verify(result) if verify and result.replay.crossed_line else result


def replan(
    case: Case,
    km: float,
    time: str | datetime,
    soc: float | None = None,
    *,
    ah: float | None = None,
    volts: float | None = None,
    minutes_left: float | None = None,
    overrun_min: float | None = None,
    loops: str | Mapping[str, int] | None = None,
    camp: float | None = None,
    against: Result | str | PathLike[str] | None = None,
    card: bool = False,
) -> Result:
    """Plan the rest of the race. `summary["now"]` says what to do; race time still counts from the race's start.

    `time` is ISO 8601 or like "day 2 10:40". The charge is one of `soc`, `ah` left, or resting `volts`. `minutes_left`
    is of the stop that the car is at, and `overrun_min` how long it drove past the last close. In a race with loops,
    `km` is the whole distance driven and `loops` are those that it counts, like "Paducah=1, Edwardsville=2".
    `camp` is the km at which to end the day. `against` is an earlier result, or its folder, to measure progress by.
    """
    earlier = None if against is None else EarlierPlan.of(against)
    position = Position(
        km=km, time=time, soc=soc, ah=ah, volts=volts, minutes_left=minutes_left, overrun_min=overrun_min, loops=loops
    )
    here = place_car_by_plan(case, position, earlier.loops if earlier else None)
    result = _plan(here if camp is None else with_camp_tonight(here, camp), "replan", card)
    return (
        replace(result, figures=replace(result.figures, against=compare_with_earlier(result, earlier)))
        if earlier
        else result
    )


def plan_on(case: Case, warm_start: Plan | None = None, reserve: Reserve | None = None) -> Result:
    """A re-plan for a case that is already at its state, starting from an earlier plan and keeping a reserve."""
    return _plan(case, "replan", False, warm_start, reserve)


def _plan(
    case: Case, command: str, card: bool, warm_start: Plan | None = None, reserve: Reserve | None = None
) -> Result:
    began = timer.perf_counter()
    best = best_plan(case, warm_start=warm_start, reserve=reserve)
    result = _explain(best, "replan" if case.on_the_road else command, timer.perf_counter() - began)
    result = add_pace_card(result) if card else result
    return replace(result, figures=replace(result.figures, now=advise_now(result))) if case.on_the_road else result


def _explain(best: Best, command: str, solve_seconds: float) -> Result:
    played, duals, steady = best.replay, best.duals, best.steady
    figures = summary_of(played, command, (*best.notes, *suggest_saving_a_night(played)))
    worth = explain.minutes_per_100_wh(duals, played)
    per_percent = explain.minutes_per_percent(duals) if duals else None
    figures = replace(
        figures,
        steady_race_time_h=steady.race_time_s / HOUR if steady else None,
        steady_speed_kmh=round(float(steady.plan.speed.max()) / KMH, 3) if steady else None,
        solve_seconds=solve_seconds,
        planning=Planning(best.converged, best.iterations, explain.binding_limits(played), per_percent),
        hedge=best.hedge,
        camps=best.camps,
        days=[replace(day, minutes_per_100wh=explain.worth_on(day, played, worth)) for day in figures.days],
    )
    if figures.looping and played.outcome == "finished":
        figures = replace(figures, looping=replace(figures.looping, loops=advised(figures.looping.loops, played)))
    return Result(figures, played, worth)


def _verify(result: Result) -> Result:
    began, course = timer.perf_counter(), result.replay.course
    finer = best_plan(course.case.with_plan(time_limit_s=math.inf, risk=None), _FINE).replay
    sections = Sections(course, _FINE)
    scoring = course.case.scoring
    ours = read_ledger(result.replay)
    theirs = read_ledger(finer)
    gap_s = ours.timed_s - theirs.timed_s
    check = Verify(
        race_time_h=finer.race_time_s / HOUR,
        gap_min=gap_s / MINUTE,
        gap_percent=100 * gap_s / theirs.timed_s,
        score=scoring.score(theirs, course.case.measure),
        further_km=(theirs.counted_m - ours.counted_m) / KM if scoring.is_by_distance else None,
        stage_km=sections.section_m / KM,
        tick_s=sections.tick_s,
        seconds=timer.perf_counter() - began,
    )
    return replace(result, figures=replace(result.figures, verify=check), finer=finer)
