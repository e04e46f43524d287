"""Whether a choice of loops can really be driven."""

import math
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.model.refine import Refined, refine
from strategy.optimize.punctual import on_time
from strategy.optimize.solve import solve
from strategy.optimize.trial import Trial
from strategy.race.camping import with_camps_reached
from strategy.race.course import Course
from strategy.race.plan import Plan

FIRST_TRUST, _MOST_ROUNDS = 0.025, 6  # The model's own speeds are close already.
_THOROUGH_TRUST, _THOROUGH_ROUNDS = 0.15, 30
_ALMOST_SOC, _ALMOST_S, _MORE_ROUNDS = 0.002, 5.0, 6
_NEAR_SOC, _NEAR_S = 0.03, 600.0


@dataclass
class Trier:
    """A legal trial will do if it is no further off its targets than `most_aims`, nor longer under its floor."""

    until_s: float
    most_aims: float = 0.0
    most_recovery: float = math.inf
    rounds: int = 0

    def tried(self, course: Course, plan: Plan, *, thoroughly: bool = False) -> Trial | None:
        """A trial that will do, from the first round that finds one. `thoroughly`, a near miss gets the search too."""
        if (trial := on_time(course, plan)) is None:
            return None
        trust, most_rounds = (_THOROUGH_TRUST, _THOROUGH_ROUNDS) if thoroughly else (FIRST_TRUST, _MOST_ROUNDS)

        def enough(so_far: Refined) -> bool:
            hopeless = so_far.last_round is not None and so_far.last_round.falls_far_short()
            more_rounds = _MORE_ROUNDS * _is_within(so_far.best, _ALMOST_SOC, _ALMOST_S)
            return self._will_do(so_far.best) or hopeless or so_far.rounds >= most_rounds + more_rounds

        found = refine(trial, self.until_s, trust, enough=enough)
        best, self.rounds = found.best, self.rounds + found.rounds
        is_in_doubt = thoroughly and not self._will_do(best) and _is_within(best, _NEAR_SOC, _NEAR_S)
        if is_in_doubt and not plan.camp_m and (solved := solve(course, self.until_s)):
            best = Trial.of(solved.trial.course.with_case(course.case), solved.trial.plan)
        return best if self._will_do(best) else None

    def _will_do(self, trial: Trial) -> bool:
        on_target = trial.on_target or trial.faults.aims <= self.most_aims
        return trial.legal and on_target and trial.faults.recovery <= self.most_recovery


def at_one_speed(course: Course, speed: float) -> Plan:
    """With its camps, which then stay where they are on the route, so that the loops leave time for them."""
    return with_camps_reached(course, replace(Plan.steady(course, speed), speed=np.clip(speed, *course.segment_speeds)))


def _is_within(trial: Trial, soc: float, seconds: float) -> bool:
    return trial.faults.floor < soc and trial.faults.closing + trial.faults.to_go < seconds
