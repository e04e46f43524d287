"""The solar array: from irradiance to power on the bus."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pvlib import iam, irradiance, temperature
from pydantic import Field, StrictBool

from strategy.car.sun_table import SunTable
from strategy.files.spec import Efficiency, Fraction, NonNegative, Spec
from strategy.units import Array

_STC_CELL_C = 25.0  # the cell temperature at standard test conditions
# In m/s. It is assumed to be about half of cruising speed, since only the top of the array is in the airflow.
DRIVING_AIRFLOW = 12.0
_ALBEDO = 0.25


class SolarArray(Spec):
    """The `[car.array]` table.

    `tilted_yield` scales the power at halts where the crew may tilt the array. It stands for cleaning, aiming or shade.
    """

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

    def power(self, poa: Array, temp_air: Array, airflow: Array | float) -> Array:
        """Return the power on the bus in W: P = (1 - loss) A eta eta_tracker G (1 + gamma (T_cell - 25 C)).

        G is the plane-of-array irradiance `poa` in W/m2, and gamma is the temperature coefficient. T_cell is from
        Faiman's model, with the air's temperature in C and the airflow over the cells in m/s.
        """
        cell_c: Array = temperature.faiman(poa, temp_air, airflow)
        derating: Array = np.maximum(1 + self.temperature_coefficient * (cell_c - _STC_CELL_C), 0)
        return (1 - self.loss) * self.area_m2 * self.efficiency * self.tracker_efficiency * poa * derating


@dataclass(frozen=True)
class Sky:
    """The global horizontal, direct normal and diffuse horizontal irradiance in W/m2, with the zenith in degrees.

    They obey GHI = DHI + DNI cos(zenith).
    """

    ghi: Array
    dni: Array
    dhi: Array
    zenith: Array


@dataclass(frozen=True)
class Optics:
    """The shares of DNI, DHI and GHI that reach the cells. They depend on the sun's position, not on the weather."""

    beam: Array
    sky: Array
    ground: Array

    @classmethod
    def for_sun(cls, zenith: Array, max_tilt_deg: float, reflection_loss: bool) -> "Optics":
        """Compute the shares for an array that is tilted towards the sun, by at most `max_tilt_deg`.

        The sky is isotropic. Reflection follows the incidence angle modifier of Martin and Ruiz.
        """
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
        """Return the plane-of-array irradiance in W/m2: the sum of the beam, the sky's light and the ground's."""
        return self.beam * sky.dni + self.sky * sky.dhi + self.ground * sky.ghi
