"""Weather at one place, as a file gives it."""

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
    """`members` holds the variables of each ensemble member, in pvlib's names and units, with NaN where missing.

    `labels` says where in its interval each irradiance is labelled. Other variables are instants at the label,
    unless `all_means`. `zone` is the one that its times were written in.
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
    def step_s(self) -> float:
        return float(np.median(np.diff(self.time_s))) if len(self.time_s) > 1 else HOUR

    @property
    def averaged_s(self) -> Array:
        """How long each irradiance is a mean over."""
        if self.labels == "instant":
            return np.zeros_like(self.time_s)
        return np.full_like(self.time_s, self.step_s) if self.period_s is None else self.period_s

    @property
    def middle_s(self) -> Array:
        return self.time_s + _TO_MIDDLE[self.labels] * self.averaged_s

    def at_rows(self, rows: Indices) -> "Station":
        members = tuple({name: values[rows] for name, values in member.items()} for member in self.members)
        return replace(
            self,
            time_s=self.time_s[rows],
            members=members,
            period_s=None if self.period_s is None else self.period_s[rows],
        )
