"""Weather over distance and time: values at instants on a grid, linear between them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from strategy.grids import bilinear, resample, subdivide
from strategy.route.road import Road
from strategy.units import KM, MINUTE, Array
from strategy.weather.sun import Sun

# Fine enough that the sun's angle, and so the dawn, is followed closely.
SUN_STEP_M = 100 * KM
SUN_STEP_S = 10 * MINUTE

_LAYERS = ("ghi", "dhi", "temp_air", "pressure", "wind_east", "wind_north")


@dataclass(frozen=True, eq=False)
class Field:
    """Layers have a row a distance and a column a Unix time, in pvlib's units.

    The wind is the air's velocity: it points where the air goes.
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

    def regrid(self, distance_m: Array, time_s: Array) -> "Field":
        """The same weather on another grid."""
        layers = {
            name: resample(resample(layer, self.distance_m, distance_m).T, self.time_s, time_s).T
            for name in _LAYERS
            if (layer := getattr(self, name)) is not None
        }
        return replace(self, distance_m=distance_m, time_s=time_s, **layers)  # type: ignore[arg-type]

    def at(self, layer: Array, distance_m: Array, time_s: Array) -> Array:
        """A layer's values along a path."""
        return bilinear(layer, self.distance_m, self.time_s, distance_m, time_s)

    def crop(self, distance_m: float, time_s: float) -> "Field":
        """As much of the grid as is needed to reach that far."""
        rows, columns = (
            slice(max(int(np.searchsorted(*pair)), 1) + 1)
            for pair in ((self.distance_m, distance_m), (self.time_s, time_s))
        )
        layers = {name: layer[rows, columns] for name in _LAYERS if (layer := getattr(self, name)) is not None}
        return replace(self, distance_m=self.distance_m[rows], time_s=self.time_s[columns], **layers)

    def refine(self, step_m: float = SUN_STEP_M, step_s: float = SUN_STEP_S) -> "Field":
        """The same weather with grid lines added wherever they are further apart than the steps."""
        distance_m, time_s = subdivide(self.distance_m, step_m), subdivide(self.time_s, step_s)
        if (len(distance_m), len(time_s)) == self.ghi.shape:
            return self
        return self.regrid(distance_m, time_s)


def sun_along(road: Road, distance_m: Array, time_s: Array) -> Sun:
    """Fields on one grid, such as an ensemble's members, share their sun."""
    return _sun_over(road, distance_m.astype(float).tobytes(), time_s.astype(float).tobytes())


@lru_cache(maxsize=4)
def _sun_over(road: Road, distance_m: bytes, time_s: bytes) -> Sun:
    return Sun.over(*road.locate(np.frombuffer(distance_m)), np.frombuffer(time_s))


def wind_vector(speed: Array, from_deg: Array) -> tuple[Array, Array]:
    """East and north velocity of a wind that comes from `from_deg`."""
    return -speed * np.sin(np.radians(from_deg)), -speed * np.cos(np.radians(from_deg))
