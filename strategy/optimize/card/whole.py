"""Blocks in whole speeds: each is driven partly at the whole speed below its own, and partly at the one above."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from strategy.optimize.card.blocks import Blocked
from strategy.optimize.card.places import change_places
from strategy.optimize.trial import Trial
from strategy.race.course import SAME_PLACE_M, Course
from strategy.race.findings import ON_TARGET
from strategy.race.physics import TOLERANCE
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.race.timetable import INSTANT_S, Timetable
from strategy.units import KM, KMH, Array, Mask

_MOST_TRIES = 24
_ROUNDING = 1e-6
_MORE_RECOVERY = 1.2  # Rounding the speeds may keep a low pack under its floor a little longer, but not much.


def in_whole_speeds(blocked: Blocked, shortest_m: float) -> Replay | None:
    """Slower first keeps the pack fuller. At each fault, some of the faster driving just before it is given up."""
    course, edges, speeds = blocked.trial.course, blocked.edges, blocked.speeds
    for fast_first in (False, True):
        shares = np.ones(len(speeds))
        for tries in range(_MOST_TRIES):
            plan = _split(blocked, shares, fast_first, shortest_m)
            plan = _changing_in_camp(course, plan, shortest_m) if tries < _MOST_TRIES / 2 else plan
            trial = Trial.of(course.cut_at(plan.end_m), plan)
            if (fault := _first_fault(trial, blocked.trial)) is None:
                if (card := replay(trial.course, plan)).outcome == "finished":
                    return card
                break
            at_m, change = fault
            # Reaching further back each time, in case the last blocks have nothing left to give.
            last = min(int(np.searchsorted(edges, at_m)) - 1, len(speeds) - 1)
            shares[max(last - tries // 2, 0) : last + 1] += change
            shares = np.maximum(shares, 0)
    return None


def _first_fault(trial: Trial, blocked: Trial) -> tuple[float, float] | None:
    """Where it is, and the change that it calls for in the share of faster driving."""
    case, steps = trial.course.case, trial.run.steps
    faults = [
        (float(steps.distance_m[1, over.argmax()]), -1.0)
        for excess in trial.excess.values()
        if (over := excess > TOLERANCE).any()
    ]
    if (under := trial.headroom < -TOLERANCE).any():
        faults.append((float(steps.distance_m[1, under.argmax()]), -0.2))
    if trial.faults.recovery > _MORE_RECOVERY * blocked.faults.recovery + TOLERANCE:
        under = trial.exposure_km * (trial.preferred - trial.run.soc[1]) > 0
        faults.append((float(steps.distance_m[1, under].max()), -0.2))
    if trial.finish_shortfall:
        faults.append((case.finish_m, -0.2))
    faults += [
        (steps.place_at(case.closes(day)), math.copysign(0.2, miss))
        for day, miss in trial.target_misses.items()
        if abs(miss) > ON_TARGET
    ]
    faults += [(visit.distance_m, 0.2) for visit, _ in trial.late_stops]
    return min(faults, default=None)


def _changing_in_camp(course: Course, plan: Plan, shortest_m: float) -> Plan:
    """With a change of speed that falls near a camp moved onto it, so that no day begins or ends with a scrap."""
    for night in range(course.case.last_day):
        camps = _camps(course, plan)
        if night >= len(camps):
            break
        if len(near := np.flatnonzero(np.abs(plan.end_m[:-1] - camps[night]) < shortest_m)):
            kept = np.delete(np.arange(len(plan.end_m)), near[1:])
            plan, change = replace(plan, end_m=plan.end_m[kept], speed=plan.speed[kept]), near[0]
            # The evening's speed is first carried well past the camp, to see where that puts it.
            plan.end_m[change] = min(camps[night] + 2 * shortest_m, plan.end_m[change + 1] - KM / 10)
            plan.end_m[change] = min([*_camps(course, plan), math.inf][night] + 0.5, plan.end_m[change]) // 1
    return plan


def _camps(course: Course, plan: Plan) -> list[float]:
    return [spell.steps.end_m for spell in Timetable(course.cut_at(plan.end_m), plan).spells if spell.kind == "night"]


def _split(blocked: Blocked, shares: Array, fast_first: bool, shortest_m: float) -> Plan:
    """Each block as two whole speeds that take about as long as its own, with `shares` of the faster part kept.

    The faster part is cut back to a place where the speed may change. What that leaves unspent goes to the next block.
    """
    course = blocked.trial.course
    rows: list[tuple[float, float]] = []
    owed_s = 0.0
    for (start_m, end_m), speed, share in zip(pairwise(blocked.edges.tolist()), blocked.speeds, shares, strict=True):
        cell_ends = np.clip(course.cell_edges, start_m, end_m)
        slow, fast = _whole_speeds(course, np.diff(cell_ends) > SAME_PLACE_M, speed)
        wanted_s = share * (_seconds_saved(course, cell_ends, slow, speed)[-1] + owed_s)

        places = np.array([start_m, *change_places(course, start_m, end_m, fast, shortest_m), end_m])
        saved_s = np.interp(places, cell_ends, _seconds_saved(course, cell_ends, slow, fast))
        if not fast_first:
            places, saved_s = places[::-1], saved_s[-1] - saved_s[::-1]
        # Of places that save the same, such as the two ends of a limit, it is the one with the least faster driving.
        affordable = saved_s[saved_s <= max(wanted_s, 0.0) + INSTANT_S]
        change = int(np.argmax(affordable > affordable[-1] - INSTANT_S))
        if affordable[-1] > max(saved_s[-1] - INSTANT_S, INSTANT_S):
            change = len(places) - 1
        owed_s = max(wanted_s - saved_s[change], 0.0)

        first, second = (fast, slow) if fast_first else (slow, fast)
        rows += [(places[change], first)] if places[change] > start_m else []
        rows += [(end_m, second)] if places[change] < end_m else []
    ends, whole = np.array(rows).T
    changes = np.append(np.abs(np.diff(whole)) > KMH / 2, True)
    return replace(blocked.trial.plan, end_m=ends[changes], speed=whole[changes])


def _whole_speeds(course: Course, cells: Mask, speed: float) -> tuple[float, float]:
    """The two on either side of `speed`, and no slower than any of `cells` allows."""
    slowest = float(course.cell_speeds[0][cells].max(initial=0.0))
    slow_kmh = max(math.floor(speed / KMH + _ROUNDING), math.ceil(slowest / KMH - _ROUNDING))
    fast_kmh = slow_kmh + 1 if (slow_kmh + 1) * KMH <= course.car.chopper_top_speed else slow_kmh
    return slow_kmh * KMH, fast_kmh * KMH


def _seconds_saved(course: Course, cell_ends: Array, slow: float, fast: float) -> Array:
    """By driving at `fast` and not `slow`, from the first of `cell_ends` to each."""
    top = course.cell_speeds[1]
    return np.append(0, np.cumsum(np.diff(cell_ends) * (1 / np.minimum(slow, top) - 1 / np.minimum(fast, top))))
