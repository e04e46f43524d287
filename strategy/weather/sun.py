"""The sun's position and the clear-sky irradiance over a grid of places and times, from pvlib."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pvlib import atmosphere, clearsky, irradiance, spa

from strategy.car.array import Optics, Sky
from strategy.units import DAY, Array

# Clean, dry air: with it the clear sky is just above the best August days measured along the route.
LINKE_TURBIDITY = 2.5
SUNSET_ZENITH = 90.833
_DELTA_T_S = 69.0  # terrestrial time minus universal time
_YEAR_DAYS = 365.2425
LIT_W = 10.0  # Below this irradiance, in W/m2, a ratio to it is mostly noise.
_HIGHEST_INDEX = 2.5


def clear_sky_index(ghi: Array, clear_ghi: Array) -> Array:
    """Return k = GHI / clear-sky GHI. It is about 1 under a clear sky, and lower under cloud."""
    return np.minimum(ghi / np.maximum(clear_ghi, LIT_W), _HIGHEST_INDEX)


@dataclass(frozen=True)
class Sun:
    """The sun's zenith angle and azimuth in degrees, with a row for each place and a column for each time.

    The apparent zenith includes refraction by the air. The azimuth is clockwise from north.
    """

    time_s: Array
    elevation_m: Array
    zenith: Array
    apparent_zenith: Array
    azimuth: Array
    _skies: dict[float, Sky] = field(default_factory=dict)
    _optics: dict[tuple[float, bool], Optics] = field(default_factory=dict)

    @classmethod
    def over(cls, latitude: Array, longitude: Array, elevation_m: Array, time_s: Array) -> "Sun":
        """Compute the sun's position at every place and Unix time, by NREL's Solar Position Algorithm (SPA)."""
        # Unlike pvlib's `get_solarposition`, this broadcasts. The costly terms depend only on the time.
        apparent, zenith, _, _, azimuth, _ = spa.solar_position_numpy(
            time_s, latitude[:, None], longitude[:, None], 0.0, 1013.25, 20.0, _DELTA_T_S, 0.5667, 1
        )
        return cls(time_s, elevation_m[:, None], zenith, apparent, azimuth)

    @property
    def _day_of_year(self) -> Array:
        return self.time_s / DAY % _YEAR_DAYS + 1

    def clear_sky(self, linke_turbidity: float = LINKE_TURBIDITY) -> Sky:
        """Return the irradiance under a clear sky, by the model of Ineichen and Perez."""
        if linke_turbidity not in self._skies:
            relative = atmosphere.get_relative_airmass(self.apparent_zenith)
            airmass = atmosphere.get_absolute_airmass(relative, atmosphere.alt2pres(self.elevation_m))
            dni_extra = irradiance.get_extra_radiation(self._day_of_year)
            with np.errstate(divide="ignore", invalid="ignore"):
                sky = clearsky.ineichen(self.apparent_zenith, airmass, linke_turbidity, self.elevation_m, dni_extra)
            ghi, dni, dhi = (np.nan_to_num(sky[name]) for name in ("ghi", "dni", "dhi"))
            self._skies[linke_turbidity] = Sky(ghi, dni, dhi, self.apparent_zenith)
        return self._skies[linke_turbidity]

    def optics(self, max_tilt_deg: float, reflection_loss: bool) -> Optics:
        key = (max_tilt_deg, reflection_loss)
        if key not in self._optics:
            if len(self._optics) > 3:  # A sweep over the tilt must not keep them all.
                self._optics.clear()
            self._optics[key] = Optics.for_sun(self.apparent_zenith, *key)
        return self._optics[key]

    @cached_property
    def cosine(self) -> Array:
        return np.maximum(np.cos(np.radians(self.apparent_zenith)), 0)

    def decompose(self, ghi: Array, dhi: Array | None) -> Sky:
        """Split the GHI into beam and diffuse light: DNI = (GHI - DHI) / cos(zenith), all in W/m2.

        Without a measured `dhi`, it comes from the Erbs model.
        """
        if dhi is None:
            dhi = irradiance.erbs(ghi, self.zenith, self._day_of_year)["dhi"]
        # At a low sun a small error in either reading would make a huge beam, so a very clear sky caps it.
        dni = np.clip((ghi - dhi) / np.maximum(self.cosine, 1e-3), 0, self.clear_sky(2.0).dni)
        return Sky(ghi, dni, ghi - dni * self.cosine, self.apparent_zenith)
