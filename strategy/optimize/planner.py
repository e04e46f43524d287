"""Planning a race, from the start line or from the road."""

import contextlib
import math
import time as timer
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from os import PathLike

from strategy.case.camps import with_camp_tonight
from strategy.case.case import Case
from strategy.case.position import Position
from strategy.errors import NoLegalPlan
from strategy.messages import Message
from strategy.optimize.advice import explain
from strategy.optimize.advice.against import EarlierPlan, compare_with_earlier, with_rides_behind
from strategy.optimize.advice.near_miss import suggest_saving_a_night
from strategy.optimize.advice.now import advise_now
from strategy.optimize.best import Best, best_plan
from strategy.optimize.card.pacing import add_pace_card
from strategy.optimize.loops.advice import advise_on_loops
from strategy.optimize.loops.behind import place_car_by_plan
from strategy.optimize.loops.worth import find_metres_per_soc
from strategy.optimize.search.grid import FINE_GRID, Sections
from strategy.race.course import Reserve
from strategy.race.figures import summarize
from strategy.race.ledger import read_ledger
from strategy.race.plan import Plan
from strategy.race.result import Result
from strategy.race.summary import Planning, Verify
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import HOUR, KM, KMH, MINUTE


def plan(case: Case, *, verify: bool = False, card: bool = False) -> Result:
    """Plan the race from the start line: the earliest legal finish or, in a race with loops, the longest distance.

    With ``plan.goal = "rank"``, a car that cannot finish gets the plan with the best official result.

    Parameters
    ----------
    case : Case
        The car, the route, the weather and the rules, from `load_case`.
    verify : bool, default False
        Repeat the search on a much finer grid. ``summary["verify"]`` then says how far the plan is from that result.
    card : bool, default False
        Also make the driver's pace card, and compare the plan with one speed a day.

    Returns
    -------
    Result
        The plan as the replay drove it. Its status is ``"finished"``, unless the finish is out of reach and
        ``plan.goal`` is ``"rank"`` or ``"distance"``. ``summary["shortfall"]`` then says what it would take.
        If ``summary["converged"]`` is false, a warning says why a better plan may exist.

    Raises
    ------
    NoLegalPlan
        If no plan keeps every limit and target. It names the cause, and says how far the car gets.
    InputError
        If the weather data ends before the car can finish.

    Examples
    --------
    >>> result = strategy.plan(strategy.load_case("bwsc-2027"))
    >>> result.status, round(result.race_time_h, 1)
    ('finished', 41.5)
    """
    result = _plan(case, "plan", card, advise=True)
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
    trailered_km: float | None = None,
    camp: float | None = None,
    against: Result | str | PathLike[str] | None = None,
    card: bool = False,
) -> Result:
    """Plan the rest of the race, from the car's place, time and charge.

    Parameters
    ----------
    case : Case
        The car, the route, the weather and the rules, from `load_case`.
    km : float
        The distance from the start line, in km. In a race with loops, it includes the loops driven.
    time : str or datetime
        ISO 8601, or the race's day and local time, such as ``"day 2 10:40"``.
    soc, ah, volts : float, optional
        The charge. Give exactly one: the state of charge from 0 to 1, the Ah left, or the pack's resting voltage in V.
    minutes_left : float, optional
        The minutes still to serve at the stop where the car is.
    overrun_min : float, optional
        The minutes that the car drove past the last close of day.
    loops : str or mapping, optional
        The loops that `km` includes, such as ``"Paducah=1, Edwardsville=2"``. The default is those of `against`, or
        else of the best plan.
    trailered_km : float, optional
        How much of `km` the car has covered on its trailer. The default is what `against` or ``plan.trailer`` has.
    camp : float, optional
        Where today must end, in km from the start line.
    against : Result or path, optional
        An earlier result, or its folder. ``summary["against"]`` then says how far ahead of it the car is.
    card : bool, default False
        Also make the driver's pace card.

    Returns
    -------
    Result
        As from `plan`, and ``summary["now"]`` says what to do next. Race time still counts from the start line.
        A target that is out of reach is approached as nearly as possible, with a warning.

    Raises
    ------
    NoLegalPlan
        If a stop or the finish is out of reach, and ``plan.goal`` is ``"finish"``. Also if the car is at a finish
        with loops, and no more of them fits.
    InputError
        If the position is not possible in this race, or the weather data ends before the car can finish.

    Examples
    --------
    >>> result = strategy.replan(strategy.load_case("bwsc-2027"), km=2900, time="day 5 10:00", soc=0.5)
    >>> result.status, result.summary["now"]["km"]
    ('finished', 2900.0)
    """
    earlier = None if against is None else EarlierPlan.of(against)
    position = Position(
        km=km, time=time, soc=soc, ah=ah, volts=volts, minutes_left=minutes_left, overrun_min=overrun_min, loops=loops
    )
    position["trailered_km"] = trailered_km
    if earlier and trailered_km is None:
        case, position["trailered_km"] = with_rides_behind(case, earlier, km)
    here = place_car_by_plan(case, position, earlier.loops if earlier else None)
    if camp is not None:
        here = with_camp_tonight(here, camp)
    result = _plan_last_loops(here, card) if _is_at_the_finish(here) else _plan(here, "replan", card, advise=True)
    if earlier is None:
        return result
    return replace(result, figures=replace(result.figures, against=compare_with_earlier(result, earlier)))


def _is_at_the_finish(here: Case) -> bool:
    """Return whether the car is at a finish line with loops, and has not set off on another."""
    sites = here.layout.sites if here.layout and not here.is_on_a_track else ()
    starts_m = [lap.start_m for site in sites if site.stop.kind == "finish" for lap in site.laps]
    return any(abs(start_m - here.start.distance_m) < SAME_PLACE_M for start_m in starts_m)


def _plan_last_loops(here: Case, card: bool) -> Result:
    """Plan the loops of a car that has finished. None is worth a dip under the floor, or a late return."""
    with contextlib.suppress(NoLegalPlan):
        result = _plan(here, "replan", card)
        if result.status == "finished" and not result.replay.plan.dip:
            return result
    text = "The car is at the finish, and has too little time or charge for another loop. Stay there."
    raise NoLegalPlan(Message("no_more_loops", text), "closing_time", here.start.distance_m / KM)


def plan_in_batch(case: Case, *, with_report: bool) -> Result:
    """Plan one of many cases. Only one that gets a report needs a pace card, and advice if it falls short."""
    return _plan(case, "plan", with_report, advise=with_report)


def plan_on(
    case: Case, warm_start: Plan | None = None, reserve: Reserve | None = None, *, card: bool = False
) -> Result:
    """Re-plan a case that already holds the car's state, starting from an earlier plan and keeping a reserve."""
    return _plan(case, "replan", card, warm_start, reserve)


def explain_plan(best: Best) -> Result:
    """Make the result of a re-plan that `best_plan` has made. It suggests no way to save a night, which is slow."""
    return _explain(best, "replan", 0.0)


def _plan(
    case: Case,
    command: str,
    card: bool,
    warm_start: Plan | None = None,
    reserve: Reserve | None = None,
    *,
    advise: bool = False,
) -> Result:
    began = timer.perf_counter()
    best = best_plan(case, warm_start=warm_start, reserve=reserve, advise=advise)
    solve_seconds = timer.perf_counter() - began
    best = replace(best, notes=(*best.notes, *suggest_saving_a_night(best.replay)))
    result = _explain(best, "replan" if case.on_the_road else command, solve_seconds)
    if card:
        result = add_pace_card(result, best.short_race or best.replay)
    if case.on_the_road:
        result = replace(result, figures=replace(result.figures, now=advise_now(result)))
    return result


def _explain(best: Best, command: str, solve_seconds: float) -> Result:
    """Make the result: the replay's summary, with the optimizer's own figures added."""
    played = best.replay
    figures = summarize(played, command, best.notes)
    worth = explain.minutes_per_100_wh(best.subproblem, played)
    per_percent = explain.minutes_per_percent(best.subproblem) if best.subproblem else None
    planning = Planning(best.converged, best.iterations, explain.binding_limits(played), per_percent)
    metres_per_soc = find_metres_per_soc(best.values, played) if best.values and best.chose_rides else None
    if metres_per_soc is not None:
        planning = replace(planning, km_per_percent=explain.km_per_percent(played, metres_per_soc))
    figures = replace(
        figures,
        steady_race_time_h=best.steady.race_time_s / HOUR if best.steady else None,
        steady_speed_kmh=round(float(best.steady.plan.speed.max()) / KMH, 3) if best.steady else None,
        solve_seconds=solve_seconds,
        planning=planning,
        shortfall=best.shortfall,
        hedge=best.hedge,
        camps=best.camps,
        days=[replace(day, minutes_per_100wh=explain.worth_on(day, played, worth)) for day in figures.days],
    )
    if figures.looping and figures.looping.loops and played.outcome == "finished":
        figures = replace(figures, looping=advise_on_loops(figures.looping, played, best.values))
    return Result(figures, played, worth)


def _verify(result: Result) -> Result:
    """Plan again on the fine grid with no time limit, and add the gap between the two plans to the result."""
    began = timer.perf_counter()
    course = result.replay.course
    try:
        finer = best_plan(course.case.with_plan(time_limit_s=math.inf, risk=None), FINE_GRID).replay
    except NoLegalPlan as error:
        note = Message("not_verified", "The finer search has no plan to compare with. {refusal}", refusal=error)
        return replace(result, figures=replace(result.figures, warnings=[*result.figures.warnings, note]))
    scoring = course.case.scoring
    ours = read_ledger(result.replay)
    theirs = read_ledger(finer)
    gap_s = ours.timed_s - theirs.timed_s
    sections = Sections(course, FINE_GRID)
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
