"""A pace card's replay as instructions, as the stretches that limits cut them into, and as a table."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.race.course import with_edges
from strategy.race.frames import (
    at_rows,
    camp_days,
    dip_column,
    local_times,
    loops_driven,
    overruns_taken,
    retire_column,
    stand_minutes,
    steps_at,
    trailer_columns,
)
from strategy.race.replay import Event, Replay
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import KM, KMH, Array, Measure

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Stretch:
    """Road driven at one `speed` within one day. With `limited`, a limit holds it below the speed asked for."""

    day: int
    from_m: float
    to_m: float
    speed: float
    limited: bool = False
    is_carried: bool = False  # The car is on its trailer, and `speed` is the trailer's.

    @property
    def length_m(self) -> float:
        return self.to_m - self.from_m


def is_by_stages(case: Case) -> bool:
    """Return whether the race's own hours, and not the finish time, set the pace."""
    return bool(case.layout or case.stage_days)


def card_measure(case: Case) -> Measure:
    """Return the units of the card. They are the case's, except that a track's driver counts laps."""
    if case.is_on_a_track:
        return replace(case.measure, distance_word="laps", place_word="lap", distance_m=case.base.road.length_m)
    return case.measure


def find_day_ends(card: Replay, day: int) -> tuple[Event, Event]:
    """Return the events that begin and end a day's driving. It ends by pulling in early, camping or finishing."""
    start, end, *_ = (event for event in card.of_kind("start", "pull_in", "camp", "finish") if event.day == day)
    return start, end


def list_ride_edges(case: Case) -> list[float]:
    """List the places where a ride on the trailer begins or ends."""
    return [at_m for carry in case.layout.carries for at_m in (carry.start_m, carry.end_m)] if case.layout else []


def list_instructions(card: Replay) -> list[Stretch]:
    """List the speeds that the card asks for, before any limit caps them.

    Each stand begins a new instruction, and a ride on the trailer is one of its own.
    """
    case = card.course.case
    plan = card.plan
    found = []
    changes = np.append(case.start.distance_m, plan.end_m[~case.is_carried(plan.end_m)])
    changes = with_edges(changes, np.array([*stand_minutes(card), *list_ride_edges(case)]))
    for start, end in zip(card.of_kind("start"), card.of_kind("camp", "finish"), strict=True):
        # A change of speed within a metre of a camp is taken to be at the camp.
        ends = with_edges(changes, np.array([start.distance_m, end.distance_m]))
        today = ends[(ends >= start.distance_m - SAME_PLACE_M) & (ends <= end.distance_m + SAME_PLACE_M)]
        for from_m, to_m in pairwise(today.tolist()):
            if to_m > from_m + SAME_PLACE_M:
                speed = float(plan.speed[plan.end_m.searchsorted((from_m + to_m) / 2)])
                cell = card.course.cell_at((from_m + to_m) / 2)
                is_carried = bool(card.course.is_carried[cell])
                if is_carried:
                    speed = float(card.course.top_speed[cell]) * case.moving_share
                found.append(Stretch(start.day, from_m, to_m, speed, is_carried=is_carried))
    return found


def list_stretches(card: Replay) -> list[Stretch]:
    """List the speeds that are driven, which are the instructions capped by the limits. Equal neighbours are joined."""
    found: list[Stretch] = []
    for instruction in list_instructions(card):
        for part in _cut_at_limits(card, instruction):
            last = found[-1] if found else None
            is_driven_on = last and last.day == part.day and not (last.is_carried or part.is_carried)
            if last and is_driven_on and math.isclose(last.speed, part.speed):
                found[-1] = replace(last, to_m=part.to_m, limited=last.limited and part.limited)
            else:
                found.append(part)
    return found


def _cut_at_limits(card: Replay, whole: Stretch) -> list[Stretch]:
    if whole.is_carried:
        return [whole]
    course = card.course
    parts = []
    signs = course.cell_edges[1:-1][np.diff(course.top_speed) != 0]
    for from_m, to_m in pairwise(with_edges(np.array([whole.from_m, whole.to_m]), signs).tolist()):
        limit = float(course.top_speed[course.cell_at((from_m + to_m) / 2)])
        parts.append(Stretch(whole.day, from_m, to_m, min(whole.speed, limit), limit < whole.speed - _ROUNDING))
    return parts


def tabulate_card(card: Replay) -> pd.DataFrame:
    """Make the card's table, with a row for each instruction.

    An instruction that lies wholly under lower limits is given the highest of those limits.
    """
    rows = list_instructions(card)
    start_m = np.array([row.from_m for row in rows])
    end_m = np.array([row.to_m for row in rows])
    fastest = [max(part.speed for part in _cut_at_limits(card, row)) for row in rows]
    driven = card.run[card.run.steps.speed > 0]
    leaving = steps_at(driven, start_m, 0)
    reaching = steps_at(driven, end_m, 1)
    overrun_min = overruns_taken(card)
    step = card.course.case.measure.speed
    whole = np.ceil(np.array(fastest) / step - _ROUNDING).astype(int)
    frame = pd.DataFrame(
        {
            "day": [row.day for row in rows],
            "start_km": _as_km(start_m, card),
            "end_km": _as_km(end_m, card),
            "speed_kmh": whole if step == KMH else np.round(whole * step / KMH, 6),
            "start_time": local_times(card, driven.steps.time_s[0, leaving]),
            "end_time": local_times(card, driven.steps.time_s[1, reaching]),
            "soc_start": driven.surge.soc[0, leaving],
            "soc_end": driven.soc[1, reaching],
            "overrun_min": [overrun_min.get(row.day, 0.0) for row in rows],
            "stand_min": at_rows(stand_minutes(card), start_m),
        }
    )
    if card.plan.camp_m:
        frame["camp_day"] = camp_days(card, end_m)
    if card.course.case.layout:
        frame["loops"] = loops_driven(card, len(rows))
    frame = frame.assign(**dip_column(card, start_m), **trailer_columns(card.course.case, (start_m + end_m) / 2))
    return frame.assign(**retire_column(card, len(rows)))


def _as_km(distance_m: Array, card: Replay) -> Array:
    """Round distances to the metre, in km. Changes of speed and stands stay exact, so the file replays the same."""
    exact = np.isin(distance_m, [*card.plan.end_m, *card.plan.stand_s, *list_ride_edges(card.course.case)])
    return np.where(exact, np.round(distance_m / KM, 6), np.round(distance_m / KM, 3))
