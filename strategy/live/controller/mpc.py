"""Model predictive control (MPC): plan the rest of the race from the latest belief, and call the plan's first speed.

To save time, the last plan's speeds are only scaled, or trimmed, while that is enough. Otherwise the optimizer plans
again, with the last plan as its warm start.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.errors import InputError, NoLegalPlan
from strategy.live.controller.appointments import Appointment, hurried, hurry, next_of
from strategy.live.controller.drop_loops import shed_a_loop
from strategy.live.controller.replanning import plan_again
from strategy.live.controller.reserve import Reserves
from strategy.live.controller.situation import Situation
from strategy.live.controller.speed_call import Call, apply_call, choose_call
from strategy.live.controller.stages import choice_ahead_m
from strategy.live.controller.state import ControllerState
from strategy.live.controller.trim import Slack, trimmed
from strategy.messages import Message, message_of
from strategy.optimize import advise_now
from strategy.race.course import Course
from strategy.race.figures import summarize
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.race.summary import Planning, Summary
from strategy.telemetry.estimator.rest import PAST_A_CAMP_M
from strategy.units import HOUR, KM, KMH, MINUTE

_LONGEST_S = 3 * HOUR  # of racing, between re-plans
_ON_A_TRACK_S = 1.5 * HOUR  # where spare charge can only be spent by choosing more laps
_SOONEST_S = 10 * MINUTE  # between re-plans that are not forced
_UNTRIMMED_S = 30 * MINUTE  # for a plan that does not finish, or whose pack trimming cannot keep up to date
_SEGMENTS = 100  # at most, to the finish. More would only be detail that the next news overturns.
_MOST_TRIM = 0.07  # of the speed. Beyond this the plan's shape is in doubt too.
_CAN_WAIT = 0.025  # A smaller trim seldom moves the call, and shows in the next advice.
_MOST_TRIES = 2
_MOST_SHED = 4
_MOSTLY, _OF_THE_DIP = 0.8, 0.5  # of the reserve; and of the optimizer's use of it, that a trim allows
_CLEAR = 0.003  # of the speed
_log = logging.getLogger(__name__)


def advise(situation: Situation, reserves: Reserves, state: ControllerState, is_news: bool) -> Result:
    """`is_news` is whether the strategist has told or undone something."""
    case = _as_remembered(situation, state)
    is_due = is_news or _is_due(case, state)
    call = None if is_due else _carried_on(situation, case, reserves, state)
    if call is None:
        case = case if is_due else _as_remembered(situation, state)
        try:
            course = plan_again(situation, case, reserves, state, is_news, is_due)
            if due := next_of(state.appointments, course.case):
                _keep_the_appointment(course, state, due)
        except Exception as error:  # Whatever went wrong, the driver needs a speed.
            _log.log(logging.INFO if isinstance(error, InputError | NoLegalPlan) else logging.ERROR, "", exc_info=True)
            state.failure, state.made_s = message_of(error) or type(error).__name__, case.start.time_s
            state.loops, state.decided_m = case.loops if case.layout else None, choice_ahead_m(case)
            course = Course.of(case, state.end_m)
        call = choose_call(course, state.plan, state.called_kmh)
    state.called_kmh = call.kmh
    text = "This advice is old, since planning again failed. {why}"
    old = (Message("advice_is_old", text, why=state.failure),) if state.failure else ()
    refused = (state.refusal,) if state.refusal else ()
    result = result_of(call.replay, (*state.notes, *refused, *old), state.planning)
    return replace(result, figures=_with_the_choices(result.figures, call.replay.course.case, state))


def result_of(played: Replay, notes: tuple[str, ...], planning: Planning | None) -> Result:
    """Like `replan`'s, but with a whole speed to call, even for a car that by this plan does not move again."""
    result = Result(replace(summarize(played, "replan", notes), planning=planning), played)
    measure = played.course.case.measure
    speed_kmh = measure.whole_speed(played.plan.speeds(played.course)[0]) * (measure.speed / KMH)
    return replace(result, figures=replace(result.figures, now=replace(advise_now(result), speed_kmh=speed_kmh)))


def _with_the_choices(figures: Summary, case: Case, state: ControllerState) -> Summary:
    """What the optimizer said of other camps and of one more loop, as far as it still applies."""
    ahead_km = (case.start.distance_m - KM) / KM
    camps = [one for one in state.camps or () if one.day >= case.first_day and (one.chosen or one.km >= ahead_km)]
    looping, said = figures.looping, {one.name: one for one in state.loop_counts}
    if looping:
        loops = [
            replace(said[one.name], count=one.count, begun=one.begun, lap_wh=one.lap_wh) if one.name in said else one
            for one in looping.loops
        ]
        looping = replace(looping, loops=loops)
    return replace(figures, camps=None if state.camps is None else camps, looping=looping)


def _as_remembered(situation: Situation, state: ControllerState) -> Case:
    """The race that is left, with the last plan's loops."""
    case = situation.left if state.loops is None else situation.with_loops(state.loops)
    to_go_km = (case.finish_m - case.start.distance_m) / KM
    return _camping_here(case.with_plan(segment_km=max(case.spec.plan.segment_km, to_go_km / _SEGMENTS)), state)


def _camping_here(case: Case, state: ControllerState) -> Case:
    """A car that reckons it is just past tonight's camp is at it, or nearly. It is not sent on to the next."""
    day, here_m = case.first_day, case.start.distance_m
    camp_m = state.camp_m.get(day)
    is_late = case.start.time_s > case.closes(day) - HOUR
    if camp_m is None or not (0 < here_m - camp_m < PAST_A_CAMP_M and (is_late or day in case.spec.plan.camp_km)):
        return case
    state.camp_m[day] = here_m
    return case.with_plan(camp_km={day: here_m / KM} | case.spec.plan.camp_km)


def _is_due(case: Case, state: ControllerState) -> bool:
    if state.made_s > case.start.time_s or math.isinf(state.made_s):
        return True
    # Only the optimizer can say how much of a stand is left, what tonight's other camps cost, or if a loop fits.
    at_a_stand = any(at_m < case.start.distance_m + KM for at_m in state.stand_s)
    new_night = bool(state.camp_m or case.camps) and case.first_day != state.made_for_day and not state.failure
    other_loops = case.layout is not None and case.loops != state.loops
    to_choose = choice_ahead_m(case) not in (None, state.decided_m)
    lasts_s = _ON_A_TRACK_S if case.is_on_a_track else _LONGEST_S
    lasts_s = _SOONEST_S if state.failure else lasts_s if state.was_legal else _UNTRIMMED_S
    return at_a_stand or new_night or other_loops or to_choose or _racing_since_s(case, state) >= lasts_s


def _carried_on(situation: Situation, case: Case, reserves: Reserves, state: ControllerState) -> Call | None:
    """The last plan, trimmed to the news. None if that will not do."""
    course = Course.of(case, state.end_m)
    if state.failure or not state.was_legal:
        return apply_call(course, state.plan, state.called_kmh)
    if due := next_of(state.appointments, case):
        return _by_the_clock(situation, course, reserves, state, due)
    if case.spec.race.grid_charge_w and (call := _day_by_day(course, reserves, state)):
        return call
    return _by_the_pack(course, reserves, state)


def _by_the_pack(course: Course, reserves: Reserves, state: ControllerState) -> Call | None:
    call = apply_call(course, state.plan, state.called_kmh)
    for _ in range(_MOST_TRIES):
        slack = (
            Slack.along(course, call.replay.run, reserves) if call.is_legal else Slack.of(course, state.plan, reserves)
        )
        slack = slack.since(state.slack)
        if not call.is_legal and slack.after > 0:  # It is not for want of charge.
            return None
        if slack.size > _MOST_TRIM or abs(state.trimmed_by + slack.after) > _MOST_TRIM:
            return call if call.is_legal and _racing_since_s(course.case, state) < _SOONEST_S else None
        state.hold(trimmed(course, state.plan, slack))
        state.trimmed_by += slack.after
        if not call.is_legal or slack.size > _CAN_WAIT:
            call = apply_call(course, state.plan, state.called_kmh)
        if call.is_legal:
            return call
    return None


def _day_by_day(course: Course, reserves: Reserves, state: ControllerState) -> Call | None:
    """Trim each day's speeds separately. With a full pack each morning, no day can lend charge to another."""
    for _ in range(_MOST_TRIES + 1):
        slacks = [_news_in(slack, reserves, state) for slack in Slack.of_each_charge(course, state.plan, reserves)]
        if not slacks or abs(state.trimmed_by + slacks[0].after) > _MOST_TRIM:
            return None
        state.trimmed_by += slacks[0].after
        for slack in slacks:
            state.hold(trimmed(course, state.plan, slack))
        if (call := apply_call(course, state.plan, state.called_kmh)).is_legal:
            return call
    return None


def _news_in(slack: Slack, reserves: Reserves, state: ControllerState) -> Slack:
    """The optimizer spends nearly all the reserve at dusk. A trim must stay clear of the floor, so it keeps more."""
    has_reserve = reserves.reserve.at(np.array(slack.tightest_m)) > _MOSTLY * reserves.reserve.soc.max()
    planned = replace(state.slack, after=state.slack.after * _OF_THE_DIP)
    after = slack.since(planned).after if has_reserve else slack.after - _CLEAR
    return replace(slack, after=min(max(after, -_MOST_TRIM), _MOST_TRIM))


def _by_the_clock(
    situation: Situation, course: Course, reserves: Reserves, state: ControllerState, due: Appointment
) -> Call | None:
    """News of the pack cannot change the speed here. Only the optimizer can spend it on a camp or a loop."""
    is_on_time, since_s = _keep_the_appointment(course, state, due), _racing_since_s(course.case, state)
    call = apply_call(course, state.plan, state.called_kmh)
    for _ in range(_MOST_SHED):
        if call.is_legal or not shed_a_loop(call.replay, state):
            break
        course = Course.of(_as_remembered(situation, state), state.end_m, course.ambient)
        call = apply_call(course, state.plan, state.called_kmh)
    if not call.is_legal or (not is_on_time and since_s >= _SOONEST_S):
        return None
    slack = Slack.along(course, call.replay.run, reserves).since(state.slack)
    # Spare charge can wait for the next choice of a loop.
    news = -slack.after if course.case.layout else slack.size
    return None if news > _CAN_WAIT and since_s >= _UNTRIMMED_S else call


def _keep_the_appointment(course: Course, state: ControllerState, due: Appointment) -> bool:
    """Returns whether a trim was enough."""
    wanted = hurry(course, state.plan, due)
    share = min(max(wanted, -_MOST_TRIM - state.trimmed_by), _MOST_TRIM - state.trimmed_by)
    state.hold(hurried(course, state.plan, due, share))
    state.trimmed_by += share
    return share == wanted


def _racing_since_s(case: Case, state: ControllerState) -> float:
    return case.calendar.race_clock(case.start.time_s) - case.calendar.race_clock(state.made_s)
