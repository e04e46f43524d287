"""The rows of a pace card at which the car halts, begins a loop, or ends its day."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from strategy.case.case import Case
from strategy.messages import is_named
from strategy.race.card import Stretch, day_ends, is_by_stages, is_on_a_track
from strategy.race.replay import Event, Replay
from strategy.rules.layout import Site
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import KM, MINUTE

_LOOP_ROWS_APART_M = 15 * KM  # Loops that are shorter do not each get a row.

Kind = Literal["stop", "stand", "loop", "drive", "zone", "check", "end"]


@dataclass(frozen=True)
class Row:
    """A `drive` row has one of `parts`, and a `zone` row one for each limit and each gap between them."""

    kind: Kind
    distance_m: float
    time_s: float
    soc: float
    words: str = ""
    parts: tuple[Stretch, ...] = ()


def build_row_at(card: Replay, kind: Kind, distance_m: float, words: str = "") -> Row:
    """With the time and SoC as the car leaves that place."""
    run = card.run
    step = min(int(np.searchsorted(run.steps.distance_m[1], distance_m + SAME_PLACE_M)), len(run.steps) - 1)
    ends_m, soc = run.steps.distance_m[:, step], (run.surge.soc[0, step], run.soc[1, step])
    time_s = float(np.interp(distance_m, ends_m, run.steps.time_s[:, step]))
    return Row(kind, distance_m, time_s, float(np.interp(distance_m, ends_m, soc)), words)


def round_leaving_time(case: Case, time_s: float) -> float:
    """Rounded up, so that nobody leaves early: to the minute, or to the second where stages leave none to spare."""
    tick_s = 1.0 if is_by_stages(case) else MINUTE
    return math.ceil(time_s / tick_s - 1e-3) * tick_s


def format_card_time(case: Case, time_s: float, day: int) -> str:
    """On the page of `day`, with its seconds if it has any."""
    seconds = round(time_s) % 60
    return case.calendar.say(time_s).removeprefix(f"day {day} ") + f":{seconds:02d}" * (seconds > 0)


def build_halt_rows(card: Replay, day: int) -> list[Row]:
    """A halt that runs into the next day is on both pages."""
    case, (start, end) = card.course.case, day_ends(card, day)
    loops, rows = _name_loops(case), []
    for began, over in zip(card.of_kind("arrive", "stand"), card.of_kind("leave", "drive_on"), strict=True):
        if began.time_s <= end.time_s and (over.time_s > start.time_s or began.day == day):
            rows += _build_halt_row(card, start, began, over, loops)
    halts_m = {event.distance_m for event in card.of_kind("arrive")}
    rows += [
        build_row_at(card, "loop", at_m, words[0].upper() + words[1:])
        for at_m, words in loops.items()
        if at_m not in halts_m and start.distance_m <= at_m < end.distance_m
    ]
    return [*rows, Row("end", end.distance_m, end.time_s, end.soc, _say_day_end(case, end))]


def _build_halt_row(card: Replay, start: Event, began: Event, over: Event, loops: dict[float, str]) -> list[Row]:
    """None for a stage's end, which the day's last row is, nor for a short loop that has no row of its own."""
    case, run, at_m = card.course.case, card.run, began.distance_m
    since_s, until = (
        max(began.time_s, start.time_s),
        format_card_time(case, round_leaving_time(case, over.time_s), start.day),
    )
    soc = float(np.interp(since_s, run.steps.time_s[1], run.soc[1])) if since_s > began.time_s else began.soc
    if began.kind == "stand":
        return [Row("stand", at_m, since_s, soc, f"Stand and charge until {until}, to {over.soc:.0%}")]
    stop = next(stop for stop in case.stops if stop.distance_m == at_m)
    leave = f"Leave {until}" if over.time_s > began.time_s else "Go on"
    if at_m in loops and over.time_s > began.time_s:  # The last call for a loop is by the SoC on leaving.
        leave += f" with {over.soc:.0%}"
    if stop.ends_a_stage:
        return []
    if stop.is_passed_at(began.time_s):
        return [Row("stop", at_m, since_s, soc, f"{stop.name} has closed: drive past")]
    if stop.kind != "loop":
        then = f" for {loops[at_m]}" if at_m in loops else ""
        return [Row("stop", at_m, since_s, soc, f"Stop: {stop.name}. {leave}{then}")]
    if at_m in loops:
        return [Row("loop", at_m, since_s, soc, f"{leave} for {loops[at_m]}")]
    is_last = case.layout and any(site.leave_m == at_m for site in case.layout.sites)
    return [Row("stop", at_m, since_s, soc, f"Loops done. {leave}")] if is_last else []


def _name_loops(case: Case) -> dict[float, str]:
    """By where it begins, for each loop that gets a row. A track's laps get none: they are the card's distances."""
    sites = case.layout.sites if case.layout and not is_on_a_track(case) else ()
    return {at_m: words for site in sites for at_m, words in _name_loops_from(site).items()}


def _name_loops_from(site: Site) -> dict[float, str]:
    found, shown = {}, None
    for number, lap in enumerate(site.laps, 1):
        if shown is None or lap.loop is not shown.loop or lap.start_m >= shown.start_m + _LOOP_ROWS_APART_M:
            which = f" ({lap.loop.name})" * (len(site.stop.loops) > 1)
            found[lap.start_m], shown = f"loop {number} of {len(site.laps)}{which}", lap
    return found


def _say_day_end(case: Case, end: Event) -> str:
    if end.kind == "finish":
        return "Finish"
    if is_on_a_track(case):
        return "End of the day"
    place = case.describe(end.distance_m)
    if end.day in case.stage_days:
        return f"The stage ends {place}"
    # The row has the distance already, so a place with no other name is left out.
    return f"Camp {place}" if is_named(place) else "Camp"
