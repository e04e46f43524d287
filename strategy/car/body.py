"""The road load: the forces of the air and the road on the car. All arguments are in SI units, unless named."""

import numpy as np

from strategy.units import ZERO_CELSIUS, Array

GRAVITY = 9.80665
GAS_CONSTANT_AIR = 287.05


def air_density(pressure_pa: Array, temp_air_c: Array) -> Array:
    """Return the density of dry air in kg/m3, by the ideal gas law: rho = p / (R T)."""
    return pressure_pa / (GAS_CONSTANT_AIR * (temp_air_c + ZERO_CELSIUS))


def drag_force(cda_m2: float, density: Array, airspeed: Array) -> Array:
    """Return the aerodynamic drag in N: F = 0.5 CdA rho v |v|. It is negative in a tailwind faster than the car."""
    return 0.5 * cda_m2 * density * airspeed * np.abs(airspeed)


def rolling_force(mass_kg: float, crr: Array | float, slope: Array) -> Array:
    """Return the rolling resistance in N: F = m g Crr cos(theta), where `slope` is sin(theta)."""
    return mass_kg * GRAVITY * crr * np.sqrt(1 - slope**2)


def slope_force(mass_kg: float, slope: Array) -> Array:
    """Return the part of the weight that acts along the road, in N: F = m g sin(theta)."""
    return mass_kg * GRAVITY * slope


def kinetic_energy(mass_kg: float, inertia_factor: float, speed: Array) -> Array:
    """Return the kinetic energy in J: E = 0.5 k m v^2. An `inertia_factor` k above 1 adds the turning wheels."""
    return 0.5 * inertia_factor * mass_kg * speed**2
