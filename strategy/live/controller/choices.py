"""Makes the whole-number choices afresh: the loops, the rides, the camps, and which stops to race for.

The goal is the best rank. The safety margins rank below it, so they are spent before anything is given up for them.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from strategy.case.case import Case
from strategy.errors import NoLegalPlan
from strategy.live.controller.concessions import Concessions, find_narrow_miss_m, list_concessions
from strategy.live.controller.margins import SHARES, add_margins, add_slack_for_news
from strategy.live.controller.reserve import Reserves
from strategy.messages import Message
from strategy.optimize import Best, adjust_plan, best_plan
from strategy.race.ledger import read_ledger
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.race.summary import Shortfall
from strategy.rules.score import ControlStops
from strategy.telemetry.estimator.rest import with_stops
from strategy.units import KM


@dataclass(frozen=True)
class Chosen:
    """The optimizer's `best` plan, which keeps `margin_share` of the margins.

    `shortfall` says why the finish is out of reach even with no margin. `hoped_m` is a stop or the finish that the plan
    races for, although it is forecast to be a little late. `is_out` is true if no further stop can count, and the plan
    then ignores every closing time. `refusal` says why the team's own camp is not used.
    """

    best: Best
    margin_share: float
    shortfall: Shortfall | None = None
    hoped_m: float | None = None
    is_out: bool = False
    refusal: Message | None = None


def make_choices(case: Case, reserves: Reserves, warm_start: Plan | None, *, was_short: bool = False) -> Chosen:
    """Plan the rest of the race with a new search. If the team's camp cannot be reached, plan without it.

    `was_short` says that the last plan gave something up, so a search with the margins is not worth trying first.
    """
    try:
        chosen = _choose(case, reserves, warm_start, was_short)
    except NoLegalPlan as error:
        if error.binding != "camp":
            raise
        text = (
            "With day {day}'s camp at {camp_m:exact_place}, {why}. Left to itself, that day ends at {free_m:place}. "
            "The advice does without that camp."
        )
        refusal = Message("camp_given_up", text, measure=case.measure, **error.fields)
        return replace(_choose(case.with_plan(camp_km={}), reserves, warm_start, was_short), refusal=refusal)
    return replace(chosen, refusal=_explain_unused_camp(case, chosen.best.replay.plan))


def remove_closing_times(case: Case) -> Case:
    """Return the race for a car that is out of it, but drives on."""
    return with_stops(case, lambda stop: replace(stop, closes_s=math.inf))


def _choose(case: Case, reserves: Reserves, warm_start: Plan | None, was_short: bool) -> Chosen:
    chosen = _keep_what_margins_fit(case, reserves, warm_start, was_short)
    if chosen.hoped_m or not _is_out_of_the_race(chosen.best.replay):
        return chosen
    driving_on = _keep_what_margins_fit(remove_closing_times(case), reserves, warm_start, was_short=False)
    return replace(driving_on, shortfall=chosen.shortfall, is_out=True)


def _keep_what_margins_fit(case: Case, reserves: Reserves, warm_start: Plan | None, was_short: bool) -> Chosen:
    """Return the plan with the widest margins that gives up no more than a plan with none would."""
    # Where distance does not count, that goal races for the first stop that is missed, and shows by how much.
    case = case.with_plan(goal="rank" if case.layout else "distance", risk=None)
    search = cache(partial(_search_with_margins, case, reserves, warm_start))

    careful = None if was_short else search(SHARES[0])
    unavoidable = Concessions(route=bool(case.rides or case.start.trailered_m))
    if careful and list_concessions(careful.replay) <= unavoidable:
        return Chosen(careful, SHARES[0])

    bold = best_plan(case, warm_start=warm_start)
    if case.layout is None:
        return _fit_margins_to_speeds(case, reserves, bold)
    # The boldest loops leave no room for a margin, so each share needs a new search.
    return _find_widest_margins(_retire_at(bold, _find_last_stop_made_m(bold.replay)), search)


def _fit_margins_to_speeds(case: Case, reserves: Reserves, bold: Best) -> Chosen:
    """Add margins to the `bold` plan of a race without loops. Its choices stay, and only its speeds change."""
    hoped_m = find_narrow_miss_m(bold.replay)
    if hoped_m:
        return Chosen(_retire_at(bold, hoped_m), 0.0, bold.shortfall, hoped_m)
    bold = _retire_at(bold, _find_last_stop_made_m(bold.replay))
    return _find_widest_margins(bold, partial(_adjust_with_margins, case, reserves, bold))


def _find_widest_margins(bold: Best, plan_with_share: Callable[[float], Best | None]) -> Chosen:
    """Try each share of the margins, and take the first that gives up no more than `bold`, which has none."""
    allowed = list_concessions(bold.replay)
    for share in SHARES:
        if share < 1 and allowed.dip:  # A dip is made to keep a rule, so it may go a little deeper to keep it safely.
            allowed = allowed._replace(dip=sys.maxsize)
        best = plan_with_share(share)
        if best and list_concessions(best.replay) <= allowed:
            return Chosen(best, share, bold.shortfall)
    return Chosen(bold, 0.0, bold.shortfall)


def _search_with_margins(case: Case, reserves: Reserves, warm_start: Plan | None, share: float) -> Best | None:
    race, reserve = add_margins(case, reserves, share)
    try:
        return best_plan(add_slack_for_news(race, share), warm_start=warm_start, reserve=reserve)
    except NoLegalPlan:  # With its margin, the finish may even have closed already.
        return None


def _adjust_with_margins(case: Case, reserves: Reserves, bold: Best, share: float) -> Best | None:
    race, reserve = add_margins(case, reserves, share)
    played = adjust_plan(race, bold.replay.plan, reserve)
    return replace(bold, replay=played) if played else None


def _find_last_stop_made_m(played: Replay) -> float:
    """Return where a plan that does not finish completes its last control stop, if that is what ranks it."""
    case = played.course.case
    if played.crossed_line or case.scoring.name != ControlStops.name:
        return math.inf
    visits = (visit for visit in played.timeline.visits if visit.stop and visit.stop.is_counted and not visit.is_missed)
    return max((visit.distance_m for visit in visits if visit.distance_m > case.start.distance_m), default=math.inf)


def _retire_at(best: Best, at_m: float) -> Best:
    played = best.replay
    if at_m >= played.course.case.finish_m:
        return best
    return replace(best, replay=replay(played.course, replace(played.plan, retire_m=at_m)))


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
