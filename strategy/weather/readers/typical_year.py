"""Typical meteorological years: reading EPW and TMY3 files through pvlib, and moving one to the race's dates."""

import io
import re
import warnings
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib import iotools

from strategy.units import DAY, HOUR, MINUTE, Array, Indices
from strategy.weather.readers.variables import build_pvlib_station, make_pvlib_error
from strategy.weather.station import Station

_YEAR = 2001  # Any year without a leap day.
_VARIABLES = ("ghi", "dni", "dhi", "temp_air", "pressure", "wind_speed", "wind_direction")


def detect_kind(text: str) -> str | None:
    if re.match(r'\s*"?LOCATION"?\s*,', text, re.IGNORECASE) and "DATA PERIODS" in text[:100_000].upper():
        return "EPW"
    return "TMY3" if "Date (MM/DD/YYYY)" in text[:1000] else None


def read_typical_year(text: str, kind: str, path: Path) -> Station:
    """Read an EPW or TMY3 file. Both label an interval by its end, in standard time."""
    trimmed = io.StringIO("\n".join(line.strip() for line in text.strip().split("\n")))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if kind == "EPW":
                frame, place = iotools.read_epw(trimmed)
                frame = frame.rename(columns={"atmospheric_pressure": "pressure"})
                month, day, hour = (frame[name].to_numpy(dtype=int) for name in ("month", "day", "hour"))
                within_hour = frame.groupby(["month", "day", "hour"]).cumcount().to_numpy()
                end_s = (hour - 1 + (within_hour + 1) / (within_hour.max() + 1)) * HOUR
            else:
                frame, place = iotools.read_tmy3(trimmed, map_variables=True)
                frame["pressure"] *= 100
                month, day = frame["Date (MM/DD/YYYY)"].str.split("/", expand=True).to_numpy(dtype=int).T[:2]
                end_s = frame["Time (HH:MM)"].str.split(":", expand=True).to_numpy(dtype=int)[:, :2] @ [HOUR, MINUTE]
        real = (month != 2) | (day != 29)
        time_s = _midnight_s(month[real], day[real]) + end_s[real] - float(place["TZ"]) * HOUR
        position = (place["latitude"], place["longitude"], place["altitude"])
        station = build_pvlib_station(path, kind, time_s, frame.loc[real, list(_VARIABLES)], position)
    except Exception as error:  # pvlib lets through whatever pandas raises.
        raise make_pvlib_error(path, kind, error) from None
    return replace(station, labels="end", typical_year=True)


def _midnight_s(month: Indices, day: Indices) -> Array:
    """Return the Unix time at which each date begins in `_YEAR`."""
    dates = pd.to_datetime({"year": _YEAR, "month": month, "day": day})
    return np.asarray(dates.to_numpy().astype("datetime64[s]").astype(float))


def fold_if_typical(station: Station) -> Station:
    """Put a station into one year if it is a typical year, with twelve months that come from different years."""
    covered_s = len(station.time_s) * station.step_s
    if not (360 * DAY < covered_s < 367 * DAY < np.ptp(station.time_s)):
        return station
    times = pd.to_datetime(station.time_s, unit="s")
    real = np.flatnonzero((times.month != 2) | (times.day != 29))
    time_s = _midnight_s(times.month[real], times.day[real]) + station.time_s[real] % DAY
    time_s, rows = np.unique(time_s, return_index=True)
    return replace(station.at_rows(real[rows]), time_s=time_s, typical_year=True)


def move_to_dates(station: Station, start_s: float, end_s: float) -> Station:
    """Copy a typical year's days to the same calendar days of the race. A leap day repeats 28 February."""
    times = []
    rows = []
    for midnight_s in np.arange(start_s // DAY - 1, end_s // DAY + 2) * DAY:
        date = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(midnight_s))
        then_s = date.replace(year=_YEAR, day=min(date.day, 28) if date.month == 2 else date.day).timestamp()
        since_s = (station.time_s - then_s) % (365 * DAY)
        today = np.flatnonzero(since_s < DAY)[np.argsort(since_s[since_s < DAY])]
        rows.append(today)
        times.append(midnight_s + since_s[today])
    if sum(map(len, rows)) < 2:
        return station
    return replace(station.at_rows(np.concatenate(rows)), time_s=np.concatenate(times))
