"""The array's power, and the measurements that tell a lasting change in the array from passing cloud."""

import math

import numpy as np

from strategy.telemetry.estimator.array_drop import Level
from strategy.telemetry.estimator.array_shape import find_shape_factor
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ekf import Estimate, KalmanFilter
from strategy.telemetry.estimator.spans import NOISE_PERIOD_S, ModelledPower, Spans
from strategy.units import Array

LEAST_LIGHT_W = 100.0  # In less light than this, from the array or on a square metre, a ratio says little.
# The mean power's noise: shares of a clear sky's power, for small clouds and for a parked array's aim, plus a constant.
_CLOUD_NOISE = 0.05
_AIM_NOISE = 0.1
_POWER_NOISE_W = 30.0
_PYRANOMETER_NOISE = 0.03
_LEAST_FACTOR = 0.02  # of the forecast
_LOWEST_SUN = 1 - math.sin(math.radians(20))  # Under a lower sun, trees and bends change the power at a stroke too.
_SHORTEST_LEVEL_S = 60.0
_ZERO_W = 1.0
_WORKING_SHARE = 0.3  # An array that gives the pack this share of its modelled power is working.


def model_array_power(ekf: Estimate, spans: Spans) -> ModelledPower:
    """Evaluate the array's reading, from the forecast's power for a flat array and for a tilted one:

    (flat * shape * (1 - aim) + tilted * (tilt * aim + halt_tilt)) * array * (1 + sky / clearness)

    `aim` is 1 in camp, `stop_tilt` at a stop, and 0 on the road or beside it. The shape acts only on the sun's beam.
    """
    beam_factor = find_shape_factor(ekf, spans.shape_terms)
    shape = 1 + spans.beam_share * (beam_factor - 1)
    aim = spans.is_in_camp + spans.is_at_a_stop * ekf["stop_tilt"]
    flat_w = spans.forecast_flat_w * shape
    tilted_w = spans.forecast_tilted_w * (1.0 if spans.can_tilt else shape)
    unscaled_w = flat_w * (1 - aim) + tilted_w * (ekf["tilt"] * aim + ekf["halt_tilt"])
    unscaled_w = np.maximum(unscaled_w, _LEAST_FACTOR * flat_w)
    scale = ekf["array"] * np.maximum(1 + ekf["sky"] / spans.clearness, _LEAST_FACTOR)
    watts = unscaled_w * scale
    jacobian = {
        "array": watts / ekf["array"],
        "tilt": tilted_w * aim * scale,
        "stop_tilt": (tilted_w * ekf["tilt"] - flat_w) * spans.is_at_a_stop * scale,
        "halt_tilt": tilted_w * scale,
        "sky": unscaled_w * ekf["array"] / spans.clearness,
    }
    shaped_w = spans.forecast_flat_w * (1 - aim) * scale if spans.can_tilt else watts / shape
    for name, term in spans.shape_terms.items():
        jacobian[name] = shaped_w * spans.beam_share * term
    return ModelledPower(watts, jacobian)


def drop_dead_array_readings(spans: Spans, sun: ModelledPower, load: ModelledPower) -> Array:
    """Return the array's readings, with NaN where the sensor reads 0 although the pack shows that the array works."""
    reads_zero = (np.abs(spans.solar_w) < _ZERO_W) & (spans.forecast_sun_w > LEAST_LIGHT_W) & (spans.grid_w == 0)
    if not reads_zero.any():
        return spans.solar_w
    implied_w = spans.mean_of_known(np.where(reads_zero, load.watts - spans.volts * spans.amps, np.nan))
    is_sensor_dead = implied_w is None or implied_w > _WORKING_SHARE * spans.mean(sun.watts, reads_zero)
    return np.where(reads_zero & is_sensor_dead, np.nan, spans.solar_w)


def update_from_pyranometer(ekf: KalmanFilter, spans: Spans) -> None:
    """Update with the measured light, if the car has a pyranometer:  (GHI / forecast - 1) * clearness = sky."""
    usable = np.isfinite(spans.ghi) & (spans.forecast_ghi > LEAST_LIGHT_W) & (spans.ghi > 0) & (spans.speed > 0)
    if usable.any():
        share = spans.mean(spans.ghi, usable) / spans.mean(spans.forecast_ghi, usable)
        measured_sky = (share - 1) * spans.mean(spans.clearness, usable)
        ekf.update(measured_sky - ekf["sky"], {"sky": 1.0}, _PYRANOMETER_NOISE, blame="sky")


def update_from_array_power(ekf: KalmanFilter, spans: Spans, sun: ModelledPower) -> None:
    """Update with the array's mean power, whose model is `model_array_power`."""
    usable = np.isfinite(spans.solar_w) & (spans.forecast_sun_w > LEAST_LIGHT_W)
    if not usable.any():
        return
    residual_w = spans.mean(spans.solar_w - sun.watts, usable)
    jacobian = sun.mean_jacobian(spans, usable)
    parked_share = spans.mean((spans.speed == 0).astype(float), usable)
    if not parked_share and (spans.ghi[usable] > 0).any():
        # The pyranometer has already accounted for the clouds, so a sudden change is in the array.
        noise_w = _PYRANOMETER_NOISE * jacobian["array"]
        blame = "array"
    else:
        noise_w = (_CLOUD_NOISE + _AIM_NOISE * parked_share) * jacobian["sky"] + _POWER_NOISE_W
        blame = "halt_tilt" if jacobian["halt_tilt"] else "sky"
    noise_w *= math.sqrt(NOISE_PERIOD_S / spans.seconds[usable].sum())
    ekf.update(residual_w, jacobian, noise_w, blame)


def watch_for_a_drop(belief: Belief, spans: Spans) -> None:
    """Record the array's level, in racing hours and under a sun that is high enough."""
    ekf = belief.ekf
    usable = np.isfinite(spans.solar_w) & ~spans.is_in_camp & (spans.shape_terms["low_sun"] < _LOWEST_SUN)
    usable &= spans.forecast_flat_w > LEAST_LIGHT_W
    is_parked = bool(spans.seconds[usable & (spans.speed > 0)].sum() < _SHORTEST_LEVEL_S)
    usable &= (spans.speed == 0) == is_parked
    if spans.seconds[usable].sum() >= _SHORTEST_LEVEL_S:
        shape = 1 + spans.beam_share * (find_shape_factor(ekf, spans.shape_terms) - 1)
        share = spans.mean(spans.solar_w, usable) / spans.mean(spans.forecast_flat_w * shape, usable)
        belief.array_watch.add(Level(belief.time_s, share, ekf["array"], ekf["sky"], is_parked))
