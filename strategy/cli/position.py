"""The options that say where the car is."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from strategy.cli.common import to_stderr
from strategy.cli.flags import to_metric
from strategy.errors import InputError

if TYPE_CHECKING:
    from strategy.case.case import Case
    from strategy.case.position import Position

_KM_HELP = "Where the car is, in km whatever the case's units."
_LOOPS_HELP = "The loops that the distance counts, with any that the car is on."
_FROM_HELP = "Or a live race's state, with the car that it has learned."


@dataclass(frozen=True)
class PositionOptions:
    """The options of every command that can start from the road."""

    km: Annotated[float | None, Option("--km", metavar="KM", help=_KM_HELP)] = None
    miles: Annotated[float | None, Option("--miles", metavar="MILES", help="Or in miles.")] = None
    time: Annotated[str | None, Option("--time", metavar="TIME", help='When: ISO 8601, or like "day 2 10:40".')] = None
    soc: Annotated[str | None, Option("--soc", metavar="SOC", help="State of charge: 0.62 or 62%.")] = None
    ah: Annotated[float | None, Option("--ah", metavar="AH", help="Or the amp-hours left in the pack.")] = None
    volts: Annotated[float | None, Option(metavar="V", help="Or the pack's voltage at rest.")] = None
    minutes_left: Annotated[float | None, Option(metavar="MIN", help="Of the stop that the car is at.")] = None
    overrun_min: Annotated[float | None, Option(metavar="MIN", help="Driven past the last close.")] = None
    loops: Annotated[str | None, Option(metavar="NAME=N,...", help=_LOOPS_HELP)] = None
    trailered_km: Annotated[float | None, Option(metavar="KM", help="How much of the distance was by trailer.")] = None
    trailered_miles: Annotated[float | None, Option(metavar="MILES", help="Or that in miles.")] = None
    live_folder: Annotated[Path | None, Option("--from", metavar="FOLDER", help=_FROM_HELP)] = None

    def open_case(self, name: str, settings: list[str] | None) -> tuple["Case", "Position"]:
        """Load a case, with the car that a live race has learned, and return it with the position to start from."""
        from strategy.case.load import load_case
        from strategy.files.document import parse_overrides

        overrides = parse_overrides(settings or ())
        learned, position = self.resolve(lambda: load_case(name, overrides))
        return load_case(name, learned | overrides), position

    def resolve(self, load_case: "Callable[[], Case]") -> tuple[dict[str, Any], "Position"]:
        """Return the case keys that a live race has learned, and the position. Typed options win over the race's."""
        typed: Position = {
            "km": to_metric("km", self.km, self.miles),
            "time": self.time,
            "soc": None if self.soc is None else _parse_soc(self.soc),
            "ah": self.ah,
            "volts": self.volts,
            "minutes_left": self.minutes_left,
            "overrun_min": self.overrun_min,
            "loops": self.loops,
            "trailered_km": to_metric("trailered_km", self.trailered_km, self.trailered_miles),
        }
        if self.live_folder is None:
            return {}, typed
        from strategy.live.handover import read_handover

        taken = read_handover(load_case(), self.live_folder)
        to_stderr(taken.note)
        return taken.overrides, taken.position_under(typed)


def _parse_soc(typed: str) -> float:
    """Read a fraction, or a percentage with its sign."""
    number = typed.strip().replace(",", ".")
    try:
        soc = float(number.removesuffix("%"))
    except ValueError:
        text = "{soc:given}: is not a number. Write it like 0.62 or 62%."
        raise InputError("soc_not_a_number", text, soc=typed) from None
    if number.endswith("%"):
        soc /= 100
    if not 0 <= soc <= 1:
        text = "{soc:given}: give a fraction from 0 to 1, or a percentage with its sign, such as 62%."
        raise InputError("soc_not_a_fraction", text, soc=typed)
    return soc
