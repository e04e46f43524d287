"""The score of a race that has been driven, estimated from the path that the telemetry recorded."""

from dataclasses import replace

import numpy as np

from strategy.case.case import Case
from strategy.live.storage.journal import Journal, Point
from strategy.race.ledger import Arrival, build_ledger, count_distance_m
from strategy.rules.score import Score
from strategy.telemetry.estimator.belief import Belief
from strategy.units import KM

# The estimated position may be this far out, so a car that is this near a stop when it closes is taken to be in time.
_POSITION_ERROR_M = 4 * KM
_MOST_POINTS = 20_000  # enough to keep every tick of a long race


def estimate_score(case: Case, belief: Belief, journal: Journal) -> Score | None:
    """Return the car's score, or None while it is still in the race. `case` is laid out for the loops driven."""
    path = journal.points(_MOST_POINTS) or [Point.of(belief)]
    progress = belief.progress
    case = replace(case, start=replace(case.start, trailered_m=progress.trailered_m))
    clock = case.calendar.race_clock
    time_s = np.array([point.time_s for point in path])
    reached_m = np.maximum.accumulate([point.distance_m for point in path])
    mean_speed = max(belief.distance_m / max(progress.driving_s, 1.0), 1.0)

    def estimate_arrival_s(place_m: float, closes_s: float) -> float:
        """Return when the car reached a place. For a place that is still ahead, this is a little after now."""
        near_s = float(np.interp(place_m - _POSITION_ERROR_M, reached_m, time_s))
        arrival_s = near_s + _POSITION_ERROR_M / mean_speed
        was_before_the_record = place_m - _POSITION_ERROR_M <= reached_m[0]
        return min(arrival_s, closes_s) if near_s <= closes_s or was_before_the_record else arrival_s

    is_finished = progress.finished_s is not None
    end_s = progress.finished_s or min(belief.time_s, case.deadline_s)
    end_m = case.finish_m
    if not is_finished or estimate_arrival_s(end_m, case.deadline_s) > case.deadline_s:
        end_m = min(float(np.interp(case.deadline_s, time_s, reached_m)), case.finish_m)

    arrivals: list[Arrival] = []
    skipped = []  # the stops that the strategist says were not served
    for index, stop in enumerate(case.stops):
        event = progress.find("stop", stop.id)
        if event and event.finding == "carried" and not stop.ends_a_stage:
            continue
        if event and event.is_told and event.finding in ("denied", "passed") and index < progress.stop:
            skipped += [stop.name] if stop.kind == "control" else []
            continue
        arrival_s = estimate_arrival_s(stop.distance_m, stop.closes_s)
        is_missed = stop.is_missed_at(arrival_s)
        if is_missed or stop.distance_m <= end_m + _POSITION_ERROR_M:
            arrivals.append((stop, arrival_s))
        if is_missed:  # The car may drive on, but it is out of the race.
            end_m = min(end_m, stop.distance_m)
            end_s = min(end_s, arrival_s)
            break

    late_ends_m = [
        lap.end_m
        for site in (case.layout.sites if case.layout else ())
        for lap in site.laps
        if lap.end_m <= end_m and estimate_arrival_s(lap.end_m, site.stop.loops_close_s) > site.stop.loops_close_s
    ]
    counted_m = count_distance_m(case, end_m, late_ends_m) - progress.forfeit_m(case)
    timed_s = clock(end_s, driving=is_finished) - sum(
        ride.seconds for ride in progress.list_events("trailer") if ride.metres
    )
    for stop, arrival_s in arrivals:
        if stop.ends_a_stage and case.closes(stop.night) < end_s:
            timed_s -= clock(case.closes(stop.night)) - clock(arrival_s, driving=True)

    ledger = build_ledger(case, arrivals, end_m, counted_m, timed_s, progress.owed_s(case))
    is_over = is_finished or ledger.missed_stop is not None or belief.time_s >= case.deadline_s
    if skipped:
        ledger = replace(ledger, has_completed_route=False, missed_stop=skipped[0])
    return case.scoring.score(ledger, case.measure) if is_over else None
