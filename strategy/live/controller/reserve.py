"""The reserve of charge: a safety margin that is sized by the filter's uncertainty, and spent by the finish."""

import math
from dataclasses import dataclass

import numpy as np

from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.race.course import Reserve
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ekf import STATES
from strategy.telemetry.expected import Expected
from strategy.units import HOUR, KM

_SOC_SDS = 1.5
_VAGUEST_SOC = 0.03  # Any cell's curve is steep near empty, so a wider error than this is gone before it matters.
_REACTION_S = 1.0 * HOUR  # For about this long a wrong forecast drains the pack before slowing down has made it good.
_BUILDS_M = 100 * KM  # The weather close ahead has been seen, so the reserve against it grows over this distance.
_RELEASED_M = 300 * KM  # before the finish
_MOST = 0.2
_PRICE = 1000.0  # s for a whole pack of shortfall over each km: a tenth of the pack is worth 10 min over 6 km
_LEAST_AT_THE_LINE = 0.002  # what rounding the last speeds may take
_SOC_SDS_AT_THE_LINE = 0.5
_LEEWAY = 0.5  # of the weather's reserve, kept to the line while that is far off, so that small news breaks no plan
_BRIGHT_W_M2 = 750.0  # the mean of a racing day
_PLACES = 60


@dataclass(frozen=True)
class Reserves:
    """The SoC to keep above the floor along the road, and above the finishing SoC `at_the_line`."""

    reserve: Reserve
    at_the_line: float


def size_reserves(case: Case, belief: Belief) -> Reserves:
    """Size the reserves for `case`, which is the race that is left."""
    soc_sd = min(belief.ekf.sd("soc"), _VAGUEST_SOC)
    for_weather = min(_net_power_sd_w(case, belief) * _REACTION_S / Pack(case.car.battery).energy_j(1.0), _MOST)
    here_m = case.start.distance_m
    distance_m = here_m + (case.finish_m - here_m) * np.linspace(0, 1, _PLACES) ** 2
    grown = np.sqrt(np.minimum((distance_m - here_m) / _BUILDS_M, 1))
    unreleased = np.minimum((case.finish_m - distance_m) / _RELEASED_M, 1)
    soc = np.minimum(np.hypot(_SOC_SDS * soc_sd, for_weather * grown), _MOST) * unreleased
    at_the_line = _LEAST_AT_THE_LINE + _SOC_SDS_AT_THE_LINE * soc_sd + _LEEWAY * for_weather * unreleased[0]
    return Reserves(Reserve(distance_m, soc, _PRICE), min(float(at_the_line), _MOST))


def _net_power_sd_w(case: Case, belief: Belief) -> float:
    """Return the standard deviation of the net power some hours ahead, when the cloud and wind seen have decayed."""
    ekf = belief.ekf
    array = case.car.array
    sun_w = array.area_m2 * array.efficiency * (1 - array.loss) * _BRIGHT_W_M2
    load_w = float(Expected.of(case).cruising_w(np.array([belief.cruise]))[0])
    sun_sd = math.hypot(ekf.sd("array"), STATES["sky"].prior_sd)
    # Drag is most of the load, and goes as the airspeed squared.
    load_sd = math.hypot(ekf.sd("drag"), 2 * STATES["wind"].prior_sd / belief.cruise)
    return math.hypot(sun_w * sun_sd, load_w * load_sd)
