"""A pace card: the plan as a few whole speeds a day, changing at whole kilometres."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from strategy.optimize.model.pace import Blocks
from strategy.optimize.refine import refine
from strategy.optimize.trial import Trial, speed_range
from strategy.race.course import Caution, Course
from strategy.race.findings import ON_TARGET
from strategy.race.physics import TOLERANCE, limits_along
from strategy.race.plan import Plan
from strategy.race.replay import Replay, replay
from strategy.race.timetable import Timetable
from strategy.units import KM, KMH, MINUTE, Array

MOST_INSTRUCTIONS = 12  # a day
_CELLS_A_DAY = 90
_BLOCK_WORTH_S = 4.0  # A block is added only if it saves about this.
_SHORTEST_M = 5 * KM
_AT_LIMIT_WEIGHT = 20.0
_MOST_TRIES = 24
_TIGHT_S = 5 * MINUTE


def pace_card(full: Replay) -> Replay | None:
    """The quickest legal card found, replayed; None if whole speeds cannot be made legal.

    Each day is cut into blocks, the model chooses a speed for each, and a block is then driven partly at the whole
    speed below and partly at the one above. That takes two instructions a block, and more if a camp moves.
    """
    at_limit = np.zeros(len(full.course.slope), dtype=bool)
    for excess in limits_along(full.course, full.run).values():
        at_limit[full.run.steps.cell[excess > -0.003]] = True
    # Where the car is at one of its limits a block must go as slowly as its slowest part, so finer cuts there may pay.
    emphases = [np.ones(len(at_limit)), np.where(at_limit, _AT_LIMIT_WEIGHT, 1.0)][: 1 + at_limit.any()]
    for blocks_a_day in (5, 4, 2):
        cards = [_card(full, _block_edges(full, blocks_a_day, emphasis)) for emphasis in emphases]
        if legal := [
            card for card in cards if card and max(map(len, instructions(card).values())) <= MOST_INSTRUCTIONS
        ]:
            return min(legal, key=lambda card: card.race_time_s)
    return None


def _card(full: Replay, edges: Array) -> Replay | None:
    # A hedge's margin still holds, but not its exact speeds.
    course = replace(full.course.cut_at(edges), caution=Caution(full.course.caution.time_s, full.course.caution.margin))
    blocks = Blocks(np.searchsorted(edges, (course.segment_edges[:-1] + course.segment_edges[1:]) / 2) - 1)
    first = Trial.of(course, blocks.imposed(course, _averaged(full, course, edges, blocks)))
    found = refine(first, math.inf, 0.03, blocks).legal
    return _in_whole_speeds(found[-1], edges, blocks.speeds(course, found[-1].plan)) if found else None


def instructions(card: Replay) -> dict[int, list[tuple[float, float, float]]]:
    """For each day: from where, until where, and at what speed."""
    plan, days = card.plan, {}
    for start, end in zip(card.of_kind("start"), card.of_kind("camp", "finish"), strict=True):
        changes = plan.end_m[(plan.end_m > start.distance_m + 1) & (plan.end_m < end.distance_m - 1)]
        legs = pairwise([start.distance_m, *changes.tolist(), end.distance_m])
        days[start.day] = [
            (a, b, float(plan.speed[np.searchsorted(plan.end_m, (a + b) / 2)])) for a, b in legs if b > a
        ]
    return days


def _block_edges(full: Replay, blocks_a_day: int, emphasis: Array) -> Array:
    case = full.course.case
    camps = [camp.distance_m for camp in full.of_kind("camp")]
    # Arriving on time is not left to the order of two speeds.
    arrivals = zip(case.stops, full.of_kind("arrive"), strict=True)
    tight = [stop.distance_m for stop, arrival in arrivals if stop.closes_s - arrival.time_s < _TIGHT_S]
    inner: list[float] = []
    for start_m, end_m in pairwise([case.start.distance_m, *camps, case.finish_m]):
        spare = blocks_a_day - sum(start_m < at < end_m for at in tight)
        inner += [*_cuts(full, start_m, end_m, max(spare, 1), emphasis), end_m]
    whole = np.union1d(np.round(np.array(inner) / KM) * KM, tight)
    whole = whole[(whole > case.start.distance_m + KM / 2) & (whole < case.finish_m - KM / 2)]
    return np.array([case.start.distance_m, *whole, case.finish_m])


def _cuts(full: Replay, start_m: float, end_m: float, most: int, emphasis: Array) -> list[float]:
    """Where to cut one day so that a speed a block strays least from the plan, by dynamic programming."""
    course, count = full.course, min(_CELLS_A_DAY, int((end_m - start_m) / _SHORTEST_M))
    if count < 2:
        return []
    edges = np.linspace(start_m, end_m, count + 1)
    speed = full.plan.speeds(course)
    # Straying by a fraction e costs about 1.5 e^2 of the time, and nothing where a low limit holds anyway.
    capped = (speed > course.top_speed * 0.999) & (course.top_speed < np.median(speed))
    seconds = np.diff(course.cell_edges) / speed * ~capped * emphasis
    sums = [
        np.interp(edges, course.cell_edges, np.append(0, np.cumsum(seconds * np.log(speed) ** n))) for n in (0, 1, 2)
    ]
    time_s, first, second = (total[None, :] - total[:, None] for total in sums)
    cost = 1.5 * (second - first**2 / np.maximum(time_s, 1e-9)) + _BLOCK_WORTH_S
    cost[np.tril_indices(count + 1)] = np.inf
    best, paths = cost[0], [[] for _ in edges]  # type: ignore[var-annotated]
    for _ in range(most - 1):
        via = (best[:, None] + cost).argmin(axis=0)
        longer = best[via] + cost[via, np.arange(count + 1)]
        paths = [[*paths[via[end]], via[end]] if longer[end] < best[end] else paths[end] for end in range(count + 1)]
        best = np.minimum(best, longer)
    return [float(edges[cut]) for cut in paths[-1]]


def _averaged(full: Replay, course: Course, edges: Array, blocks: Blocks) -> Plan:
    """Each block at the speed that takes as long as the full plan does."""
    lengths = np.diff(course.cell_edges)
    block = np.searchsorted(edges, (course.cell_edges[:-1] + course.cell_edges[1:]) / 2) - 1
    wanted_s = np.bincount(block, lengths / full.plan.speeds(course))
    slowest, fastest = speed_range(course)
    slow, fast = np.full(len(wanted_s), slowest.min()), np.full(len(wanted_s), fastest.max())
    for _ in range(20):
        middle = (slow + fast) / 2
        late = np.bincount(block, lengths / np.minimum(middle[block], course.top_speed)) > wanted_s + 1e-6
        slow, fast = np.where(late, middle, slow), np.where(late, fast, middle)
    return Plan(course.segment_edges[1:], np.clip(fast[blocks.of_segment], slowest, fastest), full.plan.overrun_s)


def _in_whole_speeds(blocked: Trial, edges: Array, speeds: Array) -> Replay | None:
    """Slower first keeps the pack fuller. At each fault, some of the faster driving just before it is given up."""
    for fast_first in (False, True):
        shares = np.ones(len(speeds))
        for tries in range(_MOST_TRIES):
            plan = replace(_split(blocked.course, edges, speeds, shares, fast_first), overrun_s=blocked.plan.overrun_s)
            plan = _changing_in_camp(blocked.course, plan) if tries < _MOST_TRIES / 2 else plan
            trial = Trial.of(blocked.course.cut_at(plan.end_m), plan)
            if (fault := _first_fault(trial)) is None:
                if (card := replay(trial.course, plan)).outcome == "finished":
                    return card
                break
            at_m, change = fault
            # Reaching further back each time, in case the last blocks have nothing left to give.
            last = min(int(np.searchsorted(edges, at_m)) - 1, len(speeds) - 1)
            shares[max(last - tries // 2, 0) : last + 1] += change
            shares = np.maximum(shares, 0)
    return None


def _first_fault(trial: Trial) -> tuple[float, float] | None:
    """Where it is, and the change that it calls for in the share of faster driving."""
    case, steps = trial.course.case, trial.run.steps
    faults = [
        (float(steps.distance_m[1, over.argmax()]), -1.0)
        for excess in trial.excess.values()
        if (over := excess > TOLERANCE).any()
    ]
    if (under := trial.run.soc.min(axis=0) < trial.floor - TOLERANCE).any():
        faults.append((float(steps.distance_m[1, under.argmax()]), -0.2))
    if trial.finish_shortfall:
        faults.append((case.finish_m, -0.2))
    faults += [
        (steps.place_at(case.closes(day)), math.copysign(0.2, miss))
        for day, miss in trial.target_misses.items()
        if abs(miss) > ON_TARGET
    ]
    faults += [(stop.distance_m, 0.2) for stop, _ in trial.late_stops]
    return min(faults, default=None)


def _changing_in_camp(course: Course, plan: Plan) -> Plan:
    """With a change of speed that falls near a camp moved onto it, so that no day begins or ends with a scrap."""
    for night in range(course.case.last_day):
        camps = _camps(course, plan)
        if night >= len(camps):
            break
        if len(near := np.flatnonzero(np.abs(plan.end_m[:-1] - camps[night]) < 1.5 * _SHORTEST_M)):
            kept = np.delete(np.arange(len(plan.end_m)), near[1:])
            plan, change = replace(plan, end_m=plan.end_m[kept], speed=plan.speed[kept]), near[0]
            # The evening's speed is first carried well past the camp, to see where that puts it.
            plan.end_m[change] = min(camps[night] + 2 * _SHORTEST_M, plan.end_m[change + 1] - KM / 10)
            plan.end_m[change] = min([*_camps(course, plan), math.inf][night] + 0.5, plan.end_m[change]) // 1
    return plan


def _camps(course: Course, plan: Plan) -> list[float]:
    return [spell.steps.end_m for spell in Timetable(course.cut_at(plan.end_m), plan).spells if spell.kind == "night"]


def _split(course: Course, edges: Array, speeds: Array, shares: Array, fast_first: bool) -> Plan:
    """Each block as two whole speeds that take as long as its own, with `shares` of the faster part kept."""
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
            fast_m = change_m - start_m
        else:
            change_m = math.ceil(np.interp(saved_s[-1] - wanted_s, saved_s, places) / KM) * KM
            fast_m = end_m - change_m
        if wanted_s <= 0 or fast_m < _SHORTEST_M:
            rows.append((end_m, slow))
        elif not start_m < change_m < end_m:
            rows.append((end_m, fast))
        else:
            rows += [(change_m, fast), (end_m, slow)] if fast_first else [(change_m, slow), (end_m, fast)]
    ends, whole = np.array(rows).T
    changes = np.append(np.abs(np.diff(whole)) > KMH / 2, True)
    return Plan(ends[changes], np.round(whole[changes] / KMH) * KMH)
