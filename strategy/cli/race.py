"""Commands that run one race."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import strategy
from strategy.cli.common import NOT_LEGAL, RESULTS, CaseName, Json, Out, Settings, deliver, open_case, to_stderr
from strategy.cli.flags import add_metric_warnings, to_metric
from strategy.cli.position import PositionOptions
from strategy.errors import InputError

if TYPE_CHECKING:
    from strategy.race.result import Result


def plan(
    case: CaseName = "bwsc-2027",
    verify: Annotated[bool, typer.Option("--verify", help="Check the plan against a slower, finer search.")] = False,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the earliest legal finish, the most loops or the best rank, and the speed for every stretch."""
    _deliver_result(strategy.plan(open_case(case, settings), verify=verify, card=True), out, as_json)


def simulate(
    case: CaseName,
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="A table with end_km and speed_kmh.")] = None,
    speed: Annotated[float | None, typer.Option(metavar="KMH", help="One cruising speed, in km/h.")] = None,
    mph: Annotated[float | None, typer.Option("--mph", metavar="MPH", help="Or in mph.")] = None,
    *,
    where: PositionOptions,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Play out the race by a plan or at one speed, from the start or from where the car is."""
    speed_kmh = to_metric("speed", speed, mph)
    if (plan is None) == (speed_kmh is None):
        text = "Give either a plan (--plan plan.csv) or a speed (--speed 80, or --mph 50), and only one."
        raise InputError("plan_or_speed_flag", text)
    loaded, position = where.open_case(case, settings)
    loaded = add_metric_warnings(loaded, km=where.km, speed=speed)
    result = strategy.simulate(loaded, plan, speed_kmh=speed_kmh, **position)
    _deliver_result(result, out, as_json, [plan] if plan else [])


def replan(
    case: CaseName,
    where: PositionOptions,
    camp: Annotated[float | None, typer.Option(metavar="KM", help="End the day at that km.")] = None,
    camp_mile: Annotated[float | None, typer.Option(metavar="MILE", help="Or at that mile.")] = None,
    against: Annotated[Path | None, typer.Option(metavar="DIR", help="An earlier plan to measure progress by.")] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Plan the rest of the race from where the car is now."""
    has_distance = where.km is not None or where.miles is not None
    if where.live_folder is None and (not has_distance or where.time is None):
        raise InputError(
            "position_missing",
            "Say where the car is: give --km and --time with the pack's charge, or --from a live folder. "
            "--miles may stand for --km.",
        )
    loaded, position = where.open_case(case, settings)
    if where.live_folder:
        from strategy.live.handover_loops import fix_loops_with_margins

        loaded = fix_loops_with_margins(loaded, position, where.live_folder)
    loaded = add_metric_warnings(loaded, km=where.km, camp=camp)
    camp_km = to_metric("camp", camp, camp_mile)
    result = strategy.replan(loaded, camp=camp_km, against=against, card=True, **position)  # type: ignore[arg-type]
    _deliver_result(result, out, as_json)


def _deliver_result(result: "Result", out: Path | None, as_json: bool, inputs: Iterable[Path] = ()) -> None:
    """Show and save a result. `inputs` are files that the command read, which saving must not overwrite."""
    from strategy.report.folder import save_result
    from strategy.report.terminal import show_result

    figures = result.figures
    # Each command has its own folder, so that trying a plan never overwrites it.
    suffix = "" if figures.command == "plan" else f"-{figures.command}"
    folder = out or RESULTS / f"{figures.case}{suffix}"
    if as_json:
        for breach in figures.limits_broken:
            to_stderr(breach.message)
    show = partial(show_result, figures, result.measure)
    deliver(result.summary, show, lambda: save_result(result, folder, inputs), folder, as_json)
    # A plan that ends short is the answer that its goal asked for. So is a replay that ends where its plan means to.
    is_as_asked = figures.shortfall or (result.status == "retired" and not figures.limits_broken)
    if result.status != "finished" and not is_as_asked:
        raise typer.Exit(NOT_LEGAL)
