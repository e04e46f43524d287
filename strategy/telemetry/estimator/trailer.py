"""Follow a car that rides on its trailer. The road that it covers there counts as trailered, and not as driven."""

import numpy as np

from strategy.case.case import Case
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.events import Event, Finding
from strategy.telemetry.estimator.halts import dismiss_halt
from strategy.telemetry.estimator.loops import skip_laps_before
from strategy.telemetry.estimator.progress import Progress, Step
from strategy.telemetry.estimator.steps import move_car
from strategy.units import KM

SHORTEST_RIDE_M = 1 * KM  # A car that moves less than this without its wheels has not been on a ride.
_LAST_SEEN_M = 10 * KM  # A ride that was suspected this lately is the one that is told.


def find_route_m(race: Case, belief: Belief) -> float:
    """Return the car's estimated place on the base route."""
    return float(belief.progress.as_driven(race).on_the_route(np.array(belief.distance_m)))


def begin_ride(belief: Belief, time_s: float, finding: Finding) -> Event:
    """Record that the car was loaded where it is, at `time_s`. Return the ride, which may have begun already."""
    progress = belief.progress
    if progress.ride:
        return progress.ride
    ride = next(reversed(progress.list_events("trailer")), None)
    if (
        ride
        and ride.finding == "guess"
        and ride.is_unsure
        and ride.place_m + ride.other > belief.distance_m - _LAST_SEEN_M
    ):
        ride.finding = finding
        ride.metres = belief.distance_m - ride.place_m
    else:
        ride = Event("trailer", f"{time_s:.0f}", finding, time_s, belief.distance_m, is_unsure=finding != "note")
    progress.ride_id = progress.record(ride).id
    progress.ride_to = None
    return ride


def carry_to(race: Case, belief: Belief, route_m: float, step: Step) -> None:
    """Move a car on its trailer to a place on the base route. It was last moved at the start of `step`.

    A car that is carried back beyond where it was loaded must start again from there, so its place stays.
    """
    progress = belief.progress
    ride = progress.ride
    assert ride is not None
    from_m = find_route_m(race, belief)
    route_m = max(min(route_m, progress.as_driven(race).base.finish_m), from_m - ride.metres)
    ride.metres += route_m - from_m
    ride.seconds = max(step.start_s - ride.time_s, 0.0)
    distance_m = skip_laps_before(race, progress, belief.distance_m, route_m, step.reach_m)
    belief.ekf.reset("distance", distance_m, step.doubt_m)
    if route_m != from_m and progress.standing_since_s is not None:
        progress.standing_since_s = step.start_s
        progress.is_halt_guessed = False
    if route_m != from_m and progress.halted_m is not None:
        _leave_halt(progress.as_driven(race), progress, ride, step)
    move_car(race, progress, Step(step.start_s, step.end_s, distance_m, 0.0, step.doubt_m), "carried", step.reach_m)
    ahead = {stop.id for stop in progress.as_driven(race).stops[progress.stop :]}
    if progress.ride_to not in ahead:
        progress.ride_to = None


def _leave_halt(case: Case, progress: Progress, ride: Event, step: Step) -> None:
    """End the halt of a car that is carried on. It keeps the credit for a stop that it served before it was loaded."""
    stop = case.stops[progress.stop]
    halt = progress.find("stop", stop.id)
    if (
        halt
        and halt.time_s <= ride.time_s
        and stop.id != progress.ride_to
        and not progress.left_s(case, stop, step.end_s)
    ):
        halt.finding = "served"
        halt.is_unsure = False
        progress.leave(case, stop, step.end_s, has_paid=True)
    else:
        dismiss_halt(progress)


def end_ride(progress: Progress) -> None:
    """Record that the car is off its trailer. Unless it is at the stop where the ride ends, it serves that stop."""
    ride = progress.ride
    progress.ride_id = None
    if ride and ride.metres < SHORTEST_RIDE_M:
        _forget_ride(progress, ride)
    if progress.halted_m is None:
        progress.ride_to = None


def set_trailered(belief: Belief, trailered_m: float) -> None:
    """Take the strategist's word for the whole distance on the trailer. The latest rides are the ones corrected."""
    progress = belief.progress
    end_ride(progress)
    more_m = trailered_m - progress.trailered_m
    if more_m > 0 and not progress.list_events("trailer"):
        place_m = max(belief.distance_m - more_m, 0.0)
        progress.record(Event("trailer", f"{belief.time_s:.0f}", "note", belief.time_s, place_m))
    for ride in reversed(progress.list_events("trailer")):
        change_m = max(more_m, -ride.metres)
        ride.metres += change_m
        ride.finding = "note" if change_m else ride.finding
        more_m -= change_m
        ride.settle()
        if ride.metres < 1:
            _forget_ride(progress, ride)


def _forget_ride(progress: Progress, ride: Event) -> None:
    """Drop a ride that the car really drove. It is taken to have served the stops on the way."""
    del progress.events[ride.id]
    progress.ride_to = None
    for event in progress.list_events("stop"):
        if event.finding == "carried" and event.time_s >= ride.time_s:
            event.finding = "assumed"
