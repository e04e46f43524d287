"""Whether a plan can be called converged."""

import math

import numpy as np

from strategy.car.limits import KNEE_CURRENT
from strategy.optimize.iterate import Iterate
from strategy.optimize.solve import Solution
from strategy.units import MINUTE

# The search smooths hills and weather away, so it may be this much too hopeful: of the time left, and in its ticks.
_SEARCH_ERROR, _SEARCH_TICKS = 0.05, 4
_SPARE_SOC = 0.02
_NEAR_LIMIT = 0.02
_NOTABLE_S = 10 * MINUTE  # Less driving than this has too little to gain.


def find_doubt(solution: Solution, in_time: bool) -> str | None:
    """Why the plan may not be the best, if there is a reason."""
    iterate, estimate = solution.iterate, solution.estimate
    if not in_time or not solution.slp.converged:
        return "the search stopped before it converged"
    if (spare := _unspent_soc(iterate)) > _SPARE_SOC:
        return f"it ends with {spare:.0%} of the pack that it could have spent"
    if estimate is None:
        return None
    case = iterate.course.case
    left_s = iterate.race_time_s - case.calendar.race_clock(case.opens(case.first_day))
    slower_s = iterate.race_time_s - estimate.finish_s
    # A plan that gives up time for a target or for the pack's safety has a reason that the search weighs only roughly.
    excused = not iterate.is_on_target or iterate.floor.recovered_s > -math.inf
    if slower_s > _SEARCH_ERROR * left_s + _SEARCH_TICKS * estimate.tick_s + excused * 30 * MINUTE:
        return f"it is {slower_s / MINUTE:.0f} min slower than the search's own estimate"
    return None


def _unspent_soc(iterate: Iterate) -> float:
    """The SoC that is never needed again, from some stretch of the last day on which the car could have gone faster."""
    run, course, timetable = iterate.run, iterate.course, iterate.timetable
    # Going faster gains nothing before a wait at a stop, and before a limit a fuller pack may be what eases it.
    since_s = course.case.opens(timetable.day)
    for visit in timetable.visits:
        if visit.stop and visit.arrival_s < visit.stop.opens_s + MINUTE:
            since_s = max(since_s, visit.arrival_s)
    for excess in iterate.excess.values():
        limited = np.isin(iterate.segment, iterate.segment[excess > -_NEAR_LIMIT])
        since_s = float(run.steps.time_s[1, limited].max(initial=since_s))

    level = np.maximum(iterate.lowest_allowed, iterate.preferred)
    if KNEE_CURRENT in iterate.excess:
        level = np.maximum(level, course.pack.knee)
    above = np.minimum(run.soc.min(axis=0) - level, run.soc[1, -1] - course.case.finish_soc)
    spare = np.minimum.accumulate(above[::-1])[::-1]
    below_top = run.steps.speed < course.segment_speeds[1][iterate.segment] * (1 - _NEAR_LIMIT)
    idling = (run.steps.time_s[0] >= since_s - 1e-3) & (run.steps.speed > 0) & below_top & (spare > _SPARE_SOC)
    return float(spare[idling].max()) if run.steps.seconds[idling].sum() > _NOTABLE_S else 0.0
