"""The weather as one car meets it: array power, wind and air density, worked out once for the whole field."""

from copy import copy
from enum import IntEnum

import numpy as np

from strategy.car.array import DRIVING_AIRFLOW, SolarArray
from strategy.car.body import air_density
from strategy.case.case import Case
from strategy.grids import bracket
from strategy.race.shading import Shading
from strategy.rules.layout import Layout
from strategy.units import Array, Indices
from strategy.weather.field import Field

Heading = tuple[Array, Array]  # east and north, of the way that the nose points


class Posture(IntEnum):
    """What the array and the pack are doing, which decides how much sun reaches the pack."""

    DRIVING = 0
    FLAT = 1  # parked, with the array on the car
    TILTED = 2  # parked, with the array pointed at the sun
    IMPOUNDED = 3  # The pack is disconnected.
    COVERED = 4  # in the hours when the pack may not be charged
    PLUGGED_IN = 5  # and tilted
    CARRIED = 6  # on the moving trailer, with the array flat
    CARRIED_OFF = 7  # on the moving trailer, with the pack disconnected


_SUN_TABLE = np.array([0, 1, 2, 3, 3, 2, 0, 3])  # For each posture: which of the tables of array power it reads.


class Ambient:
    """Tables of array power, wind and air density over the weather's grid of places and times."""

    def __init__(self, weather: Field, array: SolarArray) -> None:
        flat = tilted = weather.ghi
        self._array = array
        self._shading = None
        if array.needs_sun_position:
            weather = weather.refine()
            sky = weather.sun.decompose(weather.ghi, weather.dhi)
            flat = parked = weather.sun.optics(0.0, array.reflection_loss).poa_irradiance(sky)
            if array.yield_by_sun:
                self._shading = Shading(array.yield_by_sun, weather, sky, array.reflection_loss)
                flat = self._shading.mean_light()
                parked = self._shading.best_light()
            tilted = parked
            if array.max_tilt_deg:  # Under heavy cloud the array sees more lying flat, and the crew leaves it so.
                optics = weather.sun.optics(array.max_tilt_deg, array.reflection_loss)
                tilted = np.maximum(parked, optics.poa_irradiance(sky))
        breeze = np.sqrt(weather.wind_east**2 + weather.wind_north**2)
        by_posture = [
            array.power(flat, weather.temp_air, DRIVING_AIRFLOW),
            array.power(flat, weather.temp_air, breeze),
            array.power(tilted, weather.temp_air, breeze) * array.tilted_yield,
        ]
        self._sun = np.ravel([*by_posture, np.zeros_like(flat)])
        density = air_density(weather.pressure, weather.temp_air)
        self._air = np.array([weather.wind_east, weather.wind_north, density]).reshape(3, -1)
        self._distance_m = weather.distance_m
        self._time_s = weather.time_s
        self._temp_air = weather.temp_air
        self._layout: Layout | None = None

    def along(self, case: Case) -> "Ambient":
        """Return the same tables, to be sampled by the distances that `case` drives, which count its loops."""
        if case.layout is self._layout:
            return self
        other = copy(self)
        other._layout = case.layout
        return other

    def sample(
        self, posture: Indices | int, distance_m: Array, time_s: Array, heading: Heading | None = None
    ) -> tuple[Array, Array, Array, Array]:
        """Return array power in W, the wind's east and north velocity, and air density, by bilinear interpolation.

        The `heading` matters only to a flat array whose yield depends on the sun's bearing. Without a heading, such an
        array gives its mean over all headings.
        """
        times = len(self._time_s)
        if self._layout:
            distance_m = self._layout.on_the_route(distance_m)
        place, along = bracket(self._distance_m, distance_m)
        instant, since = bracket(self._time_s, time_s)
        here = place * times + instant
        corners = np.add.outer((0, 1, times, times + 1), here)
        weights = np.array([(1 - along) * (1 - since), (1 - along) * since, along * (1 - since), along * since])
        air = self._air.take(corners, axis=1)
        east, north, density = (air * weights).sum(axis=1)
        sun_w = self._sun.take(corners + _SUN_TABLE[posture] * self._air.shape[1])
        if self._shading and heading:
            table = _SUN_TABLE[posture]
            airflow = np.where(table == Posture.DRIVING, DRIVING_AIRFLOW, np.hypot(air[0], air[1]))
            flat_w = self._array.power(self._shading.light(corners, *heading), self._temp_air.take(corners), airflow)
            sun_w = np.where(table <= Posture.FLAT, flat_w, sun_w)
        return (sun_w * weights).sum(axis=0), east, north, density
