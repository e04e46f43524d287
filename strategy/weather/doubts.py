"""Readings that could be true, but more likely show a slip in the file."""

from datetime import datetime, tzinfo

import numpy as np

from strategy.units import HOUR
from strategy.weather.station import Station

_DARK_W = 1.0
_LONGEST_NIGHT_S = 20 * HOUR  # anywhere that solar cars race
GALE_MS = 12.0  # as the median of a whole file; in km/h it is a common breeze


def check_readings(station: Station, zone: tzinfo) -> list[str]:
    """Those that need no sun to see, so that a file with no place gets them too."""
    values, name, found = station.members[0], station.path.name, []
    if "ghi" in values and (dark := _longest_dark(station)):
        since, until = (f"{datetime.fromtimestamp(at_s, zone):%Y-%m-%d %H:%M}" for at_s in dark)
        found.append(
            f"{name} has no light at all from {since} to {until}, and no cloud is that dark. "
            "If those readings are missing, leave them blank instead of 0."
        )
    wind = values.get("wind_speed", np.zeros(0))
    if (wind := wind[~np.isnan(wind)]).size and (usual := float(np.median(wind))) > GALE_MS:
        found.append(f"{name}: its wind is {usual:.0f} m/s or more half of the time. Check that it is not in km/h.")
    return found


def _longest_dark(station: Station) -> tuple[float, float] | None:
    """The first and last times of the longest run of zeros, if no night is so long."""
    dark = station.members[0]["ghi"] < _DARK_W
    unbroken = dark[:-1] & dark[1:] & (np.diff(station.time_s) <= 3 * HOUR)
    edges = np.flatnonzero(np.diff(unbroken, prepend=False, append=False))
    runs = [(float(since), float(until)) for since, until in station.time_s[edges].reshape(-1, 2)]
    longest = max(runs, key=lambda run: run[1] - run[0], default=(0.0, 0.0))
    return longest if longest[1] - longest[0] > _LONGEST_NIGHT_S else None
