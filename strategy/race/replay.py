"""The replay, which judges every plan: a SimPy process that follows the rulebook with a real pack and a driver."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import simpy

from strategy.race.course import Course
from strategy.race.driver import Driver
from strategy.race.floor import Floor
from strategy.race.physics import TOLERANCE, Run, State, run_steps
from strategy.race.plan import Plan
from strategy.race.steps import Steps, drive_until_day_ends, make_parked_steps, stand_until_phase_ends
from strategy.rules.phases import Drive, Ended, Milestone, Stand
from strategy.rules.rulebook import INSTANT_S, SAME_PLACE_M
from strategy.rules.stops import Stop
from strategy.rules.timeline import Timeline
from strategy.units import KM, KMH, MINUTE

Process = Generator[simpy.Event, Any, None]

_SPEEDOMETER = 0.01 * KMH  # Plans give speeds to a thousandth.
_REST_S = 10 * MINUTE
_RECOVERY_SOC = 0.01  # After stopping at the floor, the car waits for this much above it.


@dataclass(frozen=True)
class Event:
    """A row of events.csv. `name` is that of a stop or of a limit."""

    time_s: float
    distance_m: float
    soc: float
    day: int
    kind: str
    name: str = ""
    stop_id: str = ""


@dataclass(frozen=True, eq=False)
class Replay:
    """What happened when a plan was driven.

    `outcome` is `finished`, `limit_broken` (finished, but not by the plan), `stop_missed`, `out_of_time`, or
    `retired` (the plan itself ends the race).
    """

    course: Course
    plan: Plan
    run: Run
    events: tuple[Event, ...]
    outcome: str
    floor: Floor
    timeline: Timeline

    @property
    def crossed_line(self) -> bool:
        return self.outcome in ("finished", "limit_broken")

    @property
    def race_time_s(self) -> float:
        return self.timeline.race_time_s

    def of_kind(self, *kinds: str) -> list[Event]:
        return [event for event in self.events if event.kind in kinds]


def replay(course: Course, plan: Plan) -> Replay:
    """Drive `plan` through the race. The driver slows or pulls over where the plan asks too much of the car."""
    crew = _Crew(course, plan)
    crew.env.run(until=crew.env.process(crew.race()))
    if not crew.runs:  # The car is at a stop that has closed, so its race ends at once. A result needs one step.
        start = course.case.start
        steps = make_parked_steps(course, start.distance_m, start.time_s, start.time_s + INSTANT_S, tilted=False)
        crew.runs.append(run_steps(course, steps, crew.car))
    run = Run.join(crew.runs)
    passed_ids = {event.stop_id for event in crew.events if event.kind == "pass"}
    events = [*crew.events, *_find_too_slow(course, run), *_find_late_loops(course, run, passed_ids)]
    events.sort(key=lambda event: event.time_s)
    outcome = crew.outcome
    if outcome == "finished" and any(event.kind == "limit" for event in events):
        outcome = "limit_broken"
    return Replay(course, plan, run, tuple(events), outcome, crew.driver.floor, crew.timeline)


class _Crew:
    """Carries out each phase that the rulebook asks for, and logs the events."""

    def __init__(self, course: Course, plan: Plan) -> None:
        case = course.case
        self.course = course
        self.plan = plan
        self.env = simpy.Environment(initial_time=case.start.time_s)
        self.timeline = Timeline(case.rulebook, plan.intent(case))
        self.driver = Driver(course, plan)
        self.car = State.at(case.start)
        self.runs: list[Run] = []
        self.events: list[Event] = []
        self.outcome = ""
        self._wanted_soc: float | None = None  # what the car is charging to, after it had to pull over

    def race(self) -> Process:
        while not isinstance(phase := self.timeline.next_phase(), Ended):
            if isinstance(phase, Drive):
                yield from self._drive(phase)
            elif isinstance(phase, Stand):
                yield from self._stand(phase)
            else:
                self._log_milestone(phase)
                self.timeline.advance(phase)
        self.outcome = phase.outcome
        stop = self.timeline.visits[-1].stop if phase.outcome in ("stop_missed", "retired") else None
        self._log("finish" if phase.outcome == "finished" else phase.outcome, stop)

    def _drive(self, phase: Drive) -> Process:
        if self.course.is_carried[self.course.cell_at(self.timeline.end_m)]:
            self.driver.held_by = None
            steps = drive_until_day_ends(self.course, self.timeline, phase, self.course.top_speed, phase.to_m)
            yield from self._wait_out(phase, steps)
            return
        held_by = self.driver.held_by
        run = self.driver.next_run(self.car, self.timeline, phase)
        if self.driver.held_by not in (None, held_by):
            self._log("limit", name=self.driver.held_by or "")
        if run:
            yield from self._carry_out(phase, run)
        else:
            self._pull_over()

    def _pull_over(self) -> None:
        """Stand and charge until the limit that stopped the car lets it go."""
        self._log("pull_over", name=self.driver.held_by or "")
        self._wanted_soc = -math.inf
        if self.driver.held_by == "floor":
            lowest = self.driver.floor.while_driving(np.array(self.timeline.end_s), np.array(self.timeline.end_m + KM))
            self._wanted_soc = float(lowest) + _RECOVERY_SOC
        elif self.driver.held_by == "under_voltage":
            self._wanted_soc = self.course.pack.soc_at_rest(self.course.pack.under_release_v)
        self._wait_for(_REST_S)

    def _wait_for(self, seconds: float) -> None:
        self.timeline.intent = self.timeline.intent._replace(wait_until_s=self.timeline.end_s + seconds)

    def _stand(self, phase: Stand) -> Process:
        if phase.activity == "early":
            self._log("pull_in")
        yield from self._wait_out(phase, stand_until_phase_ends(self.course, self.timeline, phase))
        if self._wanted_soc is None:
            return
        if self.car.soc < min(self._wanted_soc, self.course.pack.full_soc - TOLERANCE):
            self._wait_for(_REST_S)
        else:
            self._wanted_soc = None
            self._wait_for(0.0)

    def _wait_out(self, phase: Drive | Stand, steps: Steps) -> Process:
        """Go through steps in which the driver can do nothing, because the car is parked or on its trailer."""
        run = run_steps(self.course, steps, self.car, empty=0.0)
        self._check_floor_while_parked(run)
        yield from self._carry_out(phase, run)

    def _check_floor_while_parked(self, run: Run) -> None:
        """Log a broken limit if the auxiliary load takes a parked pack under its floor. No driver can prevent that."""
        floor = self.driver.floor.along(run.steps) - TOLERANCE
        sinks_under = (run.soc[1] < floor) & (run.soc[0] >= floor)
        runs_flat = run.draw.curtailed & (run.draw.power_w > 0) & np.isfinite(floor)
        for step in np.flatnonzero(sinks_under | runs_flat)[:1]:
            event = _make_limit_event(self.course, run, step, 1, "floor")
            self.events.append(replace(event, day=self.timeline.day))

    def _carry_out(self, phase: Drive | Stand, run: Run) -> Process:
        yield self.env.timeout(max(run.steps.end_s - self.env.now, 0.0))
        self.runs.append(run)
        self.car = State.after(run)
        self.timeline.advance(phase, run.steps.end_s, run.steps.end_m)

    def _log_milestone(self, milestone: Milestone) -> None:
        now = self.timeline.state
        stop = milestone.halt.stop
        is_official = stop is not None and stop.kind != "camp"
        match milestone.kind:
            case "start":
                self.events.append(Event(now.time_s, now.distance_m, self.car.soc, now.coming_day, "start"))
            case "camp":
                self._log("camp")
                if now.distance_m < self.plan.camp_m.get(now.day, 0.0) - SAME_PLACE_M:
                    self._log("limit", name="camp")
            case "arrive" if stop and is_official:
                self._log("arrive", stop)
                if stop.is_passed_at(now.time_s):
                    self._log("pass", stop)
                if stop.kind == "load" or stop.ends_a_ride:
                    self._log("unload" if stop.ends_a_ride else "load", stop)
            case "release":
                if is_official:
                    self._log("leave", stop)
                if milestone.halt.stand_s:
                    self._log("stand")
            case "depart" if milestone.halt.stand_s:
                self._log("drive_on")

    def _log(self, kind: str, stop: Stop | None = None, name: str = "") -> None:
        now = self.timeline.state
        event = Event(now.time_s, now.distance_m, self.car.soc, now.day, kind, name)
        self.events.append(replace(event, name=stop.name, stop_id=stop.id) if stop else event)


def _find_too_slow(course: Course, run: Run) -> list[Event]:
    """Return an event for the first step that is driven below the race's minimum speed."""
    steps = run.steps
    slow = np.flatnonzero((steps.speed > 0) & (steps.speed < course.min_speed[steps.cell] - _SPEEDOMETER))
    return [_make_limit_event(course, run, step, 0, "min_speed") for step in slow[:1]]


def _find_late_loops(course: Course, run: Run, passed_ids: set[str]) -> list[Event]:
    """Return an event at the end of each loop that ends too late, or whose checkpoint had closed when the car came."""
    case = course.case
    steps = run.steps
    if case.layout is None:
        return []
    found = []
    for site in case.layout.sites:
        for lap in (lap for lap in site.laps if case.start.distance_m < lap.end_m <= steps.end_m):
            first, last = steps.distance_m[1].searchsorted([lap.start_m + SAME_PLACE_M, lap.end_m - SAME_PLACE_M])
            closes_s = site.stop.loops_close_s
            if case.is_on_a_track:  # A lap belongs to the day on which it is begun, whichever it was meant for.
                closes_s = case.layout.sites[case.calendar.day_of(steps.time_s[0, first]) - 1].stop.loops_close_s
            if steps.time_s[1, last] > closes_s or site.stop.id in passed_ids:
                late = _make_limit_event(course, run, int(last), 1, "loop_closed")
                is_known = case.lap_is_lost and lap.start_m < case.start.distance_m
                found.append(replace(late, kind="lap_lost") if is_known else late)
    return found


def _make_limit_event(course: Course, run: Run, step: int, side: int, name: str) -> Event:
    """Make the event of a limit that is met at the start (`side` 0) or the end (`side` 1) of a step."""
    time_s = run.steps.time_s[side, step]
    day = course.case.calendar.day_of(time_s)
    return Event(time_s, run.steps.distance_m[side, step], run.soc[side, step], day, "limit", name)
