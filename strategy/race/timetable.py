"""Where a plan puts the car if nothing holds it back: the clock rules alone, with no pack."""

import contextlib
import math
from dataclasses import dataclass
from typing import Literal

from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.steps import Steps, driving, parked
from strategy.rules.stops import Stop

INSTANT_S = 1e-3  # Shorter than this is rounding.

# A `hold` comes before the first start, a `wait` is for a stop's hours, and a `stand` is the plan's own choice.
# The car is `held` after a stop by the judges, and `early` once it is where it will spend the night.
Activity = Literal["hold", "drive", "wait", "stop", "held", "stand", "early", "night"]


@dataclass(frozen=True)
class Spell:
    """An unbroken run of one activity."""

    kind: Activity
    day: int
    steps: Steps

    @property
    def seconds(self) -> float:
        return self.steps.end_s - float(self.steps.time_s[0, 0])


@dataclass(frozen=True)
class Visit:
    """The car at a stop or a stand. `first` and `after` count the spells before it comes, and before it goes."""

    distance_m: float
    stop: Stop | None
    arrival_s: float
    first: int
    after: int


class _OutOfDays(Exception):
    pass


class Timetable:
    """It ends at the finish, or with the last day allowed. A closed stop does not end it, so that lateness shows."""

    def __init__(self, course: Course, plan: Plan) -> None:
        case = course.case
        self._course, self._plan, self._speeds = course, plan, plan.speeds(course)
        self.end_m, self.end_s, self._moving = case.start.distance_m, case.start.time_s, case.start.moving
        self.day = case.first_day
        self.spells: list[Spell] = []
        self.visits: list[Visit] = []
        self.overrun_s: dict[int, float] = {}
        self.unserved_s = sum(stop.duration_s for stop in case.stops)
        self.off_the_clock_s, self._owed_s = 0.0, case.start.owed_s
        self._stand("hold", case.opens(self.day))
        with contextlib.suppress(_OutOfDays):
            for distance_m, stop, stand_s in plan.halts(case):
                self._drive_to(distance_m)
                self._visit(stop, stand_s)
            self._drive_to(case.finish_m)
        self.finished = self.end_m >= case.finish_m
        self.overrun_s[self.day] = max(self.end_s - self._close_s, 0.0)

    @property
    def timed_s(self) -> float:
        """What the car is ranked by: the race time, but with each stage timed to when the car ends it."""
        return self.race_time_s - self.off_the_clock_s

    @property
    def race_time_s(self) -> float:
        return self._course.case.calendar.race_clock(self.end_s, driving=True)

    def racing_seconds(self, from_s: float, to_s: float) -> float:
        """The time between two moments, less this timetable's nights; negative if `to_s` is the earlier."""
        first_s, last_s = sorted((from_s, to_s))
        dark_s = sum(
            max(min(spell.steps.end_s, last_s) - max(float(spell.steps.time_s[0, 0]), first_s), 0.0)
            for spell in self.spells
            if spell.kind in ("night", "hold")
        )
        return math.copysign(last_s - first_s - dark_s, to_s - from_s)

    @property
    def _close_s(self) -> float:
        return self._course.case.closes(self.day)

    def _drive_to(self, goal_m: float) -> None:
        while self.end_m < goal_m:
            while self.end_s > self._close_s - INSTANT_S and not self._may_drive_on():
                self._camp()
            steps = driving(self._course, self._speeds, self.end_m, goal_m, self.end_s)
            if steps.end_s > self._close_s:
                steps = steps.until(self._plan.day_end(self._course, self.day, steps.place_at(self._close_s)))
            self._add("drive", steps)
            if self.end_m < goal_m:
                self._camp()

    def _may_drive_on(self) -> bool:
        return self._moving and self.end_s < self._plan.day_end(self._course, self.day, self.end_m) - INSTANT_S

    def _visit(self, stop: Stop | None, stand_s: float) -> None:
        arrival_s, first = self.end_s, len(self.spells)
        try:
            if stop:
                self._serve(stop)
            while stand_s > INSTANT_S:
                stand_s -= self._stand_today("stand", stand_s)
        finally:
            self.visits.append(Visit(self.end_m, stop, arrival_s, first, len(self.spells)))

    def _serve(self, stop: Stop) -> None:
        if stop.is_passed_at(self.end_s):
            self.unserved_s -= stop.duration_s
        else:
            self._check_in(stop)
        while self.day <= stop.night:
            self.off_the_clock_s += stop.ends_a_stage * (self._close_s - self.end_s)
            self._stand("early", self._close_s, sealed=stop.sealed)
            self._camp()

    def _wait(self, until_s: float, stop: Stop) -> None:
        while self.end_s < until_s - INSTANT_S:
            self._camp_if_closed()
            self._stand("wait", min(until_s, self._close_s), tilted=stop.may_tilt)

    def _check_in(self, stop: Stop) -> None:
        arrival_s = self.end_s
        self._wait(stop.opens_s, stop)
        left_s = stop.duration_s
        if stop.kind == "control":
            left_s, self.unserved_s, self._owed_s = left_s + self._owed_s, self.unserved_s + self._owed_s, 0.0
        while left_s > INSTANT_S:
            served_s = self._stand_today("stop", left_s, tilted=stop.may_tilt)
            left_s -= served_s
            self.unserved_s -= served_s
        if stop.hold_s:
            self._stand("held", min(stop.held_until(arrival_s, self.end_s, self._course.case.calendar), self._close_s))
            self._camp_if_closed()
        self._wait(stop.release_s, stop)

    def _stand_today(self, kind: Activity, seconds: float, *, tilted: bool = True) -> float:
        """Stands for as many of `seconds` as the day has left, and returns them."""
        self._camp_if_closed()
        return self._stand(kind, min(self.end_s + seconds, self._close_s), tilted=tilted)

    def _camp_if_closed(self) -> None:
        while self.end_s > self._close_s - INSTANT_S:
            self._camp()

    def _camp(self) -> None:
        case = self._course.case
        if self.day >= case.last_day:
            raise _OutOfDays
        self.overrun_s[self.day] = max(self.end_s - self._close_s, 0.0)
        self._stand("night", case.opens(self.day + 1) + case.calendar.late_start(self.overrun_s[self.day]))
        self._owed_s += case.calendar.owed_at_next_stop(self.overrun_s[self.day])
        self.day += 1

    def _stand(self, kind: Activity, until_s: float, *, tilted: bool = True, sealed: bool = False) -> float:
        seconds = max(until_s - self.end_s, 0.0)
        if seconds:
            self._add(kind, parked(self._course, self.end_m, self.end_s, until_s, tilted=tilted, sealed=sealed))
        return seconds

    def _add(self, kind: Activity, steps: Steps) -> None:
        self.spells.append(Spell(kind, self.day, steps))
        self.end_m, self.end_s, self._moving = steps.end_m, steps.end_s, kind == "drive"
