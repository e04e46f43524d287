"""Making a pace card: cut each day into blocks, optimize one speed a block, and round those to whole speeds."""

import math
from collections import Counter
from dataclasses import replace
from itertools import groupby, product

import numpy as np

from strategy.case.loops import keep_rides, list_loop_bounds
from strategy.errors import NoLegalPlan
from strategy.messages import Message
from strategy.optimize.best import best_plan
from strategy.optimize.card.blocks import BlockPlan, choose_block_edges, list_deadlines_m, optimize_blocks
from strategy.optimize.card.cushion import with_cushion
from strategy.optimize.card.whole import round_to_whole_speeds
from strategy.optimize.gate import replay_if_legal
from strategy.race.card import is_by_stages, list_instructions
from strategy.race.course import Course
from strategy.race.ledger import measure_trailered_m
from strategy.race.physics import limits_along
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.race.summary import Card, Pacing
from strategy.rules.rides import make_ride
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import HOUR, KM, KMH, MINUTE, Array

MOST_INSTRUCTIONS = 12  # a day
_BLOCKS_A_DAY = (5, 4, 2)  # Each takes two instructions, and more if a camp moves, so fewer may be needed.
SHORTEST_M = 20 * KM  # for one instruction: a quarter of an hour at cruising speed
_SHORTEST_IF_NEEDED_M = 5 * KM  # for a steep hill or a storm that a long block cannot follow
_SHORT_INSTRUCTION_COST_S = 2 * MINUTE  # One under SHORTEST_M must save this much to be worth giving.
_GOOD_ENOUGH_S = 3 * MINUTE  # A card that costs less, and has no short instruction, ends the search.
_AT_LIMIT = 0.003  # The car is at one of its limits if it is within this share of it.
_AT_LIMIT_WEIGHT = 20.0
_SAME_CAMP_M = 10 * KM
# Where days end at given places, the car cannot slow down for a low pack. So the blocks are optimized with a cushion of
# SoC, which rounding may use. These pairs of (shortest instruction, cushion) are tried in order. The first cushion is
# what a week of whole mph needs. Shorter instructions need less. The last cushion is for a car at its limits.
_CUSHIONED = ((SHORTEST_M, 0.003), (_SHORTEST_IF_NEEDED_M, 0.0007), (_SHORTEST_IF_NEEDED_M, 0.0), (SHORTEST_M, 0.015))
# Blocks that are only this late or this low may be mended as they are rounded.
_MENDABLE_S = 10.0
_MENDABLE_SOC = 0.005
_MOST_LOOPS_FEWER = 3
_SOC_IN_HAND = 0.02  # more than the largest cushion
_NO_CARD = Message("no_card", "No pace card of whole speeds could be made legal, so there is none. Drive by plan.csv.")


def add_pace_card(result: Result, full: Replay) -> Result:
    """Add a pace card to a result, and the race time of one speed a day.

    `full` is the result's own replay or, if the car cannot finish, that of its short race.
    """
    figures = result.figures
    if not full.crossed_line:
        return result
    case = full.course.case
    by_stages = is_by_stages(case)
    if by_stages:  # One speed a day is no yardstick where the clock fixes each day's.
        card = _make_card_by_stages(full)
        daily_s = None
    else:
        card = _make_quickest_card(full) or _make_cushioned_card(full)[0]
        daily_s = None if case.ends_short else _time_one_speed_a_day(full)
    daily_h = daily_s / HOUR if daily_s else None
    if card is None:
        figures = replace(figures, pacing=Pacing(None, daily_h, by_stages), warnings=[*figures.warnings, _NO_CARD])
        return replace(result, figures=figures)
    about = Card(
        race_time_h=card.race_time_s / HOUR,
        cost_min=(card.race_time_s - full.race_time_s) / MINUTE,
        most_instructions_a_day=_count_most_instructions(card),
        min_soc=float(card.run.soc.min()),
        distance_km=card.course.case.finish_m / KM,
        loops_left_out=list((Counter(case.loops) - Counter(card.course.case.loops)).elements()),
        trailered_km=measure_trailered_m(card.course.case, card.course.case.finish_m) / KM,
    )
    return replace(result, figures=replace(figures, pacing=Pacing(about, daily_h, by_stages)), card_replay=card)


def _with_aims_as_reached(full: Replay) -> Course:
    """Return the course with each target replaced by what the plan reached, since that may fall short.

    The least speed is raised to a whole one, since a block that is driven at it cannot be rounded down.
    """
    case = full.course.case
    closes = {camp.day: camp.soc for camp in full.of_kind("camp") if camp.day in case.targets}
    finish_soc = min(case.finish_soc, float(full.run.soc[1, -1]))
    step_kmh = case.measure.speed / KMH
    least_kmh = math.ceil(case.spec.plan.min_speed_kmh / step_kmh - 1e-6) * step_kmh
    aims = {"day_end_soc": case.targets | closes, "finish_soc": finish_soc, "min_speed_kmh": least_kmh}
    return full.course.with_case(case.with_plan(**aims))


def _make_quickest_card(full: Replay) -> Replay | None:
    """Try several ways to cut the days into blocks, and return the replay of the best legal card."""
    course = _with_aims_as_reached(full)
    due_m = list_deadlines_m(full)
    emphases = _list_emphases(full)
    cards: list[Replay] = []
    for shortest_m, blocks_a_day in product((SHORTEST_M, _SHORTEST_IF_NEEDED_M), _BLOCKS_A_DAY):
        for emphasis in emphases:
            block_plan = optimize_blocks(
                course, full.plan, choose_block_edges(full, blocks_a_day, emphasis, shortest_m), due_m
            )
            card = _round_blocks(block_plan, course, shortest_m) if block_plan.is_acceptable else None
            if card:
                cards.append(card)
        if any(not _count_short(card) and card.race_time_s < full.race_time_s + _GOOD_ENOUGH_S for card in cards):
            break
    return min(cards, key=lambda card: card.race_time_s + _SHORT_INSTRUCTION_COST_S * _count_short(card), default=None)


def _make_card_by_stages(full: Replay) -> Replay | None:
    """Make the card for a race whose days end at given places. As a last resort, it gives up some distance."""
    card, stuck_m = _make_cushioned_card(full)
    for _ in range(_MOST_LOOPS_FEWER if full.course.case.layout else 0):
        fewer = None if card else _plan_with_a_loop_fewer(full, stuck_m)
        if fewer is None:
            break
        full = fewer
        card, stuck_m = _make_cushioned_card(full)
    easier = None if card else _plan_with_more_trailering(full)
    if easier:
        card, _ = _make_cushioned_card(easier)
    return card or _make_quickest_card(full)


def _plan_with_more_trailering(full: Replay) -> Replay | None:
    """Choose the rides ahead again with a higher floor, which leaves charge for whole speeds to use."""
    case = full.course.case
    if not (case.layout and case.rides):
        return None
    fixed = [make_ride(case.base, ride.from_km, ride.to) for ride in case.spec.plan.trailer]
    kept = [*case.layout.list_rides_begun(case.start.distance_m), *(ride for ride in fixed if ride in case.rides)]
    floors = {"min_soc": case.floor + _SOC_IN_HAND, "finish_soc": min(case.finish_soc + _SOC_IN_HAND, 1.0)}
    try:
        played = best_plan(keep_rides(case, kept).with_plan(**floors)).replay
    except NoLegalPlan:
        return None
    return replay_if_legal(played.course.with_case(replace(played.course.case, spec=case.spec)), played.plan)


def _plan_with_a_loop_fewer(full: Replay, before_m: float) -> Replay | None:
    """Give up the shortest loop at the last stop before `before_m` that has one to spare, and plan again.

    So the card agrees with the plan for as long as it can, and a later plan may yet win the loop back.
    """
    case = full.course.case
    spare = [one for one in list_loop_bounds(case) if one.count > one.least and one.site.arrive_m < before_m]
    if not spare:
        return None
    counts = Counter(case.loops)
    counts[max(spare, key=lambda one: (one.site.arrive_m, -one.loop.road.length_m)).loop.name] -= 1
    fixed = {one.loop.name: counts[one.loop.name] for one in list_loop_bounds(case)}
    try:
        played = best_plan(case.with_plan(loops=fixed), warm_start=full.plan).replay
    except NoLegalPlan:
        return None
    return played if played.outcome == "finished" else None


def _make_cushioned_card(full: Replay) -> tuple[Replay | None, float]:
    """Try each cushion, and return the first legal card, or None.

    Also return the first stop that a cushion made the car late for, or else the finish.
    """
    course = _with_aims_as_reached(full)
    due_m = list_deadlines_m(full)
    emphasis = _list_emphases(full)[-1]
    too_much = math.inf
    stuck_m = course.case.finish_m
    for shortest_m, soc in _CUSHIONED:
        if soc > too_much:
            continue
        edges = choose_block_edges(full, _BLOCKS_A_DAY[0], emphasis, shortest_m)
        block_plan = optimize_blocks(with_cushion(course, soc), full.plan, edges, due_m)
        faults = block_plan.iterate.faults
        is_mendable = faults.closing + faults.to_go < _MENDABLE_S and faults.floor < soc + _MENDABLE_SOC
        card = _round_blocks(block_plan, course, shortest_m) if is_mendable else None
        if card:
            return card, stuck_m
        if not block_plan.is_acceptable:
            too_much = soc
            stuck_m = next((visit.distance_m for visit, _ in block_plan.iterate.late_stops), course.case.finish_m)
    return None, stuck_m


def _round_blocks(block_plan: BlockPlan, course: Course, shortest_m: float) -> Replay | None:
    card = round_to_whole_speeds(block_plan, course, shortest_m)
    return card if card and _count_most_instructions(card) <= MOST_INSTRUCTIONS else None


def _list_emphases(full: Replay) -> list[Array]:
    """List the ways to weight the cells when cutting blocks: evenly, and with more weight where the car is at a limit.

    More weight gives shorter blocks, which can follow the limit more closely.
    """
    at_limit = np.zeros(len(full.course.slope), dtype=bool)
    for excess in limits_along(full.course, full.run).values():
        at_limit[full.run.steps.cell[excess > -_AT_LIMIT]] = True
    even = np.ones(len(at_limit))
    return [even, np.where(at_limit, _AT_LIMIT_WEIGHT, 1.0)] if at_limit.any() else [even]


def _count_short(card: Replay) -> int:
    """Count the speeds that are held for under `SHORTEST_M`, on days that have more than one."""
    count = 0
    for _, today in groupby(list_instructions(card), key=lambda row: row.day):
        held_m = [sum(row.length_m for row in same) for _, same in groupby(today, key=lambda row: row.speed)]
        if len(held_m) > 1:
            count += sum(length_m < SHORTEST_M - SAME_PLACE_M for length_m in held_m)
    return count


def _count_most_instructions(card: Replay) -> int:
    return max(Counter(row.day for row in list_instructions(card)).values(), default=0)


def _time_one_speed_a_day(full: Replay) -> float | None:
    """Return the best race time with one speed a day. The speeds move the camps, so this may take a few turns."""
    course = _with_aims_as_reached(full)
    case = course.case
    plan = full.plan
    race_time_s = None
    camps_m = [camp.distance_m for camp in full.of_kind("camp")]
    for _ in range(3):
        inner = [round(at) for at in camps_m if case.start.distance_m + KM < at < case.finish_m - KM]
        found = optimize_blocks(course, plan, np.unique([case.start.distance_m, *inner, case.finish_m]))
        if not found.is_acceptable:
            break
        plan = found.iterate.plan
        race_time_s = found.iterate.race_time_s
        before_m = camps_m
        camps_m = [spell.end_m for spell in found.iterate.timetable.spells if spell.kind == "night"]
        if len(camps_m) == len(before_m) and np.allclose(camps_m, before_m, rtol=0, atol=_SAME_CAMP_M):
            break
    return race_time_s
