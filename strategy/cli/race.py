"""Commands that run one race."""

from pathlib import Path
from typing import Annotated

import typer

import strategy
from strategy.cli.common import CaseName, Json, Out, Settings, deliver, open_case
from strategy.cli.position import (
    KM_OPTION,
    TIME_OPTION,
    Ah,
    Km,
    MinutesLeft,
    OverrunMin,
    Soc,
    Time,
    Volts,
    fraction,
    position_of,
)
from strategy.errors import InputError


def plan(
    case: CaseName = "bwsc-2027",
    verify: Annotated[bool, typer.Option("--verify", help="Check the plan against a slower, finer search.")] = False,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the earliest legal finish, and the speed for every stretch."""
    deliver(strategy.plan(open_case(case, settings), verify=verify, card=True), out, as_json)


def simulate(
    case: CaseName,
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="A table with end_km and speed_kmh.")] = None,
    speed: Annotated[float | None, typer.Option(metavar="KMH", help="One cruising speed.")] = None,
    km: Km = None,
    time: Time = None,
    soc: Soc = None,
    ah: Ah = None,
    volts: Volts = None,
    minutes_left: MinutesLeft = None,
    overrun_min: OverrunMin = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Play out the race by a plan or at one speed, from the start or from where the car is."""
    if (plan is None) == (speed is None):
        raise InputError("Give either a plan (--plan plan.csv) or a speed (--speed 80), and only one.")
    position = position_of(km, time, soc, ah, volts, minutes_left, overrun_min)
    result = strategy.simulate(open_case(case, settings), plan, speed_kmh=speed, **position)
    deliver(result, out, as_json, [plan] if plan else [])


def replan(
    case: CaseName,
    km: Annotated[float, KM_OPTION],
    time: Annotated[str, TIME_OPTION],
    soc: Soc = None,
    ah: Ah = None,
    volts: Volts = None,
    minutes_left: MinutesLeft = None,
    overrun_min: OverrunMin = None,
    against: Annotated[Path | None, typer.Option(metavar="DIR", help="An earlier plan to measure progress by.")] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Plan the rest of the race from where the car is now."""
    state = {"ah": ah, "volts": volts, "minutes_left": minutes_left, "overrun_min": overrun_min}
    result = strategy.replan(open_case(case, settings), km, time, fraction(soc), against=against, card=True, **state)
    deliver(result, out, as_json)
