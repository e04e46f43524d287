"""Measures how well a belief predicted the energy that the car then used."""

import numpy as np

from strategy.telemetry.checks.rows import find_contiguous
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.load import model_load
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.estimator.spans import Spans
from strategy.telemetry.mapping import Readings
from strategy.units import Array


def prediction_error_j(outlook: Outlook, belief: Belief, rows: Readings, distance_m: Array) -> float | None:
    """Return the energy predicted from `belief` and the speeds of `rows`, minus the energy that was measured.

    The prediction includes the sensors' errors, as far as they were known. Return None if no power was measured.
    """
    if len(rows) < 2:
        return None
    spans = Spans.of(outlook, belief, rows, belief.distance_m + distance_m - distance_m[0])
    used_w = spans.volts * spans.amps + spans.solar_w
    counted = find_contiguous(rows.time_s) & np.isfinite(used_w + spans.speed) & (spans.grid_w == 0)
    if not counted.any():
        return None
    car = outlook.case.car
    ekf = belief.ekf.project(np.cumsum(spans.seconds), distance_m[1:] - distance_m[0])
    sun_w = spans.solar_w  # as measured, so that an error in the sun cannot hide one in the load
    pack_w = car.pack_power(model_load(car, ekf, spans).watts - (1 - ekf["array_loss"]) * sun_w)
    predicted_w = pack_w + sun_w + ekf["current_offset"] * spans.volts
    return float((predicted_w - used_w)[counted] @ spans.seconds[counted])
