"""The options of every command that reads telemetry logs."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from strategy.cli.common import TableKeys
from strategy.errors import InputError
from strategy.messages import add_context

if TYPE_CHECKING:
    from strategy.case.telemetry import TelemetrySpec
    from strategy.telemetry.placing import Placement


@dataclass(frozen=True)
class LogOptions:
    """The options that say how to read logs, and where in the race they belong."""

    days: Annotated[
        list[int] | None, Option("--day", metavar="N", help="For each log with no dates: its race day.")
    ] = None
    spans: Annotated[list[str] | None, Option("--km", metavar="START[:END]", help="For each log: where it runs.")] = (
        None
    )
    table: TableKeys = None
    charge_positive: Annotated[bool, Option("--charge-positive", help="The battery's sign is positive on charge.")] = (
        False
    )

    def apply_to(self, case_keys: "TelemetrySpec") -> "TelemetrySpec":
        """Return the case's `[telemetry]` table, with `--table` and `--charge-positive` on top."""
        from strategy.case.telemetry import TelemetrySpec
        from strategy.files.document import nest_keys, parse_overrides
        from strategy.files.spec import validate

        keys = {key.removeprefix("telemetry."): value for key, value in parse_overrides(self.table or ()).items()}
        if self.charge_positive:
            keys["charge_positive"] = True
        return case_keys.updated(validate(TelemetrySpec, nest_keys(keys), lambda _: "--table"))

    def place_logs(self, count: int) -> tuple[Sequence[int], "Sequence[Placement]"]:
        """Return the race day and the place of each of `count` logs. Either is empty if it was not given."""
        from strategy.rules.race_table import MAX_DAYS

        for flag, given in (("--day", self.days), ("--km", self.spans)):
            if given and len(given) != count:
                text = "{flag}: is given {times} times for {logs} logs. Give it once for each, in order."
                raise InputError("not_once_for_each_log", text, flag=flag, times=len(given), logs=count)
        if not all(1 <= day <= MAX_DAYS for day in self.days or ()):
            raise InputError(
                "log_day_out_of_range", "--day: give the race day of each log, from 1 to {most}.", most=MAX_DAYS
            )
        return self.days or (), [_parse_span(span) for span in self.spans or ()]


@contextmanager
def with_flags() -> Iterator[None]:
    """Add to a refusal the flag that would mend it."""
    from strategy.telemetry.placing import Misplaced

    try:
        yield
    except Misplaced as error:
        raise InputError(add_context(error, "{problem} Check --km and --day.")) from None
    except InputError as error:
        table, _, key = error.fields.get("advised_key", "").partition(".")
        if table != "telemetry":
            raise
        text = "{problem} For one run, give --table {option}={value}."
        raise InputError(add_context(error, text, option=key, value=error.fields["advised_value"])) from None


def _parse_span(span: str) -> "Placement":
    from strategy.telemetry.placing import Placement
    from strategy.units import KM

    try:
        ends_m = [float(part) * KM for part in span.split(":", 1)]
        if all(map(math.isfinite, ends_m)):
            return Placement(*ends_m)
    except ValueError:
        pass
    text = "--km {span}: write where the log begins, or where it begins and ends, like 535 or 535:1074."
    raise InputError("log_span_malformed", text, span=span)
