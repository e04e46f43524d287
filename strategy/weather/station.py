"""The weather at one place, as a file gives it."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from strategy.files.inference import ChosenColumn
from strategy.messages import Message
from strategy.units import HOUR, Array, Indices

_DARK_W = 1.0
_LONGEST_NIGHT_S = 20 * HOUR  # anywhere that solar cars race
GALE_MS = 12.0  # as the median of a whole file; in km/h it is a common breeze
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


def check_readings(station: Station, zone: tzinfo) -> list[str]:
    """Warn of long darkness and of constant gales. These checks need no sun, so they suit a file with no place."""
    values = station.members[0]
    warnings: list[str] = []
    dark = _longest_dark(station) if "ghi" in values else None
    if dark:
        since, until = (f"{datetime.fromtimestamp(at_s, zone):%Y-%m-%d %H:%M}" for at_s in dark)
        text = (
            "{file} has no light at all from {since} to {until}, and no cloud is that dark. "
            "If those readings are missing, leave them blank instead of 0."
        )
        warnings.append(Message("weather_too_dark", text, file=station.path.name, since=since, until=until))
    wind = values.get("wind_speed", np.zeros(0))
    median_ms = 0.0 if np.isnan(wind).all() else np.nanmedian(wind)
    if median_ms > GALE_MS:
        text = "{file}: its wind is {median_ms:.0f} m/s or more half of the time. Check that it is not in km/h."
        warnings.append(Message("weather_too_windy", text, file=station.path.name, median_ms=median_ms))
    return warnings


def _longest_dark(station: Station) -> tuple[float, float] | None:
    """Return the first and last times of the longest run of darkness, if it is longer than any night."""
    dark = station.members[0]["ghi"] < _DARK_W
    unbroken = dark[:-1] & dark[1:] & (np.diff(station.time_s) <= 3 * HOUR)
    edges = np.flatnonzero(np.diff(unbroken, prepend=False, append=False))
    runs = [(float(since), float(until)) for since, until in station.time_s[edges].reshape(-1, 2)]
    longest = max(runs, key=lambda run: run[1] - run[0], default=(0.0, 0.0))
    return longest if longest[1] - longest[0] > _LONGEST_NIGHT_S else None
