"""The forward pass of the dynamic programme: the best paths through the graph, and a plan that follows one.

It is a beam search. At each node it keeps the paths that the value table says can go furthest, so it also finds the
runners-up. Those are needed, because only SLP can say for certain that a path can be driven.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from strategy.optimize.loops.clock import TICK_S
from strategy.optimize.loops.graph import RaceGraph
from strategy.optimize.loops.moves import Assumptions, Band, Move, StageNight, Stand
from strategy.optimize.loops.nodes import Edge, Link
from strategy.optimize.loops.values import ValueFunction, ValueTable
from strategy.race.plan import Plan
from strategy.rules.layout import Choice, Ride

_BEAM = 32  # paths


class Path(NamedTuple):
    """A way to race from the start to some node, with the `laps` and the `rides` that it adds."""

    earliest: float
    edges: tuple[Edge, ...] = ()
    counted_m: float = 0.0
    laps: Choice = ()
    rides: tuple[Ride, ...] = ()

    def includes(self, other: "Path") -> bool:
        """Return whether this path has the rides of `other` and all its laps, so that it can be no easier."""
        return self.rides == other.rides and Counter(self.laps) >= Counter(other.laps)

    def extend(self, edge: Edge) -> "Path":
        link = edge.link
        rides = self.rides
        if link.loads_at_m is not None:
            rides = (*rides, Ride(link.loads_at_m, None))
        if link.unloads_at:
            rides = (*rides[:-1], rides[-1]._replace(stop_id=link.unloads_at))
        counted_m = self.counted_m + link.counted_m
        return Path(link.earliest(self.earliest), (*self.edges, edge), counted_m, self.laps + link.laps, rides)


class _Beam(NamedTuple):
    paths: list[Path]
    have: Band  # a row for each path


def find_best_paths(values: ValueFunction, assume: Assumptions) -> list[Path]:
    """Return paths to the finish, with the longest first. Of equally long ones, the fullest is first."""
    graph, _, tables = values
    arriving = {graph.nodes[0]: [_Beam([Path(graph.nodes[0].earliest)], have_at_start(graph))]}
    for node in graph.nodes[:-1]:
        beams = arriving.pop(node, [])
        if len(beams) > 1 or (beams and len(node.edges) > 1):
            beams = [_select(beams, tables[node])]
        for edge in node.edges:
            if edge.target is node and beams:  # Go round again until no path can still finish.
                while beams[-1].paths:
                    beams.append(_select([_follow(edge, beams[-1], assume)], tables[node]))
        for edge in (edge for edge in node.edges if edge.target is not node):
            arriving.setdefault(edge.target, []).extend(_follow(edge, beam, assume) for beam in beams if beam.paths)
    finished = arriving.get(graph.nodes[-1])
    return _select(finished, tables[graph.nodes[-1]]).paths if finished else []


def have_at_start(graph: RaceGraph) -> Band:
    return Band(np.full((1, 1), graph.start_energy, dtype=np.float32), max(math.floor(graph.nodes[0].earliest), 0))


def push_forward(link: Link, have: Band, assume: Assumptions) -> Band:
    for step in link.steps:
        if have.energy.size:
            have = step.forward(have, assume)
    return have


def make_plan(graph: RaceGraph, path: Path, assume: Assumptions) -> Plan:
    """Return the speeds, stands and overruns with which `path` reaches the finish fullest."""
    steps = [step for edge in path.edges for step in edge.link.steps]
    haves = [have_at_start(graph)]
    for step in steps:
        haves.append(step.forward(haves[-1], assume))
    ticks = [haves[-1].first + int(haves[-1].energy[0].argmax())]
    for step, have in zip(reversed(steps), reversed(haves[:-1]), strict=True):
        ticks.insert(0, step.trace(have, ticks[0], assume))

    here_m = graph.course.case.start.distance_m
    ends_m = []
    speeds = []
    stand_s: dict[float, float] = {}
    overrun_s = {day: seconds for model in graph.models for day, seconds in model.clock.overruns_s.items()}
    for step, (start, end) in zip(steps, pairwise(ticks), strict=True):
        taken = end - start
        if isinstance(step, StageNight):
            overrun_s[step.day] = (start - step.close) * TICK_S
        elif isinstance(step, Move) and step.length_m:
            here_m += step.length_m
            ends_m.append(here_m)
            speeds.append(step.speed[step.ticks.searchsorted(taken)])
        elif isinstance(step, Stand) and step.until is None and taken:
            stand_s[max(float(round(here_m)), graph.course.case.start.distance_m)] = taken * TICK_S
    return Plan(np.array(ends_m), np.array(speeds), overrun_s, stand_s)


def _follow(edge: Edge, beam: _Beam, assume: Assumptions) -> _Beam:
    return _Beam([path.extend(edge) for path in beam.paths], push_forward(edge.link, beam.have, assume))


def _select(beams: Sequence[_Beam], table: ValueTable) -> _Beam:
    """Keep the paths that can go furthest from a node, whose table is `table`. Keep only one for each choice."""
    paths = [path for beam in beams for path in beam.paths]
    first = table.need.first
    energy = np.concatenate([beam.have.cut(first, table.need.end, -np.inf) for beam in beams])
    # The ticks round in the car's favour. So no path may be here before its exact earliest time.
    energy[np.arange(first, table.need.end) < np.floor([[path.earliest] for path in paths])] = -np.inf
    more_m, spare = table.look_up(Band(energy, first))
    most_m = np.round(more_m + [path.counted_m for path in paths], 1)
    rows: dict[tuple[Choice, tuple[Ride, ...]], int] = {}
    for row in np.lexsort((-spare, -most_m)).tolist():
        if len(rows) < _BEAM and math.isfinite(most_m[row]):
            rows.setdefault((paths[row].laps, paths[row].rides), row)
    kept = list(rows.values())
    return _Beam([paths[row] for row in kept], Band(energy[kept], first).trim())
