"""Asking the optimizer again, and what is done when the race or the team asks for more than the car can give."""

import math
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.errors import NoLegalPlan
from strategy.live.controller.appointments import appointments, has_stages
from strategy.live.controller.reserve import Reserves
from strategy.live.controller.situation import Situation
from strategy.live.controller.stages import Stance, aimed, best_in_hand, choice_ahead_m, without_the_loops_close
from strategy.live.controller.state import ControllerState
from strategy.live.controller.trim import Slack
from strategy.optimize import plan_on
from strategy.race.course import Course
from strategy.race.findings import find_warnings
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.telemetry.estimator.rest import with_stops
from strategy.units import KM, MINUTE

_WORTH_A_TRY_S = 10 * MINUTE  # A stop that would be missed by less than this is still raced for.


def plan_again(
    situation: Situation, case: Case, reserves: Reserves, state: ControllerState, is_news: bool, is_due: bool
) -> Course:
    """`state` takes the new plan. Returns its course, which may have other loops than `case`.

    Unless it `is_due`, the last plan has only failed, and the loops at the next stop stand if they can.
    """
    given_up, refusal = () if is_news else state.given_up, None
    try:
        found, given_up = _best(situation, case, reserves, state, given_up, is_due)
    except NoLegalPlan as error:
        if error.binding != "camp":
            raise
        refusal = str(error).removeprefix("No legal plan: w").replace("ith day", "With day", 1)
        found, given_up = _best(situation, case.with_plan(camp_km={}), reserves, state, given_up, is_due)
    played, planned = found.replay, found.replay.course.case
    if case.layout:
        case = situation.with_loops(planned.loops).with_plan(segment_km=case.spec.plan.segment_km)
    course = played.course.with_case(case).cut_at(played.plan.end_m) if case.layout else played.course.with_case(case)
    here_m = float(case.on_the_route(np.array(case.start.distance_m)))

    state.hold(played.plan)
    state.loops, state.decided_m = planned.loops if case.layout else None, choice_ahead_m(case)
    state.appointments = appointments(played.course, played.plan)
    state.made_s, state.made_for_day = case.start.time_s, case.first_day
    state.given_up, state.failure, state.refusal = given_up, None, _not_camping(case, played.plan, refusal)
    state.slack, state.trimmed_by = Slack.along(course, played.run, reserves), 0.0
    state.was_legal = found.status == "finished" and all(at_m <= here_m for at_m in given_up)
    state.planning, state.camps = found.figures.planning, found.figures.camps
    state.loop_counts = found.figures.looping.loops if found.figures.looping else []
    state.notes = _planners_notes(found)
    return course


def best_from(case: Case, reserves: Reserves, like: Plan | None, given_up: tuple[float, ...]) -> Result:
    """The optimizer's plan, keeping what is in hand, as if the stops that are given up never closed."""
    if given_up:
        case = with_stops(case, lambda stop: replace(stop, closes_s=math.inf) if stop.distance_m in given_up else stop)
    return plan_on(aimed(case, reserves), like, reserves.reserve)


def _best(
    situation: Situation,
    case: Case,
    reserves: Reserves,
    state: ControllerState,
    given_up: tuple[float, ...],
    is_due: bool,
) -> tuple[Result, tuple[float, ...]]:
    like = state.plan if state.planning else None
    stance: Stance = "open" if not state.was_legal else "weigh" if is_due else "keep"
    if has_stages(case) and (found := best_in_hand(situation, case, reserves, like, stance)):
        return found, ()
    found = best_from(case, reserves, like, given_up)
    if found.status != "finished" and (late := without_the_loops_close(case)):
        case, found = late, best_from(late, reserves, like, given_up)
    while (missed_m := _hopeless_stop(found.replay)) is not None and missed_m not in given_up:
        given_up = (*given_up, missed_m)
        found = best_from(case, reserves, like, given_up)
    return found, given_up


def _hopeless_stop(played: Replay) -> float | None:
    """Where on the route a stop closes well before the car can be there. The race goes on without it."""
    case = played.course.case
    for missed in played.of_kind("stop_missed"):
        stop = next(stop for stop in case.stops if stop.distance_m == missed.distance_m)
        if case.calendar.race_clock(missed.time_s) - case.calendar.race_clock(stop.closes_s) > _WORTH_A_TRY_S:
            sites = case.layout.sites if case.layout else ()
            return next((site.stop for site in sites if site.arrive_m == stop.distance_m), stop).distance_m
    return None


def _not_camping(case: Case, plan: Plan, refusal: str | None) -> str | None:
    """Why the plan does not end the day where the team chose to."""
    km = case.spec.plan.camp_km.get(case.first_day)
    if refusal:
        return f"{refusal} The advice does without that camp."
    if km is not None and case.first_day not in plan.camp_m:
        return f"The plan does not camp at {case.measure.exactly_at(km * KM)}: it has no night there to choose."
    return None


def _planners_notes(found: Result) -> tuple[str, ...]:
    """Its warnings, less those of the case and of the replay, which each piece of advice has afresh."""
    afresh = {*found.replay.course.case.notes, *find_warnings(found.replay)}
    return tuple(note for note in found.figures.warnings if note not in afresh)
