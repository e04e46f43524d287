"""From the race that is left to advice. It trims the last plan while that will do, and plans again when it will not."""

import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np

from strategy.case.case import Case
from strategy.errors import InputError, NoLegalPlan
from strategy.live.calling import Called, as_called, called
from strategy.live.reserve import InHand
from strategy.live.trim import Slack, trimmed
from strategy.optimize import plan_on, what_next
from strategy.race.course import Course
from strategy.race.figures import summary_of
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.race.summary import Planning
from strategy.telemetry.estimator.stored import StoredArray
from strategy.units import HOUR, KM, KMH, MINUTE

_LONGEST_S = 3 * HOUR  # of racing, between re-plans
_SOONEST_S = 10 * MINUTE  # between re-plans that are not forced
_UNTRIMMED_S = 30 * MINUTE  # for a plan that does not finish, which trimming cannot keep up to date
_SEGMENTS = 100  # at most, to the finish. More would only be detail that the next news overturns.
_MOST_TRIM = 0.07  # of the speed. Beyond this the plan's shape is in doubt too.
_CAN_WAIT = 0.025  # A smaller trim seldom moves the call, and shows in the next advice.
_MOST_TRIES = 2
_WORTH_A_TRY_S = 10 * MINUTE  # A stop that would be missed by less than this is still raced for.
_UNPLANNED_SPEED = 60 * KMH
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Memory:
    """The plan as it has been trimmed, and how it stood when it was made.

    `given_up` are the places of stops that cannot be reached before they close. `failure` is why the last re-plan
    failed, and `inputs` names the case and the notes that it was made for.
    """

    end_m: StoredArray = field(default_factory=lambda: np.zeros(1))
    speed: StoredArray = field(default_factory=lambda: np.full(1, _UNPLANNED_SPEED))
    overrun_s: dict[int, float] = field(default_factory=dict)
    stand_s: dict[float, float] = field(default_factory=dict)
    made_s: float = -math.inf
    was_legal: bool = False
    slack: Slack = field(default_factory=Slack)
    trimmed_by: float = 0.0
    given_up: tuple[float, ...] = ()
    called_kmh: int | None = None
    planning: Planning | None = None
    notes: tuple[str, ...] = ()
    failure: str | None = None
    inputs: str = ""

    @property
    def plan(self) -> Plan:
        return Plan(self.end_m, self.speed, self.overrun_s, self.stand_s)

    def hold(self, plan: Plan) -> None:
        self.end_m, self.speed = plan.end_m, plan.speed
        self.overrun_s, self.stand_s = dict(plan.overrun_s), dict(plan.stand_s)


def advise(case: Case, kept: InHand, memory: Memory, is_news: bool) -> Result:
    """`case` is the race that is left. `is_news` is whether the strategist has told or undone something."""
    to_go_km = (case.finish_m - case.start.distance_m) / KM
    case = case.with_plan(segment_km=max(case.spec.plan.segment_km, to_go_km / _SEGMENTS))
    call = None if is_news or _is_due(case, memory) else _carried_on(case, kept, memory)
    if call is None:
        try:
            course = _plan_again(case, kept, memory, is_news)
        except Exception as error:  # Whatever went wrong, the driver needs a speed.
            _log.log(logging.INFO if isinstance(error, InputError | NoLegalPlan) else logging.ERROR, "", exc_info=True)
            memory.failure, memory.made_s = str(error) or type(error).__name__, case.start.time_s
            course = Course.of(case, memory.end_m)
        call = called(course, memory.plan, memory.called_kmh)
    memory.called_kmh = call.kmh
    old = (f"This advice is old, since planning again failed. {memory.failure}",) if memory.failure else ()
    return result_of(call.replay, (*memory.notes, *old), memory.planning)


def result_of(played: Replay, notes: tuple[str, ...], planning: Planning | None) -> Result:
    """Like `replan`'s, but with a whole speed to call, even for a car that by this plan does not move again."""
    result = Result(replace(summary_of(played, "replan", notes), planning=planning), played)
    speed_kmh = float(math.floor(played.plan.speeds(played.course)[0] / KMH + 1e-6))
    return replace(result, figures=replace(result.figures, now=replace(what_next(result), speed_kmh=speed_kmh)))


def best_from(case: Case, kept: InHand, like: Plan | None, given_up: tuple[float, ...]) -> Result:
    """The optimizer's plan, keeping what is in hand, as if the stops that are given up never closed."""
    stops = tuple(replace(stop, closes_s=math.inf) if stop.distance_m in given_up else stop for stop in case.stops)
    finish_soc = min(case.finish_soc + kept.at_the_line, 1.0)
    aimed = replace(case, stops=stops).with_plan(goal="distance", risk=None, finish_soc=finish_soc)
    return plan_on(aimed, like, kept.reserve)


def _is_due(case: Case, memory: Memory) -> bool:
    if memory.made_s > case.start.time_s or math.isinf(memory.made_s):
        return True
    racing_s = _racing_since_s(case, memory)
    # Only the optimizer can say how much of a stand is left.
    at_a_stand = any(at_m < case.start.distance_m + KM for at_m in memory.stand_s)
    lasts_s = _SOONEST_S if memory.failure else _LONGEST_S if memory.was_legal else _UNTRIMMED_S
    return at_a_stand or racing_s >= lasts_s


def _carried_on(case: Case, kept: InHand, memory: Memory) -> Called | None:
    """The last plan, trimmed to the news. None if that will not do."""
    course = Course.of(case, memory.end_m)
    call = as_called(course, memory.plan, memory.called_kmh)
    if memory.failure or not memory.was_legal:
        return call
    for _ in range(_MOST_TRIES):
        slack = Slack.along(course, call.replay.run, kept) if call.is_legal else Slack.of(course, memory.plan, kept)
        slack = slack.since(memory.slack)
        if not call.is_legal and slack.after > 0:  # It is not for want of charge.
            return None
        if slack.size > _MOST_TRIM or abs(memory.trimmed_by + slack.after) > _MOST_TRIM:
            return call if call.is_legal and _racing_since_s(case, memory) < _SOONEST_S else None
        memory.hold(trimmed(course, memory.plan, slack))
        memory.trimmed_by += slack.after
        if not call.is_legal or slack.size > _CAN_WAIT:
            call = as_called(course, memory.plan, memory.called_kmh)
        if call.is_legal:
            return call
    return None


def _racing_since_s(case: Case, memory: Memory) -> float:
    return case.calendar.race_clock(case.start.time_s) - case.calendar.race_clock(memory.made_s)


def _plan_again(case: Case, kept: InHand, memory: Memory, is_news: bool) -> Course:
    like = memory.plan if memory.planning else None
    given_up = () if is_news else memory.given_up
    found = best_from(case, kept, like, given_up)
    while (missed_m := _hopeless_stop(found.replay)) is not None:
        given_up = (*given_up, missed_m)
        found = best_from(case, kept, like, given_up)
    course = found.replay.course.with_case(case)
    memory.hold(found.replay.plan)
    memory.made_s, memory.given_up, memory.failure = case.start.time_s, given_up, None
    memory.slack, memory.trimmed_by = Slack.along(course, found.replay.run, kept), 0.0
    memory.was_legal = found.status == "finished" and all(at_m <= case.start.distance_m for at_m in given_up)
    memory.planning = found.figures.planning
    memory.notes = tuple(note for note in found.figures.warnings if note.startswith(("The finish is", "The plan is")))
    return course


def _hopeless_stop(played: Replay) -> float | None:
    """The place of a stop that closes well before the car can be there. The race for the finish goes on without it."""
    case = played.course.case
    for missed in played.of_kind("stop_missed"):
        stop = next(stop for stop in case.stops if stop.distance_m == missed.distance_m)
        if case.calendar.race_clock(missed.time_s) - case.calendar.race_clock(stop.closes_s) > _WORTH_A_TRY_S:
            return stop.distance_m
    return None
