"""What the road and the air ask of the wheels."""

import numpy as np

from strategy.units import ZERO_CELSIUS, Array

GRAVITY = 9.80665
GAS_CONSTANT_AIR = 287.05


def air_density(pressure_pa: Array, temp_air_c: Array) -> Array:
    """Dry air, in kg/m3."""
    return pressure_pa / (GAS_CONSTANT_AIR * (temp_air_c + ZERO_CELSIUS))


def drag_force(cda_m2: float, density: Array, airspeed: Array) -> Array:
    """In N; negative in a tailwind faster than the car."""
    return 0.5 * cda_m2 * density * airspeed * np.abs(airspeed)


def rolling_force(mass_kg: float, crr: Array | float, slope: Array) -> Array:
    """In N. `slope` is rise over distance along the road."""
    return mass_kg * GRAVITY * crr * np.sqrt(1 - slope**2)


def slope_force(mass_kg: float, slope: Array) -> Array:
    return mass_kg * GRAVITY * slope


def kinetic_energy(mass_kg: float, inertia_factor: float, speed: Array) -> Array:
    """In J. An `inertia_factor` above 1 adds the turning wheels."""
    return 0.5 * inertia_factor * mass_kg * speed**2
