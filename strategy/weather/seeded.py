"""Seeded weather: random cloud and wind that differ from a field as much as real days differ from the climate."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from strategy.files.spec import KeyProblem
from strategy.grids import resample, resample_columns, subdivide
from strategy.messages import Message
from strategy.route.road import Road
from strategy.units import HOUR, KM, Array
from strategy.weather.changes import scale_irradiance
from strategy.weather.field import Field
from strategy.weather.synthetic import Climate

# Assumed: the correlation length and time of weather systems.
_CLOUD_SIZE = (300 * KM, 15 * HOUR)
_WIND_SIZE = (400 * KM, 12 * HOUR)
_BRIGHTEST = 1.06  # the assumed clear-sky index of the brightest day
_DEEPEST = 0.86  # the most that cloud takes. The worst days at Alice Springs are near 1 kWh/m2.
_STEP_M = 75 * KM
_STEP_S = 2 * HOUR
_LEVELS = np.linspace(-4.5, 4.5, 181)  # of a standard normal variable


class Variability:
    """How much the weather varies along a road in one season. It is worked out once, for any number of seeds.

    Cloud and wind are Gaussian random fields. The cloud's values are mapped to a beta distribution of the light that is
    lost, so that most days lose a little and a few lose nearly all.
    """

    def __init__(
        self, road: Road, window: tuple[float, float], spread: float, linke_turbidity: float, notes: list[str]
    ) -> None:
        self._linke_turbidity = linke_turbidity
        self._distance_m = at = subdivide(np.array([0.0, road.length_m]), _STEP_M)
        self._time_s = window[0] + np.arange((window[1] - window[0]) // _STEP_S + 2) * _STEP_S
        try:
            climate = Climate(road, window[0], notes)
            clearness = climate.clearness(at, linke_turbidity)
            relative_sd = climate.relative_ghi_sd(at)
            wind_sd = climate.wind_sd(at)
        except KeyProblem:
            text = (
                "There are no climate figures for this road, "
                "so seeded weather varies as Alice Springs's does in October."
            )
            notes.append(Message("variability_assumed", text))
            clearness, relative_sd, wind_sd = (np.full(len(at), figure) for figure in (0.86, 0.23, 4.0))
        self._wind_sd = spread * wind_sd
        # Fit the beta distribution by the method of moments, and tabulate its quantile at each of `_LEVELS`.
        loss = np.maximum(1 - clearness / _BRIGHTEST, 0.03) * min(spread, 1.0)
        mean = loss / _DEEPEST
        variance = np.minimum((spread * relative_sd * (1 - loss) / _DEEPEST) ** 2, 0.9 * mean * (1 - mean))
        size = (mean * (1 - mean) / variance - 1)[:, None]
        lost = _DEEPEST * special.betaincinv(mean[:, None] * size, (1 - mean[:, None]) * size, special.ndtr(_LEVELS))
        self._factors: Array = (1 - lost) / (1 - loss[:, None])

    def perturb(self, field: Field, seed: int) -> Field:
        """Return the field with the random cloud and wind of one seed."""
        rng = np.random.default_rng(seed)
        cloud = self._draw_random_field(rng, *_CLOUD_SIZE)
        east = self._draw_random_field(rng, *_WIND_SIZE) * self._wind_sd[:, None]
        north = self._draw_random_field(rng, *_WIND_SIZE) * self._wind_sd[:, None]
        factor = np.array([np.interp(row, _LEVELS, factors) for row, factors in zip(cloud, self._factors, strict=True)])

        def regrid(layer: Array) -> Array:
            return resample_columns(resample(layer, self._distance_m, field.distance_m), self._time_s, field.time_s)

        brightest_ghi = _BRIGHTEST * field.sun.clear_sky(self._linke_turbidity).ghi
        largest_factor = np.maximum(brightest_ghi / np.maximum(field.ghi, 1), 1)
        field = scale_irradiance(field, np.minimum(regrid(factor), largest_factor))
        return replace(field, wind_east=field.wind_east + regrid(east), wind_north=field.wind_north + regrid(north))

    def _draw_random_field(self, rng: np.random.Generator, size_m: float, size_s: float) -> Array:
        """Draw a Gaussian field of unit variance. It is drawn in time order, so adding days keeps the first ones."""
        step_m = float(self._distance_m[1] - self._distance_m[0])
        across = _covariance_root(len(self._distance_m), size_m / step_m)
        through = _covariance_root(len(self._time_s), size_s / _STEP_S)
        white = rng.spawn(1)[0].standard_normal((len(through), len(across)))
        return np.asarray(across @ white.T @ through.T)


@cache
def _covariance_root(count: int, size: float) -> Array:
    """Return the Cholesky factor of a squared-exponential covariance, whose length scale is `size` grid steps."""
    apart = np.subtract.outer(np.arange(count), np.arange(count)) / size
    return np.linalg.cholesky((np.exp(-(apart**2) / 2) + 1e-6 * np.eye(count)) / (1 + 1e-6))
