"""Release 2's replay clock, kept as a second opinion on the rulebook. It must not be changed to agree with it.

It shares the physics and the driver with today's replay, but no rule about what a car does next.
"""

import contextlib
import math
from collections import defaultdict, namedtuple
from collections.abc import Generator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import simpy

from strategy.race.course import Course
from strategy.race.driver import Driver
from strategy.race.physics import TOLERANCE, Run, State, run_steps
from strategy.race.plan import Plan
from strategy.race.steps import make_parked_steps
from strategy.rules.stops import Stop
from strategy.units import MINUTE

Story = Generator[simpy.Event, Any, None]
Event = namedtuple("Event", "time_s distance_m soc day kind name", defaults=[""])

INSTANT_S = 1e-3
SAME_PLACE_M = 0.6
_REST_S = 10 * MINUTE
_RECOVERY_SOC = 0.01


def replay(course, plan):
    race = _Race(course, plan)
    race.env.run(until=race.crew)
    return race


def _allowed_overrun(plan, case, day):
    has_a_goal = day in plan.camp_m or any(stop.night == day for stop in case.stops)
    has_a_goal |= day == case.last_day and math.isfinite(case.finish_closes_s)
    return case.calendar.max_overrun_s if has_a_goal else plan.overrun_s.get(day, 0.0)


def _day_end(plan, case, day, distance_m):
    wanted_s = _allowed_overrun(plan, case, day)
    return case.closes(day) + (wanted_s and min(wanted_s, case.rulebook.longest_overrun_s(day, distance_m)))


def _halts(plan, case):
    stops = {stop.distance_m: stop for stop in case.stops}
    for day, camp_m in sorted(plan.camp_m.items()):
        same = [at for at in (*stops, case.start.distance_m) if abs(at - camp_m) <= SAME_PLACE_M]
        place = same[0] if same else camp_m
        if day >= case.first_day and case.start.distance_m <= place < case.finish_m:
            stops[place] = replace(stops.get(place) or Stop("", "", place, kind="camp"), night=day)
    stand_s = dict.fromkeys(stops, 0.0)
    for distance_m, seconds in plan.stand_s.items():
        same = [at for at in (*stops, case.start.distance_m) if abs(at - distance_m) <= SAME_PLACE_M]
        place = same[0] if same else distance_m
        if case.start.distance_m <= place < case.finish_m:
            stand_s[place] = stand_s.get(place, 0.0) + seconds
    return [(place, stops.get(place), stand_s[place]) for place in sorted(stand_s)]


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
            for distance_m, stop, stand_s in _halts(self.plan, self.case):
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
            run = self._next_run(goal_m)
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

    def _next_run(self, goal_m):
        """Ask today's driver, but with this clock's own end of the day."""
        case, plan, day = self.case, self.plan, self.day
        hours = SimpleNamespace(closes=case.closes, day_end_s=lambda _, day, at_m: _day_end(plan, case, day, at_m))
        intent = SimpleNamespace(overrun_s={day: _allowed_overrun(plan, case, day)})
        now = SimpleNamespace(end_m=self.place, end_s=self.env.now, day=day, rulebook=hours, intent=intent)
        return self.driver.next_run(self.state, now, SimpleNamespace(to_m=goal_m, close_s=case.closes(day)))

    def _visit(self, stop: Stop) -> Story:
        if stop.kind == "camp":
            yield from self._stay_the_night(stop)
            return
        self._log("arrive", stop.name)
        if stop.kind == "checkpoint" and self.env.now > stop.closes_s:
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
            calendar = self.case.calendar
            until_s = min(self.env.now + stop.hold_s, calendar.opens(calendar.day_of(arrival_s) + 1))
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
                yield from self._stand(self.env.event(), purpose, sealed=stop.is_sealed)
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
            steps = make_parked_steps(
                self.course, self.place, since_s, self.env.now, tilted, math.inf if sealed else -math.inf
            )
            self._record_parked(run_steps(self.course, steps, self.state, empty=0.0))

    def _record_parked(self, run: Run) -> None:
        """Nothing stops the auxiliary load from taking a parked pack under its floor, short of empty."""
        floor = self.driver.floor.along(run.steps) - TOLERANCE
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

    def _day_is_over(self, *, driving: bool) -> bool:
        close_s = self.case.closes(self.day)
        if self.env.now <= close_s - INSTANT_S:
            return False
        return not driving or self.env.now > _day_end(self.plan, self.case, self.day, self.place) - INSTANT_S

    def _until(self, time_s: float) -> simpy.Timeout:
        return self.env.timeout(max(time_s - self.env.now, 0.0))

    def _log(self, kind: str, name: str = "") -> None:
        self.events.append(Event(self.env.now, self.place, self.state.soc, self.day, kind, name))
