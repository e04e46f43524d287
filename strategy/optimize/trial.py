"""A plan put through the physics with nothing holding the car back, to see what it breaks and by how much."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strategy.case.case import Stop
from strategy.race.course import Course
from strategy.race.physics import TOLERANCE, Run, State, floor_along, limits_along, run_steps
from strategy.race.plan import Plan
from strategy.race.steps import Steps
from strategy.race.timetable import Timetable
from strategy.units import KMH, Array, Indices

TARGET_TOLERANCE = 0.002
_SPEED_DECIMALS = 3  # as plan.csv has them, so that the file is the plan that was judged


def speed_range(course: Course) -> tuple[Array, Array]:
    """The slowest and fastest speed for each segment."""
    slowest, fastest = course.speed_range()
    fastest = np.minimum.reduceat(fastest, course.first_cells)
    return np.minimum(slowest[course.first_cells], fastest), fastest


def as_written(speed: Array, fastest: Array) -> Array:
    scale: float = 10**_SPEED_DECIMALS
    return np.minimum(np.round(speed / KMH * scale), np.floor(fastest / KMH * scale + 1e-6)) / scale * KMH


@dataclass(frozen=True, eq=False)
class Trial:
    """`spell_starts` holds the first step of each spell of the timetable, and then the number of steps."""

    course: Course
    plan: Plan
    timetable: Timetable
    run: Run
    spell_starts: Indices

    @classmethod
    def of(cls, course: Course, plan: Plan) -> "Trial":
        timetable = Timetable(course, plan)
        parts = [spell.steps for spell in timetable.spells]
        run = run_steps(course, Steps.join(parts), State.at(course.case.start))
        return cls(course, plan, timetable, run, np.cumsum([0, *map(len, parts)]))

    @property
    def race_time_s(self) -> float:
        return self.timetable.race_time_s

    @cached_property
    def floor(self) -> Array:
        time_s = self.run.steps.time_s[0]
        return floor_along(self.course, time_s, self.timetable.reserve_opens_s) + self.course.caution.margin_at(time_s)

    @cached_property
    def floor_shortfall(self) -> float:
        return max(float((self.floor - self.run.soc.min(axis=0)).max()), 0.0)

    @property
    def finish_shortfall(self) -> float:
        return max(self.course.case.finish_soc - float(self.run.soc[1, -1]), 0.0)

    @cached_property
    def excess(self) -> dict[str, Array]:
        return limits_along(self.course, self.run)

    @cached_property
    def day_end_soc(self) -> dict[int, float]:
        return {
            spell.day: float(self.run.surge.soc[0, start])
            for spell, start in zip(self.timetable.spells, self.spell_starts, strict=False)
            if spell.kind == "night"
        }

    @property
    def target_misses(self) -> dict[int, float]:
        """Positive above the target. A target on or after the day of the finish has no close to land on."""
        return {
            day: soc - targets[day]
            for day, soc in self.day_end_soc.items()
            if day in (targets := self.course.case.targets)
        }

    @property
    def late_stops(self) -> list[tuple[Stop, float]]:
        """With the seconds of racing by which each is missed."""
        clock = self.course.case.calendar.race_clock
        return [
            (stop, max(clock(arrival_s, driving=True) - clock(stop.closes_s), 1e-3))
            for stop, arrival_s, _ in self.timetable.arrivals
            if arrival_s > stop.closes_s
        ]

    @cached_property
    def finish_lateness_s(self) -> float:
        case, timetable = self.course.case, self.timetable
        if timetable.finish_s <= case.closes(timetable.day):
            return 0.0
        return max(timetable.finish_s - self.plan.day_end(self.course, timetable.day, case.finish_m), 0.0)

    @cached_property
    def legal(self) -> bool:
        worst = max(self.floor_shortfall, self.finish_shortfall, *(excess.max() for excess in self.excess.values()), 0)
        on_target = all(abs(miss) <= TARGET_TOLERANCE for miss in self.target_misses.values())
        return worst <= TOLERANCE and on_target and not self.late_stops and not self.finish_lateness_s
