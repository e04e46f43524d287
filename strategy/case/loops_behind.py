"""Which loops are included in a distance that the strategist reports."""

import math

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import Counts, choose_fewest_loops, parse_loops, say_loops, with_loops
from strategy.case.plan_table import MAX_LOOPS
from strategy.errors import InputError
from strategy.messages import Message, add_context
from strategy.rules.layout import Choice
from strategy.rules.stops import SNAP_TO_STOP_M
from strategy.units import KM


def with_loops_behind(case: Case, km: float, time_s: float, loops: str | Counts | None) -> tuple[Case, float]:
    """Lay `case` out with the loops that `km` includes. Return it, and `km` as it lies on that layout.

    On a track, the laps follow from the distance if they are not given.
    """
    if case.layout is None:
        if loops is not None:
            raise InputError("loops_given_for_none", "`loops`: this race has none. Leave it out.")
        return case, km
    if loops is None and case.is_on_a_track:
        choice, km = _infer_track_laps(case, km, time_s)
        days_left = [stop for stop in case.layout.base.stops if case.calendar.opens(stop.night) >= time_s]
        return with_loops(case, (*choice, *(stop.name for stop in days_left))), km
    choice = case.loops if loops is None else parse_given_loops(case, loops)
    return _with_a_loop_ahead(with_loops(case, complete_choice(case, choice)), km), km


def _with_a_loop_ahead(case: Case, km: float) -> Case:
    """Add a lap for a car that is at a finish line with loops, since nothing else is left to plan."""
    assert case.layout is not None
    finish = next((site.stop for site in case.layout.sites if site.stop.kind == "finish" and not site.ride), None)
    if case.is_on_a_track or finish is None or not finish.loops or abs(km * KM - case.finish_m) > SNAP_TO_STOP_M:
        return case
    return with_loops(case, (*case.loops, finish.loops[0].name))


def parse_given_loops(case: Case, loops: str | Counts) -> Choice:
    assert case.layout is not None
    try:
        return parse_loops(case.layout.base, loops)
    except ValueError as error:
        raise InputError(add_context(error, "`loops`: {problem}")) from None


def complete_choice(case: Case, choice: Choice) -> Choice:
    """Add to `choice` the fewest loops that the race asks for at the stops after its last."""
    assert case.layout is not None
    names = list(case.layout.base.loops)
    last = max(map(names.index, choice), default=-1)
    return (*choice, *(name for name in choose_fewest_loops(case.layout.base, {}) if names.index(name) > last))


def _infer_track_laps(case: Case, km: float, time_s: float) -> tuple[Choice, float]:
    """Work out a track's laps from the distance, and share them among the days by their hours.

    Return the laps and the km. Out of hours the car is at the line, so the km is rounded to whole laps.
    """
    assert case.layout is not None
    calendar = case.calendar
    lap_m = case.layout.base.road.length_m
    if not 0 <= km * KM < MAX_LOOPS * lap_m:
        text = "{km:given}: give the whole distance driven, from 0 to {most_m:length}."
        raise InputError("km_off_the_track", text, km=km, most_m=MAX_LOOPS * lap_m, measure=case.measure)
    day = min(calendar.day_of(time_s), calendar.days)
    if calendar.opens(day) < time_s <= calendar.latest_end_s(day):
        laps = math.floor(km * KM / lap_m) + 1
    else:
        if time_s <= calendar.opens(day):
            day -= 1
        laps = round(km * KM / lap_m)
        km = laps * lap_m / KM
        if day == calendar.days:
            raise InputError("race_ended", "`time`: the race ended on {end}.", end=calendar.say(calendar.closes(day)))
    day_ends_s = [calendar.race_clock(min(calendar.closes(each), time_s)) for each in range(1, day + 1)]
    shares = [laps * clock_s / max(day_ends_s[-1], 1.0) for clock_s in day_ends_s[:-1]]
    laps_by_then = [min(round(share), max(laps - 1, 0)) for share in shares]  # The last day has at least one lap.
    counts: list[int] = np.diff([0, *laps_by_then, laps]).tolist() if day else []
    return tuple(name for name, count in zip(case.layout.base.loops, counts, strict=False) for _ in range(count)), km


def note_assumed_loops(here: Case, why: str) -> list[str]:
    """Return a warning that says which loops the car is assumed to have driven, if there is any doubt."""
    assert here.layout is not None
    here_m = here.start.distance_m
    if here.is_on_a_track:
        note = Message("laps_assumed", "The laps so far are shared among the days by their hours.")
        return [note] if here.first_day > 1 else []
    if not any(site.stop.loops and site.arrive_m < here_m for site in here.layout.sites):
        return []
    begun = tuple(lap.loop.name for lap in here.layout.laps if lap.start_m < here_m)
    text = "The loops so far are taken to be {loops}, {why}, so the car is {place}. If not, give them."
    return [Message("loops_assumed", text, loops=say_loops(begun), why=why, place=here.describe(here_m))]
