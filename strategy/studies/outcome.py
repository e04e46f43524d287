"""A race in a few figures, for setting many side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime

import numpy as np

from strategy.case.case import Case
from strategy.case.layout import Choice
from strategy.case.loops import laid_out
from strategy.errors import InputError, NoLegalPlan
from strategy.optimize import best_plan
from strategy.race.course import Course
from strategy.race.findings import broken_limits
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.units import HOUR, KM


@dataclass(frozen=True)
class Outcome:
    status: str
    race_time_h: float | None = None
    finish_time: datetime | None = None
    distance_km: float | None = None
    min_soc: float | None = None
    finish_soc: float | None = None
    first_limit: str | None = None
    first_limit_km: float | None = None
    message: str | None = None


FIGURES = tuple(part.name for part in fields(Outcome))


@dataclass(frozen=True)
class Tried:
    """A plan in one ensemble member. Today includes tonight, until tomorrow's start."""

    number: int
    outcome: Outcome
    met_floor: bool
    met_floor_today: bool


@dataclass(frozen=True)
class Odds:
    """A percentile that falls among the races not finished is None."""

    members: int
    p10_race_time_h: float | None
    p50_race_time_h: float | None
    p90_race_time_h: float | None
    chance_of_floor: float
    chance_of_missed_stop: float
    chance_of_no_finish: float
    chance_of_floor_today: float
    seeded: bool


def outcome_of(played: Replay) -> Outcome:
    run = played.run
    found = Outcome(played.outcome, distance_km=run.steps.end_m / KM, min_soc=float(run.soc.min()))
    if played.crossed_line:
        finish_time = played.course.case.calendar.moment(run.steps.end_s)
        finish_soc = float(run.soc[1, -1])
        found = replace(found, race_time_h=played.race_time_s / HOUR, finish_time=finish_time, finish_soc=finish_soc)
    if broken := broken_limits(played):
        found = replace(found, first_limit=broken[0].limit, first_limit_km=broken[0].km, message=broken[0].message)
    return found


def refusal(error: NoLegalPlan) -> Outcome:
    return Outcome("no_legal_plan", distance_km=error.reached_km, first_limit=error.binding, message=str(error))


def kept(case: Case, plan: Plan, loops: Choice) -> Replay:
    """`plan` and its `loops`, driven whatever has changed. Its last speed holds to a finish that has moved on."""
    case = with_loops_kept(case, loops)
    plan = replace(plan, end_m=np.append(plan.end_m[:-1], max(plan.end_m[-1], case.finish_m)))
    return replay(Course.of(case, plan.end_m), plan)


def with_loops_kept(case: Case, loops: Choice) -> Case:
    """A change may have taken some of the race's loops away."""
    known = case.layout.base.loops if case.layout else {}
    return laid_out(case, tuple(name for name in loops if name in known))


def planned_again(case: Case) -> Outcome:
    try:
        return outcome_of(best_plan(case).replay)
    except NoLegalPlan as error:
        return refusal(error)
    except InputError as error:  # The race outlasts the weather.
        return Outcome("weather_ends", message=str(error))


def odds(tried: Sequence[Tried], seeded: bool) -> Odds:
    hours = np.array([one.outcome.race_time_h or np.inf for one in tried])
    p10, p50, p90 = (
        float(at) if np.isfinite(at) else None for at in np.percentile(hours, [10, 50, 90], method="inverted_cdf")
    )
    return Odds(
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
