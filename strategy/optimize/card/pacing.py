"""A result's pace card, and what one speed a day would take."""

import math
from collections import Counter
from dataclasses import replace
from itertools import groupby, product

import numpy as np

from strategy.optimize.card.blocks import BlockPlan, appointments, best_speeds, block_edges
from strategy.optimize.card.cushion import with_cushion
from strategy.optimize.card.fewer import a_loop_fewer
from strategy.optimize.card.whole import round_to_whole_speeds
from strategy.race.card import instructions, is_by_stages
from strategy.race.course import Course
from strategy.race.physics import limits_along
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.race.summary import Card, Pacing
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import HOUR, KM, MINUTE, Array

MOST_INSTRUCTIONS = 12  # a day
_BLOCKS_A_DAY = (5, 4, 2)  # Each takes two instructions, and more if a camp moves, so fewer may be needed.
# A quarter of an hour at cruising speed. The shorter is for a steep hill or a storm that no longer block can follow.
SHORTEST_M, _SHORTEST_IF_NEEDED_M = 20 * KM, 5 * KM
_SCRAP_COST_S = 2 * MINUTE  # A shorter instruction must save this much to be worth giving.
_GOOD_ENOUGH_S = 3 * MINUTE  # A card that costs less, and has no such scrap, ends the search.
_AT_LIMIT, _AT_LIMIT_WEIGHT = 0.003, 20.0
_SAME_CAMP_M = 10 * KM
# Where days end at given places, slowing is no cure for a low pack, so each cut has a cushion of SoC. Rounding to whole
# mph takes about the first over a week. Finer changes of speed need less, and the last is for a car at its limits.
_CUSHIONED = ((SHORTEST_M, 0.003), (_SHORTEST_IF_NEEDED_M, 0.0007), (_SHORTEST_IF_NEEDED_M, 0.0), (SHORTEST_M, 0.015))
_MENDABLE_S, _MENDABLE_SOC = 10.0, 0.005  # Blocks that are so little late or low may be mended as they are rounded.
_MOST_LOOPS_FEWER = 3
_NO_CARD = "No pace card of whole speeds could be made legal, so there is none. Drive by plan.csv."


def add_pace_card(result: Result) -> Result:
    full, figures = result.replay, result.figures
    if not full.crossed_line:
        return result
    case = full.course.case
    if by_stages := is_by_stages(case):  # One speed a day is no yardstick where the clock fixes each day's.
        card, daily_s = _card_by_stages(full), None
    else:
        card, daily_s = _pace_card(full) or _cushioned_card(full)[0], _one_speed_a_day(full)
    daily_h = daily_s / HOUR if daily_s else None
    if card is None:
        figures = replace(figures, pacing=Pacing(None, daily_h, by_stages), warnings=[*figures.warnings, _NO_CARD])
        return replace(result, figures=figures)
    about = Card(
        race_time_h=card.race_time_s / HOUR,
        cost_min=(card.race_time_s - full.race_time_s) / MINUTE,
        most_instructions_a_day=_most_instructions(card),
        min_soc=float(card.run.soc.min()),
        distance_km=card.course.case.finish_m / KM,
        loops_left_out=list((Counter(case.loops) - Counter(card.course.case.loops)).elements()),
    )
    return replace(result, figures=replace(figures, pacing=Pacing(about, daily_h, by_stages)), card_replay=card)


def _with_aims_as_reached(full: Replay) -> Course:
    """A target that the plan itself could not meet is replaced by what it did."""
    case = full.course.case
    closes = {camp.day: camp.soc for camp in full.of_kind("camp") if camp.day in case.targets}
    finish_soc = min(case.finish_soc, float(full.run.soc[1, -1]))
    return full.course.with_case(case.with_plan(day_end_soc=case.targets | closes, finish_soc=finish_soc))


def _pace_card(full: Replay) -> Replay | None:
    """The best legal card found, replayed."""
    course, due_m, emphases = _with_aims_as_reached(full), appointments(full), _emphases(full)
    cards: list[Replay] = []
    for shortest_m, blocks_a_day in product((SHORTEST_M, _SHORTEST_IF_NEEDED_M), _BLOCKS_A_DAY):
        for emphasis in emphases:
            block_plan = best_speeds(course, full.plan, block_edges(full, blocks_a_day, emphasis, shortest_m), due_m)
            if block_plan.is_acceptable and (card := _rounded(block_plan, course, shortest_m)):
                cards.append(card)
        if any(not _scraps(card) and card.race_time_s < full.race_time_s + _GOOD_ENOUGH_S for card in cards):
            break
    return min(cards, key=lambda card: card.race_time_s + _SCRAP_COST_S * _scraps(card), default=None)


def _card_by_stages(full: Replay) -> Replay | None:
    card, stuck_m = _cushioned_card(full)
    for _ in range(_MOST_LOOPS_FEWER if full.course.case.layout else 0):
        if card or (fewer := a_loop_fewer(full, stuck_m)) is None:
            break
        full = fewer
        card, stuck_m = _cushioned_card(full)
    return card or _pace_card(full)


def _cushioned_card(full: Replay) -> tuple[Replay | None, float]:
    """The first that is legal. Without one, the first place that leaves no room for a cushion."""
    course, due_m, emphasis = _with_aims_as_reached(full), appointments(full), _emphases(full)[-1]
    too_much, stuck_m = math.inf, course.case.finish_m
    for shortest_m, soc in _CUSHIONED:
        if soc > too_much:
            continue
        edges = block_edges(full, _BLOCKS_A_DAY[0], emphasis, shortest_m)
        block_plan = best_speeds(with_cushion(course, soc), full.plan, edges, due_m)
        faults = block_plan.iterate.faults
        nearly = faults.closing + faults.to_go < _MENDABLE_S and faults.floor < soc + _MENDABLE_SOC
        if nearly and (card := _rounded(block_plan, course, shortest_m)):
            return card, stuck_m
        if not block_plan.is_acceptable:
            too_much = soc
            stuck_m = next((visit.distance_m for visit, _ in block_plan.iterate.late_stops), course.case.finish_m)
    return None, stuck_m


def _rounded(block_plan: BlockPlan, course: Course, shortest_m: float) -> Replay | None:
    card = round_to_whole_speeds(block_plan, course, shortest_m)
    return card if card and _most_instructions(card) <= MOST_INSTRUCTIONS else None


def _emphases(full: Replay) -> list[Array]:
    """At one of the car's limits a block must go as slowly as its slowest part, so finer cuts there may pay."""
    at_limit = np.zeros(len(full.course.slope), dtype=bool)
    for excess in limits_along(full.course, full.run).values():
        at_limit[full.run.steps.cell[excess > -_AT_LIMIT]] = True
    even = np.ones(len(at_limit))
    return [even, np.where(at_limit, _AT_LIMIT_WEIGHT, 1.0)] if at_limit.any() else [even]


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


def _one_speed_a_day(full: Replay) -> float | None:
    """Its race time. The days' speeds move the camps, so they are chosen again if those have moved far."""
    course = _with_aims_as_reached(full)
    case, plan, race_time_s = course.case, full.plan, None
    camps_m = [camp.distance_m for camp in full.of_kind("camp")]
    for _ in range(3):
        inner = [round(at) for at in camps_m if case.start.distance_m + KM < at < case.finish_m - KM]
        found = best_speeds(course, plan, np.unique([case.start.distance_m, *inner, case.finish_m]))
        if not found.is_acceptable:
            break
        plan, race_time_s = found.iterate.plan, found.iterate.race_time_s
        before_m, camps_m = (
            camps_m,
            [spell.end_m for spell in found.iterate.timetable.spells if spell.kind == "night"],
        )
        if len(camps_m) == len(before_m) and np.allclose(camps_m, before_m, rtol=0, atol=_SAME_CAMP_M):
            break
    return race_time_s
