"""The options of every command that reads telemetry logs."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from strategy.errors import InputError

if TYPE_CHECKING:
    from strategy.case.telemetry import TelemetrySpec
    from strategy.telemetry.placing import Placement

Days = Annotated[list[int] | None, typer.Option("--day", metavar="N", help="For each log with no dates: its race day.")]
Spans = Annotated[list[str] | None, typer.Option("--km", metavar="START[:END]", help="For each log: where it runs.")]
ChargePositive = Annotated[bool, typer.Option("--charge-positive", help="The battery's sign is positive on charge.")]


def telemetry_keys(case_keys: "TelemetrySpec", table: list[str] | None, charge_positive: bool) -> "TelemetrySpec":
    """The case's `[telemetry]` table, with `--table` and `--charge-positive` on top."""
    from strategy.case.telemetry import TelemetrySpec
    from strategy.files.document import nest_keys, parse_overrides
    from strategy.files.spec import validate

    keys = {key.removeprefix("telemetry."): value for key, value in parse_overrides(table or ()).items()}
    keys |= {"charge_positive": True} if charge_positive else {}
    return case_keys.updated(validate(TelemetrySpec, nest_keys(keys), lambda _: "--table"))


def days_and_placings(
    logs: int, days: list[int] | None, spans: list[str] | None
) -> tuple[Sequence[int], "Sequence[Placement]"]:
    from strategy.rules.race_table import MAX_DAYS

    for option, given in (("--day", days), ("--km", spans)):
        if given and len(given) != logs:
            raise InputError(f"{option}: is given {len(given)} times for {logs} logs. Give it once for each, in order.")
    if not all(1 <= day <= MAX_DAYS for day in days or ()):
        raise InputError(f"--day: give the race day of each log, from 1 to {MAX_DAYS}.")
    return days or (), [_placing(text) for text in spans or ()]


@contextmanager
def with_flags() -> Iterator[None]:
    """Add to a refusal the flag that would mend it."""
    from strategy.telemetry.placing import Misplaced

    try:
        yield
    except Misplaced as error:
        raise InputError(f"{error} Check --km and --day.") from None
    except InputError as error:
        if key := re.search(r'Set telemetry\.([\w.]+) = ("[^"]*"|\w+)', str(error)):
            raise InputError(f"{error} For one run, give --table {key[1]}={key[2]}.") from None
        raise


def _placing(text: str) -> "Placement":
    from strategy.telemetry.placing import Placement
    from strategy.units import KM

    try:
        ends_m = [float(part) * KM for part in text.split(":", 1)]
        if all(map(math.isfinite, ends_m)):
            return Placement(*ends_m)
    except ValueError:
        pass
    raise InputError(f"--km {text}: write where the log begins, or where it begins and ends, like 535 or 535:1074.")
