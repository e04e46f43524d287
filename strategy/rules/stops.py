"""The places where the race holds a car, and what it asks of the car at each."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from strategy.route.road import Road
from strategy.rules.calendar import Calendar

YARD_M = 300.0  # A car that stands this near a stop is at it.
SNAP_TO_STOP_M = 60.0  # A typed distance this near a stop means the stop itself. People round to a tenth of a km.

# What a car can be doing. The pace card, the time budget and the optimizer all use these words.
Activity = Literal[
    "hold",  # waiting for the first start. This is not a `Hold`, which is any reason to stand.
    "drive",
    "wait",  # waiting for a stop to open, or to release cars
    "stop",  # serving a stop's minutes, and any penalty
    "held",  # serving the judges' design hold
    "stand",  # standing by the team's own choice, usually to charge
    "early",  # waiting for the close, at the place where the car will spend the night
    "night",
]


@dataclass(frozen=True, eq=False)
class Loop:
    """An optional road that begins and ends at a stop. `speed` is the most that traffic allows on it, in m/s."""

    name: str
    road: Road
    before_s: float = 0.0
    after_s: float = 0.0
    speed: float = math.inf


class Hold(NamedTuple):
    """One reason for a car to stand still. A hold ends in one of three ways, and uses only that field."""

    activity: Activity
    length_s: float = 0.0  # It ends when the car has stood this long. Only racing hours count.
    until_s: float = -math.inf  # It ends at this time.
    through_day: int = 0  # It ends with the night after this day.
    may_tilt: bool = True


@dataclass(frozen=True)
class Stop:
    """A place where the race holds a car. Times are Unix seconds, and `distance_m` counts any loops before it."""

    id: str  # Names need not be unique, but ids are. An id stays the same when the loops change.
    name: str
    distance_m: float
    duration_s: float = 0.0  # the racing time to serve, with `extra_s` and `penalty_s`
    may_tilt: bool = True  # whether the array may be tilted to the sun meanwhile
    kind: str = "control"  # a kind of the case file, or "loop", "delay", "camp" or "load"
    opens_s: float = -math.inf  # The stop's time counts only from here on.
    closes_s: float = math.inf  # A later car is out of the race, unless the stop `is_optional`.
    due_s: float = math.inf  # A later car only spoils its plan: it loses a loop, or misses its camp.
    release_s: float = -math.inf  # No car may leave before this.
    extra_s: float = 0.0  # what a stop costs in practice, beyond the rule
    penalty_s: float = 0.0
    hold_s: float = 0.0  # the judges' design hold, which follows the stop's own time
    night: int = 0  # A day's number: the car stays until the morning after it. 0 means no night here.
    ends_a_stage: bool = False  # The time between arriving and that day's close is then not timed.
    sealed_until_s: float = -math.inf  # The pack is impounded from the car's arrival until this time.
    loops: tuple[Loop, ...] = ()
    loops_close_s: float = math.inf  # A loop counts if it ends by then.
    ends_a_ride: bool = False  # The car comes here on its trailer.

    @property
    def ends_a_leg(self) -> bool:
        """Whether a ride on the trailer may end here."""
        return self.kind in ("control", "checkpoint", "stage", "finish")

    @property
    def is_optional(self) -> bool:
        """Whether a car that finds the stop closed drives past it, and stays in the race."""
        return self.kind == "checkpoint" and not self.ends_a_ride

    @property
    def is_counted(self) -> bool:
        """Whether the stop is one of those that a car is said to complete."""
        return self.kind in ("control", "checkpoint")

    @property
    def collects_overruns(self) -> bool:
        """Whether this is where a race that has overruns served at a stop has them served."""
        return self.kind == "control" and not self.ends_a_ride

    @property
    def takes_penalties(self) -> bool:
        """Whether a time penalty from the officials can be served here."""
        return self.kind not in ("loop", "stage", "finish", "load") and not self.ends_a_ride

    @property
    def is_sealed(self) -> bool:
        return math.isfinite(self.sealed_until_s)

    @property
    def latest_s(self) -> float:
        """The last moment at which a plan may arrive."""
        return self.due_s if self.is_optional else min(self.closes_s, self.due_s)

    def is_passed_at(self, arrival_s: float) -> bool:
        return self.is_optional and arrival_s > self.closes_s

    def is_missed_at(self, arrival_s: float) -> bool:
        """Return whether a car that arrives then is out of the race."""
        return not self.is_optional and arrival_s > self.closes_s

    def released_at_s(self, leaves_s: float, day_starts_s: float) -> float:
        """Return when the rules let a car go, which a plan expects to be on the road again at `leaves_s`.

        The difference is `extra_s`. That is an allowance for parking and setting off, so no driver should wait it out.
        """
        return min(max(leaves_s - self.extra_s, self.release_s, day_starts_s), leaves_s)

    def list_holds(self, calendar: Calendar, arrival_s: float, day: int, owed_s: float) -> list[Hold]:
        """List what a car that came at `arrival_s` must do here, in order, as it stands on `day`.

        `owed_s` is the penalty for overruns that the car has not served yet.
        """
        overnight = Hold("early", through_day=self.night)
        if self.is_passed_at(arrival_s):
            return [overnight]
        serve_s = self.duration_s + (owed_s if self.collects_overruns else 0.0)
        design_hold_s = self.hold_s if day <= calendar.day_of(arrival_s) else 0.0  # It ends by the next morning.
        return [
            Hold("wait", until_s=self.opens_s, may_tilt=self.may_tilt),
            Hold("stop", length_s=serve_s, may_tilt=self.may_tilt),
            Hold("held", length_s=design_hold_s),
            Hold("wait", until_s=self.release_s, may_tilt=self.may_tilt),
            overnight,
        ]

    def time_left_s(self, calendar: Calendar, arrival_s: float, now_s: float, served_s: float, owed_s: float) -> float:
        """Return the racing time that a car still has to serve here, after it has stood for `served_s`."""
        day = calendar.day_of(now_s)

        def left_on(that_day: int) -> float:
            return sum(hold.length_s for hold in self.list_holds(calendar, arrival_s, that_day, owed_s)) - served_s

        rest_of_today_s = max(calendar.closes(day) - max(now_s, calendar.opens(day)), 0.0)
        return max(min(left_on(day), rest_of_today_s), left_on(day + 1), 0.0)
