"""A rehearsal's sensors: the rows that they log, and how a mishap spoils those rows.

A table of rows has the true Unix time as its index. Its column `time` is what the logger's clock says.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.live.simulator.kinds import CHANNELS, SILENT_KINDS
from strategy.live.simulator.mishaps import Mishap
from strategy.route.road import WGS84
from strategy.units import HOUR, KM, KMH, MINUTE, Array, Mask

_NOISE = {"speed_kmh": 0.3, "battery_v": 0.05, "battery_a": 0.1, "solar_w": 5.0}
_GPS_NOISE_DEG = 3e-5  # about 3 m
_WALKING = 6 * KMH
_BACK_BEFORE_S = 20 * MINUTE  # A car that was moved in camp is back at its mark this long before the start.


class Row(NamedTuple):
    """What the sensors would read with no noise. `driven_m` is where the car truly is."""

    time: float
    speed_kmh: float
    battery_v: float
    battery_a: float
    solar_w: float
    distance_km: float
    driven_m: float


class Sensors:
    """Sound sensors, which add only noise."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng([seed, 1])
        self._gps_random = np.random.default_rng([seed, 2])

    def log(self, case: Case, rows: Sequence[Row]) -> pd.DataFrame:
        """Make the table of `rows`, for a car on the road of `case`."""
        table = pd.DataFrame(rows, columns=Row._fields, dtype=float)
        noise = self._random.normal(0, list(_NOISE.values()), (len(table), len(_NOISE)))
        noise[:, 0] *= table["speed_kmh"] > 0  # A standing car's speedometer reads exactly 0.
        table[list(_NOISE)] += noise
        latitude, longitude, _ = case.road.locate(table["driven_m"].to_numpy())
        north, east = self._gps_random.normal(0, _GPS_NOISE_DEG, (len(table), 2)).T
        table["latitude"] = latitude + north
        table["longitude"] = (longitude + east + 180) % 360 - 180
        return table.set_axis(table["time"].to_numpy())


def to_frame(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    """Turn a table of rows into the frame that `Live.feed` takes, which holds nothing of the truth."""
    frame = table.drop(columns="driven_m").reset_index(drop=True)
    times = pd.to_datetime(np.round(frame["time"] * 1000), unit="ms", utc=True)
    return frame.assign(time=times.dt.tz_convert(case.calendar.zone))


class LoggingFault:
    """Spoils the rows as one mishap does. Give it every table in order, from before the mishap to the race's end."""

    def __init__(self, case: Case, mishap: Mishap, last_row: pd.DataFrame) -> None:
        self._case = case
        self._mishap = mishap
        self._held = last_row  # the last row before the mishap
        self._last_km = float(last_row["distance_km"].sum())
        self._last_s = float(last_row.index.max()) if len(last_row) else mishap.time_s
        self._extra_km = 0.0  # what the odometer has counted wrongly so far. It keeps that when it is mended.

    def spoil(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return `table` as it is logged with this fault."""
        if not len(table):
            return table
        mishap = self._mishap
        time_s = table.index.to_numpy()
        during = (time_s > mishap.time_s) & (time_s <= mishap.end_s)
        if time_s[0] <= mishap.time_s:
            self._held = table[time_s <= mishap.time_s].tail(1)
        elif not len(self._held):
            self._held = table.head(1)
        extra_km = self._extra_km + np.cumsum(self._miscount_km(table, during))
        spoiled = table.assign(distance_km=table["distance_km"] + extra_km)
        self._misread(spoiled, during)
        self._extra_km = float(extra_km[-1])
        self._last_km = float(table["distance_km"].ffill().fillna(self._last_km).iloc[-1])
        self._last_s = float(time_s[-1])
        return spoiled[~during] if mishap.kind in SILENT_KINDS else spoiled

    def _miscount_km(self, table: pd.DataFrame, during: Mask) -> Array:
        """Return what the odometer counts in each row, beyond the truth."""
        mishap = self._mishap
        counted_km: Array = np.nan_to_num(np.diff(table["distance_km"], prepend=self._last_km)) * during
        match mishap.kind:
            case "odometer-reversed":
                return -2 * counted_km
            case "odometer-rescaled":
                return (mishap.size - 1) * counted_km
            case "late-laptop":
                return -counted_km
            case "odometer-restart" if during.any() and self._last_s <= mishap.time_s:
                return np.where(np.cumsum(during) == 1, -np.nan_to_num(self._held["distance_km"].iloc[0]), 0.0)
            case "wheel-spun" | "moved-in-camp":
                seconds: Array = np.diff(table.index, prepend=self._last_s)
                return self._find_camp_speed(table) * seconds / KM
        return np.zeros(len(table))

    def _misread(self, table: pd.DataFrame, during: Mask) -> None:
        """Put the wrong readings into `table`."""
        size = self._mishap.size
        match self._mishap.kind.split("-"):
            case ["clock", "step"] | ["stray", "times"]:
                table.loc[during, "time"] += size * HOUR
            case ["clock", "frozen"]:
                table.loc[during, "time"] = self._held["time"].iloc[0]
            case [channel, "frozen"]:
                for column in CHANNELS.get(channel) or [name for names in CHANNELS.values() for name in names]:
                    table.loc[during, column] = self._held[column].iloc[0]
            case [channel, "reversed"] if channel != "odometer":
                table.loc[during, CHANNELS[channel][0]] *= -1
            case [channel, "rescaled"] if channel != "odometer":
                table.loc[during, CHANNELS[channel]] *= size
            case [channel, "offset"]:
                table.loc[during, CHANNELS[channel]] += size
            case [channel, "stuck"]:
                table.loc[during, CHANNELS[channel]] = size
            case [channel, "silent" | "late"]:
                table.loc[during, CHANNELS[channel]] = np.nan
            case ["gps", "jump"]:
                self._move_along_the_route(table, during * size * KM)
            case ["wheel", "spun"]:
                table["speed_kmh"] += self._find_camp_speed(table) / KMH
            case ["moved", "in", "camp"]:
                table["speed_kmh"] += self._find_camp_speed(table) / KMH
                out_m, back_m = self._find_pushed_m(table.index.to_numpy())
                self._move_east(table, out_m - back_m)

    def _find_camp_speed(self, table: pd.DataFrame) -> Array:
        """Return the wheel's mean speed in each row, while it is spun or the car is moved."""
        mishap = self._mishap
        edges_s = np.append(self._last_s, table.index)
        if mishap.kind == "wheel-spun":
            turned_m = mishap.size * KMH * np.clip(edges_s - mishap.time_s, 0, mishap.length_s)
        else:
            turned_m = np.add(*self._find_pushed_m(edges_s))
        return np.asarray(np.diff(turned_m) / np.maximum(np.diff(edges_s), 1e-9))

    def _find_pushed_m(self, time_s: Array) -> tuple[Array, Array]:
        """Return how far the car has been moved by each time: away from its mark, and back again."""
        mishap = self._mishap
        calendar = self._case.calendar
        takes_s = mishap.size / _WALKING
        morning_s = calendar.opens(calendar.last_closed_day(mishap.time_s) + 1)
        back_s = max(morning_s - _BACK_BEFORE_S - takes_s, mishap.time_s + takes_s)
        return _WALKING * np.clip(time_s - mishap.time_s, 0, takes_s), _WALKING * np.clip(time_s - back_s, 0, takes_s)

    def _move_along_the_route(self, table: pd.DataFrame, ahead_m: Array) -> None:
        """Move the fixes along the base route, where they are hardest to tell from true ones. A track has none."""
        case = self._case
        if case.is_on_a_track:
            self._move_east(table, ahead_m)
            return
        route_m = case.on_the_route(table["driven_m"].to_numpy())
        here = case.base.road.locate(route_m)
        there = case.base.road.locate(route_m + ahead_m)
        table["latitude"] += there[0] - here[0]
        table["longitude"] += there[1] - here[1]

    def _move_east(self, table: pd.DataFrame, east_m: Array) -> None:
        longitude, _, _ = WGS84.fwd(table["longitude"].values, table["latitude"].values, 0 * east_m + 90, east_m)
        table["longitude"] = np.where(east_m == 0, table["longitude"], longitude)
