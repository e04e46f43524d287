"""The light on a curved or shaded array that lies flat, which depends on the way that the car points."""

import numpy as np

from strategy.car.array import Sky
from strategy.car.sun_table import SunTable
from strategy.units import Array, Indices
from strategy.weather.field import Field


class Shading:
    """The irradiance on the array in W/m2, over the weather's grid.

    The array's table of yield by the sun's position acts only on the beam, since diffuse light has no bearing.
    """

    def __init__(self, table: SunTable, weather: Field, sky: Sky, reflection_loss: bool) -> None:
        optics = weather.sun.optics(0.0, reflection_loss)
        self._table = table
        self._beam = optics.beam * sky.dni if table.relative_to == "flat" else sky.dni
        self._diffuse = optics.poa_irradiance(sky) - optics.beam * sky.dni
        self._elevation_deg = 90 - sky.zenith
        self._azimuth_deg = weather.sun.azimuth

    def light(self, points: Indices, east: Array, north: Array) -> Array:
        """Return the irradiance at some of the grid's `points`, for a car with that heading."""
        bearing_deg = self._azimuth_deg.take(points) - np.degrees(np.arctan2(east, north))
        share = self._table.share(self._elevation_deg.take(points), bearing_deg)
        return np.asarray(self._diffuse.take(points) + self._beam.take(points) * share)

    def mean_light(self) -> Array:
        """Return the mean irradiance over all headings."""
        return self._diffuse + self._beam * self._table.mean_share(self._elevation_deg)

    def best_light(self) -> Array:
        """Return the irradiance for a car that is parked the best way round."""
        return self._diffuse + self._beam * self._table.best_share(self._elevation_deg)
