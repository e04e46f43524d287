"""The least SoC that the dynamic programme allows at each time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate
from strategy.race.course import Course
from strategy.race.physics import State, run_steps
from strategy.race.steps import make_parked_steps
from strategy.units import DAY, HOUR, Array

_UNDER_STANDING = 0.005  # The programme's standing car gains a little differently from the full physics'.
_RESERVE_STEP_S = HOUR / 2
_REBUILT_IN_S = 3 * HOUR  # of racing: how long a car that is at its floor may take to win its reserve back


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
    if course.reserve.price:
        all_s = np.union1d(time_s, np.arange(start.time_s, case.deadline_s, _RESERVE_STEP_S))
        soc = np.interp(all_s, time_s, soc) + _find_reserve(course, all_s, base)
        time_s = all_s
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


def _find_reserve(course: Course, time_s: Array, base: Iterate | None) -> Array:
    """Return the course's reserve by time. SLP only pays for using it, but no loop is chosen that needs it.

    The car is not asked for more than it can soon have, nor on any day for more than the `base` plan keeps.
    """
    case = course.case
    start = case.start
    racing_s = np.array([case.calendar.race_clock(at_s) for at_s in time_s]) - case.calendar.race_clock(start.time_s)
    done = racing_s / max(racing_s[-1], 1.0)
    wanted = course.reserve.at(start.distance_m + done * (course.reserve.distance_m[-1] - start.distance_m))
    reserve = np.minimum(wanted, max(start.soc - case.floor, 0.0) + wanted * racing_s / _REBUILT_IN_S)
    if base:
        days = np.array([case.calendar.day_of(at_s) for at_s in time_s])
        base_days = np.array([case.calendar.day_of(at_s) for at_s in base.run.steps.time_s[0]])
        for day in np.unique(base_days):
            kept = max(float(base.headroom[base_days == day].min()) - 2 * _UNDER_STANDING, 0.0)
            reserve[days == day] = np.minimum(reserve[days == day], kept)
    return np.asarray(reserve)
