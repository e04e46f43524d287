"""The `[telemetry]` table: what the program cannot work out from the car's logs alone."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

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
    "elevation_m",  # Only a test drive reads it. A race has the heights of its route.
)
# Only the array and the motors come in several parts.
_ADDED_UP = ("solar_a", "solar_w", "solar_v", "load_a", "load_w")


class DbcFile(Spec):
    """A DBC file. `offset` is added to each of its ids, and `name` goes before each of its headings."""

    file: str
    offset: Annotated[int, Field(strict=True, gt=-(2**29), lt=2**29)] = 0
    name: str = ""


class CanSpec(Spec):
    """How to decode the car's CAN frames. `wheel_diameter_m` turns a speed in rpm into the car's speed."""

    dbc: Annotated[tuple[DbcFile, ...], Field(max_length=100)] = ()
    wheel_diameter_m: Annotated[float, Field(strict=True, ge=0.1, le=2)] | None = None

    @field_validator("dbc", mode="before")
    @classmethod
    def _list_files(cls, given: Any) -> Any:
        """Take one file for a list of one, and a path for a table with only its `file`."""
        files = given if isinstance(given, list | tuple) else [given]
        return [{"file": str(file)} if isinstance(file, str | Path) else file for file in files]

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [(file.name, file.file) for file in self.dbc]
        for index, (name, file) in enumerate(names):
            if name and (name, file) in names[:index]:
                raise KeyProblem(f"dbc.{index}.name", "dbc_name_repeated", "is used twice. Give each copy its own.")
        return self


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
    can: CanSpec | None = None
    clock_shift_h: Annotated[float, Field(strict=True, ge=-1e6, le=1e6)] | None = None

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
        if by.can:
            keys["can"] = (self.can or by.can).model_copy(
                update={key: getattr(by.can, key) for key in keys.get("can", ())}
            )
        return self.model_copy(update=keys | {"columns": self.columns | by.columns, "units": self.units | by.units})
