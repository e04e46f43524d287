"""Work out the `Summary` of a replay."""

import math
import platform
from functools import cache
from importlib.metadata import version

import numpy as np

from strategy.case.loops import list_loop_bounds
from strategy.race.budget import energy_budget
from strategy.race.findings import find_breaches, find_warnings
from strategy.race.ledger import estimate_earlier_trailer_s, read_ledger
from strategy.race.replay import Replay
from strategy.race.steps import Steps
from strategy.race.summary import Day, LoopCount, Looping, RideTimes, Stand, StopTimes, Summary
from strategy.race.time_budget import time_budget
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.rules.score import Ledger
from strategy.units import HOUR, KM, MINUTE, WH
from strategy.version import __version__

_LIBRARIES = ("pvlib", "simpy", "pyomo", "highspy", "numpy")


def summarize(replay: Replay, command: str, notes: tuple[str, ...] = ()) -> Summary:
    course = replay.course
    case = course.case
    run = replay.run
    driving_h, average_kmh = _measure_driving(run.steps)
    has_finished = replay.crossed_line
    evening_soc = {event.day: event.soc for event in replay.of_kind("camp")}
    ledger = read_ledger(replay)
    return Summary(
        command=command,
        case=case.name,
        status=replay.outcome,
        goal=case.spec.plan.goal,
        scoring=case.scoring.name,
        score=case.scoring.score(ledger, case.measure),
        stops_completed=ledger.stops_completed,
        trailered_km=ledger.trailered_m / KM,
        race_time_h=replay.race_time_s / HOUR if has_finished else None,
        finish_time=case.calendar.moment(run.steps.end_s) if has_finished else None,
        start_km=case.start.distance_m / KM,
        distance_km=run.steps.end_m / KM,
        finish_km=case.finish_m / KM,
        driving_time_h=driving_h,
        average_speed_kmh=average_kmh,
        finish_soc=float(run.soc[1, -1]) if has_finished else None,
        min_soc=float(min(run.soc.min(), case.start.soc)),
        day_end_soc=[evening_soc.get(day) for day in range(1, max(evening_soc, default=0) + 1)],
        floor_soc=case.floor,
        knee_soc=course.pack.knee,
        looping=summarize_loops(replay, ledger),
        limits_broken=find_breaches(replay),
        warnings=find_warnings(replay, (*case.notes, *notes)),
        energy_budget=energy_budget(course, run),
        time_budget=time_budget(replay),
        days=list_days(replay),
        stops=list_stop_times(replay),
        stands=list_stands(replay),
        rides=list_rides(replay),
        versions=dict(read_versions()),
        input_hashes=dict(case.hashes),
    )


def _measure_driving(steps: Steps) -> tuple[float, float | None]:
    """Return the hours that the car drives itself, and its average speed in km/h in those hours."""
    driving = steps[steps.wheel_speed > 0]
    hours = float(driving.seconds.sum()) / HOUR
    km = float((driving.distance_m[1] - driving.distance_m[0]).sum()) / KM
    return hours, km / hours if hours else None


@cache
def read_versions() -> dict[str, str]:
    ours = {"solar-strategy": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


def list_days(replay: Replay) -> list[Day]:
    case = replay.course.case
    steps = replay.run.steps
    found = []
    pulled_in = {event.day: event.time_s for event in replay.of_kind("pull_in")}
    for start, end in zip(
        replay.of_kind("start"), replay.of_kind("camp", "finish", "stop_missed", "retired"), strict=True
    ):
        today = (steps.time_s[0] >= start.time_s - 1e-3) & (steps.time_s[0] < end.time_s - 1e-3)
        found.append(
            Day(
                day=start.day,
                start_time=case.calendar.moment(start.time_s),
                end_time=case.calendar.moment(pulled_in.get(end.day, end.time_s)),
                start_km=start.distance_m / KM,
                end_km=end.distance_m / KM,
                distance_km=(end.distance_m - start.distance_m) / KM,
                average_speed_kmh=_measure_driving(steps[today])[1],
                camp="finish" if end.kind == "finish" else case.describe(end.distance_m),
                start_soc=start.soc,
                end_soc=end.soc,
                target_soc=case.targets.get(start.day) if end.kind == "camp" else None,
            )
        )
    return found


def list_stop_times(replay: Replay) -> list[StopTimes]:
    """List when the car reaches and leaves each stop. It leaves a stop with loops at the end of its last lap."""
    case = replay.course.case
    calendar = case.calendar
    arrivals = {event.stop_id: event for event in replay.of_kind("arrive")}
    departures = {event.distance_m: event for event in replay.of_kind("leave")}
    sites = case.layout.sites if case.layout and not case.is_on_a_track else ()
    leave_m = {site.stop.id: site.leave_m for site in sites}
    found = []
    for stop in (stop for stop in case.stops if stop.kind not in ("loop", "load")):
        arrival = arrivals.get(stop.id)
        departure = departures.get(leave_m.get(stop.id, stop.distance_m))
        margin_min = None
        if arrival and math.isfinite(stop.closes_s):
            margin_min = (calendar.race_clock(stop.closes_s) - calendar.race_clock(arrival.time_s)) / MINUTE
            if stop.kind == "stage" and arrival.day == calendar.day_of(stop.closes_s):  # It may close in the overrun.
                margin_min = (stop.closes_s - arrival.time_s) / MINUTE
        found.append(
            StopTimes(
                name=stop.name,
                km=stop.distance_m / KM,
                arrival_time=calendar.moment(arrival.time_s) if arrival else None,
                departure_time=calendar.moment(departure.time_s) if departure else None,
                opens=calendar.moment(stop.opens_s) if math.isfinite(stop.opens_s) else None,
                closes=calendar.moment(stop.closes_s) if math.isfinite(stop.closes_s) else None,
                margin_min=margin_min,
                soc=arrival.soc if arrival else None,
                stop_id=stop.id,
                kind=stop.kind,
            )
        )
    return found


def summarize_loops(replay: Replay, ledger: Ledger) -> Looping | None:
    case = replay.course.case
    steps = replay.run.steps
    if case.layout is None:
        return None
    drive_j = np.append(0, np.cumsum(replay.run.flows.drive_w.mean(axis=0) * steps.seconds))
    edges_m = np.append(case.start.distance_m, steps.distance_m[1])
    counts = []
    for one in list_loop_bounds(case):
        laps = [lap for lap in one.site.laps if lap.loop is one.loop and lap.end_m <= steps.end_m + SAME_PLACE_M]
        whole_laps_m = [(lap.start_m, lap.end_m) for lap in laps if lap.start_m >= case.start.distance_m]
        lap_wh = float(np.diff(np.interp(whole_laps_m, edges_m, drive_j)).mean()) / WH if whole_laps_m else None
        stop = one.site.stop
        loop_km = one.loop.road.length_m / KM
        counts.append(LoopCount(stop.name, one.loop.name, loop_km, len(laps), one.begun, lap_wh, stop_id=stop.id))
    timed_before_s = case.calendar.race_clock(case.start.time_s) - estimate_earlier_trailer_s(case)
    return Looping(
        route_km=float(case.on_the_route(np.array(steps.end_m))) / KM,
        counted_km=ledger.counted_m / KM,
        timed_h=(ledger.timed_s - timed_before_s) / HOUR,
        loops=counts,
        is_on_a_track=case.is_on_a_track,
    )


def list_rides(replay: Replay) -> list[RideTimes]:
    """List the rides that are not yet over at the replay's start."""
    case = replay.course.case
    moment = case.calendar.moment
    events = {(event.kind, event.stop_id): event for event in replay.events}
    found = []
    for number, carry in enumerate(case.layout.carries if case.layout else (), 1):
        if carry.end_m <= case.start.distance_m:
            continue
        stop_id = carry.ride.stop_id
        load = events.get(("load", f"load-{number}"))
        arrival = events.get(("finish", "") if carry.end_m == case.finish_m else ("unload", stop_id or ""))
        run = replay.run
        onward = np.flatnonzero(run.steps.distance_m[1] > carry.end_m)[:1]  # the first step from there, if any
        found.append(
            RideTimes(
                load_km=carry.start_m / KM,
                load_route_km=carry.ride.from_route_m / KM,
                load_time=moment(load.time_s) if load else None,
                load_soc=load.soc if load else None,
                to=carry.to_name,
                stop_id=stop_id,
                resume_km=carry.end_m / KM,
                arrival_time=moment(arrival.time_s) if arrival else None,
                resume_time=next((moment(run.steps.time_s[0, step]) for step in onward), None),
                resume_soc=next((float(run.surge.soc[0, step]) for step in onward), None),
            )
        )
    return found


def list_stands(replay: Replay) -> list[Stand]:
    calendar = replay.course.case.calendar
    run = replay.run
    ends = {event.distance_m: event for event in replay.of_kind("drive_on")}
    found = []
    for start in replay.of_kind("stand"):
        end = ends.get(start.distance_m)
        end_s = end.time_s if end else run.steps.end_s
        found.append(
            Stand(
                km=start.distance_m / KM,
                start_time=calendar.moment(start.time_s),
                end_time=calendar.moment(end_s) if end else None,
                minutes=(calendar.race_clock(end_s) - calendar.race_clock(start.time_s, driving=True)) / MINUTE,
                start_soc=start.soc,
                end_soc=end.soc if end else float(run.soc[1, -1]),
            )
        )
    return found
