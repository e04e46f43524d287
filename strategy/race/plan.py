"""A plan: what the driver is told."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from strategy.case.case import Case
from strategy.errors import InputError
from strategy.race.course import Course
from strategy.rules.phases import Intent
from strategy.units import KMH, Array

SLOWEST_KMH = 1
FASTEST_KMH = 300


@dataclass(frozen=True)
class Dip:
    """A plan's permission to go under the floor: down to `soc`, as far as `until_m`.

    `reason` says what keeping the floor would cost, if that is known.
    """

    soc: float
    until_m: float
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """Hold each `speed` (m/s) until its `end_m`, and on some days drive on past the close.

    `stand_s` says where to stand and charge, and for how long. Like a stop's, that time counts only in racing hours.
    `camp_m` says where some days end: the car stays there if it is early, and uses the overrun if it is late.
    `retire_m` is where the team ends its race, if it does not mean to finish.
    """

    end_m: Array
    speed: Array
    overrun_s: Mapping[int, float] = field(default_factory=dict)
    stand_s: Mapping[float, float] = field(default_factory=dict)
    camp_m: Mapping[int, float] = field(default_factory=dict)
    dip: Dip | None = None
    retire_m: float = math.inf

    @property
    def retires(self) -> bool:
        return math.isfinite(self.retire_m)

    @classmethod
    def steady(cls, course: Course, speed: float) -> "Plan":
        return cls(course.segment_edges[1:], np.full(len(course.segment_edges) - 1, speed))

    def asked(self, course: Course) -> Array:
        """Return the speed that the plan asks for in each cell."""
        middle = (course.cell_edges[:-1] + course.cell_edges[1:]) / 2
        return self.speed[np.minimum(np.searchsorted(self.end_m, middle), len(self.speed) - 1)]

    def speeds(self, course: Course) -> Array:
        """Return the speed in each cell, capped by the posted limits and the car's top speed.

        The trailer keeps its own speed, whatever the plan asks for.
        """
        return np.where(course.is_carried, course.top_speed, np.minimum(self.asked(course), course.top_speed))

    def intent(self, case: Case) -> Intent:
        """Return this plan's choices, as the rulebook takes them."""
        return case.rulebook.make_intent(self.overrun_s, self.stand_s, self.camp_m, self.retire_m)

    def has_a_goal(self, case: Case, day: int) -> bool:
        """Return whether the day must end at a given place."""
        return day in case.rulebook.days_with_a_goal(self.camp_m)


def check_speed(speed_kmh: float) -> float:
    """Check a cruising speed that the user gave, and return it in m/s."""
    if not (math.isfinite(speed_kmh) and SLOWEST_KMH <= speed_kmh <= FASTEST_KMH):
        text = "speed: {speed_kmh:g} km/h is not a driving speed. Give {low_kmh} to {high_kmh} km/h."
        raise InputError("speed_out_of_range", text, speed_kmh=speed_kmh, low_kmh=SLOWEST_KMH, high_kmh=FASTEST_KMH)
    return speed_kmh * KMH
