"""The best plan from where the car is now."""

import time as timer
from dataclasses import replace
from datetime import datetime
from os import PathLike
from typing import Any

import numpy as np

from strategy.case.case import Case
from strategy.errors import NoLegalPlan
from strategy.optimize.card_table import with_card
from strategy.optimize.planner import hedged_if_asked, planned_result
from strategy.race.result import Result
from strategy.studies import position
from strategy.studies.against import Earlier, compared
from strategy.studies.recovery import solve_from
from strategy.units import KM, MINUTE

_SAME_SPEED_KMH = 1.5


def replan(
    case: Case,
    km: float,
    time: str | datetime,
    soc: float | None = None,
    *,
    ah: float | None = None,
    volts: float | None = None,
    minutes_left: float | None = None,
    overrun_min: float | None = None,
    against: Result | str | PathLike[str] | None = None,
    card: bool = False,
) -> Result:
    """Plan the rest of the race. `summary["now"]` says what to do; race time still counts from the race's start.

    `time` is ISO 8601 or like "day 2 10:40". The charge is one of `soc`, `ah` left, or resting `volts`. `minutes_left`
    is of the stop that the car is at, and `overrun_min` how long it drove past the last close. `against` is an earlier
    result, or its folder, to measure progress by.
    """
    began, notes = timer.perf_counter(), list[str]()
    earlier = None if against is None else Earlier.of(against)
    charge = position.state_of_charge(case, soc, ah, volts, notes)
    here = position.case_from(case, km, position.moment(case, time), charge, minutes_left, overrun_min, notes)
    if here.first_day > case.calendar.days:
        raise NoLegalPlan(
            f"No legal plan: the {case.calendar.days} days allowed (race.days) are over, at km {km:g}.", "days", km
        )
    solved, figures, more_notes = hedged_if_asked(solve_from(here, notes))
    result = planned_result(solved, "replan", timer.perf_counter() - began, (*notes, *more_notes), **figures)
    result = with_card(result) if card else result
    more = {"now": _now(result)} | ({"against": compared(here, result, earlier)} if earlier else {})
    return replace(result, summary=result.summary | more)


def _now(result: Result) -> dict[str, Any]:
    """With a pace card, the speed is its first instruction, so that the screen and the driver's page agree."""
    case, summary = result._replay.course.case, result.summary
    rows = result.plan if result.card is None else result.card
    today = rows[rows["day"] == rows["day"].iloc[0]]
    speeds = today["speed_kmh"].to_numpy()
    same = int(np.argmax(np.append(np.abs(speeds - speeds[0]) > (_SAME_SPEED_KMH if result.card is None else 0), True)))
    lengths = (today["end_km"] - today["start_km"]).to_numpy()[:same]
    speed_kmh = lengths.sum() / (lengths / speeds[:same]).sum()
    leaves = result.plan["start_time"].iloc[0]
    standing = leaves.timestamp() > case.start.time_s + MINUTE / 2
    first = summary["days"][0]
    return {
        "time": case.calendar.iso(case.start.time_s),
        "km": case.start.distance_m / KM,
        "soc": case.start.soc,
        "wait_until": case.calendar.iso(leaves.timestamp()) if standing else None,
        "speed_kmh": float(speed_kmh),
        "limit_kmh": float(result.plan["limit_kmh"].iloc[0]),
        "until_km": float(today["end_km"].iloc[same - 1]),
        "next_stop": next((stop for stop in summary["stops"] if stop["km"] * KM > case.start.distance_m + 1), None),
        "camp": None if len(summary["days"]) == 1 else first,
    }
