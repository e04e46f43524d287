"""The go/no-go table of each stop, read from the value function: whether to start another loop, by time and SoC."""

import math
from bisect import bisect_left
from datetime import time
from functools import partial

import numpy as np

from strategy.optimize.loops.clock import TICK_S
from strategy.optimize.loops.graph import RaceGraph
from strategy.optimize.loops.laps import LapChoice
from strategy.optimize.loops.moves import Band
from strategy.optimize.loops.nodes import Link, Node
from strategy.optimize.loops.values import ValueFunction, pull_back
from strategy.race.summary import GoNoGo
from strategy.units import MINUTE, Array

_SOCS = np.arange(1, 11) / 10
_STEPS_S = [minutes * MINUTE for minutes in (5, 10, 15, 20, 30, 60, 120, 240, 480)]
_MOST_TIMES = 10
_NEAR_TIE = 0.0005  # of the distance that is left. The tables are no more exact than this.


def tabulate_go_no_go(values: ValueFunction) -> list[GoNoGo]:
    """Return a table for each stop ahead at which there can be time for another loop."""
    tables = (_tabulate(values, choice) for choice in values.graph.lap_choices)
    return [table for table in tables if table]


def _tabulate(values: ValueFunction, choice: LapChoice) -> GoNoGo | None:
    graph = values.graph
    served, leaving = choice.ends[0]
    assume = graph.assume(values.optimism)
    options = {"": values.tables[leaving]}  # Going on comes first, so that it wins a tie.
    too_late = [choice.model.clock.last_tick + 1]  # for each option, the first tick at which it cannot be started
    for loop, after in choice.after_a_lap.items():
        lap = choice.link_lap_now(served, loop)
        options[loop.name] = pull_back(lap, values.tables[after], assume)
        too_late.append(bisect_left(range(too_late[0]), True, key=partial(_misses_the_stage, graph, lap, after)))
    socs = _SOCS[graph.course.case.floor < _SOCS]
    energy = choice.model.pack.energy(np.minimum(socs, graph.course.pack.full_soc))

    def look_up(tick: int) -> Array:
        # The tables forgive a share of all that the car has left to spend. That is taken back, so "go" can be trusted.
        forgiven = max(assume.optimism, 0.0) * (energy + graph.estimate_sun_after(choice.model, tick))
        have = Band((energy - forgiven)[:, None].astype(np.float32), tick)
        return np.array([table.look_up(have)[0] for table in options.values()])

    def decide(tick: int, later: list[str | None]) -> list[str | None]:
        metres = look_up(tick)
        metres[tick >= np.array(too_late)] = -np.inf  # The tables' ticks round in the car's favour, so this is exact.
        return _choose_along_row(list(options), metres.T, graph.loading_step_m, later)

    clock = choice.model.clock
    midnight_s = choice.model.calendar.at(clock.first_day, time())
    end = max((table.need.end for name, table in options.items() if name and len(table.metres)), default=0)
    ticks = range(math.ceil(min(choice.earliest_start(served), end)), clock.last_tick + 1 if end else 0)
    for step_s in _STEPS_S:
        round_ticks = [tick for tick in ticks if round(clock.ticks_s[tick] - midnight_s) % step_s == 0]
        rows = {}
        row: list[str | None] = [None] * len(socs)
        for tick in reversed([tick for tick in round_ticks if tick < end + step_s / TICK_S]):
            rows[tick] = row = decide(tick, row)
        rows = _drop_certain_rows(dict(reversed(rows.items())))
        if len(rows) <= _MOST_TIMES:
            break
    if not any(any(row) for row in rows.values()):
        return None
    times = [choice.model.calendar.moment(clock.ticks_s[tick]) for tick in rows]
    return GoNoGo(choice.site.stop.name, choice.site.stop.id, times, socs.tolist(), list(rows.values()))


def _misses_the_stage(graph: RaceGraph, lap: Link, after: Node, tick: int) -> bool:
    """Return whether a car that starts `lap` at `tick` is too late to end its stage, even flat out."""
    earliest = {after: lap.earliest(tick)}
    for node in graph.nodes[graph.nodes.index(after) :]:
        if math.isinf(earliest.get(node, math.inf)):
            continue
        if node.ends_a_stage:
            return False
        for edge in node.edges:
            earliest[edge.target] = min(earliest.get(edge.target, math.inf), edge.link.earliest(earliest[node]))
    return True


def _choose_along_row(
    names: list[str], metres: Array, loading_step_m: float, later: list[str | None]
) -> list[str | None]:
    """Choose the longest option at each SoC.

    So that the table reads plainly, a near tie keeps any loop of the `later` row, or else the choice of the SoC before.
    A car that trailers later pays for a loop by loading sooner. That goes in steps, so less than one step is a tie too.
    """
    row: list[str | None] = []
    chosen = 0
    for by_option, later_loop in zip(metres, later, strict=True):
        if later_loop and not chosen:
            chosen = names.index(later_loop)
        if by_option[chosen] < min(by_option.max() * (1 - _NEAR_TIE), by_option.max() - loading_step_m):
            chosen = int(by_option.argmax())
        row.append(names[chosen] if np.isfinite(by_option[chosen]) else None)
    return row


def _drop_certain_rows(rows: dict[int, list[str | None]]) -> dict[int, list[str | None]]:
    """Keep the times from the last at which every SoC says go, to the first after which none does."""
    ticks = list(rows)
    first = next((index for index, tick in enumerate(ticks) if not all(rows[tick])), len(ticks))
    last = max((index for index, tick in enumerate(ticks) if any(rows[tick])), default=0)
    return {tick: rows[tick] for tick in ticks[max(first - 1, 0) : last + 2]}
