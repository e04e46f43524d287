"""The forecast in force, and the car and the weather ahead as the estimator has corrected them."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from strategy.car.car import Car
from strategy.case.case import Case
from strategy.files.spec import KeyProblem
from strategy.grids import subdivide
from strategy.race.ambient import Ambient
from strategy.route.road import Road
from strategy.telemetry.estimator.array_shape import build_sun_table
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ekf import STATES
from strategy.telemetry.estimator.rest import with_stops
from strategy.units import DAY, KM, Array
from strategy.weather.changes import add_headwind, scale_irradiance
from strategy.weather.field import Field
from strategy.weather.source import FROM_10_M
from strategy.weather.sun import clear_sky_index
from strategy.weather.synthetic import Climate

_STEP_M = 50 * KM  # Fine enough to carry a correction that fades ahead.
_DULLEST = 0.2  # of a clear sky
_BRIGHTEST = 1.1
_DARKEST = 0.05  # of the forecast
# Assumed: the correlation of a new forecast's cloud and wind with the truth, and how fast it falls with the lead time.
_SKILL = 0.85
_SKILL_FADES_S = 4 * DAY
_GENERIC_OCV_SD = 0.025  # 0.09 V a cell: about half of the worst gap between two cells of one chemistry
_LEAST_SKY_SD = 0.05  # Haze and dust are this uncertain, even where clouds are rare.
_TILTS_AT_STOPS = 0.5  # A crew that takes less of tilting's gain than this is planned for as if it took none.


class Outlook:
    """A forecast as the case's own car would meet it. `clearness` is its light as a share of a clear sky's.

    `forecast_s` is when the forecast was made and when it ends. It is None if all the weather is typical or clear.
    """

    def __init__(self, case: Case, weather: Field, forecast_s: tuple[float, float] | None = None) -> None:
        self.case = case
        self.forecast_s = forecast_s
        self.weather = weather.refine(_STEP_M)

    @cached_property
    def ambient(self) -> Ambient:
        return Ambient(self.weather, self.case.car.array)

    @cached_property
    def clearness(self) -> Array:
        clear = self.weather.sun.clear_sky(self.case.spec.weather.linke_turbidity)
        return np.clip(clear_sky_index(self.weather.ghi, clear.ghi), _DULLEST, _BRIGHTEST)

    @cached_property
    def beam_share(self) -> Array:
        """The share of the light on a flat array that comes straight from the sun."""
        weather = self.weather
        sky = weather.sun.decompose(weather.ghi, weather.dhi)
        optics = weather.sun.optics(0.0, self.case.car.array.reflection_loss)
        return np.asarray(optics.beam * sky.dni / np.maximum(optics.poa_irradiance(sky), 1.0))

    @cached_property
    def _towards_the_sun(self) -> tuple[Array, Array, Array]:
        """A unit vector's east, north and up parts. Unlike the azimuth, they can be interpolated."""
        zenith = np.radians(np.minimum(self.weather.sun.apparent_zenith, 90.0))
        azimuth = np.radians(self.weather.sun.azimuth)
        return np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)

    def find_sun(self, route_m: Array, time_s: Array) -> tuple[Array, Array]:
        """Return the sun's elevation and azimuth in radians, at each point of a path."""
        east, north, up = (self.weather.at(part, route_m, time_s) for part in self._towards_the_sun)
        return np.arctan2(up, np.hypot(east, north)), np.arctan2(east, north)

    def expect_errors(self, route_m: Array, time_s: Array) -> Array:
        """Return the factor on each state's size in `STATES`: a row for each point of a path, and a column a state.

        Cloud and wind vary as much as they do in that place's climate. A forecast whose correlation with the truth is r
        leaves sqrt(1 - r^2) of the cloud's and the day's wind's error. It knows nothing of the gusts.
        A generic curve of voltage is much further out than a measured one.
        """
        unforeseen = np.ones(len(time_s))
        if self.forecast_s:
            made_s, ends_s = self.forecast_s
            correlation = _SKILL * np.exp(-np.maximum(time_s - made_s, 0.0) / _SKILL_FADES_S) * (time_s <= ends_s)
            unforeseen = np.sqrt(1 - correlation**2)
        at_m, cloud_sd, wind_sd = _find_climate_sds(self.weather.road, self.case.calendar.start_s)
        sky_sd = np.maximum(np.interp(route_m, at_m, cloud_sd) * unforeseen, _LEAST_SKY_SD)
        windiness = np.interp(route_m, at_m, wind_sd) / STATES["wind"].prior_sd
        factors = {"sky": sky_sd / STATES["sky"].prior_sd, "wind": windiness * unforeseen, "gust": windiness}
        if self.case.car.battery.cell.generic:
            factors["ocv_error"] = np.full(len(time_s), _GENERIC_OCV_SD / STATES["ocv_error"].prior_sd)
        return np.column_stack([factors.get(name, np.ones(len(time_s))) for name in STATES])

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


@lru_cache(maxsize=2)
def _find_climate_sds(road: Road, time_s: float) -> tuple[Array, Array, Array]:
    """Return places along the road, and how much the day's light and the wind at the car's height vary at each.

    The light's standard deviation is a share of its mean.
    """
    at_m = subdivide(np.array([0.0, road.length_m]), _STEP_M)
    try:
        climate = Climate(road, time_s, [])
    except KeyProblem:  # There are no figures for this road.
        return at_m, np.full(len(at_m), STATES["sky"].prior_sd), np.full(len(at_m), STATES["wind"].prior_sd)
    return at_m, climate.relative_ghi_sd(at_m), FROM_10_M * climate.wind_sd(at_m)


def build_learned_car(car: Car, belief: Belief) -> Car:
    """Apply the filter's lasting states, and any change of cells, to the case's car."""
    ekf = belief.ekf
    array = car.array
    battery = belief.cells.change_battery(car.battery)
    cell = battery.cell
    learned_array = {
        "efficiency": min(array.efficiency * ekf["array"] * (1 - ekf["array_loss"]), 1.0),
        "tilted_yield": min(array.tilted_yield * ekf["tilt"], 2.0),
        "yield_by_sun": build_sun_table(array, ekf),
    }
    learned_cell = cell.model_copy(update={"capacity_ah": cell.capacity_ah / ekf["soc_gain"]})
    learned = {
        "cda_m2": car.cda_m2 * ekf["drag"],
        "crr": car.crr * ekf["rolling"],
        "parked_aux_w": max(float(car.aux_power(np.zeros(()))) + ekf["parked_load"], 0.0),
        "array": array.model_copy(update=learned_array),
        "battery": battery.model_copy(update={"cell": learned_cell}),
    }
    return car.model_copy(update=learned)


def apply_learned_tilting(case: Case, belief: Belief) -> Case:
    """Return `case` with the array flat at its stops, if the crew has shown that it does not tilt it there."""
    if belief.ekf["stop_tilt"] >= _TILTS_AT_STOPS:
        return case
    return with_stops(case, lambda stop: stop if stop.night else replace(stop, may_tilt=False))


def build_believed_case(outlook: Outlook, belief: Belief) -> Case:
    """Return the whole race for the learned car, in the corrected weather, with the loops that it is to drive."""
    case = belief.progress.as_driven(outlook.case)
    spec = case.spec.model_copy(update={"car": build_learned_car(case.car, belief)})
    return replace(apply_learned_tilting(case, belief), spec=spec, weather=outlook.correct(belief))
