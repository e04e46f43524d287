"""The race that is left, for a car that has made some `Progress`."""

from collections.abc import Callable
from dataclasses import replace

from strategy.case.case import Case
from strategy.case.loops import with_loops
from strategy.rules.state import RaceState
from strategy.rules.stops import YARD_M, Stop
from strategy.telemetry.estimator.progress import Progress
from strategy.units import KM

_CLEAR_M = 2.0  # of a stop behind, and of the finish. Any nearer, the car would be taken to be there, between loops.
PAST_A_CAMP_M = 4 * KM  # A car that is further on has given that camp up.


def make_rest_of_race(case: Case, progress: Progress, now: RaceState, doubt_m: float) -> Case:
    """For a car that reckons it is at `now`. `case` is laid out for its loops."""
    calendar, state = case.calendar, align_with_stops(case, progress, now, doubt_m)
    day = calendar.day_of(now.time_s)
    may_drive = calendar.opens(day) <= now.time_s <= calendar.latest_end_s(day)
    if not (may_drive and state.speed) or progress.held_until_s > now.time_s:
        state = replace(state, speed=0.0, not_before_s=progress.ready_s(case, now.time_s))

    stop = progress.next_stop(case)
    # What is owed at the stop that the car is at is in its time left. An overrun that goes on is the replay's to count.
    if not (stop and stop.collects_overruns and state.stop_left_s is not None):
        state = replace(state, owed_s=progress.owed_s(case, before_day=day + (not state.moving)))
    if progress.penalty_s and (there := progress.penalty_stop(case)):
        longer_s = progress.penalty_s
        case = with_stops(
            case, lambda one: replace(one, duration_s=one.duration_s + longer_s) if one.id == there.id else one
        )
    left = case.at(replace(state, forfeit_m=progress.forfeit_m(case)))
    return _with_camps(left, {day: case.distance_to(place) / KM for day, place in progress.camps.items()})


def align_with_stops(case: Case, progress: Progress, now: RaceState, doubt_m: float) -> RaceState:
    """`now`, moved to agree with the stops that are served."""
    passed_m = case.stops[progress.stop - 1].distance_m + _CLEAR_M if progress.stop else 0.0
    state = replace(now, distance_m=min(max(round(now.distance_m), passed_m), case.finish_m - _CLEAR_M))
    if (stop := progress.next_stop(case)) is None:
        return state
    if progress.is_at(stop, now.time_s):
        left_s = progress.left_s(case, stop, now.time_s)
        return replace(state, distance_m=stop.distance_m, speed=0.0, stop_left_s=left_s)
    past_m = state.distance_m - stop.distance_m
    if past_m > -1 and (past_m <= max(doubt_m, YARD_M) or not now.speed or stop.night or stop.loops):
        return replace(state, distance_m=max(stop.distance_m - 1, 0.0))  # It has yet to halt there.
    return state


def with_stops(case: Case, changed: Callable[[Stop], Stop]) -> Case:
    """In a race with loops it is the base route's stops that change, so that every choice of loops has the change."""
    if case.layout is None:
        return replace(case, stops=tuple(map(changed, case.stops)))
    base = replace(case.layout.base, stops=tuple(map(changed, case.layout.base.stops)))
    return with_loops(replace(case, layout=replace(case.layout, base=base)), case.loops)


def _with_camps(left: Case, told_km: dict[int, float]) -> Case:
    """The strategist's choice comes before the case's, and neither holds once the car has driven by."""
    chosen_km = left.spec.plan.camp_km | told_km
    if not chosen_km:
        return left
    kept, behind_km = dict[int, float](), (left.start.distance_m - PAST_A_CAMP_M) / KM
    for day, km in sorted(chosen_km.items()):
        if day >= left.first_day and km > behind_km:
            kept[day] = behind_km = km
    return left.with_plan(camp_km=kept)
