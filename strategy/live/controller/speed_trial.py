"""Works out what another speed to the next stop would cost."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from strategy.errors import InputError, NoLegalPlan
from strategy.live.controller.choices import make_choices
from strategy.live.controller.reserve import Reserves
from strategy.messages import Message
from strategy.race.plan import check_speed
from strategy.race.replay import Event, Replay, replay
from strategy.rules.state import RaceState
from strategy.units import KM, MINUTE


@dataclass(frozen=True)
class SpeedTrial:
    """The outcome of driving at `speed_kmh` to `until`, the next stop or the finish, and by the best plan from there.

    `cost_min` is how much later that finishes than the advice, or None if either does not finish. In a race won on
    distance, `cost_km` is how much less far it goes. `problem` says what goes wrong on the way.
    """

    speed_kmh: float
    until: str
    until_km: float
    arrival_time: datetime | None
    soc: float | None
    plan_arrival_time: datetime | None
    plan_soc: float | None
    cost_min: float | None
    problem: str | None
    cost_km: float | None = None


def try_speed(advised: Replay, reserves: Reserves, speed_kmh: float) -> SpeedTrial:
    case = advised.course.case
    plan = advised.plan
    stop = next((stop for stop in case.stops if stop.distance_m > case.start.distance_m + 1), None)
    until_m = stop.distance_m if stop else case.finish_m
    speed = np.where(plan.end_m <= until_m + 1, check_speed(speed_kmh), plan.speed)
    stands_after = {at_m: seconds for at_m, seconds in plan.stand_s.items() if at_m >= until_m}
    tried = replay(advised.course, replace(plan, speed=speed, stand_s=stands_after))

    # Both are planned again from the stop, so that they are judged alike.
    arrival = _find_arrival(tried, until_m)
    plan_arrival = _find_arrival(advised, until_m)
    tried_s, tried_m = _plan_to_finish(advised, reserves, arrival)
    plan_s, plan_m = _plan_to_finish(advised, reserves, plan_arrival)
    cost_s = tried_s - plan_s
    return SpeedTrial(
        speed_kmh=speed_kmh,
        until=stop.name if stop else "the finish",
        until_km=until_m / KM,
        arrival_time=case.calendar.moment(arrival.time_s) if arrival else None,
        soc=arrival.soc if arrival else None,
        plan_arrival_time=case.calendar.moment(plan_arrival.time_s) if plan_arrival else None,
        plan_soc=plan_arrival.soc if plan_arrival else None,
        cost_min=cost_s / MINUTE if math.isfinite(cost_s) else None,
        problem=_find_problem(tried, until_m),
        cost_km=(plan_m - tried_m) / KM if case.scoring.is_by_distance and math.isfinite(cost_s) else None,
    )


def _find_arrival(played: Replay, at_m: float) -> Event | None:
    return next((event for event in played.of_kind("arrive", "finish") if event.distance_m >= at_m - 1), None)


def _plan_to_finish(advised: Replay, reserves: Reserves, arrival: Event | None) -> tuple[float, float]:
    """Return the race's time and distance by the best plan from `arrival`, or NaNs if it does not finish."""
    case = advised.course.case
    never = (math.nan, math.nan)
    if arrival is None:
        return never
    if arrival.kind == "finish":
        return case.calendar.race_clock(arrival.time_s, driving=True), case.finish_m
    stop = next(stop for stop in case.stops if stop.distance_m == arrival.distance_m)
    if arrival.time_s > stop.latest_s:
        return never
    over_s = max(arrival.time_s - case.closes(arrival.day), 0.0)
    late_s = case.calendar.late_start(over_s)
    not_before_s = case.calendar.opens(arrival.day + 1) + late_s if late_s else -math.inf
    owed_s = case.start.owed_s + case.calendar.owed_at_next_stop(over_s)
    there = case.at(
        RaceState(arrival.distance_m, arrival.time_s, arrival.soc, not_before_s=not_before_s, owed_s=owed_s)
    )
    try:
        chosen = make_choices(there, reserves, advised.plan)
    except (InputError, NoLegalPlan):
        return never
    played = chosen.best.replay
    return (played.race_time_s, played.course.case.finish_m) if played.crossed_line and not chosen.is_out else never


def _find_problem(tried: Replay, until_m: float) -> str | None:
    case = tried.course.case
    for event in tried.of_kind("limit", "stop_missed", "out_of_time"):
        if event.distance_m > until_m:
            continue
        where = case.describe(event.distance_m)
        if event.kind == "limit":
            text = "The car meets its {limit} {where}, and has to slow."
            return Message("trial_meets_limit", text, limit=event.name.replace("_", " "), where=where)
        if event.kind == "stop_missed":
            return Message("trial_misses_stop", "{stop} has closed by then.", stop=event.name)
        return Message("trial_runs_out_of_days", "The days run out {where}.", where=where)
    return None
