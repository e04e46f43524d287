"""The array's shape: how its yield from the sun's beam depends on where the sun is, as seen from the car.

A real array is curved, it slopes, and the canopy shades it. So its yield is the case's multiplied by

    1 + low_sun (1 - sin e) + sun_ahead cos e cos b + sun_right cos e sin b

where e is the sun's elevation, and b its bearing from the nose. The three coefficients are states of the filter.
"""

import numpy as np

from strategy.car.array import SolarArray
from strategy.car.sun_table import SunTable
from strategy.telemetry.estimator.ekf import Estimate
from strategy.units import Array

FACTOR_BOUNDS = (0.05, 2.0)
_ELEVATIONS_DEG = np.arange(0.0, 91.0, 10.0)
_BEARINGS_DEG = np.arange(0.0, 360.0, 30.0)
_MOST_OF_OVERHEAD = 1.29  # No direction of the sun gives an array much more than the sun overhead does.


def find_shape_terms(elevation_rad: Array, bearing_rad: Array) -> dict[str, Array]:
    """Return what each of the shape's states is multiplied by."""
    return {
        "low_sun": 1 - np.sin(elevation_rad),
        "sun_ahead": np.cos(elevation_rad) * np.cos(bearing_rad),
        "sun_right": np.cos(elevation_rad) * np.sin(bearing_rad),
    }


def find_shape_factor(states: Estimate, terms: dict[str, Array]) -> Array:
    """Return the factor on the beam's yield."""
    return np.asarray(np.clip(1 + sum(states[name] * term for name, term in terms.items()), *FACTOR_BOUNDS))


def build_sun_table(array: SolarArray, states: Estimate) -> SunTable:
    """Return the array's `yield_by_sun` with the learned shape in it. This is how the shape reaches the planner."""
    own = array.yield_by_sun
    elevation_deg = np.union1d(_ELEVATIONS_DEG, own.elevation_deg if own else ())
    bearing_deg = np.union1d(_BEARINGS_DEG, np.mod(own.bearing_deg, 360) if own else ())
    elevations, bearings = np.meshgrid(elevation_deg, bearing_deg, indexing="ij")
    yields = find_shape_factor(states, find_shape_terms(np.radians(elevations), np.radians(bearings)))
    if own:
        yields = yields * own.share(elevations, bearings)
    relative_to = own.relative_to if own else "flat"
    overhead_share = np.maximum(np.sin(np.radians(elevations)), 1e-3) if relative_to == "flat" else 1.0
    yields = np.minimum(yields, _MOST_OF_OVERHEAD / overhead_share)
    return SunTable.model_construct(
        elevation_deg=tuple(elevation_deg.tolist()),
        bearing_deg=tuple(bearing_deg.tolist()),
        beam_yield=tuple(map(tuple, yields.tolist())),
        relative_to=relative_to,
    )
