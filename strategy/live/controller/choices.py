"""Makes the whole-number choices afresh: the loops, the rides, the camps, and which stops to race for.

The goal is the best rank. The safety margins rank below it, so they are spent before anything is given up for them.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from strategy.case.case import Case
from strategy.errors import NoLegalPlan
from strategy.live.controller.margins import SHARES, add_margins, add_slack_for_news
from strategy.live.controller.reserve import Reserves
from strategy.messages import Message
from strategy.optimize import Best, best_plan
from strategy.race.ledger import read_ledger
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.race.summary import Shortfall
from strategy.rules.stops import Stop
from strategy.telemetry.estimator.rest import with_stops
from strategy.units import KM, MINUTE

# A stop is still raced for while the car is late by less than the forecast's error. Sun that is 10% better than
# forecast makes a car about 3% quicker.
_FORECAST_ERROR = 0.03  # of the racing time until the stop closes
_LEAST_FORECAST_ERROR_S = 5 * MINUTE
_SAME_DEPTH = 0.005  # of SoC


@dataclass(frozen=True)
class Chosen:
    """The optimizer's `best` plan, which keeps `margin_share` of the margins.

    `shortfall` says why the finish is out of reach even with no margin. `hoped_for` is the id of a stop that the plan
    races for, although it is forecast to be a little late. `is_out` is true if no further stop can count, and the plan
    then ignores every closing time. `refusal` says why the team's own camp is not used.
    """

    best: Best
    margin_share: float
    shortfall: Shortfall | None = None
    hoped_for: str | None = None
    is_out: bool = False
    refusal: Message | None = None


class Concessions(NamedTuple):
    """What a plan gives up, with the gravest first. Less is better."""

    route: bool = False  # It does not drive the whole route in time.
    finish: bool = False  # It does not even reach the finish by trailer.
    stops: int = 0  # the control stops that it does not complete
    lap: bool = False  # The loop that the car is on will not count.
    dip: int = 0  # how far it goes under the floor, in steps of `_SAME_DEPTH`


def make_choices(case: Case, reserves: Reserves, warm_start: Plan | None) -> Chosen:
    """Plan the rest of the race with a new search. If the team's camp cannot be reached, plan without it."""
    try:
        chosen = _choose(case, reserves, warm_start)
    except NoLegalPlan as error:
        if error.binding != "camp":
            raise
        text = (
            "With day {day}'s camp at {camp_m:exact_place}, {why}. Left to itself, that day ends at {free_m:place}. "
            "The advice does without that camp."
        )
        refusal = Message("camp_given_up", text, measure=case.measure, **error.fields)
        return replace(_choose(case.with_plan(camp_km={}), reserves, warm_start), refusal=refusal)
    return replace(chosen, refusal=_explain_unused_camp(case, chosen.best.replay.plan))


def remove_closing_times(case: Case) -> Case:
    """Return the race for a car that is out of it, but drives on."""
    return with_stops(case, lambda stop: replace(stop, closes_s=math.inf))


def keep_open(case: Case, stop_id: str) -> Case:
    """Return the race in which a stop that is hoped for stays open for as long as there is hope."""

    def close_late(stop: Stop) -> Stop:
        return replace(stop, closes_s=_find_last_hope_s(case, stop)) if stop.id == stop_id else stop

    return with_stops(case, close_late)


def _choose(case: Case, reserves: Reserves, warm_start: Plan | None) -> Chosen:
    chosen = _keep_what_margins_fit(case, reserves, warm_start)
    if chosen.hoped_for or not _is_out_of_the_race(chosen.best.replay):
        return chosen
    driving_on = _keep_what_margins_fit(remove_closing_times(case), reserves, warm_start)
    return replace(driving_on, shortfall=chosen.shortfall, is_out=True)


def _keep_what_margins_fit(case: Case, reserves: Reserves, warm_start: Plan | None) -> Chosen:
    """Return the plan with the widest margins that gives up no more than a plan with none would."""

    def plan_with(share: float, goal: str) -> Best:
        race, reserve = add_margins(case.with_plan(goal=goal, risk=None), reserves, share)
        return best_plan(add_slack_for_news(race, share), warm_start=warm_start, reserve=reserve)

    @cache
    def plan_boldly() -> Best:
        # Where distance does not count, that goal races for the first stop that is missed, and shows by how much.
        return plan_with(0.0, "rank" if case.scoring.is_by_distance else "distance")

    unavoidable = Concessions(route=bool(case.rides or case.start.trailered_m))
    for share in SHARES[:-1]:
        try:
            best = plan_with(share, "rank")
        except NoLegalPlan:
            continue
        conceded = _list_concessions(best.replay)
        if conceded <= unavoidable:
            return Chosen(best, share)
        if _find_narrow_miss(plan_boldly().replay):
            break
        if conceded <= _list_concessions(plan_boldly().replay):
            return Chosen(best, share, plan_boldly().shortfall)

    bold = plan_boldly()
    hoped_for = _find_narrow_miss(bold.replay)
    if hoped_for is None:
        return Chosen(bold, 0.0, bold.shortfall)
    racing = replace(bold.replay, plan=replace(bold.replay.plan, retire_m=hoped_for.distance_m))
    return Chosen(replace(bold, replay=racing), 0.0, bold.shortfall, hoped_for.id)


def _list_concessions(played: Replay) -> Concessions:
    case = played.course.case
    ledger = read_ledger(played)
    do_stops_count = not (ledger.has_completed_route or case.scoring.is_by_distance)
    depth = case.floor - float(played.run.soc.min()) if played.plan.dip else 0.0
    return Concessions(
        route=not ledger.has_completed_route,
        finish=not ledger.has_reached_finish,
        stops=ledger.stops_in_race - ledger.stops_completed if do_stops_count else 0,
        lap=case.lap_is_lost,
        dip=max(math.ceil(depth / _SAME_DEPTH), 0),
    )


def _find_narrow_miss(played: Replay) -> Stop | None:
    """Return the stop that ends the plan's race, if the car could make it with a little luck."""
    case = played.course.case
    for visit in played.timeline.visits:
        if visit.stop and visit.is_missed:
            return visit.stop if visit.arrival_s <= _find_last_hope_s(case, visit.stop) else None
    return None


def _find_last_hope_s(case: Case, stop: Stop) -> float:
    """Return the latest forecast arrival at which `stop` is still worth racing for."""
    calendar = case.calendar
    if case.start.time_s >= stop.closes_s:
        return stop.closes_s
    closes_s = calendar.race_clock(stop.closes_s)
    error_s = _FORECAST_ERROR * (closes_s - calendar.race_clock(case.start.time_s))
    return float(calendar.wall_time(np.array(closes_s + max(error_s, _LEAST_FORECAST_ERROR_S))))


def _is_out_of_the_race(played: Replay) -> bool:
    """Return whether a closing time ends the car's race before it can add anything to its result."""
    case = played.course.case
    if played.plan.retire_m < case.start.distance_m + 1:
        return True
    is_stopped = any(visit.is_missed for visit in played.timeline.visits)
    gains_a_stop = read_ledger(played).last_stop is not None
    return is_stopped and not (gains_a_stop or case.scoring.is_by_distance)


def _explain_unused_camp(case: Case, plan: Plan) -> Message | None:
    km = case.spec.plan.camp_km.get(case.first_day)
    if km is None or case.first_day in plan.camp_m:
        return None
    text = "The plan does not camp at {camp_m:exact_place}: it has no night there to choose."
    return Message("camp_not_used", text, camp_m=km * KM, measure=case.measure)
