"""One day of a pace card, driven again from a place on it: at other speeds, after a stand, or with another charge."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from strategy.race.course import SAME_PLACE_M
from strategy.race.physics import TOLERANCE, Run, State, limits_along, run_steps
from strategy.race.replay import Event, Replay
from strategy.race.steps import Steps, driving, parked
from strategy.race.timetable import INSTANT_S
from strategy.units import KM, Array

SPARE_SOC = 0.001  # kept above the floor, since a replay cuts its steps in other places
_PAST_THE_CAMP_M = 50 * KM  # Further than any correction could move it.


@dataclass(frozen=True)
class Ending:
    """`miss` is the SoC above the card's at the day's end. `legal` covers the floor, the car's limits and the clock."""

    miss: float
    legal: bool


@dataclass(frozen=True, eq=False)
class CardDay:
    """`run` goes from the day's start to its `end`."""

    card: Replay
    run: Run
    end: Event

    @classmethod
    def of(cls, card: Replay, day: int) -> "CardDay":
        start, end = (event for event in card.of_kind("start", "camp", "finish") if event.day == day)
        middle_s = card.run.steps.time_s.mean(axis=0)
        return cls(card, card.run[(middle_s > start.time_s) & (middle_s < end.time_s)], end)

    def step_leaving(self, distance_m: float) -> int:
        step = int(np.searchsorted(self.run.steps.distance_m[1], distance_m + SAME_PLACE_M))
        return min(step, len(self.run.steps) - 1)

    def ending(self, distance_m: float, off_by: float, speed: Array, stand_s: float = 0.0) -> Ending:
        """With the SoC `off_by` at `distance_m`, a stand there, and then each of the day's steps at its `speed`."""
        course, first = self.card.course, self.step_leaving(distance_m)
        old = self.run.steps[np.arange(first, len(speed))]
        now_s = float(np.interp(distance_m, old.distance_m[:, 0], old.time_s[:, 0]))
        soc = float(np.interp(distance_m, old.distance_m[:, 0], self.run.soc[:, first]))
        old.distance_m[0, 0], old.time_s[0, 0] = distance_m, now_s

        speed = speed[first:]
        seconds = old.seconds * np.divide(old.speed, speed, out=np.ones(len(speed)), where=speed > 0)
        edges_s = now_s + stand_s + np.append(0, np.cumsum(seconds))
        steps = replace(old, time_s=np.array([edges_s[:-1], edges_s[1:]]), speed=speed)
        on_time = (steps.time_s[1] - old.time_s[1] <= self._spare_s[first:]).all()
        if stand_s:
            steps = Steps.join([parked(course, distance_m, now_s, now_s + stand_s, tilted=True), steps])

        state = State(float(np.clip(soc + off_by, 0, 1)), float(old.speed[0]))
        run = run_steps(course, self._to_the_days_end(steps), state)
        above_floor = (run.soc.min(axis=0) >= self.card.floor.along(run) + SPARE_SOC).all()
        within_limits = all(excess.max() <= TOLERANCE for excess in limits_along(course, run).values())
        return Ending(float(run.soc[1, -1]) - self.end.soc, bool(on_time and above_floor and within_limits))

    def _to_the_days_end(self, steps: Steps) -> Steps:
        """The finish is a place, but the close is a time: a slower car stops short, and a quicker one goes on."""
        course, close_s = self.card.course, self.end.time_s
        if self.end.kind == "finish":
            return steps
        if steps.end_s < close_s - INSTANT_S:
            if steps.speed[-1]:
                to_m = min(steps.end_m + _PAST_THE_CAMP_M, course.case.finish_m)
                more = driving(course, np.minimum(steps.speed[-1], course.top_speed), steps.end_m, to_m, steps.end_s)
            else:
                more = parked(course, steps.end_m, steps.end_s, close_s, tilted=True)
            steps = Steps.join([steps, more])
        return steps.until(close_s)

    @cached_property
    def _spare_s(self) -> Array:
        """How late the car may end each step, and still make its stops and a finish today."""
        card, ends_s = self.card, self.run.steps.time_s[1]
        arrivals = zip(card.course.case.stops, card.of_kind("arrive"), strict=True)
        deadlines = [(arrival.time_s, stop.closes_s) for stop, arrival in arrivals]
        if self.end.kind == "finish":
            deadlines.append((self.end.time_s, card.plan.day_end(card.course, self.end.day, self.end.distance_m)))
        spare_s = np.full(len(ends_s), math.inf)
        for due_s, closes_s in deadlines:
            before = ends_s <= due_s + INSTANT_S
            spare_s[before] = np.minimum(spare_s[before], closes_s - due_s + INSTANT_S)
        return spare_s
