"""From the race that is left to advice. It trims the last plan while that will do, and plans again when it will not."""

import logging
import math
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.errors import InputError, NoLegalPlan
from strategy.live.controller.appointments import Appointment, hurried, hurry, next_of
from strategy.live.controller.drop_loops import shed_a_loop
from strategy.live.controller.replanning import plan_again
from strategy.live.controller.reserve import InHand
from strategy.live.controller.situation import Situation
from strategy.live.controller.speed_call import Called, as_called, called
from strategy.live.controller.stages import choice_ahead_m
from strategy.live.controller.state import Memory
from strategy.live.controller.trim import Slack, trimmed
from strategy.optimize import advise_now
from strategy.race.course import Course
from strategy.race.figures import summary_of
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


def advise(situation: Situation, kept: InHand, memory: Memory, is_news: bool) -> Result:
    """`is_news` is whether the strategist has told or undone something."""
    case = _as_remembered(situation, memory)
    is_due = is_news or _is_due(case, memory)
    call = None if is_due else _carried_on(situation, case, kept, memory)
    if call is None:
        case = case if is_due else _as_remembered(situation, memory)
        try:
            course = plan_again(situation, case, kept, memory, is_news, is_due)
            if due := next_of(memory.appointments, course.case):
                _keep_the_appointment(course, memory, due)
        except Exception as error:  # Whatever went wrong, the driver needs a speed.
            _log.log(logging.INFO if isinstance(error, InputError | NoLegalPlan) else logging.ERROR, "", exc_info=True)
            memory.failure, memory.made_s = str(error) or type(error).__name__, case.start.time_s
            memory.loops, memory.decided_m = case.loops if case.layout else None, choice_ahead_m(case)
            course = Course.of(case, memory.end_m)
        call = called(course, memory.plan, memory.called_kmh)
    memory.called_kmh = call.kmh
    old = (f"This advice is old, since planning again failed. {memory.failure}",) if memory.failure else ()
    refused = (memory.refusal,) if memory.refusal else ()
    result = result_of(call.replay, (*memory.notes, *refused, *old), memory.planning)
    return replace(result, figures=_with_the_choices(result.figures, call.replay.course.case, memory))


def result_of(played: Replay, notes: tuple[str, ...], planning: Planning | None) -> Result:
    """Like `replan`'s, but with a whole speed to call, even for a car that by this plan does not move again."""
    result = Result(replace(summary_of(played, "replan", notes), planning=planning), played)
    measure = played.course.case.measure
    speed_kmh = measure.whole_speed(played.plan.speeds(played.course)[0]) * (measure.speed / KMH)
    return replace(result, figures=replace(result.figures, now=replace(advise_now(result), speed_kmh=speed_kmh)))


def _with_the_choices(figures: Summary, case: Case, memory: Memory) -> Summary:
    """What the optimizer said of other camps and of one more loop, as far as it still applies."""
    ahead_km = (case.start.distance_m - KM) / KM
    camps = [one for one in memory.camps or () if one.day >= case.first_day and (one.chosen or one.km >= ahead_km)]
    looping, said = figures.looping, {one.name: one for one in memory.loop_counts}
    if looping:
        loops = [
            replace(said[one.name], count=one.count, begun=one.begun, lap_wh=one.lap_wh) if one.name in said else one
            for one in looping.loops
        ]
        looping = replace(looping, loops=loops)
    return replace(figures, camps=None if memory.camps is None else camps, looping=looping)


def _as_remembered(situation: Situation, memory: Memory) -> Case:
    """The race that is left, with the last plan's loops."""
    case = situation.left if memory.loops is None else situation.with_loops(memory.loops)
    to_go_km = (case.finish_m - case.start.distance_m) / KM
    return _camping_here(case.with_plan(segment_km=max(case.spec.plan.segment_km, to_go_km / _SEGMENTS)), memory)


def _camping_here(case: Case, memory: Memory) -> Case:
    """A car that reckons it is just past tonight's camp is at it, or nearly. It is not sent on to the next."""
    day, here_m = case.first_day, case.start.distance_m
    camp_m = memory.camp_m.get(day)
    is_late = case.start.time_s > case.closes(day) - HOUR
    if camp_m is None or not (0 < here_m - camp_m < PAST_A_CAMP_M and (is_late or day in case.spec.plan.camp_km)):
        return case
    memory.camp_m[day] = here_m
    return case.with_plan(camp_km={day: here_m / KM} | case.spec.plan.camp_km)


def _is_due(case: Case, memory: Memory) -> bool:
    if memory.made_s > case.start.time_s or math.isinf(memory.made_s):
        return True
    # Only the optimizer can say how much of a stand is left, what tonight's other camps cost, or if a loop fits.
    at_a_stand = any(at_m < case.start.distance_m + KM for at_m in memory.stand_s)
    new_night = bool(memory.camp_m or case.camps) and case.first_day != memory.made_for_day and not memory.failure
    other_loops = case.layout is not None and case.loops != memory.loops
    to_choose = choice_ahead_m(case) not in (None, memory.decided_m)
    lasts_s = _ON_A_TRACK_S if case.layout and case.layout.base.is_track else _LONGEST_S
    lasts_s = _SOONEST_S if memory.failure else lasts_s if memory.was_legal else _UNTRIMMED_S
    return at_a_stand or new_night or other_loops or to_choose or _racing_since_s(case, memory) >= lasts_s


def _carried_on(situation: Situation, case: Case, kept: InHand, memory: Memory) -> Called | None:
    """The last plan, trimmed to the news. None if that will not do."""
    course = Course.of(case, memory.end_m)
    if memory.failure or not memory.was_legal:
        return as_called(course, memory.plan, memory.called_kmh)
    if due := next_of(memory.appointments, case):
        return _by_the_clock(situation, course, kept, memory, due)
    if case.spec.race.grid_charge_w and (call := _day_by_day(course, kept, memory)):
        return call
    return _by_the_pack(course, kept, memory)


def _by_the_pack(course: Course, kept: InHand, memory: Memory) -> Called | None:
    call = as_called(course, memory.plan, memory.called_kmh)
    for _ in range(_MOST_TRIES):
        slack = Slack.along(course, call.replay.run, kept) if call.is_legal else Slack.of(course, memory.plan, kept)
        slack = slack.since(memory.slack)
        if not call.is_legal and slack.after > 0:  # It is not for want of charge.
            return None
        if slack.size > _MOST_TRIM or abs(memory.trimmed_by + slack.after) > _MOST_TRIM:
            return call if call.is_legal and _racing_since_s(course.case, memory) < _SOONEST_S else None
        memory.hold(trimmed(course, memory.plan, slack))
        memory.trimmed_by += slack.after
        if not call.is_legal or slack.size > _CAN_WAIT:
            call = as_called(course, memory.plan, memory.called_kmh)
        if call.is_legal:
            return call
    return None


def _day_by_day(course: Course, kept: InHand, memory: Memory) -> Called | None:
    """With a full pack each morning, every day is tight by itself, and so each is trimmed by itself."""
    for _ in range(_MOST_TRIES + 1):
        slacks = [_news_in(slack, kept, memory) for slack in Slack.of_each_charge(course, memory.plan, kept)]
        if not slacks or abs(memory.trimmed_by + slacks[0].after) > _MOST_TRIM:
            return None
        memory.trimmed_by += slacks[0].after
        for slack in slacks:
            memory.hold(trimmed(course, memory.plan, slack))
        if (call := as_called(course, memory.plan, memory.called_kmh)).is_legal:
            return call
    return None


def _news_in(slack: Slack, kept: InHand, memory: Memory) -> Slack:
    """The optimizer spends nearly all the reserve at dusk. A trim must stay clear of the floor, so it keeps more."""
    has_reserve = kept.reserve.at(np.array(slack.tightest_m)) > _MOSTLY * kept.reserve.soc.max()
    planned = replace(memory.slack, after=memory.slack.after * _OF_THE_DIP)
    after = slack.since(planned).after if has_reserve else slack.after - _CLEAR
    return replace(slack, after=min(max(after, -_MOST_TRIM), _MOST_TRIM))


def _by_the_clock(
    situation: Situation, course: Course, kept: InHand, memory: Memory, due: Appointment
) -> Called | None:
    """News of the pack cannot change the speed here. Only the optimizer can spend it on a camp or a loop."""
    is_on_time, since_s = _keep_the_appointment(course, memory, due), _racing_since_s(course.case, memory)
    call = as_called(course, memory.plan, memory.called_kmh)
    for _ in range(_MOST_SHED):
        if call.is_legal or not shed_a_loop(call.replay, memory):
            break
        course = Course.of(_as_remembered(situation, memory), memory.end_m, course.ambient)
        call = as_called(course, memory.plan, memory.called_kmh)
    if not call.is_legal or (not is_on_time and since_s >= _SOONEST_S):
        return None
    slack = Slack.along(course, call.replay.run, kept).since(memory.slack)
    # Spare charge can wait for the next choice of a loop.
    news = -slack.after if course.case.layout else slack.size
    return None if news > _CAN_WAIT and since_s >= _UNTRIMMED_S else call


def _keep_the_appointment(course: Course, memory: Memory, due: Appointment) -> bool:
    """Returns whether a trim was enough."""
    wanted = hurry(course, memory.plan, due)
    share = min(max(wanted, -_MOST_TRIM - memory.trimmed_by), _MOST_TRIM - memory.trimmed_by)
    memory.hold(hurried(course, memory.plan, due, share))
    memory.trimmed_by += share
    return share == wanted


def _racing_since_s(case: Case, memory: Memory) -> float:
    return case.calendar.race_clock(case.start.time_s) - case.calendar.race_clock(memory.made_s)
