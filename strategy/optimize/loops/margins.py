"""What one loop more would lack, and what one fewer would save, with every other count kept.

These are estimates, from the dynamic programme's physics on a graph that has only the plan's own choice. Each row of
its bands is the same car with a bigger pack. The first row that can drive one more loop says how much is lacking.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from strategy.case.loops import choose_loops, with_loops
from strategy.optimize.iterate import Iterate
from strategy.optimize.loops.clock import TICK_S
from strategy.optimize.loops.floors import find_floors
from strategy.optimize.loops.graph import RaceGraph
from strategy.optimize.loops.laps import LapChoice
from strategy.optimize.loops.moves import Band, Window
from strategy.optimize.loops.nodes import Link, Node
from strategy.optimize.loops.paths import have_at_start, push_forward
from strategy.optimize.loops.values import need_at_finish, pull_need
from strategy.units import Array

_MORE_ROOM = np.linspace(0, 1, 25, dtype=np.float32) ** 2  # in packs


@dataclass(frozen=True)
class Margin:
    """What one more lap lacks: time even flat out, or else a share of the pack. And the time that one fewer saves."""

    late_s: float | None = None
    short_energy: float | None = None
    saves_s: float | None = None


def find_margins(iterate: Iterate) -> dict[str, Margin]:
    """Return the margins of each loop that is still open, by its name."""
    case = iterate.course.case
    fewest = iterate.course.with_case(with_loops(case, choose_loops(case, {})))
    counts = Counter(case.loops) - Counter(fewest.case.loops)
    plan = _PlanGraph(RaceGraph(fewest, find_floors(fewest, iterate), counts=counts), counts)
    return {
        loop.name: plan.find_margin(choice, loop.name) for choice in plan.graph.lap_choices for loop in choice.loops
    }


class _PlanGraph:
    """The energy that the car has and needs at each node of a graph that drives `counts`."""

    def __init__(self, graph: RaceGraph, counts: Counter[str]) -> None:
        self.graph = graph
        self._counts = counts
        self._assume = graph.assume(0.0)._replace(more_room=_MORE_ROOM[:, None])
        start = have_at_start(graph)
        self._haves = self._spread(graph.nodes, {graph.nodes[0]: Band(start.energy + _MORE_ROOM[:, None], start.first)})
        self._needs = {graph.nodes[-1]: Band(np.repeat(need_at_finish(graph).energy, len(_MORE_ROOM), axis=0), 0)}
        for node in reversed(graph.nodes[:-1]):
            needs = [pull_need(edge.link, self._needs[edge.target], self._assume) for edge in node.edges]
            self._needs[node] = _combine(needs, np.inf)

    def find_margin(self, choice: LapChoice, name: str) -> Margin:
        more = self._counts + Counter([name])
        links = [(choice.link_counts(served, more), leaving) for served, leaving in choice.ends]
        late_s = min(_measure_lateness_s(link, leaving, link.source.earliest) for link, leaving in links)
        short = 0.0 if late_s else min(self._measure_shortfall(link, leaving) for link, leaving in links)
        saves_s = self._measure_saving_s(choice, name) if self._counts[name] else None
        return Margin(late_s, short, saves_s) if math.isfinite(late_s + short) else Margin(saves_s=saves_s)

    def _spread(self, nodes: Sequence[Node], haves: dict[Node, Band]) -> dict[Node, Band]:
        """Carry the most energy that the car can have forward through `nodes`, from those that are in `haves`."""
        for node in nodes:
            for edge in node.edges if node in haves else ():
                have = push_forward(edge.link, haves[node], self._assume)
                haves[edge.target] = _combine([have, haves.get(edge.target, have)], -np.inf)
        return haves

    def _measure_shortfall(self, link: Link, leaving: Node) -> float:
        need = pull_need(link, self._needs[leaving], self._assume)
        have = self._haves[link.source].cut(need.first, need.end, -np.inf)
        spare = (have - need.energy).max(axis=1, initial=-np.inf)
        if not (spare >= 0).any():
            return math.inf
        row = int(np.argmax(spare >= 0))
        return float(max(_MORE_ROOM[row] - spare[row], _MORE_ROOM[max(row - 1, 0)]))

    def _measure_saving_s(self, choice: LapChoice, name: str) -> float | None:
        """Return how much sooner the car can end this stage with a lap fewer, and still finish the race."""
        ticks = self._find_stage_end(choice, self._counts)
        row = np.isfinite(ticks).argmax()  # The simplified physics may need a slightly bigger pack for the plan itself.
        if math.isinf(ticks[row]):
            return None
        saves_s = float(ticks[row] - self._find_stage_end(choice, self._counts - Counter([name]))[row]) * TICK_S
        return saves_s if math.isfinite(saves_s) else None

    def _find_stage_end(self, choice: LapChoice, counts: Counter[str]) -> Array:
        """Return, for each row, the earliest tick at which a car with these laps can end its stage."""
        nodes = self.graph.nodes
        starts = {
            leaving: push_forward(choice.link_counts(served, counts), self._haves[served], self._assume)
            for served, leaving in choice.ends
        }
        first = nodes.index(choice.ends[0][0])
        last = next(index for index in range(first, len(nodes)) if nodes[index].ends_a_stage)
        earliest = np.full(len(_MORE_ROOM), np.inf)
        for node, have in self._spread(nodes[first:last], starts).items():
            if node.ends_a_stage:
                is_met = have.energy >= self._needs[node].cut(have.first, have.end, np.inf)
                ticks = np.where(is_met, np.arange(have.first, have.end), np.inf)
                earliest = np.minimum(earliest, ticks.min(axis=1, initial=np.inf))
        return earliest


def _combine(bands: list[Band], impossible: float) -> Band:
    """Return the best of several bands at each row and tick: the least need, or the most energy."""
    useful = [band for band in bands if band.energy.size] or bands
    first = min(band.first for band in useful)
    end = max(band.end for band in useful)
    best = np.minimum if impossible > 0 else np.maximum
    return Band(best.reduce([band.cut(first, end, impossible) for band in useful]), first)


def _measure_lateness_s(link: Link, target: Node, tick: float) -> float:
    """Return by how much a car that drives flat out from `tick` misses a deadline, from `link` to its stage's end."""
    late = 0.0
    for step in link.steps:
        if isinstance(step, Window):
            late = max(late, tick - step.closes)
            tick = max(tick, step.opens)
        else:
            tick = step.earliest(tick)
    if target.ends_a_stage or math.isinf(tick):
        return late * TICK_S
    return max(late * TICK_S, min(_measure_lateness_s(edge.link, edge.target, tick) for edge in target.edges))
