"""The part of the graph that chooses the loops at one stop."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from strategy.optimize.loops.clock import TICK_S
from strategy.optimize.loops.moves import Move, Transition
from strategy.optimize.loops.nodes import Edge, Link, Node, Nodes
from strategy.optimize.loops.stage_model import StageModel
from strategy.race.ambient import Posture
from strategy.race.course import Course
from strategy.rules.layout import Site
from strategy.rules.stops import Loop
from strategy.units import KM

_BLOCK_M = 20 * KM  # Shorter laps are driven in blocks, so that a tick is a small part of a block's time.


class LapChoice:
    """The laps that may be added at `site`. `samples` is a course that has one lap of each of its open `loops`."""

    def __init__(self, site: Site, loops: list[Loop], model: StageModel, samples: Course) -> None:
        self.site = site
        self.loops = loops
        self.model = model
        self.ends: list[tuple[Node, Node]] = []  # for each copy in the graph: where the choice begins and ends
        self.after_a_lap: dict[Loop, Node] = {}  # in the first copy
        self._samples = samples
        self._stand = model.stand(site.leave_m)
        self._drive = cache(self._make_drive)

    def add_counts_to(self, nodes: Nodes, served: Node, counts: Mapping[str, int]) -> Node:
        """Add only these laps, with no choice."""
        self.ends.append((served, nodes.join(self.link_counts(served, counts))))
        return self.ends[-1][1]

    def earliest_start(self, served: Node) -> float:
        """Return the first tick at which any car can set off on a loop."""
        stop = self.site.stop
        if stop.ends_a_stage and not self.site.laps and self.site.leave_m > self._samples.case.start.distance_m:
            return max(served.earliest, self.model.clock.tick_at(stop.opens_s)) + stop.duration_s / TICK_S
        return served.earliest

    def add_to(self, nodes: Nodes, served: Node) -> Node:
        """Add the choice for a car that has `served` the stop. Return the node at which it is done with its loops."""
        done: dict[Loop, Node] = {}
        for loop in self.loops:  # in the order of the case, as a layout has them
            after_others = (self.link_laps(node, loop, 1, last.after_s) for last, node in done.items())
            node = nodes.join(self._link_first_lap(served, loop), *after_others)
            self.after_a_lap.setdefault(loop, node)
            # Any number of laps more is some whole blocks, and then half a block or not, a quarter or not, and so on.
            block, *parts = _list_block_sizes(loop)
            node.edges.append(Edge(self.link_laps(node, loop, block, loop.after_s), node))
            for laps in parts:
                node = nodes.join(Link(node), self.link_laps(node, loop, laps, loop.after_s))
            done[loop] = node
        leaving = nodes.join(Link(served), *(Link(node, self._hold_after(loop)) for loop, node in done.items()))
        self.ends.append((served, leaving))
        return leaving

    def link_counts(self, served: Node, counts: Mapping[str, int]) -> Link:
        """Return one link from `served` that adds these laps, by the loop's name."""
        steps: list[Transition] = []
        last = None
        for loop in (loop for loop in self.loops if counts.get(loop.name, 0) > 0):
            steps += (
                self.link_laps(served, loop, 1, last.after_s) if last else self._link_first_lap(served, loop)
            ).steps
            left = counts[loop.name] - 1
            for laps in _list_block_sizes(loop):
                blocks, left = divmod(left, laps)
                steps += [*self.link_laps(served, loop, laps, loop.after_s).steps] * blocks
            last = loop
        return Link(served, steps + (self._hold_after(last) if last else []))

    def link_lap_now(self, source: Node, loop: Loop) -> Link:
        """Return a lap that is started at once, with every hold before it served."""
        link = self.link_laps(source, loop, 1, -loop.before_s)
        return replace(link, steps=(*self.model.set_off_by_close(), *link.steps))

    def link_laps(self, source: Node, loop: Loop, laps: int, hold_s: float) -> Link:
        """Return `laps` of `loop`, with the holds between them. `hold_s` comes first, before the loop's own hold."""
        hold_s += laps * loop.before_s + (laps - 1) * loop.after_s
        in_time = self.model.window(closes_s=self.site.stop.loops_close_s)
        drive = self._drive(loop, laps, hold_s)
        lap_s = (drive.earliest(0.0) * TICK_S - hold_s) / laps
        has_halts_between = loop.before_s + loop.after_s > 0
        last_start = self.model.set_off_by_close(hold_s + has_halts_between * (laps - 1) * lap_s) if hold_s else []
        steps: list[Transition] = [self._stand, *last_start, drive, in_time]
        return Link(source, steps, laps * loop.road.length_m, (loop.name,) * laps)

    def _link_first_lap(self, served: Node, loop: Loop) -> Link:
        site = self.site
        start = self._samples.case.start
        if site.leave_m == start.distance_m and start.stop_left_s is not None:
            return self.link_lap_now(served, loop)  # The time that is left at the stop has every hold in it.
        if not site.stop.ends_a_stage:
            return self.link_laps(served, loop, 1, 0.0)
        if site.laps:
            return self.link_laps(served, loop, 1, site.laps[-1].loop.after_s)
        # At the end of a stage, only a car that goes on to a loop waits for the stop to open, and serves it.
        link = self.link_laps(served, loop, 1, site.stop.duration_s)
        unsealed = replace(site.stop, distance_m=site.leave_m, sealed_until_s=-math.inf)
        return replace(link, steps=(*self.model.wait(unsealed, site.stop.opens_s), *link.steps))

    def _hold_after(self, loop: Loop) -> list[Transition]:
        """Return the hold after the last lap. There is none at the end of a stage."""
        ticks = 0 if self.site.stop.ends_a_stage else int(loop.after_s // TICK_S)
        return (
            [self.model.hold(self.site.leave_m, ticks, Posture.TILTED), *self.model.set_off_by_close()] if ticks else []
        )

    def _make_drive(self, loop: Loop, laps: int, hold_s: float) -> Move:
        assert self._samples.case.layout is not None
        lap = next(lap for lap in reversed(self._samples.case.layout.laps) if lap.loop is loop)
        halts = laps if loop.before_s + loop.after_s else 0
        return self.model.drive(self._samples, lap.start_m, lap.end_m, laps, hold_s, halts)


def _list_block_sizes(loop: Loop) -> list[int]:
    """Return the laps in a block, and then its half, its quarter and so on down to one lap."""
    halvings = max(math.ceil(math.log2(_BLOCK_M / loop.road.length_m)), 0)
    return [2**power for power in range(halvings, -1, -1)]
