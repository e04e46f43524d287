"""How low the pack may go, and when."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from strategy.race.course import Course
from strategy.race.physics import TOLERANCE, Run, State, run_steps
from strategy.race.steps import make_parked_steps
from strategy.units import Array

_LAUNCH_SOC = 0.01  # What getting back up to speed may take.


@dataclass(frozen=True)
class Floor:
    """The lowest SoC that is allowed. It is `usual` until `reserve_opens_s`, and `reserve` from then on.

    A car is *recovering* if it starts under the floor, or if tonight will take it under whatever it does. It may then
    stand at any SoC. The recovery ends when the car is first clear of the floor, after `lowest_s` and beyond `stop_m`.
    """

    usual: float
    reserve: float
    reserve_opens_s: float = math.inf
    recovery_soc: float = 1.0  # A recovering car may drive down to this.
    lowest_s: float = -math.inf  # when a parked car's pack would stop sinking
    stop_m: float = -math.inf  # the last stop that closes today, which the car may need that charge to reach
    recovered_s: float = -math.inf  # when the recovery ended; infinite while it lasts

    @classmethod
    @lru_cache(maxsize=8)
    def of(cls, course: Course) -> "Floor":
        """Make the floor for `course`. To see whether the car is recovering, park it until the next morning."""
        case = course.case
        start = case.start
        floor = cls(case.floor, min(case.finish_soc, case.floor))
        until_s = min(case.calendar.opens(case.first_day + 1), case.deadline_s)
        if until_s <= start.time_s:
            return floor
        steps = make_parked_steps(course, start.distance_m, start.time_s, until_s, tilted=True)
        soc = np.append(start.soc, run_steps(course, steps, State(start.soc), empty=0.0).soc[1])
        under = np.flatnonzero(soc < case.floor - TOLERANCE)
        if start.recovering and start.soc < case.floor + _LAUNCH_SOC:
            under = np.union1d(under, [0])
        if not len(under):
            return floor
        # The last time that standing still would take the pack lower while it is under the floor.
        sinking = under[(under == 0) | (soc[under] < soc[under - 1])]
        lowest_s = float(np.append(start.time_s, steps.time_s[1])[sinking[-1]])
        recovery_soc = max(float(soc.min()) - _LAUNCH_SOC, 0.0)
        stop_m = max((stop.distance_m for stop in case.stops if stop.closes_s <= until_s), default=-math.inf)
        return replace(floor, recovery_soc=recovery_soc, lowest_s=lowest_s, stop_m=stop_m, recovered_s=math.inf)

    def finishing_on(self, opens_s: float) -> "Floor":
        """Return this floor with the reserve open from `opens_s`, the start of the last day's driving."""
        return replace(self, reserve_opens_s=opens_s)

    def after(self, run: Run) -> "Floor":
        """Return this floor with the recovery ended, if `run` ends it."""
        if self.recovered_s < math.inf:
            return self
        ends_s = run.steps.time_s[1]
        past_the_worst = (ends_s > self.lowest_s) & (run.steps.distance_m[1] >= self.stop_m)
        back = past_the_worst & (run.soc[1] >= self.usual + _LAUNCH_SOC)
        return replace(self, recovered_s=float(ends_s[back.argmax()])) if back.any() else self

    def level(self, time_s: Array) -> Array:
        """Return the floor in steps that begin at `time_s`, whether or not the car is recovering."""
        return np.where(time_s >= self.reserve_opens_s - 1e-3, self.reserve, self.usual)

    def lowest(self, time_s: Array, speed: Array) -> Array:
        """Return the lowest legal SoC, which is the floor itself unless the car is recovering."""
        level = self.level(time_s)
        allowed = np.where(speed > 0, np.minimum(level, self.recovery_soc), -np.inf)
        return np.where(time_s < self.recovered_s - 1e-3, allowed, level)

    def along(self, run: Run) -> Array:
        """Return the lowest legal SoC in each step of `run`."""
        return self.after(run).lowest(run.steps.time_s[0], run.steps.wheel_speed)
