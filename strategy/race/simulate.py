"""Replaying a plan that the user gives."""

from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from strategy.case.case import Case
from strategy.case.load import weather_ran_out
from strategy.errors import InputError
from strategy.files.table import parse_table
from strategy.race.course import Course
from strategy.race.plan import COLUMNS, Plan, check_speed, plan_from, read_plan
from strategy.race.replay import replay
from strategy.race.result import Result, result_of

GivenPlan: TypeAlias = pd.DataFrame | str | PathLike[str]


def simulate(case: Case, plan: GivenPlan | None = None, *, speed_kmh: float | None = None) -> Result:
    """Play out the race by `plan`, a file or a frame with `end_km` and `speed_kmh`, or at one cruising speed.

    Posted limits cap the speeds. If the plan asks for more than the car has, it slows or waits, and `status` says so.
    """
    notes: list[str] = []
    if plan is not None and speed_kmh is None:
        given = load_plan(plan, case, notes)
        course = Course.of(case, given.end_m)
    elif speed_kmh is not None and plan is None:
        course = Course.of(case)
        given = Plan.steady(course, check_speed(speed_kmh))
    else:
        raise InputError("Give either a plan (--plan plan.csv) or a speed (--speed 80), and only one.")
    played = replay(course, given)
    if played.outcome == "out_of_time" and case.weather_ends_early:
        raise weather_ran_out(case, played.run.steps.end_m)
    return result_of(played, "simulate", tuple(notes))


def load_plan(plan: GivenPlan, case: Case, notes: list[str]) -> Plan:
    if isinstance(plan, str | PathLike):
        return read_plan(Path(plan), case, notes)
    return plan_from(parse_table(plan.to_csv(index=False).encode(), Path("plan"), COLUMNS, notes), case)
