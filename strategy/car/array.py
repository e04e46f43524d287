"""From light to power on the bus."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pvlib import iam, irradiance, temperature
from pydantic import Field, StrictBool

from strategy.car.sun_table import SunTable
from strategy.files.spec import Efficiency, Fraction, NonNegative, Spec
from strategy.units import Array

_STC_CELL_C = 25.0
# Assumed: about half of cruising speed, since only the top of the array is in the airflow.
DRIVING_AIRFLOW = 12.0
_ALBEDO = 0.25


class SolarArray(Spec):
    """`tilted_yield` scales the power when the crew may tilt it: cleaned and aimed, or in a building's shade."""

    area_m2: NonNegative
    efficiency: Efficiency
    tracker_efficiency: Efficiency = 1.0
    temperature_coefficient: Annotated[float, Field(strict=True, ge=-0.01, le=0)] = 0.0
    reflection_loss: StrictBool = False
    max_tilt_deg: Annotated[float, Field(strict=True, ge=0, le=90)] = 0.0
    tilted_yield: Annotated[float, Field(strict=True, gt=0, le=2)] = 1.0
    loss: Fraction = 0.0
    yield_by_sun: SunTable | None = None

    @property
    def needs_sun_position(self) -> bool:
        return self.reflection_loss or self.max_tilt_deg > 0 or self.yield_by_sun is not None

    def power(self, light: Array, temp_air: Array, airflow: Array | float) -> Array:
        """In W, from the W/m2 that reach the cells. Cell temperature is Faiman's."""
        cell_c: Array = temperature.faiman(light, temp_air, airflow)
        derating: Array = np.maximum(1 + self.temperature_coefficient * (cell_c - _STC_CELL_C), 0)
        return (1 - self.loss) * self.area_m2 * self.efficiency * self.tracker_efficiency * light * derating


@dataclass(frozen=True)
class Sky:
    """Irradiance in W/m2, with `ghi = dhi + dni cos(zenith)`, and the sun's zenith in degrees."""

    ghi: Array
    dni: Array
    dhi: Array
    zenith: Array


@dataclass(frozen=True)
class Optics:
    """The shares of DNI, DHI and GHI that reach the cells. They depend on the sun, not the weather."""

    beam: Array
    sky: Array
    ground: Array

    @classmethod
    def for_sun(cls, zenith: Array, max_tilt_deg: float, reflection_loss: bool) -> "Optics":
        """For an array turned to the sun as far as it goes: isotropic sky, Martin and Ruiz's reflection."""
        tilt = np.minimum(zenith, max_tilt_deg)
        # The array faces the sun's azimuth, so any one azimuth serves for both.
        plane = irradiance.get_total_irradiance(tilt, 0, zenith, 0, dni=1.0, ghi=1.0, dhi=1.0, albedo=_ALBEDO)
        beam, sky, ground = (np.asarray(plane[f"poa_{part}"]) for part in ("direct", "sky_diffuse", "ground_diffuse"))
        if not reflection_loss:
            return cls(beam, sky, ground)
        diffuse = iam.martin_ruiz_diffuse(tilt)
        from_sky, from_ground = (diffuse["sky"], diffuse["ground"]) if isinstance(diffuse, dict) else diffuse
        return cls(beam * iam.martin_ruiz(zenith - tilt), sky * from_sky, ground * from_ground)

    def poa_irradiance(self, sky: Sky) -> Array:
        """In W/m2."""
        return self.beam * sky.dni + self.sky * sky.dhi + self.ground * sky.ghi
