"""A correction after each round: segments that overshoot one of the car's limits are eased back under it."""

from dataclasses import replace

import numpy as np

from strategy.optimize.linearise import CURRENT, LIMIT_MARGIN, Linearised, Trust
from strategy.optimize.trial import Trial, as_written, speed_range
from strategy.race.physics import TOLERANCE

_ATTEMPTS = 3
_MOST_SLOWING = 0.1


def repaired(trial: Trial) -> Trial:
    for _ in range(_ATTEMPTS):
        if all(excess.max() <= TOLERANCE for excess in trial.excess.values()):
            break
        chain = Linearised(trial, Trust(0.02))
        more_s = np.zeros_like(chain.segment_s)
        for name, response in chain.limits().items():
            excess = np.maximum.reduceat(trial.excess[name], chain.first_step)
            relief = -response.per_interval[CURRENT]
            needed_s = (excess + LIMIT_MARGIN) / np.maximum(relief, 1e-12)
            # A fault that slowing barely helps is the next round's to mend.
            mendable = (excess > -LIMIT_MARGIN / 2) & (needed_s < _MOST_SLOWING * chain.segment_s[chain.segment])
            np.maximum.at(more_s, chain.segment[mendable], needed_s[mendable])
        if not more_s.any():
            break
        slowest, fastest = speed_range(trial.course)
        speed = np.maximum(trial.plan.speed / (1 + more_s / chain.segment_s), slowest)
        trial = Trial.of(trial.course, replace(trial.plan, speed=as_written(speed, fastest)))
    return trial
