"""The vocabulary of the rulebook's state machine: its state, its input and its output."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from strategy.rules.stops import Activity, Stop


class Halt(NamedTuple):
    """A place where the car halts: for a `stop`, to stand and charge for `stand_s` after that, or for both."""

    distance_m: float
    stop: Stop | None = None
    stand_s: float = 0.0


class Intent(NamedTuple):
    """The machine's input: what the team has chosen, where the rules leave it a choice."""

    halts: tuple[Halt, ...]  # in order along the road
    overrun_s: Mapping[int, float]  # by day: how long the team would drive on past the close
    wait_until_s: float = -math.inf  # The car stands until then, wherever it is.
    retires_if_late: bool = True  # With False, the car races on from a closed stop, so that its lateness shows.
    retire_m: float = math.inf  # The team ends its race on arriving at this halt.


class ClockState(NamedTuple):
    """The machine's state: all that the rules need to know about a car. The pack is not part of it.

    A `RaceState` is different: it is where a case begins, with the charge, and gives the first `ClockState`.
    """

    time_s: float
    distance_m: float
    day: int  # A night belongs to the day before it.
    period: Literal["before_start", "racing", "night"]
    ready_s: float  # when this car's next day starts
    is_moving: bool
    owed_s: float  # the penalty for overruns, to be served at the next control stop
    cleared_m: float = -math.inf  # The halts up to this place are behind the car.
    arrival_s: float | None = None  # when the car came to the halt that it is at; None on the road
    served_s: float = 0.0  # the racing time that it has served there
    is_released: bool = False  # whether the stop has let it go, so that any more standing is its own choice

    @property
    def coming_day(self) -> int:
        """The day that is being driven, or at night the next one."""
        return self.day + 1 if self.period == "night" else self.day


class Drive(NamedTuple):
    """Drive towards `to_m`. A car that is not there by `close_s` may go on until `Rulebook.day_end_s`."""

    to_m: float
    close_s: float


class Stand(NamedTuple):
    """Stand still for any reason until `until_s`. With `is_serving`, the time counts towards the length of a hold."""

    activity: Activity
    until_s: float
    may_tilt: bool = True
    sealed_until_s: float = -math.inf
    is_serving: bool = False


class Milestone(NamedTuple):
    """Something that takes no time. A day has a `start` and a `camp`; a halt has `arrive`, `release` and `depart`."""

    kind: Literal["start", "camp", "arrive", "release", "depart"]
    halt: Halt


class Ended(NamedTuple):
    """The race is over for this car."""

    outcome: Literal["finished", "stop_missed", "out_of_time", "retired"]


Phase = Drive | Stand | Milestone | Ended
