"""Whether a choice of loops can really be driven."""

import math
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.deadlines import meet_deadlines
from strategy.optimize.iterate import Iterate
from strategy.optimize.model.slp import SlpResult, refine
from strategy.optimize.solve import solve_within_floor
from strategy.race.camping import with_camps_reached
from strategy.race.course import Course
from strategy.race.plan import Plan

FIRST_RADIUS, _MOST_ROUNDS = 0.025, 6  # The model's own speeds are close already.
_THOROUGH_TRUST, _THOROUGH_ROUNDS = 0.15, 30
_ALMOST_SOC, _ALMOST_S, _MORE_ROUNDS = 0.002, 5.0, 6
_NEAR_SOC, _NEAR_S = 0.03, 600.0


@dataclass
class Trier:
    """A legal iterate will do if it is no further off its targets than `most_aims`, nor longer under its floor."""

    cutoff_s: float
    most_aims: float = 0.0
    most_recovery: float = math.inf
    iterations: int = 0

    def tried(self, course: Course, plan: Plan, *, thoroughly: bool = False) -> Iterate | None:
        """An iterate that will do, from the first step to find one. `thoroughly`, a near miss gets the search too."""
        if (iterate := meet_deadlines(course, plan)) is None:
            return None
        trust, most_rounds = (_THOROUGH_TRUST, _THOROUGH_ROUNDS) if thoroughly else (FIRST_RADIUS, _MOST_ROUNDS)

        def should_stop(so_far: SlpResult) -> bool:
            hopeless = so_far.last_subproblem is not None and so_far.last_subproblem.is_far_from_feasible()
            more_rounds = _MORE_ROUNDS * _is_within(so_far.best, _ALMOST_SOC, _ALMOST_S)
            return self._will_do(so_far.best) or hopeless or so_far.iterations >= most_rounds + more_rounds

        found = refine(iterate, self.cutoff_s, trust, should_stop=should_stop)
        best, self.iterations = found.best, self.iterations + found.iterations
        is_in_doubt = thoroughly and not self._will_do(best) and _is_within(best, _NEAR_SOC, _NEAR_S)
        if is_in_doubt and not plan.camp_m and (solved := solve_within_floor(course, self.cutoff_s)):
            best = Iterate.of(solved.iterate.course.with_case(course.case), solved.iterate.plan)
        return best if self._will_do(best) else None

    def _will_do(self, iterate: Iterate) -> bool:
        is_on_target = iterate.is_on_target or iterate.faults.aims <= self.most_aims
        return iterate.is_legal and is_on_target and iterate.faults.recovery <= self.most_recovery


def at_one_speed(course: Course, speed: float) -> Plan:
    """With its camps, which then stay where they are on the route, so that the loops leave time for them."""
    return with_camps_reached(course, replace(Plan.steady(course, speed), speed=np.clip(speed, *course.segment_speeds)))


def _is_within(iterate: Iterate, soc: float, seconds: float) -> bool:
    return iterate.faults.floor < soc and iterate.faults.closing + iterate.faults.to_go < seconds
