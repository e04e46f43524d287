"""Infer the car's progress through the race's rules from its motion: the stops served, the overruns, and the debts.

In a race with loops, each `case` here is laid out for the loops that the car is taken to drive: see `as_driven`.
"""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

from strategy.case.amending import is_too_late, lay_out_route
from strategy.case.case import Case
from strategy.rules.calendar import LONGEST_OVERRUN_S
from strategy.rules.layout import Choice, Place
from strategy.rules.stops import YARD_M, Stop
from strategy.units import KM, KMH, MINUTE

MOVING = 2 * KMH
RED_LIGHT_S = 90.0  # A halt this short, outside the yard, is not yet taken for the stop.
ENOUGH = 0.5  # A stop counts as served if the car stood there for at least this share of the required time.
_ON_THE_ROAD = 15 * KMH  # Slower than this after the close, the car is being parked.
_LEAST_REACH_M = 4 * KM  # A stop's km in the case is itself a little out.
_MOST_REACH_M = 30 * KM
_REACH_SIGMAS = 2.5
_ON_THE_LINE_M = 2.0
_SLOWING_S = 30.0  # A car that is still rolling this long after the close has not overrun.
_PULLING_OVER_S = 2 * MINUTE  # A car that is still driving this long after a delay was reported is not delayed.

_lay_out_route = lru_cache(maxsize=8)(lay_out_route)


@dataclass(frozen=True)
class Step:
    """The time from one row to the next, with the distance and speed at its end. `doubt_m` is the distance's SD."""

    start_s: float
    end_s: float
    distance_m: float
    speed: float
    doubt_m: float

    @property
    def reach_m(self) -> float:
        """How far from a stop the car's estimated distance may be, when the car is really there."""
        return min(max(_REACH_SIGMAS * self.doubt_m, _LEAST_REACH_M), _MOST_REACH_M)


@dataclass(frozen=True)
class Advised:
    """The laps advised for each loop, as of `time_s`. The counts of the loops in `told` came from the strategist."""

    time_s: float = -math.inf
    counts: dict[str, int] = field(default_factory=dict)
    told: tuple[str, ...] = ()


@dataclass
class Progress:
    """What the car has done so far, in the terms of the rules. `drive` and `stand` update it with each step."""

    stop: int = 0  # the number of stops behind the car, which is also the index of the next
    served_s: float = 0.0  # the time that it has served at the next stop
    penalty_s: float = 0.0  # a penalty from the officials that it has yet to serve
    halted_m: float | None = None  # its estimated distance when it halted for the next stop
    standing_since_s: float | None = None
    drove_until_s: float = -math.inf
    held_since_s: float = -math.inf  # A reported delay holds the car between these two times.
    held_until_s: float = -math.inf
    finished_s: float | None = None
    driving_s: float = 0.0  # These three add up to the racing time so far.
    stops_s: float = 0.0
    standing_s: float = 0.0
    overruns_s: dict[int, float] = field(default_factory=dict)  # by day
    unpaid_day: int = 1  # The overruns before this day have been served at a control stop.
    camps: dict[int, Place] = field(default_factory=dict)  # the strategist's choices, by day
    loops: Choice | None = None  # the laps that it has begun, and then those advised; None means the case's own
    advised: Advised = field(default_factory=Advised)
    amended: dict[int, bool] = field(default_factory=dict)  # by index, once its time has come: whether it applies

    def as_driven(self, case: Case) -> Case:
        """Return the race with this car's loops, and with the amendments that have come in time for it."""
        if self.loops is None and not case.amendments:
            return case
        skipped = frozenset(one.index for one in case.amendments if not self.amended.get(one.index))
        return _lay_out_route(case, skipped, case.loops if self.loops is None else self.loops)

    def take_amendments(self, race: Case, time_s: float, distance_m: float) -> None:
        """Decide on each amendment whose time has come. It applies unless the car has come to its place already."""
        for amendment in race.amendments:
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
        """Take the strategist's word that the car is at `stop`, with `left_s` to go. That includes any penalty."""
        self.go_on_to(case.stops.index(stop))
        self.halted_m = stop.distance_m
        self.penalty_s = 0.0
        holds = self._as_asked(stop).list_holds(case.calendar, time_s, 0, self.owed_s(case))
        self.served_s = sum(hold.length_s for hold in holds) - left_s

    def _as_asked(self, stop: Stop) -> Stop:
        """Return `stop` as the officials time it for a car that has checked in: with no extra minutes."""
        penalty_s = self.penalty_s if stop.takes_penalties else 0.0
        return replace(stop, duration_s=stop.duration_s - stop.extra_s + penalty_s, closes_s=math.inf)

    def drive(self, case: Case, step: Step) -> float | None:
        """Record a step of driving.

        If the car has just left a stop that it served, return how much further on it is than its estimate says.
        """
        stop = self.next_stop(case)
        ahead_m = None
        self.standing_since_s = None
        self.driving_s += self._racing_s(case, step.start_s, step.end_s)
        if step.speed > _ON_THE_ROAD:
            self._record_driving(case, step.end_s)
        if stop and self.halted_m is not None:
            has_left = step.distance_m > self.halted_m + YARD_M
            if self._has_served(case, stop, step.end_s) and (has_left or step.speed > _ON_THE_ROAD):
                # Where the car need not halt, its halt says nothing of where it is.
                ahead_m = stop.distance_m - self.halted_m if stop.duration_s or stop.night else None
                self._leave(case, stop, step.end_s)
            elif has_left:
                self.go_on_to(self.stop)  # That halt was not the stop after all.
        while (stop := self.next_stop(case)) and step.distance_m > stop.distance_m + step.reach_m:
            self._leave(case, stop, step.end_s)
        if self.finished_s is None and _is_at_the_line(case, step) and not _may_loop_on(case, step.end_s):
            self.finished_s = max(step.end_s + (case.finish_m - step.distance_m) / step.speed, step.start_s)
        return ahead_m

    def stand(self, case: Case, step: Step, is_flat: bool) -> None:
        """Record a step of standing. `is_flat` says whether the pack is flat."""
        racing_s = self._racing_s(case, step.start_s, step.end_s)
        if self.standing_since_s is None:
            self.standing_since_s = step.start_s
            self.halt(case, step, is_flat)
        stop = self.next_stop(case)
        if stop and self.halted_m is not None:
            self.served_s += self._racing_s(case, max(step.start_s, stop.opens_s), step.end_s)
            self.stops_s += racing_s
        else:
            self.standing_s += racing_s
            day = case.calendar.day_of(step.end_s)
            close_s = case.calendar.closes(day)
            if case.calendar.early_s and self.standing_since_s < close_s <= step.end_s and day not in case.stage_days:
                self.overruns_s[day] = case.calendar.overrun_s(self.standing_since_s, close_s)

    def halt(self, case: Case, step: Step, is_flat: bool) -> None:
        """Decide whether a car that has just halted is at its next stop, or at the finish.

        A car that halts at the close or with a flat pack has its own reason, so it is at a stop only if it is in the
        yard. The exception is the end of today's stage, where the car is meant to arrive at the close, and nearly flat.
        """
        stop = self.next_stop(case)
        day = case.calendar.day_of(step.end_s)
        at_the_close = step.end_s > case.calendar.closes(day) - _SLOWING_S
        has_its_reason = (is_flat or at_the_close) and not (stop and stop.night == day)
        reach_m = YARD_M if has_its_reason else step.reach_m
        if stop and abs(step.distance_m - stop.distance_m) <= reach_m:
            if self.halted_m is not None or not stop.is_passed_at(step.start_s):
                self.halted_m = step.distance_m
        elif self.finished_s is None:
            is_due_in = at_the_close and case.finish_closes_s < case.calendar.opens(day + 1)
            is_near = case.finish_m - step.distance_m <= step.reach_m
            if (is_due_in and is_near) or (_is_at_the_line(case, step) and not has_its_reason):
                self.finished_s = step.start_s

    def go_on_to(self, stop: int) -> None:
        """Make the stop with this index the next one, with nothing served there yet."""
        self.stop = stop
        self.served_s = 0.0
        self.halted_m = None

    def put_at(self, case: Case, distance_m: float) -> None:
        """Take the strategist's word for the distance. Stops behind it count as served, and time at a stop is kept."""
        stop = sum(stop.distance_m < distance_m - YARD_M for stop in case.stops)
        just_left = stop == self.stop - 1 and case.stops[stop].distance_m <= distance_m
        if stop != self.stop and not just_left:
            for passed in case.stops[self.stop : stop]:
                self._leave(case, passed, math.inf)
            self.go_on_to(stop)
        here = self.next_stop(case)
        in_the_yard = here is not None and abs(here.distance_m - distance_m) <= YARD_M
        self.halted_m = distance_m if in_the_yard and self.standing_since_s is not None else None
        self.finished_s = self.standing_since_s if case.finish_m - distance_m <= _ON_THE_LINE_M else None

    def overrun_s(self, case: Case, time_s: float) -> float:
        """Return the last overrun, for as long as that moves the car's start. An early stop is negative."""
        return self._find_last_overrun(case, time_s)[1]

    def _find_last_overrun(self, case: Case, time_s: float) -> tuple[int, float]:
        calendar = case.calendar
        for day, over_s in self.overruns_s.items():
            if over_s < 0 and time_s < calendar.opens(day + 1):
                return day, over_s
        day = calendar.day_of(self.drove_until_s)
        over_s = self.drove_until_s - calendar.closes(day)
        if over_s <= _SLOWING_S or day > calendar.days or time_s >= calendar.next_start_s(day, over_s):
            return day, 0.0
        return day, over_s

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

    def is_at(self, stop: Stop, time_s: float) -> bool:
        """Return whether the car is at `stop`: it has halted in the yard, or nearby for longer than a red light."""
        if self.halted_m is None:
            return False
        return abs(self.halted_m - stop.distance_m) <= YARD_M or max(self.stood_s(time_s), self.served_s) >= RED_LIGHT_S

    def stood_s(self, time_s: float) -> float:
        return 0.0 if self.standing_since_s is None else time_s - self.standing_since_s

    def _record_driving(self, case: Case, time_s: float) -> None:
        """Record that the car is at road speed. That lengthens any overrun, and ends any delay."""
        day = case.calendar.day_of(time_s)
        over_s = time_s - case.calendar.closes(day)
        if over_s < LONGEST_OVERRUN_S:
            self.drove_until_s = time_s
        if _SLOWING_S < over_s < LONGEST_OVERRUN_S and self.finished_s is None:
            self.overruns_s[day] = over_s
        if time_s > self.held_since_s + _PULLING_OVER_S:
            self.held_until_s = -math.inf

    def _has_served(self, case: Case, stop: Stop, time_s: float) -> bool:
        if stop.night:
            return time_s > case.calendar.closes(stop.night) + LONGEST_OVERRUN_S
        return self.served_s >= ENOUGH * (stop.duration_s - stop.extra_s)

    def _leave(self, case: Case, stop: Stop, time_s: float) -> None:
        if stop.takes_penalties:
            self.penalty_s = 0.0
        if stop.collects_overruns:
            today = case.calendar.day_of(time_s)
            self.unpaid_day = max((day + 1 for day in self.overruns_s if day < today), default=self.unpaid_day)
        self.go_on_to(self.stop + 1)

    def _racing_s(self, case: Case, start_s: float, end_s: float) -> float:
        if self.finished_s is not None:
            return 0.0
        return max(case.calendar.race_clock(end_s) - case.calendar.race_clock(start_s), 0.0)


def _is_at_the_line(case: Case, step: Step) -> bool:
    """Return whether the car is at the finish. Loggers are often switched off before the odometer quite reaches it."""
    return case.finish_m - step.distance_m <= min(_REACH_SIGMAS * step.doubt_m, YARD_M)


def _may_loop_on(case: Case, time_s: float) -> bool:
    """Return whether a car that crosses the finish line may be setting off on another loop from it."""
    last = case.layout.sites[-1].stop if case.layout else None
    if last is None or last.kind != "finish" or not last.loops:
        return False
    return time_s < min(last.loops_close_s, case.calendar.closes(last.night))
