"""What a day's page says under its rows: each stop's hours and holds, and the last call for a loop."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import numpy as np

from strategy.case.case import Case
from strategy.race.card import find_day_ends, is_by_stages
from strategy.race.course import with_edges
from strategy.race.replay import Replay
from strategy.race.summary import GoNoGo, LoopCount
from strategy.report.card.halts import build_row_at, format_card_time, round_leaving_time
from strategy.report.common.sections import Section
from strategy.report.race.go_no_go import tabulate_go_no_go
from strategy.rules.layout import Site
from strategy.rules.stops import Loop, Stop
from strategy.units import MINUTE

_NEARLY_LAST_S = 2 * MINUTE  # If the card's last loop starts this near the last call, its start is given instead.


def say_day_notes(card: Replay, day: int, loops: Sequence[LoopCount]) -> list[str]:
    """Return a note for each of the day's stops, in a race by stages. `loops` are the plan's, with their last calls."""
    case = card.course.case
    if not is_by_stages(case):
        return []
    sites = case.layout.sites if case.layout else [Site(stop, stop.distance_m, ()) for stop in case.stops]
    notes = []
    for site in sites:
        if not _is_visited(card, site, day):
            continue
        stop = replace(site.stop, duration_s=0.0, extra_s=0.0, loops=()) if site.ride else site.stop
        rules = [] if case.is_on_a_track else _say_rules(case, stop, day)
        sentences = [f"{site.stop.name}: {'; '.join(rules)}."] if rules else []
        for loop in loops:
            if loop.stop_id == site.stop.id and loop.latest_start:
                sentences.append(_say_last_call(card, site, loop, day))
        if sentences:
            notes.append(" ".join(sentences))
    return notes + _say_lap_limits(card)


def tabulate_day_choices(card: Replay, day: int, tables: Sequence[GoNoGo]) -> list[Section]:
    """Make the go/no-go table of each of the day's stops that has one. A car that comes by trailer may not loop."""
    case = card.course.case
    sites = case.layout.sites if case.layout else ()
    visited = {site.stop.id for site in sites if _is_visited(card, site, day) and not site.ride}

    def format_time(moment: datetime) -> str:
        return format_card_time(case, moment.timestamp(), day)

    noun = "lap" if case.is_on_a_track else "loop"
    return [tabulate_go_no_go(table, format_time, noun) for table in tables if table.stop_id in visited]


def _is_visited(card: Replay, site: Site, day: int) -> bool:
    if card.course.case.is_on_a_track:
        return site.stop.night == day
    if site.ride and site.ride.stop_id != site.stop.id:
        return False
    start, end = find_day_ends(card, day)
    ended_an_earlier_stage = 0 < site.stop.night < day
    return site.arrive_m <= end.distance_m and site.leave_m >= start.distance_m and not ended_an_earlier_stage


def _say_rules(case: Case, stop: Stop, day: int) -> list[str]:
    times_s = {}
    if stop.night and case.calendar.overrun_served != "never" and stop.closes_s > case.closes(stop.night):
        times_s["late after"] = case.closes(stop.night)
    times_s |= {"opens": stop.opens_s, "closes": stop.closes_s, "no leaving before": stop.release_s}
    if stop.loops and stop.loops_close_s != stop.closes_s:
        times_s["loops close"] = stop.loops_close_s
    rules = [f"{rule} {format_card_time(case, at_s, day)}" for rule, at_s in times_s.items() if math.isfinite(at_s)]
    hold_s = stop.duration_s - stop.extra_s
    if hold_s and (stop.loops or not stop.ends_a_stage):
        rules.append(f"hold {hold_s / MINUTE:g} min")
    return rules + [_say_loop(case, loop, named=len(stop.loops) > 1) for loop in stop.loops]


def _say_loop(case: Case, loop: Loop, *, named: bool) -> str:
    size = f"{loop.name if named else 'a loop'} is {case.measure.length(loop.road.length_m, 1)}"
    holds_s = {"before": loop.before_s, "after": loop.after_s}
    holds = " and ".join(f"{seconds / MINUTE:g} min {side}" for side, seconds in holds_s.items() if seconds)
    return f"{size}, with {holds} each" if holds else size


def _say_last_call(card: Replay, site: Site, loop: LoopCount, day: int) -> str:
    """Say how late a loop may start, and with what SoC. The card's own last loop is legal, so is never forbidden."""
    case = card.course.case
    assert loop.latest_start and loop.least_soc is not None
    time_s = loop.latest_start.timestamp() // MINUTE * MINUTE
    percent = math.ceil(100 * loop.least_soc)
    last_lap = site.laps[-1] if site.laps else None
    if last_lap and last_lap.loop.name == loop.name and last_lap.start_m >= case.start.distance_m:
        planned = build_row_at(card, "loop", last_lap.start_m)
        if planned.time_s > time_s - _NEARLY_LAST_S:
            time_s = round_leaving_time(case, planned.time_s)
            percent = round(100 * planned.soc)
    noun = "lap" if case.is_on_a_track else "loop"
    if len(site.stop.loops) > 1:
        noun += f" of {loop.name}"
    time = format_card_time(case, time_s, day)
    return f"Start a last {noun} by {time}, and at that time only with {percent}% or more."


def _say_lap_limits(card: Replay) -> list[str]:
    """On a track, list the speed limits that slow the car for a part of every lap."""
    course = card.course
    case = course.case
    if not (case.layout and case.is_on_a_track):
        return []
    measure = case.measure
    lap = case.layout.laps[-1]
    signs_m = course.cell_edges[1:-1][np.diff(course.top_speed) != 0]
    edges_m = with_edges(np.array([lap.start_m, lap.end_m]), signs_m)
    limits = [float(course.top_speed[course.cell_at(at_m)]) for at_m in (edges_m[:-1] + edges_m[1:]) / 2]
    places = (edges_m - lap.start_m) / measure.distance_m
    zones = [
        f"{measure.whole_speed(limit)} {measure.speed_word} from {measure.place_word} {start:.2f} to {end:.2f}"
        for limit, (start, end) in zip(limits, pairwise(places), strict=True)
        if limit < min(card.plan.speed.max(), max(limits))
    ]
    return [f"On each lap the limit is {', and '.join(zones)}. Lap times allow for that."] if zones else []
