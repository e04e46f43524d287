"""Rounding blocks to whole speeds: each is driven partly at the whole speed below its own, partly at the one above."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from strategy.optimize.card.blocks import BlockPlan
from strategy.optimize.card.faults import Fault, find_first_fault
from strategy.optimize.card.places import find_free_camps, list_change_places
from strategy.optimize.gate import replay_if_legal
from strategy.optimize.iterate import Iterate
from strategy.race.card import list_ride_edges
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.rules.rulebook import INSTANT_S, SAME_PLACE_M
from strategy.units import KM, Array, Mask

_MOST_TRIES = 24
_ROUNDING = 1e-6
_NUDGE = 0.1  # of a whole speed: how much a block is changed when the pack is off


@dataclass(frozen=True, eq=False)
class _Changes:
    """The repairs so far: the seconds that each block must save, and whether it may only be rounded down."""

    sooner_s: Array
    capped: Mask


def round_to_whole_speeds(block_plan: BlockPlan, course: Course, shortest_m: float) -> Replay | None:
    """Round the blocks to whole speeds, mending each fault that this causes. Return a legal card's replay, or None.

    Each block is first tried with its slower part first, which keeps the pack fuller.
    """
    for fast_first in (False, True):
        changes = _Changes(np.zeros(len(block_plan.speeds)), np.zeros(len(block_plan.speeds), dtype=bool))
        faults: list[Fault] = []
        while len(faults) < _MOST_TRIES and not _is_cornered(faults):
            plan = _split(block_plan, changes, fast_first, shortest_m)
            if len(faults) < _MOST_TRIES / 2:
                plan = _move_changes_to_camps(course, plan, shortest_m)
            iterate = Iterate.of(course.cut_at(plan.end_m), plan)
            fault = find_first_fault(iterate, block_plan)
            if fault is None:
                card = replay_if_legal(iterate.course, plan)
                if card:
                    return card
                break
            _mend(changes, fault, faults, block_plan)
            faults.append(fault)
    return None


def _is_cornered(faults: list[Fault]) -> bool:
    """Return whether slowing down for a low pack has twice made the car late. More repairs would only repeat that."""
    return sum((first.kind, then.kind) == ("low", "late") for first, then in pairwise(faults)) >= 2


def _mend(changes: _Changes, fault: Fault, earlier: list[Fault], block_plan: BlockPlan) -> None:
    """Change the block before a fault. If the fault has come back, change it more, and earlier blocks too."""
    last = _find_block_before(fault.distance_m, block_plan)
    repeats = sum(
        other.kind == fault.kind and _find_block_before(other.distance_m, block_plan) == last for other in earlier
    )
    blocks = slice(max(last - repeats // 2, 0), last + 1)
    if fault.kind == "limit":
        changes.capped[blocks] = True
    elif fault.kind == "late":
        changes.sooner_s[blocks] += fault.late_s
    else:
        # This is the time that each block would save at one whole speed more.
        a_step_s = np.diff(block_plan.edges) * block_plan.iterate.course.case.measure.speed / block_plan.speeds**2
        nudge = _NUDGE if fault.kind == "high" else -_NUDGE
        changes.sooner_s[blocks] += (1 + repeats) * nudge * a_step_s[blocks]


def _find_block_before(distance_m: float, block_plan: BlockPlan) -> int:
    """Return the last block that the car drives itself on its way to `distance_m`."""
    edges = block_plan.edges
    is_driven = ~block_plan.iterate.course.case.is_carried((edges[:-1] + edges[1:]) / 2)
    return int(np.flatnonzero(is_driven & (edges[:-1] < distance_m)).max(initial=0))


def _move_changes_to_camps(course: Course, plan: Plan, shortest_m: float) -> Plan:
    """Move a change of speed that is near a camp onto it, so that no day begins or ends with a short instruction."""
    camps = find_free_camps(course, plan)
    for day in list(camps):
        near = np.flatnonzero(np.abs(plan.end_m[:-1] - camps.get(day, math.inf)) < shortest_m)
        if len(near) and not np.isin(plan.end_m[near], list_ride_edges(course.case)).any():
            remaining = np.delete(np.arange(len(plan.end_m)), near[1:])
            plan = replace(plan, end_m=plan.end_m[remaining], speed=plan.speed[remaining])
            change = near[0]
            # The evening's speed is first carried well past the camp, to see where that puts it.
            plan.end_m[change] = min(camps[day] + 2 * shortest_m, plan.end_m[change + 1] - KM / 10)
            plan.end_m[change] = min(find_free_camps(course, plan).get(day, math.inf) + 0.5, plan.end_m[change]) // 1
            camps = find_free_camps(course, plan)
    return plan


def _split(block_plan: BlockPlan, changes: _Changes, fast_first: bool, shortest_m: float) -> Plan:
    """Split each block into two whole speeds that together take about as long as its own speed does.

    The faster part is cut back to a place where the speed may change, and the time that this loses is owed by the next
    block. A block that ends at a deadline may not be late, so there the faster part is lengthened instead.
    """
    course = block_plan.iterate.course
    rows: list[tuple[float, float]] = []  # where each part ends, and its speed
    owed_s = 0.0
    for block, (start_m, end_m) in enumerate(pairwise(block_plan.edges.tolist())):
        cell_ends = np.clip(course.cell_edges, start_m, end_m)
        own = float(block_plan.speeds[block])
        sooner_s = float(changes.sooner_s[block]) + owed_s
        slow, fast = _find_whole_speeds(
            course, cell_ends, own, min(sooner_s, 0.0) if changes.capped[block] else sooner_s
        )
        wanted_s = 0.0 if changes.capped[block] else _measure_saving_s(course, cell_ends, slow, own)[-1] + sooner_s

        places = np.array([start_m, *list_change_places(course, start_m, end_m, fast, shortest_m), end_m])
        saved_s = np.interp(places, cell_ends, _measure_saving_s(course, cell_ends, slow, fast))
        if not fast_first:
            places = places[::-1]
            saved_s = saved_s[-1] - saved_s[::-1]
        is_due = end_m in block_plan.due_m
        change = _choose_change(saved_s, wanted_s, at_least=is_due)
        owed_s = 0.0 if is_due else float(np.clip(wanted_s - saved_s[change], 0.0, saved_s[-1]))

        if places[change] > start_m:
            rows.append((places[change], fast if fast_first else slow))
        if places[change] < end_m:
            rows.append((end_m, slow if fast_first else fast))
    ends, whole = np.array(rows).T
    differs = np.append(np.abs(np.diff(whole)) > _ROUNDING, True)
    return replace(block_plan.iterate.plan, end_m=ends[differs], speed=whole[differs])


def _choose_change(saved_s: Array, wanted_s: float, *, at_least: bool) -> int:
    """Return the index of the place at which to change speed. `saved_s` is what each place saves, in rising order.

    It saves as near to `wanted_s` as it can: no less if `at_least`, and otherwise no more.
    Of places that save the same, the one with least fast driving wins.
    """
    enough = saved_s[saved_s >= wanted_s - INSTANT_S]
    if at_least:
        chosen_s = enough[0] if len(enough) else saved_s[-1]
    else:
        chosen_s = saved_s[saved_s <= max(wanted_s, 0.0) + INSTANT_S][-1]
    if chosen_s > max(saved_s[-1] - INSTANT_S, INSTANT_S):
        return len(saved_s) - 1
    return int(np.argmax(saved_s > chosen_s - INSTANT_S))


def _find_whole_speeds(course: Course, cell_ends: Array, own: float, sooner_s: float) -> tuple[float, float]:
    """Return the allowed whole speeds just below and above the speed that takes `sooner_s` less than `own` does."""
    step = course.case.measure.speed
    cells = np.diff(cell_ends) > SAME_PLACE_M
    slowest = float(course.cell_speeds[0][cells].max(initial=step))
    fastest = float(course.cell_speeds[1][cells].max(initial=step))
    least = math.ceil(slowest / step - _ROUNDING)
    most = math.ceil(fastest / step - _ROUNDING)
    most = max(min(most, math.floor(min(course.car.chopper_top_speed, 2 * fastest) / step)), least)

    def saved_s(steps: int) -> float:
        return float(_measure_saving_s(course, cell_ends, own, steps * step)[-1])

    slow = min(max(math.floor(own / step + _ROUNDING), least), most)
    while slow > least and saved_s(slow) > sooner_s + INSTANT_S:
        slow -= 1
    while slow < most and saved_s(slow + 1) < sooner_s - INSTANT_S:
        slow += 1
    return slow * step, min(slow + 1, most) * step


def _measure_saving_s(course: Course, cell_ends: Array, slow: float, fast: float) -> Array:
    """Return the time saved by driving at `fast` and not `slow`, from the first of `cell_ends` to each."""
    top = course.cell_speeds[1]
    return np.append(0, np.cumsum(np.diff(cell_ends) * (1 / np.minimum(slow, top) - 1 / np.minimum(fast, top))))
