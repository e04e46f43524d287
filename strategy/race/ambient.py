"""The weather as one car meets it: array power, wind and air density, worked out once for the whole field."""

from enum import IntEnum

import numpy as np

from strategy.car.array import DRIVING_AIRFLOW, SolarArray, light_on_cells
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
            flat = light_on_cells(sky, 0.0, array.reflection_loss)
            # Under heavy cloud the array sees more lying flat, and the crew leaves it so.
            tilted = np.maximum(flat, light_on_cells(sky, array.max_tilt_deg, array.reflection_loss))
        breeze = np.hypot(weather.wind_east, weather.wind_north)
        grid = np.zeros((len(Posture), *weather.ghi.shape, 4))
        grid[Posture.DRIVING, ..., 0] = array.power(flat, weather.temp_air, DRIVING_AIRFLOW)
        grid[Posture.FLAT, ..., 0] = array.power(flat, weather.temp_air, breeze)
        grid[Posture.TILTED, ..., 0] = array.power(tilted, weather.temp_air, breeze)
        grid[..., 1], grid[..., 2] = weather.wind_east, weather.wind_north
        grid[..., 3] = air_density(weather.pressure, weather.temp_air)
        self._distance_m, self._time_s, self._rows = weather.distance_m, weather.time_s, grid.reshape(-1, 4)

    def sample(self, posture: Indices | int, distance_m: Array, time_s: Array) -> tuple[Array, Array, Array, Array]:
        """Array power in W, the wind's east and north velocity, and air density."""
        times = len(self._time_s)
        place, along = bracket(self._distance_m, distance_m)
        instant, since = bracket(self._time_s, time_s)
        corner = (posture * len(self._distance_m) + place) * times + instant
        here, soon, there, later = (self._rows.take(corner + step, axis=0) for step in (0, 1, times, times + 1))
        here += (soon - here) * since[..., None]
        there += (later - there) * since[..., None]
        here += (there - here) * along[..., None]
        return here[..., 0], here[..., 1], here[..., 2], here[..., 3]
