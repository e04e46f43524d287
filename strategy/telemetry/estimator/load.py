"""The power that the car uses, and the measurements that tell lasting drag and rolling resistance from passing wind."""

import math

import numpy as np

from strategy.car import body
from strategy.car.car import Car
from strategy.telemetry.estimator.ekf import Estimate, KalmanFilter
from strategy.telemetry.estimator.spans import NOISE_PERIOD_S, ModelledPower, Spans
from strategy.units import Array, Mask

# The mean power's noise, from what the model lacks, such as traffic and bends: a share of the load, plus a constant.
_POWER_NOISE = 0.03
_POWER_NOISE_W = 15.0
_HILL_NOISE = 0.1  # of the climbing power, since neither the heights nor the car's place among them is exact
_ANEMOMETER_NOISE_MS = 0.5
_DIFFERENCE_STEP = 0.01


def load_w(
    car: Car, spans: Spans, drag: Array | float = 1.0, rolling: Array | float = 1.0, more_wind: Array | float = 0.0
) -> Array:
    """Return the power drawn from the bus in each span. The defaults give the case's car in the forecast wind."""
    force = drag * car.drag(spans.speed, spans.forecast_headwind + more_wind, spans.density, spans.forecast_crosswind)
    force = force + rolling * car.rolling(spans.speed, spans.slope, spans.crr_factor)
    force = force + body.slope_force(car.mass_kg, spans.slope)
    watts = car.drive.bus_power(force, spans.speed) + car.aux_power(spans.speed) + spans.kinetic_j / spans.seconds
    return np.where(spans.is_connected, watts, 0.0)


def model_load(car: Car, ekf: Estimate, spans: Spans) -> ModelledPower:
    """Evaluate the load at the estimated states, with its Jacobian by finite differences."""
    drag = ekf["drag"]
    rolling = ekf["rolling"]
    wind = ekf["wind"] + ekf["gust"]
    watts = load_w(car, spans, drag, rolling, wind)
    parked = ((spans.speed == 0) & spans.is_connected).astype(float)
    jacobian = {"parked_load": parked}
    if spans.speed.any():
        step = _DIFFERENCE_STEP
        jacobian["drag"] = (load_w(car, spans, drag + step, rolling, wind) - watts) / step
        jacobian["rolling"] = (load_w(car, spans, drag, rolling + step, wind) - watts) / step
        jacobian["wind"] = (load_w(car, spans, drag, rolling, wind + step) - watts) / step
        jacobian["gust"] = jacobian["wind"]
    return ModelledPower(watts + ekf["parked_load"] * parked, jacobian)


def update_from_anemometer(ekf: KalmanFilter, spans: Spans) -> None:
    """Update with the measured headwind, if the car has an anemometer:  headwind = forecast + wind + gust."""
    missed_ms = spans.mean_of_known(np.where(spans.speed > 0, spans.headwind - spans.forecast_headwind, np.nan))
    if missed_ms is not None:
        residual = missed_ms - ekf["wind"] - ekf["gust"]
        ekf.update(residual, {"wind": 1.0, "gust": 1.0}, _ANEMOMETER_NOISE_MS, blame="gust")


def update_from_power_balance(car: Car, ekf: KalmanFilter, spans: Spans, load: ModelledPower, has_speed: Mask) -> None:
    """Update with the pack's mean power:  V * (I - current_offset) = load - (1 - array_loss) * solar."""
    # Spans with a charger are left out, since nothing measures what it gives or whether it is plugged in.
    usable = has_speed & spans.is_steady & spans.is_connected & (spans.grid_w == 0)
    usable &= np.isfinite(spans.volts + spans.amps + spans.solar_w)
    if not usable.any():
        return
    predicted_w = car.pack_power(load.watts - (1 - ekf["array_loss"]) * spans.solar_w)
    residual_w = spans.mean(spans.volts * (spans.amps - ekf["current_offset"]) - predicted_w, usable)
    jacobian = load.mean_jacobian(spans, usable)
    jacobian["current_offset"] = spans.mean(spans.volts, usable)
    jacobian["array_loss"] = spans.mean(spans.solar_w, usable)

    seconds = float(spans.seconds[usable].sum())
    model_noise_w = _POWER_NOISE * spans.mean(np.abs(load.watts), usable) + _POWER_NOISE_W
    model_noise_w *= math.sqrt(NOISE_PERIOD_S / seconds)
    braking_noise_w = float(np.linalg.norm(spans.kinetic_j[usable])) / seconds  # The brakes take an unknown share.
    hill_noise_w = _HILL_NOISE * spans.mean(np.abs(body.slope_force(car.mass_kg, spans.slope)) * spans.speed, usable)
    noise_w = math.hypot(model_noise_w, braking_noise_w, hill_noise_w)
    ekf.update(residual_w, jacobian, noise_w, blame="gust" if "gust" in jacobian else None)
