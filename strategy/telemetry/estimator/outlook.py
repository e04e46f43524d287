"""The forecast in force, and the car and the weather ahead as the estimator has corrected them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from strategy.car.car import Car
from strategy.case.case import Case
from strategy.race.ambient import Ambient
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ekf import STATES, KalmanFilter
from strategy.units import KM, Array
from strategy.weather.changes import add_headwind, scale_irradiance
from strategy.weather.field import Field
from strategy.weather.sun import clear_sky_index

_STEP_M = 50 * KM  # Fine enough to carry a correction that fades ahead.
_DULLEST = 0.2  # of a clear sky
_BRIGHTEST = 1.1
_DARKEST = 0.05  # of the forecast


class Outlook:
    """A forecast as the case's own car would meet it. `clearness` is its light as a share of a clear sky's."""

    def __init__(self, case: Case, weather: Field) -> None:
        self.case = case
        self.weather = weather.refine(_STEP_M)

    @cached_property
    def ambient(self) -> Ambient:
        return Ambient(self.weather, self.case.car.array)

    @cached_property
    def clearness(self) -> Array:
        clear = self.weather.sun.clear_sky(self.case.spec.weather.linke_turbidity)
        return np.clip(clear_sky_index(self.weather.ghi, clear.ghi), _DULLEST, _BRIGHTEST)

    def correct(self, belief: Belief) -> Field:
        """Return the forecast plus the estimated cloud and wind, which decay with time and with distance ahead."""
        weather = self.weather
        later_s = np.maximum(weather.time_s - belief.time_s, 0.0)
        route_m = belief.progress.as_driven(self.case).on_the_route(np.array(belief.distance_m))
        further_m = np.maximum(weather.distance_m - route_m, 0.0)[:, None]

        def predict(name: str) -> Array:
            return belief.ekf[name] * STATES[name].decay(later_s, 0.0) * STATES[name].decay(0.0, further_m)

        light = np.clip(1 + predict("sky") / self.clearness, _DARKEST, _BRIGHTEST / self.clearness)
        return add_headwind(scale_irradiance(weather, light), predict("wind") + predict("gust"))


def build_learned_car(car: Car, ekf: KalmanFilter) -> Car:
    """Apply the filter's lasting states to the case's car."""
    array = car.array
    cell = car.battery.cell
    learned_array = {
        "efficiency": min(array.efficiency * ekf["array"] * (1 - ekf["array_loss"]), 1.0),
        "tilted_yield": min(array.tilted_yield * ekf["tilt"], 2.0),
    }
    learned_cell = cell.model_copy(update={"capacity_ah": cell.capacity_ah / ekf["soc_gain"]})
    learned = {
        "cda_m2": car.cda_m2 * ekf["drag"],
        "crr": car.crr * ekf["rolling"],
        "parked_aux_w": max(float(car.aux_power(np.zeros(()))) + ekf["parked_load"], 0.0),
        "array": array.model_copy(update=learned_array),
        "battery": car.battery.model_copy(update={"cell": learned_cell}),
    }
    return car.model_copy(update=learned)


def build_believed_case(outlook: Outlook, belief: Belief) -> Case:
    """Return the whole race for the learned car, in the corrected weather, with the loops that it is to drive."""
    case = belief.progress.as_driven(outlook.case)
    spec = case.spec.model_copy(update={"car": build_learned_car(case.car, belief.ekf)})
    return replace(case, spec=spec, weather=outlook.correct(belief))
