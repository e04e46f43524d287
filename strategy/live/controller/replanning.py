"""Asks the optimizer for a new plan. If the car cannot make a stop or the team's camp, it plans without that."""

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
from strategy.messages import Message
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
    """Make a new plan and put it in `state`. Return its course, which may have other loops than `case`.

    If `is_due` is false, it was only trimming that failed, so the loops at the next stop are kept if possible.
    """
    given_up = () if is_news else state.given_up
    refusal = None
    try:
        found, given_up = _find_best_plan(situation, case, reserves, state, given_up, is_due)
    except NoLegalPlan as error:
        if error.binding != "camp":
            raise
        text = (
            "With day {day}'s camp at {camp_m:exact_place}, {why}. Left to itself, that day ends at {free_m:place}. "
            "The advice does without that camp."
        )
        refusal = Message("camp_given_up", text, measure=case.measure, **error.fields)
        found, given_up = _find_best_plan(situation, case.with_plan(camp_km={}), reserves, state, given_up, is_due)
    played = found.replay
    planned = played.course.case
    if case.layout:
        case = situation.with_loops(planned.loops).with_plan(segment_km=case.spec.plan.segment_km)
        course = played.course.with_case(case).cut_at(played.plan.end_m)
    else:
        course = played.course.with_case(case)
    here_m = float(case.on_the_route(np.array(case.start.distance_m)))

    state.hold(played.plan)
    state.loops = planned.loops if case.layout else None
    state.decided_m = choice_ahead_m(case)
    state.appointments = appointments(played.course, played.plan)
    state.made_s = case.start.time_s
    state.made_for_day = case.first_day
    state.given_up = given_up
    state.failure = None
    state.refusal = refusal or _explain_unused_camp(case, played.plan)
    state.slack = Slack.along(course, played.run, reserves)
    state.trimmed_by = 0.0
    state.was_legal = found.status == "finished" and all(at_m <= here_m for at_m in given_up)
    state.planning = found.figures.planning
    state.camps = found.figures.camps
    state.loop_counts = found.figures.looping.loops if found.figures.looping else []
    state.notes = _list_optimizer_warnings(found)
    return course


def plan_with_reserves(case: Case, reserves: Reserves, warm_start: Plan | None, given_up: tuple[float, ...]) -> Result:
    """Return the optimizer's plan that keeps the reserves, as if the stops that are `given_up` never closed."""
    if given_up:
        case = with_stops(case, lambda stop: replace(stop, closes_s=math.inf) if stop.distance_m in given_up else stop)
    return plan_on(aimed(case, reserves), warm_start, reserves.reserve)


def _find_best_plan(
    situation: Situation,
    case: Case,
    reserves: Reserves,
    state: ControllerState,
    given_up: tuple[float, ...],
    is_due: bool,
) -> tuple[Result, tuple[float, ...]]:
    """Return the best plan, and the places of the stops that it gives up."""
    warm_start = state.plan if state.planning else None
    if has_stages(case):
        stance: Stance = "open"
        if state.was_legal:
            stance = "weigh" if is_due else "keep"
        found = best_in_hand(situation, case, reserves, warm_start, stance)
        if found:
            return found, ()
    found = plan_with_reserves(case, reserves, warm_start, given_up)
    relaxed = without_the_loops_close(case) if found.status != "finished" else None
    if relaxed:
        case = relaxed
        found = plan_with_reserves(case, reserves, warm_start, given_up)
    while True:
        missed_m = _find_hopeless_stop(found.replay)
        if missed_m is None or missed_m in given_up:
            return found, given_up
        given_up = (*given_up, missed_m)
        found = plan_with_reserves(case, reserves, warm_start, given_up)


def _find_hopeless_stop(played: Replay) -> float | None:
    """Return the place on the base route of the first stop that closes well before the car can be there."""
    case = played.course.case
    for missed in played.of_kind("stop_missed"):
        stop = next(stop for stop in case.stops if stop.distance_m == missed.distance_m)
        if case.calendar.race_clock(missed.time_s) - case.calendar.race_clock(stop.closes_s) > _WORTH_A_TRY_S:
            sites = case.layout.sites if case.layout else ()
            return next((site.stop for site in sites if site.arrive_m == stop.distance_m), stop).distance_m
    return None


def _explain_unused_camp(case: Case, plan: Plan) -> Message | None:
    km = case.spec.plan.camp_km.get(case.first_day)
    if km is None or case.first_day in plan.camp_m:
        return None
    text = "The plan does not camp at {camp_m:exact_place}: it has no night there to choose."
    return Message("camp_not_used", text, camp_m=km * KM, measure=case.measure)


def _list_optimizer_warnings(found: Result) -> tuple[str, ...]:
    """Return the optimizer's own warnings. Those of the case and the replay are found again for all advice."""
    afresh = {*found.replay.course.case.notes, *find_warnings(found.replay)}
    return tuple(note for note in found.figures.warnings if note not in afresh)
