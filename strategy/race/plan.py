"""A plan: what the driver is told."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from strategy.case.aims import MAX_DAYS
from strategy.case.case import Case
from strategy.errors import InputError
from strategy.files.columns import KILOMETRES, KILOMETRES_PER_HOUR, MINUTES, Column
from strategy.files.table import Table, read_table
from strategy.race.course import Course
from strategy.units import KM, KMH, MINUTE, Array

SLOWEST_KMH, FASTEST_KMH = 1, 300
_SHORT_OF_FINISH_M = 51.0  # A finish typed to a tenth of a km may fall this far short.

COLUMNS = (
    Column("end_km", ("end", "to", "until"), KILOMETRES, assumed="km"),
    Column("speed_kmh", ("speed",), KILOMETRES_PER_HOUR, assumed="km/h"),
    Column("day"),
    Column("overrun_min", ("overrun",), MINUTES),
)


@dataclass(frozen=True, eq=False)
class Plan:
    """Hold each `speed` (m/s) until its `end_m`, and on some days drive on past the close."""

    end_m: Array
    speed: Array
    overrun_s: Mapping[int, float] = field(default_factory=dict)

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

    def day_end(self, course: Course, day: int, distance_m: float) -> float:
        """When driving ends on `day`, for a car at `distance_m` at the close."""
        wanted_s = self.overrun_s.get(day, 0.0)
        return course.case.closes(day) + (wanted_s and min(wanted_s, course.longest_overrun(day, distance_m)))


def check_speed(speed_kmh: float) -> float:
    if not (math.isfinite(speed_kmh) and SLOWEST_KMH <= speed_kmh <= FASTEST_KMH):
        raise InputError(f"speed: {speed_kmh} is not a driving speed. Give {SLOWEST_KMH} to {FASTEST_KMH} km/h.")
    return speed_kmh * KMH


def read_plan(path: Path, case: Case, notes: list[str]) -> Plan:
    return plan_from(read_table(path, COLUMNS, notes), case)


def plan_from(table: Table, case: Case) -> Plan:
    end_m = table.numbers("end_km", 0, 1e6) * KM
    speed = table.numbers("speed_kmh", SLOWEST_KMH, FASTEST_KMH) * KMH
    table.refuse("end_km", np.diff(end_m, prepend=0) <= 0, "not beyond the row before. Put the rows in order.")
    if end_m[-1] < case.finish_m - _SHORT_OF_FINISH_M:
        problem = f"the plan ends at km {end_m[-1] / KM:g}. Extend it to the finish at km {case.finish_m / KM:g}."
        raise table.error(len(table) - 1, problem)
    end_m[-1] = max(end_m[-1], case.finish_m)
    overrun_s: dict[int, float] = {}
    if "overrun_min" in table:
        minutes = np.nan_to_num(table.numbers("overrun_min", 0, 24 * 60, gaps=True))
        allowed = case.calendar.max_overrun_s / MINUTE
        problem = f"more than the {allowed:g} that race.overrun.max_minutes allows. Lower it."
        table.refuse("overrun_min", minutes > allowed + 1e-3, problem)
        days = table.numbers("day", 1, MAX_DAYS, gaps=True) if minutes.any() else minutes
        if minutes.any():
            table.refuse("day", np.isnan(days) & (minutes > 0), "but an overrun needs its day. Fill it in.")
        overrun_s = {int(day): value * MINUTE for day, value in zip(days, minutes.tolist(), strict=True) if value}
    return Plan(end_m, speed, overrun_s)
