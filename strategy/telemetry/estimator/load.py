"""What the car uses: lasting changes in its drag and tyres, apart from passing wind."""

import math

import numpy as np

from strategy.car import body
from strategy.car.car import Car
from strategy.race.ambient import Posture
from strategy.telemetry.estimator.ekf import KalmanFilter
from strategy.telemetry.estimator.spans import ModelledPower, Spans
from strategy.units import MINUTE, Array, Mask

# How far five minutes' mean power strays from the model for reasons that it lacks: traffic, bends, the road's heights.
_SCATTER, _SCATTER_W, _SCATTER_S = 0.03, 15.0, 5 * MINUTE
_ANEMOMETER_MS = 0.5
_HILLS = 0.1  # of the power that they take and give: neither their heights nor the car's place among them is exact
_NUDGE = 0.01


def load_w(car: Car, spans: Spans, drag: float = 1.0, rolling: float = 1.0, more_wind: float = 0.0) -> Array:
    """At the bus. With no more said, it is the case's car in the forecast wind."""
    force = drag * car.drag(spans.speed, spans.forecast_headwind + more_wind, spans.density, spans.forecast_crosswind)
    force = force + rolling * car.rolling(spans.speed, spans.slope, spans.crr_factor)
    force = force + body.slope_force(car.mass_kg, spans.slope)
    watts = car.drive.bus_power(force, spans.speed) + car.aux_power(spans.speed)
    return np.asarray((watts + spans.kinetic_j / spans.seconds) * (spans.posture != Posture.IMPOUNDED))


def model_load(car: Car, ekf: KalmanFilter, spans: Spans) -> ModelledPower:
    parked = ((spans.speed == 0) & (spans.posture != Posture.IMPOUNDED)).astype(float)
    drag, rolling, wind = ekf["drag"], ekf["rolling"], ekf["wind"] + ekf["gust"]
    watts = load_w(car, spans, drag, rolling, wind)
    jacobian = {"parked_load": parked}
    if spans.speed.any():
        jacobian["drag"] = (load_w(car, spans, drag + _NUDGE, rolling, wind) - watts) / _NUDGE
        jacobian["rolling"] = (load_w(car, spans, drag, rolling + _NUDGE, wind) - watts) / _NUDGE
        jacobian["wind"] = jacobian["gust"] = (load_w(car, spans, drag, rolling, wind + _NUDGE) - watts) / _NUDGE
    return ModelledPower(watts + ekf["parked_load"] * parked, jacobian)


def update_from_anemometer(ekf: KalmanFilter, spans: Spans) -> None:
    """From an anemometer, if the car has one."""
    missed = spans.reading(np.where(spans.speed > 0, spans.headwind - spans.forecast_headwind, np.nan))
    if missed is not None:
        residual = missed - ekf["wind"] - ekf["gust"]
        ekf.update(residual, {"wind": 1.0, "gust": 1.0}, _ANEMOMETER_MS, blame="gust")


def update_from_power_balance(car: Car, ekf: KalmanFilter, spans: Spans, load: ModelledPower, sound: Mask) -> None:
    """The pack gives what the load takes beyond the array's:  V (I - offset) = load - (1 - leak) solar."""
    # A charger gives what it likes, and a crew may or may not have plugged it in.
    among = sound & spans.is_steady & (spans.posture != Posture.IMPOUNDED) & (spans.grid_w == 0)
    among &= np.isfinite(spans.volts + spans.amps + spans.solar_w)
    if not among.any():
        return
    expected_w = car.pack_power(load.watts - (1 - ekf["array_loss"]) * spans.solar_w)
    residual_w = spans.mean(spans.volts * (spans.amps - ekf["current_offset"]) - expected_w, among)
    jacobian = load.mean_jacobian(spans, among)
    jacobian |= {"current_offset": spans.mean(spans.volts, among), "array_loss": spans.mean(spans.solar_w, among)}
    seconds = float(spans.seconds[among].sum())
    scatter_w = (_SCATTER * spans.mean(np.abs(load.watts), among) + _SCATTER_W) * math.sqrt(_SCATTER_S / seconds)
    # The brakes take an unknown share of any slowing.
    surges_w = float(np.linalg.norm(spans.kinetic_j[among])) / seconds
    hills_w = _HILLS * spans.mean(np.abs(body.slope_force(car.mass_kg, spans.slope)) * spans.speed, among)
    ekf.update(
        residual_w, jacobian, math.hypot(scatter_w, surges_w, hills_w), blame="gust" if "gust" in jacobian else None
    )
