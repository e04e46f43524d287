"""A rehearsal's crew. It follows the rulebook and the latest advice, and now and then it has a mishap."""

import math
from collections import Counter

import numpy as np

from strategy.case.amending import is_too_late, lay_out_route, skip_amendments
from strategy.case.case import Case
from strategy.case.loops import choose_loops, with_loops
from strategy.race.plan import Plan
from strategy.race.result import Result
from strategy.rules.layout import Choice
from strategy.rules.phases import Drive, Ended, Milestone, Stand
from strategy.rules.rulebook import INSTANT_S
from strategy.rules.state import RaceState
from strategy.rules.stops import Stop
from strategy.rules.timeline import Timeline
from strategy.units import MINUTE

_MISHAP_S = 3 * MINUTE  # each unplanned stop


class Crew:
    """`case` has the loops that the crew has driven, and those that it means to drive.

    The live loop's distances are a little off the road's, because the odometer is. `off_m` is that error.
    """

    def __init__(self, case: Case, random: np.random.Generator) -> None:
        case = skip_amendments(case, case.amendments)
        self.case = case
        self._amendments_to_come = list(case.amendments)
        self.plan = Plan(np.zeros(1), np.zeros(1))
        self.off_m = 0.0
        self.timeline = Timeline(case.rulebook, self.plan.intent(case))
        self._random = random
        self._wait_until_s = -math.inf
        self._mishap_ends_s = -math.inf
        self._to_a_mishap_s = self._draw_time_to_a_mishap_s()
        self._take_amendments()

    def hear(self, advice: Result, here: RaceState) -> None:
        """Take up the advised plan, its loops and its wait. `here` is where the car truly is."""
        now = advice.figures.now
        advised = advice.replay.course.case
        self.plan = advice.replay.plan
        self.off_m = advised.start.distance_m - here.distance_m
        # The crew knows better than to serve a stop that it is not at.
        is_mistaken = advised.start.stop_left_s is not None and self.stop is None
        self._wait_until_s = now.wait_until.timestamp() if now and now.wait_until and not is_mistaken else -math.inf
        self._choose(choose_loops(self.case.at(here), Counter(advised.loops)) if self.case.layout else ())

    def next_phase(self) -> Drive | Stand | Ended:
        """Return the next phase that takes time."""
        self._take_amendments()
        while isinstance(phase := self.timeline.next_phase(), Milestone):
            self.timeline.advance(phase)
        if isinstance(phase, Stand) and self.timeline.end_s < self._mishap_ends_s - INSTANT_S:
            return phase._replace(may_tilt=phase.activity == "night")  # The crew has no time to tilt the array.
        return phase

    def drive(self, phase: Drive, time_s: float, distance_m: float) -> None:
        """Record some driving. It may end at a halt, or in a mishap."""
        timeline = self.timeline
        if distance_m > timeline.end_m:
            self._to_a_mishap_s -= time_s - timeline.end_s
        timeline.advance(phase, time_s, distance_m)
        coming = timeline.next_phase()
        if isinstance(coming, Milestone) and coming.kind == "arrive":
            timeline.advance(coming)
            if self.stop and self.stop.loops and self.stop.is_passed_at(time_s):
                self._give_up_loops(self.stop)
        elif self._to_a_mishap_s <= 0 and time_s < phase.close_s:
            self._mishap_ends_s = time_s + _MISHAP_S
            self._to_a_mishap_s = self._draw_time_to_a_mishap_s()
            timeline.intent = timeline.intent._replace(wait_until_s=self._mishap_ends_s)

    @property
    def stop(self) -> Stop | None:
        """The race's stop that the car is at, if any."""
        if self.timeline.state.arrival_s is None:
            return None
        return next((stop for stop in self.case.stops if stop.distance_m == self.timeline.end_m), None)

    @property
    def stop_left_s(self) -> float | None:
        """The time that is left at that stop, with what the stop costs in practice."""
        state = self.timeline.state
        if self.stop is None or state.arrival_s is None:
            return None
        if state.is_released:
            return 0.0
        return self.stop.time_left_s(self.case.calendar, state.arrival_s, state.time_s, state.served_s, state.owed_s)

    @property
    def is_stage_missed(self) -> bool:
        return any(visit.is_missed for visit in self.timeline.visits)

    def _take_amendments(self) -> None:
        """Follow each amendment whose time has come, unless the car has come to its place already."""
        while self._amendments_to_come and self._amendments_to_come[0].from_s <= self.timeline.end_s:
            amendment = self._amendments_to_come.pop(0)
            if not is_too_late(self.case, amendment, self.timeline.end_m):
                skipped = self.case.skipped_amendments - {amendment.index}
                self.case = lay_out_route(self.case, skipped, self.case.loops)
                self._choose(self.case.loops)

    def _give_up_loops(self, stop: Stop) -> None:
        here = self.case.at(RaceState(stop.distance_m, self.timeline.end_s, 0.0)).with_plan(loops={})
        closed = {loop.name for loop in stop.loops}
        self._choose(choose_loops(here, Counter(name for name in self.case.loops if name not in closed)))

    def _choose(self, loops: Choice) -> None:
        """Make the crew's intent from these loops and the advised plan."""
        if loops != self.case.loops:
            self.case = with_loops(self.case, loops)
        state = self.timeline.state
        stands_s = {at_m - self.off_m: seconds for at_m, seconds in self.plan.stand_s.items()}
        # A stand at the car's own place is already in the advised wait.
        stands_s = {at_m: seconds for at_m, seconds in stands_s.items() if at_m > state.distance_m + 1}
        # A camp at a stop is there, whatever the odometer says.
        stops_m = {stop.distance_m for stop in self.case.stops}
        camps_m = {
            day: max(at_m if at_m in stops_m else at_m - self.off_m, state.distance_m)
            for day, at_m in self.plan.camp_m.items()
            if day >= state.coming_day
        }
        intent = self.case.rulebook.make_intent(self.plan.overrun_s, stands_s, camps_m)
        wait_until_s = max(self._wait_until_s, self._mishap_ends_s)
        self.timeline.rulebook = self.case.rulebook
        self.timeline.intent = intent._replace(wait_until_s=wait_until_s, retires_if_late=False)

    def _draw_time_to_a_mishap_s(self) -> float:
        """Draw the driving time until the next mishap. On average they take the case's allowance for them."""
        lost_share = 1 / self.case.moving_share - 1
        return float(self._random.exponential(_MISHAP_S / lost_share)) if lost_share else math.inf
