"""The options that say where the car is."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from strategy.cli.common import to_stderr
from strategy.errors import InputError

if TYPE_CHECKING:
    from strategy.case.case import Case
    from strategy.case.position import Position

Km = Annotated[
    float | None, typer.Option("--km", metavar="KM", help="Where the car is, in km whatever the case's units.")
]
Miles = Annotated[float | None, typer.Option("--miles", metavar="MILES", help="Or in miles.")]
Time = Annotated[str | None, typer.Option("--time", metavar="TIME", help='When: ISO 8601, or like "day 2 10:40".')]
Soc = Annotated[str | None, typer.Option("--soc", metavar="SOC", help="State of charge: 0.62 or 62%.")]
Ah = Annotated[float | None, typer.Option("--ah", metavar="AH", help="Or the amp-hours left in the pack.")]
Volts = Annotated[float | None, typer.Option(metavar="V", help="Or the pack's voltage at rest.")]
MinutesLeft = Annotated[float | None, typer.Option(metavar="MIN", help="Of the stop that the car is at.")]
OverrunMin = Annotated[float | None, typer.Option(metavar="MIN", help="Driven past the last close.")]
Loops = Annotated[
    str | None,
    typer.Option(metavar="NAME=N,...", help="The loops that the distance counts, with any that the car is on."),
]
From = Annotated[
    Path | None,
    typer.Option("--from", metavar="FOLDER", help="Or a live race's state, with the car that it has learned."),
]


def open_at(
    name: str, settings: list[str] | None, position: "Position", folder: Path | None
) -> tuple["Case", "Position"]:
    """The case and the position to start from. What is typed comes on top of what a live folder has."""
    from strategy.case.load import load_case
    from strategy.files.document import parse_overrides

    overrides = parse_overrides(settings or ())
    learned, position = from_live(lambda: load_case(name, overrides), position, folder)
    return load_case(name, learned | overrides), position


def from_live(case: "Callable[[], Case]", typed: "Position", folder: Path | None) -> tuple[dict[str, Any], "Position"]:
    """The keys that a live race has learned, and its position."""
    if folder is None:
        return {}, typed
    from strategy.live.handover import handover

    taken = handover(case(), folder)
    to_stderr(taken.note)
    return taken.overrides, taken.position_under(typed)


def position_of(
    km: float | None,
    time: str | None,
    soc: str | None,
    ah: float | None,
    volts: float | None,
    minutes_left: float | None,
    overrun_min: float | None,
    loops: str | None,
) -> "Position":
    return {
        "km": km,
        "time": time,
        "soc": fraction(soc),
        "ah": ah,
        "volts": volts,
        "minutes_left": minutes_left,
        "overrun_min": overrun_min,
        "loops": loops,
    }


def fraction(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        value = float(text.strip().removesuffix("%").replace(",", ".")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"--soc {text}: is not a number. Write it like 0.62 or 62%.") from None
    if not 0 <= value <= 1:
        raise InputError(f"--soc {text}: give a fraction from 0 to 1, or a percentage with its sign, such as 62%.")
    return value
