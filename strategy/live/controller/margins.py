"""The safety margins that a live plan keeps: time before each closing, and charge above the floor.

The optimizer plans for a race whose stops close early. The advice is that plan, driven in the true race.
"""

from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.live.controller.forks import find_next_site
from strategy.live.controller.reserve import Reserves
from strategy.race.course import Reserve
from strategy.rules.stops import Stop
from strategy.telemetry.estimator.rest import with_stops
from strategy.units import KM

# The shares of the time margins that are tried, in order. After them comes a plan with no margin, and no reserve.
SHARES = (1.0, 0.3)

_HALTS_COVERED = 0.9  # A stop's margin is longer than this share of unplanned halts.
_FOR_A_LOOP = 0.25  # of a stop's margin. Being late loses only that loop.
_FAR_M = 200 * KM  # A margin is whole this far ahead, and two thirds when the place is near.
_SLACK_MINUTES_PER_HOUR = 1.0  # Driving this much slower saves about 3% of the energy.
_SAVED_SOC = 0.5  # A car that finishes with this much is held back by its speed limits, and need not save more.
_SAVING_M = 50 * KM  # Over this distance the reserve's price outweighs the time that the charge could buy.


def add_margins(case: Case, reserves: Reserves, share: float) -> tuple[Case, Reserve]:
    """Return the race to give the optimizer, and the reserve of charge that it should keep."""
    if not share:
        return case, Reserve()
    finish_soc = min(case.finish_soc + reserves.at_the_line, 1.0)
    return _close_early(case, share * case.spec.race.expected_breakdowns.find_length_s(_HALTS_COVERED)).with_plan(
        finish_soc=finish_soc
    ), reserves.reserve


def add_slack_for_news(case: Case, share: float) -> Case:
    """Return the race in which to choose loops and rides: one in which the car loses a little more time on the road.

    The best choice uses every minute and every joule of a week. Without slack, the smallest bad news would undo it.
    """
    if case.layout is None:
        return case
    race = case.spec.race
    keys = {"unplanned_minutes_per_hour": race.halt_allowance_minutes + share * _SLACK_MINUTES_PER_HOUR}
    slower = race.without_halt_allowance().model_copy(update=keys)
    return replace(case, spec=case.spec.model_copy(update={"race": slower}))


def value_spare_charge(case: Case, reserve: Reserve) -> Reserve:
    """Return a reserve that rises at the end of the race, for as long as spare charge could still buy a loop.

    With the loops fixed, SLP would spend that charge on arriving early, which wins nothing.
    """
    if not reserve.price or find_next_site(case) is None:
        return reserve
    rises_m = max(case.finish_m - _SAVING_M, case.start.distance_m)
    distance_m = np.append(reserve.distance_m[reserve.distance_m < rises_m - 1], [rises_m - 1, rises_m])
    return replace(reserve, distance_m=distance_m, soc=np.append(reserve.at(distance_m[:-1]), _SAVED_SOC))


def _close_early(case: Case, margin_s: float) -> Case:
    sites = {site.stop.id: site for site in case.layout.sites} if case.layout else {}

    def find_margin_s(at_m: float) -> float:
        farness = min(max(at_m - case.start.distance_m, 0.0) / _FAR_M, 1.0)
        return margin_s * (2 + farness) / 3

    def close_early(stop: Stop) -> Stop:
        site = sites.get(stop.id)
        arrive_m = site.arrive_m if site else stop.distance_m
        leave_m = site.leave_m if site else stop.distance_m
        stop = replace(stop, loops_close_s=stop.loops_close_s - _FOR_A_LOOP * find_margin_s(leave_m))
        # A checkpoint that has closed is driven past, which costs only its loops.
        return stop if stop.is_optional else replace(stop, closes_s=stop.closes_s - find_margin_s(arrive_m))

    early = with_stops(case, close_early)
    if case.layout:  # There the finish is one of the stops.
        return early
    return replace(early, finish_closes_s=case.finish_closes_s - find_margin_s(case.finish_m))
