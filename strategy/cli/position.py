"""The options that say where the car is."""

from typing import TYPE_CHECKING, Annotated

import typer

from strategy.errors import InputError

if TYPE_CHECKING:
    from strategy.case.position import Position

KM_OPTION = typer.Option("--km", metavar="KM", help="Where the car is.")
TIME_OPTION = typer.Option("--time", metavar="TIME", help='When: ISO 8601, or like "day 2 10:40".')
Km = Annotated[float | None, KM_OPTION]
Time = Annotated[str | None, TIME_OPTION]
Soc = Annotated[str | None, typer.Option("--soc", metavar="SOC", help="State of charge: 0.62 or 62%.")]
Ah = Annotated[float | None, typer.Option("--ah", metavar="AH", help="Or the amp-hours left in the pack.")]
Volts = Annotated[float | None, typer.Option(metavar="V", help="Or the pack's voltage at rest.")]
MinutesLeft = Annotated[float | None, typer.Option(metavar="MIN", help="Of the stop that the car is at.")]
OverrunMin = Annotated[float | None, typer.Option(metavar="MIN", help="Driven past the last close.")]


def position_of(
    km: float | None,
    time: str | None,
    soc: str | None,
    ah: float | None,
    volts: float | None,
    minutes_left: float | None,
    overrun_min: float | None,
) -> "Position":
    return {
        "km": km,
        "time": time,
        "soc": fraction(soc),
        "ah": ah,
        "volts": volts,
        "minutes_left": minutes_left,
        "overrun_min": overrun_min,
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
