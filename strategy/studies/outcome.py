"""A race in a few figures, for setting many side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import laid_out
from strategy.errors import InputError, NoLegalPlan
from strategy.optimize import best_plan
from strategy.race.course import SAME_PLACE_M, Course
from strategy.race.figures import looping
from strategy.race.findings import find_breaches
from strategy.race.ledger import read_ledger
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.rules.layout import Choice
from strategy.units import HOUR, KM, Array


@dataclass(frozen=True)
class Outcome:
    """A race with loops is ranked by `counted_km`, and then by `timed_h`. It has neither if it ends short of the route.

    Of its `loops`, those that are `late_loops` do not count.
    """

    status: str
    race_time_h: float | None = None
    finish_time: datetime | None = None
    distance_km: float | None = None
    min_soc: float | None = None
    finish_soc: float | None = None
    first_limit: str | None = None
    first_limit_km: float | None = None
    message: str | None = None
    counted_km: float | None = None
    timed_h: float | None = None
    loops: int | None = None
    late_loops: int | None = None
    missed_stop: str | None = None


FIGURES = tuple(part.name for part in fields(Outcome))


@dataclass(frozen=True)
class MemberOutcome:
    """A plan in one ensemble member. Today includes tonight, until tomorrow's start."""

    number: int
    outcome: Outcome
    met_floor: bool
    met_floor_today: bool


@dataclass(frozen=True)
class Odds:
    """A percentile that falls among the races not finished is None. P10 is the shorter time or distance."""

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


def summarize_replay(played: Replay) -> Outcome:
    run = played.run
    found = Outcome(played.outcome, distance_km=run.steps.end_m / KM, min_soc=float(run.soc.min()))
    if played.crossed_line:
        finish_time = played.course.case.calendar.moment(run.steps.end_s)
        finish_soc = float(run.soc[1, -1])
        found = replace(found, race_time_h=played.race_time_s / HOUR, finish_time=finish_time, finish_soc=finish_soc)
    if broken := find_breaches(played):
        found = replace(found, first_limit=broken[0].limit, first_limit_km=broken[0].km, message=broken[0].message)
    found = replace(found, missed_stop=next((event.name for event in played.of_kind("stop_missed")), None))
    return _with_loops(found, played)


def _with_loops(found: Outcome, played: Replay) -> Outcome:
    layout, figures = played.course.case.layout, looping(played, read_ledger(played))
    if layout is None or figures is None:
        return found
    late = sum(event.name == "loop_closed" for event in played.of_kind("limit"))
    found = replace(found, loops=sum(loop.count for loop in figures.loops), late_loops=late)
    if figures.route_km * KM < layout.base.finish_m - SAME_PLACE_M or found.missed_stop:
        return found
    return replace(found, counted_km=figures.counted_km, timed_h=figures.timed_h)


def summarize_refusal(error: NoLegalPlan) -> Outcome:
    return Outcome("no_legal_plan", distance_km=error.reached_km, first_limit=error.binding, message=str(error))


def replay_kept_plan(case: Case, plan: Plan, loops: Choice) -> Replay:
    """`plan` and its `loops`, driven whatever has changed. Its last speed holds to a finish that has moved on."""
    case = keep_loops(case, loops)
    plan = replace(plan, end_m=np.append(plan.end_m[:-1], max(plan.end_m[-1], case.finish_m)))
    return replay(Course.of(case, plan.end_m), plan)


def keep_loops(case: Case, loops: Choice) -> Case:
    """A change may have taken some of the race's loops away."""
    known = case.layout.base.loops if case.layout else {}
    return laid_out(case, tuple(name for name in loops if name in known))


def plan_afresh(case: Case) -> Outcome:
    try:
        return summarize_replay(best_plan(case).replay)
    except NoLegalPlan as error:
        return summarize_refusal(error)
    except InputError as error:  # The race outlasts the weather.
        return Outcome("weather_ends", message=str(error))


def compute_odds(tried: Sequence[MemberOutcome], seeded: bool) -> Odds:
    hours = np.array([one.outcome.race_time_h or np.inf for one in tried])
    p10, p50, p90 = _compute_percentiles(hours)
    found = Odds(
        members=len(tried),
        p10_race_time_h=p10,
        p50_race_time_h=p50,
        p90_race_time_h=p90,
        chance_of_floor=float(np.mean([one.met_floor for one in tried])),
        chance_of_missed_stop=float(np.mean([one.outcome.status == "stop_missed" for one in tried])),
        chance_of_no_finish=float(np.isinf(hours).mean()),
        chance_of_floor_today=float(np.mean([one.met_floor_today for one in tried])),
        seeded=seeded,
    )
    if tried[0].outcome.loops is None:
        return found
    p10, p50, p90 = _compute_percentiles(np.array([one.outcome.counted_km or -np.inf for one in tried]))
    late = float(np.mean([bool(one.outcome.late_loops) for one in tried]))
    return replace(found, p10_counted_km=p10, p50_counted_km=p50, p90_counted_km=p90, chance_of_late_loop=late)


def _compute_percentiles(values: Array) -> list[float | None]:
    return [float(at) if np.isfinite(at) else None for at in np.percentile(values, [10, 50, 90], method="inverted_cdf")]
