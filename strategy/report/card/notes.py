"""What a day's page says under its rows: each stop's hours and holds, and the last call for a loop."""

import math
from collections.abc import Sequence

import numpy as np

from strategy.case.case import Case
from strategy.race.card import day_ends, is_by_stages, is_on_a_track
from strategy.race.course import with_edges
from strategy.race.replay import Replay
from strategy.race.summary import LoopCount
from strategy.report.card.halts import build_row_at, format_card_time, round_leaving_time
from strategy.rules.layout import Site
from strategy.rules.stops import Loop, Stop
from strategy.units import MINUTE

_AS_LATE_S = 2 * MINUTE  # A card whose own last loop begins this near the last call is the last call.


def say_day_notes(card: Replay, day: int, counts: Sequence[LoopCount]) -> list[str]:
    """`counts` are the plan's loops, with their last calls."""
    case, (start, end) = card.course.case, day_ends(card, day)
    if not is_by_stages(case):
        return []
    sites = case.layout.sites if case.layout else [Site(stop, stop.distance_m, ()) for stop in case.stops]
    notes = []
    for site in sites:
        is_today = site.arrive_m <= end.distance_m and site.leave_m >= start.distance_m
        if site.stop.night == day if is_on_a_track(case) else is_today and not 0 < site.stop.night < day:
            rules = _say_rules(case, site.stop, day)
            said = [f"{site.stop.name}: {'; '.join(rules)}."] if rules and not is_on_a_track(case) else []
            said += [_say_last_call(card, site, count, day) for count in counts if _is_called(count, site)]
            notes += [" ".join(said)] if said else []
    return notes + _say_lap_limits(card)


def _say_rules(case: Case, stop: Stop, day: int) -> list[str]:
    hours = {"opens": stop.opens_s, "closes": stop.closes_s, "no leaving before": stop.release_s}
    if stop.loops and stop.loops_close_s != stop.closes_s:
        hours["loops close"] = stop.loops_close_s
    rules = [
        f"{words} {format_card_time(case, time_s, day)}" for words, time_s in hours.items() if math.isfinite(time_s)
    ]
    if stop.night and case.calendar.overrun_served != "never" and stop.closes_s > case.closes(stop.night):
        rules.insert(0, f"late after {format_card_time(case, case.closes(stop.night), day)}")
    if (hold_s := stop.duration_s - stop.extra_s) and (stop.loops or not stop.ends_a_stage):
        rules.append(f"hold {hold_s / MINUTE:g} min")
    return rules + [_say_loop(case, loop, named=len(stop.loops) > 1) for loop in stop.loops]


def _say_loop(case: Case, loop: Loop, *, named: bool) -> str:
    holds = {"before": loop.before_s, "after": loop.after_s}
    held = " and ".join(f"{seconds / MINUTE:g} min {side}" for side, seconds in holds.items() if seconds)
    length = case.measure.length(loop.road.length_m, 1)
    return f"{loop.name if named else 'a loop'} is {length}" + f", with {held} each" * bool(held)


def _is_called(count: LoopCount, site: Site) -> bool:
    return count.stop == site.stop.name and count.latest_start is not None


def _say_last_call(card: Replay, site: Site, count: LoopCount, day: int) -> str:
    """The card's own last loop is known to be legal, so the call never forbids it."""
    case = card.course.case
    assert count.latest_start and count.least_soc is not None
    time_s, percent = count.latest_start.timestamp() // MINUTE * MINUTE, math.ceil(100 * count.least_soc)
    ahead = [lap for lap in site.laps[-1:] if lap.loop.name == count.name and lap.start_m >= case.start.distance_m]
    if ahead and (own := build_row_at(card, "loop", ahead[0].start_m)).time_s > time_s - _AS_LATE_S:
        time_s, percent = round_leaving_time(case, own.time_s), round(100 * own.soc)
    what = "lap" if is_on_a_track(case) else f"loop of {count.name}" if len(site.stop.loops) > 1 else "loop"
    return (
        f"Start a last {what} by {format_card_time(case, time_s, day)}, and at that time only with {percent}% or more."
    )


def _say_lap_limits(card: Replay) -> list[str]:
    """Those that hold a track's car below its speed for a part of every lap."""
    course, case, measure = card.course, card.course.case, card.course.case.measure
    if not (case.layout and is_on_a_track(case)):
        return []
    lap = case.layout.laps[-1]
    signs = course.cell_edges[1:-1][np.diff(course.top_speed) != 0]
    edges = with_edges(np.array([lap.start_m, lap.end_m]), signs)
    limits = [float(course.top_speed[course.cell_at(at_m)]) for at_m in (edges[:-1] + edges[1:]) / 2]
    places = (edges - lap.start_m) / measure.distance_m
    said = [
        f"{measure.whole_speed(limit)} {measure.speed_word} from {measure.place_word} {begins:.2f} to {ends:.2f}"
        for limit, begins, ends in zip(limits, places, places[1:], strict=False)
        if limit < min(card.plan.speed.max(), max(limits))
    ]
    return [f"On each lap the limit is {', and '.join(said)}. Lap times allow for that."] if said else []
