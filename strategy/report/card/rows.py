"""The rows of one day of a pace card: speeds, slow zones, halts, and places between them to check the SoC."""

import math
from dataclasses import replace
from itertools import groupby, pairwise

from strategy.optimize.card.pacing import SHORTEST_M
from strategy.race.card import Stretch, list_instructions, list_stretches
from strategy.race.replay import Replay
from strategy.report.card.halts import Row, build_halt_rows, build_row_at, find_release_s, round_leaving_time
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import KM, Measure

MOST_UNCHECKED_M = 50 * KM
_ROUND_PLACES = (10, 5, 1)  # SoC checks fall on multiples of one of these, in km, miles or laps.
_SHORTEST_GAP_M = 3 * KM  # It is not worth speeding up for a shorter gap between two limits.


def build_day_rows(card: Replay, day: int, measure: Measure) -> list[Row]:
    rows = _sort_by_time([*build_halt_rows(card, day), *_build_driving_rows(card, day)])
    checks = [
        build_row_at(card, "check", distance_m)
        for before, after in pairwise(rows)
        for distance_m in _place_soc_checks(before.distance_m, after.distance_m, measure)
        if before.kind != "ride"
    ]
    rows = _sort_by_time([*rows, *checks])
    # After a halt, the row that sets off has the same rounded time as the halt's own words.
    for index, (before, row) in enumerate(pairwise(rows), 1):
        sets_off = row.kind in ("drive", "zone", "ride") and row.distance_m <= before.distance_m + SAME_PLACE_M
        if sets_off and before.kind in ("stop", "stand", "loop"):
            leavings = (event for event in card.of_kind("leave") if abs(event.time_s - row.time_s) < 1)
            time_s = next((find_release_s(card, event) for event in leavings), row.time_s)
            rows[index] = replace(row, time_s=round_leaving_time(card.course.case, time_s))
    return rows


def _sort_by_time(rows: list[Row]) -> list[Row]:
    """Sort the rows. Those of the same moment keep the order in which they are given."""
    return sorted(rows, key=lambda row: round(row.time_s, 2))


def _build_driving_rows(card: Replay, day: int) -> list[Row]:
    """Make a row for each speed to hold. A run of short stretches with a limit among them is one slow zone."""
    if card.course.case.is_on_a_track:  # Its limits come round every lap, so they are a note and not rows.
        top_speed = float(card.course.top_speed.max())
        parts = [replace(part, speed=min(part.speed, top_speed)) for part in list_instructions(card) if part.day == day]
        return [replace(build_row_at(card, "drive", part.from_m), parts=(part,)) for part in parts]
    today = [part for part in list_stretches(card) if part.day == day]
    rows = []
    for is_short, run in groupby(today, key=_is_short):
        parts = list(run)
        if is_short and any(part.limited for part in parts):
            rows.append(replace(build_row_at(card, "zone", parts[0].from_m), parts=_close_short_gaps(parts)))
        else:
            rows += [_build_stretch_row(card, part) for part in parts]
    return rows


def _is_short(part: Stretch) -> bool:
    return part.length_m < SHORTEST_M - SAME_PLACE_M and not part.is_carried


def _build_stretch_row(card: Replay, part: Stretch) -> Row:
    case = card.course.case
    if not (case.layout and part.is_carried):
        return replace(build_row_at(card, "drive", part.from_m), parts=(part,))
    carry = next(carry for carry in case.layout.carries if carry.end_m > part.from_m + SAME_PLACE_M)
    loaded_m = [event.distance_m for event in card.of_kind("load") if event.distance_m < part.to_m]
    return build_row_at(card, "ride", max([part.from_m, *loaded_m]), f"On the trailer to {carry.to_name}")


def _close_short_gaps(parts: list[Stretch]) -> tuple[Stretch, ...]:
    """Join parts that have the same speed, and extend a limit over a short gap that follows it."""
    joined = [parts[0]]
    for part in parts[1:]:
        last = joined[-1]
        is_gap = part.length_m < _SHORTEST_GAP_M and not part.limited and last.limited and part.speed > last.speed
        if is_gap or math.isclose(part.speed, last.speed):
            joined[-1] = replace(last, to_m=part.to_m)
        else:
            joined.append(part)
    return tuple(joined)


def _place_soc_checks(from_m: float, to_m: float, measure: Measure) -> list[float]:
    """Place as few checks as are needed between two rows, evenly spread and at round numbers."""
    sizes_m = [units * measure.distance_m for units in _ROUND_PLACES]
    round_m = next((size_m for size_m in sizes_m if size_m <= MOST_UNCHECKED_M), MOST_UNCHECKED_M)
    checks_m: list[float] = []
    while True:
        gaps = math.ceil((to_m - from_m - SAME_PLACE_M) / MOST_UNCHECKED_M)
        if gaps <= 1:
            return checks_m
        # These three are counted in units of `round_m`.
        ideal = round((from_m + (to_m - from_m) / gaps) / round_m)
        nearest = round(from_m / round_m) + 1
        furthest = math.floor((from_m + MOST_UNCHECKED_M + SAME_PLACE_M) / round_m)
        from_m = min(max(ideal, nearest), furthest) * round_m
        if from_m < to_m - SAME_PLACE_M:
            checks_m.append(from_m)
