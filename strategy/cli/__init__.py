"""The `strategy` command. Commands import what they need when they run, so that `--help` is quick."""

import gc
import inspect
import io
import sys
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperGroup

from strategy.cli import battery, calibrate, inputs, live, race, setup, studies, telemetry
from strategy.cli.wrapping import wrap_command
from strategy.version import __version__

# The libraries make a million objects as they load. At Python's default of 700, the garbage collector would run often.
_GC_THRESHOLD = 100_000

# The commands, in the order in which a team meets them: its files, its plan, its test drives, and the race.
_HELP_ORDER = (
    *("init", "route", "weather", "battery"),
    *("plan", "simulate", "whatif", "batch"),
    *("telemetry", "calibrate"),
    *("live", "replan"),
)


class _OrderedGroup(TyperGroup):
    """Lists the commands in `_HELP_ORDER`. Typer would put every group of commands last."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(dict.fromkeys((*_HELP_ORDER, *self.commands)))


def _add_command(group: typer.Typer, name: str, function: Callable[..., None]) -> None:
    """Add a command. Its summary is given in full, because Typer would cut it to fit one line."""
    summary = (inspect.getdoc(function) or "").split("\n\n")[0]
    group.command(name, short_help=summary)(wrap_command(function))


app = typer.Typer(
    cls=_OrderedGroup, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

for command in (
    race.plan,
    race.simulate,
    race.replan,
    live.live,
    studies.whatif,
    studies.batch,
    calibrate.calibrate,
    setup.init,
):
    _add_command(app, command.__name__, command)


def _add_group(name: str, about: str, **commands: Callable[..., None]) -> None:
    group = typer.Typer(no_args_is_help=True, help=about, short_help=about, rich_markup_mode=None)
    for word, function in commands.items():
        _add_command(group, word, function)
    app.add_typer(group, name=name)


_add_group(
    "battery",
    "Check a pack, fit a cell to its tests, or design a pack.",
    show=battery.show,
    fit=battery.fit,
    design=battery.design,
    match=battery.match,
    balance=battery.balance,
    electrode=battery.electrode,
)
_add_group("route", "Check what is read from a route file.", show=inputs.show_route)
_add_group("telemetry", "Check what is read from the car's logs.", show=telemetry.show)
_add_group(
    "weather", "Check a weather file, or fetch a forecast or past years.", show=inputs.show_weather, fetch=inputs.fetch
)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    """How fast a solar car should drive each stretch of the race.

    Exit codes: 0 done; 1 a fetch or a job failed; 2 bad input; 3 no legal plan, or a replay that broke a limit.
    """
    if version:
        typer.echo(f"solar-strategy {__version__}")
        raise typer.Exit


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows console may lack a letter of a name.
    gc.set_threshold(_GC_THRESHOLD)
    try:
        app(prog_name="strategy")
    finally:
        gc.freeze()  # The process is ending, so a last garbage collection would be wasted.
