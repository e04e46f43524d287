"""The second-order correction of an SLP step.

The car's limits are curved, so a step along their tangents overshoots them a little. The merit function would then
reject a step that is otherwise good (the Maratos effect). This correction solves no second LP: it takes a Newton step
on the speed of each segment that is over a limit. Small errors in the SoC and the clock are left to the margins.
"""

from dataclasses import replace

import numpy as np

from strategy.car.limits import excesses
from strategy.optimize.iterate import Iterate, group_starts, round_speeds
from strategy.optimize.model.trust_region import LIMIT_MARGIN
from strategy.race.physics import flows_along
from strategy.units import Array, Indices

_NEWTON_STEPS = 2
_NUDGE = 0.005  # of the speed, for the finite difference
_MOST_SLOWING = 0.1  # An excess that slowing barely helps is left to the next iteration.


def second_order_correction(iterate: Iterate, legs: Indices | None = None) -> Iterate:
    """Slow each segment that exceeds one of the car's limits. With `legs`, its whole leg slows with it."""
    for _ in range(_NEWTON_STEPS):
        if iterate.is_within_limits:
            break
        slowing = _slowing_needed(iterate)
        if not slowing.any():
            break
        speed = iterate.plan.speed
        eased = speed * (1 - slowing)
        if legs is not None:
            leg_caps = np.minimum.reduceat(np.where(slowing > 0, eased, np.inf), group_starts(legs))
            eased = np.minimum(speed, leg_caps[legs])
        iterate = Iterate.of(iterate.course, replace(iterate.plan, speed=round_speeds(iterate.course, eased)))
    return iterate


def _slowing_needed(iterate: Iterate) -> Array:
    """Return the fraction by which each segment must slow, to be `LIMIT_MARGIN` under every limit."""
    course = iterate.course
    slowing = np.zeros(len(iterate.plan.speed))
    at = np.flatnonzero(np.any([excess > -LIMIT_MARGIN / 2 for excess in iterate.excess.values()], axis=0))
    run = iterate.run[at]
    speeds = run.steps.speed * np.array([1, 1 - _NUDGE])[:, None, None]
    power = flows_along(course, run.steps, run.air, speeds)
    for name, excess in excesses(power.load(course, speeds, run.soc)).items():
        now, slower = excess.max(axis=1)
        over = iterate.excess[name][at]
        needed = (over + LIMIT_MARGIN) * _NUDGE / np.maximum(now - slower, 1e-12)
        mendable = (over > -LIMIT_MARGIN / 2) & (needed < _MOST_SLOWING)
        np.maximum.at(slowing, iterate.segment[at][mendable], needed[mendable])
    return slowing
