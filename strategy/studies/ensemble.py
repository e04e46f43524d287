"""One plan replayed in many weathers and with random halts (a Monte Carlo study), and the odds that this gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean

import numpy as np

from strategy.case.case import Case
from strategy.case.members import JUDGING_SEEDS, has_own_members, member_weather
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.rules.stops import Stop
from strategy.studies.giving_up import list_last_starts, replay_giving_up_loops
from strategy.studies.halts import with_drawn_halts
from strategy.studies.outcome import Outcome, summarize_replay
from strategy.units import KM, MINUTE

_KINDS_TO_MAKE = ("control", "checkpoint", "stage")


@dataclass(frozen=True)
class MemberOutcome:
    """What happens to a plan in one member of the ensemble."""

    number: int
    outcome: Outcome
    met_floor: bool
    met_floor_today: bool  # Today includes tonight, until tomorrow's start.
    stops_made: frozenset[str]  # the ids of the stops that it reached before they closed
    halted_min: float  # the racing time that it stood in halts and delays at the roadside


@dataclass(frozen=True)
class StopChance:
    """The chance of reaching a stop before it closes."""

    stop_id: str
    name: str
    km: float
    chance: float


@dataclass(frozen=True)
class Odds:
    """Percentiles and chances over all the members.

    P10 is the shorter time, or the shorter distance. A percentile is None if it falls on a race that is not finished.
    """

    members: int
    p10_race_time_h: float | None
    p50_race_time_h: float | None
    p90_race_time_h: float | None
    chance_of_floor: float
    chance_of_missed_stop: float
    chance_of_no_finish: float
    chance_of_floor_today: float
    seeded: bool
    p10_counted_km: float | None = None
    p50_counted_km: float | None = None
    p90_counted_km: float | None = None
    chance_of_late_loop: float | None = None
    stops: tuple[StopChance, ...] = ()


def replay_in_members(base: Replay, count: int) -> list[MemberOutcome]:
    """Replay the plan of `base` in `count` members: the forecast's own if it has any, and otherwise seeded weathers.

    With `race.breakdowns`, each member also has its own halts. A member gives up a loop that it is too late to start.
    """
    case = base.course.case
    first_number = 0 if has_own_members(case) else JUDGING_SEEDS
    last_starts = list_last_starts(base)
    members = []
    for index, weather in enumerate(member_weather(case, count, JUDGING_SEEDS)):
        drive = partial(_replay_with_halts, seed=JUDGING_SEEDS + index)
        played = replay_giving_up_loops(base.course.in_weather(weather), base.plan, last_starts, drive)
        timeline = played.timeline
        visits = [(visit, visit.stop) for visit in timeline.visits if visit.stop]
        floor_days = [event.day for event in played.of_kind("limit") if event.name == "floor"]
        halted_s = sum(timeline.seconds_at(visit, "stop") for visit, stop in visits if stop.kind == "delay")
        member = MemberOutcome(
            number=first_number + index,
            outcome=summarize_replay(played),
            met_floor=bool(floor_days),
            met_floor_today=case.first_day in floor_days,
            stops_made=frozenset(stop.id for visit, stop in visits if not (visit.is_missed or visit.is_passed)),
            halted_min=halted_s / MINUTE,
        )
        members.append(member)
    return members


def _replay_with_halts(course: Course, plan: Plan, seed: int) -> Replay:
    return replay(with_drawn_halts(course, plan, seed), plan)


def compute_odds(members: Sequence[MemberOutcome], case: Case) -> Odds:
    """Sum up the members. `case` is the one that their plan was made for, with its loops."""
    outcomes = [member.outcome for member in members]
    p10, p50, p90 = _compute_percentiles([outcome.race_time_h or np.inf for outcome in outcomes])
    odds = Odds(
        members=len(members),
        p10_race_time_h=p10,
        p50_race_time_h=p50,
        p90_race_time_h=p90,
        chance_of_floor=fmean(member.met_floor for member in members),
        chance_of_missed_stop=fmean(outcome.status == "stop_missed" for outcome in outcomes),
        chance_of_no_finish=fmean(outcome.race_time_h is None for outcome in outcomes),
        chance_of_floor_today=fmean(member.met_floor_today for member in members),
        seeded=not has_own_members(case),
        stops=tuple(_compute_stop_chance(stop, members) for stop in case.stops if _is_to_be_made(stop, case)),
    )
    if outcomes[0].loops is None:
        return odds
    p10, p50, p90 = _compute_percentiles([outcome.counted_km or -np.inf for outcome in outcomes])
    late = fmean(bool(outcome.late_loops) for outcome in outcomes)
    return replace(odds, p10_counted_km=p10, p50_counted_km=p50, p90_counted_km=p90, chance_of_late_loop=late)


def _is_to_be_made(stop: Stop, case: Case) -> bool:
    """Return whether arriving at `stop` in time counts in the result, or keeps the car in the race."""
    return not case.is_on_a_track and (stop.kind in _KINDS_TO_MAKE or math.isfinite(stop.closes_s))


def _compute_stop_chance(stop: Stop, members: Sequence[MemberOutcome]) -> StopChance:
    chance = fmean(stop.id in member.stops_made for member in members)
    return StopChance(stop.id, stop.name, stop.distance_m / KM, chance)


def _compute_percentiles(values: list[float]) -> list[float | None]:
    percentiles = np.percentile(values, [10, 50, 90], method="inverted_cdf")
    return [float(value) if np.isfinite(value) else None for value in percentiles]
