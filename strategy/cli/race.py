"""Commands that run one race."""

from pathlib import Path
from typing import Annotated

import typer

import strategy
from strategy.cli.common import CaseName, Json, Out, Settings, deliver, open_case
from strategy.cli.flags import add_metric_warnings, to_metric
from strategy.cli.position import (
    Ah,
    From,
    Km,
    Loops,
    Miles,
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
    """Find the earliest legal finish, or the most loops, and the speed for every stretch."""
    deliver(strategy.plan(open_case(case, settings), verify=verify, card=True), out, as_json)


def simulate(
    case: CaseName,
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="A table with end_km and speed_kmh.")] = None,
    speed: Annotated[float | None, typer.Option(metavar="KMH", help="One cruising speed, in km/h.")] = None,
    mph: Annotated[float | None, typer.Option("--mph", metavar="MPH", help="Or in mph.")] = None,
    km: Km = None,
    miles: Miles = None,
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
    speed_kmh = to_metric("speed", speed, mph)
    if (plan is None) == (speed_kmh is None):
        raise InputError("Give either a plan (--plan plan.csv) or a speed (--speed 80, or --mph 50), and only one.")
    position = position_of(to_metric("km", km, miles), time, soc, ah, volts, minutes_left, overrun_min, loops)
    loaded, position = open_at(case, settings, position, live_folder)
    result = strategy.simulate(add_metric_warnings(loaded, km=km, speed=speed), plan, speed_kmh=speed_kmh, **position)
    deliver(result, out, as_json, [plan] if plan else [])


def replan(
    case: CaseName,
    km: Km = None,
    miles: Miles = None,
    time: Time = None,
    soc: Soc = None,
    ah: Ah = None,
    volts: Volts = None,
    minutes_left: MinutesLeft = None,
    overrun_min: OverrunMin = None,
    loops: Loops = None,
    live_folder: From = None,
    camp: Annotated[float | None, typer.Option(metavar="KM", help="End the day at that km.")] = None,
    camp_mile: Annotated[float | None, typer.Option(metavar="MILE", help="Or at that mile.")] = None,
    against: Annotated[Path | None, typer.Option(metavar="DIR", help="An earlier plan to measure progress by.")] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Plan the rest of the race from where the car is now."""
    if live_folder is None and ((km is None and miles is None) or time is None):
        raise InputError(
            "Say where the car is: give --km and --time with the pack's charge, or --from a live folder. "
            "--miles may stand for --km."
        )
    position = position_of(to_metric("km", km, miles), time, soc, ah, volts, minutes_left, overrun_min, loops)
    loaded, position = open_at(case, settings, position, live_folder)
    loaded, camp_km = add_metric_warnings(loaded, km=km, camp=camp), to_metric("camp", camp, camp_mile)
    result = strategy.replan(loaded, camp=camp_km, against=against, card=True, **position)  # type: ignore[arg-type]
    deliver(result, out, as_json)
