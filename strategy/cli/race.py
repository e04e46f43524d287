"""Commands that run one race."""

from pathlib import Path
from typing import Annotated

import typer

import strategy
from strategy.cli.common import CaseName, Json, Out, Settings, deliver, open_case
from strategy.cli.position import (
    Ah,
    From,
    Km,
    Loops,
    MinutesLeft,
    OverrunMin,
    Soc,
    Time,
    Volts,
    open_at,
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
    loops: Loops = None,
    live_folder: From = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Play out the race by a plan or at one speed, from the start or from where the car is."""
    if (plan is None) == (speed is None):
        raise InputError("Give either a plan (--plan plan.csv) or a speed (--speed 80), and only one.")
    position = position_of(km, time, soc, ah, volts, minutes_left, overrun_min, loops)
    loaded, position = open_at(case, settings, position, live_folder)
    result = strategy.simulate(loaded, plan, speed_kmh=speed, **position)
    deliver(result, out, as_json, [plan] if plan else [])


def replan(
    case: CaseName,
    km: Km = None,
    time: Time = None,
    soc: Soc = None,
    ah: Ah = None,
    volts: Volts = None,
    minutes_left: MinutesLeft = None,
    overrun_min: OverrunMin = None,
    loops: Loops = None,
    live_folder: From = None,
    camp: Annotated[float | None, typer.Option(metavar="KM", help="End the day there.")] = None,
    against: Annotated[Path | None, typer.Option(metavar="DIR", help="An earlier plan to measure progress by.")] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Plan the rest of the race from where the car is now."""
    if live_folder is None and (km is None or time is None):
        raise InputError("Say where the car is: give --km and --time with the pack's charge, or --from a live folder.")
    position = position_of(km, time, soc, ah, volts, minutes_left, overrun_min, loops)
    loaded, position = open_at(case, settings, position, live_folder)
    result = strategy.replan(loaded, camp=camp, against=against, card=True, **position)  # type: ignore[arg-type]
    deliver(result, out, as_json)
