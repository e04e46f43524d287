"""One plan replayed in many weathers (a Monte Carlo study), and the odds that this gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from strategy.case.members import JUDGING_SEEDS, has_own_members, member_weather
from strategy.race.replay import Replay, replay
from strategy.studies.outcome import Outcome, summarize_replay


@dataclass(frozen=True)
class MemberOutcome:
    """What happens to a plan in one member of the ensemble."""

    number: int
    outcome: Outcome
    met_floor: bool
    met_floor_today: bool  # Today includes tonight, until tomorrow's start.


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


def replay_in_members(base: Replay, count: int) -> list[MemberOutcome]:
    """Replay the plan of `base` in `count` members: the forecast's own if it has any, and otherwise seeded weathers."""
    case = base.course.case
    first_number = 0 if has_own_members(case) else JUDGING_SEEDS
    members = []
    for number, weather in enumerate(member_weather(case, count, JUDGING_SEEDS), first_number):
        played = replay(base.course.in_weather(weather), base.plan)
        floor_days = [event.day for event in played.of_kind("limit") if event.name == "floor"]
        members.append(MemberOutcome(number, summarize_replay(played), bool(floor_days), case.first_day in floor_days))
    return members


def compute_odds(members: Sequence[MemberOutcome], seeded: bool) -> Odds:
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
        seeded=seeded,
    )
    if outcomes[0].loops is None:
        return odds
    p10, p50, p90 = _compute_percentiles([outcome.counted_km or -np.inf for outcome in outcomes])
    late = fmean(bool(outcome.late_loops) for outcome in outcomes)
    return replace(odds, p10_counted_km=p10, p50_counted_km=p50, p90_counted_km=p90, chance_of_late_loop=late)


def _compute_percentiles(values: list[float]) -> list[float | None]:
    percentiles = np.percentile(values, [10, 50, 90], method="inverted_cdf")
    return [float(value) if np.isfinite(value) else None for value in percentiles]
