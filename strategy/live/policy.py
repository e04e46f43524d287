"""From the race that is left to advice. It trims the last plan while that will do, and plans again when it will not."""

import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np

from strategy.case.case import Case
from strategy.errors import InputError, NoLegalPlan
from strategy.live.calling import called
from strategy.live.reserve import InHand
from strategy.live.trim import Slack, trimmed
from strategy.optimize import plan_on
from strategy.optimize.advice.now import what_next
from strategy.race.course import Course
from strategy.race.figures import summary_of
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.race.summary import Planning
from strategy.telemetry.estimator.stored import StoredArray
from strategy.units import HOUR, KM, KMH, MINUTE

_LONGEST_S = 2 * HOUR  # of racing, between re-plans
_SOONEST_S = 5 * MINUTE  # between re-plans that nothing new was told for
_MOST_TRIM = 0.04  # of the speed. Beyond this the plan's shape is in doubt too.
_MORE_SPILLED = 0.02  # of the pack
_TIGHT = 0.003  # A plan with more slack than this is held back by something other than its charge.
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
    slack: float = 0.0
    spilled: float = 0.0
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
    played = None if is_news or _is_due(case, memory) else _carried_on(case, kept, memory)
    if played is None:
        try:
            course = _plan_again(case, kept, memory, is_news)
        except Exception as error:  # Whatever went wrong, the driver needs a speed.
            _log.log(logging.INFO if isinstance(error, InputError | NoLegalPlan) else logging.ERROR, "", exc_info=True)
            memory.failure, memory.made_s = str(error) or type(error).__name__, case.start.time_s
            course = Course.of(case, memory.end_m)
        played, memory.called_kmh = called(course, memory.plan, memory.called_kmh)
    old = (f"This advice is old, since planning again failed. {memory.failure}",) if memory.failure else ()
    return result_of(played, (*memory.notes, *old), memory.planning)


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
    now_s, calendar = case.start.time_s, case.calendar
    if not memory.made_s <= now_s or math.isinf(memory.made_s):
        return True
    racing_s = calendar.race_clock(now_s) - calendar.race_clock(memory.made_s)
    # Only the optimizer can say how much of a stand is left.
    at_a_stand = any(at_m < case.start.distance_m + KM for at_m in memory.stand_s)
    return racing_s >= _LONGEST_S or at_a_stand or (memory.failure is not None and racing_s >= _SOONEST_S)


def _carried_on(case: Case, kept: InHand, memory: Memory) -> Replay | None:
    """The last plan, trimmed to the news. None if that will not do."""
    course, plan, share = Course.of(case, memory.end_m), memory.plan, 0.0
    is_fresh = case.start.time_s - memory.made_s < _SOONEST_S
    if memory.failure is None:
        slack = Slack.of(course, plan, kept)
        share = slack.share - min(memory.slack, 0.0)
        share = min(share, 0.0) if memory.slack > _TIGHT else share
        is_reshaped = abs(memory.trimmed_by + share) > _MOST_TRIM or abs(slack.spilled - memory.spilled) > _MORE_SPILLED
        if is_reshaped and not is_fresh:
            return None
        share = float(np.clip(share, -_MOST_TRIM, _MOST_TRIM)) * memory.was_legal
        plan = trimmed(course, plan, slack, share)
    played, called_kmh = called(course, plan, memory.called_kmh)
    if memory.was_legal and played.outcome != "finished" and memory.failure is None:
        return None
    memory.hold(plan)
    memory.trimmed_by, memory.called_kmh = memory.trimmed_by + share, called_kmh
    return played


def _plan_again(case: Case, kept: InHand, memory: Memory, is_news: bool) -> Course:
    like = memory.plan if memory.planning else None
    given_up = () if is_news else memory.given_up
    found = best_from(case, kept, like, given_up)
    while (missed_m := _hopeless_stop(found.replay)) is not None:
        given_up = (*given_up, missed_m)
        found = best_from(case, kept, like, given_up)
    course = found.replay.course.with_case(case)
    slack = Slack.of(course, found.replay.plan, kept)
    memory.hold(found.replay.plan)
    memory.made_s, memory.given_up, memory.failure = case.start.time_s, given_up, None
    memory.slack, memory.spilled, memory.trimmed_by = slack.share, slack.spilled, 0.0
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
