"""Finding out whether a recording goes round the same lap several times."""

from pathlib import Path

import numpy as np

from strategy.messages import Message
from strategy.route.road import WGS84
from strategy.route.survey import Survey, find_strays
from strategy.units import KM

_MOST_LAPS = 200
_SHORTEST_LAP_M = 200.0
_SAMPLES = 40
_SAME_PLACE_SHARE = 0.04  # of a lap. A GPS does not measure two laps as quite the same length.


def count_laps(survey: Survey) -> int:
    """Return the largest number of laps for which the line is at the same place again, one lap after every point."""
    sound = ~find_strays(survey.latitude, survey.longitude)
    latitude = survey.latitude[sound]
    longitude = np.unwrap(survey.longitude[sound], period=360)
    distance_m = np.append(0.0, np.cumsum(WGS84.line_lengths(longitude, latitude)))
    length_m = distance_m[-1]
    for laps in range(min(_MOST_LAPS, int(length_m / _SHORTEST_LAP_M)), 1, -1):
        lap_m = length_m / laps
        here_m = np.linspace(0, length_m - lap_m, _SAMPLES)
        east, north = (np.interp([here_m, here_m + lap_m], distance_m, axis) for axis in (longitude, latitude))
        if np.max(WGS84.inv(east[0], north[0], east[1], north[1])[2]) < _SAME_PLACE_SHARE * lap_m:
            return laps
    return 1


def describe_laps(path: Path, laps: int, length_m: float, mend: str) -> Message:
    text = "{file}: it goes round the same lap {laps} times, and all {whole_km:.1f} km are counted. {mend}"
    return Message("laps_all_counted", text, file=path.name, laps=laps, whole_km=length_m / KM, mend=mend)
