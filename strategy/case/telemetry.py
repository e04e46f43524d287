"""The `[telemetry]` table: what the program cannot work out from the car's logs alone."""

from typing import Literal, Self

from pydantic import StrictBool, model_validator

from strategy.files.spec import KeyProblem, Spec, suggest_name
from strategy.files.times import Moment, Zone

CHANNEL_NAMES = (
    "time",
    "date",
    "speed_kmh",
    "battery_v",
    "battery_a",
    "battery_w",
    "load_a",
    "load_w",
    "solar_a",
    "solar_w",
    "solar_v",
    "distance_km",
    "latitude",
    "longitude",
    "ghi",
    "headwind_ms",
)
# Only the array and the motors come in several parts.
_ADDED_UP = ("solar_a", "solar_w", "solar_v", "load_a", "load_w")


class TelemetrySpec(Spec):
    """How to read the car's logs.

    `columns` gives a channel its heading, its column number from 1, or a list of those to add up. An empty list means
    that the log does not have the channel.
    """

    columns: dict[str, str | int | list[str | int]] = {}
    units: dict[str, str] = {}
    timezone: Zone | None = None
    start: Moment | None = None
    charge_positive: StrictBool | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        for table, names in (("columns", self.columns), ("units", self.units)):
            for name in names:
                if name not in CHANNEL_NAMES:
                    text = "is not one of {known}.{hint}"
                    hint = suggest_name(name, CHANNEL_NAMES)
                    raise KeyProblem(f"{table}.{name}", "unknown_channel", text, known=list(CHANNEL_NAMES), hint=hint)
        for name in self.columns:
            if len(self.named(name)) > 1 and name not in _ADDED_UP:
                text = "takes one column. Only {added_up} take a list."
                raise KeyProblem(f"columns.{name}", "channel_takes_one_column", text, added_up=list(_ADDED_UP))
        return self

    def named(self, channel: str) -> list[str | int]:
        """Return the columns that are given for a channel, if any."""
        given = self.columns.get(channel, [])
        return given if isinstance(given, list) else [given]

    def updated(self, by: "TelemetrySpec") -> "TelemetrySpec":
        """Return this table with the keys that `by` sets put on top."""
        keys = by.model_dump(exclude_defaults=True)
        return self.model_copy(update=keys | {"columns": self.columns | by.columns, "units": self.units | by.units})
