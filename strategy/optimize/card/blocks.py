"""Cutting a plan into blocks of one speed each, and choosing those speeds."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from strategy.optimize.card.places import list_change_places
from strategy.optimize.iterate import SPEED_ERROR_COST, Iterate, group_starts, round_speeds
from strategy.optimize.model.slp import refine
from strategy.optimize.model.trust_region import Scope
from strategy.race.card import list_ride_edges
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import Replay
from strategy.rules.windows import find_time_windows
from strategy.units import KM, MINUTE, Array, Indices

_PLACES_A_DAY = 120  # Each cut is chosen from this many places.
_BLOCK_WORTH_S = 4.0  # A block is added only if it saves about this.
_TIGHT_S = 5 * MINUTE
_FIRST_RADIUS = 0.03  # Averaging a plan moves it little.


@dataclass(frozen=True, eq=False)
class BlockPlan:
    """A plan with one speed in each block. The blocks lie between `edges`, and speed limits still cap their `speeds`.

    The edges in `due_m` are deadlines: a card may not reach them later than `iterate` does.
    """

    iterate: Iterate
    edges: Array
    speeds: Array
    due_m: frozenset[float]

    @property
    def is_acceptable(self) -> bool:
        return self.iterate.is_legal and self.iterate.is_on_target


def optimize_blocks(course: Course, warm_start: Plan, edges: Array, due_m: Iterable[float] = ()) -> BlockPlan:
    """Optimize one speed for each block by SLP, starting from speeds that take as long as `warm_start` does."""
    course = course.cut_at(edges)
    blocks = np.searchsorted(edges, (course.segment_edges[:-1] + course.segment_edges[1:]) / 2) - 1
    first = Iterate.of(course, _average_speeds(warm_start, course, edges, blocks))
    best = refine(first, math.inf, _FIRST_RADIUS, Scope(blocks)).best
    speeds = np.maximum.reduceat(best.plan.speed, group_starts(blocks))
    return BlockPlan(best, edges, speeds, frozenset(due_m))


def list_deadlines_m(full: Replay) -> list[float]:
    """List the places where a plan has no time to lose: stops that are about to close, and where a day must end."""
    case = full.course.case
    windows = find_time_windows(full.timeline, keep_checkpoints=True)
    found = [window.visit.distance_m for window in windows if window.is_tight(_TIGHT_S)]
    if case.layout or case.deadline_s - full.run.steps.end_s < _TIGHT_S:
        found.append(case.finish_m)
    found += list_ride_edges(case)  # The trailer can make up no time, so each ride is a block of its own.
    return sorted(set(found))


def choose_block_edges(full: Replay, blocks_a_day: int, emphasis: Array, shortest_m: float) -> Array:
    """Choose where the blocks end: at each camp and deadline, and where the plan's speed changes most."""
    case = full.course.case
    camps = [camp.distance_m for camp in full.of_kind("camp")]
    due = list_deadlines_m(full)  # Arriving on time is not left to the order of two speeds.
    inner = [*due]
    for start_m, end_m in pairwise([case.start.distance_m, *camps, case.finish_m]):
        spare = blocks_a_day - sum(start_m < at < end_m for at in due)
        cuts = _cut_day(full, start_m, end_m, max(spare, 1), emphasis, shortest_m)
        inner += [cut for cut in cuts if all(abs(cut - at) >= shortest_m for at in due)]
        if all(abs(end_m - at) > KM for at in due):
            inner.append(round(end_m / KM) * KM)
    edges = np.unique(inner)
    edges = edges[~case.is_carried(edges)]
    edges = edges[(edges > case.start.distance_m + KM / 2) & (edges < case.finish_m - KM / 2)]
    return np.array([case.start.distance_m, *edges, case.finish_m])


def _cut_day(full: Replay, start_m: float, end_m: float, most: int, emphasis: Array, shortest_m: float) -> list[float]:
    """Cut one day into at most `most` blocks by segmented least squares on the logarithm of the plan's speed."""
    course = full.course
    speed = full.plan.speeds(course)
    places = list_change_places(course, start_m, end_m, speed * 1.001, shortest_m)
    if not len(places):
        return []
    even = np.linspace(start_m, end_m, _PLACES_A_DAY)
    edges = np.unique([start_m, *places[np.abs(even[:, None] - places).argmin(axis=1)], end_m])
    count = len(edges) - 1
    # A block's speed does not matter where a low speed limit holds anyway.
    capped = (speed > course.top_speed * 0.999) & (course.top_speed < np.median(speed)) | course.is_carried
    seconds = np.diff(course.cell_edges) / speed * ~capped * emphasis
    # Running sums of the weights, of log(speed) and of its square give the squared error of a block from any two edges.
    sums = [
        np.interp(edges, course.cell_edges, np.append(0, np.cumsum(seconds * np.log(speed) ** n))) for n in (0, 1, 2)
    ]
    time_s, sum_of_logs, sum_of_squares = (total[None, :] - total[:, None] for total in sums)
    squared_error = sum_of_squares - sum_of_logs**2 / np.maximum(time_s, 1e-9)
    cost = SPEED_ERROR_COST * squared_error + _BLOCK_WORTH_S
    cost[edges[None, :] - edges[:, None] < shortest_m] = np.inf
    # For each edge: the least cost of getting there, and the cuts on the way. Each pass allows one more block.
    best = cost[0]
    paths: list[list[int]] = [[] for _ in edges]
    for _ in range(most - 1):
        via = (best[:, None] + cost).argmin(axis=0)
        longer = best[via] + cost[via, np.arange(count + 1)]
        paths = [[*paths[via[end]], via[end]] if longer[end] < best[end] else paths[end] for end in range(count + 1)]
        best = np.minimum(best, longer)
    return [float(edges[cut]) for cut in paths[-1]]


def _average_speeds(warm_start: Plan, course: Course, edges: Array, blocks: Indices) -> Plan:
    """Give each block the speed that takes as long as `warm_start` does, found by bisection."""
    lengths = np.diff(course.cell_edges)
    block = np.searchsorted(edges, (course.cell_edges[:-1] + course.cell_edges[1:]) / 2) - 1
    wanted_s = np.bincount(block, lengths / warm_start.speeds(course))
    slowest, fastest = course.segment_speeds
    slow = np.full(len(wanted_s), slowest.min())
    fast = np.full(len(wanted_s), fastest.max())
    for _ in range(20):
        middle = (slow + fast) / 2
        late = np.bincount(block, lengths / np.minimum(middle[block], course.top_speed)) > wanted_s + 1e-6
        slow = np.where(late, middle, slow)
        fast = np.where(late, fast, middle)
    speed = round_speeds(course, fast[blocks])
    return replace(warm_start, end_m=course.segment_edges[1:], speed=speed)
