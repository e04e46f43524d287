"""The weather field: values on a grid of distances and times, with linear interpolation between them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from strategy.grids import bilinear, resample, resample_columns, subdivide
from strategy.route.road import Road
from strategy.units import KM, MINUTE, Array
from strategy.weather.sun import Sun

# These steps are fine enough to follow the sun's angle closely, even at dawn.
SUN_STEP_M = 100 * KM
SUN_STEP_S = 10 * MINUTE

_LAYERS = ("ghi", "dhi", "temp_air", "pressure", "wind_east", "wind_north")


@dataclass(frozen=True, eq=False)
class Field:
    """The weather along a road. Each layer has a row for each distance and a column for each Unix time.

    Irradiance is in W/m2, temperature in C and pressure in Pa. The wind is the air's velocity in m/s, so it points
    where the air goes.
    """

    road: Road
    distance_m: Array
    time_s: Array
    ghi: Array
    dhi: Array | None
    temp_air: Array
    pressure: Array
    wind_east: Array
    wind_north: Array

    @cached_property
    def sun(self) -> Sun:
        return sun_along(self.road, self.distance_m, self.time_s)

    @property
    def _layers(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _LAYERS if getattr(self, name) is not None}

    def regrid(self, distance_m: Array, time_s: Array) -> "Field":
        """Interpolate the same weather onto another grid."""
        layers: dict[str, Any] = {
            name: resample_columns(resample(layer, self.distance_m, distance_m), self.time_s, time_s)
            for name, layer in self._layers.items()
        }
        return replace(self, distance_m=distance_m, time_s=time_s, **layers)

    def at(self, layer: Array, distance_m: Array, time_s: Array) -> Array:
        """Interpolate a layer at each point of a path."""
        return bilinear(layer, self.distance_m, self.time_s, distance_m, time_s)

    def crop(self, distance_m: float, time_s: float) -> "Field":
        """Keep only as much of the grid as is needed to reach that distance and time."""
        rows = slice(max(int(np.searchsorted(self.distance_m, distance_m)), 1) + 1)
        columns = slice(max(int(np.searchsorted(self.time_s, time_s)), 1) + 1)
        layers = {name: layer[rows, columns] for name, layer in self._layers.items()}
        return replace(self, distance_m=self.distance_m[rows], time_s=self.time_s[columns], **layers)

    def refine(self, step_m: float = SUN_STEP_M, step_s: float = SUN_STEP_S) -> "Field":
        """Add grid lines wherever they are further apart than these steps."""
        distance_m = subdivide(self.distance_m, step_m)
        time_s = subdivide(self.time_s, step_s)
        if (len(distance_m), len(time_s)) == self.ghi.shape:
            return self
        return self.regrid(distance_m, time_s)


def sun_along(road: Road, distance_m: Array, time_s: Array) -> Sun:
    """Return the sun over a grid. It is cached, so that every case and forecast on that grid shares it."""
    return _sun_over(*(np.asarray(values, dtype=float).tobytes() for values in (*road.locate(distance_m), time_s)))


@lru_cache(maxsize=4)
def _sun_over(*places_and_times: bytes) -> Sun:
    return Sun.over(*(np.frombuffer(values) for values in places_and_times))


def wind_vector(speed: Array, from_deg: Array) -> tuple[Array, Array]:
    """Return the east and north velocity of a wind that comes from the compass bearing `from_deg`."""
    return -speed * np.sin(np.radians(from_deg)), -speed * np.cos(np.radians(from_deg))
