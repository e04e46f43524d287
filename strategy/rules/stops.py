"""A place where the race holds a car."""

import math
from dataclasses import dataclass

from strategy.route.road import Road
from strategy.rules.calendar import Calendar


@dataclass(frozen=True, eq=False)
class Loop:
    """`speed` is the most that traffic allows on it."""

    name: str
    road: Road
    before_s: float = 0.0
    after_s: float = 0.0
    speed: float = math.inf


@dataclass(frozen=True)
class Stop:
    """The car waits for it to open, serves `duration_s` of racing time, and is then held for `hold_s` by the wall.

    It may not leave before `release_s`. With a `night`, it stays until that day is over; if that `ends_a_stage`, the
    time does not count, and the pack may be `sealed`. Arriving after `closes_s` ends the race, unless it is a
    checkpoint, which is then driven past. Arriving after `due_s` only spoils the plan.
    `extra_s` and `penalty_s` are the parts of the duration that are lost in practice, and served as a penalty.
    """

    name: str
    distance_m: float
    duration_s: float
    may_tilt: bool
    opens_s: float = -math.inf
    closes_s: float = math.inf
    kind: str = "control"
    extra_s: float = 0.0
    penalty_s: float = 0.0
    hold_s: float = 0.0
    release_s: float = -math.inf
    due_s: float = math.inf
    night: int = 0
    ends_a_stage: bool = False
    sealed: bool = False
    loops: tuple[Loop, ...] = ()
    loops_close_s: float = math.inf

    @property
    def latest_s(self) -> float:
        """For a plan to arrive."""
        return self.due_s if self.kind == "checkpoint" else min(self.closes_s, self.due_s)

    def is_passed_at(self, arrival_s: float) -> bool:
        return self.kind == "checkpoint" and arrival_s > self.closes_s

    def held_until(self, arrival_s: float, served_s: float, calendar: Calendar) -> float:
        return min(served_s + self.hold_s, calendar.opens(calendar.day_of(arrival_s) + 1))
