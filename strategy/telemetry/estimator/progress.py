"""The car's progress through the race's rules: the stops behind it, its overruns and its debts.

`halts.py`, `day_end.py`, `finish.py`, `loops.py` and `trailer.py` infer it from the car's motion, and record an `Event`
for each conclusion. Each `case` here is laid out for the loops that the car is taken to drive: see `as_driven`.
"""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

from strategy.case.amending import add_amendments, is_too_late, lay_out_route
from strategy.case.case import Case
from strategy.case.loops import with_rides
from strategy.rules.layout import Choice, Place
from strategy.rules.stops import YARD_M, Stop
from strategy.telemetry.estimator.events import Event, Finding, Kind, make_event_id
from strategy.units import KM, KMH

MOVING = 2 * KMH
ON_THE_ROAD = 15 * KMH  # Slower than this, the car is being parked.
RED_LIGHT_S = 90.0  # A halt this short may be for traffic.
SLOWING_S = 30.0  # A car that is still rolling this long after the close has not overrun.
REACH_SIGMAS = 2.5
_LEAST_REACH_M = 4 * KM  # A stop's km in the case is itself a little out.
_MOST_REACH_M = 30 * KM

_lay_out_route = lru_cache(maxsize=8)(lay_out_route)
_with_rides = lru_cache(maxsize=8)(with_rides)
_add_amendments = lru_cache(maxsize=8)(add_amendments)


def find_reach_m(doubt_m: float) -> float:
    """Return how far from a stop the car's estimated distance may be, when the car is really there."""
    return min(max(REACH_SIGMAS * doubt_m, _LEAST_REACH_M), _MOST_REACH_M)


@dataclass(frozen=True)
class Step:
    """The time from one row to the next, with the distance and speed at its end. `doubt_m` is the distance's SD."""

    start_s: float
    end_s: float
    distance_m: float
    speed: float
    doubt_m: float
    is_guessed: bool = False  # No sensor gave the speed.

    @property
    def reach_m(self) -> float:
        return find_reach_m(self.doubt_m)


@dataclass(frozen=True)
class Advised:
    """The laps advised for each loop, as of `time_s`. The counts of the loops in `told` came from the strategist."""

    time_s: float = -math.inf
    counts: dict[str, int] = field(default_factory=dict)
    told: tuple[str, ...] = ()


@dataclass
class Progress:
    """What the car has done so far, in the terms of the rules."""

    stop: int = 0  # the number of stops behind the car, which is also the index of the next
    served_s: float = 0.0  # the time that it has served at the next stop
    penalty_s: float = 0.0  # a penalty from the officials that it has yet to serve
    halted_m: float | None = None  # its estimated distance when it halted for the next stop
    proof_s: float = 0.0  # That halt is taken for the stop once it has lasted this long.
    earlier_halt: Event | None = None  # one that may have been the same stop
    standing_since_s: float | None = None
    is_halt_guessed: bool = False  # The car halted in a silence, and has not been heard since.
    set_off_s: float = -math.inf  # when and where it last set off, after more than a red light
    set_off_m: float = 0.0
    held_since_s: float = -math.inf  # A reported delay holds the car between these two times.
    held_until_s: float = -math.inf
    finished_s: float | None = None
    driving_s: float = 0.0  # These three add up to the racing time so far.
    stops_s: float = 0.0
    standing_s: float = 0.0
    overruns_s: dict[int, float] = field(default_factory=dict)  # by day
    unpaid_day: int = 1  # The overruns before this day have been served at a control stop.
    last_paid: tuple[float, int] = (0.0, 1)  # `penalty_s` and `unpaid_day` before the last stop, in case it is undone
    camps: dict[int, Place] = field(default_factory=dict)  # the strategist's choices, by day
    loops: Choice | None = None  # the laps that it has begun, and then those advised; None means the case's own
    advised: Advised = field(default_factory=Advised)
    amended: dict[int, bool] = field(default_factory=dict)  # by index, once its time has come: whether it applies
    told_amendments: tuple[str, ...] = ()  # from notes, as JSON. They follow the case's own.
    ride_id: str | None = None  # the event of the ride that the car is on
    ride_to: str | None = None  # the id of the stop where the last ride ends, if that is known
    events: dict[str, Event] = field(default_factory=dict)  # by id

    def record(self, event: Event) -> Event:
        """Add `event`, in place of any earlier conclusion on its subject, and return it."""
        self.events[event.id] = event
        return event

    def find(self, kind: Kind, subject: object = "") -> Event | None:
        return self.events.get(make_event_id(kind, subject))

    def list_events(self, kind: Kind) -> list[Event]:
        return [event for event in self.events.values() if event.kind == kind]

    @property
    def ride(self) -> Event | None:
        """The ride on the trailer that the car is on, if it is on one."""
        return self.events[self.ride_id] if self.ride_id else None

    @property
    def trailered_m(self) -> float:
        return sum((ride.metres for ride in self.list_events("trailer")), 0.0)

    def as_driven(self, case: Case) -> Case:
        """Return the race with this car's loops, and with the amendments that have come in time for it.

        It has no rides, since only the evidence says which of those in `plan.trailer` the car takes.
        """
        case = self.with_told_amendments(_with_rides(case, ()) if case.rides else case)
        if self.loops is None and not case.amendments:
            return case
        skipped = frozenset(one.index for one in case.amendments if not self.amended.get(one.index))
        return _lay_out_route(case, skipped, case.loops if self.loops is None else self.loops)

    def with_told_amendments(self, race: Case) -> Case:
        return _add_amendments(race, self.told_amendments) if self.told_amendments else race

    def take_amendments(self, race: Case, time_s: float, distance_m: float) -> None:
        """Decide on each amendment whose time has come. It applies unless the car has come to its place already."""
        for amendment in self.with_told_amendments(race).amendments:
            if amendment.from_s <= time_s and amendment.index not in self.amended:
                case = self.as_driven(race)
                stop = self.next_stop(case)
                # The stop that the car stands at, or last left, is surer than its own reckoning.
                reached_m = stop.distance_m if stop and self.halted_m is not None else distance_m
                reached_m = max([reached_m, *(behind.distance_m for behind in case.stops[: self.stop])])
                self.amended[amendment.index] = not is_too_late(case, amendment, reached_m)

    def next_stop(self, case: Case) -> Stop | None:
        return case.stops[self.stop] if self.stop < len(case.stops) else None

    def penalty_stop(self, case: Case) -> Stop | None:
        """Return the stop at which a penalty would be served."""
        return next((stop for stop in case.stops[self.stop :] if stop.takes_penalties), None)

    def left_s(self, case: Case, stop: Stop, time_s: float) -> float:
        """Return the racing time that the car must still stand at `stop`."""
        came_s = time_s if self.standing_since_s is None else self.standing_since_s
        return self._as_asked(stop).time_left_s(case.calendar, came_s, time_s, self.served_s, self.owed_s(case))

    def set_left(self, case: Case, stop: Stop, time_s: float, left_s: float) -> None:
        """Take the strategist's word that the car has `left_s` to go at `stop`. That includes any penalty."""
        self.penalty_s = 0.0
        holds = self._as_asked(stop).list_holds(case.calendar, time_s, 0, self.owed_s(case))
        self.served_s = sum(hold.length_s for hold in holds) - left_s

    def _as_asked(self, stop: Stop) -> Stop:
        """Return `stop` as the officials time it for a car that has checked in: with no extra minutes."""
        if stop.id == self.ride_to:
            return replace(stop, duration_s=0.0, hold_s=0.0, closes_s=math.inf, ends_a_ride=True)
        penalty_s = self.penalty_s if stop.takes_penalties else 0.0
        return replace(stop, duration_s=stop.duration_s - stop.extra_s + penalty_s, closes_s=math.inf)

    def go_on_to(self, stop: int) -> None:
        """Make the stop with this index the next one, with nothing served there yet."""
        self.stop = stop
        self.served_s = 0.0
        self.halted_m = None
        self.proof_s = 0.0

    def leave(self, case: Case, stop: Stop, time_s: float, has_paid: bool) -> None:
        """Put the next stop behind the car. `has_paid` says whether the car served its penalties there."""
        self.last_paid = (0.0, self.unpaid_day)
        if has_paid:
            self.pay_debts(case, stop, time_s)
        self.earlier_halt = None
        self.go_on_to(self.stop + 1)

    def pay_debts(self, case: Case, stop: Stop, time_s: float) -> None:
        """Record that the car has served at `stop` whatever penalties can be served there."""
        if stop.takes_penalties:
            self.last_paid = (self.penalty_s, self.unpaid_day)
            self.penalty_s = 0.0
        if stop.collects_overruns:
            today = case.calendar.day_of(time_s)
            self.unpaid_day = max((day + 1 for day in self.overruns_s if day < today), default=self.unpaid_day)

    def go_back_to(self, stop: int) -> None:
        """Make a stop that was behind the car the next one again. What was paid at the last stop is owed again."""
        penalty_s, self.unpaid_day = self.last_paid
        self.penalty_s += penalty_s
        self.last_paid = (0.0, self.unpaid_day)
        self.go_on_to(stop)

    def put_at(self, case: Case, step: Step, finding: Finding, within_m: float = YARD_M) -> None:
        """Move the car to the end of `step`, without driving there. The stops that it skips get this `finding`.

        A stop that is behind the car by less than `within_m` is still to be served. Time at a stop is kept.
        """
        distance_m = step.distance_m
        index = sum(stop.distance_m < distance_m - within_m for stop in case.stops)
        if index < self.stop and case.stops[index].distance_m <= distance_m:
            index += 1  # The car has just left it.
        if index < self.stop:
            self.go_back_to(index)
        for stop in case.stops[self.stop : index]:
            self.record(Event("stop", stop.id, finding, step.end_s, stop.distance_m, step.doubt_m))
            self.leave(case, stop, step.end_s, has_paid=finding != "carried")
        here = self.next_stop(case)
        if self.halted_m is not None and here and abs(here.distance_m - distance_m) <= YARD_M:
            self.halted_m = distance_m
            self.proof_s = 0.0
            return
        self.go_on_to(index)
        self.earlier_halt = None
        for stop in case.stops[index:]:
            self.events.pop(make_event_id("stop", stop.id), None)

    def overrun_s(self, case: Case, time_s: float) -> float:
        """Return the last overrun, for as long as that moves the car's start. An early stop is negative."""
        return self._find_last_overrun(case, time_s)[1]

    def _find_last_overrun(self, case: Case, time_s: float) -> tuple[int, float]:
        for day, over_s in self.overruns_s.items():
            if over_s and time_s < max(case.calendar.next_start_s(day, over_s), case.calendar.opens(day + 1)):
                return day, over_s
        return 0, 0.0

    def owed_s(self, case: Case, before_day: float = math.inf) -> float:
        """Return the penalty that the car must serve at the next control stop, for overruns before `before_day`."""
        unpaid_s = [over_s for day, over_s in self.overruns_s.items() if self.unpaid_day <= day < before_day]
        return sum(map(case.calendar.owed_at_next_stop, unpaid_s))

    def forfeit_m(self, case: Case) -> float:
        return sum(map(case.calendar.forfeit_m, self.overruns_s.values()))

    def ready_s(self, case: Case, time_s: float) -> float:
        """Return when a delay, or last night's overrun, lets the car go."""
        day, over_s = self._find_last_overrun(case, time_s)
        if not over_s:
            return self.held_until_s
        return max(self.held_until_s, case.calendar.next_start_s(day, over_s))

    def is_at_a_stop(self, time_s: float) -> bool:
        """Return whether the car has halted for its next stop, and for long enough to be taken as there."""
        return self.halted_m is not None and max(self.stood_s(time_s), self.served_s) >= self.proof_s

    def stood_s(self, time_s: float) -> float:
        return 0.0 if self.standing_since_s is None else time_s - self.standing_since_s

    def racing_s(self, case: Case, start_s: float, end_s: float) -> float:
        """Return how much of a period counts as this car's racing time."""
        if self.finished_s is not None:
            return 0.0
        return max(case.calendar.race_clock(end_s) - case.calendar.race_clock(start_s), 0.0)
