"""A correction after each round: segments that overshoot one of the car's limits are eased back under it."""

from dataclasses import replace

import numpy as np

from strategy.car.limits import excesses
from strategy.optimize.iterate import Iterate, round_speeds
from strategy.optimize.model.trust_region import LIMIT_MARGIN
from strategy.race.physics import TOLERANCE, flows_along
from strategy.units import Array, Indices

_ATTEMPTS = 2
_NUDGE = 0.005
_MOST_SLOWING = 0.1  # A fault that slowing barely helps is the next round's to mend.


def second_order_correction(iterate: Iterate, legs: Indices | None = None) -> Iterate:
    """With `legs`, the segments of each keep one speed."""
    for _ in range(_ATTEMPTS):
        if all(excess.max() <= TOLERANCE for excess in iterate.excess.values()):
            break
        speed, (slowest, fastest) = iterate.plan.speed, iterate.course.segment_speeds
        slowing = _slowing(iterate)
        if not slowing.any():
            break
        eased = speed * (1 - slowing)
        if legs is not None:
            firsts = np.flatnonzero(np.diff(legs, prepend=-1))
            eased = np.minimum(speed, np.minimum.reduceat(np.where(slowing > 0, eased, np.inf), firsts)[legs])
        iterate = Iterate.of(
            iterate.course, replace(iterate.plan, speed=round_speeds(np.maximum(eased, slowest), fastest))
        )
    return iterate


def _slowing(iterate: Iterate) -> Array:
    """The fraction by which each segment must slow."""
    course, slowing = iterate.course, np.zeros(len(iterate.plan.speed))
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
