"""The least SoC that the dynamic programme allows at each time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate
from strategy.race.course import Course
from strategy.race.physics import State, run_steps
from strategy.race.steps import make_parked_steps
from strategy.units import DAY, Array

_UNDER_STANDING = 0.005  # The programme's standing car gains a little differently from the full physics'.


@dataclass(frozen=True, eq=False)
class Floors:
    """The least `soc` at each of `time_s`, and the targets for the close of some days and for the finish."""

    time_s: Array
    soc: Array
    at_dusk: Mapping[int, float]
    at_finish: float


def find_floors(course: Course, base: Iterate | None = None) -> Floors:
    """Return the floors of a race. No target is higher than what the `base` plan reaches."""
    case = course.case
    start = case.start
    last_opens_s = case.opens(case.last_day)
    time_s = np.array([last_opens_s - 1, last_opens_s])
    soc = np.array([case.floor, min(case.floor, case.finish_soc)])
    if case.on_the_road:  # A car may always stay where it is, however low its pack gets.
        steps = make_parked_steps(course, start.distance_m, start.time_s, min(start.time_s + DAY, case.deadline_s))
        standing = np.append(start.soc, run_steps(course, steps, State(start.soc), empty=0.0).soc[1]) - _UNDER_STANDING
        standing_s = np.append(start.time_s, steps.time_s[1])
        all_s = np.union1d(time_s, [*standing_s, standing_s[-1] + 1])
        soc = np.minimum(np.interp(all_s, time_s, soc), np.interp(all_s, standing_s, standing, right=1.0))
        time_s = all_s
    if base is None:
        return Floors(time_s, soc, {day: soc - TARGET_TOLERANCE for day, soc in case.targets.items()}, case.finish_soc)
    at_dusk = {day: min(soc, base.day_end_soc.get(day, soc)) - TARGET_TOLERANCE for day, soc in case.targets.items()}
    return Floors(time_s, soc, at_dusk, case.finish_soc - base.finish_shortfall)
