"""The rows of a pace card at which the car halts, begins a loop, or ends its day."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from strategy.case.case import Case
from strategy.messages import is_named
from strategy.race.card import Stretch, find_day_ends, is_by_stages
from strategy.race.replay import Event, Replay
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import KM, MINUTE

_LOOP_ROWS_APART_M = 15 * KM  # Shorter loops do not each get a row.

Kind = Literal["stop", "stand", "loop", "ride", "drive", "zone", "check", "end"]


@dataclass(frozen=True)
class Row:
    """One row of a card. A `drive` row has one of `parts`. A slow `zone` has one for each limit and each gap."""

    kind: Kind
    distance_m: float
    time_s: float
    soc: float
    words: str = ""
    parts: tuple[Stretch, ...] = ()


def build_row_at(card: Replay, kind: Kind, distance_m: float, words: str = "") -> Row:
    """Make a row with the time and the SoC at which the car leaves a place."""
    run = card.run
    step = min(int(np.searchsorted(run.steps.distance_m[1], distance_m + SAME_PLACE_M)), len(run.steps) - 1)
    ends_m = run.steps.distance_m[:, step]
    time_s = np.interp(distance_m, ends_m, run.steps.time_s[:, step])
    soc = np.interp(distance_m, ends_m, (run.surge.soc[0, step], run.soc[1, step]))
    return Row(kind, distance_m, float(time_s), float(soc), words)


def round_leaving_time(case: Case, time_s: float) -> float:
    """Round a time up, so that nobody leaves early. A race by stages has no minute to spare, so uses seconds."""
    tick_s = 1.0 if is_by_stages(case) else MINUTE
    return math.ceil(time_s / tick_s - 1e-3) * tick_s


def find_release_s(card: Replay, leaving: Event) -> float:
    """Return when the rules let the car leave a stop. The card's later times also allow for getting away from it."""
    stop = next(stop for stop in card.course.case.stops if stop.id == leaving.stop_id)
    start, _ = find_day_ends(card, leaving.day)
    return stop.released_at_s(leaving.time_s, start.time_s)


def format_card_time(case: Case, time_s: float, day: int) -> str:
    """Write a time for the page of `day`. It has its seconds if there are any, and its day if that is another."""
    moment = case.calendar.local(round(time_s))
    is_today = moment.date() == case.calendar.local(case.calendar.closes(day)).date()
    clock = f"{moment:%H:%M}" if is_today else case.calendar.say(time_s)
    return f"{clock}:{moment:%S}" if moment.second else clock


def build_halt_rows(card: Replay, day: int) -> list[Row]:
    """Make a day's rows for stops, stands, loops and its end. A halt that lasts overnight is on both days' pages."""
    case = card.course.case
    start, end = find_day_ends(card, day)
    loop_names = _name_loops(case)
    rows = []
    for arrival, leaving in zip(card.of_kind("arrive", "stand"), card.of_kind("leave", "drive_on"), strict=True):
        if arrival.time_s <= end.time_s and (leaving.time_s > start.time_s or arrival.day == day):
            rows += _build_halt_row(card, start, arrival, leaving, loop_names.get(arrival.distance_m))
    halts_m = {event.distance_m for event in card.of_kind("arrive")}
    for at_m, name in loop_names.items():
        if at_m not in halts_m and start.distance_m <= at_m < end.distance_m:
            rows.append(build_row_at(card, "loop", at_m, name[0].upper() + name[1:]))
    return [*rows, Row("end", end.distance_m, end.time_s, end.soc, _say_day_end(case, end))]


def _build_halt_row(card: Replay, morning: Event, arrival: Event, leaving: Event, next_loop: str | None) -> list[Row]:
    """Make the row for one halt. The end of a stage has none, since it is the day's last row. Nor has a short loop."""
    case = card.course.case
    since_s = max(arrival.time_s, morning.time_s)
    soc = arrival.soc
    if since_s > arrival.time_s:
        soc = float(np.interp(since_s, card.run.steps.time_s[1], card.run.soc[1]))

    def build_row(kind: Kind, words: str) -> list[Row]:
        return [Row(kind, arrival.distance_m, since_s, soc, words)]

    if arrival.kind == "stand":
        until = format_card_time(case, round_leaving_time(case, leaving.time_s), morning.day)
        return build_row("stand", f"Stand and charge until {until}, to {leaving.soc:.0%}")
    stop = next(stop for stop in case.stops if stop.id == arrival.stop_id)
    if stop.ends_a_stage:
        return []
    if stop.is_passed_at(arrival.time_s):
        return build_row("stop", f"{stop.name} has closed: drive past")

    leave = "Go on"
    if leaving.time_s > arrival.time_s:
        released_s = find_release_s(card, leaving)
        if released_s < leaving.time_s:  # The officials' timer decides, so the seconds are not known.
            about_s = math.ceil(released_s / MINUTE - 1e-3) * MINUTE
            leave = f"Leave when its time is up, about {format_card_time(case, about_s, morning.day)}"
        else:
            leave = f"Leave {format_card_time(case, round_leaving_time(case, released_s), morning.day)}"
        if next_loop:  # The last call for a loop goes by the SoC on leaving, so the row gives that.
            leave += f" with {leaving.soc:.0%}"
    if next_loop:
        leave += f" for {next_loop}"
    if stop.kind == "load":
        return build_row("stop", _say_loading(card, arrival, morning.day, leave))
    if stop.ends_a_ride:
        return build_row("stop", f"Unload at {stop.name}. {leave}")
    if stop.kind == "driver_change":
        return build_row("stop", f"Change drivers at {stop.name}. {leave}")
    if stop.kind != "loop":
        return build_row("stop", f"Stop: {stop.name}. {leave}")
    if next_loop:
        return build_row("loop", leave)
    is_last_loop = case.layout and any(site.leave_m == arrival.distance_m for site in case.layout.sites)
    return build_row("stop", f"Loops done. {leave}") if is_last_loop else []


def _say_loading(card: Replay, arrival: Event, day: int, leave: str) -> str:
    """Say when to load. The replay has any stand after the loading, but a car must be off its trailer to charge."""
    case = card.course.case
    stand_end = next((event for event in card.of_kind("drive_on") if event.distance_m == arrival.distance_m), None)
    if stand_end is None:
        return f"Load the trailer. {leave}"
    until = format_card_time(case, round_leaving_time(case, stand_end.time_s), day)
    return f"Charge first, and load the trailer in time to leave {until}"


def _name_loops(case: Case) -> dict[float, str]:
    """Name each loop that gets a row, by where it begins. A track's laps get none: its card counts in laps."""
    if case.layout is None or case.is_on_a_track:
        return {}
    names = {}
    for site in case.layout.sites:
        shown = None
        for number, lap in enumerate(site.laps, 1):
            if shown is None or lap.loop is not shown.loop or lap.start_m >= shown.start_m + _LOOP_ROWS_APART_M:
                which = f" ({lap.loop.name})" if len(site.stop.loops) > 1 else ""
                names[lap.start_m] = f"loop {number} of {len(site.laps)}{which}"
                shown = lap
    return names


def _say_day_end(case: Case, end: Event) -> str:
    if end.kind == "finish":
        return f"The plan ends {case.ends_short}" if case.ends_short else "Finish"
    if case.is_on_a_track:
        return "End of the day"
    place = case.describe(end.distance_m)
    if end.day in case.stage_days:
        return f"The stage ends {place}"
    return f"Camp {place}" if is_named(place) else "Camp"  # The row has the distance already.
