"""From light to power on the bus."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pvlib import iam, irradiance, temperature
from pydantic import Field, StrictBool

from strategy.files.spec import Efficiency, NonNegative, Spec
from strategy.units import Array

RATED_CELL_C = 25.0
# Assumed: about half of cruising speed, since only the top of the array is in the airflow.
DRIVING_AIRFLOW = 12.0
_ALBEDO = 0.25


class SolarArray(Spec):
    area_m2: NonNegative
    efficiency: Efficiency
    tracker_efficiency: Efficiency = 1.0
    temperature_coefficient: Annotated[float, Field(strict=True, ge=-0.01, le=0)] = 0.0
    reflection_loss: StrictBool = False
    max_tilt_deg: Annotated[float, Field(strict=True, ge=0, le=90)] = 0.0

    @property
    def needs_sun_position(self) -> bool:
        return self.reflection_loss or self.max_tilt_deg > 0

    def power(self, light: Array, temp_air: Array, airflow: Array | float) -> Array:
        """In W, from the W/m2 that reach the cells. Cell temperature is Faiman's."""
        cell_c: Array = temperature.faiman(light, temp_air, airflow)
        derating: Array = np.maximum(1 + self.temperature_coefficient * (cell_c - RATED_CELL_C), 0)
        return self.area_m2 * self.efficiency * self.tracker_efficiency * light * derating


@dataclass(frozen=True)
class Sky:
    """Irradiance in W/m2, with `ghi = dhi + dni cos(zenith)`, and the sun's zenith in degrees."""

    ghi: Array
    dni: Array
    dhi: Array
    zenith: Array


def light_on_cells(sky: Sky, max_tilt_deg: float, reflection_loss: bool) -> Array:
    """W/m2 on an array turned to the sun as far as it goes: isotropic sky, Martin and Ruiz's reflection."""
    tilt = np.minimum(sky.zenith, max_tilt_deg)
    # The array faces the sun's azimuth, so any one azimuth serves for both.
    plane = irradiance.get_total_irradiance(tilt, 0, sky.zenith, 0, sky.dni, sky.ghi, sky.dhi, albedo=_ALBEDO)
    if not reflection_loss:
        return np.asarray(plane["poa_global"])
    diffuse = iam.martin_ruiz_diffuse(tilt)
    from_sky, from_ground = (diffuse["sky"], diffuse["ground"]) if isinstance(diffuse, dict) else diffuse
    return np.asarray(
        plane["poa_direct"] * iam.martin_ruiz(sky.zenith - tilt)
        + plane["poa_sky_diffuse"] * from_sky
        + plane["poa_ground_diffuse"] * from_ground
    )
