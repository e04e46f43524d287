"""The safety margins that a live plan keeps: time before each closing, and charge above the floor.

The optimizer plans for a race whose stops close early. The advice is that plan, driven in the true race.
"""

from dataclasses import replace

from strategy.case.case import Case
from strategy.live.controller.reserve import Reserves
from strategy.race.course import Reserve
from strategy.rules.stops import Stop
from strategy.telemetry.estimator.rest import with_stops
from strategy.units import KM, MINUTE

# The shares of the time margins that are tried, in order. After them comes a plan with no margin, and no reserve.
SHARES = (1.0, 0.3)

_LEAST_HALT_S = 10 * MINUTE  # a change of tyre
_FOR_A_LOOP = 0.4  # of a stop's margin. Being late loses only that loop.
_FAR_M = 200 * KM  # A margin is whole this far ahead, and half when the place is near.
_SLACK_MINUTES_PER_HOUR = 1.0  # Driving this much slower saves about 3% of the energy.


def add_margins(case: Case, reserves: Reserves, share: float) -> tuple[Case, Reserve]:
    """Return the race to give the optimizer, and the reserve of charge that it should keep."""
    if not share:
        return case, Reserve()
    finish_soc = min(case.finish_soc + reserves.at_the_line, 1.0)
    return _close_early(case, share * _find_usual_halt_s(case)).with_plan(finish_soc=finish_soc), reserves.reserve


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


def _find_usual_halt_s(case: Case) -> float:
    """Return how long one unplanned halt takes. A stop should not be missed because of a single one."""
    breakdowns = case.spec.race.breakdowns
    return max(breakdowns.mean_minutes * MINUTE if breakdowns else 0.0, _LEAST_HALT_S)


def _close_early(case: Case, margin_s: float) -> Case:
    sites = {site.stop.id: site for site in case.layout.sites} if case.layout else {}

    def find_margin_s(at_m: float) -> float:
        farness = min(max(at_m - case.start.distance_m, 0.0) / _FAR_M, 1.0)
        return margin_s * (1 + farness) / 2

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
