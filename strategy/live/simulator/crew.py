"""A rehearsal's crew, and the officials who hold it: where the true car must halt, and for how long."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import choice_of, laid_out
from strategy.race.plan import Plan
from strategy.race.result import Result
from strategy.rules.rulebook import INSTANT_S
from strategy.rules.state import RaceState
from strategy.rules.stops import Stop
from strategy.units import MINUTE

_MISHAP_S = 3 * MINUTE  # each unplanned stop


@dataclass
class Halt:
    """The car is at `stop`, where it came at `came_s` and has `served_s`. `held_until_s` is the judges' hold."""

    stop: Stop
    came_s: float
    served_s: float = 0.0
    held_until_s: float | None = None


class Crew:
    """`case` has the loops that it has driven, and those that it means to. `halt` is the stop that it is at."""

    def __init__(self, case: Case, random: np.random.Generator) -> None:
        self.case, self._race, self._random = case, case, random
        self.halt: Halt | None = None
        self.plan, self.off_m = Plan(np.zeros(1), np.zeros(1)), 0.0
        self.late_s, self.is_stage_missed = 0.0, False
        self._passed_m, self._wait_s, self._stands = -math.inf, -math.inf, dict[float, float]()
        self._overruns_s: dict[int, float] = {}
        self._camped_day, self._mishap_ends_s = 0, -math.inf
        self._to_a_mishap_s = self._between_mishaps_s()

    def hear(self, advice: Result, here: RaceState) -> None:
        now, advised = advice.figures.now, advice.replay.course.case
        if self.case.layout and (choice := choice_of(self.case.at(here), Counter(advised.loops))) != self.case.loops:
            self.case = laid_out(self._race, choice)
            if self.halt and self.next_stop:
                self.halt.stop = self.next_stop
        # The crew goes by the loop's km, which may be a little off the road's.
        self.plan, self.off_m = advice.replay.plan, advised.start.distance_m - here.distance_m
        ahead = ((at_m - self.off_m, stand_s) for at_m, stand_s in self.plan.stand_s.items())
        self._stands = {at_m: stand_s for at_m, stand_s in ahead if at_m > here.distance_m + 1}
        # It knows better than to serve a stop that it is not at.
        is_mistaken = advised.start.stop_left_s is not None and self.halt is None
        self._wait_s = now.wait_until.timestamp() if now and now.wait_until and not is_mistaken else -math.inf

    @property
    def next_stop(self) -> Stop | None:
        return next((stop for stop in self.case.stops if stop.distance_m > self._passed_m), None)

    def left_s(self, day: int) -> float:
        """Of the stop that it is at, with what that costs in practice."""
        assert self.halt is not None
        stop, calendar = self.halt.stop, self.case.calendar
        owed_s = sum(calendar.owed_at_next_stop(over_s) for when, over_s in self._overruns_s.items() if when < day)
        return max(stop.duration_s + owed_s * (stop.kind == "control") - self.halt.served_s, 0.0)

    def ready_s(self, day: int, time_s: float) -> float:
        """When the car may next do anything: serve its stop if there is some left, and else drive."""
        calendar, halt = self.case.calendar, self.halt
        opens_s = calendar.opens(day) + self.late_s
        if halt and self.left_s(day) > INSTANT_S:
            return max(opens_s, halt.stop.opens_s)
        ready_s = max(opens_s, self._wait_s, self._mishap_ends_s)
        if halt:
            if halt.held_until_s is None and halt.stop.hold_s:
                halt.held_until_s = min(time_s + halt.stop.hold_s, calendar.opens(calendar.day_of(halt.came_s) + 1))
            ready_s = max(ready_s, halt.stop.opens_s, halt.stop.release_s, halt.held_until_s or -math.inf)
        night = max(halt.stop.night if halt else 0, self._camped_day)
        return max(ready_s, calendar.opens(night + 1)) if night else ready_s

    def is_stuck(self, time_s: float) -> bool:
        """At the roadside, with no time to tilt the array."""
        return time_s < self._mishap_ends_s - INSTANT_S

    def goal_m(self, day: int, distance_m: float) -> float:
        """The next place at which to halt."""
        stop, camp_m = self.next_stop, self._camp_m(day)
        places_m = [self.case.finish_m, *self._stands, *([stop.distance_m] if stop else [])]
        return min([*places_m, camp_m] if camp_m > distance_m else places_m)

    def set_off(self, day: int) -> None:
        if self.halt:
            if self.halt.stop.kind == "control":
                self._overruns_s = {when: over_s for when, over_s in self._overruns_s.items() if when >= day}
            self._passed_m, self.halt = self.halt.stop.distance_m, None

    def drove(self, day: int, time_s: float, distance_m: float, seconds: float) -> None:
        """For `seconds`, up to this time and place."""
        calendar, stop = self.case.calendar, self.next_stop
        over_s = max(time_s - calendar.closes(day), 0.0)
        self.late_s = calendar.late_start(over_s)
        if over_s > INSTANT_S:
            self._overruns_s[day] = over_s
        if stop and distance_m >= stop.distance_m:
            self._come_to(stop, time_s)
        if reached := [at_m for at_m in self._stands if at_m <= distance_m]:
            served_s = self.left_s(day) if self.halt else 0.0
            self._wait_s = time_s + served_s + sum(self._stands.pop(at_m) for at_m in reached)
        if distance_m >= self._camp_m(day):
            self._camped_day = day
        self._to_a_mishap_s -= seconds
        if self._to_a_mishap_s <= 0 and not self.halt and not over_s:
            self._mishap_ends_s, self._to_a_mishap_s = time_s + _MISHAP_S, self._between_mishaps_s()

    def _come_to(self, stop: Stop, time_s: float) -> None:
        if stop.is_passed_at(time_s):
            self._passed_m = stop.distance_m
            here = self.case.at(RaceState(stop.distance_m, time_s, 0.0)).with_plan(loops={})
            closed = Counter(self.case.loops) - Counter({loop.name: len(self.case.loops) for loop in stop.loops})
            self.case = laid_out(self._race, choice_of(here, closed)) if stop.loops else self.case
            return
        self.is_stage_missed |= time_s > stop.closes_s
        self.halt = Halt(stop, time_s)

    def _camp_m(self, day: int) -> float:
        """A camp at a stop is there, whatever the odometer says."""
        camp_m = self.plan.camp_m.get(day, math.inf)
        return camp_m if any(stop.distance_m == camp_m for stop in self.case.stops) else camp_m - self.off_m

    def _between_mishaps_s(self) -> float:
        """Of driving. On average they take the case's allowance for unplanned stops."""
        lost_share = 1 / self._race.moving_share - 1
        return float(self._random.exponential(_MISHAP_S / lost_share)) if lost_share else math.inf
