"""The race's clock rules, as one state machine. Every simulator of the race is this loop:

    state = rulebook.first_state()
    while not isinstance(phase := rulebook.next_phase(state, intent), Ended):
        time_s, distance_m = ...  # Carry out the phase, or a part of it. Only this line differs between simulators.
        state = rulebook.advance(state, phase, time_s, distance_m)

`next_phase` says what the car must do next, and `advance` records what it did. Both are pure functions. The machine
knows nothing of speeds or of the pack. The types that it uses are in `phases.py`.

The milestones come in two cycles, one of days and one of halts. A day may end in the middle of a halt.

    before_start --start--> racing --camp--> night --start--> racing ...
    on the road --arrive--> serving the stop's holds --release--> standing by choice --depart--> on the road ...
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from strategy.route.road import Road
from strategy.rules.calendar import Calendar
from strategy.rules.layout import Layout
from strategy.rules.phases import ClockState, Drive, Ended, Halt, Intent, Milestone, Phase, Stand
from strategy.rules.state import RaceState
from strategy.rules.stops import Activity, Hold, Stop
from strategy.rules.sunset import find_daylight_s

INSTANT_S = 1e-3  # Shorter than this is rounding.
SAME_PLACE_M = 0.6  # Plans give distances to the metre.


@dataclass(frozen=True, eq=False)
class Rulebook:
    """The rules of what is left of a race, for a car at `start`. `Case.rulebook` makes one."""

    calendar: Calendar
    start: RaceState
    stops: tuple[Stop, ...]  # those that are not yet behind the car
    finish_m: float
    finish_closes_s: float
    horizon_s: float  # Nothing is simulated beyond this time.
    finish_by_day: int
    road: Road  # the base route, which gives the sunset
    layout: Layout | None
    extra_time_s: float = 0.0  # The last day goes on this much longer than the rules say.
    later_stage_days: frozenset[int] = frozenset()  # those of stages beyond a finish line that was brought back

    # The hours

    @cached_property
    def first_day(self) -> int:
        """The first day with any driving time left."""
        ready_s = max(self.start.time_s, self.start.not_before_s)
        day = self.calendar.day_of(ready_s)
        is_closed = ready_s > self.calendar.closes(day) - 0.01
        return day + 1 if is_closed and not self.start.moving else day

    @cached_property
    def last_day(self) -> int:
        ends_s = min(self.horizon_s, self.finish_closes_s)
        return min(self.calendar.day_of(ends_s - 1), self.calendar.days, self.finish_by_day)

    @cached_property
    def deadline_s(self) -> float:
        """The last moment at which the car may cross the line."""
        return min(self.calendar.latest_end_s(self.last_day), self.horizon_s, self.finish_closes_s) + self.extra_time_s

    @cached_property
    def stage_days(self) -> frozenset[int]:
        """The days that must end at a stage's finish."""
        return frozenset(stop.night for stop in self.stops if stop.night)

    def opens(self, day: int) -> float:
        """Return when the car may set off on `day`, before any penalty from the night before."""
        opens_s = self.calendar.opens(day)
        if opens_s - self.calendar.early_s <= self.start.not_before_s:  # The car has earned an early start.
            opens_s = self.start.not_before_s
        return max(opens_s, self.start.time_s, self.start.not_before_s)

    def closes(self, day: int) -> float:
        extra_s = self.extra_time_s if day == self.last_day else 0.0
        return min(self.calendar.closes(day) + extra_s, self.deadline_s)

    def longest_overrun_s(self, day: int, distance_m: float) -> float:
        """Return how long a car at `distance_m` may drive past the close. No car may drive after sunset."""
        close_s = self.closes(day)
        allowed_s = min(self.calendar.max_overrun_s, self.deadline_s - close_s)
        if allowed_s <= 0:
            return 0.0
        route_m = self.layout.place_at(distance_m).route_m if self.layout else distance_m
        return find_daylight_s(self.road, route_m, close_s, allowed_s)

    def day_end_s(self, intent: Intent, day: int, distance_m: float) -> float:
        """Return when driving ends on `day`, for a car that is at `distance_m` at the close."""
        overrun_s = intent.overrun_s.get(day, 0.0)
        if overrun_s > 0:
            overrun_s = min(overrun_s, self.longest_overrun_s(day, distance_m))
        return self.closes(day) + overrun_s

    # The team's choices

    def make_intent(
        self,
        overrun_s: Mapping[int, float],
        stand_s: Mapping[float, float],
        camp_m: Mapping[int, float],
        retire_m: float = math.inf,
    ) -> Intent:
        """Fit a plan's overruns and camps (by day) and its stands (by place) in among the race's stops."""
        halts = {stop.distance_m: Halt(stop.distance_m, stop) for stop in self.stops}
        for day, place_m in sorted(camp_m.items()):
            halt = self._find_halt(halts, place_m)
            if halt and day >= self.first_day:
                stop = halt.stop or Stop(f"camp-{day}", f"Day {day}'s camp", halt.distance_m, kind="camp")
                stop = replace(stop, night=day, due_s=min(stop.due_s, self.calendar.latest_end_s(day)))
                halts[halt.distance_m] = halt._replace(stop=stop)
        for place_m, seconds in stand_s.items():
            halt = self._find_halt(halts, place_m)
            if halt:
                halts[halt.distance_m] = halt._replace(stand_s=halt.stand_s + seconds)
        last = self._find_halt(halts, retire_m)
        if last:
            halts[last.distance_m] = last
        # A car that must end its day at a given place drives on until it is there, for as long as the rules allow.
        as_needed_s = dict.fromkeys(self.days_with_a_goal(camp_m), self.calendar.max_overrun_s)
        in_order = tuple(halts[place_m] for place_m in sorted(halts))
        return Intent(in_order, {**overrun_s, **as_needed_s}, retire_m=last.distance_m if last else math.inf)

    def days_with_a_goal(self, camp_m: Mapping[int, float]) -> set[int]:
        """Return the days that must end at a given place: a camp, a stage's finish, or a finish that closes."""
        last = [self.last_day] if math.isfinite(self.finish_closes_s) else []
        return {*camp_m, *self.stage_days, *self.later_stage_days, *last}

    def _find_halt(self, halts: Mapping[float, Halt], place_m: float) -> Halt | None:
        """Return the halt at `place_m`, which may be a new one. Return None if the place is not on the road ahead."""
        for known_m in (*halts, self.start.distance_m):
            if abs(known_m - place_m) <= SAME_PLACE_M:
                return halts.get(known_m, Halt(known_m))
        return Halt(place_m) if self.start.distance_m <= place_m < self.finish_m else None

    # The state machine

    def first_state(self) -> ClockState:
        start = self.start
        ready_s = self.opens(min(self.first_day, self.last_day + 1))
        return ClockState(
            start.time_s, start.distance_m, self.first_day, "before_start", ready_s, start.moving, start.owed_s
        )

    def next_phase(self, state: ClockState, intent: Intent) -> Phase:
        """Return what a car in `state` must do next."""
        halt = self._next_halt(state, intent)
        if state.period != "racing":
            return self._phase_out_of_hours(state, halt)
        if state.arrival_s is not None:
            return self._phase_at_halt(state, intent, halt, state.arrival_s)
        if state.distance_m >= self.finish_m:
            return Ended("finished")
        if state.distance_m >= halt.distance_m:
            return Milestone("arrive", halt)
        waiting = self._serve_holds(state, halt, [Hold("stand", until_s=intent.wait_until_s)])
        if waiting:
            return waiting
        # Only a car that is still moving at the close may overrun. One that has halted may not set off again.
        close_s = self.closes(state.day)
        is_closed = state.time_s > close_s - INSTANT_S
        if is_closed and state.is_moving:
            is_closed = state.time_s > self.day_end_s(intent, state.day, state.distance_m) - INSTANT_S
        return Milestone("camp", halt) if is_closed else Drive(halt.distance_m, close_s)

    def advance(self, state: ClockState, phase: Phase, time_s: float, distance_m: float) -> ClockState:
        """Return the state of a car that has carried out `phase`, or a part of it, up to this time and place."""
        match phase:
            case Drive():
                return state._replace(time_s=time_s, distance_m=distance_m, is_moving=distance_m > state.distance_m)
            case Stand():
                served_s = state.served_s + (time_s - state.time_s if phase.is_serving else 0.0)
                return state._replace(time_s=time_s, is_moving=False, served_s=served_s)
            case Milestone("start"):
                return state._replace(period="racing", day=state.coming_day)
            case Milestone("camp"):
                overrun_s = self.calendar.overrun_s(state.time_s, self.closes(state.day))
                ready_s = self.calendar.next_start_s(state.day, overrun_s)
                owed_s = state.owed_s
                if state.day < self.last_day:  # The last day's overrun is paid on the race clock.
                    owed_s += self.calendar.owed_at_next_stop(overrun_s)
                return state._replace(period="night", ready_s=ready_s, owed_s=owed_s)
            case Milestone("arrive"):
                return state._replace(arrival_s=state.time_s, served_s=0.0, is_released=False)
            case Milestone("release", Halt(stop=stop)):
                has_paid = stop is not None and stop.collects_overruns
                return state._replace(is_released=True, served_s=0.0, owed_s=0.0 if has_paid else state.owed_s)
            case Milestone("depart"):
                return state._replace(arrival_s=None, cleared_m=state.distance_m)
        return state

    def _next_halt(self, state: ClockState, intent: Intent) -> Halt:
        """Return the halt that the car is at, or else the next one. The finish line counts as the last."""
        ahead = (halt for halt in intent.halts if halt.distance_m > state.cleared_m)
        halt = next(ahead, Halt(self.finish_m))
        if state.arrival_s is not None and halt.distance_m > state.distance_m:
            return Halt(state.distance_m)  # The team has changed its mind about standing here.
        return halt

    def _phase_out_of_hours(self, state: ClockState, halt: Halt) -> Phase:
        if state.coming_day > self.last_day:
            return Ended("out_of_time")
        if state.time_s >= state.ready_s:
            return Milestone("start", halt)
        activity: Activity = "night" if state.period == "night" else "hold"
        return Stand(activity, state.ready_s, sealed_until_s=_sealed_until_s(state, halt))

    def _phase_at_halt(self, state: ClockState, intent: Intent, halt: Halt, arrival_s: float) -> Phase:
        if state.is_released:
            return self._serve_holds(state, halt, [Hold("stand", length_s=halt.stand_s)]) or Milestone("depart", halt)
        holds = [Hold("stand", until_s=intent.wait_until_s)]
        if halt.stop:
            if intent.retires_if_late and halt.stop.is_missed_at(arrival_s):
                return Ended("stop_missed")
            holds = halt.stop.list_holds(self.calendar, arrival_s, state.day, state.owed_s) + holds
        if halt.distance_m >= intent.retire_m:
            return Ended("retired")
        return self._serve_holds(state, halt, holds) or Milestone("release", halt)

    def _serve_holds(self, state: ClockState, halt: Halt, holds: list[Hold]) -> Stand | Milestone | None:
        """Return the phase that serves the first unfinished hold, or None if they are all finished.

        A hold pauses at the close of day, and goes on in the morning.
        """
        close_s = self.closes(state.day)
        served_s = state.served_s  # The time that is served pays for the holds in their order.
        for hold in holds:
            if state.day <= hold.through_day:
                ends_s = math.inf
                if halt.stop and not halt.stop.ends_a_stage:  # A car in camp ends its day as early as it may.
                    close_s -= self.calendar.early_s
            elif hold.length_s:
                ends_s = state.time_s + hold.length_s - served_s
                served_s = max(served_s - hold.length_s, 0.0)
            else:
                ends_s = hold.until_s
            if ends_s <= state.time_s + INSTANT_S:
                continue
            if state.time_s > close_s - INSTANT_S:
                return Milestone("camp", halt)
            sealed_until_s = _sealed_until_s(state, halt)
            return Stand(hold.activity, min(ends_s, close_s), hold.may_tilt, sealed_until_s, hold.length_s > 0)
        return None


def _sealed_until_s(state: ClockState, halt: Halt) -> float:
    is_there = state.distance_m >= halt.distance_m
    return halt.stop.sealed_until_s if halt.stop and is_there else -math.inf
