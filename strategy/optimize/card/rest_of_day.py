"""One day of a pace card, driven again from a place on it: at other speeds, after a stand, or with another charge."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from strategy.race.card import find_day_ends
from strategy.race.physics import TOLERANCE, Run, State, limits_along, run_steps
from strategy.race.replay import Event, Replay
from strategy.race.steps import PARKED_STEP_S, Steps, make_driving_steps, make_parked_steps
from strategy.rules.rulebook import INSTANT_S, SAME_PLACE_M
from strategy.rules.windows import find_time_windows
from strategy.units import KM, Array

SPARE_SOC = 0.001  # kept above the floor, since a replay cuts its steps in other places
_PAST_THE_CAMP_M = 50 * KM  # No correction could move a camp this far.


@dataclass(frozen=True)
class Ending:
    """How a day ends. `miss` is the SoC above the card's, and `legal` is whether the floor and the limits were kept."""

    miss: float
    legal: bool


@dataclass(frozen=True, eq=False)
class CardDay:
    """One day of a card's replay. Its `run` goes from the day's start to its `end`.

    A day that `ends_at_a_place`, such as a camp or a stage's end, ends when the car pulls in there.
    """

    card: Replay
    run: Run
    end: Event
    ends_at_a_place: bool

    @classmethod
    def of(cls, card: Replay, day: int) -> "CardDay":
        start, end = find_day_ends(card, day)
        middle_s = card.run.steps.time_s.mean(axis=0)
        run = card.run[(middle_s > start.time_s) & (middle_s < end.time_s)]
        return cls(card, run, end, end.kind != "finish" and card.plan.has_a_goal(card.course.case, day))

    def step_leaving(self, distance_m: float) -> int:
        """Return the index of the step in which the car drives on from `distance_m`."""
        step = int(np.searchsorted(self.run.steps.distance_m[1], distance_m + SAME_PLACE_M))
        return min(step, len(self.run.steps) - 1)

    def simulate_rest(self, distance_m: float, off_by: float, speed: Array, stand_s: float = 0.0) -> Ending | None:
        """Simulate the rest of the day from `distance_m`. Return None if the car would miss a deadline.

        The SoC there is the card's plus `off_by`. The car stands for `stand_s`, and then drives each step at `speed`.
        """
        course = self.card.course
        first = self.step_leaving(distance_m)
        old = self.run.steps[np.arange(first, len(speed))]  # This is a copy, so its first step can be cut short.
        now_s = float(np.interp(distance_m, old.distance_m[:, 0], old.time_s[:, 0]))
        soc = float(np.interp(distance_m, old.distance_m[:, 0], self.run.soc[:, first]))
        old.distance_m[0, 0] = distance_m
        old.time_s[0, 0] = now_s

        speed = speed[first:]
        seconds = old.seconds * np.divide(old.speed, speed, out=np.ones(len(speed)), where=speed > 0)
        edges_s = now_s + stand_s + np.append(0, np.cumsum(seconds))
        steps = replace(old, time_s=np.array([edges_s[:-1], edges_s[1:]]), speed=speed)
        if (steps.time_s[1] - old.time_s[1] > self._spare_s[first:]).any():
            return None
        if stand_s:
            steps = Steps.join([make_parked_steps(course, distance_m, now_s, now_s + stand_s, tilted=True), steps])

        state = State(float(np.clip(soc + off_by, 0, 1)), float(old.speed[0]))
        run = run_steps(course, self._fit_to_days_end(steps), state)
        above_floor = (run.soc.min(axis=0) >= self.card.floor.along(run.steps) + SPARE_SOC).all()
        within_limits = all(excess.max() <= TOLERANCE for excess in limits_along(course, run).values())
        card_soc = self._card_soc_at(run.steps.end_s) if self.ends_at_a_place else self.end.soc
        return Ending(float(run.soc[1, -1]) - card_soc, bool(above_floor and within_limits))

    def _card_soc_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.card.run.steps.time_s[1], self.card.run.soc[1]))

    @property
    def standing_rate(self) -> float:
        """The SoC that the car gains each second, when it first stands at the place where its day ends."""
        run = self.card.run
        step = int(np.searchsorted(run.steps.distance_m[0], self.end.distance_m - SAME_PLACE_M))
        return float((run.soc[1, step] - run.soc[0, step]) / run.steps.seconds[step])

    def _fit_to_days_end(self, steps: Steps) -> Steps:
        """Lengthen or shorten `steps`, so that they end at a moment when their SoC can be compared with the card's.

        If the day ends at a place, the car stands there until the card's car has also arrived. If it ends at the
        close, a slower car stops short of the card's camp, and a quicker one drives past it.
        """
        course = self.card.course
        close_s = self.end.time_s
        if self.end.kind == "finish":
            return steps
        if self.ends_at_a_place:
            is_sealed = any(stop.night == self.end.day and stop.is_sealed for stop in course.case.stops)
            until_s = max(steps.end_s, close_s) + PARKED_STEP_S
            sealed_until_s = until_s if is_sealed else -math.inf
            parked = make_parked_steps(course, steps.end_m, steps.end_s, until_s, True, sealed_until_s)
            return Steps.join([steps, parked])
        if steps.end_s < close_s - INSTANT_S:
            if steps.speed[-1]:
                to_m = min(steps.end_m + _PAST_THE_CAMP_M, course.case.finish_m)
                speed = np.minimum(steps.speed[-1], course.top_speed)
                more = make_driving_steps(course, speed, steps.end_m, to_m, steps.end_s)
            else:
                more = make_parked_steps(course, steps.end_m, steps.end_s, close_s, tilted=True)
            steps = Steps.join([steps, more])
        return steps.until(close_s)

    @cached_property
    def _spare_s(self) -> Array:
        """The seconds by which the car may end each step later, and still keep every deadline ahead."""
        timeline = self.card.timeline
        finish_slack_s = math.inf
        if timeline.day in (self.end.day, timeline.rulebook.last_day):  # The finish must not slip to another day.
            finish_slack_s = timeline.rulebook.day_end_s(timeline.intent, timeline.day, timeline.end_m) - timeline.end_s
        windows = find_time_windows(timeline, finish_slack_s, may_overrun=True, keep_checkpoints=True)
        arrivals_s = np.array([window.visit.arrival_s for window in windows])
        slacks_s = np.array([*(window.slack_s for window in windows), finish_slack_s])
        next_stop = np.searchsorted(arrivals_s, self.run.steps.time_s[1] - INSTANT_S)
        return np.asarray(slacks_s[next_stop] + INSTANT_S)
