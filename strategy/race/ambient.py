"""The weather as one car meets it: array power, wind and air density, worked out once for the whole field."""

from enum import IntEnum

import numpy as np

from strategy.car.array import DRIVING_AIRFLOW, SolarArray
from strategy.car.body import air_density
from strategy.units import Array, Indices
from strategy.weather.field import Field, bracket


class Posture(IntEnum):
    DRIVING = 0
    FLAT = 1
    TILTED = 2
    IMPOUNDED = 3


class Ambient:
    def __init__(self, weather: Field, array: SolarArray) -> None:
        flat = tilted = weather.ghi
        if array.needs_sun_position:
            weather = weather.refined()
            sky = weather.sun.split(weather.ghi, weather.dhi)
            flat = weather.sun.optics(0.0, array.reflection_loss).light(sky)
            # Under heavy cloud the array sees more lying flat, and the crew leaves it so.
            tilted = np.maximum(flat, weather.sun.optics(array.max_tilt_deg, array.reflection_loss).light(sky))
        breeze = np.sqrt(weather.wind_east**2 + weather.wind_north**2)
        by_posture = [
            array.power(flat, weather.temp_air, DRIVING_AIRFLOW),
            array.power(flat, weather.temp_air, breeze),
            array.power(tilted, weather.temp_air, breeze) * array.tilted_yield,
        ]
        self._sun = np.ravel([*by_posture, np.zeros_like(flat)])
        self._air = np.array(
            [weather.wind_east, weather.wind_north, air_density(weather.pressure, weather.temp_air)]
        ).reshape(3, -1)
        self._distance_m, self._time_s = weather.distance_m, weather.time_s

    def sample(self, posture: Indices | int, distance_m: Array, time_s: Array) -> tuple[Array, Array, Array, Array]:
        """Array power in W, the wind's east and north velocity, and air density."""
        times = len(self._time_s)
        place, along = bracket(self._distance_m, distance_m)
        instant, since = bracket(self._time_s, time_s)
        here = place * times + instant
        corners = np.add.outer((0, 1, times, times + 1), here)
        weights = np.array([(1 - along) * (1 - since), (1 - along) * since, along * (1 - since), along * since])
        east, north, density = (self._air.take(corners, axis=1) * weights).sum(axis=1)
        return (self._sun.take(corners + posture * self._air.shape[1]) * weights).sum(axis=0), east, north, density
