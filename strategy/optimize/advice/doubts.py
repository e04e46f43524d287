"""Whether a plan can be called converged."""

import math

import numpy as np

from strategy.car.limits import KNEE_CURRENT
from strategy.messages import Message
from strategy.optimize.iterate import Iterate
from strategy.optimize.solve import Solution
from strategy.units import MINUTE

# The search smooths hills and weather away, so it may be this much too hopeful: of the time left, and in its ticks.
_SEARCH_ERROR = 0.05
_SEARCH_TICKS = 4
_SPARE_SOC = 0.02
_NEAR_LIMIT = 0.02
_NOTABLE_S = 10 * MINUTE  # Less driving than this has too little to gain.


def find_doubt(solution: Solution, in_time: bool, closes_s: float = math.inf) -> Message | None:
    """Say why a legal plan may not be the best, if there is a reason.

    `closes_s` is when the stop at which the plan ends closes. Charge that is left on a later day cannot help.
    """
    iterate = solution.iterate
    estimate = solution.estimate
    if not in_time or not solution.slp.converged:
        return Message("stopped_early", "the search stopped before it converged")
    case = iterate.course.case
    spare = _unspent_soc(iterate)
    if spare > _SPARE_SOC and case.opens(iterate.timetable.day) < closes_s:
        return Message("charge_unspent", "it ends with {soc:.0%} of the pack that it could have spent", soc=spare)
    if estimate is None:
        return None
    left_s = iterate.race_time_s - case.calendar.race_clock(case.opens(case.first_day))
    slower_s = iterate.race_time_s - estimate.finish_s
    allowed_s = _SEARCH_ERROR * left_s + _SEARCH_TICKS * estimate.tick_s
    if not iterate.is_on_target or iterate.plan.dip:
        allowed_s += 30 * MINUTE  # The search weighs a missed target or a dip under the floor only roughly.
    if slower_s > allowed_s:
        text = "it is {slower_min:.0f} min slower than the search's own estimate"
        return Message("slower_than_estimate", text, slower_min=slower_s / MINUTE)
    return None


def _unspent_soc(iterate: Iterate) -> float:
    """Return the SoC that is never needed again, after a part of the last day where the car could have gone faster."""
    run = iterate.run
    course = iterate.course
    timetable = iterate.timetable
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
