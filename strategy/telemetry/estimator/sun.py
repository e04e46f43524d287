"""The array's power, and the measurements that tell a lasting change in the array from passing cloud."""

import math

import numpy as np

from strategy.race.ambient import Posture
from strategy.telemetry.estimator.ekf import KalmanFilter
from strategy.telemetry.estimator.spans import NOISE_PERIOD_S, ModelledPower, Spans
from strategy.units import Array

_LEAST_LIGHT_W = 100.0  # In less light than this, from the array or on a square metre, a ratio says little.
# The mean power's noise: shares of a clear sky's power, for small clouds and for a parked array's aim, plus a constant.
_CLOUD_NOISE = 0.05
_AIM_NOISE = 0.1
_POWER_NOISE_W = 30.0
_PYRANOMETER_NOISE = 0.03
_LEAST_FACTOR = 0.02  # of the forecast
_ZERO_W = 1.0
_WORKING_SHARE = 0.3  # An array that gives the pack this share of its modelled power is working.


def model_array_power(ekf: KalmanFilter, spans: Spans) -> ModelledPower:
    """Evaluate the array's reading:  forecast * array * (tilt + halt_tilt, if tilted) * (1 + sky / clearness)."""
    is_tilted = np.isin(spans.posture, (Posture.TILTED, Posture.PLUGGED_IN))
    tilt_factor = np.where(is_tilted, max(ekf["tilt"] + ekf["halt_tilt"], _LEAST_FACTOR), 1.0)
    in_forecast_sky_w = spans.forecast_sun_w * ekf["array"] * tilt_factor
    watts = in_forecast_sky_w * np.maximum(1 + ekf["sky"] / spans.clearness, _LEAST_FACTOR)
    per_tilt_w = np.where(is_tilted, watts / tilt_factor, 0.0)
    clear_sky_w = in_forecast_sky_w / spans.clearness
    jacobian = {"array": watts / ekf["array"], "tilt": per_tilt_w, "halt_tilt": per_tilt_w, "sky": clear_sky_w}
    return ModelledPower(watts, jacobian)


def drop_dead_array_readings(spans: Spans, sun: ModelledPower, load: ModelledPower) -> Array:
    """Return the array's readings, with NaN where the sensor reads 0 although the pack shows that the array works."""
    reads_zero = (np.abs(spans.solar_w) < _ZERO_W) & (spans.forecast_sun_w > _LEAST_LIGHT_W) & (spans.grid_w == 0)
    if not reads_zero.any():
        return spans.solar_w
    implied_w = spans.mean_of_known(np.where(reads_zero, load.watts - spans.volts * spans.amps, np.nan))
    is_sensor_dead = implied_w is None or implied_w > _WORKING_SHARE * spans.mean(sun.watts, reads_zero)
    return np.where(reads_zero & is_sensor_dead, np.nan, spans.solar_w)


def update_from_pyranometer(ekf: KalmanFilter, spans: Spans) -> None:
    """Update with the measured light, if the car has a pyranometer:  (GHI / forecast - 1) * clearness = sky."""
    usable = np.isfinite(spans.ghi) & (spans.forecast_ghi > _LEAST_LIGHT_W) & (spans.ghi > 0) & (spans.speed > 0)
    if usable.any():
        share = spans.mean(spans.ghi, usable) / spans.mean(spans.forecast_ghi, usable)
        measured_sky = (share - 1) * spans.mean(spans.clearness, usable)
        ekf.update(measured_sky - ekf["sky"], {"sky": 1.0}, _PYRANOMETER_NOISE, blame="sky")


def update_from_array_power(ekf: KalmanFilter, spans: Spans, sun: ModelledPower) -> None:
    """Update with the array's mean power, whose model is `model_array_power`."""
    usable = np.isfinite(spans.solar_w) & (spans.forecast_sun_w > _LEAST_LIGHT_W)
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
