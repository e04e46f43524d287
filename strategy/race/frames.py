"""The tables of a result, in the units of their headings."""

import math
from collections.abc import Sequence
from dataclasses import fields
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.case.loops import say_loops
from strategy.race.ambient import Posture
from strategy.race.budget import refused_w, spilled_w, terminal_voltage, unused_grid_w
from strategy.race.course import with_edges
from strategy.race.ledger import estimate_earlier_trailer_s, measure_trailered_m
from strategy.race.physics import Run
from strategy.race.replay import Event, Replay
from strategy.rules.rides import name_ride_end
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import KM, KMH, MINUTE, Array, Indices


def local_times(replay: Replay, time_s: Any) -> pd.DatetimeIndex:
    time_s = np.asarray(time_s, dtype=float)
    milliseconds = np.round(np.where(np.isfinite(time_s), time_s, np.nan) * 1000)
    return pd.to_datetime(milliseconds, unit="ms", utc=True).tz_convert(replay.course.case.calendar.zone)


def steps_at(driven: Run, distance_m: Array, side: int) -> Indices:
    """Return the steps in which the car leaves (`side` 0) or reaches (`side` 1) places at the ends of steps."""
    nudge_m = SAME_PLACE_M + 0.01  # The places are known only to the metre.
    nudged = distance_m + nudge_m if side == 0 else distance_m - nudge_m
    return np.minimum(np.searchsorted(driven.steps.distance_m[1], nudged), len(driven.steps) - 1)


def overruns_taken(replay: Replay) -> dict[int, float]:
    """Return the minutes of overrun that the plan allows, for the days on which the car uses any."""
    taken = {}
    for day, overrun_s in replay.timeline.overrun_s.items():
        if overrun_s > 0.01:
            # A car with a place to reach drives on until it is there, so the allowance says nothing.
            has_a_goal = replay.plan.has_a_goal(replay.course.case, day)
            if replay.course.case.ends_short and day == replay.timeline.day:  # The whole race has no such goal.
                has_a_goal = False
            taken[day] = (overrun_s if has_a_goal else replay.timeline.intent.overrun_s.get(day, 0)) / MINUTE
    return taken


def tabulate_plan(replay: Replay, worth: Array | None = None) -> pd.DataFrame:
    """Make plan.csv, with a row for each segment. Rows are split at camps and stands, so each is driven in one go."""
    course = replay.course
    calendar = course.case.calendar
    stand_min = stand_minutes(replay)
    camps_m = np.array([camp.distance_m for camp in replay.of_kind("camp")])
    halts_m = np.array([*stand_min, *replay.plan.camp_m.values()])
    edges = with_edges(with_edges(course.segment_edges, halts_m), camps_m)
    edges = edges[edges <= replay.plan.retire_m + SAME_PLACE_M]
    driven = replay.run[replay.run.steps.speed > 0]
    steps = driven.steps
    reached = edges[1:] <= replay.run.steps.end_m + SAME_PLACE_M

    def read(values: Array, side: int) -> Array:
        """Return the steps' `values` at each row's start (`side` 0) or end (1). A row that is not driven has NaN."""
        if not len(steps):
            return np.full(len(reached), np.nan)
        places_m = edges[1:] if side else edges[:-1]
        return np.where(reached, values[side, steps_at(driven, places_m, side)], np.nan)

    middles = (edges[:-1] + edges[1:]) / 2
    start_s = read(steps.time_s, 0)
    end_s = read(steps.time_s, 1)
    # A row's times are those of its driving. The allowance for unplanned stops falls between rows, away from halts.
    allowed_s = (end_s - start_s) * (1 - course.case.moving_share) * ~course.case.is_carried(middles)
    ends_in_a_halt = np.append(start_s[1:] - end_s[:-1] > 1e-3, True)
    start_s = np.where(ends_in_a_halt, start_s + allowed_s, start_s)
    end_s = np.where(ends_in_a_halt, end_s, end_s - allowed_s)
    days = [calendar.day_of(time_s + 1e-3) if math.isfinite(time_s) else None for time_s in start_s]
    taken = overruns_taken(replay)
    cells = np.searchsorted(course.cell_edges, middles, side="right") - 1
    on_segment = np.isin(edges, course.segment_edges)
    km = np.where(on_segment, np.round(edges / KM, 6), np.round(edges / KM, 3))
    stop_names = {stop.distance_m: stop.name for stop in course.case.stops}
    shown = np.where(course.is_carried[cells], course.case.moving_share, 1.0)  # The trailer's speed is its average.
    columns = {
        "start_km": km[:-1],
        "end_km": km[1:],
        "speed_kmh": np.round(replay.plan.speeds(course)[cells] * shown / KMH, 6),
        "day": pd.array(days, dtype="Int64"),
        "start_time": local_times(replay, start_s),
        "end_time": local_times(replay, end_s),
        "soc_end": read(driven.soc, 1),
        "limit_kmh": np.round(course.top_speed[cells] * shown / KMH, 6),
        "overrun_min": [round(taken.get(day or 0, 0.0), 6) for day in days],
        "stop": [stop_names.get(edge, "") for edge in edges[1:]],
    }
    if worth is not None:
        columns["minutes_per_100wh"] = worth[np.searchsorted(course.segment_edges, middles) - 1]
    columns["soc_start"] = read(driven.surge.soc, 0)
    columns["stand_min"] = at_rows(stand_min, edges[:-1])
    if replay.plan.camp_m:
        columns["camp_day"] = camp_days(replay, edges[1:])
    if course.case.start.owed_s:
        columns["owed_min"] = at_rows({edges[0]: course.case.start.owed_s / MINUTE}, edges[:-1])
    if course.case.layout:
        columns["route_km"] = np.round(course.case.on_the_route(edges[1:]) / KM, 3)
        columns["loops"] = loops_driven(replay, len(middles))
    columns |= dip_column(replay, edges[:-1]) | trailer_columns(course.case, middles)
    return pd.DataFrame(columns | retire_column(replay, len(middles)))


def dip_column(replay: Replay, start_m: Array) -> dict[str, Array]:
    """Make the `lowest_soc` column, if the plan may go under its floor. It is blank where the floor holds."""
    dip = replay.plan.dip
    return {"lowest_soc": np.where(start_m < dip.until_m - SAME_PLACE_M, dip.soc, np.nan)} if dip else {}


def trailer_columns(case: Case, middles_m: Array) -> dict[str, Any]:
    """Make the columns of a race with trailering, for rows whose middles are at `middles_m`.

    `trailer_to` says where a row's ride ends. On the road, the first row has the trailer's km and minutes before it.
    """
    if not (case.layout and case.spec.race.trailering):
        return {}
    columns: dict[str, Any] = {}
    before_m = measure_trailered_m(case, case.start.distance_m)
    loading_s = sum(
        stop.duration_s for stop in case.stops[:1] if stop.kind == "load" and stop.distance_m == case.start.distance_m
    )
    before_s = estimate_earlier_trailer_s(case) + loading_s
    if case.start.distance_m and before_s:
        columns["trailered_km"] = [round(before_m / KM, 6), *[0.0] * (len(middles_m) - 1)]
        columns["trailered_min"] = [round(before_s / MINUTE, 6), *[0.0] * (len(middles_m) - 1)]
    names = np.full(len(middles_m), "", dtype=object)
    for carry in case.layout.carries:
        names[(carry.start_m < middles_m) & (middles_m < carry.end_m)] = name_ride_end(case.base, carry.ride)
    return columns | {"trailer_to": names.tolist()}


def retire_column(replay: Replay, rows: int) -> dict[str, list[int]]:
    """Make the `retire` column, if the plan is meant to end before the finish. Its last row has a 1."""
    ends_short = replay.plan.retires or replay.course.case.ends_short
    return {"retire": [*[0] * (rows - 1), 1]} if ends_short else {}


def loops_driven(replay: Replay, rows: int) -> list[str]:
    """Make the `loops` column. Its first row says which loops the distances count, and the rest are blank."""
    return [say_loops(replay.course.case.loops), *[""] * (rows - 1)]


def camp_days(replay: Replay, end_m: Array) -> Any:
    """Make the `camp_day` column. A row that ends at a chosen camp has the last day that ends there."""
    column = pd.array([None] * len(end_m), dtype="Int64")
    for day, at_m in sorted(replay.plan.camp_m.items()):
        if abs(end_m - at_m).min() <= SAME_PLACE_M:
            column[int(abs(end_m - at_m).argmin())] = day
    return column


def stand_minutes(replay: Replay) -> dict[float, float]:
    return {halt.distance_m: halt.stand_s / MINUTE for halt in replay.timeline.intent.halts if halt.stand_s}


def at_rows(minutes: dict[float, float], start_m: Array) -> Array:
    """Make a column from `minutes` by place. Each value goes on the row that starts at its place."""
    column = np.zeros(len(start_m))
    for at, value in minutes.items():
        column[np.abs(start_m - at).argmin()] += value
    return np.round(column, 6)


def tabulate_trace(replay: Replay) -> pd.DataFrame:
    """Make trace.csv: the state at the start, and at the end of each step with that step's mean speed and powers."""
    course = replay.course
    run = replay.run
    steps = run.steps
    distance_m = np.append(steps.distance_m[0, 0], steps.distance_m[1])
    volts = terminal_voltage(course, run.draw)
    doing = {"trailer": steps.is_carried, "driving": steps.speed > 0, "impounded": steps.posture == Posture.IMPOUNDED}
    activity = np.select(list(doing.values()), list(doing), "parked")
    to_the_brakes_w = refused_w(course, run.draw) - spilled_w(course, run) - unused_grid_w(course, run)
    means = {
        "speed_kmh": steps.speed * course.case.moving_share / KMH,
        "sun_w": run.air.sun_w.mean(axis=0),
        "spilled_w": spilled_w(course, run),
        "drive_w": run.flows.drive_w.mean(axis=0) + to_the_brakes_w,
        "aux_w": run.flows.aux_w,
        "pack_w": volts * run.draw.current,
        "pack_a": run.draw.current,
        "headwind_kmh": run.air.headwind.mean(axis=0) / KMH,
    }
    if course.case.spec.race.grid_charge_w:
        means["grid_w"] = run.flows.grid_w - unused_grid_w(course, run)
    return pd.DataFrame(
        {
            "time": local_times(replay, np.append(steps.time_s[0, 0], steps.time_s[1])),
            "distance_km": distance_m / KM,
            "elevation_m": course.case.road.locate(distance_m)[2],
            "activity": ["parked", *activity],
            "soc": np.append(course.case.start.soc, run.soc[1]),
            "pack_v": np.append(float(course.pack.ocv(np.array(course.case.start.soc))), volts),
            **{name: np.append(0.0, values) for name, values in means.items()},
        }
    )


def tabulate_events(replay: Replay) -> pd.DataFrame:
    """Make events.csv: the replay's events, and the moments when the pack starts to spill or its charging is cut."""
    run = replay.run
    states = {
        "spill": run.draw.curtailed & (run.draw.power_w < 0) & ~run.charge_cut,
        "charge_cut": run.charge_cut,
        "charge_resumed": ~run.charge_cut & np.maximum.accumulate(run.charge_cut),
    }
    events = list(replay.events)
    for kind, state in states.items():
        for step in np.flatnonzero(state & ~np.append(False, state[:-1])):  # the steps in which the state begins
            time_s = run.steps.time_s[0, step]
            day = replay.course.case.calendar.day_of(time_s)
            events.append(Event(time_s, run.steps.distance_m[0, step], run.soc[0, step], day, kind))
    events.sort(key=lambda event: event.time_s)
    return pd.DataFrame(
        {
            "time": local_times(replay, [event.time_s for event in events]),
            "day": [event.day for event in events],
            "distance_km": [event.distance_m / KM for event in events],
            "soc": [event.soc for event in events],
            "event": [event.kind for event in events],
            "name": [event.name for event in events],
            "stop_id": [event.stop_id for event in events],
        }
    )


def tabulate_records(replay: Replay, kind: type, records: Sequence[Any]) -> pd.DataFrame:
    """Make a table with a column for each field of the dataclass `kind`. A missing value is NaN, or NaT."""
    columns: dict[str, Any] = {}
    for part in fields(kind):
        values = [getattr(record, part.name) for record in records]
        if part.type in (datetime, datetime | None):
            columns[part.name] = local_times(replay, [math.nan if at is None else at.timestamp() for at in values])
        else:
            columns[part.name] = np.array(values, dtype=float) if part.type == float | None else values
    return pd.DataFrame(columns)
