"""The weather at one place, as a file gives it."""

from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from strategy.files.inference import ChosenColumn
from strategy.units import HOUR, Array, Indices

Labels: TypeAlias = Literal["instant", "start", "middle", "end"]
_TO_MIDDLE = {"instant": 0.0, "start": 0.5, "middle": 0.0, "end": -0.5}


@dataclass(frozen=True, eq=False)
class Station:
    """A time series of weather at one place.

    `members` holds the variables of each ensemble member, in pvlib's names and units, with NaN where one is missing.
    An irradiance is a mean over an interval, and `labels` says where in the interval its time is. The other variables
    are instants, unless `all_means`. `zone` is the time zone that the file was written in.
    """

    path: Path
    source: str
    time_s: Array
    members: tuple[dict[str, Array], ...]
    labels: Labels
    all_means: bool = False
    coordinates: tuple[float, float] | None = None
    elevation_m: float | None = None
    distance_m: float | None = None
    issued_s: float | None = None
    typical_year: bool = False
    zone: tzinfo = UTC
    period_s: Array | None = field(default=None, repr=False)
    wind_at_10_m: bool = False  # as far as the file shows
    columns: tuple[ChosenColumn, ...] = ()

    @property
    def has_wind(self) -> bool:
        return {"wind_speed", "wind_direction"} <= self.members[0].keys()

    @property
    def step_s(self) -> float:
        return float(np.median(np.diff(self.time_s))) if len(self.time_s) > 1 else HOUR

    @property
    def averaged_s(self) -> Array:
        """The length of each irradiance's interval."""
        if self.labels == "instant":
            return np.zeros_like(self.time_s)
        return np.full_like(self.time_s, self.step_s) if self.period_s is None else self.period_s

    @property
    def middle_s(self) -> Array:
        """The time at the middle of each irradiance's interval."""
        return self.time_s + _TO_MIDDLE[self.labels] * self.averaged_s

    def at_rows(self, rows: Indices) -> "Station":
        members = tuple({name: values[rows] for name, values in member.items()} for member in self.members)
        period_s = None if self.period_s is None else self.period_s[rows]
        return replace(self, time_s=self.time_s[rows], members=members, period_s=period_s)
