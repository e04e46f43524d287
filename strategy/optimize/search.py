"""The global search: a dynamic programme over place and race clock.

More charge at the same place and time is never worse, so keeping only the fullest pack at each grid point finds the
best schedule on the grid, wherever the cloud and the camps fall.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from strategy.car.limits import Load, excesses
from strategy.case.case import Stop
from strategy.optimize.stages import Stage, Stages, charge, standing
from strategy.race.physics import State, run_steps
from strategy.race.steps import parked
from strategy.units import HOUR, MINUTE, Array, Indices

_TICK_WORTH_W = 4000.0
_LONGEST_WAIT_S = 30 * MINUTE  # in one step


@dataclass(frozen=True)
class Rules:
    """What the search holds a plan to. Dropping rules one at a time shows which makes a race impossible.

    `leeway` loosens every rule by that fraction, so that the grid's own error cannot hide a race that is just possible.
    """

    finish_by_s: float
    reserve_day: float = math.inf
    targets: dict[int, float] = field(default_factory=dict)
    closing_times: bool = True
    ignored_limits: Collection[str] = ()
    may_waste: bool = False
    leeway: float = 0.0
    look_ahead: bool = True


@dataclass(frozen=True)
class Front:
    """The fullest pack at each tick after `clock_s`, at one place; minus infinity where the car cannot be."""

    clock_s: float
    soc: Array

    def trimmed(self, tick_s: float, latest_s: float) -> tuple["Front", int] | None:
        """Without dead ticks at either end, and the number dropped from the start."""
        live = np.flatnonzero(np.isfinite(self.soc) & (self.clock_s + np.arange(len(self.soc)) * tick_s <= latest_s))
        if not len(live):
            return None
        return Front(self.clock_s + live[0] * tick_s, self.soc[live[0] : live[-1] + 1]), int(live[0])


@dataclass(frozen=True)
class Found:
    """The search's answer. If `blocked` is a stage, `front` is where the car stands before it.

    `closes` has the emptiest and fullest pack that the search saw at each close of day.
    """

    front: Front
    blocked: Stage | None
    cruise: Array
    finish_clock_s: float
    closes: dict[int, tuple[float, float]]

    @property
    def finished(self) -> bool:
        return math.isfinite(self.finish_clock_s)


class OutOfTime(Exception):
    pass


def search(stages: Stages, rules: Rules, out_of_time: Callable[[], bool] = lambda: False) -> Found:
    return _Search(stages, rules).run(out_of_time)


class _Search:
    def __init__(self, stages: Stages, rules: Rules) -> None:
        self.stages, self.rules, self.tick_s = stages, rules, stages.tick_s
        self.course, self.case = stages.course, stages.course.case
        self.clock = self.case.calendar.race_clock
        self.closes = {day: self.clock(self.case.closes(day)) for day in range(self.case.first_day, self.case.last_day)}
        self.reserve_s = math.inf
        if self.case.has_reserve and rules.reserve_day <= self.case.last_day:
            self.reserve_s = self.clock(self.case.calendar.opens(int(rules.reserve_day)))
        self.leeway_s = (self.tick_s + self.case.calendar.max_overrun_s) * (rules.leeway > 0)
        # About what a few ticks' more driving would use: the grid cannot land on a target more closely.
        self.surplus = (
            math.inf if rules.may_waste else 0.02 + _TICK_WORTH_W * self.tick_s / self.course.pack.energy_j(1)
        )
        self.at_close: dict[int, tuple[float, float]] = {}

    def run(self, out_of_time: Callable[[], bool]) -> Found:
        front = self._first_front()
        quickest = np.array([stage.seconds[0] for stage in self.stages.all])
        still_to_go = (quickest.sum() - np.cumsum(quickest)) * self.rules.look_ahead
        trail: list[tuple[Indices, Indices]] = []
        for index, stage in enumerate(self.stages.all):
            if out_of_time():
                raise OutOfTime
            ready, waited_from = self._served(front, stage.stop, index) if stage.stop else (front, None)
            reached, option = self._advance(ready, stage, index)
            came_from: Indices = np.arange(len(option)) - stage.ticks[option]
            if (
                kept := reached.trimmed(self.tick_s, self.rules.finish_by_s + self.leeway_s - still_to_go[index])
            ) is None:
                return Found(front, stage, np.array([]), math.inf, self.at_close)
            front, dropped = kept
            live = slice(dropped, dropped + len(front.soc))
            trail.append((option[live], came_from[live] if waited_from is None else waited_from[came_from[live]]))
        enough = np.flatnonzero(front.soc >= self.case.finish_soc - self.rules.leeway)
        if not len(enough):
            return Found(front, None, np.array([]), math.inf, self.at_close)
        tick, cruise = int(enough[0]), []
        for stage, (option, came_from) in zip(reversed(self.stages.all), reversed(trail), strict=True):
            cruise.append(stage.cruise[option[tick]])
            tick = int(came_from[tick])
        return Found(front, None, np.array(cruise[::-1]), front.clock_s + enough[0] * self.tick_s, self.at_close)

    def _first_front(self) -> Front:
        start, opens_s = self.case.start, self.case.opens(self.case.first_day)
        soc = start.soc
        if opens_s > start.time_s:
            hold = parked(self.course, start.distance_m, start.time_s, opens_s, tilted=True)
            soc = State.after(run_steps(self.course, hold, State(soc), empty=0.0)).soc
        return Front(self.clock(opens_s), np.array([soc]))

    def _served(self, front: Front, stop: Stop, index: int) -> tuple[Front, Indices]:
        """Those in time for the stop, once it is open, and the tick at which each arrived."""
        ticks: Indices = np.arange(len(front.soc))
        clock_s, soc = front.clock_s + ticks * self.tick_s, front.soc.copy()
        if self.rules.closing_times and math.isfinite(stop.closes_s):
            soc[clock_s > self.clock(stop.closes_s) + self.leeway_s] = -np.inf
        opens_s = self.clock(stop.opens_s) if math.isfinite(stop.opens_s) else -math.inf
        early = np.flatnonzero((clock_s < opens_s) & np.isfinite(soc))
        if not len(early):
            return Front(front.clock_s, soc), ticks
        # Driving slower beats waiting, so only the last to come early need wait.
        first_open = math.ceil((opens_s - front.clock_s) / self.tick_s)
        waiting = Front(clock_s[early[-1]], soc[early[-1:]])
        wait_s = (first_open - early[-1]) * self.tick_s
        for _ in range(parts := math.ceil(wait_s / _LONGEST_WAIT_S)):
            waiting, _ = self._advance(waiting, standing(stop, wait_s / parts), index)
        soc, ticks = soc[first_open:], ticks[first_open:]
        if not len(soc) or waiting.soc[0] > soc[0]:
            soc, ticks = np.append(waiting.soc, soc[1:]), np.append(early[-1], ticks[1:])
        return Front(front.clock_s + first_open * self.tick_s, soc), ticks

    def _advance(self, front: Front, stage: Stage, index: int) -> tuple[Front, Indices]:
        """The front beyond `stage`, and the option that gives each of its ticks. Arrays are option by tick."""
        ticks, options = np.arange(len(front.soc)), np.arange(len(stage.ticks))[:, None]
        live = np.isfinite(front.soc)
        before, seconds = np.where(live, front.soc, 0.5), stage.seconds[options]
        leaves_s = front.clock_s + ticks * self.tick_s
        # Every crossing's middle falls on a half tick.
        middles_s = front.clock_s + stage.seconds[0] / 2 + np.arange(2 * len(ticks) + stage.ticks[-1]) * self.tick_s / 2
        flows = stage.flows(self.course, options, stage.air(self.course, middles_s)[2 * ticks + stage.ticks[options]])
        after = charge(self.course, before, flows.pack_w, seconds)
        for day, close_s in self.closes.items():
            if leaves_s[0] <= close_s < leaves_s[-1] + stage.seconds[-1]:
                camping = option, tick = np.nonzero(live & (leaves_s <= close_s) & (leaves_s + seconds > close_s))
                after[camping] = self._camp(stage, index, day, option, close_s - leaves_s[tick], before[tick])
        floor = self._floor(leaves_s + seconds)
        leeway = self.rules.leeway
        good = live & (after >= floor - leeway)
        if stage.stop is None:
            pack, car = self.course.pack, self.course.car
            for name, excess in excesses(
                Load(car, pack, stage.cruise[options], flows.wheel_w, flows.pack_w, before)
            ).items():
                if name not in self.rules.ignored_limits:
                    above_knee = name == "knee_current" and before + after >= 2 * (pack.knee - leeway)
                    good &= (excess <= 1e-9 + leeway) | above_knee
        arrivals = np.full((len(options), len(ticks) + stage.ticks[-1]), -np.inf)
        arrivals[options, ticks + stage.ticks[options]] = np.where(good, after, -np.inf)
        best = arrivals.argmax(axis=0)
        return Front(front.clock_s + stage.seconds[0], arrivals[best, np.arange(len(best))]), best

    def _floor(self, clock_s: Array) -> Array | float:
        floor: Array | float = self.case.floor
        if math.isfinite(self.reserve_s):
            floor = np.where(clock_s > self.reserve_s, self.case.finish_soc, floor)
        if (start := self.case.start).recovery_soc < self.case.floor:
            floor = np.where(clock_s < self.clock(start.recover_by_s), np.minimum(floor, start.recovery_soc), floor)
        if self.course.caution.margin.any():
            floor = floor + self.course.caution.margin_at(self.case.calendar.wall_time(clock_s))
        return floor

    def _camp(self, stage: Stage, index: int, day: int, option: Indices, evening_s: Array, soc: Array) -> Array:
        """The SoC after crossings that have the night of `day` in them."""
        close_s, morning_s = self.closes[day], stage.seconds[option] - evening_s
        middles_s = np.array([close_s - evening_s / 2 - 1e-6, close_s + morning_s / 2])
        evening_w, morning_w = stage.flows(self.course, option, stage.air(self.course, middles_s)).pack_w
        soc = charge(self.course, soc, evening_w, evening_s)
        emptiest, fullest = self.at_close.get(day, (1.0, 0.0))
        self.at_close[day] = float(soc.min(initial=emptiest)), float(soc.max(initial=fullest))
        good = np.ones(len(soc), dtype=bool)
        if (target := self.rules.targets.get(day)) is not None:
            # A surplus is forfeit, so the search spends it on distance instead.
            good = (soc >= min(target, self.course.pack.full_soc - 1e-3) - self.rules.leeway) & (
                soc <= target + self.surplus
            )
            soc = np.full_like(soc, target)
        floor = self.case.floor + self.course.caution.margin_at(np.array(self.case.opens(day + 1) - 2 * HOUR))
        lowest, soc = self.stages.night(day, index, soc)
        return np.where(
            good & (lowest >= floor - self.rules.leeway), charge(self.course, soc, morning_w, morning_s), -1.0
        )
