"""A plan: what the driver is told."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from strategy.case.case import Case
from strategy.errors import InputError
from strategy.race.course import SAME_PLACE_M, Course
from strategy.rules.stops import Stop
from strategy.units import KMH, Array

SLOWEST_KMH, FASTEST_KMH = 1, 300


@dataclass(frozen=True, eq=False)
class Plan:
    """Hold each `speed` (m/s) until its `end_m`, and on some days drive on past the close.

    `stand_s` says where to stand and charge, and for how long. Like a stop's, that time counts only in racing hours.
    `camp_m` says where some days end: the car stays there if it is early, and uses the overrun if it is late.
    """

    end_m: Array
    speed: Array
    overrun_s: Mapping[int, float] = field(default_factory=dict)
    stand_s: Mapping[float, float] = field(default_factory=dict)
    camp_m: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def steady(cls, course: Course, speed: float) -> "Plan":
        return cls(course.segment_edges[1:], np.full(len(course.segment_edges) - 1, speed))

    def asked(self, course: Course) -> Array:
        """The speed for each cell."""
        middle = (course.cell_edges[:-1] + course.cell_edges[1:]) / 2
        return self.speed[np.minimum(np.searchsorted(self.end_m, middle), len(self.speed) - 1)]

    def speeds(self, course: Course) -> Array:
        """The speed for each cell, within posted limits and the car's top speed."""
        return np.minimum(self.asked(course), course.top_speed)

    def has_a_goal(self, case: Case, day: int) -> bool:
        """Whether the day must end at some place."""
        return (
            day in self.camp_m
            or day in case.stage_days
            or (day == case.last_day and math.isfinite(case.finish_closes_s))
        )

    def allowed_overrun(self, case: Case, day: int) -> float:
        return case.calendar.max_overrun_s if self.has_a_goal(case, day) else self.overrun_s.get(day, 0.0)

    def day_end(self, course: Course, day: int, distance_m: float) -> float:
        """When driving ends on `day`, for a car at `distance_m` at the close."""
        wanted_s = self.allowed_overrun(course.case, day)
        return course.case.closes(day) + (wanted_s and min(wanted_s, course.longest_overrun(day, distance_m)))

    def halts(self, case: Case) -> list[tuple[float, Stop | None, float]]:
        """Each place ahead where the car halts, in order: its stop if it has one, and the time to stand after that."""
        stops = self._stops_and_camps(case)
        stand_s = dict.fromkeys(stops, 0.0)
        for distance_m, seconds in self.stand_s.items():
            same = [at for at in (*stops, case.start.distance_m) if abs(at - distance_m) <= SAME_PLACE_M]
            place = same[0] if same else distance_m
            if case.start.distance_m <= place < case.finish_m:
                stand_s[place] = stand_s.get(place, 0.0) + seconds
        return [(place, stops.get(place), stand_s[place]) for place in sorted(stand_s)]

    def _stops_and_camps(self, case: Case) -> dict[float, Stop]:
        stops = {stop.distance_m: stop for stop in case.stops}
        for day, camp_m in sorted(self.camp_m.items()):
            same = [at for at in (*stops, case.start.distance_m) if abs(at - camp_m) <= SAME_PLACE_M]
            place = same[0] if same else camp_m
            if day >= case.first_day and case.start.distance_m <= place < case.finish_m:
                stop = stops.get(place) or Stop(f"Day {day}'s camp", place, 0.0, may_tilt=True, kind="camp")
                due_s = case.calendar.closes(day) + case.calendar.max_overrun_s
                stops[place] = replace(stop, night=day, due_s=min(due_s, stop.due_s))
        return stops


def check_speed(speed_kmh: float) -> float:
    if not (math.isfinite(speed_kmh) and SLOWEST_KMH <= speed_kmh <= FASTEST_KMH):
        raise InputError(f"speed: {speed_kmh:g} km/h is not a driving speed. Give {SLOWEST_KMH} to {FASTEST_KMH} km/h.")
    return speed_kmh * KMH
