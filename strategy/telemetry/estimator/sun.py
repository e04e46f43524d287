"""What the array gives: a lasting change in it, apart from passing cloud."""

import math

import numpy as np

from strategy.race.ambient import Posture
from strategy.telemetry.estimator.ekf import KalmanFilter
from strategy.telemetry.estimator.spans import ModelledPower, Spans
from strategy.units import MINUTE, Array

_LIT_W = 100.0  # In less light than this, from the array or on a square metre, a ratio says little.
# How far five minutes' mean strays, as a share: small clouds, trees, and for a standing car how well it is aimed.
_SCATTER, _STANDING_SCATTER, _SCATTER_W, _SCATTER_S = 0.05, 0.1, 30.0, 5 * MINUTE
_PYRANOMETER = 0.03
_DARKEST = 0.02  # of the forecast
_DEAD_W = 1.0
_UNSEEN_SUN = 0.3  # of the expected


def model_array_power(ekf: KalmanFilter, spans: Spans) -> ModelledPower:
    """As the array's sensor reads it:  forecast * array * (tilt + aim) * (1 + sky / clearness)."""
    tilted = np.isin(spans.posture, (Posture.TILTED, Posture.PLUGGED_IN))
    yields = np.where(tilted, max(ekf["tilt"] + ekf["halt_tilt"], _DARKEST), 1.0)
    unclouded_w = spans.forecast_sun_w * ekf["array"] * yields
    watts = unclouded_w * np.maximum(1 + ekf["sky"] / spans.clearness, _DARKEST)
    jacobian = {
        "array": watts / ekf["array"],
        "tilt": watts * tilted / yields,
        "halt_tilt": watts * tilted / yields,
        "sky": unclouded_w / spans.clearness,
    }
    return ModelledPower(watts, jacobian)


def drop_dead_array_readings(spans: Spans, sun: ModelledPower, load: ModelledPower) -> Array:
    """The array's readings, less any of 0 while the pack shows that it works: then the sensor is dead."""
    nothing = (np.abs(spans.solar_w) < _DEAD_W) & (spans.forecast_sun_w > _LIT_W) & (spans.grid_w == 0)
    unseen_w = spans.reading(np.where(nothing, load.watts - spans.volts * spans.amps, np.nan))
    is_dead = nothing.any() and (unseen_w is None or unseen_w > _UNSEEN_SUN * spans.mean(sun.watts, nothing))
    return np.where(nothing & is_dead, np.nan, spans.solar_w)


def update_from_pyranometer(ekf: KalmanFilter, spans: Spans) -> None:
    """From a pyranometer, if the car has one. It is what tells a dead string from a cloud at once."""
    among = np.isfinite(spans.ghi) & (spans.forecast_ghi > _LIT_W) & (spans.ghi > 0) & (spans.speed > 0)
    if among.any():
        share = spans.mean(spans.ghi, among) / spans.mean(spans.forecast_ghi, among)
        missed = (share - 1) * spans.mean(spans.clearness, among)
        ekf.update(missed - ekf["sky"], {"sky": 1.0}, _PYRANOMETER, blame="sky")


def update_from_array_power(ekf: KalmanFilter, spans: Spans, sun: ModelledPower) -> None:
    among = np.isfinite(spans.solar_w) & (spans.forecast_sun_w > _LIT_W)
    if not among.any():
        return
    standing = spans.mean((spans.speed == 0).astype(float), among)
    jacobian = sun.mean_jacobian(spans, among)
    sky_is_measured = not standing and bool((spans.ghi[among] > 0).any())
    scatter_w = (_SCATTER + _STANDING_SCATTER * standing) * jacobian["sky"] + _SCATTER_W
    if sky_is_measured:  # The pyranometer has had the same clouds.
        scatter_w = _PYRANOMETER * jacobian["array"]
    scatter_w *= math.sqrt(_SCATTER_S / spans.seconds[among].sum())
    residual_w = spans.mean(spans.solar_w - sun.watts, among)
    blame = "halt_tilt" if jacobian["halt_tilt"] else "array" if sky_is_measured else "sky"
    ekf.update(residual_w, jacobian, scatter_w, blame)
