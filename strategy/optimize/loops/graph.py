"""The rest of the race as a graph of decisions. Each path from its first node to its last is one way to race.

The decisions are whether to start another loop, where to load the car and where to resume, and how much to overrun a
stage. Each place has a node for each `Mode` in which a car can be there.
"""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from strategy.case.loops import Counts, list_loop_bounds
from strategy.optimize.loops.clock import TICK_S, StageClock
from strategy.optimize.loops.floors import Floors
from strategy.optimize.loops.laps import LapChoice
from strategy.optimize.loops.moves import Assumptions, Transition
from strategy.optimize.loops.nodes import Link, Node, Nodes
from strategy.optimize.loops.stage_model import StageModel
from strategy.optimize.model.trust_region import CLOCK_MARGIN_S
from strategy.race.ambient import Posture
from strategy.race.course import Course
from strategy.race.laps import LapSampler
from strategy.rules.stops import SNAP_TO_STOP_M, Stop
from strategy.units import KM

_PIECE_M = 40 * KM  # The car has one speed in a piece of road, and may stand between two pieces.
_OVERRUN_STEPS = 3  # Where a penalty is carried to a control stop: the choices within the grace, and again beyond it.


class Mode(NamedTuple):
    """What the graph remembers about a car, beside its place. The tick and the energy are in the tables."""

    owed_ticks: int = 0  # the penalty that it carries to the next control stop
    is_carried: bool = False


Layer = dict[Mode, Node]  # the nodes at one place


class RaceGraph:
    """`fewest` is the course with only the loops and the rides that the car must have.

    With `counts`, the graph adds those laps, and offers no choice of loops.
    """

    def __init__(
        self, fewest: Course, floors: Floors, *, may_trailer: bool = False, counts: Counts | None = None
    ) -> None:
        case = fewest.case
        assert case.layout is not None
        self.course = fewest
        self.nodes = Nodes()
        self.lap_choices: list[LapChoice] = []
        self._layout = case.layout
        self._floors = floors
        self._counts = counts
        self._trailering = case.spec.race.trailering if may_trailer else None
        self._samples = LapSampler.of(case, fewest.ambient).course
        self._open_loops = {one.loop for one in list_loop_bounds(case) if one.least < one.most}
        self.models = [self._model_stage(case.first_day)]
        self.start_energy = self._model.pack.ready_energy()
        self.finish_energy = float(self._model.pack.energy(floors.at_finish))

        self.nodes.append(Node(self._model.clock.tick_at(case.opens(case.first_day))))
        layer = {Mode(round(case.start.owed_s / TICK_S)): self.nodes[0]}
        self.stage_starts = [self.nodes[0]]  # for each of `models`: the first node of a car that owes least
        here_m = case.start.distance_m
        for stop in case.stops:
            hold_ticks, odd_s = divmod(stop.duration_s + stop.hold_s, TICK_S)
            layer = self._add_road(layer, here_m, stop.distance_m, odd_s, stop.ends_a_stage)
            layer = self._add_stop(layer, stop, int(hold_ticks))
            if stop.night >= case.first_day:
                layer = self._add_night(layer, stop)
                self.stage_starts.append(next(iter(layer.values())))
            here_m = stop.distance_m
        self._add_finish(self._add_road(layer, here_m, case.finish_m, 0.0, False))

    def assume(self, optimism: float) -> Assumptions:
        """Return the assumptions that give the car `optimism` packs more, spread over the rest of the race."""
        sun = self.estimate_sun_after(self.models[0], 0)
        return Assumptions(optimism / (self._model.pack.full + sun), self._model.pack.full)

    def estimate_sun_after(self, model: StageModel, tick: int) -> float:
        """Return roughly what the array gives in the racing hours after one tick of a stage, in packs."""
        totals = [one.stand(self.course.case.start.distance_m).total for one in self.models[self.models.index(model) :]]
        so_far = float(totals[0].take(tick, mode="clip"))
        return max(sum(max(float(total[-1]), 0.0) for total in totals) - so_far, 0.0)

    @property
    def loading_step_m(self) -> float:
        """The distance between the places at which the car may choose to load. It is 0 if the trailer is no choice."""
        return self._trailering.step_km * KM if self._trailering else 0.0

    @property
    def _model(self) -> StageModel:
        """The model of the stage that is being added."""
        return self.models[-1]

    def _join(self, links: dict[Mode, list[Link]]) -> Layer:
        """Add a node for each mode. The first is the one that drives, and owes least."""
        modes = sorted(links, key=lambda mode: (mode.is_carried, mode.owed_ticks))
        return {mode: self.nodes.join(*links[mode]) for mode in modes}

    def _model_stage(self, first_day: int) -> StageModel:
        case = self.course.case
        stage = next((stop for stop in case.stops if stop.night >= first_day), None)
        last_day = max(min(stage.night if stage else case.last_day, case.last_day), first_day)
        start_m = max((stop.distance_m for stop in case.stops if 0 < stop.night < first_day), default=0.0)
        end_m = stage.distance_m if stage else case.finish_m
        # An overrun on the road only moves time from tomorrow to today, unless it never has to be paid back.
        is_paid_back = case.calendar.overrun_served == "next_start" or self._is_collected_after(start_m)
        days = [last_day] if is_paid_back else range(first_day, last_day + 1)
        overruns_s = {day: case.rulebook.longest_overrun_s(day, end_m) for day in days}
        return StageModel(self.course, StageClock(case, first_day, last_day, overruns_s), self._floors)

    def _is_collected_after(self, place_m: float) -> bool:
        """Return whether the penalty for an overrun here is served at a control stop further on."""
        case = self.course.case
        has_a_stop = any(stop.collects_overruns and stop.distance_m >= place_m for stop in case.stops)
        return has_a_stop and case.calendar.overrun_served == "next_stop"

    def _add_road(self, layer: Layer, from_m: float, to_m: float, odd_s: float, ends_stage: bool) -> Layer:
        """Add the road to the next stop. Its last piece takes `odd_s`, which that stop's whole ticks leave over."""
        model = self._model
        middle_m = (from_m + to_m) / 2
        is_a_ride = bool(self._layout.is_carried(np.array(middle_m)))
        loads_next = any(stop.kind == "load" and stop.distance_m == to_m for stop in self.course.case.stops)
        may_carry = not is_a_ride and self._layout.place_at(middle_m).stop_id is None
        loads_m = self._list_loading_places(from_m, to_m) if may_carry else {}
        for start_m, end_m in pairwise(_cut_into_pieces(sorted({from_m, *loads_m, to_m}))):
            hold_s = odd_s if end_m == to_m else 0.0
            if end_m == to_m and ends_stage:  # SLP keeps this much in hand at the close, and again in the overrun.
                hold_s += 2 * CLOCK_MARGIN_S
            if self.nodes[0] in layer.values():  # The first tick is a little before the start.
                hold_s += self.nodes[0].earliest % 1 * TICK_S
                self.nodes[0].earliest //= 1
            stand = model.stand(start_m)
            carry = [model.carry(start_m, end_m)] if self._trailering or is_a_ride else []
            drive = carry if is_a_ride else [model.drive(self.course, start_m, end_m, 1, hold_s, start_m == from_m)]
            # The car cannot stand during a ride. It may stand before the loading, which can be a little way into it.
            steps: list[Transition] = [stand, *drive] if loads_next or not is_a_ride else [*drive]
            links = defaultdict(list)
            for mode, node in layer.items():
                if not mode.is_carried:
                    links[mode].append(Link(node, steps, end_m - start_m))
                elif may_carry:
                    links[mode].append(Link(node, carry))
                if start_m in loads_m and not mode.is_carried:
                    load = model.hold(start_m, round(self._layout.base.load_s / TICK_S), Posture.FLAT)
                    link = Link(node, [stand, load, *carry], loads_at_m=loads_m[start_m])
                    links[mode._replace(is_carried=True)].append(link)
            layer = self._join(links)
        return layer

    def _list_loading_places(self, from_m: float, to_m: float) -> dict[float, float]:
        """Return where the car may load between two stops: the place on the base route, by the distance driven.

        Those are the start of the leg, each of the route book's steps from there, and where the car is now.
        """
        if self._trailering is None:
            return {}
        route_m = round(self._layout.place_at(from_m).route_m, 3)
        legs_m = (stop.distance_m for stop in self._layout.base.stops if stop.ends_a_leg)
        leg_m = max((at_m for at_m in legs_m if at_m <= route_m + 1), default=0.0)
        steps_m = np.arange(leg_m, route_m + to_m - from_m - SNAP_TO_STOP_M, self.loading_step_m).tolist()
        places = {from_m + at_m - route_m: at_m for at_m in steps_m if at_m > route_m + SNAP_TO_STOP_M}
        may_load_here = route_m < leg_m + 1 or from_m == self.course.case.start.distance_m
        return places | {from_m: leg_m if route_m < leg_m + 1 else route_m} if may_load_here else places

    def _add_stop(self, layer: Layer, stop: Stop, hold_ticks: int) -> Layer:
        model = self._model
        in_time = model.window(closes_s=min(stop.closes_s, stop.due_s))
        opening = [model.stand(stop.distance_m)] if stop.kind == "load" else model.wait(stop, stop.opens_s)
        release = model.wait(stop, stop.release_s)
        has_laps = any(site.laps and site.arrive_m == stop.distance_m for site in self._layout.sites)
        served = defaultdict(list)
        leaving = defaultdict(list)
        for mode, node in layer.items():
            if mode.is_carried:
                if stop.ends_a_leg and not has_laps:
                    link = Link(node, [in_time, *opening, *release], unloads_at=stop.id)
                    leaving[mode._replace(is_carried=False)].append(link)
                if not stop.ends_a_stage:
                    leaving[mode].append(Link(node))
                continue
            ticks = hold_ticks + (mode.owed_ticks if stop.collects_overruns else 0)
            hold: list[Transition] = []
            if ticks:
                hold.append(model.hold(stop.distance_m, ticks, Posture.TILTED if stop.may_tilt else Posture.FLAT))
                hold += [] if stop.ends_a_stage else model.set_off_by_close()
            served[Mode() if stop.collects_overruns else mode].append(Link(node, [in_time, *opening, *hold]))
            if self._may_drive_past(stop):
                leaving[mode].append(Link(node, [model.window(opens_s=stop.closes_s + TICK_S)]))
        for mode, node in self._add_loops(self._join(served), stop.distance_m).items():
            leaving[mode].append(Link(node, release))
        return self._join(leaving)

    def _may_drive_past(self, stop: Stop) -> bool:
        """Return whether the car may come after `stop` has closed. It may not if it must drive laps there."""
        sites = (site for site in self._layout.sites if site.leave_m == stop.distance_m)
        has_laps = any(self._counts and self._counts.get(loop.name) for site in sites for loop in site.stop.loops)
        return stop.is_optional and stop.closes_s < stop.due_s and not has_laps

    def _add_loops(self, layer: Layer, place_m: float) -> Layer:
        for site in self._layout.sites:
            loops = [loop for loop in site.stop.loops if loop in self._open_loops]
            if loops and site.leave_m == place_m:
                choice = LapChoice(site, loops, self._model, self._samples)
                self.lap_choices.append(choice)
                if self._counts is None:
                    return {mode: choice.add_to(self.nodes, node) for mode, node in layer.items()}
                return {mode: choice.add_counts_to(self.nodes, node, self._counts) for mode, node in layer.items()}
        return layer

    def _add_night(self, layer: Layer, stop: Stop) -> Layer:
        """Add the night at the end of a stage, and begin the next stage."""
        case = self.course.case
        evening = self._model.wait(stop, case.closes(stop.night))
        next_model = self._model_stage(stop.night + 1)
        night = self._model.end_stage(stop, next_model)
        self.models.append(next_model)
        nights = {0: night}
        if self._is_collected_after(stop.distance_m):
            longest = len(night.starts) - 1
            corners = [0, min(case.calendar.grace_s / TICK_S, longest), longest]
            overruns = np.interp(np.linspace(0, 2, 2 * _OVERRUN_STEPS + 1), [0, 1, 2], corners).round().astype(int)
            owed_s = {overrun: case.calendar.owed_at_next_stop(overrun * TICK_S) for overrun in overruns.tolist()}
            nights = {
                round(owed_s[ticks] / TICK_S): replace(night, starts=night.starts[: ticks + 1]) for ticks in owed_s
            }
        links = defaultdict(list)
        for mode, node in layer.items():
            node.ends_a_stage = True
            at_the_close = self.nodes.join(Link(node, evening))
            # The trailer passes the stop that collects a penalty. If such debts added up, the modes would multiply.
            may_overrun = not (self._trailering and mode.owed_ticks)
            for owed_ticks, one in nights.items() if may_overrun else [(0, nights[0])]:
                links[Mode(mode.owed_ticks + owed_ticks)].append(Link(at_the_close, [one]))
        return self._join(links)

    def _add_finish(self, layer: Layer) -> None:
        case = self.course.case
        in_time = self._model.window(closes_s=case.deadline_s)
        driving = {mode: node for mode, node in layer.items() if not mode.is_carried}
        finish_id = next((stop.id for stop in self._layout.base.stops if stop.kind == "finish"), None)
        links = [Link(node, [in_time]) for node in self._add_loops(driving, case.finish_m).values()]
        links += [Link(node, [in_time], unloads_at=finish_id) for mode, node in layer.items() if mode.is_carried]
        self.nodes.join(*links).ends_a_stage = True


def _cut_into_pieces(edges_m: list[float]) -> list[float]:
    """Return `edges_m`, with more between any that are more than a piece apart."""
    found = edges_m[:1]
    for start_m, end_m in pairwise(edges_m):
        found += np.linspace(start_m, end_m, math.ceil((end_m - start_m) / _PIECE_M) + 1)[1:].tolist()
    return found
