"""How much daylight is left after the close of day."""

from functools import lru_cache

import numpy as np

from strategy.route.road import Road
from strategy.units import KM, MINUTE
from strategy.weather.sun import SUNSET_ZENITH, Sun

_STEP_M = 10 * KM  # Sunset moves by well under a minute in this distance.


def find_daylight_s(road: Road, route_m: float, from_s: float, most_s: float) -> float:
    """Return the time from `from_s` until sunset at `route_m`, in whole minutes, but no more than `most_s`."""
    return _find_daylight_s(road, round(route_m / _STEP_M) * _STEP_M, from_s, most_s)


@lru_cache(maxsize=256)
def _find_daylight_s(road: Road, route_m: float, from_s: float, most_s: float) -> float:
    after_s = np.append(np.arange(0, most_s, MINUTE), most_s)
    is_light = Sun.over(*road.locate(np.array([route_m])), from_s + after_s).zenith[0] < SUNSET_ZENITH
    return float(after_s[np.logical_and.accumulate(is_light)].max(initial=0.0))
