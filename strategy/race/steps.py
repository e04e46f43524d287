"""Where the car is and when, in steps short enough to integrate over."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from strategy.case.case import Case
from strategy.race.ambient import Posture
from strategy.race.course import Course
from strategy.rules.phases import Drive, Stand
from strategy.rules.rulebook import INSTANT_S
from strategy.rules.timeline import Timeline
from strategy.units import MINUTE, Array, Indices, Mask

PARKED_STEP_S = 5 * MINUTE


@dataclass(frozen=True, eq=False)
class Series:
    """A record of arrays whose last axis runs over steps, so that all can be sliced or joined together.

    An array with a first axis of 2 holds the value at each step's start and at its end.
    """

    def __getitem__(self, steps: Any) -> Self:
        parts = (getattr(self, field.name) for field in fields(self))
        return type(self)(*(part[steps] if isinstance(part, Series) else part[..., steps] for part in parts))

    @classmethod
    def join(cls, series: Sequence[Self]) -> Self:
        columns = ([getattr(one, field.name) for one in series] for field in fields(cls))
        return cls(
            *(parts[0].join(parts) if isinstance(parts[0], Series) else np.concatenate(parts, -1) for parts in columns)
        )


@dataclass(frozen=True, eq=False)
class Steps(Series):
    """The car's motion. `time_s` and `distance_m` have each step's start and end, and the rest one value a step."""

    time_s: Array
    distance_m: Array
    speed: Array
    cell: Indices
    posture: Indices

    def __len__(self) -> int:
        return len(self.speed)

    @property
    def seconds(self) -> Array:
        return np.asarray(self.time_s[1] - self.time_s[0])

    @property
    def is_carried(self) -> Mask:
        return self.posture >= Posture.CARRIED

    @property
    def wheel_speed(self) -> Array:
        """The speed at which the car drives itself. It is 0 on the trailer."""
        return np.where(self.is_carried, 0.0, self.speed)

    @property
    def end_s(self) -> float:
        return float(self.time_s[1, -1])

    @property
    def end_m(self) -> float:
        return float(self.distance_m[1, -1])

    def place_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.time_s.T.ravel(), self.distance_m.T.ravel()))

    def until(self, time_s: float) -> "Steps":
        """Return these steps cut short at `time_s`, which must be after their start."""
        if time_s >= self.end_s:
            return self
        cut = self[np.arange(np.searchsorted(self.time_s[0], time_s))]  # An array of indices makes a copy.
        cut.time_s[1, -1] = time_s
        cut.distance_m[1, -1] = self.place_at(time_s)
        return cut


def make_driving_steps(course: Course, speeds: Array, from_m: float, to_m: float, start_s: float) -> Steps:
    """Cut a drive into steps, one for each cell, at that cell's entry in `speeds`."""
    cells = np.arange(course.cell_at(from_m), np.searchsorted(course.cell_edges, to_m))
    edges = np.concatenate([[from_m], course.cell_edges[cells[1:]], [to_m]])
    times = start_s + np.concatenate([[0.0], np.cumsum(np.diff(edges) / speeds[cells])]) / course.case.moving_share
    return Steps(_pair_edges(times), _pair_edges(edges), speeds[cells], cells, course.posture[cells])


def drive_until_day_ends(course: Course, timeline: Timeline, phase: Drive, speeds: Array, to_m: float) -> Steps:
    """Drive on from the end of `timeline` to `to_m`, or only until the day's driving ends."""
    steps = make_driving_steps(course, speeds, timeline.end_m, to_m, timeline.end_s)
    if steps.end_s <= phase.close_s:
        return steps
    end_s = timeline.rulebook.day_end_s(timeline.intent, timeline.day, steps.place_at(phase.close_s))
    return steps.until(max(end_s, timeline.end_s + INSTANT_S))


def stand_until_phase_ends(course: Course, timeline: Timeline, phase: Stand) -> Steps:
    """Stand at the end of `timeline` for as long as `phase` asks."""
    now = timeline.state
    return make_parked_steps(course, now.distance_m, now.time_s, phase.until_s, phase.may_tilt, phase.sealed_until_s)


def make_parked_steps(
    course: Course,
    distance_m: float,
    start_s: float,
    end_s: float,
    tilted: bool = True,
    sealed_until_s: float = -math.inf,
) -> Steps:
    """Cut a time of standing into steps. A step also ends wherever a rule of the night begins or ends."""
    calendar = course.case.calendar
    ticks = np.union1d(np.arange(start_s // PARKED_STEP_S, end_s / PARKED_STEP_S) * PARKED_STEP_S, calendar.night_edges)
    times = _pair_edges(np.concatenate([[start_s], ticks[(ticks > start_s) & (ticks < end_s)], [end_s]]))
    posture = parked_posture(course.case, times.mean(axis=0), tilted, sealed_until_s)
    cells = np.full(len(posture), course.cell_at(distance_m))
    return Steps(times, np.full_like(times, distance_m), np.zeros(len(posture)), cells, posture)


def parked_posture(case: Case, time_s: Array, tilted: bool = True, sealed_until_s: float = -math.inf) -> Indices:
    """Return what the rules make of a parked car's array and pack at each time."""
    calendar = case.calendar
    posture = np.full(np.shape(time_s), Posture.TILTED if tilted else Posture.FLAT)
    if case.spec.race.grid_charge_w:
        posture = np.where(calendar.racing(time_s), posture, Posture.PLUGGED_IN)
    if case.spec.race.no_charging_hours:
        posture = np.where(calendar.may_not_charge(time_s), Posture.COVERED, posture)
    return np.where(calendar.impounded(time_s) | (time_s < sealed_until_s), Posture.IMPOUNDED, posture)


def _pair_edges(edges: Array) -> Array:
    return np.array([edges[:-1], edges[1:]])
