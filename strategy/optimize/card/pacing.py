"""A result's pace card, and what one speed a day would take."""

from collections import Counter
from dataclasses import replace
from itertools import groupby, product

import numpy as np

from strategy.optimize.card.blocks import best_speeds, block_edges
from strategy.optimize.card.whole import in_whole_speeds
from strategy.race.card import instructions
from strategy.race.course import SAME_PLACE_M, Course
from strategy.race.physics import limits_along
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.race.summary import Card, Pacing
from strategy.units import HOUR, KM, MINUTE

MOST_INSTRUCTIONS = 12  # a day
_BLOCKS_A_DAY = (5, 4, 2)  # Each takes two instructions, and more if a camp moves, so fewer may be needed.
# A quarter of an hour at cruising speed. The shorter is for a steep hill or a storm that no longer block can follow.
SHORTEST_M, _SHORTEST_IF_NEEDED_M = 20 * KM, 5 * KM
_SCRAP_COST_S = 2 * MINUTE  # A shorter instruction must save this much to be worth giving.
_GOOD_ENOUGH_S = 3 * MINUTE  # A card that costs less, and has no such scrap, ends the search.
_AT_LIMIT, _AT_LIMIT_WEIGHT = 0.003, 20.0
_SAME_CAMP_M = 10 * KM
_NO_CARD = "No pace card of whole speeds could be made legal, so there is none. Drive by plan.csv."


def with_pacing(result: Result) -> Result:
    full, figures = result.replay, result.figures
    if not full.crossed_line:
        return result
    course = _with_aims_as_reached(full)
    card, daily_s = _pace_card(full, course), _one_speed_a_day(full, course)
    daily_h = daily_s / HOUR if daily_s else None
    if card is None:
        figures = replace(figures, pacing=Pacing(None, daily_h), warnings=[*figures.warnings, _NO_CARD])
        return replace(result, figures=figures)
    about = Card(
        race_time_h=card.race_time_s / HOUR,
        cost_min=(card.race_time_s - full.race_time_s) / MINUTE,
        most_instructions_a_day=_most_instructions(card),
        min_soc=float(card.run.soc.min()),
    )
    return replace(result, figures=replace(figures, pacing=Pacing(about, daily_h)), card_replay=card)


def _with_aims_as_reached(full: Replay) -> Course:
    """A target that the plan itself could not meet is replaced by what it did."""
    case = full.course.case
    closes = {camp.day: camp.soc for camp in full.of_kind("camp") if camp.day in case.targets}
    finish_soc = min(case.finish_soc, float(full.run.soc[1, -1]))
    return full.course.with_case(case.with_plan(day_end_soc=case.targets | closes, finish_soc=finish_soc))


def _pace_card(full: Replay, course: Course) -> Replay | None:
    """The best legal card found, replayed."""
    at_limit = np.zeros(len(course.slope), dtype=bool)
    for excess in limits_along(course, full.run).values():
        at_limit[full.run.steps.cell[excess > -_AT_LIMIT]] = True
    # Where the car is at one of its limits a block must go as slowly as its slowest part, so finer cuts there may pay.
    emphases = [np.ones(len(at_limit))]
    if at_limit.any():
        emphases.append(np.where(at_limit, _AT_LIMIT_WEIGHT, 1.0))
    cards: list[Replay] = []
    for shortest_m, blocks_a_day in product((SHORTEST_M, _SHORTEST_IF_NEEDED_M), _BLOCKS_A_DAY):
        for emphasis in emphases:
            blocked = best_speeds(course, full.plan, block_edges(full, blocks_a_day, emphasis, shortest_m))
            card = in_whole_speeds(blocked, shortest_m) if blocked else None
            if card and _most_instructions(card) <= MOST_INSTRUCTIONS:
                cards.append(card)
        if any(not _scraps(card) and card.race_time_s < full.race_time_s + _GOOD_ENOUGH_S for card in cards):
            break
    return min(cards, key=lambda card: card.race_time_s + _SCRAP_COST_S * _scraps(card), default=None)


def _scraps(card: Replay) -> int:
    """How many speeds are held for under `SHORTEST_M`. A day that is itself so short cannot be helped."""
    count = 0
    for _, today in groupby(instructions(card), key=lambda row: row.day):
        held_m = [sum(row.length_m for row in same) for _, same in groupby(today, key=lambda row: row.speed)]
        if len(held_m) > 1:
            count += sum(length_m < SHORTEST_M - SAME_PLACE_M for length_m in held_m)
    return count


def _most_instructions(card: Replay) -> int:
    return max(Counter(row.day for row in instructions(card)).values(), default=0)


def _one_speed_a_day(full: Replay, course: Course) -> float | None:
    """Its race time. The days' speeds move the camps, so they are chosen again if those have moved far."""
    case, plan, race_time_s = course.case, full.plan, None
    camps_m = [camp.distance_m for camp in full.of_kind("camp")]
    for _ in range(3):
        inner = [round(at) for at in camps_m if case.start.distance_m + KM < at < case.finish_m - KM]
        found = best_speeds(course, plan, np.unique([case.start.distance_m, *inner, case.finish_m]))
        if found is None:
            break
        plan, race_time_s = found.trial.plan, found.trial.race_time_s
        before_m, camps_m = (
            camps_m,
            [spell.steps.end_m for spell in found.trial.timetable.spells if spell.kind == "night"],
        )
        if len(camps_m) == len(before_m) and np.allclose(camps_m, before_m, rtol=0, atol=_SAME_CAMP_M):
            break
    return race_time_s
