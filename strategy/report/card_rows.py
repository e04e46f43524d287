"""The rows of one day of a pace card: speeds, slow zones, halts, and the checkpoints between them."""

import math
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Literal

import numpy as np

from strategy.optimize.card.pacing import SHORTEST_M
from strategy.race.card import Stretch, stretches
from strategy.race.course import SAME_PLACE_M
from strategy.race.replay import Event, Replay
from strategy.units import KM, MINUTE, Measure

MOST_UNCHECKED_M = 50 * KM
_ROUND_PLACE = 10  # Checkpoints fall on multiples of this many km or miles.
_NO_GAP_M = 3 * KM  # Between two limits, it is not worth speeding up for less.

Kind = Literal["stop", "stand", "drive", "zone", "check", "end"]


@dataclass(frozen=True)
class Row:
    """A `drive` row has one of `parts`, and a `zone` row one for each limit and each gap between them."""

    kind: Kind
    distance_m: float
    time_s: float
    soc: float
    words: str = ""
    parts: tuple[Stretch, ...] = ()


def day_rows(card: Replay, day: int, measure: Measure) -> list[Row]:
    rows = _in_order([*_halts(card, day, measure), *_driving(card, day)])
    checks = [
        _passing(card, "check", distance_m)
        for before, after in pairwise(rows)
        for distance_m in _checkpoints(before.distance_m, after.distance_m, measure)
    ]
    rows = _in_order([*rows, *checks])
    for index, (before, row) in enumerate(pairwise(rows), 1):
        sets_off = row.kind in ("drive", "zone") and row.distance_m <= before.distance_m + SAME_PLACE_M
        if sets_off and before.kind in ("stop", "stand"):
            rows[index] = replace(row, time_s=_leaving_time(row.time_s))
    return rows


def _in_order(rows: list[Row]) -> list[Row]:
    """Rows of the same moment keep the order that they are given in."""
    return sorted(rows, key=lambda row: round(row.time_s, 2))


def _leaving_time(time_s: float) -> float:
    """Rounded up, so that nobody leaves a stop early."""
    return math.ceil(time_s / MINUTE - 1e-3) * MINUTE


def _driving(card: Replay, day: int) -> list[Row]:
    """Short stretches are one quiet row if a limit is among them. The rest are speeds to hold."""
    today = [part for part in stretches(card) if part.day == day]
    rows = []
    for short, run in groupby(today, key=lambda part: part.length_m < SHORTEST_M - SAME_PLACE_M):
        parts = list(run)
        if short and any(part.limited for part in parts):
            rows.append(replace(_passing(card, "zone", parts[0].from_m), parts=_without_gaps(parts)))
        else:
            rows += [replace(_passing(card, "drive", part.from_m), parts=(part,)) for part in parts]
    return rows


def _without_gaps(parts: list[Stretch]) -> tuple[Stretch, ...]:
    kept = [parts[0]]
    for part in parts[1:]:
        is_gap = part.length_m < _NO_GAP_M and not part.limited and kept[-1].limited and part.speed > kept[-1].speed
        if is_gap or math.isclose(part.speed, kept[-1].speed):
            kept[-1] = replace(kept[-1], to_m=part.to_m)
        else:
            kept.append(part)
    return tuple(kept)


def _passing(card: Replay, kind: Kind, distance_m: float) -> Row:
    """With the time and SoC as the car leaves that place."""
    run = card.run
    step = min(int(np.searchsorted(run.steps.distance_m[1], distance_m + SAME_PLACE_M)), len(run.steps) - 1)
    ends_m, soc = run.steps.distance_m[:, step], (run.surge.soc[0, step], run.soc[1, step])
    time_s = float(np.interp(distance_m, ends_m, run.steps.time_s[:, step]))
    return Row(kind, distance_m, time_s, float(np.interp(distance_m, ends_m, soc)))


def _checkpoints(from_m: float, to_m: float, measure: Measure) -> list[float]:
    """As few as will do, evenly spread, at round numbers."""
    round_m, found = _ROUND_PLACE * measure.distance_m, []
    while (gaps := math.ceil((to_m - from_m) / MOST_UNCHECKED_M)) > 1:
        even = round((from_m + (to_m - from_m) / gaps) / round_m)
        from_m = min(even, math.floor((from_m + MOST_UNCHECKED_M) / round_m)) * round_m
        found.append(from_m)
    return found


def _halts(card: Replay, day: int, measure: Measure) -> list[Row]:
    """A halt that runs into the next day is on both pages."""
    case, run = card.course.case, card.run
    start, end = (event for event in card.of_kind("start", "camp", "finish") if event.day == day)

    def until(event: Event) -> str:
        return case.calendar.say(_leaving_time(event.time_s)).removeprefix(f"day {day} ")

    rows = []
    for began, over in zip(card.of_kind("arrive", "stand"), card.of_kind("leave", "drive_on"), strict=True):
        if began.time_s <= end.time_s and (over.time_s > start.time_s or began.day == day):
            since_s = max(began.time_s, start.time_s)
            soc = float(np.interp(since_s, run.steps.time_s[1], run.soc[1])) if since_s > began.time_s else began.soc
            if began.kind == "arrive":
                rows.append(Row("stop", began.distance_m, since_s, soc, f"Stop: {began.name}. Leave {until(over)}"))
            else:
                words = f"Stand and charge until {until(over)}, to {over.soc:.0%}"
                rows.append(Row("stand", began.distance_m, since_s, soc, words))
    words = "Finish" if end.kind == "finish" else _camp(case.describe(end.distance_m), measure)
    return [*rows, Row("end", end.distance_m, end.time_s, end.soc, words)]


def _camp(place: str, measure: Measure) -> str:
    """The row has the distance already, so a place with no other name is left out."""
    return "Camp" if place.startswith(f"{measure.distance_word} ") else f"Camp {place}"
