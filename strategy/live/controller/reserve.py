"""The reserve of charge: the low side of the SoC's band, over the time that the controller needs to react."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.race.ambient import Posture
from strategy.race.course import RESERVE_PRICE, Reserve
from strategy.race.steps import Steps
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ekf import STATES
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.estimator.prediction import BAND_SDS, find_soc_jacobian, model_net_power
from strategy.telemetry.estimator.spans import Spans
from strategy.units import HOUR, KM, MINUTE, Array

REACTION_S = 1.5 * HOUR  # For about this long an error drains the pack before slowing down has made it good.
_VAGUEST_SOC = 0.03  # Any cell's curve is steep near empty, so a wider error than this is gone before it matters.
_RELEASED_M = 300 * KM  # before the finish
_MOST = 0.2
_LEAST_AT_THE_LINE = 0.002  # what rounding the last speeds may take
_SOC_SDS_AT_THE_LINE = 0.5
_LEEWAY = 0.5  # of the weather's reserve, kept to the line while that is far off, so that small news breaks no plan
_PLACES = 30
_SAMPLED_S = np.arange(0, 9 * HOUR + 1, 20 * MINUTE)  # a day's driving


@dataclass(frozen=True)
class Reserves:
    """The SoC to keep above the floor along the road, and above the finishing SoC `at_the_line`."""

    reserve: Reserve
    at_the_line: float


def size_reserves(case: Case, belief: Belief, outlook: Outlook) -> Reserves:
    """Size the reserves for `case`, which is the race that is left.

    At each place, the reserve is how far the SoC's band falls below its middle in the `REACTION_S` before that place.
    It is small close ahead, where the weather has been seen, and it is spent towards the finish.
    """
    here_m = case.start.distance_m
    distance_m = here_m + (case.finish_m - here_m) * np.linspace(0, 1, _PLACES) ** 2
    may_lack_soc = max(-belief.cells.doubt_soc, 0.0)
    soc_sd = min(belief.soc_sd + may_lack_soc / BAND_SDS, _VAGUEST_SOC)
    drift_sd = _find_drift_sd(case, belief, outlook, distance_m)
    unreleased = np.minimum((case.finish_m - distance_m) / _RELEASED_M, 1)
    soc = np.minimum(BAND_SDS * np.hypot(soc_sd, drift_sd), _MOST) * unreleased
    for_weather = _LEEWAY * BAND_SDS * drift_sd[-1] * unreleased[0]
    at_the_line = _LEAST_AT_THE_LINE + _SOC_SDS_AT_THE_LINE * soc_sd + for_weather
    return Reserves(Reserve(distance_m, soc, RESERVE_PRICE), min(float(at_the_line), _MOST))


def _find_drift_sd(case: Case, belief: Belief, outlook: Outlook, distance_m: Array) -> Array:
    """Return the standard deviation of the SoC that is lost unforeseen in the `REACTION_S` before each place."""
    soc_per_s = dict(zip(STATES, _find_mean_jacobian(case, belief, outlook), strict=True))
    ahead_s = (distance_m - distance_m[0]) / belief.cruise
    reaction_s = np.minimum(ahead_s, REACTION_S)
    middle_s = ahead_s - reaction_s / 2
    # When the car gets there, its forecast will be about as fresh as today's is now.
    expected = outlook.expect_errors(case.on_the_route(distance_m), np.full(len(distance_m), belief.time_s))
    ekf = deepcopy(belief.ekf)
    rate_sd = []
    for seconds, scale in zip(np.diff(middle_s, prepend=0.0), belief.weather_noise.scale(expected), strict=True):
        ekf.noise_scale = scale
        ekf.predict(seconds, seconds * belief.cruise)
        rate_sd.append(ekf.sd_of(soc_per_s))
    return np.asarray(rate_sd * reaction_s)


def _find_mean_jacobian(case: Case, belief: Belief, outlook: Outlook) -> Array:
    """Return the derivative of the SoC's rate with respect to each state, as a mean over the next day's cruising."""
    calendar = case.calendar
    middle_s = calendar.wall_time(calendar.race_clock(case.start.time_s) + _SAMPLED_S)
    at_m = np.minimum(case.start.distance_m + belief.cruise * _SAMPLED_S, case.finish_m)
    count = len(at_m)
    one_second_each = Steps(
        time_s=np.array([middle_s, middle_s + 1]),
        distance_m=np.array([at_m, at_m]),
        speed=np.full(count, belief.cruise),
        cell=np.zeros(count, dtype=np.intp),
        posture=np.full(count, Posture.DRIVING),
    )
    spans = Spans.of_plan(outlook, case, one_second_each)
    net = model_net_power(belief, outlook, spans)
    return np.asarray(find_soc_jacobian(net, spans, Pack(case.car.battery), np.full(count, 0.5)).mean(axis=0))
