"""Warnings about readings that could be true, but are more likely a mistake in the file."""

from datetime import datetime, tzinfo

import numpy as np

from strategy.messages import Message
from strategy.units import HOUR
from strategy.weather.station import Station

_DARK_W = 1.0
_LONGEST_NIGHT_S = 20 * HOUR  # anywhere that solar cars race
GALE_MS = 12.0  # as the median of a whole file; in km/h it is a common breeze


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
