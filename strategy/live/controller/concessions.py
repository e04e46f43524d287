"""Measures what a plan gives up, and whether a little luck could win it back."""

import math
from dataclasses import replace
from typing import NamedTuple

from strategy.case.case import Case
from strategy.race.ledger import read_ledger
from strategy.race.replay import Replay
from strategy.units import MINUTE

# A stop or the finish is still raced for while the car is late by less than the forecast's error. Sun that is 10%
# better than forecast makes a car about 3% quicker.
_FORECAST_ERROR = 0.03  # of the racing time until it closes
_LEAST_FORECAST_ERROR_S = 5 * MINUTE
_SAME_DEPTH = 0.005  # of SoC


class Concessions(NamedTuple):
    """What a plan gives up, with the gravest first. Less is better."""

    route: bool = False  # It does not drive the whole route in time.
    finish: bool = False  # It does not even reach the finish by trailer.
    stops: int = 0  # the control stops that it does not complete
    lap: bool = False  # The loop that the car is on will not count.
    dip: int = 0  # how far it goes under the floor, in steps of `_SAME_DEPTH`


def list_concessions(played: Replay) -> Concessions:
    case = played.course.case
    ledger = read_ledger(played)
    do_stops_count = not (ledger.has_completed_route or case.scoring.is_by_distance)
    depth = case.floor - float(played.run.soc.min()) if played.plan.dip else 0.0
    return Concessions(
        route=not ledger.has_completed_route,
        finish=not ledger.has_reached_finish,
        stops=ledger.stops_in_race - ledger.stops_completed if do_stops_count else 0,
        lap=case.lap_is_lost,
        dip=max(math.ceil(depth / _SAME_DEPTH), 0),
    )


def find_narrow_miss_m(played: Replay) -> float | None:
    """Return the place of the stop or the finish that the plan misses, if the car could make it with a little luck."""
    case = played.course.case
    clock = case.calendar.race_clock
    steps = played.run.steps
    missed = next((visit for visit in played.timeline.visits if visit.is_missed), None)
    if missed and missed.stop:
        late_s = clock(missed.arrival_s, driving=True) - clock(missed.stop.closes_s)
        return missed.distance_m if late_s <= _find_forecast_error_s(case, missed.stop.closes_s) else None
    driven_m = steps.end_m - case.start.distance_m
    if played.outcome != "out_of_time" or driven_m <= 0:
        return None
    late_s = (case.finish_m - steps.end_m) / driven_m * float(steps.seconds @ (steps.speed > 0))
    return case.finish_m if late_s <= _find_forecast_error_s(case, case.deadline_s) else None


def keep_open(case: Case, at_m: float) -> Case:
    """Return the race whose last day is longer by the forecast's error, for a plan that ends at `at_m`."""
    closes_s = next((stop.closes_s for stop in case.stops if stop.distance_m == at_m), case.deadline_s)
    return replace(case, extra_time_s=max(_find_forecast_error_s(case, closes_s), 0.0))


def _find_forecast_error_s(case: Case, closes_s: float) -> float:
    """Return how late a plan may be for `closes_s`, and leave some hope. There is none once that has passed."""
    if case.start.time_s >= closes_s:
        return -math.inf
    to_close_s = case.calendar.race_clock(closes_s) - case.calendar.race_clock(case.start.time_s)
    return max(_FORECAST_ERROR * to_close_s, _LEAST_FORECAST_ERROR_S)
