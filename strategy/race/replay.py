"""The race in SimPy. An official opens and closes each day, and the crew drives, serves stops and camps."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import simpy

from strategy.race.course import SAME_PLACE_M, Course
from strategy.race.driver import Driver
from strategy.race.floor import Floor
from strategy.race.physics import TOLERANCE, Run, State, run_steps
from strategy.race.plan import Plan
from strategy.race.steps import parked
from strategy.race.timetable import INSTANT_S
from strategy.rules.stops import Stop
from strategy.units import KMH, MINUTE

Story = Generator[simpy.Event, Any, None]

_SPEEDOMETER = 0.01 * KMH  # Plans give speeds to a thousandth.
_REST_S = 10 * MINUTE
_RECOVERY_SOC = 0.01  # After stopping at the floor, the car waits for this much above it.


@dataclass(frozen=True)
class Event:
    time_s: float
    distance_m: float
    soc: float
    day: int
    kind: str
    name: str = ""


@dataclass(frozen=True, eq=False)
class Replay:
    """`outcome` is `finished`, `limit_broken` (finished, but not by the plan), `stop_missed` or `out_of_time`.

    `stood_s` is the racing time spent standing, by what it was for.
    """

    course: Course
    plan: Plan
    run: Run
    events: tuple[Event, ...]
    outcome: str
    floor: Floor
    stood_s: Mapping[str, float]

    @property
    def crossed_line(self) -> bool:
        return self.outcome in ("finished", "limit_broken")

    @property
    def race_time_s(self) -> float:
        return self.course.case.calendar.race_clock(self.run.steps.end_s, driving=True)

    def of_kind(self, *kinds: str) -> list[Event]:
        return [event for event in self.events if event.kind in kinds]


def replay(course: Course, plan: Plan) -> Replay:
    race = _Race(course, plan)
    race.env.run(until=race.crew)
    run = Run.join(race.runs)
    events = tuple(
        sorted([*race.events, *_too_slow(course, run), *_late_loops(course, run)], key=lambda event: event.time_s)
    )
    broken = race.outcome == "finished" and any(event.kind == "limit" for event in events)
    outcome = "limit_broken" if broken else race.outcome
    return Replay(course, plan, run, events, outcome, race.driver.floor, race.stood_s)


def _too_slow(course: Course, run: Run) -> list[Event]:
    steps = run.steps
    slow = np.flatnonzero((steps.speed > 0) & (steps.speed < course.min_speed[steps.cell] - _SPEEDOMETER))
    return [_limit_met(course, run, step, 0, "min_speed") for step in slow[:1]]


def _late_loops(course: Course, run: Run) -> list[Event]:
    """At the end of each loop that is finished after its closing time."""
    steps, case, found = run.steps, course.case, []
    if case.layout is None:
        return []
    for site in case.layout.sites:
        for lap in (lap for lap in site.laps if case.start.distance_m < lap.end_m <= steps.end_m):
            first, last = steps.distance_m[1].searchsorted([lap.start_m + SAME_PLACE_M, lap.end_m - SAME_PLACE_M])
            closes_s = site.stop.loops_close_s
            if case.layout.base.is_track:  # A lap belongs to the day on which it is begun, whichever it was meant for.
                closes_s = case.layout.sites[case.calendar.day_of(steps.time_s[0, first]) - 1].stop.loops_close_s
            if steps.time_s[1, last] > closes_s:
                late = _limit_met(course, run, int(last), 1, "loop_closed")
                is_known = case.lap_is_lost and lap.start_m < case.start.distance_m
                found.append(replace(late, kind="lap_lost") if is_known else late)
    return found


def _limit_met(course: Course, run: Run, step: int, side: int, name: str) -> Event:
    time_s, distance_m = run.steps.time_s[side, step], run.steps.distance_m[side, step]
    return Event(time_s, distance_m, run.soc[side, step], course.case.calendar.day_of(time_s), "limit", name)


class _Retired(Exception):
    """The race is over for this car, short of the finish."""


class _Race:
    def __init__(self, course: Course, plan: Plan) -> None:
        self.course, self.case, self.plan = course, course.case, plan
        self.env = simpy.Environment(initial_time=self.case.start.time_s)
        self.driver = Driver(course, plan)
        self.state, self.place = State.at(self.case.start), self.case.start.distance_m
        self.runs: list[Run] = []
        self.events: list[Event] = []
        self.stood_s: dict[str, float] = defaultdict(float)
        self.outcome, self.owed_s = "finished", self.case.start.owed_s
        self.day, self.racing = self.case.first_day, False
        self.green_flag, self.camped = self.env.event(), self.env.event()
        self.crew = self.env.process(self._crew())
        self.env.process(self._official())

    def _official(self) -> Story:
        late_s = 0.0
        for day in range(self.case.first_day, self.case.last_day + 1):
            yield self._until(self.case.opens(day) + late_s)
            self.day, self.racing, self.camped = day, True, self.env.event()
            self.green_flag.succeed()
            yield self._until(self.case.closes(day))
            self.racing, self.green_flag = False, self.env.event()
            if self.crew.is_alive:
                self.crew.interrupt("close of day")
            overrun_s = yield self.camped
            late_s = self.case.calendar.late_start(overrun_s)

    def _crew(self) -> Story:
        try:
            yield from self._await_flag()
            for distance_m, stop, stand_s in self.plan.halts(self.case):
                yield from self._drive_to(distance_m)
                if stop:
                    yield from self._visit(stop)
                if stand_s:
                    yield from self._stand_and_charge(stand_s)
            yield from self._drive_to(self.case.finish_m)
            self._log("finish")
        except _Retired as reason:
            self.outcome = str(reason)

    def _drive_to(self, goal_m: float) -> Story:
        while self.place < goal_m:
            if self._day_is_over(driving=self.state.speed != 0):
                yield from self._camp()
            held_by = self.driver.held_by
            run = self.driver.next_run(self.state, self.place, goal_m, self.env.now, self.day)
            if self.driver.held_by not in (None, held_by):
                self._log("limit", self.driver.held_by or "")
            if run is None:
                yield from self._recover()
                continue
            arrival = self._until(run.steps.end_s)
            try:
                yield arrival
            except simpy.Interrupt:
                yield arrival  # The run already ends with the day, or with the overrun that the plan takes.
            self._record(run)

    def _visit(self, stop: Stop) -> Story:
        if stop.kind == "camp":
            yield from self._stay_the_night(stop)
            return
        self._log("arrive", stop.name)
        if stop.is_passed_at(self.env.now):
            self._log("pass", stop.name)
        elif self.env.now > stop.closes_s:
            self._log("stop_missed", stop.name)
            raise _Retired("stop_missed")
        else:
            yield from self._serve(stop)
        yield from self._stay_the_night(stop)
        self._log("leave", stop.name)

    def _serve(self, stop: Stop) -> Story:
        arrival_s = self.env.now
        yield from self._wait(stop.opens_s, stop)
        yield from self._stand_for(stop.duration_s, "stops", tilted=stop.may_tilt)
        if stop.kind == "control":
            owed_s, self.owed_s = self.owed_s, 0.0
            yield from self._stand_for(owed_s, "penalties")
        if stop.hold_s:
            until_s = stop.held_until(arrival_s, self.env.now, self.case.calendar)
            if not self._day_is_over(driving=False):
                yield from self._stand(self._until(until_s), "design_hold")
            if self._day_is_over(driving=False):
                yield from self._camp()
        yield from self._wait(stop.release_s, stop)

    def _wait(self, until_s: float, stop: Stop) -> Story:
        while self.env.now < until_s - INSTANT_S:
            if self._day_is_over(driving=False):
                yield from self._camp()
            yield from self._stand(self._until(until_s), "waiting", tilted=stop.may_tilt)

    def _stand_for(self, left_s: float, purpose: str, *, tilted: bool = True) -> Story:
        """The count stops overnight."""
        while left_s > INSTANT_S:
            if self._day_is_over(driving=False):
                yield from self._camp()
            since_s = self.env.now
            yield from self._stand(self.env.timeout(left_s), purpose, tilted=tilted)
            left_s -= self.env.now - since_s

    def _stay_the_night(self, stop: Stop) -> Story:
        while self.day <= stop.night:
            if not self._day_is_over(driving=False):
                self._log("pull_in")
                purpose = "after_stages" if stop.ends_a_stage else "stopping_early"
                yield from self._stand(self.env.event(), purpose, sealed=stop.sealed)
            yield from self._camp()

    def _stand_and_charge(self, left_s: float) -> Story:
        self._log("stand")
        yield from self._stand_for(left_s, "standing_to_charge")
        self._log("drive_on")

    def _recover(self) -> Story:
        """Pull over and charge, until whatever cut the car off lets go."""
        self._log("pull_over", self.driver.held_by or "")
        wanted = -math.inf
        if self.driver.held_by == "floor":
            wanted = float(self.driver.floor.level(np.array(self.env.now))) + _RECOVERY_SOC
        elif self.driver.held_by == "under_voltage":
            wanted = self.course.pack.soc_at_rest(self.course.pack.under_release_v)
        while True:
            if self._day_is_over(driving=False):
                yield from self._camp()
            else:
                yield from self._stand(self.env.timeout(_REST_S), "standing_to_charge")
            if self.state.soc >= min(wanted, self.course.pack.full_soc - TOLERANCE):
                return

    def _camp(self) -> Story:
        if self.racing:  # Rounding has brought the crew to the close an instant before the official.
            yield from self._stand(self.env.event(), None)
        self._log("camp")
        if self.place < self.plan.camp_m.get(self.day, 0.0) - SAME_PLACE_M:
            self._log("limit", "camp")
        if self.day == self.case.last_day:
            self._log("out_of_time")
            raise _Retired("out_of_time")
        overrun_s = max(self.env.now - self.case.closes(self.day), 0.0)
        self.owed_s += self.case.calendar.owed_at_next_stop(overrun_s)
        self.camped.succeed(overrun_s)
        yield from self._await_flag()

    def _await_flag(self) -> Story:
        yield from self._stand(self.green_flag, None)
        self._log("start")

    def _stand(self, until: simpy.Event, purpose: str | None, *, tilted: bool = True, sealed: bool = False) -> Story:
        """Stand and charge until `until`, or until the day closes. A night has no `purpose`, and is not counted."""
        since_s = self.env.now
        with contextlib.suppress(simpy.Interrupt):
            yield until
        if purpose:
            self.stood_s[purpose] += self.env.now - since_s
        if self.env.now > since_s:
            steps = parked(self.course, self.place, since_s, self.env.now, tilted=tilted, sealed=sealed)
            self._record_parked(run_steps(self.course, steps, self.state, empty=0.0))

    def _record_parked(self, run: Run) -> None:
        """Nothing stops the auxiliary load from taking a parked pack under its floor, short of empty."""
        floor = self.driver.floor.along(run) - TOLERANCE
        sinks_under = (run.soc[1] < floor) & (run.soc[0] >= floor)
        runs_flat = run.draw.curtailed & (run.draw.power_w > 0) & np.isfinite(floor)
        under = sinks_under | runs_flat
        if under.any():
            step = int(np.argmax(under))
            self.events.append(
                Event(run.steps.time_s[1, step], self.place, run.soc[1, step], self.day, "limit", "floor")
            )
        self._record(run)

    def _record(self, run: Run) -> None:
        self.runs.append(run)
        self.state, self.place = State.after(run), run.steps.end_m
        self.driver.floor = self.driver.floor.after(run)

    def _day_is_over(self, *, driving: bool) -> bool:
        close_s = self.case.closes(self.day)
        if self.env.now <= close_s - INSTANT_S:
            return False
        return not driving or self.env.now > self.plan.day_end(self.course, self.day, self.place) - INSTANT_S

    def _until(self, time_s: float) -> simpy.Timeout:
        return self.env.timeout(max(time_s - self.env.now, 0.0))

    def _log(self, kind: str, name: str = "") -> None:
        self.events.append(Event(self.env.now, self.place, self.state.soc, self.day, kind, name))
