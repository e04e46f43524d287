"""Where a plan puts the car if nothing holds it back: the clock rules alone, with no pack."""

import math
from dataclasses import dataclass
from typing import Literal

from strategy.case.case import Stop
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.steps import Steps, driving, parked

INSTANT_S = 1e-3  # Shorter than this is rounding.


@dataclass(frozen=True)
class Spell:
    """An unbroken run of one activity. A `hold` comes before the first start; a `wait` is for a stop to open."""

    kind: Literal["hold", "drive", "wait", "stop", "night"]
    day: int
    steps: Steps


class Timetable:
    """The last day allowed never closes here, so a plan that is too slow shows by how much."""

    def __init__(self, course: Course, plan: Plan) -> None:
        case = course.case
        self._course, self._plan, self._speeds = course, plan, plan.speeds(course)
        self._place, self._now = case.start.distance_m, case.start.time_s
        self.day = case.first_day
        self.spells: list[Spell] = []
        self.arrivals: list[tuple[Stop, float, int]] = []  # with the number of spells before it
        self.overrun_s: dict[int, float] = {}
        self._stand("hold", case.opens(self.day), tilted=True)
        for stop in case.stops:
            self._drive_to(stop.distance_m)
            self._serve(stop)
        self._drive_to(case.finish_m)
        self.finish_s = self._now
        if self.finish_s > self._close_s:
            self.overrun_s[self.day] = self.finish_s - self._close_s

    @property
    def race_time_s(self) -> float:
        calendar = self._course.case.calendar
        late_s = max(self.finish_s - self._course.case.deadline_s, 0.0)
        return calendar.race_clock(self.finish_s - late_s, driving=True) + late_s

    @property
    def reserve_opens_s(self) -> float:
        case = self._course.case
        return case.opens(self.day) if case.has_reserve else math.inf

    @property
    def _close_s(self) -> float:
        return self._course.case.closes(self.day)

    @property
    def _endless(self) -> bool:
        return self.day >= self._course.case.last_day

    def _drive_to(self, goal_m: float) -> None:
        while self._place < goal_m:
            if self._now > self._close_s - INSTANT_S and not self._endless:
                self._camp()
            steps = driving(self._course, self._speeds, self._place, goal_m, self._now)
            if steps.end_s > self._close_s and not self._endless:
                steps = steps.until(self._plan.day_end(self._course, self.day, steps.place_at(self._close_s)))
            self._add("drive", steps)

    def _serve(self, stop: Stop) -> None:
        self.arrivals.append((stop, self._now, len(self.spells)))
        left_s = stop.duration_s
        while left_s > INSTANT_S or self._now < stop.opens_s:
            if self._now > self._close_s - INSTANT_S and not self._endless:
                self._camp()
            close_s = math.inf if self._endless else self._close_s
            if self._now < stop.opens_s:
                self._stand("wait", min(stop.opens_s, close_s), tilted=stop.may_tilt)
            else:
                left_s -= self._stand("stop", min(self._now + left_s, close_s), tilted=stop.may_tilt)

    def _camp(self) -> None:
        case = self._course.case
        self.overrun_s[self.day] = max(self._now - self._close_s, 0.0)
        self._stand("night", case.opens(self.day + 1) + case.calendar.late_start(self.overrun_s[self.day]), tilted=True)
        self.day += 1

    def _stand(self, kind: Literal["hold", "wait", "stop", "night"], until_s: float, *, tilted: bool) -> float:
        seconds = max(until_s - self._now, 0.0)
        if seconds:
            self._add(kind, parked(self._course, self._place, self._now, until_s, tilted=tilted))
        return seconds

    def _add(self, kind: Literal["hold", "drive", "wait", "stop", "night"], steps: Steps) -> None:
        self.spells.append(Spell(kind, self.day, steps))
        self._place, self._now = steps.end_m, steps.end_s
