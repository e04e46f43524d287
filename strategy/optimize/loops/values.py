"""The backward pass of the dynamic programme: how far the car can still go from each node, at any tick and energy."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from strategy.optimize.loops.graph import RaceGraph
from strategy.optimize.loops.moves import Assumptions, Band
from strategy.optimize.loops.nodes import Link, Node
from strategy.optimize.search.dynamic_program import OutOfTime
from strategy.units import Array

_MOST_ROWS = 200  # A table with more distances than this is thinned. It only guides the search, which is exact.
_SAME_ENERGY = 1e-5


class ValueTable(NamedTuple):
    """The value function of one node: to count `metres[row]` more, the car needs `need[row, tick]`.

    The rows are in order, with the longest first. A shorter distance never needs more.
    """

    metres: Array
    need: Band

    def look_up(self, have: Band) -> tuple[Array, Array]:
        """Return the most that each row of `have` can still count (-inf if it cannot finish), and its spare energy."""
        rows = len(self.metres)
        both = self.need.within(have.first, have.end)
        energy = have.within(both.first, both.end).energy
        if not (rows and energy.size):
            return np.full(len(have.energy), -np.inf), np.zeros(len(have.energy))
        # This is a bisection for the first row whose need is met at some tick.
        low = np.zeros(len(energy), dtype=int)
        high = np.full(len(energy), rows)
        while (low < high).any():
            middle = np.minimum((low + high) // 2, rows - 1)
            is_met = (energy >= both.energy[middle]).any(axis=1)
            high = np.where(is_met, np.minimum(middle, high), high)
            low = np.where(is_met, low, middle + 1)
        spare = (energy - both.energy[np.minimum(high, rows - 1)]).max(axis=1)
        return np.append(self.metres, -np.inf)[high], spare


class ValueFunction(NamedTuple):
    """The table of every node of a graph, for a car that is given `optimism` packs more over the race."""

    graph: RaceGraph
    optimism: float
    tables: dict[Node, ValueTable]


def solve_values(graph: RaceGraph, optimism: float, cutoff_s: float) -> ValueFunction:
    """Work out the table of every node, from the finish backwards. Raises `OutOfTime` after `cutoff_s`."""
    assume = graph.assume(optimism)
    tables = {graph.nodes[-1]: ValueTable(np.zeros(1), need_at_finish(graph))}
    for node in reversed(graph.nodes[:-1]):
        if time.monotonic() > cutoff_s:
            raise OutOfTime
        onward = [pull_back(edge.link, tables[edge.target], assume) for edge in node.edges if edge.target is not node]
        table = _merge(onward)
        for edge in node.edges:
            if edge.target is node:  # Each time round leaves fewer ticks, until none is left.
                rounds = [table]
                while len(rounds[-1].metres):
                    rounds.append(pull_back(edge.link, rounds[-1], assume))
                table = _merge(rounds)
        tables[node] = table
    return ValueFunction(graph, optimism, tables)


def need_at_finish(graph: RaceGraph) -> Band:
    return Band(np.full((1, graph.models[-1].clock.last_tick + 1), graph.finish_energy, dtype=np.float32), 0)


def pull_back(link: Link, after: ValueTable, assume: Assumptions) -> ValueTable:
    """Return the table before `link`, for a car that must take it."""
    need = pull_need(link, after.need, assume)
    is_possible = np.isfinite(need.energy).any(axis=1)
    return ValueTable(after.metres[is_possible] + link.counted_m, Band(need.energy[is_possible], need.first))


def pull_need(link: Link, need: Band, assume: Assumptions) -> Band:
    """Return the need before `link`, at each tick at which a car can be there."""
    earliest = [link.source.earliest]
    for step in link.steps:
        earliest.append(step.earliest(earliest[-1]))
    if math.isinf(earliest[-1]):
        return need.within(0, 0)
    for step, tick in zip(reversed(link.steps), reversed(earliest[:-1]), strict=True):
        if need.energy.size:
            need = step.backward(need, max(math.floor(tick), 0), assume)
    return need


def _merge(tables: Sequence[ValueTable]) -> ValueTable:
    """Return the table of a car that may choose among `tables`."""
    useful = [table for table in tables if len(table.metres)]
    if len(useful) <= 1:
        return useful[0] if useful else ValueTable(np.zeros(0), Band(np.zeros((0, 0), dtype=np.float32), 0))
    first = min(table.need.first for table in useful)
    end = max(table.need.end for table in useful)
    metres = np.concatenate([table.metres for table in useful])
    order = np.argsort(-metres, kind="stable")
    need = np.concatenate([table.need.cut(first, end, np.inf) for table in useful])[order]
    metres = metres[order]
    for row in range(1, len(need)):  # NumPy's own accumulate is several times slower on this axis.
        np.minimum(need[row], need[row - 1], out=need[row])
    # A row is dominated unless it needs less than every longer row, at some tick.
    rows = np.flatnonzero(np.append(True, (need[1:] < need[:-1] - _SAME_ENERGY).any(axis=1)))
    step_m = max((metres[0] - metres[rows[-1]]) / _MOST_ROWS, 1.0) if len(rows) > _MOST_ROWS else 1.0
    rows = rows[np.diff(metres[rows] // step_m, append=-1) != 0]  # The shortest row of each step needs least.
    return ValueTable(metres[rows], Band(need[rows], first))
