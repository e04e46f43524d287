"""Reading a replay as the officials would: the `Ledger` of facts that its score is made from."""

from collections.abc import Sequence

import numpy as np

from strategy.case.case import Case
from strategy.race.replay import Replay
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.rules.score import Ledger, Score
from strategy.rules.stops import Stop
from strategy.units import KMH

Arrival = tuple[Stop, float]  # a stop, and the moment when the car reached it


def score_replay(replay: Replay) -> Score:
    case = replay.course.case
    return case.scoring.score(read_ledger(replay), case.measure)


def read_ledger(replay: Replay) -> Ledger:
    """Collect the facts of a replay, for the whole race."""
    case = replay.course.case
    return build_ledger(
        case,
        arrivals=[(visit.stop, visit.arrival_s) for visit in replay.timeline.visits if visit.stop],
        end_m=replay.run.steps.end_m,
        counted_m=measure_counted_m(replay),
        timed_s=replay.timeline.timed_s - measure_trailer_s(replay) - estimate_earlier_trailer_s(case),
        owed_s=replay.timeline.state.owed_s,
        was_too_slow=any(event.name == "min_speed" for event in replay.of_kind("limit")),
    )


def build_ledger(
    case: Case,
    arrivals: Sequence[Arrival],
    end_m: float,
    counted_m: float,
    timed_s: float,
    owed_s: float,
    was_too_slow: bool = False,
) -> Ledger:
    """Make the ledger of a car that drove from the start of `case` to `end_m`, and owes `owed_s` for overruns.

    If the case starts on the road, the stops behind the car count as completed. The car's times there are not known,
    so the arrival at the last of them is taken to be the latest that it can be: the start of the case.
    """
    clock = case.calendar.race_clock
    stops_in_race = sum(stop.is_counted for stop in case.base.stops)
    stops_left = [stop for stop in case.stops if stop.is_counted and not stop.ends_a_ride]
    sites = case.layout.sites if case.layout else ()
    stops_left += [site.stop for site in sites if site.ride and site.stop.is_counted]
    last_arrival_s = clock(case.start.time_s, driving=case.start.moving) if len(stops_left) < stops_in_race else 0.0
    last_stop = None
    missed_stop = None
    for stop, time_s in arrivals:
        if stop.is_passed_at(time_s):
            continue
        if stop.is_missed_at(time_s):
            missed_stop = stop.name
            break
        if stop.is_counted and not stop.ends_a_ride:
            stops_left = [other for other in stops_left if other.id != stop.id]
            was_already_there = stop.distance_m <= case.start.distance_m
            last_stop = None if was_already_there else stop.name
            last_arrival_s = clock(time_s, driving=not was_already_there)

    base = case.layout.base if case.layout else None
    route_left_m = (base or case).finish_m - float(case.on_the_route(np.array(end_m)))
    has_reached_finish = route_left_m <= SAME_PLACE_M and missed_stop is None
    trailered_m = measure_trailered_m(case, end_m)
    return Ledger(
        has_completed_route=has_reached_finish and not trailered_m,
        has_reached_finish=has_reached_finish,
        trailered_m=trailered_m,
        timed_s=timed_s,
        counted_m=counted_m,
        unserved_s=owed_s + sum(stop.penalty_s for stop in stops_left),
        laps=counted_m / base.road.length_m if base and base.is_track else 0.0,
        stops_in_race=stops_in_race,
        stops_completed=stops_in_race - len(stops_left),
        last_arrival_s=last_arrival_s,
        last_stop=last_stop,
        missed_stop=missed_stop,
        was_too_slow=was_too_slow,
    )


def measure_trailered_m(case: Case, end_m: float) -> float:
    """Return the distance on the trailer from the start line to `end_m`."""
    if case.layout is None:
        return case.start.trailered_m
    here_m = case.start.distance_m
    return max(case.start.trailered_m, case.layout.carried_m(0.0, here_m)) + case.layout.carried_m(here_m, end_m)


def measure_trailer_s(replay: Replay) -> float:
    """Return the time that a replay spends on loading the trailer and on riding it."""
    timeline = replay.timeline
    steps = replay.run.steps
    loadings = (visit for visit in timeline.visits if visit.stop and visit.stop.kind == "load")
    return float(steps.seconds[steps.is_carried].sum()) + sum(timeline.seconds_at(one, "stop") for one in loadings)


def estimate_earlier_trailer_s(case: Case) -> float:
    """Estimate the trailer's time before the start of `case`. A distance whose rides are not known is one ride."""
    trailering = case.spec.race.trailering
    if trailering is None or case.start.trailer_s is not None:
        return case.start.trailer_s or 0.0
    carried_m = measure_trailered_m(case, case.start.distance_m)
    loading_s = len(case.rides) * case.base.load_s - sum(stop.duration_s for stop in case.stops if stop.kind == "load")
    return carried_m / (trailering.kmh * KMH) + max(loading_s, case.base.load_s if carried_m else 0.0)


def measure_counted_m(replay: Replay) -> float:
    late_ends_m = [event.distance_m for event in replay.events if event.name == "loop_closed"]
    return count_distance_m(replay.course.case, _find_last_counted_m(replay), late_ends_m)


def _find_last_counted_m(replay: Replay) -> float:
    """Return where the car's distance stops counting. In a race won on distance, a missed closing time ends it."""
    case = replay.course.case
    steps = replay.run.steps
    if case.scoring.is_by_distance:
        for stop in case.stops:
            if stop.is_missed_at(steps.end_s) and steps.place_at(stop.closes_s) < stop.distance_m - SAME_PLACE_M:
                return steps.place_at(stop.closes_s)
    return steps.end_m


def count_distance_m(case: Case, end_m: float, late_ends_m: Sequence[float]) -> float:
    """Return the distance to `end_m`, less penalties, rides, an unfinished loop, and loops ending at `late_ends_m`."""
    lost_m = case.start.forfeit_m + measure_trailered_m(case, end_m)
    for lap in case.layout.laps if case.layout else ():
        is_unfinished = lap.start_m < end_m < lap.end_m - SAME_PLACE_M
        if is_unfinished or any(abs(late_m - lap.end_m) < 1 for late_m in late_ends_m):
            lost_m += min(lap.end_m, end_m) - lap.start_m
    return end_m - lost_m
