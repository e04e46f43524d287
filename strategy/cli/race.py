"""Commands that run one race."""

from pathlib import Path
from typing import Annotated

import typer

import strategy
from strategy.cli.common import CaseName, Json, Out, Settings, deliver, open_case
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
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Play out the race by a plan or at one speed."""
    deliver(strategy.simulate(open_case(case, settings), plan, speed_kmh=speed), out, as_json)


def replan(
    case: CaseName,
    km: Annotated[float, typer.Option("--km", metavar="KM", help="Where the car is.")],
    time: Annotated[str, typer.Option("--time", metavar="TIME", help='ISO 8601, or like "day 2 10:40".')],
    soc: Annotated[str | None, typer.Option("--soc", metavar="SOC", help="State of charge: 0.62 or 62%.")] = None,
    ah: Annotated[float | None, typer.Option("--ah", metavar="AH", help="Or the amp-hours left in the pack.")] = None,
    volts: Annotated[float | None, typer.Option(metavar="V", help="Or the pack's voltage at rest.")] = None,
    minutes_left: Annotated[float | None, typer.Option(metavar="MIN", help="Of the stop that the car is at.")] = None,
    overrun_min: Annotated[float | None, typer.Option(metavar="MIN", help="Driven past the last close.")] = None,
    against: Annotated[Path | None, typer.Option(metavar="DIR", help="An earlier plan to measure progress by.")] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Plan the rest of the race from where the car is now."""
    state = {"ah": ah, "volts": volts, "minutes_left": minutes_left, "overrun_min": overrun_min}
    result = strategy.replan(open_case(case, settings), km, time, _fraction(soc), against=against, card=True, **state)
    deliver(result, out, as_json)


def _fraction(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        return float(text.strip().removesuffix("%").replace(",", ".")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"--soc {text}: is not a number. Write it like 0.62 or 62%.") from None
