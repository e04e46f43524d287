"""Model predictive control (MPC): plan the rest of the race from the latest belief, and use only the plan's start.

Most steps keep the whole-number choices, and set the speeds again from a warm start. A step makes the choices afresh
when they are due, or when they no longer fit. Nothing here changes shared state, so it can run on its own thread.
"""

import logging
from dataclasses import replace

from strategy.case.case import Case
from strategy.errors import InputError, NoLegalPlan
from strategy.live.controller.choices import Chosen, make_choices, remove_closing_times
from strategy.live.controller.concessions import keep_open
from strategy.live.controller.decision import Choices, Decision
from strategy.live.controller.forks import find_fork_ahead_m, find_next_site
from strategy.live.controller.margins import add_margins, value_spare_charge
from strategy.live.controller.reserve import Reserves
from strategy.live.controller.situation import Situation
from strategy.messages import message_of
from strategy.optimize import adjust_plan, explain_plan
from strategy.race.ledger import score_replay
from strategy.race.replay import Replay
from strategy.telemetry.estimator.rest import PAST_A_CAMP_M
from strategy.units import HOUR, KM

_CHOICES_LAST_S = 2 * HOUR  # of racing
_SEGMENTS = 100  # at most, to the finish. More would only be detail that the next news overturns.
_MOST_RESERVE_USED = 0.02  # of SoC. Loops that take more than this from today's reserve are chosen again.
_log = logging.getLogger(__name__)


def decide(situation: Situation, reserves: Reserves, last: Decision, inputs: str) -> Decision:
    """Take one step of the controller. `inputs` names the case and the notes. If planning fails, `last` stands."""
    try:
        case = _prepare_race(situation, last)
        kept = None if _are_choices_due(case, last.choices, inputs) else _keep_choices(case, reserves, last)
        if kept and find_fork_ahead_m(case) in (None, last.choices.fork_m):
            return Decision.of(case, kept.plan, last.choices)
        return _choose_again(situation, case, reserves, last, inputs, kept)
    except Exception as error:  # Whatever went wrong, the driver needs a speed.
        _log.log(logging.INFO if isinstance(error, InputError | NoLegalPlan) else logging.ERROR, "", exc_info=True)
        return replace(last, failure=message_of(error) or type(error).__name__)


def _prepare_race(situation: Situation, last: Decision) -> Case:
    """Return the rest of the race with the last choices, cut into few enough segments to plan quickly."""
    case = situation.with_choices(last.choices)
    to_go_km = (case.finish_m - case.start.distance_m) / KM
    case = case.with_plan(segment_km=max(case.spec.plan.segment_km, to_go_km / _SEGMENTS))

    # A car that is a little past tonight's camp, by its own reckoning, must not be sent on to the next.
    day = case.first_day
    past_m = case.start.distance_m - last.camp_m.get(day, case.start.distance_m)
    is_camping = case.start.time_s > case.closes(day) - HOUR or day in case.spec.plan.camp_km
    if 0 < past_m < PAST_A_CAMP_M and is_camping:
        return case.with_plan(camp_km={day: case.start.distance_m / KM} | case.spec.plan.camp_km)
    return case


def _are_choices_due(case: Case, choices: Choices, inputs: str) -> bool:
    if choices.inputs != inputs or choices.day != case.first_day or case.loops != choices.loops:
        return True
    clock = case.calendar.race_clock
    is_at_a_fork = find_fork_ahead_m(case) is not None  # The crew has just been told, or is about to be.
    return not (is_at_a_fork or 0 <= clock(case.start.time_s) - clock(choices.time_s) < _CHOICES_LAST_S)


def _keep_choices(case: Case, reserves: Reserves, last: Decision) -> Replay | None:
    """Set the speeds again for the last choices. Return None if those choices no longer fit."""
    choices = last.choices
    race = remove_closing_times(case) if choices.is_out else case
    race = keep_open(race, choices.hoped_m) if choices.hoped_m else race
    race, reserve = add_margins(race, reserves, choices.margin_share)
    played = adjust_plan(race, last.continue_in(case), value_spare_charge(case, reserve))
    if played is None:
        return None
    played = replace(played, course=replace(played.course, reserve=reserve))
    is_short = _measure_reserve_used(played) > choices.reserve_used + _MOST_RESERVE_USED
    return None if is_short and find_next_site(case) else played


def _choose_again(
    situation: Situation, case: Case, reserves: Reserves, last: Decision, inputs: str, kept: Replay | None
) -> Decision:
    """Make the choices afresh. At a fork, the `kept` plan stands unless they rank better, which is a hysteresis."""
    warm_start = last.continue_in(case) if last.choices.planning else None
    was_short = last.choices.shortfall is not None or last.choices.margin_share < 1
    chosen = make_choices(situation.reopen_choices(case), reserves, warm_start, was_short=was_short)
    best = chosen.best
    choices = _list_choices(chosen, inputs)
    if kept and last.choices.margin_share == chosen.margin_share and _rank(kept) >= _rank(best.replay):
        choices = last.choices
        best = replace(best, replay=kept)
    elif case.layout:  # The speeds must be for the race as it is, without the slack for news.
        plan = best.replay.plan
        on_time = replace(plan, speed=plan.speed * best.replay.course.case.moving_share / case.moving_share)
        rough = Decision.of(case, on_time, choices)
        adjusted = _keep_choices(_prepare_race(situation, rough), reserves, rough)
        best = replace(best, replay=adjusted or best.replay)

    figures = explain_plan(replace(best, values=None)).figures
    choices = replace(
        choices,
        time_s=case.start.time_s,
        fork_m=find_fork_ahead_m(best.replay.course.case),
        planning=figures.planning,
        loop_counts=figures.looping.loops if figures.looping else [],
    )
    return Decision.of(case, best.replay.plan, choices)


def _list_choices(chosen: Chosen, inputs: str) -> Choices:
    best = chosen.best
    planned = best.replay.course.case
    # That message names a closing time, which is the true one only in the plan that has no margins.
    with_margins = best.shortfall.message if best.shortfall else None
    return Choices(
        day=planned.first_day,
        inputs=inputs,
        loops=planned.loops,
        rides=planned.rides,
        lap_is_lost=planned.lap_is_lost,
        margin_share=chosen.margin_share,
        reserve_used=_measure_reserve_used(best.replay),
        hoped_m=chosen.hoped_m,
        is_out=chosen.is_out,
        camps=best.camps,
        warnings=tuple(note for note in best.notes if note != with_margins),
        shortfall=chosen.shortfall.message if chosen.shortfall else None,
        refusal=chosen.refusal,
    )


def _rank(played: Replay) -> tuple[float, ...]:
    """Return a plan's score without its time, which only breaks ties."""
    return score_replay(played).order[:2]


def _measure_reserve_used(played: Replay) -> float:
    """Return the most SoC that a plan takes from the reserve before today's close."""
    case = played.course.case
    steps = played.run.steps
    is_today = steps.time_s[0] <= case.calendar.latest_end_s(case.first_day)
    short = case.floor + played.course.reserve.at(steps.distance_m[1]) - played.run.soc[1]
    return float(short[is_today].max(initial=0.0))
