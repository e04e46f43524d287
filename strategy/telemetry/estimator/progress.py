"""The race's rules as the car meets them: which stops are served, when it camped, and what it owes."""

import math
from dataclasses import dataclass, replace

from strategy.case.case import Case, Stop
from strategy.case.state import RaceState
from strategy.units import HOUR, KM, KMH, MINUTE

MOVING = 2 * KMH
_ON_THE_ROAD = 15 * KMH  # Slower than this after the close, the car is being parked.
_YARD_M = 300.0
_NARROWEST_M, _WIDEST_M = 4 * KM, 30 * KM  # A stop's km in the case is itself a little out.
_SDS = 2.5
_RED_LIGHT_S = 90.0  # A halt this short, outside the yard, is not yet taken for the stop.
_ENOUGH = 0.5  # of a stop: a car that stood so long and left was there
_LONGEST_OVERRUN_S = 2 * HOUR
_SLOWING_S = 30.0  # A car that is still rolling this long after the close has not overrun.
_PULLING_OVER_S = 2 * MINUTE


@dataclass(frozen=True)
class Step:
    """From one row to the next, with the place and the speed at its end. `doubt_m` is that place's error."""

    start_s: float
    end_s: float
    distance_m: float
    speed: float
    doubt_m: float


@dataclass
class Progress:
    """`stop` counts the stops behind the car. It has served `served_s` of the next, and owes `penalty_s` more there.

    `halted_m` is where it has halted for that stop, by its own reckoning. A delay holds it until `held_until_s`.
    `driving_s`, `stops_s` and `standing_s` divide the race's time so far.
    """

    stop: int = 0
    served_s: float = 0.0
    penalty_s: float = 0.0
    halted_m: float | None = None
    standing_since_s: float | None = None
    drove_until_s: float = -math.inf
    held_since_s: float = -math.inf
    held_until_s: float = -math.inf
    finished_s: float | None = None
    driving_s: float = 0.0
    stops_s: float = 0.0
    standing_s: float = 0.0

    def next_stop(self, case: Case) -> Stop | None:
        return case.stops[self.stop] if self.stop < len(case.stops) else None

    def left_s(self, stop: Stop) -> float:
        return max(stop.duration_s + self.penalty_s - self.served_s, 0.0)

    def drive(self, case: Case, step: Step) -> float | None:
        """If the car has just left a stop that it served, returns how far the road is ahead of its own reckoning."""
        calendar, stop, ahead_m = case.calendar, self.next_stop(case), None
        self.standing_since_s = None
        self.driving_s += self._racing_s(case, step.start_s, step.end_s)
        close_s = calendar.closes(calendar.day_of(step.end_s))
        if step.speed > _ON_THE_ROAD and step.end_s < close_s + _LONGEST_OVERRUN_S:
            self.drove_until_s = step.end_s
        if step.speed > _ON_THE_ROAD and step.end_s > self.held_since_s + _PULLING_OVER_S:
            self.held_until_s = -math.inf
        if stop and self.halted_m is not None:
            has_left = step.distance_m > self.halted_m + _YARD_M
            if self.served_s >= _ENOUGH * stop.duration_s and (has_left or step.speed > _ON_THE_ROAD):
                ahead_m = stop.distance_m - self.halted_m
                self.go_on_to(self.stop + 1)
            elif has_left:
                self.halted_m, self.served_s = None, 0.0
        while (stop := self.next_stop(case)) and step.distance_m > stop.distance_m + _reach_m(step.doubt_m):
            self.go_on_to(self.stop + 1)
        if self.finished_s is None and _is_at_the_line(case, step):
            self.finished_s = max(step.end_s + (case.finish_m - step.distance_m) / step.speed, step.start_s)
        return ahead_m

    def stand(self, case: Case, step: Step, is_flat: bool) -> None:
        """A car that halts at the close, or with a flat pack, has its own reason, and is at a stop only in its yard."""
        stop, racing_s = self.next_stop(case), self._racing_s(case, step.start_s, step.end_s)
        if self.standing_since_s is None:
            self.standing_since_s = step.start_s
            at_the_close = step.end_s > case.calendar.closes(case.calendar.day_of(step.end_s)) - _SLOWING_S
            reach_m = _YARD_M if is_flat or at_the_close else _reach_m(step.doubt_m)
            if stop and abs(step.distance_m - stop.distance_m) <= reach_m:
                self.halted_m = step.distance_m
            elif self.finished_s is None and _is_at_the_line(case, step) and not (is_flat or at_the_close):
                self.finished_s = step.start_s
        if stop and self.halted_m is not None:
            self.served_s += self._racing_s(case, max(step.start_s, stop.opens_s), step.end_s)
            self.stops_s += racing_s
        else:
            self.standing_s += racing_s

    def go_on_to(self, stop: int) -> None:
        self.stop, self.served_s, self.penalty_s, self.halted_m = stop, 0.0, 0.0, None

    def put_at(self, case: Case, distance_m: float) -> None:
        """The car is said to be here. Stops behind it are served, and at a stop it keeps what it has served."""
        stop = sum(stop.distance_m < distance_m - _YARD_M for stop in case.stops)
        just_left = stop == self.stop - 1 and case.stops[stop].distance_m <= distance_m
        if stop != self.stop and not just_left:
            self.go_on_to(stop)
        here = self.next_stop(case)
        in_the_yard = here is not None and abs(here.distance_m - distance_m) <= _YARD_M
        self.halted_m = distance_m if in_the_yard and self.standing_since_s is not None else None
        self.finished_s = None

    def overrun_s(self, case: Case, time_s: float) -> float:
        """How long the car drove past the last close, for as long as that holds back its start."""
        calendar = case.calendar
        day = calendar.day_of(self.drove_until_s)
        over_s = self.drove_until_s - calendar.closes(day)
        if over_s <= _SLOWING_S or day > calendar.days:
            return 0.0
        return over_s if time_s < calendar.opens(day + 1) + calendar.late_start(over_s) else 0.0

    def ready_s(self, case: Case, time_s: float) -> float:
        """When a delay, or last night's overrun, lets the car go."""
        calendar, over_s = case.calendar, self.overrun_s(case, time_s)
        if not over_s:
            return self.held_until_s
        morning_s = calendar.opens(calendar.day_of(self.drove_until_s) + 1)
        return max(self.held_until_s, morning_s + calendar.late_start(over_s))

    def rest_of(self, case: Case, now: RaceState, doubt_m: float) -> Case:
        """The race that is left for a car that reckons it is at `now`."""
        calendar, stop, stops = case.calendar, self.next_stop(case), case.stops[self.stop :]
        passed_m = case.stops[self.stop - 1].distance_m + 1 if self.stop else 0.0
        state = replace(now, distance_m=min(max(round(now.distance_m), passed_m), case.finish_m - 1))
        if stop:
            stops = (replace(stop, duration_s=stop.duration_s + self.penalty_s), *stops[1:])
            past_m = state.distance_m - stop.distance_m
            if self._is_at(stop, now.time_s):
                state = replace(state, distance_m=stop.distance_m, speed=0.0, stop_left_s=self.left_s(stop))
            elif -1 < past_m <= max(doubt_m, _YARD_M) or (past_m > 0 and not now.speed):
                state = replace(state, distance_m=max(stop.distance_m - 1, 0.0))  # It has yet to halt there.

        day = calendar.day_of(now.time_s)
        may_drive = calendar.opens(day) <= now.time_s <= calendar.closes(day) + calendar.max_overrun_s
        if not (may_drive and state.speed) or self.held_until_s > now.time_s:
            state = replace(state, speed=0.0, not_before_s=self.ready_s(case, now.time_s))
        return replace(case, stops=stops).at(state)

    def _is_at(self, stop: Stop, time_s: float) -> bool:
        if self.halted_m is None:
            return False
        stood_s = 0.0 if self.standing_since_s is None else time_s - self.standing_since_s
        return abs(self.halted_m - stop.distance_m) <= _YARD_M or max(stood_s, self.served_s) >= _RED_LIGHT_S

    def _racing_s(self, case: Case, start_s: float, end_s: float) -> float:
        if self.finished_s is not None:
            return 0.0
        return max(case.calendar.race_clock(end_s) - case.calendar.race_clock(start_s), 0.0)


def _is_at_the_line(case: Case, step: Step) -> bool:
    """A logger is often switched off there, before the car's own count has quite reached it."""
    return case.finish_m - step.distance_m <= min(_SDS * step.doubt_m, _YARD_M)


def _reach_m(doubt_m: float) -> float:
    """How far from a stop a car may reckon it is, and yet be there."""
    return min(max(_SDS * doubt_m, _NARROWEST_M), _WIDEST_M)
