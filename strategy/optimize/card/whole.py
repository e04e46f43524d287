"""Blocks in whole speeds: each is driven partly at the whole speed below its own, and partly at the one above."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from strategy.optimize.card.blocks import SHORTEST_M, Blocked
from strategy.optimize.trial import Trial
from strategy.race.course import Course
from strategy.race.findings import ON_TARGET
from strategy.race.physics import TOLERANCE
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.race.timetable import Timetable
from strategy.units import KM, KMH, Array

_MOST_TRIES = 24
_MORE_RECOVERY = 1.2  # Rounding the speeds may keep a low pack under its floor a little longer, but not much.


def in_whole_speeds(blocked: Blocked) -> Replay | None:
    """Slower first keeps the pack fuller. At each fault, some of the faster driving just before it is given up."""
    course, edges, speeds = blocked.trial.course, blocked.edges, blocked.speeds
    for fast_first in (False, True):
        shares = np.ones(len(speeds))
        for tries in range(_MOST_TRIES):
            split = _split(course, edges, speeds, shares, fast_first)
            plan = replace(blocked.trial.plan, end_m=split.end_m, speed=split.speed)
            plan = _changing_in_camp(course, plan) if tries < _MOST_TRIES / 2 else plan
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


def _changing_in_camp(course: Course, plan: Plan) -> Plan:
    """With a change of speed that falls near a camp moved onto it, so that no day begins or ends with a scrap."""
    for night in range(course.case.last_day):
        camps = _camps(course, plan)
        if night >= len(camps):
            break
        if len(near := np.flatnonzero(np.abs(plan.end_m[:-1] - camps[night]) < 1.5 * SHORTEST_M)):
            kept = np.delete(np.arange(len(plan.end_m)), near[1:])
            plan, change = replace(plan, end_m=plan.end_m[kept], speed=plan.speed[kept]), near[0]
            # The evening's speed is first carried well past the camp, to see where that puts it.
            plan.end_m[change] = min(camps[night] + 2 * SHORTEST_M, plan.end_m[change + 1] - KM / 10)
            plan.end_m[change] = min([*_camps(course, plan), math.inf][night] + 0.5, plan.end_m[change]) // 1
    return plan


def _camps(course: Course, plan: Plan) -> list[float]:
    return [spell.steps.end_m for spell in Timetable(course.cut_at(plan.end_m), plan).spells if spell.kind == "night"]


def _split(course: Course, edges: Array, speeds: Array, shares: Array, fast_first: bool) -> Plan:
    """Each block as two whole speeds that take as long as its own, with `shares` of the faster part kept.

    A scrap of the faster is left out, and one of the slower is lengthened.
    """
    slowest_kmh = math.ceil(course.case.spec.plan.min_speed_kmh)
    top = np.minimum(course.top_speed, course.car.chopper_top_speed)
    rows: list[tuple[float, float]] = []
    for (start_m, end_m), speed, share in zip(pairwise(edges.tolist()), speeds, shares, strict=True):
        slow = min(max(math.floor(speed / KMH + 1e-6), slowest_kmh), math.ceil(speed / KMH)) * KMH
        fast = slow + KMH if slow + KMH <= course.car.chopper_top_speed else slow
        # The seconds that the faster speed would save, from the block's start to each cell's end.
        lengths = np.diff(np.clip(course.cell_edges, start_m, end_m))
        saved_s = np.append(0, np.cumsum(lengths * (1 / np.minimum(slow, top) - 1 / np.minimum(fast, top))))
        wanted_s = share * float(lengths @ (1 / np.minimum(slow, top) - 1 / np.minimum(speed, top)))
        places = np.clip(course.cell_edges, start_m, end_m)
        if fast_first:
            change_m = math.floor(np.interp(wanted_s, saved_s, places) / KM) * KM
            change_m = min(change_m, end_m - SHORTEST_M) if change_m < end_m else change_m
            fast_m = change_m - start_m
        else:
            change_m = math.ceil(np.interp(saved_s[-1] - wanted_s, saved_s, places) / KM) * KM
            change_m = max(change_m, start_m + SHORTEST_M) if change_m > start_m else change_m
            fast_m = end_m - change_m
        if wanted_s <= 0 or fast_m < SHORTEST_M:
            rows.append((end_m, slow))
        elif not start_m < change_m < end_m:
            rows.append((end_m, fast))
        else:
            rows += [(change_m, fast), (end_m, slow)] if fast_first else [(change_m, slow), (end_m, fast)]
    ends, whole = np.array(rows).T
    changes = np.append(np.abs(np.diff(whole)) > KMH / 2, True)
    return Plan(ends[changes], np.round(whole[changes] / KMH) * KMH)
