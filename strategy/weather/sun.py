"""The sun over a grid of places and times, from pvlib."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pvlib import atmosphere, clearsky, irradiance, spa

from strategy.car.array import Optics, Sky
from strategy.units import DAY, Array

# Clean, dry air: with it the clear sky is just above the best August days measured along the route.
LINKE_TURBIDITY = 2.5
SUNSET_ZENITH = 90.833
_DELTA_T_S = 69.0
_YEAR_DAYS = 365.2425
LIT_W = 10.0  # Under a dimmer clear sky than this, a ratio to it says nothing.
_HIGHEST_INDEX = 2.5


def clear_sky_index(ghi: Array, clear_ghi: Array) -> Array:
    return np.minimum(ghi / np.maximum(clear_ghi, LIT_W), _HIGHEST_INDEX)


@dataclass(frozen=True)
class Sun:
    """Zenith angles in degrees, a row a place and a column a time."""

    time_s: Array
    elevation_m: Array
    zenith: Array
    apparent_zenith: Array
    _skies: dict[float, Sky] = field(default_factory=dict)
    _optics: dict[tuple[float, bool], Optics] = field(default_factory=dict)

    @classmethod
    def over(cls, latitude: Array, longitude: Array, elevation_m: Array, time_s: Array) -> "Sun":
        # Called beneath `get_solarposition` so that it broadcasts: the costly terms depend on time alone.
        apparent, zenith, *_ = spa.solar_position_numpy(
            time_s, latitude[:, None], longitude[:, None], 0.0, 1013.25, 20.0, _DELTA_T_S, 0.5667, 1
        )
        return cls(time_s, elevation_m[:, None], zenith, apparent)

    @property
    def _day_of_year(self) -> Array:
        return self.time_s / DAY % _YEAR_DAYS + 1

    def clear_sky(self, linke_turbidity: float = LINKE_TURBIDITY) -> Sky:
        """Ineichen and Perez's."""
        if linke_turbidity not in self._skies:
            self._skies[linke_turbidity] = self._ineichen(linke_turbidity)
        return self._skies[linke_turbidity]

    def optics(self, max_tilt_deg: float, reflection_loss: bool) -> Optics:
        if (key := (max_tilt_deg, reflection_loss)) not in self._optics:
            if len(self._optics) > 3:  # A sweep over the tilt must not keep them all.
                self._optics.clear()
            self._optics[key] = Optics.for_sun(self.apparent_zenith, *key)
        return self._optics[key]

    @cached_property
    def cosine(self) -> Array:
        return np.maximum(np.cos(np.radians(self.apparent_zenith)), 0)

    def _ineichen(self, linke_turbidity: float) -> Sky:
        relative = atmosphere.get_relative_airmass(self.apparent_zenith)
        airmass = atmosphere.get_absolute_airmass(relative, atmosphere.alt2pres(self.elevation_m))
        outside = irradiance.get_extra_radiation(self._day_of_year)
        with np.errstate(divide="ignore", invalid="ignore"):
            sky = clearsky.ineichen(self.apparent_zenith, airmass, linke_turbidity, self.elevation_m, outside)
        return Sky(
            np.nan_to_num(sky["ghi"]), np.nan_to_num(sky["dni"]), np.nan_to_num(sky["dhi"]), self.apparent_zenith
        )

    def decompose(self, ghi: Array, dhi: Array | None) -> Sky:
        """Beam and diffuse light that add up to `ghi`. Without `dhi` they are split by Erbs's model."""
        if dhi is None:
            dhi = irradiance.erbs(ghi, self.zenith, self._day_of_year)["dhi"]
        # At a low sun a small error in either reading would make a huge beam, so a very clear sky caps it.
        dni = np.clip((ghi - dhi) / np.maximum(self.cosine, 1e-3), 0, self.clear_sky(2.0).dni)
        return Sky(ghi, dni, ghi - dni * self.cosine, self.apparent_zenith)
