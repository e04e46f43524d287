"""A race in a few figures, for setting many side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from strategy.case.case import Case
from strategy.errors import InputError, NoLegalPlan
from strategy.optimize.planner import best_plan
from strategy.race.course import Course
from strategy.race.findings import broken_limits
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.units import HOUR, KM

Outcome = dict[str, Any]
FIGURES = (
    "status",
    "race_time_h",
    "finish_time",
    "distance_km",
    "min_soc",
    "finish_soc",
    "first_limit",
    "first_limit_km",
    "message",
)


def outcome_of(played: Replay) -> Outcome:
    run, finished = played.run, played.crossed_line
    first = next(iter(broken_limits(played)), {})
    return {
        "status": played.outcome,
        "race_time_h": played.race_time_s / HOUR if finished else None,
        "finish_time": played.course.case.calendar.iso(run.steps.end_s) if finished else None,
        "distance_km": run.steps.end_m / KM,
        "min_soc": float(run.soc.min()),
        "finish_soc": float(run.soc[1, -1]) if finished else None,
        "first_limit": first.get("limit"),
        "first_limit_km": first.get("km"),
        "message": first.get("message"),
    }


def failure(status: str, message: str, **more: Any) -> Outcome:
    return dict.fromkeys(FIGURES) | {"status": status, "message": message} | more


def refusal(error: NoLegalPlan) -> Outcome:
    return failure("no_legal_plan", str(error), first_limit=error.binding, distance_km=error.reached_km)


def kept(case: Case, plan: Plan) -> Replay:
    """`plan`, driven whatever has changed. Its last speed holds to a finish that has moved further on."""
    plan = replace(plan, end_m=np.append(plan.end_m[:-1], max(plan.end_m[-1], case.finish_m)))
    return replay(Course.of(case, plan.end_m), plan)


def planned_again(case: Case) -> tuple[Outcome, Replay | None]:
    try:
        played = best_plan(case)[0].replay
    except NoLegalPlan as error:
        return refusal(error), None
    except InputError as error:  # The race outlasts the weather.
        return failure("weather_ends", str(error)), None
    return outcome_of(played), played


def odds(outcomes: Sequence[Outcome], met_floor: Sequence[bool]) -> dict[str, Any]:
    """A percentile that falls among the races not finished is None."""
    hours = np.sort([np.inf if outcome["race_time_h"] is None else outcome["race_time_h"] for outcome in outcomes])
    found = {
        f"p{percent}_race_time_h": float(np.percentile(hours, percent, method="inverted_cdf"))
        for percent in (10, 50, 90)
    }
    return {
        "members": len(outcomes),
        **{name: value if np.isfinite(value) else None for name, value in found.items()},
        "chance_of_floor": float(np.mean(met_floor)),
        "chance_of_missed_stop": float(np.mean([outcome["status"] == "stop_missed" for outcome in outcomes])),
        "chance_of_no_finish": float(np.isinf(hours).mean()),
    }
