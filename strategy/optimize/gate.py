"""The gate that every plan passes on its way out of the optimizer.

The optimizer judges a plan by its own timetable, with nothing holding the car back. Here the SimPy replay drives the
plan, and has the last word. No other module of the optimizer runs the replay.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from strategy.errors import NoLegalPlan
from strategy.messages import Message
from strategy.optimize.iterate import Iterate
from strategy.race.course import Course
from strategy.race.findings import ON_TARGET, find_breaches
from strategy.race.ledger import score_replay
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.rules.score import Score
from strategy.units import KM, MINUTE

_SAME_TIME_S = 1.0
_SAME_REACH_M = KM
# The replay's names for a broken rule, where a refusal has another name for the same thing.
_BINDINGS = {
    "stop_missed": "closing_time",
    "loop_closed": "closing_time",
    "camp": "closing_time",
    "out_of_time": "days",
}


@dataclass(frozen=True)
class Accepted:
    """A plan that the replay accepts. `doubt` says how the replay contradicted the optimizer, if it did."""

    iterate: Iterate
    replay: Replay
    doubt: Message | None


def replay_if_legal(course: Course, plan: Plan) -> Replay | None:
    """Return the replay of a plan, or None if it breaks a rule or does not finish."""
    played = replay(course, plan)
    return played if played.outcome == "finished" else None


def score_plan(course: Course, plan: Plan) -> Score:
    """Return the official result of a plan, whether or not it finishes."""
    return score_replay(replay(course.cut_at(plan.end_m), plan))


def accept_best(course: Course, best: Iterate, runners_up: Iterable[Iterate] = ()) -> Accepted:
    """Return `best` if the replay confirms it, or else the candidate that does best in the replay.

    `runners_up` are read only if the replay disagrees. Raises `NoLegalPlan` if it rejects every candidate.
    """
    played = replay(course, best.plan)
    doubt = _find_disagreement(best, played)
    if doubt is None:
        return Accepted(best, played, None)
    replays = [(best, played), *((other, replay(other.course, other.plan)) for other in runners_up)]
    accepted = [Accepted(iterate, one, doubt) for iterate, one in replays if one.outcome == "finished"]
    if not accepted:
        raise _refuse(played)
    return min(accepted, key=_rank_by_replay)


def accept_furthest(course: Course, plan: Plan, reached_m: float) -> tuple[Replay, Message | None]:
    """Replay a plan that is meant only to get to `reached_m`. Return the replay, and how it disagrees, if it does.

    Such a plan retires, misses a stop or runs out of days, and its status says so. But it must keep every limit on the
    way to `reached_m`, or this raises `NoLegalPlan`.
    """
    played = replay(course.cut_at(plan.end_m), plan)
    if any(event.distance_m < reached_m - _SAME_REACH_M for event in played.of_kind("limit")):
        raise _refuse(played)
    end_m = played.run.steps.end_m
    if played.outcome != "finished" and end_m > reached_m - _SAME_REACH_M:
        return played, None
    text = "the replay gets to {end_m:place}, where the optimizer expected {reached_m:place}"
    return played, Message("replay_reach_differs", text, end_m=end_m, reached_m=reached_m, measure=course.case.measure)


def _find_disagreement(iterate: Iterate, played: Replay) -> Message | None:
    """Say how the replay contradicts a legal iterate. Return None if it confirms the finish time and the charge."""
    if played.outcome != "finished":
        text = "the replay rejected the optimizer's first choice, at {breach_m:place}"
        breach = find_breaches(played)[0]
        measure = played.course.case.measure
        return Message("replay_rejected_first", text, limit=breach.limit, breach_m=breach.km * KM, measure=measure)
    later_s = played.race_time_s - iterate.race_time_s
    if abs(later_s) > _SAME_TIME_S:
        text = "the replay's finish time differs from the optimizer's by {later_min:+.1f} min"
        return Message("replay_time_differs", text, later_min=later_s / MINUTE)
    # The replay may end fuller: its pack stops at empty overnight, while an iterate's may overdraw.
    lower_soc = float(iterate.run.soc[1, -1] - played.run.soc[1, -1])
    if lower_soc > ON_TARGET:
        text = "the replay ends with {lower_soc:.1%} of the pack less than the optimizer expected"
        return Message("replay_charge_differs", text, lower_soc=lower_soc)
    return None


def _rank_by_replay(accepted: Accepted) -> tuple[bool, float]:
    """Return a sort key like the iterate's own, but with the time as the replay measured it."""
    key = accepted.iterate.sort_key
    return key.misses_target, key.merit_s + accepted.replay.timeline.timed_s - accepted.iterate.timetable.timed_s


def _refuse(played: Replay) -> NoLegalPlan:
    """Name the first rule that the replay saw broken."""
    breach = find_breaches(played)[0]
    text = (
        "No legal plan: the replay rejects each plan that the optimizer found. {breach} "
        "The two should agree, so please report this case."
    )
    message = Message("replay_rejected_all", text, limit=breach.limit, breach=breach.message)
    return NoLegalPlan(message, _BINDINGS.get(breach.limit, breach.limit), breach.km)
