"""Commands that run one race."""

from pathlib import Path
from typing import Annotated

import typer

import strategy
from strategy.cli.common import CaseName, Json, Out, Settings, deliver, open_case


def plan(
    case: CaseName = "bwsc-2027",
    verify: Annotated[bool, typer.Option("--verify", help="Check the plan against a slower, finer search.")] = False,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the earliest legal finish, and the speed for every stretch."""
    deliver(strategy.plan(open_case(case, settings), verify=verify), out, as_json)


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
