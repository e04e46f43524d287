"""Turn the car's `Progress` into the race that is left, which is what the planner is given."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import keep_rides, with_loops
from strategy.rules.rides import make_ride
from strategy.rules.state import RaceState
from strategy.rules.stops import YARD_M, Stop
from strategy.telemetry.estimator.progress import Progress
from strategy.units import KM

# The car is kept this far from a stop behind it, and from the finish. Any nearer, it would count as being there.
_CLEAR_M = 2.0
PAST_A_CAMP_M = 4 * KM  # A car that is further on has given that camp up.


def make_rest_of_race(case: Case, progress: Progress, now: RaceState, doubt_m: float) -> Case:
    """Return the rest of the race, with the car's debts and chosen camps. `case` is laid out for the car's loops.

    `now` is the car's estimated state, and `doubt_m` is the standard deviation of its distance.
    """
    calendar = case.calendar
    state = align_with_stops(case, progress, now, doubt_m)
    day = calendar.day_of(now.time_s)
    may_drive = calendar.opens(day) <= now.time_s <= calendar.latest_end_s(day)
    if not (may_drive and state.speed) or progress.held_until_s > now.time_s:
        state = replace(state, speed=0.0, not_before_s=progress.ready_s(case, now.time_s))

    stop = progress.next_stop(case)
    is_paying = stop and stop.collects_overruns and state.stop_left_s is not None  # Then it is in the time left.
    if not is_paying:
        before_day = day if state.moving else day + 1  # The replay counts an overrun that is still going on.
        state = replace(state, owed_s=progress.owed_s(case, before_day))
    penalty_stop = progress.penalty_stop(case)
    if progress.penalty_s and penalty_stop:
        case = _with_penalty(case, penalty_stop.id, progress.penalty_s)
    state = replace(state, forfeit_m=progress.forfeit_m(case), trailered_m=progress.trailered_m)
    left = _with_rides_ahead(case, progress, state.distance_m).at(state)
    return _with_camps(left, {day: case.distance_to(place) / KM for day, place in progress.camps.items()})


def align_with_stops(case: Case, progress: Progress, now: RaceState, doubt_m: float) -> RaceState:
    """Move the estimated state `now`, so that it agrees with the stops that the car has and has not served."""
    passed_m = case.stops[progress.stop - 1].distance_m + _CLEAR_M if progress.stop else 0.0
    state = replace(now, distance_m=min(max(round(now.distance_m), passed_m), case.finish_m - _CLEAR_M))
    stop = progress.next_stop(case)
    if stop is None:
        return state
    if progress.is_at_a_stop(now.time_s):
        left_s = progress.left_s(case, stop, now.time_s)
        return replace(state, distance_m=stop.distance_m, speed=0.0, stop_left_s=left_s)
    past_m = state.distance_m - stop.distance_m
    if past_m > -1 and (past_m <= max(doubt_m, YARD_M) or not now.speed or stop.night or stop.loops):
        return replace(state, distance_m=max(stop.distance_m - 1, 0.0))  # It has yet to halt there.
    return state


def with_stops(case: Case, changed: Callable[[Stop], Stop]) -> Case:
    """Return `case` with each stop `changed`. With loops the base route's stops change, so every layout has it."""
    if case.layout is None:
        return replace(case, stops=tuple(map(changed, case.stops)))
    base = replace(case.layout.base, stops=tuple(map(changed, case.layout.base.stops)))
    return with_loops(replace(case, layout=replace(case.layout, base=base)), case.loops)


def _with_rides_ahead(case: Case, progress: Progress, distance_m: float) -> Case:
    """Lay out the ride that the car is on or has just come by, and those in `plan.trailer` that it has not passed."""
    if not case.spec.race.trailering:
        return case
    route_m = float(case.on_the_route(np.array(distance_m)))
    wanted = [(ride.from_km * KM, ride.to) for ride in case.spec.plan.trailer if ride.from_km * KM > route_m - KM]
    stop = progress.next_stop(case)
    if progress.ride or (stop and stop.id == progress.ride_to):
        ride = progress.ride or progress.list_events("trailer")[-1]
        # A ride is laid out from the last stop behind the car at the earliest, since none may pass the end of a stage.
        behind_m = [one.distance_m for one in case.base.stops if one.distance_m < route_m - _CLEAR_M / 2]
        wanted.insert(0, (max([route_m - ride.metres, *behind_m[-1:], 0.0]), progress.ride_to))
    rides = []
    for from_m, to in wanted:
        with suppress(ValueError):  # An amendment has taken its end away.
            rides.append(make_ride(case.base, from_m / KM, to))
    return keep_rides(case, rides) if rides else case


def _with_penalty(case: Case, stop_id: str, penalty_s: float) -> Case:
    def lengthen(stop: Stop) -> Stop:
        return replace(stop, duration_s=stop.duration_s + penalty_s) if stop.id == stop_id else stop

    return with_stops(case, lengthen)


def _with_camps(left: Case, told_km: dict[int, float]) -> Case:
    """Keep the chosen camps that are still ahead. For any day, the strategist's choice replaces the case's."""
    chosen_km = left.spec.plan.camp_km | told_km
    if not chosen_km:
        return left
    ahead_km = {}
    behind_km = (left.start.distance_m - PAST_A_CAMP_M) / KM
    for day, km in sorted(chosen_km.items()):
        if day >= left.first_day and km > behind_km:
            ahead_km[day] = km
            behind_km = km
    return left.with_plan(camp_km=ahead_km)
