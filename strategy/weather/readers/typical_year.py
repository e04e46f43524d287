"""Typical years: EPW and TMY3 files through pvlib, and moving one to the race's dates."""

import io
import re
import warnings
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib import iotools

from strategy.errors import InputError
from strategy.units import DAY, HOUR, MINUTE
from strategy.weather.readers.variables import pvlib_columns, within_bounds
from strategy.weather.station import Station

_YEAR = 2001  # Any year without a leap day.
_VARIABLES = ("ghi", "dni", "dhi", "temp_air", "pressure", "wind_speed", "wind_direction")


def detect_kind(text: str) -> str | None:
    if re.match(r'\s*"?LOCATION"?\s*,', text, re.IGNORECASE) and "DATA PERIODS" in text[:100_000].upper():
        return "EPW"
    return "TMY3" if "Date (MM/DD/YYYY)" in text[:1000] else None


def read_typical_year(text: str, kind: str, path: Path) -> Station:
    """Both label an interval by its end, in standard time, and take each month from a different year."""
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
        dates = pd.to_datetime({"year": _YEAR, "month": month[real], "day": day[real]})
        time_s = dates.to_numpy().astype("datetime64[s]").astype(float) + end_s[real] - float(place["TZ"]) * HOUR
        values = {name: frame[name].to_numpy(dtype=float)[real] for name in _VARIABLES}
        coordinates, height = (float(place["latitude"]), float(place["longitude"])), float(place["altitude"])
        if len(time_s) < 2 or not np.isfinite(time_s).all():
            raise ValueError("too few rows")
    except Exception as error:  # pvlib lets through whatever pandas raises.
        raise InputError(f"{path}: is not a whole {kind} file ({str(error)[:80]!r}). Download it again.") from None
    known = within_bounds(values)
    station = Station(
        path,
        kind,
        time_s,
        (known,),
        "end",
        False,
        coordinates,
        height if abs(height) < 9000 else None,
        typical_year=True,
        columns=pvlib_columns(path, known),
    )
    return station.at_rows(np.unique(time_s, return_index=True)[1])


def fold_if_typical(station: Station) -> Station:
    """A whole year whose months come from different years is a typical one, and is put into one year."""
    covered_s = len(station.time_s) * station.step_s
    if not (360 * DAY < covered_s < 367 * DAY < np.ptp(station.time_s)):
        return station
    times = pd.to_datetime(station.time_s, unit="s")
    real = np.flatnonzero((times.month != 2) | (times.day != 29))
    dates = pd.to_datetime({"year": _YEAR, "month": times.month[real], "day": times.day[real]})
    time_s = dates.to_numpy().astype("datetime64[s]").astype(float) + station.time_s[real] % DAY
    time_s, rows = np.unique(time_s, return_index=True)
    return replace(station.at_rows(real[rows]), time_s=time_s, typical_year=True)


def move_to_dates(station: Station, start_s: float, end_s: float) -> Station:
    """The same calendar days, moved to the race's dates. A leap day repeats 28 February."""
    times, rows = [], []
    for midnight_s in np.arange(start_s // DAY - 1, end_s // DAY + 2) * DAY:
        date = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(midnight_s))
        then_s = date.replace(year=_YEAR, day=min(date.day, 28) if date.month == 2 else date.day).timestamp()
        since_s = (station.time_s - then_s) % (365 * DAY)
        rows.append(today := np.flatnonzero(since_s < DAY)[np.argsort(since_s[since_s < DAY])])
        times.append(midnight_s + since_s[today])
    if sum(map(len, rows)) < 2:
        return station
    return replace(station.at_rows(np.concatenate(rows)), time_s=np.concatenate(times))
